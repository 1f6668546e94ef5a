"""Masts fail in a prediction. The reference is a plain prediction of the cells that are left."""

import json
import shlex
import tempfile
import tomllib
from itertools import permutations
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from click.testing import CliRunner

import planner
from planner.cli.main import main
from planner.prediction.outage import cover
from planner.prediction.report import present

HILLS = Path(__file__).parents[2] / "data" / "hills"
RADIO = {"threshold_dbm": -72}
MIXES = [
    {},
    {"min_sinr_db": 2},
    {"mbps_per_person": 0.3},
    {"mbps_per_person": 0.3, "layers": "strongest", "uplink_threshold_dbm": -92},
    {"mbps_per_person": 0.05, "min_sinr_db": 6},
    {"load": 0.3, "min_sinr_db": 5},
]


def network(seed, masts=5):
    """Return generated masts of two sectors on two layers, with one cell off, and their users."""
    random = np.random.default_rng(seed)
    rows = [
        {"id": f"M{m}-{ghz}-{turn}", "mast": f"M{m}", "x": x, "y": y, "frequency_ghz": ghz}
        | {"azimuth_deg": aim + turn, "antenna_height_m": 25 + 5 * ghz, "status": "on"}
        for m, (x, y, aim) in enumerate(random.uniform(0, [3000, 3000, 180], (masts, 3)).round())
        for ghz in (0.8, 1.8)
        for turn in (0, 180)
    ]
    rows[1]["status"] = "off"
    x, y = random.uniform(0, 3000, (2, 150)).round()
    users = pd.DataFrame({"x": x, "y": y, "population": random.integers(1, 30, 150)})
    return pd.DataFrame(rows), users


def predict(cells, users, mix=None, **options):
    settings = RADIO | (mix or {})
    return planner.predict(
        cells, users, settings=settings, crs="local", tables_only=True, **options
    )


def cut_off(cells, users, mix, down):
    left = cells[~cells["mast"].isin(down)]
    before, after = (predict(each, users, mix).users["covered"] for each in (cells, left))
    return users["population"][before & ~after].sum()


def run(*words, status=0):
    result = CliRunner().invoke(main, [str(each) for each in words])
    assert result.exit_code == status, result.output
    return result.output


def test_a_case_worked_by_hand():
    """Each mast reaches 1 km. A alone has 5 people and B has 7. B and C share 4, and C has 4."""
    cells = pd.DataFrame(
        {"id": [*"ABCD"], "x": [0, 3000, 4500, 9000], "y": 0, "max_radius_m": 1000}
    )
    x, people = [100, 2900, 3750, 4600, 9100, 20_000], [5, 7, 4, 4, 1, 100]
    users = pd.DataFrame({"x": x, "y": 50, "population": people})
    loud = {"threshold_dbm": -95}
    outage = predict(cells, users, loud, lose="A,B,C").outage
    assert outage.lost["population"].tolist() == [5, 7, 4, 4]
    assert outage.masts[["id", "brought_back"]].to_numpy().tolist() == [
        ["B", 11],
        ["A", 5],
        ["C", 4],
    ]
    assert outage.hubs["id"].tolist() == outage.surviving["id"].tolist() == ["D"]
    ranked = predict(cells, users, loud, by="mast").outage.masts
    assert dict(zip(ranked["id"], ranked["lost_demand"], strict=True)) == {
        "B": 7,
        "A": 5,
        "C": 4,
        "D": 1,
    }
    assert ranked["id"].tolist() == [*"BACD"]


def test_the_best_order_need_not_begin_with_the_largest_repair(monkeypatch):
    """B covers 3 + 3, A covers 3 + 2 and C the other 3 + 2. With B first, 10 + 4 + 2 wait."""
    cells = pd.DataFrame({"id": [*"ABC"], "x": [0, 1500, 3000], "y": 0, "max_radius_m": 1000})
    users = pd.DataFrame({"x": [-100, 750, 2250, 3100], "y": 50, "population": [2, 3, 3, 2]})
    exact = predict(cells, users, {"threshold_dbm": -95}, lose=[*"ABC"]).outage
    assert exact.is_exact and exact.masts["brought_back"].tolist() == [5, 5, 0]
    monkeypatch.setattr(cover, "_MOST_EXACT", 2)
    greedy = predict(cells, users, {"threshold_dbm": -95}, lose=[*"ABC"]).outage
    assert greedy.is_exact is False and greedy.masts["brought_back"].tolist() == [6, 2, 2]
    alone = predict(cells, users[3:], {"threshold_dbm": -95}, lose=[*"ABC"]).outage
    assert alone.masts["id"].tolist() == [*"CAB"]


