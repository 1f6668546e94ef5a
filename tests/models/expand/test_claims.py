"""Every claim of every method against brute force, with all options and units mixed."""

import math

import numpy as np
import pytest

from tests.models.expand.instances import grid_points, points, solve, write_points
from tests.random_cases import ORIGIN, seeds, unit


def every_plan(sites, users, positions, types, spacing_m):
    """The cost and the uncovered demand of each way to build on the positions."""
    places = users.get_coordinates().to_numpy().tolist()
    old = sites.get_coordinates().to_numpy().tolist()

    def within(centre, radius_m):
        return {row for row, place in enumerate(places) if math.dist(centre, place) <= radius_m}

    radii_m = sites["radius_m"].where(sites["status"] != "off")
    plans = [(0.0, set().union(*map(within, old, radii_m)), old)]
    for position in positions:
        choices = [(price, within(position, radius_m)) for radius_m, price in types]
        plans += [
            (cost + price, covered | reached, [*standing, position])
            for cost, covered, standing in plans
            if all(math.dist(position, other) > spacing_m for other in standing)
            for price, reached in choices
            if reached - covered
        ]
    demand = users["demand"].tolist()
    return {
        (cost, math.fsum(part for row, part in enumerate(demand) if row not in covered))
        for cost, covered, _ in plans
    }


def random_case(rng):
    """Whole coordinates, so that many distances tie with a radius or the spacing."""
    site_count, user_count = rng.integers(1, 3), rng.integers(1, 13)
    sites = points(
        rng.integers(12, size=(site_count, 2)) + ORIGIN,
        radius_m=rng.choice([np.nan, 0, 2, 5], site_count),
        status=rng.choice(["candidate", "on", "off"], site_count),
    )
    demands = rng.choice([range(1, 7), range(6), [1] * 6, [0.001, 0.3, 1, 2.7, 40, 900]])
    demand = rng.choice(demands, user_count) + (np.arange(user_count) == 0)
    users = points(rng.integers(12, size=(user_count, 2)) + ORIGIN, demand=demand)
    prices = rng.choice([[1, 2, 3, 5], [1, 1, 2.5, 0.1], [1, 2**0.5, math.pi, 700]])
    types = [(rng.choice([1, 2, 3, 5]), rng.choice(prices)) for _ in range(rng.integers(1, 4))]
    return sites, users, types


@pytest.mark.parametrize("seed", seeds(48))
def test_every_claim_holds(seed, tmp_path):
    rng = np.random.default_rng(seed)
    sites, users, types = random_case(rng)
    money, weight, metre = unit(rng), unit(rng), unit(rng)
    spacing_m, sectors = rng.choice([0, 0, 2, 3, 5]), 3 if rng.random() < 0.1 else 1
    settings = {"spacing_m": spacing_m * metre, "cluster_m": 2 * metre, "sectors": sectors}
    settings["types"] = {
        f"t{kind}": {"radius_m": radius_m * metre, "cost": price * money}
        for kind, (radius_m, price) in enumerate(types)
    }
    if rng.random() < 0.3:
        positions, settings["grid_m"] = grid_points(sites, users, 4), 4 * metre
    else:
        positions = rng.integers(12, size=(rng.integers(1, 8), 2)) + ORIGIN
        settings["candidates"] = write_points(tmp_path / "c.csv", positions * metre)
    plans, total = every_plan(sites, users, positions, types, spacing_m), users["demand"].sum()
    if rng.random() < 0.5:
        budget = sum(rng.choice([price for _, price in types], rng.integers(4))) + rng.choice(
            [0, 0.5]
        )
        settings["budget"], objective_unit = budget * money, weight
        best = min(left for cost, left in plans if cost <= budget + 1e-9)
    else:
        coverage = rng.choice([0, 0.5, 0.75, 1, 1 - min(left for _, left in plans) / total])
        settings["coverage"], objective_unit = max(coverage, 0), money
        enough = (cost for cost, left in plans if left <= (1 - coverage + 1e-13) * total)
        best = min(enough, default=math.inf)
    method = ("auto", "exact", "greedy")[seed % 3]
    sites, users = (
        rows.set_geometry(rows.scale(metre, metre, origin=(0, 0))) for rows in (sites, users)
    )
    sites["radius_m"] *= metre
    plan = solve(sites, users.assign(demand=users["demand"] * weight), method, **settings)

    objective, least_left = plan.objective / objective_unit, min(left for _, left in plans)
    left = users["demand"][plan.users["site"].isna()].sum()
    is_exact = method != "greedy" and sectors == 1
    assert left >= least_left * (1 - 1e-9)
    assert plan.details["reachable_share"] >= 1 - least_left / total - 1e-9
    if plan.status == "partial":
        if is_exact or "At most" in plan.shortfalls[0] or "No plan" in plan.shortfalls[0]:
            assert best == math.inf
        if is_exact or "No plan" in plan.shortfalls[0]:
            assert left == pytest.approx(least_left, rel=1e-9)
        if is_exact:
            cheapest = min(cost for cost, other in plans if other <= left * (1 + 1e-12))
            assert objective == pytest.approx(cheapest, rel=1e-4)
        return
    if method != "greedy" or plan.lower_bound is not None:
        assert plan.lower_bound / objective_unit <= best * (1 + 1e-9)
    assert objective >= best * (1 - 1e-9)
    assert plan.status == "optimal" or not is_exact
    assert plan.status != "optimal" or objective == pytest.approx(best, rel=1e-4)
