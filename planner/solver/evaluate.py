"""From an assignment of users to sites to the solution it stands for."""

import math
from dataclasses import replace

import numpy as np

from planner.core.arrays import Flags, Floats, Rows
from planner.core.errors import AuditError
from planner.solver.problem import UNSERVED, CoverProblem, CoverSolution, LinkTable


def evaluate(
    problem: CoverProblem, user_site: Rows, upgraded: Flags | None = None
) -> CoverSolution:
    """Give each site the least reach that holds its users, and add up the cost.

    A user assigned over a link that does not exist is left unserved. Capacities are not checked.
    """
    user_reach, table_cost = _assigned_links(problem, user_site)
    served = ~np.isnan(user_reach)
    users = np.flatnonzero(served)
    sites, reach = user_site[users], user_reach[users]
    upgraded = np.zeros(len(served), bool) if upgraded is None else upgraded & served

    site_reach = np.zeros(problem.site_count)
    np.maximum.at(site_reach, sites, reach)
    site_on = problem.forced_on.copy()
    site_on[sites] = True
    on = np.flatnonzero(site_on)

    objective = problem.constant_cost + problem.fixed_cost[on].sum() + table_cost[users].sum()
    if problem.reach_cost:
        objective += problem.reach_cost(on, site_reach[on]).sum()
    if problem.link_cost:
        objective += problem.link_cost(sites, users, reach).sum()
    if problem.upgrade:
        objective -= problem.upgrade.saving(sites, users, reach)[upgraded[users]].sum()
    return CoverSolution(
        user_site=np.where(served, user_site, UNSERVED).astype(np.int64),
        user_reach=user_reach,
        upgraded=upgraded,
        site_on=site_on,
        site_reach=site_reach,
        objective=float(objective),
        complete=meets_coverage(problem, served),
    )


def better(problem: CoverProblem, first: CoverSolution, second: CoverSolution) -> CoverSolution:
    """The one that meets the demand, or else serves more, or else costs less."""
    if first.complete != second.complete:
        return first if first.complete else second
    weights = served_weight(problem, first), served_weight(problem, second)
    if not first.complete and not math.isclose(*weights, rel_tol=1e-11):
        return first if weights[0] > weights[1] else second
    return first if first.objective <= second.objective else second


def no_worse_than(
    problem: CoverProblem, found: CoverSolution, known: CoverSolution
) -> CoverSolution:
    """The better of two plans that keep to the limits, with the bounds of `found`."""
    best = better(problem, found, known)
    return with_bounds_of(problem, found, best)


def with_bounds_of(
    problem: CoverProblem, proved: CoverSolution, plan: CoverSolution
) -> CoverSolution:
    """`plan` is no worse than `proved`. A bound that it refutes is a bug, never to be hidden."""
    limit = proved.servable_weight
    if limit is not None and served_weight(problem, plan) > limit + 1e-6 * problem.weight.sum():
        raise AuditError("A plan serves more than the solver's own bound allows.")
    servable_weight = None if plan.complete else limit
    return replace(plan, lower_bound=proved.lower_bound, servable_weight=servable_weight)


def weight_tolerance(weight: Floats) -> float:
    """A difference in served weight that is only rounding: less than any one user's."""
    return min(2e-7 * float(weight.sum()), float(weight[weight > 0].min(initial=np.inf)) / 2)


def served_weight(problem: CoverProblem, solution: CoverSolution) -> float:
    return float(problem.weight[solution.user_site != UNSERVED].sum())


def required_weight(problem: CoverProblem) -> float:
    """The weight that `coverage` asks for, less a hair so that 90% of 10 is met by 9."""
    return problem.coverage * float(problem.weight.sum()) * (1 - 1e-12)


def meets_coverage(problem: CoverProblem, served: Flags) -> bool:
    if problem.coverage >= 1:
        return bool(served.all())
    return bool(problem.weight[served].sum() >= required_weight(problem))


def _assigned_links(problem: CoverProblem, user_site: Rows) -> tuple[Floats, Floats]:
    """The reach of each user's link (NaN if there is none), and its cost in the link table."""
    reach, cost = np.full(problem.user_count, np.nan), np.zeros(problem.user_count)
    links = problem.links
    if isinstance(links, LinkTable):
        used = np.flatnonzero(user_site[links.user] == links.site)
        reach[links.user[used]] = links.reach[used]
        if links.cost is not None:
            cost[links.user[used]] = links.cost[used]
    else:
        users = np.flatnonzero(user_site != UNSERVED)
        reach[users] = links.distance_m(user_site[users], users)
    linked = np.flatnonzero(~np.isnan(reach))
    reach[linked[reach[linked] > problem.max_reach[user_site[linked]]]] = np.nan
    return reach, cost
