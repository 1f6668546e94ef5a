"""Planning by link budget, on cases that can be worked out by hand."""

import shutil

import numpy as np
import pandas as pd
import pytest
import shapely

import planner
from planner.api.folder import check_folder
from planner.api.pipeline import solve_inputs
from planner.api.solve import read, split_options
from planner.core.clock import NEVER
from planner.core.errors import InputError
from planner.models.dispatch import check, present
from planner.models.expand import MODEL
from planner.studies.api import compare, outage, sweep
from tests.models.expand.instances import LINE, TYPES, new_sites, points, solve
from tests.network.landscapes import msi_text, write_tif

MAST = {"cost": 10, "power_dbm": 30, "antenna_gain_dbi": 0, "antenna_height_m": 10}
FLAT = LINE | {"types": {"mast": MAST}, "coverage": 1}


def existing(xy, **columns):
    return points(xy, **columns).assign(power_dbm=30, antenna_gain_dbi=0, antenna_height_m=10)


def listed(tmp_path, text):
    (tmp_path / "c.csv").write_text(text)
    return {"candidates": tmp_path / "c.csv"}


@pytest.fixture
def ridge(tmp_path):
    """A ridge along x = 3,000 with its summit at y = 2,000, and a village on either side."""
    x, y = np.meshgrid(np.arange(25, 6000, 50), np.arange(3975, 0, -50))
    heights = 100 + np.exp(-(((x - 3000) / 400) ** 2)) * (300 - np.abs(y - 2000) / 20)
    terrain = write_tif(tmp_path / "t.tif", heights.astype("float32"), 0, 4000, 50, "EPSG:32632")
    users = points([(1000, 1900), (1100, 2100), (5000, 1900), (4900, 2100)], demand=[1, 2, 3, 4])
    types = {"mast": MAST | {"antenna_height_m": 30, "power_dbm": 24}}
    return users, {
        "terrain": terrain,
        "frequency_ghz": 0.8,
        "clutter_height_m": 0,
        "types": types,
        "coverage": 1,
    }


def test_a_ridge_hides_a_village_from_an_existing_site(ridge, tmp_path):
    users, settings = ridge
    candidates = listed(tmp_path, "id,x,y\nwest,1500,2000\neast,4500,2000\n")
    plan = solve(existing([(1000, 2000)]), users, **settings, **candidates)
    assert plan.details["existing_share"] == pytest.approx(0.3)
    assert (plan.status, new_sites(plan)["candidate"].tolist()) == ("optimal", ["east"])
    assert plan.tables["build_order"]["cost_per_added"].tolist() == [pytest.approx(10 / 7)]


def test_proposals_find_the_ridge_and_say_what_the_bound_holds_for(ridge):
    users, settings = ridge
    plan = solve(None, users, proposals=20, **settings)
    (site,) = plan.sites.geometry
    assert (plan.status, len(plan.tables["candidates"])) == ("optimal", 20)
    assert abs(site.x - 3000) < 200
    assert "The bound holds for these candidates" in " ".join(plan.notes)


def test_proposals_keep_out_and_keep_apart(ridge, tmp_path):
    users, settings = ridge
    (tmp_path / "park.csv").write_text(f'wkt\n"{shapely.box(2200, -999, 3800, 4999).wkt}"\n')
    more = {"keep_out": tmp_path / "park.csv", "spacing_m": 500, "proposals": 30}
    plan = solve(None, users, **settings, **more)
    xy = plan.tables["candidates"][["x", "y"]].to_numpy()
    apart_m = np.linalg.norm(xy[:, None] - xy, axis=2) + 1e9 * np.eye(len(xy))
    assert (np.abs(xy[:, 0] - 3000) > 800).all()
    assert apart_m.min() > 500
    assert plan.objective == 20


def test_the_folder_stands_alone_and_shows_the_signal_before_and_after(ridge, tmp_path):
    users, settings = ridge
    (tmp_path / "a.msi").write_text(msi_text())
    settings["types"]["mast"] |= {"sectors": 3, "pattern": tmp_path / "a.msi"}
    candidates = listed(tmp_path, "id,x,y\neast,4500,2000\n")
    solve(existing([(1000, 2000)]), users, **settings, **candidates).save(tmp_path / "plan")
    folder = shutil.move(tmp_path / "plan", tmp_path / "moved")
    for name in ("t.tif", "a.msi", "c.csv"):
        (tmp_path / name).unlink()
    plan, audit = check_folder(folder)
    assert not audit.violations
    report = (folder / "report.html").read_text(encoding="utf-8")
    assert "Before the plan" in report
    assert "Cost for each newly covered" in report
    footprints = present(plan).signal_map(NEVER).footprints
    assert [users.within(area).tolist() for area in footprints] == [[1, 1, 0, 0], [0, 0, 1, 1]]
    assert plan.tables["cells"]["id"].tolist() == ["1", "new-1.1", "new-1.2", "new-1.3"]
    predicted = planner.predict(folder, tables_only=True).users
    assert predicted["signal_dbm"].tolist() == pytest.approx(plan.users["signal_dbm"].tolist())


