"""`split` and `backup` are posed here as users that each take one site.

A user that may be split is cut into equal *pieces*, which a search can place apart. The pieces'
linear relaxation is that of the user, so bounds hold as long as they do not count on whole pieces.

A user that k masts must reach is followed by k users of no demand, a *backup group*, which must
take different masts. They have no weight, so a partial plan serves before it backs up.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from planner.core.arrays import NONE, Floats, Rows
from planner.links.masts import first_masts, mast_counts, rank_within
from planner.links.source import LinkTable
from planner.solver.evaluate import better, evaluate, missing_backups, required_weight, with_relays
from planner.solver.problem import UNSERVED, Assignments, CoverProblem, CoverSolution

# Smaller pieces pack better, and make every pass over the links longer.
_PIECES_PER_SITE = 8
_PIECES_PER_TIGHT_SITE = 40
_MOST_PIECES_PER_USER = 3  # On average, besides those for each site.


class Parts:
    """`Parts` holds a problem whose users are cut into pieces and backups, and translates plans."""

    def __init__(self, problem: CoverProblem, *, pieces: bool = True, backups: bool = True) -> None:
        self.problem = problem
        piece_count = _piece_counts(problem) if pieces else np.ones(problem.user_count, np.int64)
        masts = problem.possible_backup if backups else np.ones(problem.user_count, np.int64)
        if (masts > 1).any():
            masts = np.where(problem.able_sites()[0] == UNSERVED, 1, masts)
        self.user = user = np.repeat(
            np.arange(problem.user_count), piece_count + masts * (masts > 1)
        )
        """This is the row of the user that each part belongs to."""
        self.is_backup = rank_within(user) >= piece_count[user]
        self.share = share = np.where(self.is_backup, 0.0, 1 / piece_count[user])
        link_cost = problem.link_cost
        self.posed = problem
        if len(user) > problem.user_count or problem.backup is not None:
            self.posed = replace(
                problem,
                links=problem.links.of_users(user, share),
                demand=share * problem.demand[user],
                weight=share * problem.weight[user],
                link_cost=link_cost
                and (lambda s, u, level: share[u] * link_cost(s, user[u], level)),
                backup=None,
                backup_group=np.where(self.is_backup, user, NONE) if self.is_backup.any() else None,
            )

    def to_parts(self, solution: CoverSolution) -> CoverSolution:
        """Return a plan as one for the parts. Pieces stay whole, which may overfill a site."""
        if self.posed is self.problem:
            return solution
        problem, table = self.problem, solution.assignments
        if problem.coverage < 1:
            table = table.where(missing_backups(problem, table)[table.user] == 0)
        size = np.bincount(self.user[self.is_backup], minlength=problem.user_count)
        by_rank = LinkTable(table.site, table.user, table.rank.astype(float))
        masts = first_masts(by_rank, problem.site_mast, size)
        group_start = np.searchsorted(self.user, masts.user, "right") - size[masts.user]
        ones = np.ones(len(masts), np.int64)
        part = group_start + rank_within(masts.user)
        backups = Assignments(part, masts.site, np.ones(len(masts)), ones)
        plan = evaluate(self.posed, self._pieces(table.where(table.rank == 1)).joined(backups))
        if state := solution.state:
            plan.state = state._replace(user_price=self.share * state.user_price[self.user])
        return with_relays(self.posed, plan, solution.site_on)

    def _pieces(self, served: Assignments) -> Assignments:
        """Give each piece to the site that serves the middle of it."""
        if np.isin(self.share, (0, 1)).all() or not len(served.user):
            return served._replace(user=np.searchsorted(self.user, served.user))
        served = served.where(np.argsort(served.user, kind="stable"))
        ends = np.cumsum(served.share)
        before = np.append(0.0, ends)[np.searchsorted(served.user, self.user)]
        row = np.searchsorted(ends, before + (rank_within(self.user) + 0.5) * self.share)
        is_served = (np.append(served.user, NONE)[row] == self.user) & ~self.is_backup
        return Assignments.whole(np.where(is_served, np.append(served.site, NONE)[row], NONE))

    def to_users(self, solution: CoverSolution) -> CoverSolution:
        """Return a plan and its bounds for whole users, with the closest backups in reach."""
        if self.posed is self.problem:
            return solution
        problem, table = self.problem, solution.assignments
        serves = ~self.is_backup[table.user]
        part, site = table.user[serves], table.site[serves]
        pairs, pair = np.unique(self.user[part] * problem.site_count + site, return_inverse=True)
        share = np.bincount(pair, table.share[serves] * self.share[part], len(pairs)).astype(float)
        share[share > 1 - 1e-12] = 1.0
        table = Assignments(*np.divmod(pairs, problem.site_count), share, np.ones(len(pairs), int))
        reach = np.where(solution.site_on, solution.site_reach, -np.inf)
        plan = with_relays(problem, with_backups(problem, table, reach), solution.site_on)
        return replace(
            plan,
            lower_bound=solution.lower_bound if plan.complete else None,
            servable_weight=None if plan.complete else solution.servable_weight,
            partial_bound=None if plan.complete else solution.partial_bound,
        )


def by_pieces(
    problem: CoverProblem, method: Callable[[CoverProblem], CoverSolution]
) -> CoverSolution:
    """Run a method that knows neither `split` nor `backup`, and add the closest backups."""
    if not problem.split and problem.backup is None:
        return method(problem)

    def solve(posed: CoverProblem) -> CoverSolution:
        parts = Parts(posed, backups=False)
        served = parts.to_users(method(replace(parts.posed, split=False))).assignments
        return with_backups(posed, served.where(served.rank == 1), posed.reach_limit)

    return backed_first(problem, solve)


def backed_first(
    problem: CoverProblem, method: Callable[[CoverProblem], CoverSolution]
) -> CoverSolution:
    """Meet `coverage` without the users that cannot have their backup, if the method can.

    Serving one of them makes a plan partial. They keep their rows, with no demand and no weight.
    """
    if problem.backup is None or problem.coverage >= 1 or not problem.lacks_masts.any():
        return method(problem)
    counts = ~problem.lacks_masts
    weight = problem.weight * counts
    if not weight.any() or weight.sum() < required_weight(problem):
        return method(problem)
    # A coverage of exactly 1 would ask for the users of no weight too.
    coverage = min(problem.coverage * problem.weight.sum() / weight.sum(), 1 - 1e-14)
    demand, backup = problem.demand * counts, np.where(counts, problem.backup, 1)
    found = method(replace(problem, demand=demand, weight=weight, backup=backup, coverage=coverage))
    plan = evaluate(problem, found.assignments.where(counts[found.assignments.user]))
    plan = with_relays(problem, plan, found.site_on)
    if plan.complete:
        return replace(plan, lower_bound=found.lower_bound)
    return better(problem, method(problem), plan)


def with_backups(problem: CoverProblem, served: Assignments, reach: Floats) -> CoverSolution:
    """Add the closest other masts within `reach`, until each user that is served has its number."""
    if problem.backup is None:
        return evaluate(problem, served)
    mast, count = problem.site_mast, problem.site_count
    held = mast_counts(served.site, served.user, mast, problem.user_count)
    wanted = np.where(held > 0, np.maximum(problem.possible_backup - held, 0), 0)
    within = replace(problem, in_service=problem.in_service & (reach >= 0), max_reach=reach)
    links = within.closest_masts(np.where(wanted > 0, problem.possible_backup, 0))
    taken = served.user.astype(np.int64) * count + mast[served.site]
    links = links[~np.isin(links.user.astype(np.int64) * count + mast[links.site], taken)]
    links = links[rank_within(links.user) < wanted[links.user]]
    added = Assignments(links.user, links.site, np.ones(len(links)), 2 + rank_within(links.user))
    table = served.joined(added)
    return evaluate(problem, table.where(np.lexsort((-table.share, table.rank, table.user))))


def _piece_counts(problem: CoverProblem) -> Rows:
    """Return each user's number of pieces. They are smaller where little capacity is spare."""
    demand, capacity = problem.demand, problem.capacity[problem.in_service]
    limited = capacity[np.isfinite(capacity) & (capacity > 0)]
    if not problem.split or not len(limited) or not demand.any():
        return np.ones(len(demand), np.int64)
    spare = max(0.0, 1 - demand.sum() / capacity.sum())
    size = np.median(limited) * np.clip(spare / 2, 1 / _PIECES_PER_TIGHT_SITE, 1 / _PIECES_PER_SITE)
    most = _MOST_PIECES_PER_USER * len(demand) + _PIECES_PER_TIGHT_SITE * len(limited)
    return np.ceil(demand / max(size, demand.sum() / most)).astype(np.int64).clip(1)
