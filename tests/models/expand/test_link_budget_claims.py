"""Every claim of every method by link budget, against brute force with all options mixed.

The loss is a fitted line, so the brute force works out each signal by itself.
"""

import itertools
import math
from collections import namedtuple

import numpy as np
import pandas as pd
import pytest
from scipy.sparse import csr_array
from scipy.sparse.csgraph import maximum_flow

from tests.models.expand.instances import LINE, points, solve
from tests.random_cases import ORIGIN, seeds

Site = namedtuple("Site", "place cost capacity users is_build height_m")


def covered(place, height_m, power_dbm, azimuths, users):
    def signal_dbm(user):
        east, north = user[0] - place[0], user[1] - place[1]
        slant_km = math.hypot(east, north, height_m - 1.5) / 1000
        bearing = math.degrees(math.atan2(east, north))
        off = min((abs((bearing - each + 180) % 360 - 180) for each in azimuths), default=0)
        loss_db = 120 + 40 * math.log10(slant_km) - 10 * math.log10(height_m)
        return power_dbm - min(12 * (off / 65) ** 2, 25) - loss_db

    return frozenset(row for row, user in enumerate(users) if signal_dbm(user) >= -80)


def random_case(rng, tmp_path, has_relays=False):
    def places(amount):
        return [tuple(xy) for xy in (rng.integers(13, size=(amount, 2)) * 200 + ORIGIN).tolist()]

    def capacity():
        return rng.choice([np.inf, 3, 5, 8]) if has_capacities else np.inf

    has_capacities, user_xy = rng.random() < 0.5, places(rng.integers(2, 8))
    demand = rng.integers(0, 6, len(user_xy)) + (np.arange(len(user_xy)) == 0)
    backup = rng.choice([1, 1, 1, 2])
    own_backup = (
        rng.choice([1, backup, backup, backup, 2], len(user_xy)) if rng.random() < 0.25 else backup
    )
    users = points(user_xy, demand=demand, backup=np.broadcast_to(own_backup, len(demand)))
    old_xy = [*places(2), *[None]][: rng.integers(4)]
    old_xy = [xy or old_xy[0] for xy in old_xy]
    sites = points(
        old_xy,
        power_dbm=rng.choice([15.0, 25.0], len(old_xy)),
        antenna_gain_dbi=np.zeros(len(old_xy)),
        capacity=[capacity() for _ in old_xy],
        status=rng.choice(["on", "candidate", "off"], len(old_xy)),
    )
    old = [
        Site(xy, 0, row.capacity, covered(xy, 25, row.power_dbm, [], user_xy), False, 25)
        for xy, row in zip(old_xy, sites.itertuples(), strict=True)
        if row.status != "off"
    ]
    types = {
        f"t{kind}": {
            "cost": rng.choice([1, 2, 3.5]),
            "upgrade_cost": rng.choice([None, 0.5]),
            "power_dbm": rng.choice([22, 28, 33]),
            "antenna_gain_dbi": 0,
            "antenna_height_m": 20,
            "capacity": None if (most := capacity()) == np.inf else most,
            "sectors": rng.choice([1, 1, 1, 2]),
        }
        for kind in range(rng.integers(1, 3))
    }
    if has_relays:
        types["relay"] = types["t0"] | {"cost": 0.75, "antenna_height_m": 40, "sectors": 1}
        types["relay"]["relay"] = True
    listed = pd.DataFrame([*places(3), *old_xy[: rng.integers(2)]], columns=["x", "y"])
    listed["cost"] = rng.choice([np.nan, np.nan, 0, 2.5], len(listed))
    listed["extra_cost"] = rng.choice([np.nan, 0.25], len(listed))
    listed["height"] = rng.choice([np.nan, 50], len(listed))
    listed.to_csv(tmp_path / "c.csv", index=False)
    spacing_m, working = rng.choice([0, 0, 900]), {site.place for site in old}

    options = []
    rows = [
        (True, (row.x, row.y), row.cost, row.extra_cost, row.height) for row in listed.itertuples()
    ]
    rows += [(False, xy, np.nan, np.nan, np.nan) for xy in working]
    for (is_listed, xy, cost, extra, height_m), kind in itertools.product(rows, types.values()):
        is_upgrade, price = xy in working, kind["cost"]
        if is_upgrade and kind["upgrade_cost"] is not None:
            price = kind["upgrade_cost"]
        elif not is_listed or not (is_upgrade or all(math.dist(xy, o) > spacing_m for o in old_xy)):
            continue
        price = (price if np.isnan(cost) else cost) + np.nan_to_num(extra)
        for azimuths in [[]] if kind["sectors"] == 1 else [[0, 180], [90, 270]]:
            at_m = np.nan_to_num(height_m, nan=kind["antenna_height_m"])
            reach = covered(
                xy, at_m, kind["power_dbm"], azimuths, user_xy * (not kind.get("relay"))
            )
            options.append(Site(xy, price, kind["capacity"] or np.inf, reach, not is_upgrade, at_m))
    settings = LINE | {
        "types": types,
        "candidates": tmp_path / "c.csv",
        "spacing_m": spacing_m,
        "azimuth_step_deg": 90,
        "split": rng.random() < 0.4,
        "backup": backup,
    }
    return sites, users, settings, old, options


