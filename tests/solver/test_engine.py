"""`solve_cover` against brute force and the MILP, on each of its paths."""

import functools
from dataclasses import replace

import numpy as np
import pytest

from planner.core.run import Run
from planner.geo.space import Positions, Space
from planner.links.spatial import DistanceLinks
from planner.solver.engine import UncapacitatedStart, solve_cover
from planner.solver.evaluate import evaluate
from planner.solver.milp.solve import solve_milp
from planner.solver.params import RegionParams, RowGenerationParams, ShortlistParams, SolverParams
from planner.solver.problem import CoverProblem, Upgrade
from planner.solver.shortlist import list_links
from tests.solver.brute_force import (
    assert_optimal,
    assert_valid,
    brute_force,
    random_problem,
    with_shadows,
)

KINDS = ["open", "capacities", "weighted", "coverage", "link costs", "upgrades", "few sites"]
# These have a town treated like a city, whose links are too many to list and whose demand is dense.
SHORT_LISTS = SolverParams(shortlist=ShortlistParams(list_all_up_to=0, first_links_per_user=2))
FIXED_LISTS = SolverParams(shortlist=replace(SHORT_LISTS.shortlist, widen_until_share=0))
DENSE = SolverParams(row_generation=RowGenerationParams(least_users=0))


@functools.cache
def town(kind, seed, sites=7, users=30):
    """Users in clusters, with too many assignments for brute force."""
    rng = np.random.default_rng(seed)
    centres = rng.uniform(0, 100, (4, 2))
    user_xy = centres[rng.integers(4, size=users)] + rng.normal(0, 12, (users, 2))
    demand = rng.integers(1, 9, users).astype(float) if kind == "weighted" else np.ones(users)
    capacity = np.ceil(1.5 * demand.sum() / sites) if kind != "open" else np.inf
    problem = CoverProblem(
        links=DistanceLinks(
            Positions(Space(geographic=False), rng.uniform(0, 100, (sites, 2)), user_xy)
        ),
        fixed_cost=rng.uniform(0, 300, sites),
        capacity=np.full(sites, capacity),
        max_reach=np.full(sites, np.inf),
        in_service=np.ones(sites, bool),
        forced_on=np.arange(sites) == seed % (2 * sites),
        demand=demand,
        weight=demand,
        reach_cost=lambda _, reach: reach**2,
        coverage=0.8 if kind == "coverage" else 1.0,
        max_sites=sites - 2 if kind == "few sites" else None,
    )
    if kind in ("link costs", "upgrades"):
        problem = replace(problem, link_cost=lambda _, __, reach: 60 + 0.1 * reach**2)
    if kind == "upgrades":
        gain = rng.uniform(0, 60, users)
        sizes = np.full(sites, 10.0), rng.integers(1, 6, users).astype(float)
        problem = replace(problem, upgrade=Upgrade(*sizes, lambda _, user, __: gain[user]))
    return problem


def milp_optimum(problem):
    solution = solve_milp(problem, Run(time_limit_s=120))
    assert solution.lower_bound == pytest.approx(solution.objective, rel=1e-5)
    return solution.objective


@functools.cache
def town_optimum(kind, seed):
    return milp_optimum(town(kind, seed))


def assert_brackets(problem, solution, cost_within, bound_within, optimum=None):
    optimum = optimum or milp_optimum(problem)
    assert assert_valid(problem, solution).complete
    assert optimum * (1 - 1e-5) <= solution.objective <= optimum * (1 + cost_within)
    assert optimum * (1 - bound_within) <= solution.lower_bound <= optimum * (1 + 1e-7)


def test_matches_brute_force():
    for seed in range(250):
        problem = random_problem(seed)
        assert_optimal(problem, solve_cover(problem, Run(seed=seed)))


def test_path_loss_matches_brute_force_and_keeps_a_true_bound_on_short_lists():
    problems = [(random_problem(seed), seed) for seed in range(120)]
    none_listed = SolverParams(shortlist=ShortlistParams(0, 0, 0, 0, widen_until_share=0))
    for problem in (
        with_shadows(*pair) for pair in problems if hasattr(pair[0].links, "positions")
    ):
        assert_optimal(problem, solve_cover(problem, Run()))
        short = solve_cover(problem, Run(iteration_limit=2), params=none_listed)
        best = brute_force(problem)
        if assert_valid(problem, short).complete:
            assert short.lower_bound <= best.objective * (1 + 1e-7) + 1e-9
        elif short.servable_weight is not None and not best.complete:
            assert short.servable_weight >= best.weight - 1e-9


@pytest.mark.parametrize("kind", ["open", "capacities", "link costs"])
def test_path_loss_on_short_lists_is_planned_near_the_optimum(kind):
    problem = with_shadows(town(kind, 1), 1)
    solution = solve_cover(problem, Run(iteration_limit=12), params=SHORT_LISTS)
    assert_brackets(problem, solution, 0.03, 0.3)


@pytest.mark.parametrize("kind", KINDS)
def test_proves_the_optimum_of_the_milp(kind):
    for seed in range(2):
        problem = town(kind, seed)
        solution = solve_cover(problem, Run(time_limit_s=120))
        assert_brackets(problem, solution, 1e-4, 1e-4, town_optimum(kind, seed))


@pytest.mark.parametrize("kind", KINDS)
def test_bound_holds_for_links_that_are_never_listed(kind):
    for seed in range(2):
        problem = town(kind, seed)
        assert not list_links(problem, FIXED_LISTS.shortlist, []).is_complete
        solution = solve_cover(problem, Run(iteration_limit=8), params=FIXED_LISTS)
        assert assert_valid(problem, solution).complete
        assert 0 < solution.lower_bound <= town_optimum(kind, seed) * (1 + 1e-7)


