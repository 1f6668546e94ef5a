"""Why a plan leaves demand unserved, in a planner's terms."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from planner.core.arrays import Flags, Floats, Rows
from planner.core.wording import count, name_some, number
from planner.geo.neighbours import nearest_site
from planner.models.covering.bottlenecks import Bottleneck, bottlenecks
from planner.models.covering.frames import served_share
from planner.reading.inputs import Inputs
from planner.solver.evaluate import served_weight, weight_tolerance, with_bounds_of
from planner.solver.nearest.site_tree import build_tree, first_choices
from planner.solver.problem import UNSERVED, CoverProblem, CoverSolution, LinkTable

_MOST_NAMED = 3


def radius_needed(_site: int, reach_m: float) -> str:
    """Rounded up, so that the figure works when it is typed in."""
    return f"a radius of {number(math.ceil(reach_m * 10) / 10, digits=9)} m"


def share_in_words(share: float, target: float = 1.0) -> str:
    """A percentage, never rounded up to a target that it misses."""
    percent = round(100 * share, 2)
    if share < target - 1e-9 and percent >= 100 * target - 1e-9:
        percent = math.floor(share * 1e4) / 100
    return f"{number(percent)}%"


@dataclass(frozen=True)
class Terms:
    """A model's own words."""

    site: str = "site"
    user: str = "user"
    demand: str = "demand"
    capacity: str = "capacity"
    unit: str = ""
    """Of demand and capacity, with its leading space."""
    reach: Callable[[int, float], str] = radius_needed
    """(site row, reach) -> what the site would need in order to reach that far."""


def shortfalls(
    inputs: Inputs,
    problem: CoverProblem,
    solution: CoverSolution,
    method: str,
    terms: Terms = Terms(),
) -> list[str]:
    """Sentences for `Outcome.shortfalls`; none if the plan is complete."""
    if solution.complete:
        return []
    solution = with_bounds_of(problem, solution, solution)
    reasons = _Reasons(inputs, problem, solution, terms)
    if not reasons.in_service.any():
        return [f"No {terms.site} is in service: all have the status 'off'."]
    reached = _has_site(problem, np.zeros(problem.user_count))
    fits = _has_site(problem, problem.demand)
    groups = bottlenecks(problem, fits)
    lines = [
        *reasons.out_of_reach(np.flatnonzero(~reached)),
        *reasons.too_large(np.flatnonzero(reached & ~fits)),
        *reasons.short_of_capacity(groups),
    ]
    unexplained = fits & (solution.user_site == UNSERVED)
    for group in groups:
        unexplained[group.users] = False
    if unexplained.any():
        lines.append(reasons.left_over(np.flatnonzero(unexplained), method))
    return [reasons.headline(), *lines]


def _has_site(problem: CoverProblem, demand: Floats) -> Flags:
    """Whether some site in reach could take this much from each user, if it served no other."""
    links = problem.links
    if not isinstance(links, LinkTable):
        tree = build_tree(links, problem.max_reach, problem.capacity)
        return first_choices(tree, links.user_points_m, demand)[0] != UNSERVED
    usable = links.reach <= problem.max_reach[links.site]
    usable &= demand[links.user] <= problem.capacity[links.site]
    return np.bincount(links.user[usable], minlength=problem.user_count) > 0


class _Reasons:
    def __init__(
        self, inputs: Inputs, problem: CoverProblem, solution: CoverSolution, terms: Terms
    ) -> None:
        self.problem, self.solution, self.terms = problem, solution, terms
        self.site_ids, self.user_ids = inputs.sites["id"].to_numpy(), inputs.users["id"].to_numpy()
        self.in_service = (inputs.sites["status"] != "off").to_numpy(bool)

    def headline(self) -> str:
        unserved = int((self.solution.user_site == UNSERVED).sum())
        share = share_in_words(served_share(self.problem, self.solution), self.problem.coverage)
        return (
            f"The plan leaves {count(unserved, self.terms.user)} unserved: it serves {share} "
            f"of the demand, and {number(100 * self.problem.coverage)}% is asked for."
        )

    def out_of_reach(self, users: Rows) -> list[str]:
        if not len(users):
            return []
        site, reach = self._nearest_in_service()
        unlinked, far = users[site[users] == UNSERVED], users[site[users] != UNSERVED]
        lines = []
        if len(unlinked):
            lines.append(f"No link to a {self.terms.site} in service: {self._users(unlinked)}.")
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
        """Users that reach and total capacity do not account for."""
        problem, solution, terms = self.problem, self.solution, self.terms
        limit, allowed = solution.servable_weight, problem.max_sites
        enough = served_weight(problem, solution) + weight_tolerance(problem.weight)
        proved = limit is not None and limit <= enough
        if allowed is not None and solution.site_on.sum() >= allowed < self.in_service.sum():
            most = "and no choice of them serves more" if proved else "which may be too few"
            unused = replace(problem, max_reach=np.where(solution.site_on, -1, problem.max_reach))
            would_help = _has_site(unused, problem.demand)[users].any()
            advice = "Raise it to serve more. " if would_help else ""
            return (
                f"max_sites allows {count(allowed, terms.site)}, {most}. "
                f"{advice}Left out: {self._users(users)}."
            )
        if proved:
            return (
                f"Each {terms.user} is served whole, and the {terms.capacity} that is left is in "
                f"pieces too small for {self._users(users)}. No plan serves more."
            )
        advice = "raise --time-limit" if method == "auto" else "try --method auto"
        when = " in time" if method in ("auto", "exact") else ""
        return (
            f"The {method} method found no room{when} for {self._users(users)}. "
            f"A plan that serves more may exist: {advice}."
        )

    def _nearest_in_service(self) -> tuple[Rows, Floats]:
        links = self.problem.links
        if not isinstance(links, LinkTable):
            return nearest_site(links, self.in_service)
        rows = np.flatnonzero(self.in_service[links.site])
        rows = rows[np.argsort(-links.reach[rows], kind="stable")]
        site, reach = np.full(len(self.user_ids), UNSERVED), np.zeros(len(self.user_ids))
        site[links.user[rows]], reach[links.user[rows]] = links.site[rows], links.reach[rows]
        return site, reach

    def _users(self, users: Rows) -> str:
        return f"{count(len(users), self.terms.user)} ({name_some(self.user_ids[users])})"

    def _amount(self, value: float) -> str:
        return number(value) + self.terms.unit