@pytest.mark.parametrize(("seed", "mix"), list(enumerate(MIXES)))
def test_cover_and_loads_are_those_of_the_whole_and_of_the_reduced_sheet(seed, mix):
    cells, users = network(seed)
    lose = ["M0", "M3", "M2-0.8-0"]
    left = cells[~cells["mast"].isin(lose) & ~cells["id"].isin(lose)]
    found = predict(cells, users, mix, lose=lose)
    whole, reduced = predict(cells, users, mix), predict(left, users, mix)
    lost = whole.users["covered"] & ~reduced.users["covered"]
    assert lost.any() and found.users["lost"].equals(lost.rename("lost"))
    assert found.outage.lost["id"].tolist() == whole.users["id"][lost].tolist()
    pd.testing.assert_frame_equal(found.users.drop(columns="lost"), reduced.users)
    assert found.outage.surviving["id"].tolist() == reduced.sites["id"].tolist()
    assert np.allclose(found.sites["load"][found.sites["on"]], reduced.sites["load"])
    if "mbps_per_person" in mix:
        assert np.allclose(found.sites["load_before"], whole.sites["load"])


@pytest.mark.parametrize(("seed", "mix"), list(enumerate(MIXES, 10)))
def test_no_order_of_repair_has_less_waiting(seed, mix):
    cells, users = network(seed, masts=4)
    lose = ["M0", "M1", "M3"]
    orders = list(permutations(lose))
    subsets = {frozenset(order[done:]) for order in orders for done in range(3)}
    missing = {down: cut_off(cells, users, mix, down) for down in subsets} | {frozenset(): 0}
    left = {order: [missing[frozenset(order[done:])] for done in range(4)] for order in orders}
    masts = predict(cells, users, mix, lose=lose).outage.masts
    own = left[tuple(masts["id"])]
    assert sum(own) == min(map(sum, left.values())) < max(map(sum, left.values()))
    assert masts["brought_back"].tolist() == (-np.diff(own)).tolist()


def test_among_many_masts_each_repair_brings_back_the_most():
    cells, users = network(3, masts=14)
    outage = predict(cells, users, lose=cells["mast"].unique()).outage
    covers = {m: predict(own, users).users["covered"] for m, own in cells.groupby("mast")}
    missing = pd.Series(True, users.index)
    assert outage.is_exact is False and not len(outage.hubs) and len(outage.masts) == 14
    for mast, back in zip(outage.masts["id"], outage.masts["brought_back"], strict=True):
        gains = {m: users["population"][missing & each].sum() for m, each in covers.items()}
        assert back == gains[mast] == max(gains.values())
        missing &= ~covers.pop(mast)


@pytest.mark.parametrize(("seed", "mix"), list(enumerate(MIXES, 20)))
def test_the_ranking_is_that_of_a_prediction_without_each_mast(seed, mix):
    cells, users = network(seed)
    masts = predict(cells, users, mix, by="mast").outage.masts
    expected = [cut_off(cells, users, mix, [mast]) for mast in masts["id"]]
    assert masts["lost_demand"].tolist() == expected == sorted(expected, reverse=True)
    assert len(masts) == 5 and expected[0] > 0


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("lost.txt", b"M1\nHill top\n"),
        ("lost.txt", b"M1, Hill top"),
        ("lost.csv", "\ufeffMast\r\nM1\r\n\r\nHill top\r\n".encode()),
        ("lost.txt", "M1\r\nHill top\r\n".encode("utf-16")),
        ("lost.csv", b" Site , Cause \rM1,power\rHill top,wind\r"),
        ("lost.csv", b"Ticket;Site name;Cause\n7;M1;power\n8;Hill top;wind\n"),
    ],
)
def test_a_file_lists_the_masts(tmp_path, name, content):
    cells, users = network(0)
    (tmp_path / name).write_bytes(content)
    found = predict(cells.replace("M2", "Hill top"), users, lose=str(tmp_path / name))
    assert {*found.outage.masts["id"]} == {"M1", "Hill top"} and (~found.sites["on"]).sum() == 8


