"""Capacities that force long links: the transport bound, pricing by knapsacks, and their use."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import linprog

from planner.core.run import Run
from planner.geo.space import Positions, Space
from planner.links.source import LinkTable
from planner.links.spatial import DistanceLinks
from planner.solver.bound.lagrangian import SiteTerms
from planner.solver.bound.pricing import KnapsackPricer
from planner.solver.engine import solve_cover
from planner.solver.nearest import nearest_capable
from planner.solver.params import ShortlistParams, SolverParams, TransportParams
from planner.solver.problem import CoverProblem
from planner.solver.shortlist import NearLinks
from planner.solver.transport import TransportStart
from tests.solver.brute_force import assert_valid, brute_force, random_problem, with_shadows

CITY = SolverParams(shortlist=ShortlistParams(list_all_up_to=0, first_links_per_user=0))


def hot_spot(seed, sites, users, slack=1.2, unequal=False):
    """Most users stand in one corner, and the sites all over."""
    rng = np.random.default_rng(seed)
    site_xy, user_xy = rng.uniform(0, 100, (sites, 2)), 100 * rng.random((users, 2)) ** 3
    demand = rng.integers(0, 5, users).astype(float) if unequal else np.ones(users)
    return CoverProblem(
        links=DistanceLinks(Positions(Space(geographic=False), site_xy, user_xy)),
        fixed_cost=rng.uniform(0, 50, sites),
        capacity=np.full(sites, np.ceil(slack * demand.sum() / sites)),
        max_reach=np.full(sites, np.inf),
        in_service=np.ones(sites, bool),
        forced_on=np.arange(sites) == 0,
        demand=demand,
        weight=demand,
        reach_cost=lambda _, reach: reach**2,
    )


def test_bounds_never_pass_brute_force():
    problems = (replace(random_problem(seed), upgrade=None, link_cost=None) for seed in range(700))
    params = replace(CITY, transport=TransportParams(sites_per_user=1, most_group_pairs=8))
    supported = [problem for problem in problems if TransportStart.supports(problem, params)]
    assert len(supported) > 40
    for problem in supported + [with_shadows(problem, 0) for problem in supported]:
        best, solution = (
            brute_force(problem),
            solve_cover(problem, Run(iteration_limit=3), None, params),
        )
        assert assert_valid(problem, solution).complete == best.complete
        if best.complete:
            assert solution.lower_bound <= best.objective * (1 + 1e-9) + 1e-9


@pytest.mark.parametrize("users_per_group", [1, 4])
def test_the_bound_is_nearly_that_of_the_transport_lp(users_per_group):
    problem = replace(hot_spot(0, 20, 200, unequal=True), forced_on=np.zeros(20, bool))
    site, user = np.divmod(np.arange(20 * 200), 200)
    cost = problem.fixed_cost[site] + problem.links.positions.distance_m(site, user) ** 2
    optimum = linprog(
        cost / problem.capacity[site],
        A_ub=site == np.arange(20)[:, None],
        b_ub=problem.capacity,
        A_eq=user == np.arange(200)[:, None],
        b_eq=problem.demand,
    ).fun
    params = SolverParams(transport=TransportParams(most_group_pairs=20 * 200 // users_per_group))
    assert 0.9 * optimum < TransportStart.solve(problem, params, Run()).plan.lower_bound <= optimum


@pytest.mark.parametrize("seed", range(3))
def test_packing_is_just_above_the_best_split_knapsack(seed):
    problem = hot_spot(seed, 6, 40, unequal=True)
    listed = NearLinks(problem, CITY.shortlist, [], LinkTable(*np.zeros((2, 0), int), np.zeros(0)))
    price = np.random.default_rng(seed).uniform(-200, 3000, 40)
    profit = KnapsackPricer(listed).price(price, SiteTerms(*np.zeros((4, 6)))).profit[:, 0]
    for site in range(1, 6):
        reach = problem.links.positions.distance_m(np.full(40, site), np.arange(40))
        profits = [0.0]
        for radius in reach[reach > listed.radius_m[site]]:
            shares = [(0, int(inside)) for inside in reach <= radius]
            earned = -linprog(-price, [problem.demand], [problem.capacity[site]], bounds=shares).fun
            profits.append(earned - radius**2 - problem.fixed_cost[site])
        assert max(profits) - 1e-6 <= profit[site] <= 1.03 * max(profits) + 50


def test_a_hot_spot_is_planned_close_to_its_bound():
    problem = hot_spot(1, 40, 800)
    assert TransportStart.supports(problem, CITY)
    solution = solve_cover(problem, Run(iteration_limit=12), nearest_capable(problem), CITY)
    assert assert_valid(problem, solution).complete
    assert 0.85 * solution.objective < solution.lower_bound <= solution.objective
    again = solve_cover(problem, Run(iteration_limit=1), solution, CITY)
    assert again.objective <= solution.objective * (1 + 1e-9)


@pytest.mark.parametrize("limits", [{"coverage": 0.9}, {"max_sites": 30}])
def test_so_is_one_with_a_coverage_goal_or_few_sites(limits):
    problem = replace(hot_spot(1, 40, 800, slack=0.95 if "coverage" in limits else 1.5), **limits)
    assert TransportStart.supports(problem, CITY)
    solution = solve_cover(problem, Run(iteration_limit=12), None, CITY)
    assert assert_valid(problem, solution).complete
    assert 0.8 * solution.objective < solution.lower_bound <= solution.objective


def test_so_is_one_with_more_sites_than_groups_of_users():
    problem = hot_spot(1, 300, 3000)
    params = replace(CITY, transport=TransportParams(most_group_pairs=300 * 200))
    solution = solve_cover(problem, Run(iteration_limit=2), None, params)
    assert solution.complete
    assert 0.6 * solution.objective < solution.lower_bound <= solution.objective
