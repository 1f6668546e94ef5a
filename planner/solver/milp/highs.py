"""This is the one route to HiGHS, for linear and mixed-integer programs in sparse arrays.

The feasibility tolerance stays at its default: at 1e-8, HiGHS 1.16 proves wrong optima.
"""

import math
from collections.abc import Callable, Mapping
from typing import Any

import highspy
import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from planner.core.arrays import Floats, Rows

_Status = highspy.HighsModelStatus
_NO_SOLUTION = (_Status.kInfeasible, _Status.kUnboundedOrInfeasible, _Status.kObjectiveBound)
_HAS_BOUND = (_Status.kOptimal, _Status.kTimeLimit, _Status.kInterrupt, _Status.kSolutionLimit)

Options = Mapping[str, bool | int | float | str]


class Highs:
    """Minimise `cost @ x + constant` with `low <= matrix @ x <= high` and `least <= x <= 1`."""

    def __init__(
        self,
        cost: Floats,
        matrix: sparse.sparray,
        low: Floats,
        high: Floats,
        *,
        least: Floats | None = None,
        constant: float = 0.0,
    ) -> None:
        self._highs = highs = highspy.Highs()
        highs.setOptionValue("output_flag", False)
        count, rows = len(cost), sparse.csr_array(matrix)
        highs.addVars(count, np.zeros(count) if least is None else least, np.ones(count))
        highs.changeColsCost(count, np.arange(count, dtype=np.int32), cost)
        highs.addRows(len(low), low, high, rows.nnz, rows.indptr, rows.indices, rows.data)
        highs.changeObjectiveOffset(constant)

    def make_binary(self, columns: Rows) -> None:
        """Require these variables to be 0 or 1."""
        kinds = np.ones(len(columns), np.uint8)
        self._highs.changeColsIntegrality(len(columns), columns.astype(np.int32), kinds)

    def start_from(self, values: ArrayLike) -> None:
        """Give HiGHS a first solution."""
        start = np.asarray(values, float)
        self._highs.setSolution(len(start), np.arange(len(start), dtype=np.int32), start)

    def watch(
        self, on_solution: Callable[[Floats], None], on_bound: Callable[[float], bool]
    ) -> None:
        """Pass on each better solution and bound of a MILP, until `on_bound` returns True."""

        def poll(event: Any) -> None:
            if on_bound(event.data_out.mip_dual_bound):
                event.interrupt()

        self._highs.cbMipInterrupt.subscribe(poll)
        self._highs.cbMipImprovingSolution.subscribe(
            lambda event: on_solution(np.asarray(event.data_out.mip_solution))
        )

    def solve(self, time_limit_s: float, options: Options) -> Floats | None:
        """Run HiGHS, and return the values that it ends with, if it has any."""
        for name, value in {**options, "time_limit": float(time_limit_s)}.items():
            self._highs.setOptionValue(name, value)
        self._highs.run()
        solution = self._highs.getSolution()
        return np.array(solution.col_value) if solution.value_valid else None

    @property
    def is_optimal(self) -> bool:
        """Whether HiGHS proved its solution optimal."""
        return bool(self._highs.getModelStatus() == _Status.kOptimal)

    @property
    def bound(self) -> float:
        """This is the bound of a MILP, which is inf if it has no solution, and -inf if none is
        known.
        """
        status = self._highs.getModelStatus()
        if status in _NO_SOLUTION:
            return math.inf
        return float(self._highs.getInfo().mip_dual_bound) if status in _HAS_BOUND else -math.inf
