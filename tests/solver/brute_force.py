"""Small random covering problems, and their optima by trying every assignment.

It shares no code with the solvers, nor with `evaluate`.
"""

import itertools
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pytest

from benchmarks.loss_links import PathLossLinks
from planner.geo.space import Positions, Space
from planner.links.source import LinkTable
from planner.links.spatial import DistanceLinks
from planner.solver.problem import CoverProblem, Upgrade


class Optimum(NamedTuple):
    complete: bool
    weight: float
    objective: float


def random_problem(seed, most_sites=4, most_users=6):
    """Each feature is drawn on its own, so that seeds mix them. Small grids make ties."""
    rng = np.random.default_rng(seed)
    sites, users = int(rng.integers(1, most_sites + 1)), int(rng.integers(1, most_users + 1))

    def sometimes(chance, value, otherwise=None):
        return value if rng.random() < chance else otherwise

    def whole(low, high, size):
        return rng.integers(low, high + 1, size).astype(float)

    xy = sometimes(0.4, whole(0, 3, (sites + users, 2)) * 3, rng.uniform(0, 10, (sites + users, 2)))
    links = DistanceLinks(Positions(Space(geographic=False), xy[:sites], xy[sites:]))
    if rng.random() < 0.35:
        site, user = rng.permutation(np.argwhere(rng.random((sites, users)) < 0.8)).T
        cost = sometimes(0.6, whole(0, 30, len(site)))
        links = LinkTable(site, user, whole(0, 10, len(site)), cost)

    unequal = sometimes(0.5, whole(0, 4, users), rng.uniform(0.2, 3, users))
    demand = sometimes(0.5, np.ones(users), unequal)
    capacity = np.ceil(rng.uniform(0.6, 2.2, sites) * demand.sum() / sites)
    capacity[rng.random(sites) < sometimes(0.25, 1, 0.1)] = np.inf
    max_reach = sometimes(0.4, whole(4, 12, sites), np.full(sites, np.inf))
    status = rng.choice(["candidate", "on", "off"], sites, p=[0.8, 0.12, 0.08])
    forced_on = status == "on"

    scale, alpha = sometimes(0.3, rng.uniform(0.5, 2, sites), np.ones(sites)), rng.choice([1, 2, 3])
    size, gain = rng.uniform(0, 1, users), rng.uniform(-5, 25, (sites, users))
    upgrade = Upgrade(whole(0, 6, sites), whole(0, 4, users), lambda s, u, _: gain[s, u])
    upgrade = sometimes(0.25, upgrade)
    # An upgrade never saves more than its link costs.
    base = 25.0 if upgrade else 0.0
    return CoverProblem(
        links=links,
        fixed_cost=sometimes(0.5, whole(0, 40, sites), np.zeros(sites)),
        capacity=capacity,
        max_reach=max_reach,
        in_service=status != "off",
        forced_on=forced_on,
        demand=demand,
        weight=demand if demand.any() and rng.random() < 0.7 else np.ones(users),
        reach_cost=sometimes(0.85, lambda s, reach: scale[s] * reach**alpha),
        link_cost=sometimes(1 if upgrade else 0.15, lambda _, u, reach: base + size[u] * reach**2),
        upgrade=upgrade,
        constant_cost=sometimes(0.2, 17.0, 0.0),
        coverage=sometimes(0.25, float(rng.choice([0.5, 0.7, 0.9])), 1.0),
        max_sites=sometimes(0.25, max(int(forced_on.sum()), int(rng.integers(1, sites + 1)))),
    )


def with_shadows(problem, seed):
    """The same positions, with levels that exceed the distance by anything, or have no link."""
    rng, positions = np.random.default_rng(seed), problem.links.positions
    shape = problem.site_count, problem.user_count
    extra = rng.choice([0, 0, 0.1, 0.5, 2, np.inf], shape) * np.ptp(positions.user_xy).clip(1) / 5

    def loss_db(site, user):
        return positions.distance_m(site, user) + extra[site, user]

    return replace(problem, links=PathLossLinks(positions, loss_db, lambda _, metres: metres))


def brute_force(problem):
    """The cheapest complete plan; failing that, the cheapest of those with the most weight."""
    links = _links(problem)
    choices = [
        [-1, *(site for site in range(problem.site_count) if (site, user) in links)]
        for user in range(problem.user_count)
    ]
    site_costs = {}
    plans = []
    for user_site in itertools.product(*choices):
        groups = _groups(problem, user_site)
        if problem.max_sites is not None and len(groups) > problem.max_sites:
            continue
        for site, users in groups:
            if (site, users) not in site_costs:
                site_costs[site, users] = min(
                    _site_cost(problem, links, site, users, upgraded)
                    for upgraded in (_subsets(users) if problem.upgrade else [()])
                )
        objective = problem.constant_cost + sum(site_costs[group] for group in groups)
        if objective < math.inf:
            plans.append(Optimum(*_service(problem, user_site), objective))
    return min(
        plans, key=lambda plan: (-math.inf if plan.complete else -round(plan.weight, 9), plan[2])
    )


