"""PuLP runs the solvers other than HiGHS, and writes files for them."""

import math
import time
import warnings
from pathlib import Path

import numpy as np
import pulp

from planner.core.clock import Deadline
from planner.core.errors import InputError, unknown_name
from planner.solver.milp.program import GAP, MilpAnswer, MilpJob, Program

_ALIASES = {"cbc": "PULP_CBC_CMD", "glpk": "GLPK_CMD"}
_PULP_SENSE = {"<=": pulp.LpConstraintLE, "==": pulp.LpConstraintEQ, ">=": pulp.LpConstraintGE}


def solver_name(given: str) -> str:
    """Return PuLP's own spelling of a solver's name, and refuse one that is not installed."""
    known = {name.lower(): name for name in pulp.listSolvers()} | _ALIASES
    if given.lower() not in known:
        raise unknown_name("solver", given, pulp.listSolvers())
    name = known[given.lower()]
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        if not pulp.getSolver(name, msg=False).available():
            installed = ", ".join(pulp.listSolvers(onlyAvailable=True))
            raise InputError(
                f"The solver {name} is not installed. These are: {installed}.", subject="solver"
            )
    return name


def export(program: Program, path: Path) -> None:
    """Write the program as an `.lp` or an `.mps` file."""
    writers = {".lp": pulp.LpProblem.writeLP, ".mps": pulp.LpProblem.writeMPS}
    if path.suffix.lower() not in writers:
        raise InputError(f"Cannot write the MILP to {path}: the name must end in .lp or .mps.")
    try:
        writers[path.suffix.lower()](_to_pulp(program)[0], str(path))
    except OSError as error:
        raise InputError(f"Cannot write the MILP to {path}: {error.strerror}.") from error


def run_other(job: MilpJob, deadline: Deadline) -> MilpAnswer:
    """Solve the job through PuLP, which gives a bound only if the solver ends in good time."""
    model, variables = _to_pulp(job.program, job.cost_scale)
    limit_s, started_s = max(1, math.floor(deadline.remaining_s)), time.time()
    try:
        solver = pulp.getSolver(job.solver, msg=False, timeLimit=limit_s, gapRel=GAP)
    except TypeError:
        solver = pulp.getSolver(job.solver, msg=False, timeLimit=limit_s)
    solver.tmpDir = "."  # PuLP splits the command at spaces, so no path in it may have one.
    try:
        model.solve(solver)
    except pulp.PulpSolverError:
        if deadline.expired:
            return MilpAnswer()
        raise
    chosen = job.program.rounded(np.array([variable.varValue or 0.0 for variable in variables]))
    if deadline.expired or time.time() - started_s >= limit_s:
        return MilpAnswer(chosen)
    if model.status == pulp.LpStatusInfeasible:
        return MilpAnswer(bound=math.inf)
    if model.sol_status != pulp.LpSolutionOptimal:
        return MilpAnswer(chosen)
    objective = job.program.objective(chosen)
    return MilpAnswer(chosen, objective - GAP * abs(objective))


def _to_pulp(
    program: Program, cost_scale: float = 1.0
) -> tuple[pulp.LpProblem, list[pulp.LpVariable]]:
    """Return the program as PuLP's model, and its variables by column."""
    model = pulp.LpProblem("cover", pulp.LpMinimize)
    names = (f"{name}_{index}" for name, size in program.groups for index in range(size))
    variables = [
        model.add_variable(name, 0, 1, pulp.LpContinuous if is_share else pulp.LpInteger)
        for name, is_share in zip(names, program.is_share, strict=True)
    ]
    # Files and solvers drop an objective's constant, but not a variable that is fixed at 1.
    costs = [(model.add_variable("constant", 1, 1, pulp.LpInteger), program.constant * cost_scale)]
    costs += zip(variables, (program.cost * cost_scale).tolist(), strict=True)
    model.setObjective(pulp.LpAffineExpression(costs))
    for block in program.constraints:
        starts, values = block.matrix.indptr.tolist(), block.matrix.data.tolist()
        row_variables = [variables[column] for column in block.matrix.indices.tolist()]
        for row, limit in enumerate(block.limit.tolist()):
            entries = slice(starts[row], starts[row + 1])
            terms = list(zip(row_variables[entries], values[entries], strict=True))
            total = pulp.LpAffineExpression(terms or [(costs[0][0], 0.0)])
            sense = _PULP_SENSE[block.sense]
            model.addConstraint(pulp.LpConstraint(total, sense, f"{block.name}_{row}", limit))
    return model, variables
