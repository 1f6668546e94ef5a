"""`solve_cover` against brute force and the MILP, on each of its paths."""

import functools
from dataclasses import replace

import numpy as np
import pytest

from planner.core.run import Run
from planner.geo.space import Positions, Space
from planner.solver import key_users, shortlist
from planner.solver.engine import solve_cover
from planner.solver.evaluate import evaluate
from planner.solver.milp.solve import solve_milp
from planner.solver.problem import CoverProblem, Upgrade
from planner.solver.search import searchers
from planner.solver.search.walk import Candidate
from planner.solver.standing import Standing
from tests.solver.brute_force import assert_optimal, assert_valid, brute_force, random_problem

KINDS = ["open", "capacities", "weighted", "coverage", "link costs", "upgrades", "few sites"]


@functools.cache
def town(kind, seed, sites=7, users=30):
    """Users in clusters, with too many assignments for brute force."""
    rng = np.random.default_rng(seed)
    centres = rng.uniform(0, 100, (4, 2))
    user_xy = centres[rng.integers(4, size=users)] + rng.normal(0, 12, (users, 2))
    demand = rng.integers(1, 9, users).astype(float) if kind == "weighted" else np.ones(users)
    capacity = np.ceil(1.5 * demand.sum() / sites) if kind != "open" else np.inf
    problem = CoverProblem(
        links=Positions(Space(geographic=False), rng.uniform(0, 100, (sites, 2)), user_xy),
        fixed_cost=rng.uniform(0, 300, sites),
        capacity=np.full(sites, capacity),
        max_reach=np.full(sites, np.inf),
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


@pytest.fixture
def short_lists(monkeypatch):
    """Treat a town like a city, whose links are too many to list."""
    monkeypatch.setattr(shortlist, "LIST_ALL_UP_TO", 0)
    monkeypatch.setattr(shortlist, "_FIRST_LINKS_PER_USER", 2)


@pytest.fixture
def small_crowds(monkeypatch):
    monkeypatch.setattr(key_users, "_CROWD_AT_LEAST", 0)


def test_matches_brute_force():
    for seed in range(250):
        problem = random_problem(seed)
        solution, best = solve_cover(problem, Run(seed=seed)), brute_force(problem)
        if best.complete or problem.weight.all():
            assert_optimal(problem, solution)
        else:  # A partial plan also serves users of no weight where it can, which may cost more.
            assert assert_valid(problem, solution).weight == pytest.approx(best.weight)


@pytest.mark.parametrize("kind", KINDS)
def test_proves_the_optimum_of_the_milp(kind):
    for seed in range(2):
        problem = town(kind, seed)
        solution = solve_cover(problem, Run(time_limit_s=120))
        assert_brackets(problem, solution, 1e-4, 1e-4, town_optimum(kind, seed))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.usefixtures("short_lists")
def test_bound_holds_for_links_that_are_never_listed(kind, monkeypatch):
    monkeypatch.setattr(shortlist.Shortlist, "spread_out", lambda _, wanted, __: 0 * wanted)
    for seed in range(2):
        problem = town(kind, seed)
        assert not shortlist.Shortlist(problem, []).is_complete
        solution = solve_cover(problem, Run(iteration_limit=8))
        assert assert_valid(problem, solution).complete
        assert 0 < solution.lower_bound <= town_optimum(kind, seed) * (1 + 1e-7)


@pytest.mark.usefixtures("short_lists")
def test_lists_grow_to_a_far_site_that_is_cheaper():
    user_xy = np.column_stack([np.arange(60.0), np.zeros(60)])
    site_xy = np.vstack([user_xy[::6], [[30.0, 200.0]]])
    problem = replace(
        town("open", 20, sites=11, users=60),
        links=Positions(Space(geographic=False), site_xy, user_xy),
        fixed_cost=np.append(np.full(10, 1000.0), 0.0),
        reach_cost=lambda _, reach: reach,
    )
    solution = solve_cover(problem, Run(iteration_limit=15))
    assert np.flatnonzero(solution.site_on).tolist() == [10]
    assert solution.lower_bound == pytest.approx(np.hypot(30, 200), rel=0.02)


@pytest.mark.usefixtures("small_crowds")
def test_key_users_prove_the_optimum_for_the_crowd():
    for seed in range(3):
        problem = town("open", seed, users=150)
        assert_brackets(problem, solve_cover(problem, Run(time_limit_s=120)), 1e-4, 1e-4)


@pytest.mark.usefixtures("small_crowds", "short_lists")
def test_a_crowd_on_short_lists():
    problem = town("open", 1, users=150)
    assert_brackets(problem, solve_cover(problem, Run(iteration_limit=15)), 0.02, 0.1)


@pytest.mark.usefixtures("small_crowds")
def test_a_sketch_without_capacities_is_fitted_to_them():
    problem = replace(town("open", 2, sites=12, users=70), capacity=np.full(12, 18.0))
    assert_brackets(problem, solve_cover(problem, Run(time_limit_s=120)), 1e-4, 1e-4)


@pytest.mark.parametrize("kind", KINDS[1:])
def test_regions_improve_a_plan_and_keep_its_limits(kind, monkeypatch):
    monkeypatch.setattr(searchers, "_MOST_BUSY_SITES_TO_WALK", 0)
    monkeypatch.setattr(searchers, "_SITES_PER_REGION", 5)
    problem, run = town(kind, 3, sites=24, users=150), Run(iteration_limit=12)
    solution = solve_cover(problem, run)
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


@pytest.mark.usefixtures("short_lists")
def test_too_little_capacity_is_filled_and_said_to_be():
    problem = replace(town("open", 8, users=90), capacity=np.full(7, 10.0))
    solution = solve_cover(problem, Run(iteration_limit=4))
    assert assert_valid(problem, solution).weight == 70
    assert solution.servable_weight == pytest.approx(70)
    assert solution.lower_bound is None


def test_a_bound_above_the_plan_is_not_hidden():
    network = shortlist.Shortlist(town("open", 0), []).network
    standing = Standing(network, Candidate(np.zeros(30, np.int32), 10.0, 0.0), 0.0, unit=1.0)
    standing.raise_bound(9.2)
    assert standing.bound == 10
    standing.raise_bound(11.5)
    assert standing.bound == 12
