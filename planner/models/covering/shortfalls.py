"""Explain why a plan leaves demand unserved, in a planner's terms."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from planner.core.arrays import Flags, Rows
from planner.core.declaration import S
from planner.core.messages import Fix, Message, Option
from planner.core.wording import count, name_some, number
from planner.models.covering.bottlenecks import Bottleneck, bottlenecks
from planner.models.covering.frames import served_share
from planner.models.covering.posing import in_service
from planner.models.covering.settings import SplitSettings
from planner.reading.inputs import Inputs
from planner.solver.evaluate import (
    check_servable,
    meets_coverage,
    missing_backups,
    served_weight,
    weight_tolerance,
)
from planner.solver.nearest import room_left
from planner.solver.problem import UNSERVED, CoverProblem, CoverSolution

_MOST_NAMED = 3


def radius_needed(_site: int, reach_m: float) -> str:
    """Word the radius that a site needs. It is rounded up, so that it works when typed in."""
    return f"a radius of {number(math.ceil(reach_m * 10) / 10, digits=9)} m"


def share_in_words(share: float, target: float = 1.0) -> str:
    """Word a share as a percentage, which is never rounded up to a target that it misses."""
    percent = round(100 * share, 2)
    if share < target - 1e-9 and percent >= 100 * target - 1e-9:
        percent = math.floor(share * 1e4) / 100
    return f"{number(percent)}%"


@dataclass(frozen=True)
class Vocabulary:
    """A `Vocabulary` holds the words that one model uses for its sites, users and amounts."""

    site: str = "site"
    user: str = "user"
    demand: str = "demand"
    capacity: str = "capacity"
    share_of: str = "demand"
    """The share that a plan serves is a share of this."""
    unit: str = ""
    """This is the unit of demand and capacity, with its leading space."""
    reach: Callable[[int, float], str] = radius_needed
    """Given a site's row and a reach, this words what the site needs to reach that far."""
    link_limit: str = ""
    """This names what limits the links that are listed, with its leading space."""
    room: str = "room"
    """A method found none of this for the users that no other cause accounts for."""


def shortfalls(
    inputs: Inputs[S],
    problem: CoverProblem,
    solution: CoverSolution,
    method: str,
    terms: Vocabulary = Vocabulary(),
    explained: Flags | np.bool_ = np.False_,
) -> list[str]:
    """Return the sentences of `Outcome.shortfalls`, or none if demand and backups are met.

    If demand is unmet, the first sentence says how much, and the others say why. The caller says
    why no site reaches the `explained` users.
    """
    reasons = _Reasons(inputs, problem, solution, terms)
    if meets_coverage(problem, reasons.served):
        return reasons.short_of_backups(method)
    check_servable(problem, solution, solution.servable_weight)
    if not reasons.in_service.any():
        return [
            Message(f"No {terms.site} is in service: all have the status 'off'.", subject="sites")
        ]
    reached = replace(problem, demand=np.zeros(problem.user_count)).able_sites()[0] != UNSERVED
    fits = problem.able_sites()[0] != UNSERVED
    groups = bottlenecks(problem, fits)
    lines = [
        *reasons.out_of_reach(np.flatnonzero(~reached & ~explained)),
        *reasons.too_large(np.flatnonzero(reached & ~fits)),
        *reasons.short_of_capacity(groups),
    ]
    unexplained = fits & reasons.is_short
    for group in groups:
        unexplained[group.users] = False
    if unexplained.any():
        lines.append(reasons.left_over(np.flatnonzero(unexplained), method))
    if isinstance(inputs.settings, SplitSettings) and not problem.split:
        lines += reasons.split_would_help()
    return [reasons.headline(), *lines, *reasons.short_of_backups(method)]


def _may_exist(plan: str, method: str) -> Message:
    """Say that a better `plan` may exist, and how to look for it."""
    if method == "auto":
        return Message(f"{plan} may exist: raise ", Option("time_limit"), ".")
    return Message(f"{plan} may exist.", Fix("To look for it", method="auto"))