def test_a_part_of_the_sheet_names_its_cells_and_not_their_whole_masts():
    cells, users = network(0)
    found = predict(cells, users, lose=cells.iloc[4:6, ::-1])
    assert found.sites["id"][~found.sites["on"]].tolist() == cells["id"][4:6].tolist()


def test_a_mast_without_a_name_is_lost_by_the_name_that_the_ranking_gives_it():
    cells, users = network(0)
    cells = cells.drop(columns="mast")
    worst = predict(cells, users, by="mast").outage.masts.iloc[0]
    assert "+" in worst["id"]
    assert (
        predict(cells, users, lose=worst["id"]).outage.lost["population"].sum()
        == worst["lost_demand"]
    )


def test_a_polygon_in_another_crs_takes_the_masts_within(tmp_path):
    sheet = pd.read_csv(HILLS / "sites.csv")
    spots = gpd.GeoSeries.from_xy(sheet["Longitude"], sheet["Latitude"], crs=4326).to_crs(32626)
    spots[sheet["Site"].isin(["m1", "m7"])].buffer(40).to_file(tmp_path / "damage.gpkg")
    found = planner.predict(
        sheet, HILLS / "users.csv", lose=tmp_path / "damage.gpkg", tables_only=True
    )
    assert sorted(found.outage.masts["id"]) == ["m1", "m7"]


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"lose": "M1,M9"}, "no cell or mast in service is called M9. Give masts such as M0"),
        ({"lose": ""}, "names nothing"),
        ({"lose": []}, "names nothing"),
        ({"lose": shapely.box(-9, -9, -1, -1)}, "holds no mast in service. It lies at x -9 to -1"),
        ({"lose": "gone.txt"}, "no such file"),
        ({"lose": pd.DataFrame({"cause": ["wind"], "hours": [3]})}, "no column `mast` or `id`"),
        ({"lose": "M1", "by": "mast"}, "Give either"),
        ({"by": "cell"}, "Give either"),
    ],
)
def test_what_names_no_mast_is_refused(options, said):
    with pytest.raises(planner.InputError, match=said):
        predict(*network(0), **options)


def test_an_outage_needs_users():
    with pytest.raises(planner.InputError, match="needs users"):
        predict(network(0)[0], None, by="mast")


def test_hubs_are_the_standing_masts_with_a_backhaul_at_their_highest_antenna():
    cells, users = network(0)
    cells["has_backhaul"] = cells["mast"].map({"M1": "no", "M2": "yes"})
    hubs = predict(cells, users, lose="M0,M4-1.8-0,M4-1.8-180").outage.hubs
    assert hubs[["id", "antenna_height_m"]].to_numpy().tolist() == [
        ["M2", 34],
        ["M3", 34],
        ["M4", 29],
    ]


@pytest.mark.parametrize(
    ("columns", "meaning"),
    [
        ({"Population": 0.5}, "people"),
        ({"demand": 12}, "people"),
        ({"demand": 0.5}, "demand"),
        ({"traffic": 12}, "demand"),
        ({"Population": 4, "demand_mbps": 0.2, "indoor_loss_db": 1}, "people"),
        ({"bandwidth_mhz": 0.5}, "bandwidth"),
        ({}, "bandwidth"),
    ],
)
def test_the_lost_users_mean_to_the_models_what_they_meant_before(tmp_path, columns, meaning):
    cells, users = network(0)
    found = predict(cells, users.drop(columns="population").assign(**columns), lose="M0,M3")
    lost, before = found.save(tmp_path) / "lost.csv", found.users[found.users["lost"]]
    flown = planner.solve(None, lost, "uav", "greedy")
    assert flown.settings["weigh_by"] == meaning
    built = planner.solve(
        tmp_path / "surviving.csv",
        lost,
        method="greedy",
        scenario=tmp_path / "expand.toml",
        settings={"proposals": 5},
    )
    assert built.users["demand"].tolist() == before["demand"].tolist()
    assert not built.users["site"].isin(cells["id"]).any()
    for plan in (flown, built):
        assert plan.users["id"].tolist() == before["id"].tolist()
        assert plan.users.geometry.tolist() == before.geometry.tolist()


