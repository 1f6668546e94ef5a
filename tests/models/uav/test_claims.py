"""Every claim of every method against brute force, with all options and units mixed."""

import itertools
import math
import re

import numpy as np
import pytest

from tests.models.uav.instances import INTERFERENCE_MW, NOISE_MW, crowd, heard_mw, solve, table
from tests.random_cases import ORIGIN, seeds, unit


def random_case(rng):
    """Coarse positions and whole demands, so that ties and exact fits are common."""
    site_count, user_count = rng.integers(1, 6), rng.integers(1, 8)
    side = rng.choice([4, 7, 10])
    sites = table(
        "a",
        100 * rng.integers(side, size=(site_count, 2)) + ORIGIN,
        power_dbm=rng.choice([37, 40, 43], site_count),
        bandwidth_mhz=rng.choice([0, 3, 5, 8, 12, 30], site_count, p=[0.05, *[0.19] * 5]),
        height_m=rng.choice([60, 100, 150], site_count),
        status=rng.choice(["candidate", "on", "off"], site_count, p=[0.8, 0.1, 0.1]),
    )
    demands = rng.choice([range(1, 7), range(6), [3] * 6, [0.001, 0.25, 1, 2.75, 4, 9]])
    users = table(
        "u",
        100 * rng.integers(side, size=(user_count, 2)) + ORIGIN,
        bandwidth_mhz=rng.choice(demands, user_count),
    )
    settings = {"environment": str(rng.choice(["los", "suburban"]))}
    if rng.random() < 0.5:
        settings["max_sites"] = int(max(rng.integers(4), (sites["status"] == "on").sum()))
    return sites, users, settings


def in_other_units(sites, users, settings, mhz, metre):
    """Longer links are made up for by a lower frequency, and shorter ones by more noise."""
    sites, users = (
        rows.assign(x=rows.x * metre, y=rows.y * metre, bandwidth_mhz=rows.bandwidth_mhz * mhz)
        for rows in (sites, users)
    )
    louder_db = -20 * math.log10(min(metre, 1))
    radio = {"noise_dbm": louder_db - 97, "interference_dbm": louder_db - 52}
    radio["frequency_ghz"] = 2 / max(metre, 1)
    return sites.assign(height_m=sites.height_m * metre), users, settings | radio


class Truth:
    """What trying every assignment shows."""

    def __init__(self, sites, users, settings):
        uavs, self.mhz = list(sites.itertuples()), users["bandwidth_mhz"].tolist()
        self.capacity = sites["bandwidth_mhz"].tolist()
        self.forced = {uav.Index for uav in uavs if uav.status == "on"}
        self.fleet = settings.get("max_sites", math.inf)

        def reaches(uav, user):
            ground_m = math.dist((uav.x, uav.y), (user.x, user.y))
            signal_mw = heard_mw(uav, ground_m, settings["environment"])
            return uav.status != "off" and signal_mw >= NOISE_MW + INTERFERENCE_MW

        self.near = [[a.Index for a in uavs if reaches(a, user)] for user in users.itertuples()]
        self.able = [
            [site for site in near if mhz <= self.capacity[site]]
            for near, mhz in zip(self.near, self.mhz, strict=True)
        ]
        plans = [((), (0,) * len(uavs), frozenset(self.forced))]
        for able, mhz in zip(self.able, self.mhz, strict=True):
            plans = {((*served, False), load, flying) for served, load, flying in plans} | {
                ((*served, True), (*load[:a], load[a] + mhz, *load[a + 1 :]), flying | {a})
                for (served, load, flying), a in itertools.product(plans, able)
                if load[a] + mhz <= self.capacity[a] + 1e-9 and len(flying | {a}) <= self.fleet
            }
        self.most_mhz = max(np.dot(served, self.mhz) for served in {plan[0] for plan in plans})
        everyone = tuple(map(bool, self.able))
        self.fewest = min((len(p[2]) for p in plans if p[0] == everyone), default=math.inf)
        """UAVs that serve all who can be served."""


def named(text, prefix):
    return [int(row) for row in re.findall(rf"\b{prefix}(\d)\b", text)]


