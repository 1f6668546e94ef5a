"""The search and the bound for very large partial covers, made to run on small ones."""

import numpy as np
import pytest

from planner.core.run import Run
from planner.links.source import LinkTable
from planner.solver.bound import key_users
from planner.solver.engine import solve_cover
from planner.solver.evaluate import evaluate
from planner.solver.link_arrays import ArrayPlan
from planner.solver.params import DEFAULT_PARAMS
from planner.solver.problem import CoverProblem
from planner.solver.search.partial_cover import PartialCoverSearcher
from planner.solver.shortlist import list_links

SITES, USERS, LEVELS = 5, 80, 6


def random_case(seed):
    """A problem, and its optimum from every choice of levels."""
    random = np.random.default_rng(seed)
    level = random.integers(1, 2 * LEVELS, (SITES, USERS)).astype(float)
    weight = random.choice([0.0, 1.0, 2.5], USERS) if seed % 2 else np.ones(USERS)
    problem = CoverProblem(
        links=LinkTable(*np.nonzero(level <= LEVELS), level[level <= LEVELS]),
        fixed_cost=random.uniform(5, 30, SITES),
        capacity=np.full(SITES, np.inf),
        max_reach=np.full(SITES, np.inf),
        in_service=np.ones(SITES, bool),
        forced_on=np.arange(SITES) < seed % 3 - 1,
        demand=weight,
        weight=weight,
        reach_cost=lambda _, reach: reach**2,
        coverage=random.choice([0.6, 0.8, 0.9]),
    )
    reach = np.indices([LEVELS + 1] * SITES).reshape(SITES, -1).T
    served = (level <= reach[:, :, None]).any(axis=1) @ weight
    cost = (reach**2 + ((reach > 0) | problem.forced_on) * problem.fixed_cost).sum(axis=1)
    return problem, cost[served >= problem.coverage * weight.sum() - 1e-9].min()


@pytest.mark.parametrize("seed", range(12))
def test_against_brute_force(seed, monkeypatch):
    monkeypatch.setattr(key_users, "LEAST_LINKS", 1)
    monkeypatch.setattr(key_users, "_MOST_HARD_LINKS", 0.6)
    problem, best = random_case(seed)
    offset = problem.fixed_cost[problem.forced_on].sum()
    shortlist = list_links(problem, DEFAULT_PARAMS.shortlist, [])
    arrays, start = shortlist.arrays, evaluate(problem, problem.able_sites()[0])
    plan = ArrayPlan(shortlist.to_arrays(start.user_site), start.objective - offset, 0.0)

    found = PartialCoverSearcher(arrays, seed).advance(plan, 2e7, 2e7) or plan
    solution = evaluate(problem, shortlist.to_problem(found.user_site))
    assert solution.complete
    assert solution.objective == pytest.approx(found.cost + offset)
    assert best - 1e-9 <= solution.objective <= 1.05 * best

    root = key_users.KeyUserBound(arrays, plan, DEFAULT_PARAMS)
    assert not root.key_users.all()
    root.advance(1e9, plan.cost, np.inf)
    assert root.key_users.all()
    assert 0.5 * best < root.bound + offset <= best

    solved = solve_cover(problem, Run(time_limit_s=600))
    assert (solved.objective, solved.lower_bound) == pytest.approx((best, best), rel=1e-4)
