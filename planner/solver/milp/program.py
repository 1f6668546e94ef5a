"""A MILP is held here as sparse arrays over binaries and shares, and can be run on HiGHS."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from planner.core.arrays import Flags, Floats, Rows
from planner.core.clock import Deadline
from planner.solver.milp.highs import Highs, Options

Term = tuple[ArrayLike, ArrayLike, ArrayLike]
"""A `Term` is rows, columns and coefficients, which are broadcast against each other."""
Sense = Literal["<=", "==", ">="]

GAP = 1e-7
"""A solver stops at this relative gap."""


@dataclass
class _Constraints:
    name: str
    matrix: sparse.csr_array
    sense: Sense
    limit: Floats

    def hold(self, chosen: Flags, slack: float) -> bool:
        excess = self.matrix @ chosen[: self.matrix.shape[1]].astype(float) - self.limit
        excess = {"<=": excess, "==": np.abs(excess), ">=": -excess}[self.sense]
        scale = abs(self.matrix) @ chosen[: self.matrix.shape[1]].astype(float)
        return bool((excess <= 1e-9 * scale + slack * (1 + scale)).all())


@dataclass
class Program:
    """Minimise `cost @ x + constant` over x from 0 to 1, which is binary unless it is a share.

    A solution is an array of flags, or of numbers if there are shares.
    """

    constant: float = 0.0
    cost: Floats = field(default_factory=lambda: np.zeros(0))
    groups: list[tuple[str, int]] = field(default_factory=list)
    constraints: list[_Constraints] = field(default_factory=list)
    is_share: Flags = field(default_factory=lambda: np.zeros(0, bool))

    def add_variables(self, name: str, cost: Floats, *, shares: Flags | bool = False) -> Rows:
        """Add one variable for each cost, and return their columns."""
        first = len(self.cost)
        self.cost = np.append(self.cost, cost)
        self.is_share = np.append(self.is_share, np.broadcast_to(shares, len(cost)))
        self.groups.append((name, len(cost)))
        return np.arange(first, len(self.cost))

    def add_constraints(self, name: str, terms: list[Term], sense: Sense, limit: ArrayLike) -> None:
        """Add one constraint for each entry of `limit`."""
        limits = np.atleast_1d(np.asarray(limit, float))
        parts = zip(*(np.broadcast_arrays(*term) for term in terms), strict=True)
        rows, columns, values = (np.concatenate(part) for part in parts)
        shape = (len(limits), len(self.cost))
        matrix = sparse.csr_array((values.astype(float), (rows, columns)), shape=shape)
        matrix.eliminate_zeros()
        # Solvers' tolerances are absolute, so rows of very small or large figures get another
        # unit: a power of two, which rounds nothing.
        largest = np.zeros(len(limits))
        np.maximum.at(largest, matrix.tocoo().row, np.abs(matrix.data))
        is_fine = (largest == 0) | ((largest >= 1) & (largest <= 1e4))
        scale = np.where(is_fine, 1.0, 2.0 ** (7 - np.frexp(largest)[1]))
        matrix.data *= np.repeat(scale, np.diff(matrix.indptr))
        self.constraints.append(_Constraints(name, matrix, sense, limits * scale))

    def add_implications(self, name: str, chosen: Rows, required: Rows) -> None:
        """Add the constraints that each `chosen` variable needs its `required` one."""
        rows = np.arange(len(chosen))
        terms: list[Term] = [(rows, chosen, 1), (rows, required, -1)]
        self.add_constraints(name, terms, "<=", np.zeros(len(rows)))

    def allows(self, chosen: Flags) -> bool:
        """Return whether a solution keeps every constraint."""
        slack = 1e-5 if self.is_share.any() else 0.0  # Shares are only as exact as the solver.
        return all(constraints.hold(chosen, slack) for constraints in self.constraints)

    def rounded(self, values: Floats) -> Flags:
        """Return a solver's values as a solution, with each binary rounded."""
        return (
            np.where(self.is_share, values, values > 0.5) if self.is_share.any() else values > 0.5
        )

    def rows(self) -> tuple[sparse.csr_array, Floats, Floats]:
        """Return all constraints as one matrix, and the least and the most of each row."""
        blocks, low, high = [sparse.csr_array((0, len(self.cost)))], [np.zeros(0)], [np.zeros(0)]
        for block in self.constraints:
            matrix, limit = block.matrix, block.limit
            arrays = matrix.data, matrix.indices, matrix.indptr
            blocks.append(sparse.csr_array(arrays, shape=(len(limit), len(self.cost))))
            low.append(np.where(block.sense == "<=", -np.inf, limit))
            high.append(np.where(block.sense == ">=", np.inf, limit))
        return sparse.vstack(blocks, format="csr"), np.concatenate(low), np.concatenate(high)

    def objective(self, chosen: Flags) -> float:
        """Return the cost of a solution."""
        return self.constant + float(self.cost @ chosen)


