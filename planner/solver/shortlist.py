"""A shortlist holds the links that the engine works on, as in column generation.

A large problem lists only each site's nearer users, and any far links that its capacities force.
`bound.pricing` keeps the bound valid for the links left out, and says which sites should list more.
"""

import numpy as np
from scipy.spatial import KDTree

from planner.core.arrays import NONE, Flags, Floats, Indices, Rows
from planner.core.clock import NEVER, Deadline
from planner.links.source import LinkTable
from planner.links.spatial import SpatialLinks
from planner.solver.build import build_arrays
from planner.solver.link_arrays import LinkArrays
from planner.solver.params import ShortlistParams
from planner.solver.problem import CoverProblem, CoverSolution

_SAMPLED_USERS = 4_000  # Enough to count each site's links to a few percent.
_MOST_SITES_PER_USER = 24  # A first list need give no user more choice than this.
_CELL_PER_RADIUS = 0.15  # Sites closer than this share of a radius have much the same disk.
_PADDING = 1.01  # Keeps users off the edge of a list, where pricing would count them twice.


class Shortlist:
    """A plain `Shortlist` lists all of a problem's usable links."""

    arrays: LinkArrays
    users: Rows
    """These are the problem's rows for the listed users, who are those that some site can serve."""
    is_complete = True

    def __init__(self, problem: CoverProblem, links: LinkTable, deadline: Deadline = NEVER) -> None:
        self.problem, self._spare_weight = problem, 0.0
        self.radius_m = np.zeros(problem.site_count)
        """Each site lists every user out to this radius, where lists go by distance."""
        self._use(links, deadline)

    def spare(self, weight: float) -> None:
        """Let this much of the listed weight go unserved, if that is more than may already."""
        self._spare_weight = max(weight, self.arrays.spare_weight)
        self.arrays = self.arrays._replace(spare_weight=self._spare_weight)

    def to_arrays(self, user_site: Rows) -> Indices:
        """Return the sites of the listed users, from those of all the problem's users."""
        return user_site[self.users].astype(np.int32)

    def to_problem(self, values: Rows | Flags | Floats, fill: float = NONE) -> np.ndarray:
        """Spread a value for each listed user over the problem's users."""
        spread = np.full(self.problem.user_count, fill)
        spread[self.users] = values
        return spread

    def _use(self, links: LinkTable, deadline: Deadline) -> None:
        users = np.flatnonzero(np.bincount(links.user, minlength=self.problem.user_count))
        if len(users):
            self.arrays = build_arrays(self.problem, links, users, deadline)
            self.spare(self._spare_weight)
        self._links, self.users = links, users


class NearLinks(Shortlist):
    """`NearLinks` lists each site's links out to a radius that can grow.

    Every servable user has one.
    """

    def __init__(
        self,
        problem: CoverProblem,
        params: ShortlistParams,
        starts: list[CoverSolution],
        far_links: LinkTable | None = None,
        deadline: Deadline = NEVER,
    ) -> None:
        """Make the first lists. `far_links` and those of the starts are listed however long."""
        assert isinstance(problem.links, SpatialLinks)
        self.problem, self.source = problem, problem.links
        self._counter = _LinkCounter(problem, params)
        self.full_radius_m = self._counter.full_radius_m
        """A site has no usable link past this radius."""
        self.far_links = None if far_links is None else _with_links_of(problem, far_links, starts)
        radius_m = self._first_radius_m(starts, deadline)
        super().__init__(problem, self._listed(radius_m, deadline), deadline)
        self.radius_m = radius_m

    @property
    def is_complete(self) -> bool:  # type: ignore[override]
        """Whether every usable link is listed."""
        return bool((self.radius_m >= self.full_radius_m).all())

    def widen(self, wanted_m: Floats, merit: Floats, deadline: Deadline = NEVER) -> bool:
        """List sites out to `wanted_m`, those of most merit first, as far as memory allows."""
        wanted_m = np.clip(wanted_m * _PADDING, self.radius_m, self.full_radius_m)
        added = self._counter.within(wanted_m) - self._counter.within(self.radius_m)
        order = np.argsort(-merit / (added + 1), kind="stable")
        room = (self._counter.most_links - self.arrays.link_count) / 2
        granted = np.zeros(len(wanted_m), np.bool_)
        granted[order] = np.cumsum(added[order]) <= room
        granted &= wanted_m > self.radius_m
        if not granted.any():
            return False
        fresh = self._listed(np.where(granted, wanted_m, -1.0), deadline)
        self._use(self._links[~granted[self._links.site]].joined(fresh), deadline)
        self.radius_m = np.where(granted, wanted_m, self.radius_m)
        return True

    def without_duplicates(self, wanted_m: Floats, merit: Floats) -> Floats:
        """Of sites that stand close and ask for much the same radius, keep that of most merit."""
        sites = np.flatnonzero(wanted_m > np.maximum(self.radius_m, 0.0))
        sites = sites[np.argsort(-merit[sites], kind="stable")]
        octave = np.round(np.log2(wanted_m[sites]))[:, None]
        points_m = self.source.positions.site_points_m[sites]
        cell = np.floor(points_m / (_CELL_PER_RADIUS * 2**octave))
        first = np.unique(np.hstack([octave, cell]), axis=0, return_index=True)[1]
        kept_m = np.zeros(len(wanted_m))
        kept_m[sites[first]] = wanted_m[sites[first]]
        return kept_m

    def _listed(self, radius_m: Floats, deadline: Deadline) -> LinkTable:
        near = self.source.nearer_than(radius_m, self.problem.reach_limit, deadline)
        links = self.problem.fitting(near)
        if (far := self.far_links) is None:
            return links
        listed_m = radius_m[far.site]
        is_beyond = self.source.positions.distance_m(far.site, far.user) > listed_m
        return links.joined(far[is_beyond & (listed_m >= 0)])

    def _first_radius_m(self, starts: list[CoverSolution], deadline: Deadline) -> Floats:
        """Return radii that give each user a choice of sites, and that hold the starts."""
        counter, positions = self._counter, self.source.positions
        needed_m = self._radius_to_hold(self.problem.able_sites()[0])
        for start in starts:
            if start.state:
                needed_m = np.maximum(needed_m, start.state.list_radius_m / _PADDING)
        if self.far_links is not None:
            return np.asarray(np.minimum(needed_m * _PADDING, self.full_radius_m))
        for start in starts:
            # A start that fills every site to the brim may reach across the whole area.
            start_m = self._radius_to_hold(start.user_site)
            counts = counter.within(start_m)
            order = np.argsort(counts, kind="stable")
            held = order[np.cumsum(counts[order]) <= counter.most_links / 2]
            needed_m[held] = np.maximum(needed_m, start_m)[held]

        usable = np.flatnonzero(self.full_radius_m >= 0)
        points = positions.user_points_m[counter.shuffled[: 20 * len(usable) + _SAMPLED_USERS]]
        ranks = list(range(1, min(len(usable), _MOST_SITES_PER_USER) + 1))
        chord_m, near = KDTree(positions.site_points_m[usable]).query(points, ranks)
        radius_m = np.minimum(needed_m * _PADDING, self.full_radius_m)
        for rank in range(len(ranks)):
            deadline.check()
            np.maximum.at(needed_m, usable[near[:, rank]], chord_m[:, rank])
            wider_m = np.minimum(needed_m * _PADDING, self.full_radius_m)
            if counter.within(wider_m).sum() > counter.first_links:
                break
            radius_m = wider_m
        return radius_m

    def _radius_to_hold(self, user_site: Rows) -> Floats:
        users, radius_m = np.flatnonzero(user_site != NONE), np.zeros(self.problem.site_count)
        distance_m = self.source.positions.distance_m(user_site[users], users)
        np.maximum.at(radius_m, user_site[users], distance_m)
        return radius_m


