"""Disks and link budgets are two declarations under one name."""

import subprocess
import sys

import pandas as pd
import pytest

import planner
from planner.core.errors import InputError
from planner.core.messages import subject_of
from planner.models.dispatch import present
from planner.models.expand import MODEL
from planner.models.expand.disks import DISKS
from planner.models.expand.link_budget import LINK_BUDGET
from planner.models.settings import setting_fields
from tests.models.expand.instances import LINE, TYPES, points, solve

MAST = {"cost": 10, "power_dbm": 30, "antenna_gain_dbi": 0, "antenna_height_m": 10}
RADIOS = LINE | {"types": {"mast": MAST}, "proposals": 3}


def test_the_types_choose_the_variant_and_the_name_has_the_settings_of_both():
    assert MODEL.variant({"types": TYPES}) is MODEL.variant({"types.a.radius_m": 1}) is DISKS
    assert MODEL.variant(RADIOS) is MODEL.variant({}) is LINK_BUDGET
    assert setting_fields(MODEL) == setting_fields(DISKS) | setting_fields(LINK_BUDGET)
    assert {*setting_fields(MODEL)} >= {"grid_m", "terrain", "types.NAME.radius_m"}


@pytest.mark.parametrize(
    ("own", "key", "value"),
    [
        ({}, "split", True),
        ({}, "frequency_ghz", 0.8),
        ({}, "sites.capacity", 5),
        (RADIOS, "grid_m", 2),
        (RADIOS, "azimuth_separation_deg", 30),
    ],
)
def test_a_setting_of_the_other_variant_draws_a_warning_and_is_stored(own, key, value, tmp_path):
    plan = solve(None, points([(0, 0)]), "greedy", **own, **{key: value})
    (warning,) = (each for each in plan.warnings if subject_of(each) == key)
    assert warning.startswith(f"No use is made of {key}:")
    stored = planner.load(plan.save(tmp_path / "plan", tables_only=True)).settings
    assert (stored | {"sites.capacity": stored["sites"]["capacity"]})[key] == value


@pytest.mark.parametrize("key", ["backup", "users.backup", "types.big.capacity"])
def test_disks_refuse_what_would_change_the_question(key):
    with pytest.raises(InputError, match=f"cannot take {key}") as refused:
        solve(None, points([(0, 0)]), "greedy", **{key: 2})
    assert refused.value.message.subject == key


@pytest.mark.parametrize(("own", "other"), [("disks", "link_budget"), ("link_budget", "disks")])
def test_a_variant_loads_none_of_the_other_ones_code(own, other):
    script = f"import sys, planner.models.expand.{own}.code; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True)
    assert f"expand.{own}.solve" in loaded
    assert f"expand.{other}." not in loaded


def test_a_plan_with_no_site_at_all_names_its_path_loss():
    plan = solve(None, points([(0, 0)]), "greedy", budget=0, **RADIOS)
    assert "by the fitted model" in present(plan).assumptions[0]


def test_a_user_goes_to_the_site_that_its_bias_favours():
    sites = points([(0, 0), (500, 0)], id=["near", "far"], bias_db=[0, 30]).assign(**MAST)
    assert solve(sites, points([(100, 0)]), "greedy", **RADIOS).users["site"].tolist() == ["far"]


def test_the_cells_of_a_plan_are_the_sites_of_predict_and_sleep(tmp_path):
    (tmp_path / "c.csv").write_text("x,y\n0,0\n")
    users = points([(0, 500), (0, -500)])
    types = {"macro": MAST | {"sectors": 2, "azimuth_deg": 0}}
    plan = solve(None, users, "greedy", types=types, candidates=tmp_path / "c.csv", **LINE)
    cells = plan.save(tmp_path / "plan", tables_only=True) / "cells.csv"
    assert pd.read_csv(cells)["azimuth_deg"].tolist() == [0, 180]
    predicted = planner.predict(cells, users, crs="local", settings=LINE, tables_only=True).users
    assert predicted["signal_dbm"].tolist() == pytest.approx(plan.users["signal_dbm"].tolist())
    settings = LINE | {"mbps_per_person": 0.1}
    asleep = planner.solve(cells, users, "sleep", "greedy", crs="local", settings=settings)
    assert (asleep.sites["id"].tolist(), asleep.served_share) == (["new-1.1", "new-1.2"], 1)
