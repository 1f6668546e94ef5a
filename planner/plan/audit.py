"""Checking a plan against its model, from its tables alone."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike, NDArray

from planner.models import get_model
from planner.plan.plan import Plan
from planner.run import OPTIMAL_GAP
from planner.wording import name_some

TOLERANCE = 1e-6
"""Relative. It forgives rounding, and nothing that a planner would notice."""


@dataclass
class Audit:
    """What a model's `audit` recomputed and found."""

    objective: float = 0.0
    served_share: float = 1.0
    violations: list[str] = field(default_factory=list)
    unmet: list[str] = field(default_factory=list)
    """Demand that the plan leaves unmet: a violation, unless the plan says it is `partial`."""

    def flag(self, broken: ArrayLike, ids: Iterable[object], fault: str) -> None:
        """Add a violation that names the rows where `broken` is true, if there are any."""
        mask = np.asarray(broken, dtype=bool)
        if mask.any():
            self.violations.append(f"{fault}: {name_some(np.asarray(ids, dtype=object)[mask])}.")


def exceeds(value: ArrayLike, limit: ArrayLike) -> NDArray[np.bool_]:
    """Where a value is over its limit by more than rounding explains, or is missing."""
    limits = np.asarray(limit, dtype=float)
    return ~(np.asarray(value, dtype=float) <= limits + TOLERANCE * np.abs(limits))


def check(plan: Plan) -> Audit:
    """Recompute every constraint and the objective, and compare with what the plan claims."""
    audit: Audit = get_model(plan.model).part("audit")(plan)
    if plan.status != "partial":
        audit.violations += audit.unmet
    if not math.isclose(audit.objective, plan.objective, rel_tol=TOLERANCE):
        audit.violations.append(
            f"The tables give an objective of {audit.objective:.9g}, "
            f"but the plan states {plan.objective:.9g}."
        )
    if not math.isclose(audit.served_share, plan.served_share, abs_tol=TOLERANCE):
        audit.violations.append(
            f"The tables serve {audit.served_share:.4%} of the demand, "
            f"but the plan states {plan.served_share:.4%}."
        )
    if plan.lower_bound is not None and exceeds(plan.lower_bound, plan.objective):
        audit.violations.append("The stated lower bound is above the stated objective.")
    if plan.status == "optimal" and (plan.gap is None or plan.gap > OPTIMAL_GAP):
        audit.violations.append("The plan is called optimal, but its bound does not prove that.")
    return audit