def test_lists_grow_to_a_far_site_that_is_cheaper():
    user_xy = np.column_stack([np.arange(60.0), np.zeros(60)])
    site_xy = np.vstack([user_xy[::6], [[30.0, 200.0]]])
    problem = replace(
        town("open", 20, sites=11, users=60),
        links=DistanceLinks(Positions(Space(geographic=False), site_xy, user_xy)),
        fixed_cost=np.append(np.full(10, 1000.0), 0.0),
        reach_cost=lambda _, reach: reach,
    )
    solution = solve_cover(problem, Run(iteration_limit=15), params=SHORT_LISTS)
    assert np.flatnonzero(solution.site_on).tolist() == [10]
    assert solution.lower_bound == pytest.approx(np.hypot(30, 200), rel=0.02)


def test_key_users_prove_the_optimum_for_all():
    for seed in range(3):
        problem = town("open", seed, users=150)
        assert_brackets(
            problem, solve_cover(problem, Run(time_limit_s=120), params=DENSE), 1e-4, 1e-4
        )


def test_dense_demand_on_short_lists():
    problem = town("open", 1, users=150)
    params = replace(DENSE, shortlist=SHORT_LISTS.shortlist)
    assert_brackets(
        problem, solve_cover(problem, Run(iteration_limit=15), params=params), 0.02, 0.1
    )


def test_a_start_without_capacities_is_fitted_to_them():
    problem = replace(town("open", 2, sites=12, users=70), capacity=np.full(12, 18.0))
    assert UncapacitatedStart.supports(problem, DENSE)
    assert_brackets(problem, solve_cover(problem, Run(time_limit_s=120), params=DENSE), 1e-4, 1e-4)


@pytest.mark.parametrize("kind", KINDS[1:])
def test_regions_improve_a_plan_and_keep_its_limits(kind):
    problem, run = town(kind, 3, sites=24, users=150), Run(iteration_limit=12)
    params = SolverParams(regions=RegionParams(least_busy_sites=0, sites_per_region=5))
    solution = solve_cover(problem, run, params=params)
    assert assert_valid(problem, solution).complete
    assert solution.lower_bound <= solution.objective < run.trace[0].objective
    assert solution.objective <= run.trace[-1].objective * (1 + 1e-9)


@pytest.mark.parametrize("kind", ["open", "weighted", "upgrades"])
def test_a_seed_repeats_on_any_number_of_threads(kind):
    problem = town(kind, 4, sites=30, users=300)
    plans = [solve_cover(problem, Run(seed=5, iteration_limit=6, threads=n)) for n in (1, 2, 2)]
    assert len({(plan.user_site.tobytes(), plan.lower_bound) for plan in plans}) == 1


def test_an_interrupted_run_returns_its_start():
    problem = town("capacities", 5)
    start, run = solve_cover(problem, Run()), Run()
    run.interrupt.set()
    assert solve_cover(problem, run, start).objective == pytest.approx(start.objective)


def test_a_start_that_breaks_the_limits_is_mended():
    problem = town("few sites", 6)
    for user_site in (np.zeros(30, int), np.arange(30) % 7):
        solution = solve_cover(problem, Run(iteration_limit=1), evaluate(problem, user_site))
        assert assert_valid(problem, solution).complete


def test_an_exact_fit_is_found():
    """Three users fill each site to the brim, in few of the ways to share them out."""
    rng = np.random.default_rng(0)
    pairs = rng.integers(26, 37, (6, 2))
    demand = rng.permutation(np.append(pairs, 100 - pairs.sum(axis=1))).astype(float)
    problem = town("open", 7, sites=6, users=18)
    problem = replace(problem, demand=demand, weight=demand, capacity=np.full(6, 100.0))
    assert assert_valid(problem, solve_cover(problem, Run(iteration_limit=14))).complete


def test_too_little_capacity_is_filled_and_said_to_be():
    problem = replace(town("open", 8, users=90), capacity=np.full(7, 10.0))
    solution = solve_cover(problem, Run(iteration_limit=4), params=SHORT_LISTS)
    assert assert_valid(problem, solution).weight == 70
    assert solution.servable_weight == pytest.approx(70)
    assert solution.lower_bound is None


def test_each_better_plan_is_passed_on_and_the_caller_can_stop():
    problem, run, heard = town("weighted", 4, sites=30, users=300), Run(time_limit_s=600), []

    def hear(solution):
        heard.append(assert_valid(problem, solution).objective)
        if len(heard) == 3:
            run.interrupt.set()

    solution = solve_cover(problem, run, on_plan=hear)
    assert heard[0] > heard[1] > heard[2] >= solution.objective * (1 - 1e-12)
    assert len(heard) <= 4


@pytest.mark.parametrize("params", [SolverParams(), SHORT_LISTS, DENSE])
def test_a_restart_has_the_last_bound_before_its_first_round(params):
    problem = town("open", 4, sites=30, users=300)
    first = solve_cover(problem, Run(iteration_limit=8), params=params)
    warm, cold = (
        solve_cover(problem, Run(iteration_limit=0), start, params)
        for start in (first, replace(first, state=None))
    )
    assert cold.lower_bound < 0.9 * first.lower_bound < warm.lower_bound <= first.objective


def test_any_state_is_safe():
    problem = town("upgrades", 0)
    start = solve_cover(problem, Run(iteration_limit=1))
    rng = np.random.default_rng(0)
    noise = [rng.uniform(-500, 5000, len(values)) for values in start.state]
    solution = solve_cover(problem, Run(), replace(start, state=start.state._make(noise)))
    assert_brackets(problem, solution, 1e-4, 1e-4, town_optimum("upgrades", 0))
