"""Which links the engine works on.

A large problem lists only each site's nearer users, and any long hauls that its capacities force.
Pricing keeps the bound valid for the links left out, and says which sites should list more.
"""

import numpy as np
from scipy.spatial import KDTree

from planner.core.arrays import NONE, Flags, Floats, Indices, Rows
from planner.geo.neighbours import nearest_site, pairs_within
from planner.geo.space import Positions
from planner.solver.build import build_network
from planner.solver.network import Network
from planner.solver.problem import CoverProblem, CoverSolution, LinkTable

LIST_ALL_UP_TO = 600_000
_FIRST_LINKS_PER_USER = 18
_MOST_LINKS_PER_USER = 40
_MOST_LINKS_AT_LEAST = 8_000_000
_SAMPLE = 4_000
_CELL_PER_REACH = 0.15
_PADDING = 1.01  # Keeps users off the edge of a list, where pricing would count them twice.


class Shortlist:
    network: Network
    users: Rows
    """The problem's rows for the network's users: those that some site can serve."""
    reach: Floats
    """How far each site lists every user."""
    hauls: LinkTable | None
    """Links that are listed however long they are, by site and then reach."""

    def __init__(
        self, problem: CoverProblem, starts: list[CoverSolution], hauls: LinkTable | None = None
    ) -> None:
        self.problem = problem
        self.hauls = None if hauls is None else _usable_table(problem, _joined(hauls, starts))
        self._spare_weight = 0.0
        if isinstance(problem.links, LinkTable):
            self.reach = self.full_reach = problem.max_reach
            self._use(_usable_table(problem, problem.links))
            return
        self._positions = problem.links
        self._sample = _UserSample(self._positions)
        self.full_reach = _full_reach(problem, self._positions)
        lists_all = _can_afford(problem, self._sample.links_within(self.full_reach))
        self.reach = self.full_reach if lists_all else self._first_reach(starts)
        self._use(self._pairs(self.reach))

    @property
    def is_complete(self) -> bool:
        return bool((self.reach >= self.full_reach).all())

    def widen(self, wanted: Floats, merit: Floats) -> bool:
        """List sites out to `wanted`, those of most merit first, as far as memory allows."""
        wanted = np.clip(wanted * _PADDING, self.reach, self.full_reach)
        added = self._sample.links_within(wanted) - self._sample.links_within(self.reach)
        order = np.argsort(-merit / (added + 1), kind="stable")
        room = (_most_links(self.problem) - self.network.link_count) / 2
        granted = np.zeros(len(wanted), np.bool_)
        granted[order] = np.cumsum(added[order]) <= room
        granted &= wanted > self.reach
        if not granted.any():
            return False
        self.reach = np.where(granted, wanted, self.reach)
        fresh = self._pairs(np.where(granted, wanted, -1.0))
        kept = ~granted[self._links.site]
        places = np.searchsorted(self._links.site[kept], fresh.site)
        site = np.insert(self._links.site[kept], places, fresh.site)
        user = np.insert(self._links.user[kept], places, fresh.user)
        self._use(LinkTable(site, user, np.insert(self._links.reach[kept], places, fresh.reach)))
        return True

    def spread_out(self, wanted: Floats, merit: Floats) -> Floats:
        """Of sites that stand close and want much the same disk, leave only the best its wish."""
        sites = np.flatnonzero(wanted > np.maximum(self.reach, 0.0))
        sites = sites[np.argsort(-merit[sites], kind="stable")]
        octave = np.round(np.log2(wanted[sites]))[:, None]
        cell = np.floor(self._positions.site_points_m[sites] / (_CELL_PER_REACH * 2**octave))
        first = np.unique(np.hstack([octave, cell]), axis=0, return_index=True)[1]
        spread = np.zeros(len(wanted))
        spread[sites[first]] = wanted[sites[first]]
        return spread

    def spare(self, weight: float) -> None:
        """Let this much of the network's weight go unserved, if that is more than may already."""
        self._spare_weight = max(weight, self.network.spare_weight)
        self.network = self.network._replace(spare_weight=self._spare_weight)

    def to_network(self, user_site: Rows) -> Indices:
        return user_site[self.users].astype(np.int32)

    def to_problem(self, values: Rows | Flags, fill: int = NONE) -> Rows:
        """Spread a value per network user over the problem's users."""
        spread = np.full(self.problem.user_count, fill)
        spread[self.users] = values
        return spread

    def _use(self, links: LinkTable) -> None:
        self._links = links
        self.users = np.flatnonzero(np.bincount(links.user, minlength=self.problem.user_count))
        if len(self.users):
            self.network = build_network(self.problem, links, self.users)
            self.spare(self._spare_weight)

    def _pairs(self, reach: Floats) -> LinkTable:
        site, user, distance_m = pairs_within(self._positions, reach)
        if self.problem.demand.max() > self.problem.capacity.min():
            fits = self.problem.demand[user] <= self.problem.capacity[site]
            site, user, distance_m = site[fits], user[fits], distance_m[fits]
        if self.hauls is None:
            return LinkTable(site, user, distance_m)
        listed = reach[self.hauls.site]
        beyond = np.flatnonzero((listed >= 0) & (self.hauls.reach > listed))
        places = np.searchsorted(site, self.hauls.site[beyond], side="right")
        return LinkTable(
            np.insert(site, places, self.hauls.site[beyond]),
            np.insert(user, places, self.hauls.user[beyond]),
            np.insert(distance_m, places, self.hauls.reach[beyond]),
        )

    def _first_reach(self, starts: list[CoverSolution]) -> Floats:
        """Far enough for each user to have a choice of sites, and to hold the starts."""
        problem, positions = self.problem, self._positions
        needed = np.zeros(problem.site_count)
        site, distance_m = _some_able_site(problem, positions, self.full_reach)
        np.maximum.at(needed, site[site != NONE], distance_m[site != NONE])
        if self.hauls is not None:
            return np.asarray(np.minimum(needed * _PADDING, self.full_reach))
        for start in starts:
            # A start that fills every site to the brim may reach across the whole area.
            counts = self._sample.links_within(start.site_reach)
            order = np.argsort(counts, kind="stable")
            held = order[np.cumsum(counts[order]) <= _most_links(problem) / 2]
            needed[held] = np.maximum(needed, start.site_reach)[held]

        usable = np.flatnonzero(problem.max_reach >= 0)
        points = positions.user_points_m[self._sample.shuffled[: 20 * len(usable) + _SAMPLE]]
        ranks = list(range(1, min(len(usable), 24) + 1))
        chord_m, near = KDTree(positions.site_points_m[usable]).query(points, ranks)
        reach = np.minimum(needed * _PADDING, self.full_reach)
        for rank in range(len(ranks)):
            np.maximum.at(needed, usable[near[:, rank]], chord_m[:, rank])
            wider = np.minimum(needed * _PADDING, self.full_reach)
            if self._sample.links_within(wider).sum() > _first_links(problem):
                break
            reach = wider
        return reach


