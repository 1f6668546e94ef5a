"""The method `exact` solves any `CoverProblem` as a MILP."""

import logging
import math
from dataclasses import replace
from functools import partial

import numpy as np

from planner.core.errors import InputError
from planner.core.messages import Fix, Option
from planner.core.run import Run
from planner.links.source import LinkTable
from planner.solver.build import build_arrays, servable_weight, unavoidable_cost
from planner.solver.connected import joined
from planner.solver.evaluate import better, evaluate, no_worse_than, weight_tolerance, with_relays
from planner.solver.link_arrays import LinkArrays, serving_arrays, with_links
from planner.solver.milp.cover import CoverMilp
from planner.solver.milp.pulp_solvers import export, solver_name
from planner.solver.milp.shares import split_demand
from planner.solver.milp.solvers import Progress, solve_program
from planner.solver.nearest import nearest_capable, within_max_sites
from planner.solver.parts import Parts, backed_first, by_pieces
from planner.solver.problem import CoverProblem, CoverSolution

_log = logging.getLogger(__name__)

MOST_LINKS = 1_000_000
_CAPACITY_CUTS = 6  # For each site. More no longer repay the denser relaxation.
_SERVING_TIME_SHARE = 0.6  # When the start serves too little: for serving more.


def solve_milp(
    problem: CoverProblem, run: Run, start: CoverSolution | None = None
) -> CoverSolution:
    """Return the best plan and bound within the time limit, which includes building the model.

    It begins from `start`, or from the nearest capable sites, and returns that with no bound if
    the solver finds nothing in time. If the demand cannot be met, it first serves the most weight
    and then finds the least cost for that weight.
    """
    solver_name(run.solver)
    return backed_first(problem, partial(_solve_by_parts, run=run, start=start))


def _solve_by_parts(problem: CoverProblem, run: Run, start: CoverSolution | None) -> CoverSolution:
    best = within_max_sites(problem, partial(by_pieces, method=nearest_capable))
    best = joined(problem, best)
    if start is not None:
        own = evaluate(problem, start.assignments, start.upgraded)
        best = better(problem, best, joined(problem, with_relays(problem, own, start.site_on)))
    parts = Parts(problem, pieces=False)
    found = parts.to_users(_solve_posed(parts.posed, run, parts.to_parts(best)))
    if problem.backup is not None and problem.coverage < 1:
        found.servable_weight = found.partial_bound = None  # More may be served without backups.
    return no_worse_than(problem, found, best)


def _solve_posed(problem: CoverProblem, run: Run, best: CoverSolution) -> CoverSolution:
    links = problem.usable_links(MOST_LINKS)
    if links is None:
        raise InputError(
            f"This is too large for the MILP: it has more than {MOST_LINKS:,} site-user links.",
            Fix("For a search that also proves a bound", method="auto"),
            "Or limit the sites' reach, or the area with ",
            Option("clip"),
            ".",
        )
    users, offset = np.arange(problem.user_count), unavoidable_cost(problem)
    arrays = build_arrays(problem, links, users)
    if run.export_path:
        export(_milp(problem, arrays, offset, _CAPACITY_CUTS).program, run.export_path)

    weight = arrays.weight
    least_unserved = float(weight[np.diff(arrays.user_start) == 0].sum())
    if not best.complete:
        _log.info("The start serves too little: maximising the demand served")
        milp = _milp(problem, serving_arrays(arrays), 0.0, 1)
        stage = run.stage(_SERVING_TIME_SHARE * run.remaining_s)
        best, bound = _improve(problem, milp, links, best, stage, lambda *_: None)
        least_unserved = max(least_unserved, bound or 0.0)
    if best.complete or least_unserved <= arrays.spare_weight + weight_tolerance(weight):
        best, bound = _least_cost(problem, arrays, links, best, run)
        if best.complete:
            return replace(best, lower_bound=bound)
    unserved = float(weight @ (1 - best.assignments.served_shares(len(weight))))
    arrays = arrays._replace(spare_weight=max(unserved, 1e-100) * (1 + 1e-12))
    best, bound = _least_cost(problem, arrays, links, best, run)
    limit = servable_weight(problem, arrays, users, unserved, least_unserved)
    bound = bound if problem.weight.all() else None
    return replace(best, lower_bound=None, servable_weight=limit, partial_bound=bound)


def _milp(
    problem: CoverProblem, arrays: LinkArrays, offset: float, capacity_cuts: int
) -> CoverMilp:
    milp = CoverMilp(arrays, offset, capacity_cuts, problem)
    if problem.coverage < 1:
        milp.require_backups_if_served()
    return milp


def _least_cost(
    problem: CoverProblem, arrays: LinkArrays, links: LinkTable, best: CoverSolution, run: Run
) -> tuple[CoverSolution, float | None]:
    offset = unavoidable_cost(problem)
    if best.complete:
        run.report(best.objective)
        kept = _affordable_links(arrays, best.objective - offset, abs(best.objective))
        arrays, links = with_links(arrays, kept), links[kept]
    if run.expired:
        return best, None
    milp = _milp(problem, arrays, offset, _CAPACITY_CUTS)
    progress = run.report if best.complete else lambda objective, _: run.report(objective)
    return _improve(problem, milp, links, best, run, progress)


def _improve(
    problem: CoverProblem,
    milp: CoverMilp,
    links: LinkTable,
    best: CoverSolution,
    run: Run,
    progress: Progress,
) -> tuple[CoverSolution, float | None]:
    """Return the better of `best` and the solver's plan, and its bound if that is finite."""
    _log.info("MILP on %s: %s variables", run.solver, f"{len(milp.program.cost):,}")
    start = milp.variables_of(best.user_site, best.upgraded, best.site_on)
    chosen, bound = solve_program(milp.program, run, start, progress)
    if chosen is not None:
        user_site, split = milp.user_sites(chosen, links.level), None
        if milp.arrays.is_divisible:
            split = split_demand(milp.arrays, milp.in_reach(chosen), user_site, run)
        if (split and split.split) or not milp.arrays.is_divisible:
            found = evaluate(problem, (split and split.split) or user_site, milp.upgraded(chosen))
            best = better(problem, best, with_relays(problem, found, milp.sites_on(chosen)))
    return best, None if bound == math.inf else bound


def _affordable_links(arrays: LinkArrays, cost: float, scale: float) -> np.ndarray:
    """Return the links that a plan of at most this cost could use."""
    net_cost = arrays.link_cost if len(arrays.link_cost) else np.zeros(arrays.link_count)
    if len(arrays.link_saving):
        net_cost = net_cost - arrays.link_saving
    least = np.full(arrays.user_count, 0.0 if arrays.spare_weight > 0 else np.inf)
    np.minimum.at(least, arrays.link_user, net_cost)
    extra = 0.0 if arrays.is_divisible else net_cost - least[arrays.link_user]
    with_link = least.sum() + arrays.level_cost + extra
    return np.flatnonzero(with_link <= cost + 1e-9 * scale)
