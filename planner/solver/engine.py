"""Solve a covering problem: the best plan found in the time, and a bound on the best there is."""

import math
from dataclasses import replace

import numpy as np

from planner.core.arrays import NONE
from planner.core.run import Run
from planner.solver.build import unavoidable_cost
from planner.solver.evaluate import evaluate, weight_tolerance
from planner.solver.key_users import is_a_crowd
from planner.solver.nearest import nearest_capable
from planner.solver.problem import UNSERVED, CoverProblem, CoverSolution, LinkTable
from planner.solver.rounds import Rounds
from planner.solver.search.walk import Candidate, Search, unserved_excess
from planner.solver.shortlist import Shortlist
from planner.solver.standing import Standing, cost_unit
from planner.solver.transport import needs_hauls, plan_hauls

_SERVING_SHARE = 0.7
_SKETCH_SHARE = 0.45
_AMPLE_CAPACITY = 3.0
_NEARLY_FULL = 0.999


def solve_cover(
    problem: CoverProblem, run: Run, start: CoverSolution | None = None
) -> CoverSolution:
    """Serve what is required, or else as much as can be found, at the least cost.

    `start` need not be complete, nor keep to the limits: what fits of it is kept.
    """
    if not problem.user_count or not problem.site_count:
        return _serve_nobody(problem)
    hauls = plan_hauls(problem, run) if needs_hauls(problem) else None
    sketch = hauls.sketch if hauls else _sketch_without_capacities(problem, run, start)
    if hauls and start and start.objective > hauls.sketch.objective:
        start = None  # Its few very long links would be listed, and then used to mend the sketch.
    starts = [plan for plan in (start, sketch) if plan is not None]
    shortlist = Shortlist(problem, starts, hauls.links if hauls else None)
    if not len(shortlist.users):
        return _serve_nobody(problem)
    plan = _first_plan(shortlist, start or sketch, run)
    if start and sketch and (fitted := _first_plan(shortlist, sketch, run)).beats(plan):
        plan = fitted
    least_unserved = 0.0
    if plan.excess_weight > 0 and not run.expired:
        plan, least_unserved = _serve_most(shortlist, plan, run)
    known_bound = sketch.lower_bound if sketch and plan.excess_weight == 0 else None
    standing = _minimise_cost(shortlist, plan, run, known_bound)

    user_site, upgraded = standing.best.user_site, None
    if problem.upgrade:
        upgraded = Search(shortlist.network, 0).upgraded(user_site)
        upgraded = shortlist.to_problem(upgraded, fill=0) > 0
    solution = evaluate(problem, shortlist.to_problem(user_site), upgraded)
    if hauls and not solution.complete:
        # With almost no slack, the last room may lie beyond every listed link.
        mended = nearest_capable(problem, solution.user_site)
        if mended.complete:
            return replace(mended, lower_bound=hauls.sketch.lower_bound)
    if not solution.complete:
        weight = shortlist.network.weight
        is_proved = weight[user_site == NONE].sum() <= least_unserved + weight_tolerance(weight)
        if is_proved or problem.weight.all():
            solution.servable_weight = _servable_weight(shortlist, least_unserved)
    elif math.isfinite(standing.bound):
        solution.lower_bound = standing.bound + standing.offset
    return solution


def _serve_nobody(problem: CoverProblem) -> CoverSolution:
    solution = evaluate(problem, np.full(problem.user_count, UNSERVED))
    if solution.complete:
        return replace(solution, lower_bound=solution.objective)
    return replace(solution, servable_weight=0.0)


def _sketch_without_capacities(
    problem: CoverProblem, run: Run, start: CoverSolution | None
) -> CoverSolution | None:
    """A crowd with ample capacity is planned as if it had no limit first, which is far quicker.

    That gives a start, and a bound that holds with the capacities too.
    """
    is_plain = not (problem.link_cost or problem.upgrade or isinstance(problem.links, LinkTable))
    is_cover = is_plain and problem.coverage >= 1 and problem.max_sites is None
    capacity, demand = problem.capacity[problem.max_reach >= 0], problem.demand.sum()
    is_ample = (capacity < demand).any() and capacity.sum() >= _AMPLE_CAPACITY * demand
    if not (is_cover and is_ample and is_a_crowd(problem.user_count, problem.site_count)):
        return None
    unlimited = replace(problem, capacity=np.full(problem.site_count, np.inf))
    return solve_cover(unlimited, run.stage(_SKETCH_SHARE * run.remaining_s), start)


