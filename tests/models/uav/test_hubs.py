"""Backhaul and batteries: every UAV reaches a hub, and its place takes so many aircraft."""

import itertools
import math

import numpy as np
import pandas as pd
import pytest
import shapely

import planner
from planner.api.explain import explain_user
from planner.api.pipeline import solve_inputs
from planner.api.solve import read, split_options
from planner.core.errors import InputError
from planner.models.dispatch import check, present
from planner.models.uav import MODEL
from tests.models.uav.instances import (
    INTERFERENCE_MW,
    NOISE_MW,
    crowd,
    heard_mw,
    solve,
    table,
    write_area,
)
from tests.models.uav.test_terrain import METHODS, Land
from tests.random_cases import ORIGIN, seeds

pytestmark = pytest.mark.filterwarnings("ignore:'crs' was not provided")


@pytest.fixture
def hubs(tmp_path):
    def write(*xy):
        table("h", xy).to_csv(path := tmp_path / "hubs.csv", index=False)
        return str(path)

    return write


def flying(plan):
    return plan.sites[plan.sites["on"]].set_index("id")


def with_fix(settings, plan):
    return settings | plan.shortfalls[1].fixes[0].options["settings"]


def chain():
    """Only a2 reaches the users, and with hops of 1,000 m it needs a0 and a1."""
    sites = table("a", [(900, 0), (1800, 0), (2700, 0), (900, 900)])
    return sites, table("u", [(2700, 100), (2800, 0)], demand=[30, 12])


class Truth:
    """What trying every fleet shows, on flat ground where every hop within range is clear."""

    def __init__(self, sites, users, hub_xy, settings):
        self.uavs, self.mhz = list(sites.itertuples()), users["bandwidth_mhz"].to_numpy()
        self.hub_xy, self.settings = hub_xy, settings
        self.hears = np.array(
            [
                [heard_mw(a, math.dist((a.x, a.y), xy)) for xy in users[["x", "y"]].to_numpy()]
                for a in self.uavs
            ]
        ) >= (NOISE_MW + INTERFERENCE_MW)
        usable = [a for a in self.uavs if a.status != "off" and self.stay_min(a) > 0]
        fleets = [
            fleet
            for size in range(len(usable) + 1)
            for fleet in itertools.combinations(usable, size)
            if size <= settings.get("max_sites", math.inf)
            and all(a in fleet for a in self.uavs if a.status == "on")
            and self.is_connected(fleet)
        ]
        self.plans = [(round(self.most_mhz(fleet), 6), len(fleet)) for fleet in fleets]
        whole = [size for mhz, size in self.plans if mhz == self.mhz.sum()]
        self.fewest = min(whole, default=math.inf)

    def away_m(self, uav):
        return min(math.dist((uav.x, uav.y), hub) for hub in self.hub_xy)

    def stay_min(self, uav):
        flight_min = (self.away_m(uav) / 10 + uav.height_m / 2.5) / 60
        return 0.8 * self.settings.get("endurance_min", math.inf) - 2 * flight_min

    def is_connected(self, fleet):
        range_m = self.settings["backhaul_range_m"]
        seen = [a for a in fleet if self.away_m(a) <= range_m]
        for _ in range(self.settings["max_hops"] - 1):
            seen = [
                a for a in fleet if any(math.dist((a.x, a.y), (b.x, b.y)) <= range_m for b in seen)
            ]
        return len(seen) == len(fleet)

    def most_mhz(self, fleet):
        hears, room = self.hears[[a.Index for a in fleet]], [a.bandwidth_mhz for a in fleet]
        if self.settings["split"]:  # By the least cut.
            return min(
                np.dot(room, cut) + self.mhz[hears[~np.array(cut, bool)].any(axis=0)].sum()
                for cut in itertools.product([0, 1], repeat=len(fleet))
            )
        loads = {(0,) * len(fleet)}
        for able, mhz in zip(hears.T, self.mhz, strict=True):
            loads |= {
                (*load[:a], load[a] + mhz, *load[a + 1 :])
                for load, a in itertools.product(loads, np.flatnonzero(able))
                if load[a] + mhz <= room[a]
            }
        return max(map(sum, loads))


