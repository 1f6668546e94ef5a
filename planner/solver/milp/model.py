"""The compact MILP of a `CoverProblem`, with nested radius variables.

- `reach`: a site reaches at least this level. A site's first level is being on at all, and each
  further one costs the step up from the one before.
- `link`: this site serves this user. It needs the link's level.
- `upgrade`: the user takes the upgrade on that link.
- `served`: only where users may be left out.

Where capacities cannot bind and links are free, there are no `link` variables: it is a set cover.
"""

from typing import NamedTuple

import numpy as np

from planner.core.arrays import Flags, Floats, Rows
from planner.core.errors import InputError
from planner.solver.evaluate import evaluate
from planner.solver.listing import list_links
from planner.solver.milp.program import Program, Term
from planner.solver.problem import UNSERVED, CoverProblem, CoverSolution

MOST_LINKS = 1_000_000
_MOST_TAILS = 6


class Links(NamedTuple):
    """The usable links, sorted by site and then by reach."""

    site: Rows
    user: Rows
    reach: Floats
    site_cost: Floats
    """What the site pays in all, if this is its longest link."""
    cost: Floats
    saving: Floats
    """Of the upgrade; 0 where it cannot be taken."""

    def where(self, kept: Flags | Rows) -> "Links":
        return Links._make(column[kept] for column in self)


def usable_links(problem: CoverProblem) -> Links:
    """Every link within its site's reach and capacity. Refuses a problem with too many."""
    table = list_links(problem, MOST_LINKS)
    if table is None:
        raise InputError(
            f"This is too large for the MILP: it has more than {MOST_LINKS:,} site-user links. "
            "Use --method auto, which also proves a bound, or limit the sites' reach, "
            "or --clip the area."
        )
    rows = np.lexsort((table.reach, table.site))
    site, user, reach = table.site[rows], table.user[rows], table.reach[rows]

    cost = np.zeros(len(rows)) if table.cost is None else table.cost[rows]
    if problem.link_cost:
        cost = cost + problem.link_cost(site, user, reach)
    saving = np.zeros(len(rows))
    if upgrade := problem.upgrade:
        fits = upgrade.demand[user] <= upgrade.capacity[site]
        saving = np.maximum(upgrade.saving(site, user, reach), 0.0) * fits
    return Links(site, user, reach, _site_cost(problem, site, reach), cost, saving)


def cheaper_than(problem: CoverProblem, links: Links, objective: float) -> Links:
    """The links that a plan of at most this cost could use."""
    net_cost = links.cost - links.saving
    least = np.full(problem.user_count, np.inf)
    np.minimum.at(least, links.user, net_cost)
    if problem.coverage < 1:
        least = np.minimum(least, 0.0)
    floor = problem.constant_cost + least.sum() + np.minimum(problem.fixed_cost, 0.0).sum()
    with_link = floor + links.site_cost + net_cost - least[links.user]
    return links.where(with_link <= objective + 1e-9 * (abs(objective) + abs(floor)))


def _site_cost(problem: CoverProblem, site: Rows, reach: Floats) -> Floats:
    cost = problem.fixed_cost[site]
    return cost + problem.reach_cost(site, np.maximum(reach, 0.0)) if problem.reach_cost else cost