def test_a_plan_of_cells_is_the_next_plans_sites(tmp_path):
    users = points([(0, 900), (0, -900), (900, 0)])
    types = {"types": {"mast": MAST | {"sectors": 2, "azimuth_deg": 0}}, "budget": 10}
    plan = solve(None, users, **FLAT | types, **listed(tmp_path, "x,y\n0,0\n"))
    folder = plan.save(tmp_path / "plan", tables_only=True)
    settings = {"model": "expand", "crs": "local", "settings": FLAT | {"budget": 0}}
    again = planner.solve(folder / "cells.csv", users, **settings)
    assert again.users["site"].fillna("").tolist() == ["new-1.1", "new-1.2", ""]
    by_site = planner.solve(folder / "sites.csv", users, **settings)
    assert by_site.users["site"].fillna("").tolist() == ["new-1#1", "new-1#2", ""]
    aimed = pd.read_csv(folder / "sites.csv").assign(azimuth_deg=10)
    with pytest.raises(InputError, match=r"cells\.csv"):
        planner.solve(aimed, users, **settings)


def test_a_mast_takes_one_upgrade_and_keeps_its_cells():
    sites = existing([(0, 0), (0, 0)], id=["a", "b"], azimuth_deg=[0, 180])
    users = points([(0, 900), (1400, 0), (-1400, 0)], demand=[1, 3, 2])
    beam = MAST | {"power_dbm": 37, "upgrade_cost": 2}
    types = {"east": beam | {"azimuth_deg": 90}, "west": beam | {"azimuth_deg": 270}}
    plan = solve(sites, users, **FLAT | {"types": types, "proposals": 0})
    assert plan.users["site"].fillna("").tolist() == ["a", "new-1", ""]
    assert new_sites(plan)[["type", "upgrade_of", "cost"]].to_numpy().tolist() == [["east", "a", 2]]
    assert plan.status == "partial"
    assert "one option on each mast" in plan.shortfalls[0]


def test_a_candidate_has_its_own_cost_height_and_type(tmp_path):
    users = points([(0, 1200), (5000, 0)])
    text = "id,x,y,cost,extra_cost,Height (m),type\nlow,0,0,1,,,\nhigh,10,0,4,,40,mast\n"
    text += "far,5000,9,,0.5,,\n"
    plan = solve(None, users, **FLAT, **listed(tmp_path, text))
    built = plan.sites.set_index("candidate")[["cost", "antenna_height_m"]]
    assert built.T.to_dict("list") == {"high": [4, 40], "far": [10.5, 10]}


def test_clip_cuts_the_candidates_too(tmp_path):
    settings = FLAT | listed(tmp_path, "id,x,y,cost\nin,1000,0,5\nout,1600,0,1\n")
    options = {"model": "expand", "crs": "local", "clip": "500,-10,1500,10", "settings": settings}
    assert planner.solve(points([(1400, 0)]), **options).objective == 5


@pytest.mark.parametrize("method", ["auto", "greedy", "exact"])
def test_split_demand_fills_two_sites_with_one_user(method, tmp_path):
    sites, users = existing([(0, 0)], capacity=[4]), points([(500, 0)], demand=[10])
    settings = FLAT | {"types": {"mast": MAST | {"capacity": 6}}} | listed(tmp_path, "x,y\n900,0\n")
    whole, split = (solve(sites, users, method, split=each, **settings) for each in (False, True))
    assert (whole.status, whole.served_share) == ("partial", 0)
    assert "split" in whole.shortfalls[0]
    folder = split.save(tmp_path / "plan", tables_only=True)
    shares = pd.read_csv(folder / "assignments.csv").set_index("site")["share"]
    assert shares.to_dict() == pytest.approx({"1": 0.4, "new-1": 0.6})
    assert split.details["existing_share"] == pytest.approx(0.4)


@pytest.fixture
def hospital(tmp_path):
    """The existing site covers enough. Only a second mast backs up the hospital."""
    ids, backup = ["town", "hospital", "hut"], [None, 2, 2]
    users = points([(0, 100), (800, 0), (-900, 0)], id=ids, demand=[100, 0, 1], backup=backup)
    types = {"mast": MAST | {"upgrade_cost": 1}}
    settings = FLAT | {"types": types, "coverage": 0.5} | listed(tmp_path, "x,y\n1500,0\n")
    return existing([(0, 0), (0, 0)], id=["a", "b"]), users, settings


