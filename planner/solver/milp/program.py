"""A binary program in sparse arrays, and its translation to PuLP."""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np
import pulp
from numpy.typing import ArrayLike
from scipy import sparse

from planner.core.arrays import Flags, Floats, Rows

Term = tuple[ArrayLike, ArrayLike, ArrayLike]
"""Rows, columns and coefficients, broadcast against each other."""
Sense = Literal["<=", "==", ">="]

_PULP_SENSE = {"<=": pulp.LpConstraintLE, "==": pulp.LpConstraintEQ, ">=": pulp.LpConstraintGE}


@dataclass
class _Constraints:
    name: str
    matrix: sparse.csr_array
    sense: Sense
    limit: Floats

    def hold(self, chosen: Flags) -> bool:
        excess = self.matrix @ chosen[: self.matrix.shape[1]].astype(float) - self.limit
        excess = {"<=": excess, "==": np.abs(excess), ">=": -excess}[self.sense]
        scale = abs(self.matrix) @ chosen[: self.matrix.shape[1]].astype(float)
        return bool((excess <= 1e-9 * scale).all())


@dataclass
class Program:
    """Minimise `cost @ x + constant` over binary x."""

    constant: float = 0.0
    cost: Floats = field(default_factory=lambda: np.zeros(0))
    _groups: list[tuple[str, int]] = field(default_factory=list)
    _constraints: list[_Constraints] = field(default_factory=list)

    def add_variables(self, name: str, cost: Floats) -> Rows:
        """One variable for each cost; returns their columns."""
        first = len(self.cost)
        self.cost = np.append(self.cost, cost)
        self._groups.append((name, len(cost)))
        return np.arange(first, len(self.cost))

    def add_constraints(self, name: str, terms: list[Term], sense: Sense, limit: ArrayLike) -> None:
        """One constraint for each entry of `limit`."""
        limits = np.atleast_1d(np.asarray(limit, float))
        parts = zip(*(np.broadcast_arrays(*term) for term in terms), strict=True)
        rows, columns, values = (np.concatenate(part) for part in parts)
        shape = (len(limits), len(self.cost))
        matrix = sparse.csr_array((values.astype(float), (rows, columns)), shape=shape)
        matrix.eliminate_zeros()
        scale = row_scales(matrix)
        matrix.data *= np.repeat(scale, np.diff(matrix.indptr))
        self._constraints.append(_Constraints(name, matrix, sense, limits * scale))

    def add_implications(self, name: str, chosen: Rows, required: Rows) -> None:
        """Each `chosen` variable needs its `required` one."""
        rows = np.arange(len(chosen))
        terms: list[Term] = [(rows, chosen, 1), (rows, required, -1)]
        self.add_constraints(name, terms, "<=", np.zeros(len(rows)))

    def allows(self, chosen: Flags) -> bool:
        return all(constraints.hold(chosen) for constraints in self._constraints)

    def objective(self, chosen: Flags) -> float:
        return self.constant + float(self.cost[chosen].sum())

    def to_pulp(self, cost_scale: float = 1.0) -> tuple[pulp.LpProblem, list[pulp.LpVariable]]:
        """The model, and its variables by column."""
        model = pulp.LpProblem("cover", pulp.LpMinimize)
        variables = [
            _variable(model, f"{name}_{index}", 0)
            for name, size in self._groups
            for index in range(size)
        ]
        # Files and solvers drop an objective's constant, but not a variable that is fixed at 1.
        costs = [(_variable(model, "constant", 1), self.constant * cost_scale)]
        costs += zip(variables, (self.cost * cost_scale).tolist(), strict=True)
        model.setObjective(pulp.LpAffineExpression(costs))
        for block in self._constraints:
            starts, values = block.matrix.indptr.tolist(), block.matrix.data.tolist()
            row_variables = [variables[column] for column in block.matrix.indices.tolist()]
            for row, limit in enumerate(block.limit.tolist()):
                entries = slice(starts[row], starts[row + 1])
                terms = list(zip(row_variables[entries], values[entries], strict=True))
                total = pulp.LpAffineExpression(terms or [(costs[0][0], 0.0)])
                sense = _PULP_SENSE[block.sense]
                model.addConstraint(pulp.LpConstraint(total, sense, f"{block.name}_{row}", limit))
        return model, variables


def row_scales(matrix: sparse.sparray) -> Floats:
    """Solvers' tolerances are absolute, so rows of very small or large figures need another unit.

    Each factor is a power of two, which rounds nothing.
    """
    entries, largest = sparse.coo_array(matrix), np.zeros(matrix.shape[0])
    np.maximum.at(largest, entries.row, np.abs(entries.data))
    is_fine = (largest == 0) | ((largest >= 1) & (largest <= 1e4))
    return np.where(is_fine, 1.0, 2.0 ** (7 - np.frexp(largest)[1]))


def _variable(model: pulp.LpProblem, name: str, least: int) -> pulp.LpVariable:
    return model.add_variable(name, least, 1, pulp.LpInteger)