class Formulation:
    """The cheapest plan that serves everyone, or `least_weight`; or else the `most_weight`."""

    def __init__(
        self,
        problem: CoverProblem,
        links: Links,
        *,
        least_weight: float | None = None,
        most_weight: bool = False,
    ) -> None:
        self._problem = problem
        self._priced = not most_weight
        if most_weight:
            free = np.zeros(len(links.site))
            links = links._replace(site_cost=free, cost=free, saving=free)
        self._links = links
        self.program = Program(constant=problem.constant_cost * self._priced)
        self._add_levels()
        self._add_links()
        self._add_upgrades()
        self._add_service(least_weight, optional=most_weight or least_weight is not None)

    def solution(self, chosen: Flags) -> CoverSolution:
        """The plan that the chosen variables stand for. A set cover's users take the nearest."""
        links = self._links
        used = np.flatnonzero(chosen[self._link])
        used = used[np.argsort(-links.reach[used], kind="stable")]
        user_site = np.full(self._problem.user_count, UNSERVED)
        user_site[links.user[used]] = links.site[used]
        upgraded = np.zeros(self._problem.user_count, bool)
        upgraded[links.user[self._upgradable[chosen[self._upgrade]]]] = True
        return evaluate(self._problem, user_site, upgraded)

    def variables_of(self, solution: CoverSolution) -> Flags:
        """The reverse of `solution`."""
        links = self._links
        used = solution.user_site[links.user] == links.site
        top = np.where(solution.site_on, self._on, -1)
        np.maximum.at(top, links.site[used], self._level[used])
        chosen = np.zeros(len(self.program.cost), bool)
        chosen[: len(self._level_site)] = np.arange(len(self._level_site)) <= top[self._level_site]
        chosen[self._link[used]] = True
        chosen[self._upgrade] = (used & solution.upgraded[links.user])[self._upgradable]
        if self._served is not None:
            chosen[self._served] = solution.user_site != UNSERVED
        return chosen

    def _add_levels(self) -> None:
        """Links that cost their site the same share a level."""
        problem, links, program = self._problem, self._links, self.program
        sites = np.arange(problem.site_count)
        on_cost = _site_cost(problem, sites, np.zeros(len(sites))) * self._priced
        site, cost = np.append(sites, links.site), np.append(on_cost, links.site_cost)
        order = np.argsort(site, kind="stable")
        site, cost = site[order], cost[order]
        first = np.diff(site, prepend=-1) != 0
        step = np.where(first, cost, np.diff(cost, prepend=0.0))
        starts = first | (step != 0)
        level = np.empty(len(site), np.int64)
        level[order] = np.cumsum(starts) - 1
        self._on, self._level = level[: len(sites)], level[len(sites) :]
        self._level_site = site[starts]

        further = program.add_variables("reach", step[starts])[~first[starts]]
        program.add_implications("nested", further, further - 1)
        forced = self._on[problem.forced_on]
        program.add_constraints("forced", [(range(len(forced)), forced, 1)], ">=", forced >= 0)
        if problem.max_sites is not None:
            program.add_constraints("max_sites", [(0, self._on, 1)], "<=", problem.max_sites)

    def _add_links(self) -> None:
        problem, links = self._problem, self._links
        demand = problem.demand[links.user]
        can_fill = np.bincount(links.site, demand, problem.site_count) > problem.capacity
        self._is_set_cover = not (can_fill.any() or links.cost.any() or links.saving.any())
        if self._is_set_cover:
            self._link: Rows = self._level
            return
        self._link = self.program.add_variables("link", links.cost)
        self.program.add_implications("within", self._link, self._level)
        self._add_capacities(
            "capacity", np.arange(len(demand)), self._link, demand, problem.capacity
        )

    def _add_upgrades(self) -> None:
        self._upgradable = np.flatnonzero(self._links.saving)
        self._upgrade = self.program.add_variables("upgrade", -self._links.saving[self._upgradable])
        if upgrade := self._problem.upgrade:
            self.program.add_implications("on_link", self._upgrade, self._link[self._upgradable])
            demand = upgrade.demand[self._links.user[self._upgradable]]
            self._add_capacities(
                "second", self._upgradable, self._upgrade, demand, upgrade.capacity
            )

    def _add_capacities(
        self, name: str, link: Rows, column: Rows, demand: Floats, capacity: Floats
    ) -> None:
        """For a site's links from some one on: their load is at most what the levels open up.

        Each level opens up its links' demand, until that adds up to the capacity. The row for all
        of a site's links is the capacity constraint. The rows for the further ones tighten it.
        """
        terms: list[Term] = []
        bounds = np.searchsorted(self._links.site[link], np.arange(len(capacity) + 1))
        for site, room in enumerate(capacity):
            rows = np.arange(bounds[site], bounds[site + 1])
            beyond = np.cumsum(demand[rows][::-1])[::-1]
            crowded = np.flatnonzero(beyond > room)
            tails = min(len(crowded), _MOST_TAILS if self._priced else 1)
            for first in np.linspace(0, len(crowded), tails, endpoint=False, dtype=int):
                tail, row = rows[first:], len(terms) // 2
                opened = np.diff(np.minimum(np.cumsum(demand[tail]), room), prepend=0.0)
                terms += [
                    (row, column[tail], demand[tail]),
                    (row, self._level[link[tail]], -opened),
                ]
        if terms:
            self.program.add_constraints(name, terms, "<=", np.zeros(len(terms) // 2))

    def _add_service(self, least_weight: float | None, *, optional: bool) -> None:
        program, weight = self.program, self._problem.weight
        terms: list[Term] = [(self._links.user, self._link, 1)]
        self._served = None
        if optional:
            self._served = program.add_variables("served", -weight * (not self._priced))
            terms.append((np.arange(len(weight)), self._served, -1))
            if least_weight is not None:
                program.add_constraints("coverage", [(0, self._served, weight)], ">=", least_weight)
        needed = np.full(len(weight), not optional)
        program.add_constraints("serve", terms, ">=" if self._is_set_cover else "==", needed)