def random_case(rng):
    """The hub is in the west and the users in the east, so that relays are often needed."""
    count, user_count = rng.integers(3, 8), rng.integers(1, 6)
    sites = table(
        "a",
        rng.uniform(0, [1300, 400], (count, 2)) + ORIGIN,
        bandwidth_mhz=rng.choice([4, 8, 30], count),
        height_m=rng.choice([60, 100, 150], count),
        power_dbm=rng.choice([40, 43], count),
        status=rng.choice(["candidate", "on", "off"], count, p=[0.88, 0.07, 0.05]),
    )
    user_xy = rng.uniform([500, 0], [1300, 400], (user_count, 2)) + ORIGIN
    users = table("u", user_xy, bandwidth_mhz=rng.integers(1, 6, user_count))
    settings = {"backhaul_range_m": float(rng.choice([450, 600, 800])), "split": rng.random() < 0.3}
    settings["max_hops"] = int(rng.choice([1, 2, 3, 3, 4]))
    if rng.random() < 0.35:
        settings["max_sites"] = int(max(rng.integers(1, 5), (sites["status"] == "on").sum()))
    if rng.random() < 0.4:
        settings["endurance_min"] = rng.uniform(4, 9)
    return sites, users, rng.uniform(0, [200, 400], (rng.integers(1, 3), 2)) + ORIGIN, settings


@pytest.mark.parametrize("seed", seeds(40))
def test_every_claim_holds_for_the_connected_problem(seed, hubs):
    rng = np.random.default_rng(seed)
    sites, users, hub_xy, settings = random_case(rng)
    truth = Truth(sites, users, hub_xy, settings)
    method = (*METHODS, "auto")[seed % 5]
    extra = rng.choice(["", "refine", "actual", "both", "relax"], p=[0.5, 0.1, 0.15, 0.15, 0.1])
    settings |= {"hubs": hubs(*hub_xy), "refine": extra in ("refine", "both"), "channels": 1}
    settings |= {"relax": extra == "relax", "epsilon": 1, "interference_dbm": -52}
    settings["interference"] = "actual" if extra in ("actual", "both") else "preset"
    if not truth.plans:
        with pytest.raises(InputError, match="hub"):
            solve(sites, users, method, **settings)
        return
    plan = solve(sites, users, method, **settings)

    fleet = list(
        flying(plan).assign(x=lambda f: f.geometry.x, y=lambda f: f.geometry.y).itertuples()
    )
    assert plan.objective == len(fleet) <= settings.get("max_sites", math.inf)
    assert truth.is_connected(fleet)
    for uav in fleet:
        assert uav.relay == (uav.user_count == 0) == pd.isna(uav.channel)
        if uav.relay and uav.status != "on":
            assert not truth.is_connected([other for other in fleet if other is not uav])
        if "endurance_min" in settings:
            assert 0 < uav.stay_min == pytest.approx(truth.stay_min(uav))
    if plan.details.get("stretched_links"):
        return
    assert plan.details.get("bound_for_candidates", 0) <= truth.fewest
    assert plan.status == "partial" or plan.lower_bound <= truth.fewest
    if method in ("auto", "exact") and not extra:
        assert plan.sites["load"].sum() == pytest.approx(max(truth.plans)[0])
        assert (plan.status == "optimal") == (plan.objective == truth.fewest)
        assert (plan.status == "partial") == (truth.fewest == math.inf)
        for line in plan.shortfalls:
            assert "pieces too small" not in line or not settings["split"]


