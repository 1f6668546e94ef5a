"""From tables to a plan: the optima of brute force, of the known cases, and of public data."""

import itertools
import math

import numpy as np
import pandas as pd
import pytest

import planner
from benchmarks import location_problems, san_francisco
from tests.models.power.street import solve

AMPLE_S = 600
OPTIMA = {
    "power-1-10-100-50": 4354.0794,
    "power-2-10-200-50": 5199.4858,
    "power-3-8-100-13": 7561.4302,
    "power-4-10-200-25": 13362.062,
    "power-5-10-500-60": 7977.6437,
    "weighted-1-10-80": 5330.9771,
}


def random_tables(seed):
    """On a coarse grid, so that points coincide. Some demands are zero, and some cannot be met."""
    rng = np.random.default_rng(seed)

    def table(prefix, size, **choices):
        choices |= {"x": [0, 3, 6, 9], "y": [0, 4, 8]}
        columns = {name: rng.choice(values, size) for name, values in choices.items()}
        return pd.DataFrame({"id": [f"{prefix}{row}" for row in range(size)], **columns})

    sites = table(
        "s",
        3,
        capacity=[2, 3, 5, np.inf],
        max_radius_m=[5, 9, np.inf],
        fixed_cost=[0, 0, 20],
        status=["candidate"] * 4 + ["on", "off"],
    )
    settings = {"c": rng.choice([0.5, 2]), "alpha": rng.choice([1, 2, 3.5])}
    settings["coverage"] = rng.choice([1, 1, 0.7])
    settings["max_sites"] = max(rng.integers(1, 5), (sites["status"] == "on").sum())
    users = table("u", 6, demand=[0, 1, 1, 2.5])
    users.loc[0, "demand"] = 1
    return sites, users, {name: value.item() for name, value in settings.items()}


def every_plan(sites, users, settings):
    """(meets coverage, demand served, cost) for each assignment that keeps the limits."""
    sites, users = list(sites.itertuples()), list(users.itertuples())
    for choice in itertools.product([None, *sites], repeat=len(users)):
        cost, sites_on, served = 0, 0, 0
        for site in sites:
            own = [user for user, chosen in zip(users, choice, strict=True) if chosen is site]
            if not own and site.status != "on":
                continue
            radius_m = max((math.hypot(u.x - site.x, u.y - site.y) for u in own), default=0)
            load = sum(user.demand for user in own)
            if site.status == "off" or radius_m > site.max_radius_m or load > site.capacity:
                break
            cost += site.fixed_cost + settings["c"] * radius_m ** settings["alpha"]
            sites_on, served = sites_on + 1, served + load
        else:
            enough = served >= settings["coverage"] * sum(user.demand for user in users) - 1e-9
            if sites_on <= settings["max_sites"]:
                yield enough and (settings["coverage"] < 1 or None not in choice), served, cost


@pytest.mark.parametrize("seed", range(30))
def test_auto_and_exact_agree_with_brute_force(seed):
    """The least cost; or, if the demand cannot be met, the least cost for the most of it.

    A partial plan may pay more than that to serve users of no demand.
    """
    sites, users, settings = random_tables(seed)
    complete, served, cost = min(
        every_plan(sites, users, settings),
        key=lambda plan: (-math.inf if plan[0] else -plan[1], plan[2]),
    )
    for method in ("auto", "exact"):
        plan = solve(sites, users, method, **settings)
        assert plan.status == ("optimal" if complete else "partial")
        if complete or users["demand"].all() or settings["coverage"] < 1:
            assert plan.objective == pytest.approx(cost, rel=1e-4)
        assert complete or plan.served_share == pytest.approx(served / users["demand"].sum())


@pytest.mark.parametrize("name", OPTIMA)
def test_auto_proves_each_case(cases, name):
    files = cases / name / "sites.csv", cases / name / "users.csv"
    scenario = cases / name / "scenario.toml"
    plan = planner.solve(*files, scenario=scenario, crs="local", time_limit=AMPLE_S)
    assert (plan.status, plan.objective) == ("optimal", pytest.approx(OPTIMA[name], rel=1e-4))
    assert plan.lower_bound <= OPTIMA[name] * (1 + 1e-7)


@pytest.mark.parametrize(("capacity", "known"), [("inf", 592_567), (10, 1_022_868)])
def test_a_short_search_of_melbourne_is_close_and_repeats(public_data, capacity, known):
    """`known` is the cost of a valid plan, so no bound may be above it."""
    files = sorted((public_data / "melbourne").glob("*.csv"))
    options = {"settings": {"sites.capacity": capacity}, "time_limit": AMPLE_S, "iterations": 2}
    plan, again = (planner.solve(*files, **options) for _ in range(2))
    assert plan.lower_bound <= known
    assert plan.objective < 1.15 * known
    assert plan.users["site"].equals(again.users["site"])


@pytest.mark.parametrize(("number", "method"), [(1, "exact"), (1, "auto"), (13, "auto")])
def test_holmbergs_published_optima(public_data, number, method):
    problem = location_problems.read_problem(public_data / "holmberg", number)
    plan = planner.solve(**problem.tables(), method=method, settings={"c": 0}, time_limit=AMPLE_S)
    assert (plan.status, plan.objective) == ("optimal", pytest.approx(problem.optimum))


@pytest.mark.parametrize("method", ["auto", "exact"])
def test_san_francisco_by_road(public_data, method):
    options = san_francisco.read_tables(public_data / "san-francisco")
    options |= {"method": method, "time_limit": AMPLE_S}
    fewest = planner.solve(**options, settings=san_francisco.SETTINGS)
    assert (fewest.status, fewest.sites["on"].sum()) == ("optimal", 8)
    four = planner.solve(**options, settings=san_francisco.SETTINGS | {"max_sites": 4})
    assert four.sites["load"].sum() == 875_247