def assert_reasons_hold(plan, truth, served_mhz):
    for line in plan.shortfalls:
        users = named(line, "u")
        if line.startswith("Out of every"):
            assert not any(truth.near[user] for user in users), line
        elif line.startswith("More demand"):
            assert all(truth.near[user] and not truth.able[user] for user in users), line
        elif line.startswith("Short of bandwidth") and (sites := set(named(line, "a"))):
            bound = [
                mhz for mhz, a in zip(truth.mhz, truth.able, strict=True) if {*a} <= sites and a
            ]
            assert sum(bound) > sum(truth.capacity[site] for site in sites), line
        elif "No plan serves more" in line or "no choice of them serves more" in line:
            assert served_mhz == pytest.approx(truth.most_mhz, rel=1e-9), line
            assert truth.fewest == math.inf, line


@pytest.mark.parametrize("seed", seeds(50))
def test_every_claim_holds(seed):
    rng = np.random.default_rng(seed)
    case = random_case(rng)
    truth = Truth(*case)
    sites, users, settings = in_other_units(*case, mhz=unit(rng), metre=unit(rng))
    method = ("auto", "exact", "rounding", "greedy", "auto")[seed % 5]
    extra = rng.choice(["", "refine", "actual", "relax"], p=[0.55, 0.15, 0.15, 0.15])
    settings |= {"refine": extra == "refine", "relax": extra == "relax", "epsilon": 1}
    settings |= {"interference": "actual" if extra == "actual" else "preset", "channels": 2}
    plan = solve(sites, users, method, **settings)

    site = [int(name[1:]) if isinstance(name, str) else None for name in plan.users["site"]]
    served_mhz = sum(mhz for mhz, a in zip(truth.mhz, site, strict=True) if a is not None)
    flying = truth.forced | set(site) - {None}
    assert plan.objective == len(flying) <= truth.fleet
    assert (plan.status == "partial") == (None in site)
    for uav in flying:
        load = sum(mhz for mhz, a in zip(truth.mhz, site, strict=True) if a == uav)
        assert load <= truth.capacity[uav] + 1e-9
    assert plan.details["bound_anywhere"] <= truth.fewest
    assert plan.details.get("bound_for_candidates", 0) <= truth.fewest
    assert plan.status == "partial" or plan.lower_bound <= truth.fewest
    assert plan.status != "optimal" or plan.objective <= truth.fewest
    if extra == "refine" or plan.details.get("stretched_links"):
        return
    assert all(a is None or a in able for a, able in zip(site, truth.able, strict=True))
    if extra == "actual":
        return
    assert_reasons_hold(plan, truth, served_mhz)
    if method in ("auto", "exact"):
        assert served_mhz == pytest.approx(truth.most_mhz, rel=1e-9)
        if truth.fewest < math.inf:
            assert [a is not None for a in site] == [bool(able) for able in truth.able]
            assert plan.objective == truth.fewest
            assert plan.status != "feasible"


@pytest.mark.parametrize("method", ["auto", "exact", "rounding", "greedy"])
@pytest.mark.parametrize(
    ("mhz", "metre"), [(2.0**-24, 1), (2.0**40, 1), (1, 2.0**-23), (1, 2.0**40)]
)
def test_preset_candidates_do_not_depend_on_units(method, mhz, metre):
    def fleet(mhz, metre):
        uav = table("a", [(0, 0)], bandwidth_mhz=12, height_m=100)
        uav, users, settings = in_other_units(uav, crowd(16, 1200), {}, mhz, metre)
        settings |= {f"sites.{name}": uav[name][0] for name in ("bandwidth_mhz", "height_m")}
        plan = solve(users, None, method, iterations=5, **settings)
        return plan.objective, plan.lower_bound, plan.details["worst_sinr_db"]

    assert fleet(mhz, metre) == pytest.approx(fleet(1, 1), abs=1e-3)


@pytest.mark.parametrize("method", ["auto", "exact"])
def test_a_full_fleet_does_not_prove_that_a_user_of_no_demand_must_be_left_out(method):
    sites = table("a", [(0, 0), (300, 0)], bandwidth_mhz=6)
    users = table("u", [(100, 0), (200, 0), (600, 0)], bandwidth_mhz=[3, 3, 0])
    assert solve(sites, users, method, max_sites=1).status == "optimal"