def _first_plan(shortlist: Shortlist, start: CoverSolution | None, run: Run) -> Candidate:
    """Complete the start, and list more links for as long as that leaves users out."""
    problem = shortlist.problem
    user_site = None if start is None else shortlist.to_network(start.user_site)
    while True:
        search = Search(shortlist.network, run.seed)
        plan = search.complete(user_site, should_stop=lambda: run.expired)
        if plan.excess_weight > 0 and shortlist.hauls is not None:
            plan = search.complete(plan.user_site, should_stop=lambda: run.expired, persist=True)
        if plan.excess_weight == 0 or shortlist.is_complete or run.expired:
            return plan
        weight = shortlist.network.weight
        if weight[plan.user_site != NONE].sum() >= _NEARLY_FULL * _most_that_fits(shortlist):
            return plan
        user_site, demand = plan.user_site, problem.demand[shortlist.users]
        served = user_site != NONE
        load = np.bincount(user_site[served], demand[served], problem.site_count)
        room = np.minimum(problem.capacity - load, demand.sum() + 1)
        # Users that stand on their sites leave lists of no length, which doubling would not grow.
        least = max(np.median(shortlist.reach), 1e-3 * shortlist.full_reach.max())
        wider = 2 * np.maximum(shortlist.reach, least)
        if not shortlist.widen(np.where(room > 0, wider, 0.0), room):
            return plan


def _serve_most(shortlist: Shortlist, plan: Candidate, run: Run) -> tuple[Candidate, float]:
    """Ignore cost, and leave out as little as possible. Also returns a bound on what is left."""
    network = shortlist.network
    costless = network._replace(
        link_open=np.zeros(network.link_count),
        link_cost=np.empty(0),
        link_saving=np.empty(0),
        spare_weight=0.0,
        shortfall_price=1.0,
    )
    best = Candidate(plan.user_site, 0.0, unserved_excess(costless, plan.user_site))
    standing = Standing(costless, best, offset=0.0, unit=cost_unit(costless))
    least_unserved = max(0.0, float(network.weight.sum()) - _most_that_fits(shortlist))
    standing.raise_bound(least_unserved)
    rounds = Rounds(costless, standing, run.stage(_SERVING_SHARE * run.remaining_s), None)
    rounds.play(lambda: standing.cost <= network.spare_weight)
    search = Search(network, run.seed)
    plan = search.complete(standing.best.user_site, should_stop=lambda: run.expired)
    return plan, standing.bound if shortlist.is_complete else least_unserved


def _most_that_fits(shortlist: Shortlist) -> float:
    """The network weight that all the capacity could hold, were it in one place."""
    problem, weight = shortlist.problem, shortlist.network.weight
    demand = problem.demand[shortlist.users]
    capacity = np.sort(problem.capacity[problem.max_reach >= 0])[::-1][: problem.max_sites].sum()
    if capacity >= demand.sum():
        return math.inf
    order = np.argsort(demand / np.maximum(weight, 1e-100))
    load, held = (np.append(0.0, np.cumsum(values[order])) for values in (demand, weight))
    capacity = max(capacity, np.finfo(float).tiny)  # Users of no demand always fit.
    return float(np.interp(capacity * (1 + 1e-9), load, held))


def _servable_weight(shortlist: Shortlist, least_unserved: float) -> float:
    """From the network's weights, which are scaled and never quite 0, to the problem's."""
    weight, scaled = shortlist.problem.weight[shortlist.users], shortlist.network.weight
    if not weight.any():
        return 0.0
    left_out = max(0.0, least_unserved - scaled[weight == 0].sum())
    return float(weight.sum() - left_out * weight.max() / scaled.max())


def _minimise_cost(
    shortlist: Shortlist, plan: Candidate, run: Run, known_bound: float | None
) -> Standing:
    """Among the plans that serve as much as `plan` does, or all that is required."""
    if plan.excess_weight > 0:
        shortlist.spare(float(shortlist.network.weight[plan.user_site == NONE].sum()))
        plan = replace(plan, excess_weight=0.0)
    network = shortlist.network
    unit = cost_unit(network) if shortlist.is_complete else 0.0
    standing = Standing(network, plan, unavoidable_cost(shortlist.problem), unit)
    if not len(network.link_cost):
        standing.raise_bound(0.0)
    if known_bound is not None:
        standing.raise_bound(known_bound - standing.offset)

    def report() -> bool:
        bound = standing.bound + standing.offset
        run.report(standing.cost + standing.offset, bound if math.isfinite(bound) else None)
        return False

    report()
    if not run.expired and not standing.is_closed:
        Rounds(network, standing, run, None if shortlist.is_complete else shortlist).play(report)
        report()
    return standing