@pytest.mark.parametrize("seed", seeds(9))
def test_preset_fleets_stay_connected_as_they_move(seed, hubs, tmp_path):
    """The audit walks the hops and flies the sorties of each plan, also of those on the way."""
    rng = np.random.default_rng(seed)
    settings = {"hubs": hubs((-400, rng.uniform(0, 1500))), "backhaul_range_m": 900.0}
    settings |= {"interference": str(rng.choice(["actual", "preset"])), "split": seed % 3 == 0}
    options = {
        "terrain": Land(tmp_path, lambda x, y: 700 + 70 * np.sin(x / 90) * np.cos(y / 130)).path,
        "keep_out": write_area(tmp_path / "out.gpkg", shapely.box(100, 200, 500, 1300)),
        "max_sites": int(rng.integers(2, 7)),
        "endurance_min": rng.uniform(8, 14),
    }
    settings |= {name: value for name, value in options.items() if rng.random() < 0.5}
    shown = []
    method = ("auto", "greedy", "rounding")[seed // 3 % 3]
    # The MILP that finishes `auto` counts no rounds, and any plan will do.
    request, reading = split_options("uav", settings, iterations=10, time_limit=5, crs="local")
    inputs = request.prepare(read(crowd(24, 1500, seed), None, request, reading))
    plan = solve_inputs(MODEL, inputs, method, request.new_run(), shown.append)
    for each in (*shown, plan):
        assert set(each.tables["hops"]["site"]) == set(flying(each).index)
        assert not check(each).violations
    if settings["interference"] == "preset" and "max_sites" not in settings:
        assert plan.tables["hops"]["hops"].max() > 1
    assert plan.served_share > 0


@pytest.mark.parametrize("method", METHODS)
def test_relays_count_but_do_not_interfere(method, hubs, tmp_path):
    settings = {"hubs": hubs((0, 0)), "backhaul_range_m": 1000, "channels": 1}
    plan = solve(*chain(), method, interference="actual", interference_dbm=-52, **settings)
    assert flying(plan)["relay"].to_dict() == {"a0": True, "a1": True, "a2": False}
    hops = plan.tables["hops"].set_index("site")
    assert hops["parent"].to_dict() == {"a0": "h0", "a1": "a0", "a2": "a1"}
    assert hops["cut_off"].tolist() == [42, 42, 42]
    alone_db = 10 * math.log10(heard_mw(flying(plan).loc["a2"], 100) / NOISE_MW)
    assert plan.users["actual_sinr_db"].tolist() == pytest.approx([alone_db] * 2)
    assert plan.tables["cells"]["id"].tolist() == ["a2"]
    assert "2 relays" in present(plan).verdict
    plan.save(tmp_path / "plan")
    assert pd.read_csv(tmp_path / "plan/waypoints.csv")["relay"].tolist() == [True, True, False]
    assert not check(planner.load(tmp_path / "plan")).violations
    seen = planner.predict(tmp_path / "plan", tables_only=True).users
    assert seen["sinr_db"].tolist() == pytest.approx([alone_db] * 2, abs=0.01)


@pytest.mark.parametrize("method", METHODS)
def test_a_far_hub_is_bridged_by_preset_relays(method, hubs):
    plan = solve(table("u", [(35_000, 0), (35_100, 50)]), None, method, hubs=hubs((0, 0)))
    assert (plan.objective, plan.served_share, flying(plan)["relay"].sum()) == (3, 1, 2)


@pytest.mark.parametrize("limit", [{"max_hops": 1}, {"endurance_min": 40}])
def test_users_beyond_the_limit_are_served_from_within_it(limit, hubs):
    users = table("u", [(20_000, 0), (20_100, 50)])
    plan = solve(users, interference="actual", hubs=hubs((0, 0)), **limit)
    assert (plan.objective, plan.served_share) == (1, 1)
    assert plan.details.get("aircraft", 0) <= 12


def test_no_position_with_a_brief_stay_is_preset(hubs):
    """The stay is a tenth of 32 min at 8,240 m, and the UAV reaches 411 m."""
    settings = {"hubs": hubs((0, 0)), "endurance_min": 40}
    plan = solve(table("u", [(8500, 0), (9000, 3000), (8000, -3800)]), **settings)
    assert plan.users["site"].notna().tolist() == [True, False, False]
    away_m = plan.sites.distance(shapely.Point(0, 0))
    assert (plan.sites["status"] == "off").equals(away_m.between(8240, 9200))
    assert 8000 < away_m[plan.sites["on"]].item() < 8240


@pytest.mark.parametrize(("limit", "moved_m"), [(1500, 300), (1100, 0)])
def test_a_uav_moves_over_its_users_only_if_its_hop_holds(limit, moved_m, hubs):
    sites, users = table("a", [(1000, 0)]), table("u", [(1300, 20), (1300, -20)])
    plan = solve(sites, users, hubs=hubs((0, 0)), backhaul_range_m=limit, refine=True)
    assert plan.sites["moved_m"].item() == pytest.approx(moved_m)


def test_a_hidden_valley_is_served_from_its_rim(hubs, tmp_path):
    land = Land(tmp_path, lambda x, _: 500 + np.interp(x, [900, 1000, 1300], [0, 150, 0]))
    settings = {"terrain": land.path, "hubs": hubs((0, 500)), "max_hops": 1}
    plan = solve(table("u", [(1300, 500), (1310, 520)]), **settings)
    assert (plan.objective, plan.served_share) == (1, 1)
    assert flying(plan).geometry.x.item() < 1200


def test_a_ridge_takes_a_relay_and_the_audit_walks_it(hubs, tmp_path):
    land = Land(tmp_path, lambda x, _: 500 + 120 * (abs(x - 500) < 25))
    sites, users = table("a", [(500, 0), (1500, 0)]), table("u", [(1500, 50)])
    assert solve(sites, users, hubs=hubs((-400, 900))).objective == 1
    plan = solve(sites, users, terrain=land.path, hubs=hubs((-400, 900)))
    assert (plan.objective, plan.status) == (2, "optimal")
    plan.tables["hops"].loc[1, ["parent", "hops"]] = "h0", 1
    assert check(plan).violations == ["Sites whose hop has a clearance under 0.6: a1."]


def test_too_few_hops_are_explained_with_a_fix_that_works(hubs):
    settings = {"hubs": hubs((0, 0)), "backhaul_range_m": 1000, "max_hops": 1}
    plan = solve(*chain(), **settings)
    assert (plan.status, plan.objective, len(plan.shortfalls)) == ("partial", 0, 2)
    assert plan.tables["unreached"]["place"].tolist() == ["a1", "a2", "a3"]
    assert "2 users (u0, u1)" in plan.shortfalls[1]
    assert "2.7 km away" in plan.shortfalls[1]
    assert "no hub can reach" in explain_user(plan, "u0")[0]
    assert solve(*chain(), **with_fix(settings, plan)).status == "optimal"


def test_relays_count_towards_max_sites(hubs):
    plan = solve(*chain(), hubs=hubs((0, 0)), backhaul_range_m=1000, max_sites=2)
    assert plan.objective == 0
    assert "max_sites allows 2 UAVs, and no choice of them serves more" in plan.shortfalls[1]


def test_a_sortie_worked_by_hand(hubs):
    """4,500 m at 10 m/s and 75 m at 2.5 m/s take 8 min. Of 32 min, 16 are left: 37 / 16 is 2.3."""
    sites, users = table("a", [(4500, 0)], height_m=75), table("u", [(4500, 50)])
    settings = {"hubs": hubs((0, 0), (9500, 0)), "endurance_min": 40}
    plan = solve(sites, users, **settings)
    assert flying(plan).loc["a0", ["flight_min", "stay_min", "aircraft"]].tolist() == [8, 16, 3]
    assert "takes 3 aircraft" in present(plan).verdict
    assert solve(sites, users, turnaround_min=0, **settings).details["aircraft"] == 2
    assert solve(sites, users, **settings | {"endurance_min": 20}).objective == 0


def test_aircraft_take_off_from_the_nearest_hub_even_off_the_terrain(hubs, tmp_path):
    sites, users = table("a", [(1800, 0)], height_m=75), table("u", [(1800, 50)])
    settings = {"terrain": Land(tmp_path, lambda x, _: 500).path, "endurance_min": 40}
    plan = solve(sites, users, hubs=hubs((0, 0), (2400, 0), (90_000, 0)), **settings)
    assert plan.tables["hops"]["parent"].tolist() == ["h0"]
    assert flying(plan)["flight_min"].tolist() == [1.5]


def test_a_short_battery_is_explained_with_a_fix_that_works(hubs):
    settings = {"hubs": hubs((0, 0)), "endurance_min": 10}
    plan = solve(*chain(), **settings)
    assert "5.17 min each way leaves too little" in plan.shortfalls[1]
    assert any("rule out 1 candidate" in note for note in plan.notes)
    assert solve(*chain(), **with_fix(settings, plan)).status == "optimal"


@pytest.mark.parametrize("method", METHODS)
def test_of_two_places_the_one_with_a_stay_of_seconds_is_passed_over(method, hubs):
    sites, users = table("a", [(9190, 0), (7500, 0), (9195, 0)]), table("u", [(8880, 0)])
    settings = {"hubs": hubs((0, 0)), "endurance_min": 40, "interference": "actual"}
    assert flying(solve(sites, users, method, **settings)).index.tolist() == ["a1"]
    plan = solve(sites[:1], users, method, **settings)
    assert "a0 has the shortest stay, 0.0333 min, and takes 1,110" in present(plan).attention[0]


@pytest.mark.parametrize(
    ("rows", "row", "column", "value", "fault"),
    [
        ("sites", 1, "on", False, "reach no hub"),
        ("sites", 2, "relay", True, "UAV is a relay: u0, u1"),
        ("sites", 0, "relay", False, "channel is not one of"),
        ("sites", 2, "aircraft", 1, "aircraft is wrong: a2"),
        ("sites", 0, "height_m", 3000, "too far from a hub for their battery: a0"),
        ("hubs", 0, "x", -500, "longer than backhaul_range_m: a0"),
    ],
)
def test_a_harmful_edit_is_named(hubs, rows, row, column, value, fault):
    plan = solve(*chain(), "greedy", hubs=hubs((0, 0)), backhaul_range_m=1000, endurance_min=40)
    (plan.sites if rows == "sites" else plan.tables[rows]).loc[row, column] = value
    assert fault in " ".join(check(plan).violations)


def test_a_uav_that_must_fly_where_no_hub_reaches_is_refused(hubs):
    sites, users = chain()
    sites["status"] = ["off", "candidate", "on", "candidate"]
    with pytest.raises(InputError, match=r"a2, whose status is 'on"):
        solve(sites, users, hubs=hubs((0, 0)), backhaul_range_m=1000)


@pytest.mark.parametrize("name", ["max_hops", "endurance_min"])
def test_a_setting_that_needs_hubs_is_refused_without_them(name):
    with pytest.raises(InputError, match=f"{name}.*hubs"):
        solve(*chain(), **{name: 3})


def test_settings_with_no_effect_are_named():
    warnings = " ".join(solve(*chain(), fresnel=1, reserve=0.3).warnings)
    assert "fresnel: hubs is not set" in warnings
    assert "reserve: endurance_min is not set" in warnings