class _Reasons:
    """Each method words one cause of a shortfall."""

    def __init__(
        self, inputs: Inputs, problem: CoverProblem, solution: CoverSolution, terms: Vocabulary
    ) -> None:
        self.problem, self.solution, self.terms = problem, solution, terms
        self.site_ids, self.user_ids = inputs.sites["id"].to_numpy(), inputs.users["id"].to_numpy()
        self.in_service = in_service(inputs.sites)
        self.served = solution.assignments.served_shares(problem.user_count)
        self.is_short = self.served < 1 - 1e-9

    def headline(self) -> str:
        unserved = count(self.is_short.sum(), self.terms.user)
        state = "wholly or partly unserved" if self.served[self.is_short].any() else "unserved"
        share = share_in_words(served_share(self.problem, self.solution), self.problem.coverage)
        return Message(
            f"The plan leaves {unserved} {state}: it serves {share} of the "
            f"{self.terms.share_of}, and {number(100 * self.problem.coverage)}% is asked for.",
            subject="coverage",
        )

    def out_of_reach(self, users: Rows) -> list[str]:
        if not len(users):
            return []
        unlimited, no_demand = np.where(self.in_service, np.inf, -np.inf), 0 * self.problem.demand
        site, reach = self.problem.links.able_sites(unlimited, self.problem.capacity, no_demand)
        unlinked, far = users[site[users] == UNSERVED], users[site[users] != UNSERVED]
        lines = []
        if len(unlinked):
            site_in_service = f"{self.terms.site} in service{self.terms.link_limit}"
            lines.append(f"No link to a {site_in_service}: {self._users(unlinked)}.")
        if len(far):
            worst = far[reach[far].argmax()]
            need = self.terms.reach(int(site[worst]), float(reach[worst]))
            which = "It" if len(far) == 1 else f"The furthest, {self.user_ids[worst]},"
            lines.append(
                f"Out of every {self.terms.site}'s reach: {self._users(far)}. "
                f"{which} needs {need} at {self.terms.site} {self.site_ids[site[worst]]}."
            )
        return lines

    def too_large(self, users: Rows) -> list[str]:
        if not len(users):
            return []
        terms = self.terms
        return [
            f"More {terms.demand} than the {terms.capacity} of any {terms.site} in reach: "
            f"{self._users(users)}. A {terms.user} is served whole, and the largest of these "
            f"needs {self._amount(self.problem.demand[users].max())}."
        ]

    def short_of_capacity(self, groups: list[Bottleneck]) -> list[str]:
        terms = self.terms
        lines = [
            f"Short of {terms.capacity} by {self._amount(group.demand - group.capacity)} at "
            f"{count(len(group.sites), terms.site)} ({name_some(self.site_ids[group.sites])}): "
            f"there is {self._amount(group.capacity)}, against {self._amount(group.demand)} from "
            f"{count(len(group.users), terms.user)} that no other {terms.site} can serve."
            for group in groups[:_MOST_NAMED]
        ]
        if others := groups[_MOST_NAMED:]:
            shortage = sum(group.demand - group.capacity for group in others)
            lines.append(
                f"Short of {terms.capacity} by another {self._amount(shortage)} in "
                f"{count(len(others), 'other area')}."
            )
        return lines

    def left_over(self, users: Rows, method: str) -> str:
        """Explain the unserved users that neither reach nor total capacity accounts for."""
        problem, solution, terms = self.problem, self.solution, self.terms
        limit, allowed = solution.servable_weight, problem.max_sites
        enough = served_weight(problem, solution) + weight_tolerance(problem.weight)
        proved = limit is not None and limit <= enough
        with_next = solution.site_on.sum() + (problem.backhaul.max_hops if problem.backhaul else 1)
        if allowed is not None and with_next > allowed < self.in_service.sum():
            most = "and no choice of them serves more" if proved else "which may be too few"
            would_help = (problem.only(~solution.site_on).able_sites()[0][users] != UNSERVED).any()
            advice = "Raise it to serve more. " if would_help else ""
            return Message(
                f"max_sites allows {count(allowed, terms.site)}, {most}. "
                f"{advice}Left out: {self._users(users)}.",
                subject="max_sites",
            )
        if problem.budget is not None or problem.exclusive:
            limit_name = "budget" if problem.budget is not None else "one option for each mast"
            most = "No choice of them serves more" if proved else "Another choice may serve more"
            left_out = f"Left out: {self._users(users)}."
            return f"The {terms.site}s are limited by {limit_name}. {most}. {left_out}"
        if proved and problem.split:
            return f"No {terms.capacity} is left for {self._users(users)}. No plan serves more."
        if proved:
            return (
                f"Each {terms.user} is served whole, and the {terms.capacity} that is left is in "
                f"pieces too small for {self._users(users)}. No plan serves more."
            )
        when = " in time" if method in ("auto", "exact") else ""
        return Message(
            f"The {method} method found no {terms.room}{when} for {self._users(users)}. ",
            _may_exist("A plan that serves more", method),
        )

    def split_would_help(self) -> list[str]:
        """Offer `split` if a site in reach of an unserved user has room for a part of it."""
        problem, solution = self.problem, self.solution
        has_spare_site = solution.site_on.sum() < (problem.max_sites or 0)
        limits = replace(problem, max_sites=None) if has_spare_site else problem
        usable = problem.only(solution.site_on) if limits.limits_sites else problem
        room = room_left(problem, solution.user_site)
        room[room <= 1e-9 * problem.capacity] = 0.0
        spare = replace(usable, capacity=np.where(np.isinf(problem.capacity), np.inf, room))
        in_part, whole = (replace(spare, split=split).able_sites()[0] for split in (True, False))
        if not (self.is_short & (in_part != UNSERVED) & (whole == UNSERVED)).any():
            return []
        purpose = f"To serve more by letting {self.terms.site}s share a {self.terms.user}"
        return [Message(Fix(purpose, settings={"split": True}))]

    def short_of_backups(self, method: str) -> list[str]:
        problem, solution, terms = self.problem, self.solution, self.terms
        if problem.backup is None:
            return []
        lines, is_served = [], self.served > 0
        if len(users := np.flatnonzero(is_served & problem.lacks_masts)):
            lines.append(
                f"Too few masts can reach {self._users(users)} for the backup that is asked for."
            )
        missing = missing_backups(problem, solution.assignments) > 0
        if missing.any():
            backed = is_served & ~missing & ~problem.lacks_masts
            is_proved = solution.servable_weight is not None and problem.coverage >= 1
            most = (
                "No plan that serves as much has more backups."
                if is_proved
                else _may_exist("A plan with more", method)
            )
            lines.append(
                Message(
                    f"Within the limits on {terms.site}s, backup holds for "
                    f"{count((backed & (problem.backup > 1)).sum(), terms.user)}, and not for "
                    f"{self._users(np.flatnonzero(missing))}. ",
                    most,
                )
            )
        return [Message(line, subject="backup") for line in lines]

    def _users(self, users: Rows) -> str:
        return f"{count(len(users), self.terms.user)} ({name_some(self.user_ids[users])})"

    def _amount(self, value: float) -> str:
        return number(value) + self.terms.unit
