"""`exact`: any `CoverProblem` as a MILP, through PuLP."""

import math
from dataclasses import replace

import numpy as np

from planner.core.run import Run
from planner.solver.evaluate import better, required_weight, served_weight, weight_tolerance
from planner.solver.milp.model import Formulation, Links, cheaper_than, usable_links
from planner.solver.milp.solvers import export, solve_program, solver_name
from planner.solver.nearest import nearest_capable, within_max_sites
from planner.solver.problem import CoverProblem, CoverSolution


def solve_milp(
    problem: CoverProblem, run: Run, start: CoverSolution | None = None
) -> CoverSolution:
    """The best plan and bound within the time limit, which building the model counts against.

    It begins from `start`, or from the nearest capable sites, and returns that with no bound if
    the solver finds nothing in time. If the demand cannot be met, it first serves the most weight
    and then finds the least cost for that weight.
    """
    solver_name(run.solver)
    links = usable_links(problem)
    needed = required_weight(problem) if problem.coverage < 1 else None
    if run.export_path:
        export(Formulation(problem, links, least_weight=needed).program, run.export_path)

    best = within_max_sites(problem, nearest_capable)
    if start is not None:
        best = better(problem, best, start)
    servable = math.inf
    if not best.complete:
        best, servable = _most_weight(problem, links, run.stage(0.6 * run.remaining_s), best)
    tolerance = weight_tolerance(problem.weight)
    is_impossible = not best.complete and servable + tolerance < required_weight(problem)
    if not is_impossible:
        best, bound = _least_cost(problem, links, run, best, needed)
        if best.complete:
            return replace(best, lower_bound=bound if bound != math.inf else None)
        is_impossible = bound == math.inf
    best, _ = _least_cost(problem, links, run, best, served_weight(problem, best) * (1 - 1e-12))
    is_known = is_impossible or problem.weight.all()
    return replace(best, lower_bound=None, servable_weight=servable if is_known else None)


def _most_weight(
    problem: CoverProblem, links: Links, run: Run, best: CoverSolution
) -> tuple[CoverSolution, float]:
    """A plan that serves the most weight, and a limit on what any plan serves."""
    formulation = Formulation(problem, links, most_weight=True)
    start = formulation.variables_of(best)
    answer = solve_program(formulation.program, run, start, progress=lambda *_: None)
    if answer.chosen is not None:
        best = better(problem, best, formulation.solution(answer.chosen))
    linked_weight = float(problem.weight[np.unique(links.user)].sum())
    servable = linked_weight if answer.bound is None else min(-answer.bound, linked_weight)
    return best, servable


def _least_cost(
    problem: CoverProblem, links: Links, run: Run, best: CoverSolution, least_weight: float | None
) -> tuple[CoverSolution, float | None]:
    """The cheapest plan that serves `least_weight` (None for every user), and a bound on it."""
    if best.complete:
        run.report(best.objective)
        links = cheaper_than(problem, links, best.objective)
    if run.expired:
        return best, None
    formulation = Formulation(problem, links, least_weight=least_weight)
    progress = run.report if best.complete else lambda objective, _: run.report(objective)
    answer = solve_program(formulation.program, run, formulation.variables_of(best), progress)
    if answer.chosen is not None:
        best = better(problem, best, formulation.solution(answer.chosen))
    return best, answer.bound
