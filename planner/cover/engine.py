"""Solve a covering problem: the best plan found in the time, and a bound on the best there is."""

import math
from dataclasses import replace

import numpy as np

from planner.cover.build import unavoidable_cost
from planner.cover.evaluate import evaluate
from planner.cover.shortlist import Shortlist
from planner.cover.network import NONE, Network
from planner.cover.problem import UNSERVED, CoverProblem, CoverSolution
from planner.cover.rounds import Rounds
from planner.cover.search import Candidate, Search, unserved_excess
from planner.cover.standing import Standing, cost_unit
from planner.run import Run


def solve_cover(
    problem: CoverProblem, run: Run, start: CoverSolution | None = None
) -> CoverSolution:
    """Serve what is required, or else as much as can be found, at the least cost.

    `start` need not be complete, nor keep to the limits: what fits of it is kept.
    """
    if not problem.user_count or not problem.site_count:
        return _serve_nobody(problem)
    shortlist = Shortlist(problem, start)
    if not len(shortlist.users):
        return _serve_nobody(problem)
    plan = _first_plan(shortlist, start, run)
    least_unserved = 0.0
    if plan.excess_weight > 0:
        plan, least_unserved = _serve_most(shortlist, plan, run)
    standing = _minimise_cost(shortlist, plan, run)

    network, user_site = shortlist.network, standing.best.user_site
    upgraded = None
    if problem.upgrade:
        upgraded = shortlist.to_problem(Search(network, 0).upgraded(user_site), fill=0) > 0
    solution = evaluate(problem, shortlist.to_problem(user_site), upgraded)
    if solution.complete:
        if math.isfinite(standing.bound):
            solution.lower_bound = standing.bound + standing.offset
    else:
        weight = problem.weight[shortlist.users].sum()
        solution.servable_weight = float(weight * (1 - least_unserved / (network.weight.sum() or 1)))
    return solution


def _serve_nobody(problem: CoverProblem) -> CoverSolution:
    solution = evaluate(problem, np.full(problem.user_count, UNSERVED))
    if solution.complete:
        return replace(solution, lower_bound=solution.objective)
    return replace(solution, servable_weight=0.0)


def _first_plan(shortlist: Shortlist, start: CoverSolution | None, run: Run) -> Candidate:
    """Complete the start, shortlist more links for as long as that serves more."""
    user_site = None if start is None else shortlist.to_network(start.user_site)
    plan = Search(shortlist.network, run.seed).complete(user_site, should_stop=lambda: run.expired)
    while plan.excess_weight > 0 and not shortlist.is_complete and not run.expired:
        served = plan.user_site != NONE
        load = np.bincount(plan.user_site[served], shortlist.problem.demand[shortlist.users][served], len(shortlist.reach))
        room = np.minimum(shortlist.problem.capacity - load, shortlist.problem.demand.sum() + 1)
        wider = 2 * np.maximum(shortlist.reach, np.median(shortlist.reach))
        if not shortlist.widen(np.where(room > 0, wider, 0.0), room):
            break
        search = Search(shortlist.network, run.seed)
        plan = search.complete(plan.user_site, should_stop=lambda: run.expired)
    return plan


def _serve_most(shortlist: Shortlist, plan: Candidate, run: Run) -> tuple[Candidate, float]:
    """Ignore cost, and leave out as little as possible. Also returns a bound on what is left."""
    network = shortlist.network
    if not np.array_equal(network.spare_weight, 0) and False:
        pass
    costless = network._replace(
        link_open=np.zeros(network.link_count),
        link_cost=np.empty(0),
        link_saving=np.empty(0),
        spare_weight=0.0,
        shortfall_price=1.0,
    )
    best = Candidate(plan.user_site, 0.0, unserved_excess(costless, plan.user_site))
    standing = Standing(costless, best, offset=0.0, unit=cost_unit(costless))
    standing.raise_bound(0.0)
    stage = run.stage(0.7 * run.remaining_s)
    Rounds(costless, standing, stage, None).play(lambda: standing.cost <= network.spare_weight)
    plan = Search(network, run.seed).complete(standing.best.user_site)
    return plan, standing.bound if shortlist.is_complete else 0.0


def _minimise_cost(shortlist: Shortlist, plan: Candidate, run: Run) -> Standing:
    problem = shortlist.problem
    if plan.excess_weight > 0:
        shortlist.spare(float(shortlist.network.weight[plan.user_site == NONE].sum()))
        plan = replace(plan, excess_weight=0.0)
    network: Network = shortlist.network
    is_whole = shortlist.is_complete or not (problem.reach_cost or problem.link_cost or problem.upgrade)
    standing = Standing(network, plan, unavoidable_cost(problem), cost_unit(network) if shortlist.is_complete else 0.0)
    if not len(network.link_cost):
        standing.raise_bound(0.0)

    def report() -> bool:
        bound = standing.bound + standing.offset
        run.report(standing.cost + standing.offset, bound if math.isfinite(bound) else None)
        return False

    report()
    Rounds(network, standing, run, None if shortlist.is_complete else shortlist).play(report)
    return standing
