"""This module works out a solution from who serves whom, and compares solutions."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from planner.core.arrays import Flags, Floats, Rows
from planner.core.errors import AuditError
from planner.links.masts import mast_counts
from planner.solver.problem import UNSERVED, Assignments, CoverProblem, CoverSolution


def evaluate(
    problem: CoverProblem, assigned: Assignments | Rows, upgraded: Flags | None = None
) -> CoverSolution:
    """Give each site the least reach that holds its users, and add up the cost.

    `assigned` is a table, or a site for each user. Links that do not exist are dropped.
    Capacities are not checked.
    """
    table = assigned if isinstance(assigned, Assignments) else Assignments.whole(assigned)
    level = problem.links.levels(table.site, table.user)
    exists = np.isfinite(level) & (level <= problem.reach_limit[table.site])
    table, level = table.where(exists), level[exists]
    users, sites, carried = table.user, table.site, table.carried

    user_site = np.full(problem.user_count, UNSERVED)
    user_level = np.full(problem.user_count, np.nan)
    largest_last = np.argsort(carried, kind="stable")[np.count_nonzero(carried == 0) :]
    user_site[users[largest_last]] = sites[largest_last]
    user_level[users[largest_last]] = level[largest_last]
    upgraded = (user_site != UNSERVED) & (False if upgraded is None else upgraded)

    site_reach = np.zeros(problem.site_count)
    np.maximum.at(site_reach, sites, level)
    site_on = problem.forced_on.copy()
    site_on[sites] = True
    on = np.flatnonzero(site_on)

    objective = problem.constant_cost + problem.fixed_cost[on].sum()
    if (own_cost := problem.links.costs(sites, users)) is not None:
        objective += (carried * own_cost).sum()
    if problem.reach_cost:
        objective += problem.reach_cost(on, site_reach[on]).sum()
    if problem.link_cost:
        objective += (carried * problem.link_cost(sites, users, level)).sum()
    if problem.upgrade:
        objective -= (carried * problem.upgrade.saving(sites, users, level))[upgraded[users]].sum()
    complete = meets_coverage(problem, table.served_shares(problem.user_count))
    return CoverSolution(
        assignments=table,
        user_site=user_site,
        user_level=user_level,
        upgraded=upgraded,
        site_on=site_on,
        site_reach=site_reach,
        objective=float(objective),
        complete=complete and not missing_backups(problem, table).any(),
    )


def with_relays(problem: CoverProblem, plan: CoverSolution, on: Flags) -> CoverSolution:
    """Return a plan with those idle sites among `on` that its others need to reach a hub."""
    if problem.backhaul is None:
        return plan
    busy, cost = problem.forced_on.copy(), problem.fixed_cost
    busy[plan.assignments.site] = True
    idle = np.flatnonzero(on & ~busy)
    on = problem.backhaul.carriers(on | busy, busy, idle[np.argsort(-cost[idle], kind="stable")])
    added = cost[on & ~plan.site_on].sum() - cost[plan.site_on & ~on].sum()
    return replace(plan, site_on=on, objective=plan.objective + float(added))


def better(problem: CoverProblem, first: CoverSolution, second: CoverSolution) -> CoverSolution:
    """Return the plan that meets the demand, serves more, has more backups, or else costs less."""
    if first.complete != second.complete:
        return first if first.complete else second
    unbacked = [problem.lacks_masts[each.assignments.user].any() for each in (first, second)]
    if first.complete and unbacked[0] != unbacked[1]:
        return second if unbacked[0] else first
    weights = served_weight(problem, first), served_weight(problem, second)
    if not first.complete and not math.isclose(*weights, rel_tol=1e-11):
        return first if weights[0] > weights[1] else second
    if not first.complete:
        backups = _backup_count(problem, first), _backup_count(problem, second)
        if backups[0] != backups[1]:
            return first if backups[0] > backups[1] else second
    return first if first.objective <= second.objective else second


def missing_backups(problem: CoverProblem, table: Assignments) -> Rows:
    """Return for each served user how many more masts should and could reach it."""
    if problem.backup is None:
        return np.zeros(problem.user_count, np.int64)
    masts = mast_counts(table.site, table.user, problem.site_mast, problem.user_count)
    return np.where(masts > 0, np.maximum(problem.possible_backup - masts, 0), 0)


def _backup_count(problem: CoverProblem, solution: CoverSolution) -> int:
    is_served = solution.user_site != UNSERVED
    if problem.backup_group is not None:
        return int(np.count_nonzero(is_served & (problem.backup_group != UNSERVED)))
    missing = missing_backups(problem, solution.assignments)
    return int((problem.possible_backup - 1 - missing)[is_served].sum())


def no_worse_than(
    problem: CoverProblem, found: CoverSolution, known: CoverSolution
) -> CoverSolution:
    """Return the better of two plans that keep to the limits, with the bounds of `found`."""
    return with_bounds_of(problem, found, better(problem, found, known))


def with_bounds_of(
    problem: CoverProblem, proved: CoverSolution, plan: CoverSolution
) -> CoverSolution:
    """Return `plan` with the bounds and the solver's state that came with `proved`."""
    check_servable(problem, plan, proved.servable_weight)
    plan = replace(plan, lower_bound=proved.lower_bound, state=proved.state)
    if plan.complete:
        return replace(plan, servable_weight=None, partial_bound=None)
    serves_as_much = served_weight(problem, plan) >= served_weight(problem, proved)
    partial_bound = proved.partial_bound if serves_as_much else None
    plan = replace(plan, lower_bound=None, partial_bound=partial_bound)
    return replace(plan, servable_weight=proved.servable_weight)


def with_stronger_bounds(
    problem: CoverProblem, plan: CoverSolution, other: CoverSolution
) -> CoverSolution:
    """Return a plan with the stronger of its own bounds and those of a plan that is no better."""
    both = plan, with_bounds_of(problem, other, plan)
    picks = {"lower_bound": max, "partial_bound": max, "servable_weight": min}
    found = {name: {getattr(each, name) for each in both} - {None} for name in picks}
    bounds: dict[str, Any] = {name: picks[name](found[name], default=None) for name in picks}
    return replace(plan, **bounds)


def check_servable(problem: CoverProblem, plan: CoverSolution, limit: float | None) -> None:
    """Raise an error if a plan refutes a limit on the served weight, since that is a bug."""
    if limit is not None and served_weight(problem, plan) > limit + 1e-6 * problem.weight.sum():
        raise AuditError("A plan serves more than the solver's own bound allows.")


def weight_tolerance(weight: Floats) -> float:
    """Return a difference in served weight that is only rounding: less than any one user's."""
    return min(2e-7 * float(weight.sum()), float(weight[weight > 0].min(initial=np.inf)) / 2)


def served_weight(problem: CoverProblem, solution: CoverSolution) -> float:
    """Return the total weight that a solution serves."""
    return float((problem.weight[solution.assignments.user] * solution.assignments.carried).sum())


def required_weight(problem: CoverProblem) -> float:
    """Return the weight that `coverage` asks for, less a hair so that 90% of 10 is met by 9."""
    return problem.coverage * float(problem.weight.sum()) * (1 - 1e-12)


def meets_coverage(problem: CoverProblem, served_share: Floats | Flags) -> bool:
    """Return whether serving these shares of the users is enough for `coverage`."""
    if problem.coverage >= 1:
        return bool((served_share >= 1 - 1e-9).all())
    return bool((problem.weight * served_share).sum() >= required_weight(problem))