class _UserSample:
    def __init__(self, positions: Positions) -> None:
        self._site_points_m = positions.site_points_m
        self.shuffled = np.random.default_rng(0).permutation(len(positions.user_points_m))
        self._tree = KDTree(positions.user_points_m[self.shuffled[:_SAMPLE]])

    def links_within(self, reach: Floats) -> Floats:
        """An estimate for each site."""
        radius = np.maximum(reach, 0)
        counts = self._tree.query_ball_point(self._site_points_m, radius, return_length=True)
        return np.asarray(counts * (reach >= 0) * len(self.shuffled) / self._tree.n)


def can_list_all(problem: CoverProblem, positions: Positions) -> bool:
    reach = _full_reach(problem, positions)
    return _can_afford(problem, _UserSample(positions).links_within(reach))


def _full_reach(problem: CoverProblem, positions: Positions) -> Floats:
    return np.asarray(np.minimum(problem.max_reach, _furthest_user(positions)))


def _can_afford(problem: CoverProblem, site_links: Floats) -> bool:
    reach_is_free = not problem.reach_cost and not problem.link_cost
    budget = _most_links(problem) if reach_is_free else _first_links(problem)
    return bool(site_links.sum() <= budget)


def _first_links(problem: CoverProblem) -> int:
    return max(LIST_ALL_UP_TO, _FIRST_LINKS_PER_USER * problem.user_count)


def _most_links(problem: CoverProblem) -> int:
    return max(_MOST_LINKS_AT_LEAST, _MOST_LINKS_PER_USER * problem.user_count)


def _joined(links: LinkTable, plans: list[CoverSolution]) -> LinkTable:
    """With the links that the plans use, each once."""
    for plan in plans:
        is_new = plan.user_site != NONE
        is_new[links.user[plan.user_site[links.user] == links.site]] = False
        used = plan.user_site[is_new], np.flatnonzero(is_new), plan.user_reach[is_new]
        columns = zip(links[:3], used, strict=True)
        links = LinkTable(*(np.append(own, new.astype(own.dtype)) for own, new in columns))
    return links


def _usable_table(problem: CoverProblem, table: LinkTable) -> LinkTable:
    in_reach = table.reach <= problem.max_reach[table.site]
    fits = problem.demand[table.user] <= problem.capacity[table.site]
    rows = np.flatnonzero(in_reach & fits & (problem.max_reach[table.site] >= 0))
    rows = rows[np.lexsort((table.user[rows], table.reach[rows], table.site[rows]))]
    cost = None if table.cost is None else table.cost[rows]
    return LinkTable(table.site[rows], table.user[rows], table.reach[rows], cost)


def _furthest_user(positions: Positions) -> Floats:
    """Per site, a distance that no user is beyond."""
    low, high = positions.user_points_m.min(axis=0), positions.user_points_m.max(axis=0)
    sites = positions.site_points_m
    chord_m = np.linalg.norm(np.maximum(sites - low, high - sites), axis=1)
    longest_arc_per_chord = 1.6 if positions.space.geographic else 1.001
    return np.asarray(chord_m * longest_arc_per_chord + 1e-6)


def _some_able_site(
    problem: CoverProblem, positions: Positions, reach: Floats
) -> tuple[Rows, Floats]:
    """For each user a site that reaches it and could hold it, if any does, and its distance."""
    site, distance_m = nearest_site(positions, reach >= 0)
    is_able = (distance_m <= reach[site]) & (problem.demand <= problem.capacity[site])
    pending = np.flatnonzero(~is_able)
    site[pending] = NONE
    while len(pending):
        able = np.flatnonzero((reach >= 0) & (problem.capacity >= problem.demand[pending].min()))
        if not len(able):
            break
        # Lifted like this, the nearest site is the one whose disk the user is deepest inside.
        lift_m = np.sqrt(reach[able].max() ** 2 - reach[able] ** 2)
        tree = KDTree(np.column_stack([positions.site_points_m[able], lift_m]))
        found = able[tree.query(np.pad(positions.user_points_m[pending], ((0, 0), (0, 1))))[1]]
        distance_m[pending] = positions.distance_m(found, pending)
        in_reach = distance_m[pending] <= reach[found]
        fits = problem.demand[pending] <= problem.capacity[found]
        site[pending[in_reach & fits]] = found[in_reach & fits]
        pending = pending[in_reach & ~fits]
    return site, distance_m