def most_served(sites, demand, counted, vital, split):
    """Of the `counted` users, if all the `vital` ones are wholly served; else minus infinity."""
    rooms = [min(site.capacity, 99) for site in sites]
    if split:

        def flow(users):
            graph = np.zeros((2 + len(demand) + len(sites),) * 2, np.int32)
            for row, site in enumerate(sites):
                graph[2 + len(demand) + row, 1] = rooms[row]
                for user in site.users & users:
                    graph[0, 2 + user] = graph[2 + user, 2 + len(demand) + row] = demand[user]
            return maximum_flow(csr_array(graph), 0, 1).flow_value

        return flow(counted) if flow(vital) == sum(demand[u] for u in vital) else -math.inf
    free = {u for site in sites if site.capacity == np.inf for u in site.users} & counted
    states = {tuple(rooms): sum(demand[user] for user in free)}
    for user in counted - free:
        after = {} if user in vital else dict(states)
        for (room, served), row in itertools.product(states.items(), range(len(sites))):
            if user in sites[row].users and room[row] >= demand[user]:
                left = (*room[:row], room[row] - demand[user], *room[row + 1 :])
                after[left] = served + demand[user]
        states = after
    return max(states.values(), default=-math.inf)


def is_clear(one, other, settings):
    """Whether a hop holds over a smooth earth, at the points of a profile."""
    (start, start_m), (end, end_m) = one, other
    km = math.dist(start, end) / 1000
    if km == 0:
        return True
    d = np.linspace(0.03, km - 0.03, math.ceil(km / 0.03 - 1e-9) - 1)
    free_m = start_m + (end_m - start_m) * d / km - 500 * d * (km - d) / (6371 * 157 / 112)
    shares = free_m / (17.314 * np.sqrt(d * (km - d) / (5.8 * km)))
    return 1000 * km <= settings["backhaul_range_m"] and shares.min() >= settings["fresnel"]


def add_hubs(rng, tmp_path, sites, settings):
    """Add backhaul to a case, and return whether some new sites all reach a hub."""
    place = tuple((rng.integers(13, size=2) * 200 + ORIGIN).tolist())
    (tmp_path / "hubs.csv").write_text("x,y\n{},{}\n".format(*place))
    sites["has_backhaul"] = rng.random(len(sites)) < 0.3
    own = sites[sites["has_backhaul"] & (sites["status"] != "off")]
    hubs = [(place, 20), *(((each.x, each.y), 25) for each in own.geometry)]
    settings["hubs"], settings["max_hops"] = tmp_path / "hubs.csv", rng.integers(1, 4)
    settings["backhaul_range_m"], settings["fresnel"] = (
        rng.choice([1250, 1950]),
        rng.choice([0.6, 5]),
    )

    def is_joined(new):
        joined, waiting = set(hubs), {(site.place, site.height_m) for site in new}
        for _ in range(settings["max_hops"]):
            joined |= {a for a in waiting if any(is_clear(a, b, settings) for b in joined)}
        return waiting <= joined

    return is_joined


def every_plan(users, settings, old, options, is_joined):
    """The cost of each way to build, and the most demand that it serves as the goal counts it."""
    demand, asked = users["demand"].tolist(), users["backup"].tolist()
    if "budget" in settings:
        asked = [1] * len(demand)

    def masts(user, sites):
        return len({site.place for site in sites if user in site.users})

    vital = {user for user, k in enumerate(asked) if k > settings["backup"]}
    by_mast = {site.place: [None] for site in options}
    for site in options:
        by_mast[site.place] += [site] * bool(site.users or "hubs" in settings)
    for choice in itertools.product(*by_mast.values()):
        new = [site for site in choice if site]
        if not is_joined(new):
            continue
        builds = itertools.combinations([site.place for site in new if site.is_build], 2)
        counted = {user for user, k in enumerate(asked) if masts(user, old + new) >= k}
        if all(math.dist(*pair) > settings["spacing_m"] for pair in builds) and vital <= counted:
            served = most_served(old + new, demand, counted, vital, settings["split"])
            yield sum(site.cost for site in new), served


@pytest.mark.parametrize("has_hubs", [False, True])
@pytest.mark.parametrize("seed", seeds(15))
def test_every_claim_holds(seed, has_hubs, tmp_path):
    rng = np.random.default_rng(seed)
    sites, users, settings, old, options = random_case(rng, tmp_path, has_hubs and seed % 2)
    is_joined = add_hubs(rng, tmp_path, sites, settings) if has_hubs else lambda _: True
    total, method = users["demand"].sum(), ("auto", "exact", "greedy")[seed % 3]
    if rng.random() < 0.4:
        settings["budget"] = rng.choice([0, 1, 2.5, 4])
        plans = list(every_plan(users, settings, old, options, is_joined))
        best = total - max(served for cost, served in plans if cost <= settings["budget"])
    else:
        settings["coverage"] = rng.choice([0, 0.5, 0.7, 0.9, 1])
        plans = list(every_plan(users, settings, old, options, is_joined))
        enough = (cost for cost, served in plans if served >= settings["coverage"] * total - 1e-9)
        best = min(enough, default=math.inf)
    plan = solve(sites if len(sites) else None, users, method, iterations=60, **settings)

    is_exact = method != "greedy" and not settings["spacing_m"]
    if plan.status == "partial":
        assert "budget" not in settings
        assert best == math.inf or not (is_exact or "At most" in plan.shortfalls[0])
        return
    assert plan.objective >= best - 1e-6
    if method != "greedy" or plan.lower_bound is not None:
        assert plan.lower_bound <= best + 1e-6
    assert plan.status == "optimal" or not is_exact or (method == "auto" and settings["split"])
    assert plan.status != "optimal" or plan.objective == pytest.approx(best, abs=1e-3)
    curve = plan.tables["build_order"]
    assert [plan.details["existing_share"], *curve["covered_share"]][-1] == pytest.approx(
        plan.served_share
    )
