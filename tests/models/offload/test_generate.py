"""Generated instances: Table 5's figures, at random or on a window of the user's files."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from planner.api.generation import generate
from planner.core.errors import InputError
from planner.geo.space import coordinates
from planner.models.offload import MODEL


@pytest.fixture
def files(tmp_path):
    """Sites every 100 m and devices every 20 m, over a square kilometre."""
    options = {"crs": "local"}
    for name, step_m, own in (("sites", 100, {"cpu_w": 7.0}), ("users", 20, {})):
        x, y = np.mgrid[0:1001:step_m, 0:1001:step_m].reshape(2, -1)
        options[f"{name}_file"] = str(tmp_path / f"{name}.csv")
        pd.DataFrame({"x": x, "y": y} | own).to_csv(options[f"{name}_file"], index=False)
    return options


def test_figures_fill_the_ranges_of_table_5():
    instance = generate(MODEL, {"sites": 400, "users": 400}, seed=0)
    ranges = [
        (instance.sites["cpu_gcycles"], 121, 243),
        (instance.sites["bandwidth_mhz"], 100, 200),
        (instance.sites["cpu_ghz"], 1.8, 2.8),
        (instance.sites["cpu_w"], 35, 135),
        (instance.users["data_mb"], 0.1, 5),
        (instance.users["cpu_gcycles"], 1, 10),
        (instance.users["tx_nj_bit"], 40, 60),
        (instance.users["amp_nj_bit_m2"], 8, 12),
        (instance.users.geometry.x, 0, 500),
    ]
    for values, least, most in ranges:
        margin = (most - least) / 20
        assert least <= values.min() < least + margin
        assert most - margin < values.max() <= most
    assert instance.users["bandwidth_mhz"].median() == pytest.approx(2, rel=0.2)


def test_the_seed_decides_the_instance():
    first, again, other = (generate(MODEL, {}, seed).users for seed in (1, 1, 2))
    assert first.equals(again)
    assert not first.equals(other)


def test_bandwidth_load_sets_how_tight_it_is():
    instance = generate(MODEL, {"bandwidth_load": 0.9}, seed=0)
    load = instance.users["bandwidth_mhz"].sum() / instance.sites["bandwidth_mhz"].sum()
    assert load == pytest.approx(0.9, rel=1e-3)


def test_a_window_samples_the_files_and_keeps_their_figures(files):
    instance = generate(MODEL, files | {"side_m": 300, "sites": 6, "users": 50}, seed=3)
    points = np.vstack([coordinates(instance.sites), coordinates(instance.users)])
    assert (instance.sites["id"].nunique(), instance.users["id"].nunique()) == (6, 50)
    assert np.ptp(points, axis=0).max() <= 300
    assert (points % 20 == 0).all()
    assert (instance.sites["cpu_w"] == 7).all()
    assert instance.sites["cpu_ghz"].between(1.8, 2.8).all()


def test_a_window_as_large_as_the_files_holds_everything(files):
    whole = {"side_m": 1000, "sites": 11**2, "users": 51**2}
    assert len(generate(MODEL, files | whole, seed=0).users) == 51**2


def test_a_window_on_the_globe_is_measured_in_metres(tmp_path):
    """At 60 degrees north these points are 56 m apart, so a 250 m window holds five."""
    path = tmp_path / "points.csv"
    pd.DataFrame({"lon": 10 + np.arange(21) / 1000, "lat": 60.0}).to_csv(path, index=False)
    options = {"sites_file": str(path), "users_file": str(path), "sites": 5, "users": 5}
    instance = generate(MODEL, options | {"side_m": 250, "centre_x": 10.01, "centre_y": 60}, 0)
    assert instance.users["id"].tolist() == ["9", "10", "11", "12", "13"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"side_m": 150}, "fullest window of 150 m holds 4 sites"),
        ({"centre_x": 5}, "both centre_x and centre_y"),
    ],
)
def test_a_window_that_cannot_be_had_is_explained(files, options, message):
    with pytest.raises(InputError, match=message):
        generate(MODEL, files | options, seed=0)


def test_the_example_in_data_is_what_its_scenario_says():
    users = pd.read_csv(Path(__file__).parents[3] / "data" / "offload" / "users.csv")
    generated = generate(MODEL, {"sites": 12, "users": 200, "side_m": 300}, seed=1).users
    assert users["data_mb"].tolist() == generated["data_mb"].tolist()
