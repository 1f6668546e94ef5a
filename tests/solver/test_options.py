"""Split demand, backups, a budget and exclusive masts, mixed with everything else."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import linprog

from planner.core.run import Run
from planner.links.source import LinkTable
from planner.solver.build import build_arrays
from planner.solver.engine import solve_cover
from planner.solver.evaluate import evaluate
from planner.solver.milp.solve import solve_milp
from planner.solver.params import BranchParams, RegionParams, ShortlistParams, SolverParams
from planner.solver.problem import CoverProblem
from planner.solver.search.annealing import PlanAnnealer
from planner.solver.search.facilities import FacilitySearcher
from tests.random_cases import seeds
from tests.solver.brute_force import _links, assert_optimal, random_problem

CASES = len(seeds(80))
NO_MILP = SolverParams(branching=BranchParams(small_links=0))
CITY = SolverParams(
    shortlist=ShortlistParams(list_all_up_to=0, first_links_per_user=0),
    regions=RegionParams(least_busy_sites=0, sites_per_region=2),
)


def with_options(seed, most_sites=4, most_users=4):
    problem = replace(random_problem(seed, most_sites, most_users), upgrade=None)
    rng, sites = np.random.default_rng([seed, 1]), problem.site_count
    has = rng.random(6) < [0.5, 0.45, 0.3, 0.3, 0.5, 0.3]
    return replace(
        problem,
        split=bool(has[0]),
        backup=rng.choice([1, 2, 2, 3], problem.user_count) if has[1] else None,
        budget=float(np.round(problem.fixed_cost.sum() * rng.random())) if has[2] else None,
        exclusive=bool(has[3]),
        mast=rng.integers(0, sites + 1, sites) if has[4] else None,
        reach_cost=None if has[5] else problem.reach_cost,
    )


def masts_of(problem, sites):
    return {site if problem.mast is None else problem.mast[site] for site in sites}


def keeps_limits(problem, on):
    built = [site for site in on if not problem.forced_on[site]]
    return (
        (problem.max_sites is None or len(on) <= problem.max_sites)
        and (problem.budget is None or problem.fixed_cost[built].sum() <= problem.budget)
        and (not problem.exclusive or len(masts_of(problem, built)) == len(built))
    )


def site_cost(problem, reach):
    cost = problem.constant_cost + sum(problem.fixed_cost[site] for site in reach)
    if problem.reach_cost and reach:
        cost += problem.reach_cost(np.array([*reach]), np.array([*reach.values()])).sum()
    return cost


def link_cost(problem, links, site, user):
    level, cost = links[site, user]
    own = problem.link_cost and problem.link_cost(*map(np.atleast_1d, (site, user, level)))[0]
    return cost + (own or 0.0)


def wanted_masts(problem, links, user):
    possible = len(masts_of(problem, [site for site, other in links if other == user]))
    return 1 if problem.backup is None else min(problem.backup[user], possible)


def by_every_reach(problem):
    """The least cost of a complete plan, or infinity, and the most weight that any plan serves.

    A plan in which each user that is served has all the masts that it asks for comes first.
    """
    links = _links(problem)
    wanted = [wanted_masts(problem, links, user) for user in range(problem.user_count)]
    if problem.backup is not None and problem.coverage < 1:
        least, most = with_masts(problem, links, problem.backup)
        if least < math.inf:
            return least, most
    return with_masts(problem, links, wanted)


def with_masts(problem, links, wanted):
    choices = [
        sorted({level for (other, _), (level, _) in links.items() if other == site} | {0.0})
        + [None] * (not problem.forced_on[site])
        for site in range(problem.site_count)
    ]
    least, most = math.inf, 0.0
    for levels in itertools.product(*choices):
        reach = {site: level for site, level in enumerate(levels) if level is not None}
        if not keeps_limits(problem, reach) or site_cost(problem, reach) >= least:
            continue
        pairs = [pair for pair, (level, _) in links.items() if level <= reach.get(pair[0], -1)]
        is_backed = [
            len(masts_of(problem, [site for site, other in pairs if other == user])) >= masts
            for user, masts in enumerate(wanted)
        ]
        backed = [pair for pair in pairs if is_backed[pair[1]]]
        least = min(least, site_cost(problem, reach) + assign(problem, links, backed, True))
        if least == math.inf:
            most = max(most, -assign(problem, links, pairs, False))
    return least, most


def assign(problem, links, pairs, for_cost):
    """The least link cost of serving enough over these pairs, or minus the most weight."""
    if not pairs:
        return math.inf if for_cost else 0.0
    site, user = np.array(pairs).T
    of_user, weight = user == np.arange(problem.user_count)[:, None], problem.weight[user]
    rows = [*of_user, *((site == np.arange(problem.site_count)[:, None]) * problem.demand[user])]
    limits = [*np.ones(problem.user_count), *np.minimum(problem.capacity, 1e6)]
    if for_cost and problem.coverage < 1:
        rows, limits = [*rows, -weight], [*limits, -problem.coverage * problem.weight.sum()]
    elif for_cost and not of_user.any(axis=1).all():
        return math.inf
    elif for_cost:
        rows, limits = [*rows, *-of_user.astype(float)], [*limits, *-np.ones(problem.user_count)]
    cost = np.array([link_cost(problem, links, *pair) for pair in pairs]) if for_cost else -weight
    if problem.split:
        result = linprog(cost, np.array(rows, float), limits, bounds=(0, 1))
        return result.fun if result.success else math.inf
    picks = itertools.product(*([len(pairs), *np.flatnonzero(row)] for row in of_user))
    plans = np.eye(len(pairs) + 1)[np.array([*picks])].sum(axis=1)[:, :-1]
    fits = (plans @ np.array(rows, float).T <= np.array(limits) + 1e-9).all(axis=1)
    return (plans @ cost)[fits].min(initial=math.inf)


def assert_holds(problem, solution):
    """Recomputes the plan from its table. Returns the weight that it serves."""
    links, table = _links(problem), solution.assignments
    reach = dict.fromkeys(np.flatnonzero(problem.forced_on), 0.0)
    served, load, cost = np.zeros(problem.user_count), np.zeros(problem.site_count), 0.0
    for user, site, share, rank in zip(*table, strict=True):
        reach[site] = max(reach.get(site, 0.0), links[site, user][0])
        assert problem.split or share == 1
        if rank == 1:
            served[user] += share
            load[site] += share * problem.demand[user]
            cost += share * link_cost(problem, links, site, user)
    assert keeps_limits(problem, reach)
    assert (served <= 1 + 1e-9).all() and (load <= problem.capacity * (1 + 1e-7)).all()
    assert solution.objective == pytest.approx(cost + site_cost(problem, reach))
    if solution.complete:
        enough = served @ problem.weight >= problem.coverage * problem.weight.sum() * (1 - 1e-7)
        assert enough if problem.coverage < 1 else served == pytest.approx(1)
        for user in np.flatnonzero(served):
            masts = masts_of(problem, table.site[table.user == user])
            assert len(masts) >= wanted_masts(problem, links, user)
    return served @ problem.weight


@pytest.mark.parametrize("seed", range(CASES))
@pytest.mark.parametrize("backs_up_a_share", [False, True])
def test_every_method_matches_brute_force(seed, backs_up_a_share):
    problem = with_options(seed)
    if backs_up_a_share:
        rng = np.random.default_rng([seed, 2])
        backup = rng.choice([1, 2, 2, 3], problem.user_count)
        problem = replace(problem, backup=backup, coverage=rng.choice([0.25, 0.5, 0.75]))
    least, most = by_every_reach(problem)
    exact = [solve_milp(problem, Run()), solve_cover(problem, Run(time_limit_s=10))]
    exact.append(solve_cover(problem, Run(iteration_limit=60), None, NO_MILP))
    for solution in exact:
        weight = assert_holds(problem, solution)
        assert solution.complete == (least < math.inf)
        if solution.complete:
            assert solution.objective == pytest.approx(least, rel=2e-4, abs=1e-7)
            assert solution.lower_bound == pytest.approx(least, rel=2e-4, abs=1e-7)
        elif problem.backup is None or problem.coverage == 1:
            assert weight == pytest.approx(most, rel=1e-2 if problem.split else 1e-6)
    for solution in [*exact, solve_cover(problem, Run(iteration_limit=4), None, CITY)]:
        assert_holds(problem, solution)
        assert not solution.complete or solution.lower_bound <= least * (1 + 1e-6) + 1e-9
        assert solution.servable_weight is None or solution.servable_weight >= most * (1 - 1e-6)


@pytest.mark.parametrize("seed", range(CASES // 4))
def test_larger_problems_agree_with_the_milp(seed):
    problem = with_options(seed, most_sites=9, most_users=18)
    exact = solve_milp(problem, Run())
    for params in (NO_MILP, CITY):
        found = solve_cover(problem, Run(iteration_limit=12), None, params)
        assert_holds(problem, found)
        assert exact.complete or not found.complete
        if found.complete:
            assert found.objective >= exact.lower_bound * (1 - 1e-6)
            assert found.lower_bound <= exact.objective * (1 + 1e-6)


@pytest.mark.parametrize("seed", range(CASES // 2))
def test_covers_and_medians_with_no_capacities_are_optimal(seed):
    problem = random_problem(seed, 5, 5)
    unlimited = np.full(problem.site_count, np.inf)
    problem = replace(problem, capacity=unlimited, reach_cost=None, upgrade=None)
    assert_optimal(problem, solve_cover(problem, Run(iteration_limit=60), None, NO_MILP))


@pytest.mark.parametrize("seed", range(10))
def test_any_number_of_threads_proves_the_same_optimum(seed):
    problem = random_problem(seed)
    assert_optimal(problem, solve_cover(problem, Run(iteration_limit=60, threads=5), None, NO_MILP))


@pytest.mark.parametrize("seed", range(6))
def test_sets_of_sites_and_packing_find_the_optimum_of_tight_capacities(seed):
    rng, (site, user) = np.random.default_rng(seed), np.divmod(np.arange(7 * 24), 24)
    demand = rng.integers(1, 12, 24).astype(float)
    problem = CoverProblem(
        links=LinkTable(site, user, np.zeros(len(site)), rng.uniform(0, 40, len(site))),
        fixed_cost=rng.uniform(50, 150, 7),
        capacity=np.round(rng.uniform(0.2, 0.4, 7) * demand.sum()),
        max_reach=np.full(7, np.inf),
        in_service=np.ones(7, bool),
        forced_on=np.arange(7) < seed % 2,
        demand=demand,
        weight=demand,
    )
    arrays = build_arrays(problem, problem.usable_links(), np.arange(24))
    start = PlanAnnealer(arrays, seed).complete()
    found = FacilitySearcher(arrays, seed).advance(start, 1e8, 1e8)
    solution = evaluate(problem, found.user_site)
    assert_holds(problem, solution)
    assert solution.objective == pytest.approx(solve_milp(problem, Run()).objective, rel=5e-3)