def test_the_printed_commands_work_and_carry_the_ground(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    inputs = HILLS / "sites.csv", HILLS / "users.csv", "--scenario", HILLS / "expand.toml"
    said = run("outage", *inputs, "--lose", "m1,m2", "--lose", "m3", "--set", "pixel_m=400")
    commands = [
        shlex.split(line)[2:] for line in said.splitlines() if "Next: planner solve" in line
    ]
    assert "Order of repair" in (report := Path("outage/report.html").read_text("utf-8"))
    assert "planner solve lost.csv --scenario uav.toml" in report
    assert not [f for f in Path("outage").iterdir() if bytes(HILLS) in f.read_bytes()]
    assert tomllib.loads(Path("outage/expand.toml").read_text())["indoor"] == "traditional"
    summary = json.loads(Path("outage/prediction.json").read_text())["outage"]
    for words, model in zip(commands, ("uav", "expand"), strict=True):
        result = CliRunner().invoke(main, [*words, "--time-limit", "1", "--tables-only"])
        assert result.exit_code in (0, 3), result.output
        plan = planner.load(f"{model}-plan")
        assert plan.model == model and len(plan.users) == summary["lost_users"] > 0
        assert len(plan.tables["hubs"]) == (9 if model == "uav" else 0) and len(plan.tables["hops"])
        assert Path(plan.settings["terrain"]).name == "terrain.tif"


def test_options_for_planning_are_refused_with_lose():
    said = run("outage", HILLS / "sites.csv", "--lose", "m1", "--time-limit", 3, status=2)
    assert "nothing is planned. Leave out --time-limit." in said


def test_a_plan_loses_its_new_sites_with_all_their_sectors():
    cells, users = network(1, masts=2)
    settings = RADIO | {"types.tower.cost": 1, "types.tower.sectors": 3, "proposals": 20}
    plan = planner.solve(cells, users, "expand", "greedy", settings=settings, crs="local")
    new = plan.sites["id"][plan.sites["type"] == "tower"].iloc[0]
    found = planner.predict(plan, lose=new, tables_only=True)
    assert found.sites["id"][~found.sites["on"]].tolist() == [f"{new}.{n}" for n in (1, 2, 3)]
    before = planner.predict(plan, tables_only=True).users["covered"]
    after = predict(found.outage.surviving, users).users["covered"]
    assert found.users["lost"].tolist() == (before & ~after).tolist() and found.users["lost"].any()


def test_a_plan_by_distance_is_judged_by_signal_and_says_so():
    cells, users = network(0)
    plan = planner.solve(cells[["x", "y"]][::4], users, method="nearest")
    found = planner.predict(plan, lose=plan.sites["id"][plan.sites["on"]], tables_only=True)
    before = planner.predict(plan, tables_only=True).users["covered"]
    assert found.users["lost"].tolist() == before.tolist() and before.any()
    assert "goes by its cells' signal" in present(found).verdict


def test_the_verdict_names_the_cells_that_only_the_outage_overloads():
    cells = pd.DataFrame({"id": ["a", "b"], "x": [0, 400], "y": 10_000})
    users = pd.DataFrame({"x": [50, 350], "y": 10_000, "demand_mbps": 50})
    verdicts = [
        present(planner.predict(cells, each, lose="a", crs="local", tables_only=True)).verdict
        for each in (users, users[["x", "y"]])
    ]
    assert "The outage overloads 1 cell: b." in verdicts[0]
    assert "not known which cells overload" in verdicts[1]


@pytest.fixture(scope="module")
def chain():
    """Hops of 1 km lead from a hub over a relay to a site of 5 people, and on to one of 7."""
    users = pd.DataFrame({"x": [2000, 3000], "y": 20, "population": [5, 7]})
    settings = {"types.cell.cost": 5, "types.cell.max_radius_m": 300, "coverage": 1}
    settings |= {"types.relay.cost": 1, "types.relay.relay": True, "backhaul_range_m": 1100}
    with tempfile.TemporaryDirectory() as folder:
        for name, x in (("hubs", [0]), ("candidates", [1000, 2000, 3000])):
            settings[name] = Path(folder, f"{name}.csv")
            pd.DataFrame({"id": [f"{name[0]}{each}" for each in x], "x": x, "y": 0}).to_csv(
                settings[name], index=False
            )
        plan = planner.solve(None, users, "expand", settings=settings, crs="local")
    return plan, ["h0", *plan.tables["hops"].sort_values("hops")["site"]]


@pytest.mark.parametrize("settings", [{}, {"min_sinr_db": 0}])
def test_a_site_is_down_while_its_way_to_a_hub_is(chain, settings):
    plan, (hub, relay, near, far) = chain

    def outage(**what):
        return planner.predict(plan, settings=settings, tables_only=True, **what).outage

    ranked = outage(by="mast").masts.set_index("id")["lost_demand"]
    assert ranked.to_dict() == {hub: 12, relay: 12, near: 12, far: 7}
    assert outage(lose=relay).lost["population"].tolist() == [5, 7]
    masts = outage(lose=[far, relay]).masts
    assert masts[["id", "brought_back"]].to_numpy().tolist() == [[relay, 5], [far, 7]]


def test_what_follows_a_plans_outage_keeps_its_hub_its_hops_and_its_types(chain, tmp_path):
    plan, (hub, _, near, far) = chain
    found = planner.predict(plan, lose=far, tables_only=True)
    assert found.outage.hubs["id"].tolist() == [hub]
    assert found.outage.surviving.set_index("id")["needs_backhaul"].to_dict() == {near: True}
    folder = found.save(tmp_path / "out")
    files = folder / "surviving.csv", folder / "lost.csv"
    again = planner.solve(*files, scenario=folder / "expand.toml", crs="local", time_limit=2)
    assert again.tables["hops"]["distance_m"].max() <= 1100
    assert again.tables["hops"].set_index("site")["hops"][near] > 1
    assert not len(planner.predict(plan, lose=hub, tables_only=True).outage.hubs)


def test_a_link_takes_the_ends_of_any_hop_of_a_plan(chain):
    for hop in chain[0].tables["hops"].itertuples():
        found = planner.link(hop.site, hop.parent, chain[0])
        assert (found.distance_m, found.clearance) == pytest.approx((hop.distance_m, hop.clearance))


def test_a_uav_must_give_the_signal_that_the_lost_cell_had_to():
    cells = pd.DataFrame({"id": ["a"], "x": [0], "y": 10_000})
    users = pd.DataFrame({"x": [50, 60], "y": 10_000, "indoor_loss_db": [0, 12]})
    outage = planner.predict(cells, users, lose="a", crs="local", tables_only=True).outage
    assert outage.settings["uav"]["interference_dbm"] == -90 + 10 + 12


def test_a_list_that_says_which_masts_are_down_is_not_lost_whole():
    cells, users = network(0)
    listed = pd.DataFrame({"Site": ["M0", "M1"], "Status": ["down", "OK"]})
    with pytest.raises(planner.InputError, match="rows differ in 'Status'"):
        predict(cells, users, lose=listed)


def test_a_greedy_order_mends_a_way_before_the_sites_beyond_it(chain, monkeypatch):
    monkeypatch.setattr(cover, "_MOST_EXACT", 0)
    plan, (_, relay, _, far) = chain
    masts = planner.predict(plan, lose=[far, relay], tables_only=True).outage.masts
    assert masts[["id", "brought_back"]].to_numpy().tolist() == [[relay, 5], [far, 7]]


def test_uavs_are_down_with_the_one_that_links_them_to_their_hub(tmp_path):
    (tmp_path / "hubs.csv").write_text("id,x,y\nbase,0,0\n")
    places = pd.DataFrame({"id": ["near", "far"], "x": [4000, 8000], "y": 0, "power_dbm": 0})
    users = pd.DataFrame({"x": [4000, 8000], "y": 20, "population": [5, 7]})
    settings = {"hubs": tmp_path / "hubs.csv", "backhaul_range_m": 4500}
    plan = planner.solve(places, users, "uav", settings=settings, crs="local")
    ranked = planner.predict(plan, by="mast", tables_only=True).outage.masts
    assert ranked.set_index("id")["lost_demand"].to_dict() == {"base": 12, "near": 12, "far": 7}
    assert not planner.predict(plan, lose="far", tables_only=True).outage.inputs