@pytest.mark.parametrize("method", ["auto", "greedy", "exact"])
def test_a_backup_is_on_another_mast_and_who_cannot_have_one_is_named(method, hospital):
    sites, users, settings = hospital
    plan = solve(sites, users, method, **settings)
    links = plan.assignments.query("user == 'hospital'").sort_values("rank")
    assert (plan.objective, links["site"].tolist()) == (10, ["new-1", "a"])
    assert any("cannot have" in each and each.endswith(": hut.") for each in plan.warnings)
    assert "does not back up hut." in plan.shortfalls[0]
    plan.tables["assignments"] = plan.assignments.query("rank == 1")
    assert "fewer masts in the assignments than stated: hospital" in check(plan).violations[0]
    plan.status, plan.users["masts"] = "feasible", 1
    assert check(plan).violations == ["Users without their backup: hospital, hut."]


@pytest.mark.usefixtures("thread_workers")
def test_the_studies_plan_by_link_budget(tmp_path):
    sites, users = existing([(0, 0)], id=["old"]), points([(100, 0), (3000, 0)], demand=[1, 2])
    options = {"model": "expand", "crs": "local", "settings": FLAT | {"proposals": 5}}
    (lost,) = outage(sites, users, **options).itertuples()
    assert (lost.site, lost.extra_cost, lost.lost_demand, lost.users_moved) == ("old", 10, 0, 1)
    assert compare(sites, users, **options)["objective"].tolist() == [10, 10, 10]
    swept = sweep(sites, users, vary={"budget": [0, 10]}, **options)
    assert swept["objective"].tolist() == [2, 0]


@pytest.mark.parametrize(
    ("changes", "fault"),
    [
        ({"power_dbm": 33}, "power_dbm is not their type's"),
        ({"antenna_height_m": 99}, "antenna_height_m is not"),
        ({"cost": 1}, "cost is not"),
        ({"capacity": 99}, "capacity is not"),
        ({"azimuth_2_deg": 170}, "azimuths are not"),
        ({"azimuth_1_deg": 90, "azimuth_2_deg": 270}, "without a signal of -80 dBm"),
        ({"geometry": shapely.Point(3001, 0)}, "at no candidate"),
        ({"geometry": shapely.Point(6000, 0), "candidate": "d"}, "share a mast"),
        ({"type": "huge"}, "type is not one of mast"),
        ({"power_dbm": "high"}, "cannot be read"),
    ],
)
def test_an_edited_site_is_caught(changes, fault, tmp_path):
    users = points([(3000, 900), (6000, 900)], demand=[2, 1])
    types = {"types": {"mast": MAST | {"sectors": 2, "capacity": 5}}}
    candidates = listed(tmp_path, "id,x,y\nc,3000,0\nd,6000,0\n")
    plan = solve(None, users, "greedy", **FLAT | types, **candidates)
    for column, value in changes.items():
        plan.sites[column] = [value, plan.sites[column][1]]
    assert fault in " ".join(check(plan).violations)


def test_an_edited_user_is_caught(ridge, tmp_path):
    users, settings = ridge
    sites = existing([(1000, 2000)], capacity=[3], max_radius_m=[3950])
    plan = solve(sites, users, "greedy", **settings, **listed(tmp_path, "x,y\n4500,2000\n"))
    plan.users["site"] = "1"
    faults = " ".join(check(plan).violations)
    assert "without a signal of -80 dBm: 3, 4." in faults
    assert "max_radius_m: 3." in faults
    assert "over their capacity" in faults


@pytest.mark.parametrize(
    ("settings", "text", "message"),
    [
        ({"types": {"a": MAST, "b": {"cost": 1, "radius_m": 5}}}, "", "but not a"),
        ({"types": {"b": {"cost": 1, "radius_m": 5}}}, "", "cannot take propagation"),
        ({}, "x,y,cost\n1,1,free\n", "cost is 'free'"),
        ({}, "x,y,cost\n1,1,-3\n", "at least 0"),
        ({}, "x,y,type\n1,1,mast\n2,2,mats\n", "candidate 2.*'mats'"),
    ],
)
def test_bad_input_is_refused_with_the_cause(settings, text, message, tmp_path):
    with pytest.raises(InputError, match=message):
        solve(None, points([(0, 0)]), **FLAT | settings, **(listed(tmp_path, text) if text else {}))


def test_users_off_the_terrain_are_named(ridge):
    with pytest.raises(InputError, match=r"no heights .* 1 user \(far\)"):
        solve(None, points([(1000, 2000), (9000, 2000)], id=["near", "far"]), **ridge[1])