def assert_valid(problem, solution):
    """The solution keeps every limit, and its figures are true. Returns what it achieves."""
    links, user_site = _links(problem), solution.user_site.tolist()
    assert all(site == -1 or (site, user) in links for user, site in enumerate(user_site))
    groups = _groups(problem, user_site)
    assert [site for site, _ in groups] == np.flatnonzero(solution.site_on).tolist()
    assert problem.max_sites is None or len(groups) <= problem.max_sites
    objective = problem.constant_cost + sum(
        _site_cost(problem, links, site, users, [u for u in users if solution.upgraded[u]])
        for site, users in groups
    )
    complete, weight = _service(problem, user_site)
    assert solution.objective == pytest.approx(objective)
    assert solution.complete == complete
    return Optimum(complete, weight, objective)


def assert_optimal(problem, solution, tolerance=1e-4):
    """The solution is valid and as good as brute force, and its bounds are true and tight."""
    found, best = assert_valid(problem, solution), brute_force(problem)
    assert found.complete == best.complete
    # A partial plan also serves users of no weight where it can, which may cost more.
    if best.complete or problem.weight.all():
        assert found.objective == pytest.approx(best.objective, rel=tolerance)
    if best.complete:
        assert solution.lower_bound <= best.objective + 1e-7 * abs(best.objective) + 1e-9
        assert solution.lower_bound == pytest.approx(best.objective, rel=tolerance, abs=1e-9)
    else:
        assert found.weight == pytest.approx(best.weight)
        assert solution.lower_bound is None
        assert solution.servable_weight is None or solution.servable_weight >= best.weight - 1e-9


def _links(problem):
    """(site, user) -> (reach, cost in the table), for the pairs within reach."""
    table = problem.links
    if isinstance(table, LinkTable):
        cost = np.zeros(len(table.site)) if table.cost is None else table.cost
        rows = zip(table.site.tolist(), table.user.tolist(), table.level, cost, strict=True)
    else:
        rows = (
            (site, user, math.dist(site_xy, user_xy), 0.0)
            for site, site_xy in enumerate(table.positions.site_xy)
            for user, user_xy in enumerate(table.positions.user_xy)
        )
    if isinstance(table, PathLossLinks):
        rows = ((s, u, table.loss_db(np.array([s]), np.array([u]))[0], 0.0) for s, u, _, _ in rows)
    return {
        (site, user): (level, cost)
        for site, user, level, cost in rows
        if problem.in_service[site] and level <= problem.max_reach[site] and level < math.inf
    }


def _groups(problem, user_site):
    """(site, its users) for each site that is on."""
    return [
        (site, tuple(user for user, chosen in enumerate(user_site) if chosen == site))
        for site in range(problem.site_count)
        if site in user_site or problem.forced_on[site]
    ]


def _subsets(users):
    return [part for size in range(len(users) + 1) for part in itertools.combinations(users, size)]


def _site_cost(problem, links, site, users, upgraded):
    """Infinite if the users do not fit."""
    if sum(problem.demand[user] for user in users) > problem.capacity[site] + 1e-9:
        return math.inf
    if upgraded and problem.upgrade.demand[list(upgraded)].sum() > problem.upgrade.capacity[site]:
        return math.inf

    def of_link(function, user):
        return function(np.array([site]), np.array([user]), np.array([links[site, user][0]]))[0]

    cost = problem.fixed_cost[site] + sum(links[site, user][1] for user in users)
    if problem.reach_cost:
        reach = max((links[site, user][0] for user in users), default=0.0)
        cost += problem.reach_cost(np.array([site]), np.array([reach]))[0]
    if problem.link_cost:
        cost += sum(of_link(problem.link_cost, user) for user in users)
    return float(cost - sum(of_link(problem.upgrade.saving, user) for user in upgraded))


def _service(problem, user_site):
    """Whether the plan is complete, and the weight that it serves."""
    weight = float(sum(problem.weight[user] for user, site in enumerate(user_site) if site != -1))
    if problem.coverage >= 1:
        return -1 not in user_site, weight
    return weight >= problem.coverage * problem.weight.sum() - 1e-9, weight
