"""Covers whose sites must reach a hub, against brute force with the other options mixed in."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.sparse import csr_array

from planner.core.errors import InputError
from planner.core.run import Run
from planner.solver.engine import solve_cover
from planner.solver.evaluate import served_weight
from planner.solver.hop_graph import HopGraph
from planner.solver.milp.solve import solve_milp
from planner.solver.params import BranchParams, SolverParams
from tests.random_cases import seeds
from tests.solver.brute_force import _links
from tests.solver.test_options import assign, keeps_limits, masts_of, wanted_masts, with_options

SEARCH_ALONE = SolverParams(branching=BranchParams(most_links=-1))


def with_hops(seed):
    problem, rng = with_options(seed, 7, 4), np.random.default_rng([seed, 2])
    count = problem.site_count
    sees = np.triu(rng.random((count, count)) < 0.5, 1)
    node = np.where(problem.forced_on & (rng.random(count) < 0.7), -1, np.arange(count))
    graph = HopGraph(node, csr_array(sees | sees.T), rng.random(count) < 0.35, rng.integers(1, 5))
    if seed % 2:  # A plain cover, which is annealed.
        table = problem.links.within(problem.reach_limit)
        plain = {"links": replace(table, cost=None), "capacity": np.full(count, np.inf)}
        problem = replace(problem, link_cost=None, backup=None, **plain)
        graph = replace(graph, node=np.where(problem.forced_on, -1, np.arange(count)))
    problem = replace(
        problem,
        reach_cost=None,
        backup=problem.backup if problem.coverage >= 1 else None,
        max_reach=np.where(rng.random(count) < 0.25, 0.0, problem.max_reach),
        backhaul=graph,
    )
    able = reaching(graph, np.flatnonzero(problem.in_service))
    is_able = np.isin(np.arange(count), [*able])
    return replace(problem, in_service=is_able, forced_on=problem.forced_on & is_able)


def reaching(graph, on):
    nodes, sees = [site for site in on if graph.node[site] >= 0], graph.sees.toarray()
    joined = {site for site in nodes if graph.at_hub[site]}
    for _ in range(graph.max_hops - 1):
        joined |= {site for site in nodes if any(sees[site, other] for other in joined)}
    return joined | {site for site in on if graph.node[site] < 0}


def by_every_set(problem):
    """The least cost of a complete plan, or infinity, and the most weight that any plan serves."""
    links, least, most = _links(problem), math.inf, -math.inf
    wanted = [wanted_masts(problem, links, user) for user in range(problem.user_count)]
    choices = [{must, may} for must, may in zip(problem.forced_on, problem.in_service, strict=True)]
    for flags in itertools.product(*choices):
        on = np.flatnonzero(flags).tolist()
        if not keeps_limits(problem, on) or reaching(problem.backhaul, on) != {*on}:
            continue
        pairs = [pair for pair in links if pair[0] in on]
        masts = [
            masts_of(problem, [s for s, u in pairs if u == user]) for user in range(len(wanted))
        ]
        backed = [(site, user) for site, user in pairs if len(masts[user]) >= wanted[user]]
        cost = problem.constant_cost + problem.fixed_cost[on].sum()
        if cost < least:
            least = min(least, cost + assign(problem, links, backed, True))
        if least == math.inf:
            most = max(most, -assign(problem, links, pairs, False))
    return least, most


@pytest.mark.parametrize("seed", seeds(40))
def test_the_engine_and_the_milp_prove_the_optimum_and_the_search_keeps_the_rules(seed):
    problem = with_hops(seed)
    least, most = by_every_set(problem)
    methods = solve_cover, solve_milp, lambda *given: solve_cover(*given, params=SEARCH_ALONE)
    for method in methods:
        run = Run(time_limit_s=20, iteration_limit=8, seed=seed, threads=1)
        if least == math.inf and most == -math.inf:
            with pytest.raises(InputError, match="must stay on"):
                method(problem, run)
            continue
        found = method(problem, run)
        on = np.flatnonzero(found.site_on).tolist()
        assert reaching(problem.backhaul, on) == {*on}
        assert keeps_limits(problem, on)
        assert found.site_on[found.assignments.site].all()
        if method not in methods[:2]:
            assert not found.complete or least <= found.objective + 1e-6
        elif least < math.inf and problem.user_count:
            assert found.complete
            assert found.objective == pytest.approx(least, rel=1e-4)
            assert found.lower_bound == pytest.approx(least, rel=2e-4, abs=1e-6)
        elif problem.user_count:
            assert not found.complete
            assert served_weight(problem, found) == pytest.approx(most, rel=1e-5, abs=1e-6)


def test_the_cheapest_way_keeps_to_the_limit_on_hops():
    """The hub sees 0 and 3. From 2, the way by 1 and 0 is cheaper, and that by 3 is shorter."""
    sees = csr_array(([1, 1, 1], ([0, 1, 2], [1, 2, 3])), shape=(4, 4))
    graph = HopGraph(np.arange(4), (sees + sees.T).tocsr(), np.array([1, 0, 0, 1], bool), 3)
    cost = np.array([1.0, 1.0, 1.0, 5.0])
    ways = [replace(graph, max_hops=hops).cheapest_way(2, cost) for hops in (3, 2, 1)]
    assert ways == [[1, 0], [3], None]