def test_settings_that_cannot_apply_are_named():
    users = points([(0, 0)])
    disks = solve(None, users, "greedy", split=True, sector_edge_deg=30)
    radios = solve(None, users, "greedy", sector_edge_deg=30, proposals=1, **FLAT)
    assert "No use is made of split" in disks.warnings[0]
    assert "sector_edge_deg: sectors is 1" in disks.warnings[1]
    assert "No use is made of sector_edge_deg" in radios.warnings[-1]
    with pytest.raises(InputError, match="cannot take backup"):
        solve(None, users, "greedy", backup=2)


@pytest.mark.parametrize("settings", [FLAT | {"proposals": 5}, {"coverage": 1}])
def test_better_plans_are_passed_on_as_they_are_found(settings):
    request, reading = split_options(
        model="expand", crs="local", settings={"types": TYPES} | settings
    )
    inputs = request.prepare(read(points([(0, 0), (3000, 0)]), None, request, reading))
    seen = []
    plan = solve_inputs(MODEL, inputs, "auto", request.new_run(), seen.append)
    assert seen[0].served_share == 1
    assert seen[0].objective >= plan.objective


def test_an_interrupt_while_links_are_listed_leaves_no_claim(tmp_path):
    settings = FLAT | listed(tmp_path, "x,y\n0,0\n")
    request, reading = split_options(model="expand", crs="local", settings=settings)
    inputs, run = request.prepare(read(points([(9, 0)]), None, request, reading)), request.new_run()
    run.interrupt.set()
    plan = solve_inputs(MODEL, inputs, "auto", run)
    assert (plan.status, plan.lower_bound) == ("partial", None)
    assert "At most" not in plan.shortfalls[0]


@pytest.mark.usefixtures("thread_workers")
@pytest.mark.parametrize(
    ("capacity", "more", "lost"), [(6, {"split": True}, 4), (99, {"backup": 2}, 0)]
)
def test_an_outage_loses_a_share_of_split_demand_and_nobody_with_a_backup(capacity, more, lost):
    sites, users = (
        existing([(0, 0), (900, 0)], capacity=[capacity] * 2),
        points([(500, 0)], demand=[10]),
    )
    settings = FLAT | more | {"budget": 0}
    results = outage(sites, users, model="expand", crs="local", settings=settings)
    assert results["lost_demand"].tolist() == pytest.approx([lost, lost])


@pytest.mark.parametrize("is_listed", [False, True])
def test_a_keep_out_area_forbids_an_upgrade(is_listed, tmp_path):
    strong = MAST | {"power_dbm": 60, "upgrade_cost": 1}
    text = "id,x,y\nfar,2000,0\n" + "old,0,0\n" * is_listed
    settings = FLAT | {"types": {"mast": strong}} | listed(tmp_path, text)
    sites, users = existing([(0, 0)]), points([(2500, 0)])
    upgraded = solve(sites, users, **settings)
    assert upgraded.objective == 1

    park = shapely.box(-10, -10, 10, 10).wkt
    (tmp_path / "park.csv").write_text(f'wkt\n"{park}"\n')
    plan = solve(sites, users, **settings, keep_out=tmp_path / "park.csv")
    assert (plan.status, new_sites(plan)["candidate"].tolist()) == ("optimal", ["far"])

    upgraded.settings["keep_out"] = plan.settings["keep_out"]
    upgraded.details["keep_out_wkt"] = plan.details["keep_out_wkt"]
    assert "keep-out" in " ".join(check(upgraded).violations)
    upgraded.format_version = 3
    assert not check(upgraded).violations


@pytest.mark.parametrize("technology", [None, "nr", "lorawan", "fixed-wireless"])
def test_a_new_type_with_only_a_cost_is_a_macro(technology, tmp_path):
    sites, users = points([(0, 0)]), points([(10, 0), (90_000, 0)])
    settings = {"technology": technology, "coverage": 1, "sites.max_radius_m": 5000}
    settings |= listed(tmp_path, "x,y\n90010,0\n")
    tower, macro = (solve(sites, users, types={n: {"cost": 1}}, **settings) for n in ("T", "macro"))
    assert (tower.status, tower.sites["type"].tolist()) == ("optimal", ["existing", "T"])
    pd.testing.assert_frame_equal(
        tower.sites.drop(columns="type"), macro.sites.drop(columns="type")
    )
    is_noted = "'T' states no power and antenna gain" in " ".join(tower.notes)
    assert is_noted == (technology in (None, "nr"))


@pytest.mark.parametrize("method", ["auto", "greedy", "exact"])
def test_a_budget_of_nothing_builds_nothing(method):
    users = points([(10, 0), (5000, 0)], demand=[1, 3])
    types = {"mast": MAST | {"upgrade_cost": 1}}
    plan = solve(existing([(0, 0)]), users, method, **FLAT | {"types": types, "budget": 0})
    assert (len(new_sites(plan)), plan.objective, plan.served_share) == (0, 3, 0.25)
    assert plan.status == "optimal" or method == "greedy"
