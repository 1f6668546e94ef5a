"""`planner link`, on generated ground and on the generated hills."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import planner
from planner.cli.main import main
from planner.network import recheck_ground
from planner.network.network import Network
from tests.network.landscapes import cells_at, write_tif

HILLS = Path(__file__).parents[1] / "data" / "hills"
FILES = {"sites": HILLS / "sites.csv", "users": HILLS / "users.csv"}
FILES["scenario"] = HILLS / "scenario.toml"
GROUND = {"terrain": HILLS / "terrain.tif", "land_cover": HILLS / "land-cover.tif"}
HERE, THERE = (-28.20348, 45.13791), (-28.22066, 45.0923)


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(*words):
    return CliRunner().invoke(main, ["link", *map(str, words)], catch_exceptions=False)


def test_a_hop_over_a_smooth_earth_by_hand():
    hop = planner.link((0, 0), (12_000, 0), crs="local")
    assert (hop.distance_m, hop.worst_m, hop.frequency_ghz) == pytest.approx((12_000, 6_000, 5.8))
    # Midway, the bulge is 2.0155 m and the zone's radius 12.4521 m.
    assert hop.clearance == pytest.approx((20 - 2.0155) / 12.4521, abs=1e-4)
    assert hop.clearing_heights_m["both"] == pytest.approx([9.4868] * 2, abs=1e-3)
    loss_db = 92.4 + 20 * np.log10(5.8 * 12)
    lines = hop.budget.loc[["eirp_dbm", "path_loss_db", "signal_dbm", "margin_db"]]
    for direction in lines:
        assert [*lines[direction]] == pytest.approx([43, loss_db, 66 - loss_db, 141 - loss_db])
    assert hop.is_clear and hop.closes
    assert not planner.link((0, 0), (12_000, 0), crs="local", settings={"margin_db": 12}).closes


def test_the_horizon_blocks_a_long_hop():
    hop = planner.link((0, 0), (80_000, 0), crs="local")
    assert hop.clearance < 0
    assert hop.budget["a_to_b"]["of_which_diffraction_db"] > 40


def test_the_heights_that_clear_a_ridge_by_hand():
    heights = np.full((9, 110), 100, "float32")
    heights[:, 30] = 150
    settings = {"terrain": write_tif("t.tif", heights, -15, 135, 30, None), "clutter_height_m": 0}
    hop = planner.link("0,0", "3000,0", crs="local", settings=settings | {"frequency_ghz": 2})
    lack_m = 30 + 0.1058 + 0.6 * 9.7175
    assert hop.worst_m == pytest.approx(900) and not hop.is_clear
    by_hand = [[20 + lack_m / 0.7, 20], [20, 20 + lack_m / 0.3], [20 + lack_m] * 2]
    assert np.allclose([*hop.clearing_heights_m.values()], by_hand, atol=1e-3)


@pytest.mark.parametrize("seed", range(6))
def test_the_clearing_heights_give_exactly_fresnel(seed):
    random = np.random.default_rng(seed)
    a, b = random.uniform(THERE, HERE, (2, 2))
    b = f"user:{b[0]},{b[1]}" if seed % 2 else b
    settings = GROUND | {"fresnel": random.uniform(0.3, 1), "terrain_is_surface": seed > 3}
    found = [*planner.link(a, b, settings=settings).clearing_heights_m.values()]
    assert min(found[2]) > 0.11
    for a_m, b_m in (each for each in found if min(each) > 0.11):
        raised = planner.link(a, b, settings=settings | {"height_a_m": a_m, "height_b_m": b_m})
        assert raised.clearance == pytest.approx(settings["fresnel"], abs=1e-9)


def test_a_hop_has_the_clearance_that_an_audit_finds_whatever_the_cells_send():
    hop = planner.link("m1", THERE, **FILES, settings={"sites.antenna_height_m": 55})
    masts = cells_at([HERE, THERE], 4326, antenna_height_m=[40.0, 20.0])
    network = Network.of(masts, GROUND)
    ends, length_m = network.ends.of_sites, np.array([hop.distance_m])
    audited = recheck_ground.clearance(network.ground, ends[:1], ends[1:], length_m, 5.8)
    assert [hop.clearance, hop.profile["clearance"].min()] == pytest.approx([*audited] * 2, 1e-5)
    back = planner.link(THERE, "m1", **FILES)
    assert back.clearance == pytest.approx(hop.clearance)
    assert back.worst_m == pytest.approx(hop.distance_m - hop.worst_m)


def test_a_cell_and_a_user_agree_with_predict_in_either_order():
    settings = {"uplink_threshold_dbm": -107, "indoor": "traditional", "device_gain_dbi": 2}
    users = planner.predict(**FILES, settings=settings, tables_only=True).users[::60]
    assert users["covered"].nunique() == 2
    for user in users.itertuples():
        link = planner.link(user.site, user.id, **FILES, settings=settings)
        down, up = link.budget["a_to_b"], link.budget["b_to_a"]
        found = down["signal_dbm"], down["rsrp_dbm"], up["signal_dbm"]
        assert found == pytest.approx((user.signal_dbm, user.rsrp_dbm, user.uplink_dbm), abs=1e-3)
        assert link.closes == user.covered == (min(down["margin_db"], up["margin_db"]) >= 10)
        for lines in (down, up):
            lost_db = lines.filter(regex="^(?!sender).*loss").sum() - lines["receiver_gain_dbi"]
            assert lines["eirp_dbm"] - lost_db == pytest.approx(lines["signal_dbm"])
    back = planner.link(user.id, user.site, **FILES, settings=settings)
    assert back.budget["b_to_a"].equals(down) and back.clearance == pytest.approx(link.clearance)
    assert back.clearing_heights_m["a"][::-1] == pytest.approx(link.clearing_heights_m["b"])
    assert [*back.ends["id"]] == [user.id, user.site]


def test_each_hop_of_a_plan_has_its_clearance():
    Path("hubs.csv").write_text("id,lon,lat\nfibre,{},{}\n".format(*HERE))
    scenario, settings = HILLS / "expand.toml", {"hubs": "hubs.csv", "coverage": 0.6}
    plan = planner.solve(None, FILES["users"], scenario=scenario, settings=settings, iterations=1)
    plan.save("plan", tables_only=True)
    assert len(plan.tables["hops"]) > 2
    for hop in plan.tables["hops"].itertuples():
        parent = HERE if hop.parent == "fibre" else hop.parent
        link = planner.link(hop.site, parent, "plan/sites.csv", scenario=scenario)
        assert (link.distance_m, link.clearance) == pytest.approx((hop.distance_m, hop.clearance))


def test_a_mast_serves_a_user_by_its_strongest_cell():
    cells = pd.read_csv(FILES["sites"]).query("Site == 'm1'")["Cell"]
    signals_dbm = {c: planner.link(c, "u1", **FILES).budget["a_to_b"]["signal_dbm"] for c in cells}
    for mast in ("m1", "mast:m1a-L800"):
        assert planner.link(mast, "u1", **FILES).ends["id"]["a"] == pd.Series(signals_dbm).idxmax()


def test_a_hop_takes_a_radio_that_is_given_but_not_a_scenario_of_cells():
    Path("cells.toml").write_text("frequency_ghz = 0.8\nthreshold_dbm = -100\nindoor_loss_db = 9")

    def radio(**options):
        hop = planner.link(HERE, THERE, **options)
        lines = hop.budget["b_to_a"][["eirp_dbm", "indoor_loss_db", "signal_threshold_dbm"]]
        return hop.frequency_ghz, *lines

    assert radio(scenario="cells.toml") == (5.8, 43, 0, -75)
    assert radio(settings={"frequency_ghz": 2.4, "backhaul_gain_dbi": 30}) == (2.4, 50, 0, -75)
    assert radio(settings={"technology": "Meshtastic"}) == (0.869525, 22, 0, -131)


@pytest.mark.parametrize(
    "typed",
    ["-28.2,45.1", "45.1N,28.2W", "28.2W, 45.1N", "45°06'N 28°12'W", "45.1N,-28.2", "45.1,28.2W"],
)
def test_positions_are_read_as_people_type_them(typed):
    done = run(typed, "45N,28W", "--json")
    written = json.loads(done.stdout)
    assert [written["ends"]["a"][axis] for axis in ("lon", "lat")] == pytest.approx([-28.2, 45.1])
    assert ("read first" in done.stderr) == (typed == "-28.2,45.1")


def test_a_position_may_be_in_another_crs():
    hop = planner.link("2600000,1200000", "2603000,1204000", crs="EPSG:2056")
    assert hop.distance_m == pytest.approx(5_000, abs=1)


@pytest.mark.parametrize(
    ("a", "b", "said"),
    [
        ("m99", "u1", "'m99' is neither an id nor a position"),
        ("m1a-L800", "m1b-L800", "0.0 m apart"),
        ("m1", "45.1,-28.2", "comes first, write 45.1N,28.2W"),
        ("m1", "-28.2,47", "no heights under B"),
        ("m1", "45N,28N", "Check its letters"),
        ("m1", "-33.9,151.2", "add the hemispheres"),
        ("user:m1", "m2", "The ids are u1, u2"),
    ],
)
def test_bad_ends_are_refused(a, b, said):
    done = run(a, b, *(f"--{name}={path}" for name, path in FILES.items()))
    assert done.exit_code == 2 and said in done.stderr
    assert not Path("link").exists()


def test_an_id_of_both_a_site_and_a_user_needs_its_role():
    tables = [pd.DataFrame({"id": [1], "x": [x], "y": [0]}) for x in (0, 500)]
    with pytest.raises(planner.InputError, match="site:1 or user:1"):
        planner.link(1, 1, *tables, crs="local")
    assert planner.link("site:1", "user:1", *tables, crs="local").distance_m == 500


def test_the_folder_has_the_profile_and_no_path_of_the_machine():
    for _ in range(2):
        done = run("m1", "m2", "--sites", FILES["sites"], "--scenario", FILES["scenario"], "--json")
    written, profile = json.loads(done.stdout), pd.read_csv("link/profile.csv")
    assert written["files"] == ["link.json", "profile.csv", "report.html"]
    free_m = profile.eval("ray_m - ground_m - clutter_m - bulge_m")
    assert (free_m / profile["fresnel_m"]).min() == pytest.approx(written["clearance"], abs=1e-3)
    assert not any(str(HILLS) in Path("link", name).read_text() for name in written["files"])
