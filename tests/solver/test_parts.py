"""The bound, pricing, the search and branching, each on a case that can be checked by hand."""

import math
import operator
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.loss_links import PathLossLinks
from planner.core.run import Run
from planner.geo.space import Positions, Space
from planner.links.source import LinkTable
from planner.links.spatial import DistanceLinks
from planner.solver.bound.pricing import MarginPricer
from planner.solver.bound.root import VolumeBound
from planner.solver.bound.row_generation import RowGenerationBound
from planner.solver.bound.volume import PriceAscent
from planner.solver.branching.closing import BranchAndBound
from planner.solver.evaluate import evaluate
from planner.solver.incumbent import Incumbent
from planner.solver.link_arrays import new_incumbent, part_of
from planner.solver.params import (
    BranchParams,
    RegionParams,
    RowGenerationParams,
    ShortlistParams,
    SolverParams,
)
from planner.solver.problem import Assignments, CoverProblem
from planner.solver.rounds import SEARCHES
from planner.solver.search.annealing import Cooling, PlanAnnealer
from planner.solver.search.covers import CoverRepair
from planner.solver.shortlist import NearLinks, list_links
from tests.clusters import PicklingCluster


def problem_of(links, sites, users, **changes):
    plain = {
        "fixed_cost": np.zeros(sites),
        "capacity": np.full(sites, np.inf),
        "max_reach": np.full(sites, np.inf),
        "in_service": np.ones(sites, bool),
        "forced_on": np.zeros(sites, bool),
        "demand": np.ones(users),
        "weight": np.ones(users),
    }
    return CoverProblem(links=links, **plain | changes)


def street(site_x, user_x, **changes):
    """On a line. A site costs the square of its radius."""
    xy = (np.column_stack([x, np.zeros(len(x))]) for x in (site_x, user_x))
    links = DistanceLinks(Positions(Space(geographic=False), *xy))
    return problem_of(links, len(site_x), len(user_x), reach_cost=lambda _, r: r**2, **changes)


def triangle():
    """Each site costs 1.1 and reaches two of three users: half of each will do, or two whole."""
    links = LinkTable(np.repeat([0, 1, 2], 2), np.array([0, 1, 1, 2, 2, 0]), np.zeros(6))
    return problem_of(links, 3, 3, fixed_cost=np.full(3, 1.1))


def arrays_of(problem):
    return list_links(problem, ShortlistParams(), []).arrays


def priced(arrays, user_price):
    ascent = PriceAscent(arrays)
    ascent.evaluate_at(np.append(user_price, np.zeros(arrays.site_count)))
    return ascent


def sites(*user_site):
    return np.array(user_site, np.int32)


def test_the_bound_is_the_prices_less_each_sites_best_profit():
    """At radius 2 the site earns 3 + 5 for 4. Holding one user, it does best at radius 1."""
    problem = street([0], [1, 2, 4])
    assert priced(arrays_of(problem), [3, 5, 6]).bound == pytest.approx(14 - 4)
    small = replace(problem, capacity=np.ones(1))
    assert priced(arrays_of(small), [3, 5, 6]).bound == pytest.approx(14 - 2)


def test_reduced_costs_are_what_each_level_falls_short_of_the_best():
    """The profits when off and at each radius are 0, 2, 4 and -2."""
    _, costs = priced(arrays_of(street([0], [1, 2, 4])), [3, 5, 6]).reduced_costs()
    assert costs.level_reduced_cost == pytest.approx([4, 2, 0, 6])
    assert costs.link_reduced_cost == pytest.approx([0, 0, 6])


def test_sites_that_are_bounded_apart_at_the_same_prices_add_up():
    arrays, price = arrays_of(street([0, 5], [1, 2, 4])), np.array([3.0, 5, 6])
    terms = []
    for site in range(2):
        links = np.flatnonzero(arrays.link_site == site)
        part = part_of(arrays, links, np.array([site]), np.arange(3))
        terms.append(priced(part, price).bound - price.sum())
    assert terms == pytest.approx([-4, -5])
    assert priced(arrays, price).bound == pytest.approx(price.sum() + sum(terms))


@pytest.mark.parametrize("kind", [VolumeBound, RowGenerationBound])
def test_each_root_bound_reaches_the_linear_relaxation(kind):
    arrays = arrays_of(triangle())
    params = SolverParams(row_generation=RowGenerationParams(0, 0))
    assert kind.supports(arrays, params)
    root = kind(arrays, PlanAnnealer(arrays, 0).complete(), params)
    root.advance(1e7, 2.2, math.inf)
    assert 1.64 < root.bound <= 1.65