def list_links(
    problem: CoverProblem,
    params: ShortlistParams,
    starts: list[CoverSolution],
    far_links: LinkTable | None = None,
    deadline: Deadline = NEVER,
) -> Shortlist:
    """Return all usable links if they are few enough, and else the nearer ones."""
    if far_links is not None or not can_list_all(problem, params):
        return NearLinks(problem, params, starts, far_links, deadline)
    source, reach = problem.links, problem.reach_limit
    if isinstance(source, SpatialLinks):
        source = source.nearer_than(source.range_m(reach), reach, deadline)
        return Shortlist(problem, problem.fitting(source), deadline)
    return Shortlist(problem, problem.fitting(source.within(reach)), deadline)


def can_list_all(problem: CoverProblem, params: ShortlistParams) -> bool:
    """Return whether a problem's usable links are few enough to list them all."""
    if not isinstance(problem.links, SpatialLinks):
        return True
    counter = _LinkCounter(problem, params)
    # Where reach is free, a site will use all of it, and a short list is of no use.
    reach_is_free = not problem.reach_cost and not problem.link_cost
    budget = counter.most_links if reach_is_free else counter.first_links
    return bool(counter.within(counter.full_radius_m).sum() <= budget)


class _LinkCounter:
    """A `_LinkCounter` knows how many links the lists may have, and about how many they would."""

    def __init__(self, problem: CoverProblem, params: ShortlistParams) -> None:
        source, users = problem.links, problem.user_count
        assert isinstance(source, SpatialLinks)
        self.first_links = max(params.list_all_up_to, params.first_links_per_user * users)
        self.most_links = max(params.most_links, params.most_links_per_user * users)
        range_m = source.range_m(problem.reach_limit)
        self.full_radius_m = np.minimum(range_m, source.furthest_user_m())
        self.shuffled = np.random.default_rng(0).permutation(users)
        self._site_points_m = source.positions.site_points_m
        self._tree = KDTree(source.positions.user_points_m[self.shuffled[:_SAMPLED_USERS]])

    def within(self, radius_m: Floats) -> Floats:
        """Return an estimate of each site's number of links within a radius."""
        radii_m = np.maximum(radius_m, 0)
        counts = self._tree.query_ball_point(self._site_points_m, radii_m, return_length=True)
        return np.asarray(counts * (radius_m >= 0) * len(self.shuffled) / self._tree.n)


def _with_links_of(
    problem: CoverProblem, links: LinkTable, plans: list[CoverSolution]
) -> LinkTable:
    """Return the usable ones of `links` and of those that the plans use, each once."""
    for plan in plans:
        is_new = plan.user_site != NONE
        is_new[links.user[plan.user_site[links.user] == links.site]] = False
        used = plan.user_site[is_new], np.flatnonzero(is_new), plan.user_level[is_new]
        links = links.joined(LinkTable(*used))
    return problem.fitting(links.within(problem.reach_limit))
