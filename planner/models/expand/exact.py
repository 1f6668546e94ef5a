"""One MILP over every site that could be built: the `exact` method, and `auto`'s proofs."""

import itertools
import math
from dataclasses import replace

import numpy as np

from planner.core.arrays import Floats
from planner.core.errors import InputError
from planner.core.run import Run
from planner.models.expand.bound import bound_from_charges
from planner.models.expand.incumbent import Incumbent
from planner.models.expand.layout import Layout, appraise
from planner.models.expand.milp import Choice, fingerprints
from planner.models.expand.problem import AZIMUTHS, KIND, Problem, Sites, as_disks, no_sites
from planner.models.expand.reach import LEAST_SEPARATION_DEG, coverage_matrix, coverage_sizes
from planner.solver.milp.pulp_solvers import export, solver_name

AZIMUTH_STEP_DEG = 30
_MOST_LISTED = 1_000_000
_MOST_LINKS = 10_000_000
_MOST_OPTIONS = 50_000
_MOST_OPTIONS_IN_PROOF = 4_000


def solve_exactly(best: Incumbent, run: Run) -> None:
    """With sectors the MILP has only some azimuths, so the bound is that of the disks."""
    solver_name(run.solver)
    problem = best.problem
    options = _every_site(problem)
    if options is not None and problem.rules.sectored:
        options = _every_aim(problem, options)
    if options is None or not _fits(problem, options, _MOST_OPTIONS):
        raise InputError(
            "There are too many positions and users for one MILP. Use --method auto, which also "
            "proves a bound, or give fewer candidates or a larger grid_m."
        )
    if problem.rules.sectored:
        disks = Choice(as_disks(problem), np.unique(options * [1, 1, 0, 0, 0], axis=0), best.weight)
        _, bound = disks.solve(
            disks.for_goal(best.goal), no_sites(), run.stage(run.remaining_s / 3)
        )
        best.raise_bound(bound)
        options = np.unique(np.concatenate([options, best.sites]), axis=0)
    choice = Choice(problem, options, best.weight)
    if run.export_path:
        export(choice.for_goal(best.goal), run.export_path)
    _solve(best, choice, run, proves=not problem.rules.sectored)


def prove(best: Incumbent, charge: Floats, run: Run) -> None:
    """Close the gap, if few enough sites can be part of a better plan.

    A site that costs more than the safe `charge` of its users raises the bound of any plan that
    has it by the difference, which rules most sites out.
    """
    problem = as_disks(best.problem)
    options = _every_site(problem)
    if options is None:
        return
    if best.is_met:
        layout, charged = Layout.of(problem, no_sites()), np.empty(len(options))
        layout.open_weight[:] = charge
        appraise(problem, layout, options, charged)
        waste = problem.rules.cost[options[:, KIND]] - charged
        options = options[best.may_be_beaten(bound_from_charges(problem, best.goal, charge, waste))]
    if not _fits(problem, options, _MOST_LISTED):
        return
    spaced = len(options) <= _MOST_OPTIONS_IN_PROOF / 4
    if spaced and not best.problem.rules.sectored:
        options = np.unique(np.concatenate([options, best.sites]), axis=0)
        _solve(best, Choice(problem, options, best.weight), run, proves=True)
        return
    # Without the spacing, one of the sites that cover the same users will do.
    options = options if spaced else _distinct(problem, options)
    if len(options) <= _MOST_OPTIONS_IN_PROOF and best.is_met:
        choice, objective = Choice(problem, options, best.weight), best.objective
        sites, bound = choice.solve(choice.for_goal(best.goal, spaced=spaced), no_sites(), run)
        best.offer(sites)
        best.raise_bound(None if bound is None else min(bound, objective))


def _solve(best: Incumbent, choice: Choice, run: Run, *, proves: bool) -> None:
    """Meet the goal; failing that, cover the most, and then do so at the least cost."""
    program = choice.for_goal(best.goal)
    time_s = run.remaining_s / (1 if best.is_met else 2)
    sites, bound = choice.solve(program, best.sites, run.stage(time_s), best.watch(proves))
    best.offer(sites)
    if proves:
        best.raise_bound(bound)
    if best.is_met:
        return
    unlimited = replace(best.goal, budget=len(choice.options) * best.problem.rules.cost.max())
    stage = run.stage(run.remaining_s / 2)
    sites, least_uncovered = choice.solve(choice.for_goal(unlimited), best.sites, stage)
    best.offer(sites)
    as_much = replace(best.goal, allowance=max(best.uncovered * (1 + 1e-9), best.goal.allowance))
    best.offer(choice.solve(choice.for_goal(as_much), best.sites, run)[0])
    if proves and bound == math.inf and least_uncovered is not None:
        best.is_most_possible = best.uncovered + best.goal.lost <= least_uncovered * (1 + 1e-5)


def _every_site(problem: Problem) -> Sites | None:
    """Each type at each position from which its disk covers anything; None if too many."""
    positions, kinds = len(problem.blocks.z_order), len(problem.rules.cost)
    if positions * kinds > _MOST_LISTED:
        return None
    sites = np.tile([0, 0, 0, 120, 240], (positions * kinds, 1))
    sites[:, :2] = np.argwhere(np.ones((positions, kinds)))
    return sites[coverage_sizes(as_disks(problem), sites, problem.demand.weight) > 0]


def _every_aim(problem: Problem, sites: Sites) -> Sites | None:
    """Each site with each set of azimuths that covers different users; None if too many."""
    aims = [
        (a, b, c)
        for a, b, c in itertools.combinations(range(0, 360, AZIMUTH_STEP_DEG), 3)
        if min(b - a, c - b, 360 + a - c) >= LEAST_SEPARATION_DEG
    ]
    if len(sites) * len(aims) > _MOST_LISTED:
        return None
    aimed = np.repeat(sites, len(aims), axis=0)
    aimed[:, AZIMUTHS] = np.tile(aims, (len(sites), 1))
    if not _fits(problem, aimed, _MOST_LISTED):
        return None
    users = fingerprints(coverage_matrix(problem, aimed, problem.demand.weight))
    return aimed[np.unique(np.column_stack([aimed[:, :2], users]), axis=0, return_index=True)[1]]


def _distinct(problem: Problem, sites: Sites) -> Sites:
    """The cheapest site for each set of users, the widest first."""
    sites = sites[np.argsort(problem.rules.cost[sites[:, KIND]], kind="stable")]
    users = fingerprints(coverage_matrix(problem, sites, problem.demand.weight))
    sites = sites[np.unique(users, return_index=True)[1]]
    return sites[np.argsort(-problem.rules.reach_m[sites[:, KIND]], kind="stable")]


def _fits(problem: Problem, sites: Sites, most: int) -> bool:
    weight = problem.demand.weight
    return len(sites) <= most and coverage_sizes(problem, sites, weight).sum() <= _MOST_LINKS