@pytest.mark.parametrize(("least_per_metre", "profit"), [(1.0, 150 - 100), (0.5, 150 - 25)])
def test_pricing_charges_an_unlisted_user_its_optimistic_level(least_per_metre, profit):
    """The first site lists only the user at its foot. The other is 10 m away, and pays 150."""
    problem = street([0, 10], [0, 10])
    plain = problem.links
    links = PathLossLinks(plain.positions, plain.levels, lambda _, m: least_per_metre * m)
    listed = NearLinks(replace(problem, links=links), ShortlistParams(0, 0), [])
    assert listed.arrays.link_count == 2
    ascent = priced(listed.arrays, [0, 150])
    beyond = MarginPricer(listed).price(ascent.prices[:2], ascent.site_terms(ascent.prices)[1])
    assert profit <= beyond.profit[0, 0] < 1.05 * profit
    assert beyond.radius_m[0] == pytest.approx(10, rel=0.02)


def test_an_ejection_chain_moves_two_users_to_place_a_third():
    links = LinkTable(np.array([0, 0, 1, 1, 2]), np.array([0, 2, 0, 1, 1]), np.zeros(5))
    arrays = arrays_of(problem_of(links, 3, 3, capacity=np.ones(3)))
    assert PlanAnnealer(arrays, 0).insert_unserved(sites(0, 1, -1)).tolist() == [1, 2, 0]


def test_annealing_leaves_a_plan_that_no_single_user_can_improve():
    """Two sites of radius 4 cost 32. One in the middle costs 9, if both users move to it."""
    search = PlanAnnealer(arrays_of(street([-7, 0, 7], [-3, 3])), 0)
    start = search.resume(sites(0, 2))
    best = Cooling(search, start, work=1e6).advance(1e6)
    assert (start.cost, best.cost, best.user_site.tolist()) == (32, pytest.approx(9), [1, 1])


def test_recombination_takes_the_better_half_of_each_plan():
    repair = CoverRepair(arrays_of(street([0, 3, 100, 104], [1, 101])), 0)
    first, second = repair.cover_of(sites(0, 3)), repair.cover_of(sites(1, 2))
    assert (first.plan.cost, second.plan.cost) == (1 + 9, 4 + 1)
    assert repair.recombine(first, second).plan.cost == 1 + 1


def test_each_search_says_which_problems_it_supports():
    def chosen(problem, cluster=None, **params):
        arrays = arrays_of(problem)
        plan = PlanAnnealer(arrays, 0).complete()
        return next(
            s.__name__
            for s in SEARCHES
            if s.supports(arrays, plan, SolverParams(**params), Run(cluster=cluster))
        )

    limited = street([0, 5], [1, 4], capacity=np.ones(2))
    assert chosen(street([0, 5], [1, 4])) == "CoverSearch"
    large = RegionParams(least_busy_sites=1)
    assert chosen(street([0, 5], [1, 4]), regions=large) == "CoverSearch"
    assert chosen(street([0, 5], [1, 4]), PicklingCluster(), regions=large) == "RegionSearch"
    assert chosen(limited) == "WholeSearch"
    assert chosen(limited, regions=RegionParams(least_busy_sites=1)) == "RegionSearch"


@pytest.mark.parametrize(("small_links", "tree_work"), [(0, 1e7), (6, 0)], ids=["tree", "MILP"])
def test_branching_closes_the_gap_that_prices_leave(small_links, tree_work):
    arrays = arrays_of(triangle())
    incumbent = new_incumbent(arrays, PlanAnnealer(arrays, 0).resume(sites(0, 1, 2)))
    root = VolumeBound(arrays, incumbent.best, SolverParams())
    root.advance(1e7, incumbent.cost, math.inf)
    closing = BranchAndBound(root, incumbent, BranchParams(small_links=small_links), Run())
    for _ in range(3):
        closing.review(1e8, root.key_users)
        for job in closing.jobs(1, tree_work):
            job()
    assert (incumbent.cost, incumbent.bound) == pytest.approx((2.2, 2.2), rel=1e-4)


def test_whole_costs_round_a_bound_up_and_never_down():
    incumbent = Incumbent(10.0, cost_of=float, beats=operator.lt, unit=1.0)
    incumbent.raise_bound(8.2)
    assert (incumbent.bound, incumbent.is_closed) == (9, False)
    incumbent.raise_bound(9.2)
    assert (incumbent.bound, incumbent.is_closed) == (10, True)
    incumbent.raise_bound(11.5)
    assert incumbent.bound == 12


def test_a_table_of_assignments_shares_demand_and_pays_for_backups():
    problem = street([0, 5], [1, 3], demand=np.array([4.0, 2]))
    user, site, share, rank = np.array([[0, 0, 1, 1], [0, 1, 1, 0], [1, 3, 4, 4], [1, 1, 1, 2]])
    solution = evaluate(problem, Assignments(user, site, share / 4, rank))
    assert (solution.complete, solution.objective) == (True, 3**2 + 4**2)
    assert solution.user_site.tolist() == [1, 1]
    assert solution.assignments.by_site(problem.demand, 2).tolist() == [1, 3 + 2]
    assert not evaluate(problem, Assignments(user, site, share / 5, rank)).complete
