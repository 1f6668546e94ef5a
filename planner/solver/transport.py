"""Capacities that force long hauls, seen as a transport problem.

A site pays for its furthest user, and so at least the mean of what its users cost to reach.
Charging each unit of demand `open cost / capacity` therefore gives a lower bound, and a close one
when hauls are long. A toll on each site's capacity solves that problem. The tolls also tell which
few sites, near or far, are worth listing for a user.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from planner.core.arrays import Floats, Rows
from planner.core.run import Run
from planner.geo.neighbours import nearest_site
from planner.geo.space import Positions
from planner.solver.build import open_cost, unavoidable_cost
from planner.solver.evaluate import evaluate
from planner.solver.problem import UNSERVED, CoverProblem, CoverSolution, LinkTable
from planner.solver.shortlist import can_list_all
from planner.solver.tolls import Tolls

_LEAST_OVERFLOW = 0.04
_MOST_SITES = 3_000
_MOST_USER_PAIRS = 1_000_000_000
_MOST_GROUP_PAIRS = 16_000_000
_PAIRS_PER_BATCH = 500_000
_SITES_PER_USER = 16


class Hauls(NamedTuple):
    links: LinkTable
    sketch: CoverSolution
    """Each user on its best link, which may overfill a site. Its bound holds for the problem."""


class _Groups(NamedTuple):
    """Users that stand close together."""

    of_user: Rows
    centre_m: Floats
    radius_m: Floats


def needs_hauls(problem: CoverProblem) -> bool:
    """Whether much demand must go past its nearest site, over more links than can be listed."""
    is_plain = problem.reach_cost and not (problem.link_cost or problem.upgrade)
    is_cover = problem.coverage >= 1 and problem.max_sites is None
    pairs = problem.site_count * problem.user_count
    is_affordable = problem.site_count <= _MOST_SITES and pairs <= _MOST_USER_PAIRS
    if not (isinstance(problem.links, Positions) and is_plain and is_cover and is_affordable):
        return False
    demand, room = _demand_and_room(problem)
    if not 0 < demand.sum() <= room.sum() or room[room > 0].min() >= demand.sum():
        return False
    nearest, _ = nearest_site(problem.links, room > 0)
    overflow = np.maximum(0.0, np.bincount(nearest, demand, problem.site_count) - room).sum()
    return overflow >= _LEAST_OVERFLOW * demand.sum() and not can_list_all(problem, problem.links)


def plan_hauls(problem: CoverProblem, run: Run) -> Hauls:
    positions = problem.links
    assert isinstance(positions, Positions)
    demand, room = _demand_and_room(problem)
    groups = _group_users(positions.user_points_m, _MOST_GROUP_PAIRS // problem.site_count)
    least_rate = np.concatenate(list(_least_rates(problem, positions, groups, room)))
    tolls = Tolls(room, demand.sum(), run)
    tolls.fit_groups(least_rate, np.bincount(groups.of_user, demand, len(least_rate)).astype(float))
    group_sites, least_elsewhere = _cheapest_sites(least_rate, tolls.toll)

    site = group_sites[groups.of_user]
    user = np.repeat(np.arange(problem.user_count, dtype=np.int32), site.shape[1])
    distance_m = positions.distance_m(site.ravel(), user).reshape(site.shape)
    rate = _rates(problem, site, distance_m, room)
    rate[problem.demand[:, None] > problem.capacity[site]] = np.inf
    least = np.minimum((rate + tolls.toll[site]).min(axis=1), least_elsewhere[groups.of_user])
    charged = demand @ np.where(np.isfinite(least), least, 0.0)
    bound = unavoidable_cost(problem) + max(0.0, float(charged * (1 - 1e-6) - tolls.toll @ room))

    tolls.fit_users(rate, site, demand)
    usable = np.isfinite(rate)
    best = site[np.arange(len(site)), (rate + tolls.toll[site]).argmin(axis=1)]
    best[~usable.any(axis=1)] = UNSERVED
    links = LinkTable(site[usable], user[usable.ravel()], distance_m[usable])
    return Hauls(links, replace(evaluate(problem, best), lower_bound=bound))


def _demand_and_room(problem: CoverProblem) -> tuple[Floats, Floats]:
    """Leaves out the demand that no site could hold, and the room that none could fill."""
    capacity = np.where(problem.max_reach >= 0, problem.capacity, 0.0)
    demand = np.where(problem.demand <= capacity.max(), problem.demand, 0.0)
    return demand, np.minimum(capacity, demand.sum())


def _group_users(points_m: Floats, most: int) -> _Groups:
    size = -(-len(points_m) // most)
    centre_m = points_m[KDTree(points_m, leafsize=size).indices[size // 2 :: size]]
    chord_m, of_user = KDTree(centre_m).query(points_m)
    radius_m = np.zeros(len(centre_m))
    np.maximum.at(radius_m, of_user, chord_m)
    return _Groups(of_user, centre_m, radius_m)


def _least_rates(
    problem: CoverProblem, positions: Positions, groups: _Groups, room: Floats
) -> Iterator[Floats]:
    """For batches of groups, what each site would charge at the group's nearest edge."""
    per_batch = max(1, _PAIRS_PER_BATCH // problem.site_count)
    for first in range(0, len(groups.centre_m), per_batch):
        rows = slice(first, first + per_batch)
        chord_m = cdist(groups.centre_m[rows], positions.site_points_m)
        edge_m = np.maximum(0.0, chord_m * (1 - 1e-9) - groups.radius_m[rows, None])
        site = np.broadcast_to(np.arange(problem.site_count), edge_m.shape)
        yield _rates(problem, site, edge_m, room)


def _rates(problem: CoverProblem, site: Rows, distance_m: Floats, room: Floats) -> Floats:
    """The charge for a unit of demand; infinite out of reach."""
    usable = (distance_m <= problem.max_reach[site]) & (room[site] > 0)
    rate = np.full(site.shape, np.inf)
    rate[usable] = open_cost(problem, site[usable], distance_m[usable]) / room[site[usable]]
    return rate


def _cheapest_sites(rate: Floats, toll: Floats) -> tuple[Rows, Floats]:
    """Each group's best few sites, and the least that any other would charge it."""
    count = min(_SITES_PER_USER, len(toll))
    sites, elsewhere = np.empty((len(rate), count), np.int32), np.empty(len(rate))
    per_batch = max(1, _PAIRS_PER_BATCH // len(toll))
    for first in range(0, len(rate), per_batch):
        rows = slice(first, first + per_batch)
        price = rate[rows] + toll
        sites[rows] = np.argpartition(price, count - 1, axis=1)[:, :count]
        np.put_along_axis(price, sites[rows], np.inf, axis=1)
        elsewhere[rows] = price.min(axis=1)
    return sites, elsewhere
