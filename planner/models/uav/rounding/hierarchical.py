"""Algorithm 1: the linear program, and the three steps that round it."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from planner.core.run import Run
from planner.models.uav.formulation import positions_of, without_reach_limit
from planner.models.uav.roster import Roster
from planner.models.uav.rounding.clustering import cluster_servers
from planner.models.uav.rounding.relaxation import solve_relaxation
from planner.models.uav.rounding.selection import select_final_servers
from planner.models.uav.rounding.superior import determine_superior_and_inferior
from planner.models.uav.rounding.whole import assign_whole_users
from planner.solver.evaluate import evaluate
from planner.solver.problem import CoverProblem, CoverSolution

_RELAXATION_SHARE = 0.85


class Rounded(NamedTuple):
    solution: CoverSolution
    steps: dict[str, float]
    """What each step left, for the plan's details."""


def hierarchical_rounding(
    problem: CoverProblem, links: sparse.csr_array, settings: dict[str, Any], run: Run
) -> Rounded | None:
    """None if the linear program cannot be solved in time."""
    alpha, epsilon, relax = settings["alpha"], settings["epsilon"], settings["relax"]
    # The LP solver's tolerances are absolute, so bandwidth is counted in the largest demand.
    unit_mhz = 2.0 ** math.frexp(problem.demand.max())[1]
    problem = replace(
        problem, demand=problem.demand / unit_mhz, capacity=problem.capacity / unit_mhz
    )
    positions = positions_of(problem)
    plane = positions.space.plane_around(positions.user_xy)
    relaxation = solve_relaxation(
        problem, links, plane.to_metres(positions.site_xy), _RELAXATION_SHARE * run.remaining_s
    )
    if relaxation is None:
        return None
    flows = relaxation.flows
    steps = {"lp_uavs": float(flows.opened.sum())}

    user_xy_m = plane.to_metres(positions.user_xy)
    determine_superior_and_inferior(flows, user_xy_m, alpha=alpha, epsilon=epsilon)
    steps |= {"superior": len(flows.superior()), "inferior": len(flows.inferior(alpha))}
    clusters = cluster_servers(flows, alpha=alpha)
    select_final_servers(flows, clusters, epsilon=epsilon)
    steps |= {"clusters": len(clusters), "selected": len(flows.superior())}

    roster = Roster(problem, links)
    steps["repaired_users"] = assign_whole_users(flows, roster, run, relax=relax)
    steps["added_uavs"] = int(np.count_nonzero(roster.flying & (flows.opened < 1)))
    if relax:  # The program's bound is for links that are not stretched.
        return Rounded(evaluate(without_reach_limit(problem), roster.user_site), steps)
    solution = evaluate(problem, roster.user_site)
    if solution.complete:
        solution.lower_bound = float(math.ceil(relaxation.lower_bound * (1 - 1e-6)))
    return Rounded(solution, steps)