class MilpJob(NamedTuple):
    """A `MilpJob` is a program to solve, with the solver's options."""

    program: Program
    start: Flags | None
    """The solver starts from this solution if it is feasible."""
    solver: str = "HiGHS"
    seed: int = 0
    cutoff: float = math.inf
    """Only solutions that cost less are of interest. This and the next two are for HiGHS alone."""
    tolerance: float | None = None
    """The solver stops at this absolute gap, in place of `GAP`."""
    most_nodes: int = 2**31 - 1

    @property
    def cost_scale(self) -> float:
        """This power of two brings the objective to a size that suits a solver's tolerances."""
        costs = np.abs(self.program.cost)
        if not costs.any():
            return 1.0
        typical = 0.0 if self.start is None else float(costs @ self.start)
        if math.isfinite(self.cutoff):
            typical = max(abs(self.cutoff), costs[costs > 0].min())
        typical = typical or costs.max()
        return 1.0 if 1 <= typical <= 1e8 else 2.0 ** round(math.log2(1e4 / typical))


class MilpAnswer(NamedTuple):
    """A `MilpAnswer` is a solution, a lower bound, or both."""

    chosen: Flags | None = None
    bound: float | None = None
    """It is infinite if the program is proved to have no solution, or none under the cutoff."""


def run_highs(job: MilpJob, send: Callable[[MilpAnswer], None], deadline: Deadline) -> None:
    """Solve the job on HiGHS, and send each solution and bound as it comes."""
    program, scale, best_bound = job.program, job.cost_scale, -math.inf
    if not len(program.cost):
        nothing = np.zeros(0, bool)
        send(
            MilpAnswer(nothing, program.constant)
            if program.allows(nothing)
            else MilpAnswer(None, math.inf)
        )
        return
    highs = Highs(program.cost * scale, *program.rows(), constant=program.constant * scale)
    highs.make_binary(np.flatnonzero(~program.is_share))
    if job.start is not None and program.allows(job.start):
        highs.start_from(job.start)

    def on_bound(bound: float) -> bool:
        nonlocal best_bound
        if best_bound < bound < math.inf:
            best_bound = bound
            send(MilpAnswer(bound=bound / scale))
        return deadline.expired

    highs.watch(lambda values: send(MilpAnswer(program.rounded(values))), on_bound)
    options: Options = {
        "random_seed": job.seed,
        "objective_bound": job.cutoff * scale,
        "mip_rel_gap": GAP if job.tolerance is None else 0.0,
        "mip_abs_gap": (job.tolerance or 0.0) * scale,
        "mip_max_nodes": job.most_nodes,
    }
    values = highs.solve(deadline.remaining_s, options)
    if values is not None:
        send(MilpAnswer(program.rounded(values)))
    if highs.bound == math.inf:
        send(MilpAnswer(bound=math.inf))
    on_bound(highs.bound)
