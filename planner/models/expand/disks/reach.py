"""This module finds the users that a site covers, and where its sectors should point."""

import math
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from planner.core.arrays import Floats, Ints
from planner.core.jit import inner, kernel
from planner.geo.space import GEOD
from planner.models.expand.disks.problem import Demand, ExpandProblem, SectorLaw, Site, Sites

_EAST = np.sin(np.radians(np.arange(360)))
_NORTH = np.cos(np.radians(np.arange(360)))
_POLAR_STRETCH = GEOD.es / (1 - GEOD.es)

Vector = tuple[float, float, float]


class Scratch(NamedTuple):
    """A `Scratch` is working room for one thread."""

    users: Ints
    """Kernels list users here. There is room for a list at every level of the tree."""
    arcs: Ints
    """Each listed user has the first whole azimuth that covers it, and the number that do."""
    gain_by_azimuth: Floats
    pending: Ints
    """This is the tree search's stack.

    A row is a block, and the range of `users` that it may reach.
    """
    pending_worth: Floats

    @classmethod
    def of(cls, problem: ExpandProblem) -> "Scratch":
        """Return room enough for a problem."""
        users, depth = len(problem.demand.weight) + 1, problem.blocks.depth
        widest = int(np.diff(problem.blocks.children).max(initial=1))
        return cls(
            users=np.empty(users * (depth + 1), dtype=np.int64),
            arcs=np.empty((users, 2), dtype=np.int64),
            gain_by_azimuth=np.empty(721),
            pending=np.empty((4 * depth + widest, 3), dtype=np.int64),
            pending_worth=np.empty(4 * depth + widest),
        )


@inner
def site_at(sites: Sites, row: int) -> Site:
    """Return one row of the sites."""
    return Site(sites[row, 0], sites[row, 1], sites[row, 2], sites[row, 3], sites[row, 4])


@inner
def store_site(sites: Sites, row: int, site: Site) -> None:
    """Write a site into one row of the sites."""
    for column in range(5):
        sites[row, column] = site[column]


@inner
def point_at(points_m: Floats, row: int) -> Vector:
    """Return one row of the points."""
    return points_m[row, 0], points_m[row, 1], points_m[row, 2]


@inner
def squared_distance(points_m: Floats, row: int, point: Vector) -> float:
    """Return the square of the distance from one row of the points to a point."""
    x, y, z = point_at(points_m, row)
    return (x - point[0]) ** 2 + (y - point[1]) ** 2 + (z - point[2]) ** 2


@inner
def list_near(demand: Demand, centre: Vector, radius_m: float, weight: Floats, out: Ints) -> int:
    """List the users of some weight within a radius, in rising order, and count them."""
    rows, edges = demand.cell_start.shape
    x, y = centre[0] - demand.left_m, centre[1] - demand.bottom_m
    left = min(edges - 1, max(0, int((x - radius_m) / demand.cell_m)))
    right = min(edges - 1, max(0, int((x + radius_m) / demand.cell_m) + 1))
    bottom = max(0, int((y - radius_m) / demand.cell_m))
    top = min(rows, int((y + radius_m) / demand.cell_m) + 1)
    found = np.uint64(0)  # Unsigned indexes spare the hottest loop its test for negative ones.
    for row in range(bottom, top):
        start, stop = demand.cell_start[row, left], demand.cell_start[row, right]
        for user in range(np.uint64(start), np.uint64(stop)):
            out[found] = user
            inside = squared_distance(demand.points_m, user, centre) <= radius_m * radius_m
            found += np.uint64(inside & (weight[user] > 0))
    return int(np.int64(found))


@inner
def _dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inner
def _unit_cross(a: Vector, b: Vector) -> Vector:
    cross = a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]
    scale = 1 / math.sqrt(_dot(cross, cross))
    return cross[0] * scale, cross[1] * scale, cross[2] * scale


@inner
def _compass(pole: Vector, point: Vector) -> tuple[Vector, Vector]:
    """Return the directions east and north at a point."""
    if _dot(pole, pole) == 0:
        return (1.0, 0.0, 0.0), (0.0, 1.0, 0.0)
    lift = _POLAR_STRETCH * _dot(pole, point)
    up = point[0] + lift * pole[0], point[1] + lift * pole[1], point[2] + lift * pole[2]
    east = _unit_cross(pole, up)
    return east, _unit_cross(up, east)


@inner
def _offset(points_m: Floats, row: int, origin: Vector) -> Vector:
    x, y, z = point_at(points_m, row)
    return x - origin[0], y - origin[1], z - origin[2]


@inner
def _leeway_rad(law: SectorLaw, share_of_reach: float) -> float:
    """Return how far off a sector's azimuth a user at this distance may be."""
    return min(law.edge_rad + 1e-9, math.pi, law.zero_rad * (1 - share_of_reach))


@inner
def _cosine(angle: float) -> float:
    """Return a cosine, within 3e-11 up to 60 degrees and several times as fast as the library's."""
    if angle > 1.05:
        return math.cos(angle)
    s = angle * angle
    tail = 1 / 40320 + s * (-1 / 3628800 + s * (1 / 479001600))
    return 1 + s * (-1 / 2 + s * (1 / 24 + s * (-1 / 720 + s * tail)))


@inner
def list_covered(problem: ExpandProblem, site: Site, weight: Floats, out: Ints) -> int:
    """List the users of some weight that a site covers, in rising order, and count them."""
    centre = point_at(problem.blocks.balls_m, site.position)
    reach_m = problem.rules.reach_m[site.kind]
    near = list_near(problem.demand, centre, reach_m, weight, out)
    if not problem.rules.sectored:
        return near
    east, north = _compass(problem.rules.pole, centre)
    found = 0
    for index in range(near):
        user = out[index]
        offset = _offset(problem.demand.points_m, user, centre)
        east_m, north_m = _dot(offset, east), _dot(offset, north)
        ahead_m = max(
            east_m * _EAST[site.first_deg] + north_m * _NORTH[site.first_deg],
            east_m * _EAST[site.second_deg] + north_m * _NORTH[site.second_deg],
            east_m * _EAST[site.third_deg] + north_m * _NORTH[site.third_deg],
        )
        leeway = _leeway_rad(problem.rules.law, math.sqrt(_dot(offset, offset)) / reach_m)
        level_m = math.sqrt(east_m * east_m + north_m * north_m)
        out[found] = user
        found += ahead_m >= level_m * (_cosine(leeway) - 1e-15)
    return found


@inner
def covered_weight(problem: ExpandProblem, site: Site, weight: Floats, out: Ints) -> float:
    """Return the weight that a site covers."""
    worth = 0.0
    for index in range(list_covered(problem, site, weight, out)):
        worth += weight[out[index]]
    return worth


@inner
def are_apart(law: SectorLaw, one_deg: int, other_deg: int) -> bool:
    """Return whether two azimuths keep the separation, and leave room for a third that does."""
    between_deg = 180 - abs(abs(one_deg - other_deg) - 180)
    return law.separation_deg <= between_deg <= 360 - 2 * law.separation_deg


@inner
def aim(problem: ExpandProblem, site: Site, weight: Floats, scratch: Scratch) -> Site:
    """Return the site with good azimuths: each in turn is the best one, given the other two."""
    centre = point_at(problem.blocks.balls_m, site.position)
    reach_m = problem.rules.reach_m[site.kind]
    near = list_near(problem.demand, centre, reach_m, weight, scratch.users)
    east, north = _compass(problem.rules.pole, centre)
    for index in range(near):
        offset = _offset(problem.demand.points_m, scratch.users[index], centre)
        distance_m = math.sqrt(_dot(offset, offset))
        bearing = math.atan2(_dot(offset, east), _dot(offset, north))
        leeway = _leeway_rad(problem.rules.law, distance_m / reach_m)
        first = math.ceil(math.degrees(bearing - leeway))
        width = math.floor(math.degrees(bearing + leeway)) - first + 1
        scratch.arcs[index, 0] = first % 360
        scratch.arcs[index, 1] = min(width, 360) if distance_m > 0 else 0
    oldest = older = newest = int(np.int64(-1))  # A literal would compile the callee again.
    for _ in range(5):
        oldest, older = older, newest
        newest = _best_azimuth(problem.rules.law, scratch, near, weight, (oldest, older))
    return Site(site.position, site.kind, oldest, older, newest)


@inner
def _best_azimuth(
    law: SectorLaw, scratch: Scratch, near: int, weight: Floats, others: tuple[int, int]
) -> int:
    """Return the azimuth that adds the most to two others, of which -1 is one not yet chosen."""
    # First the changes in gain, over two turns so that no arc wraps.
    gain_by_azimuth = scratch.gain_by_azimuth
    for azimuth in range(len(gain_by_azimuth)):
        gain_by_azimuth[azimuth] = 0.0
    for index in range(near):
        first, width = scratch.arcs[index, 0], scratch.arcs[index, 1]
        taken = False
        for other in others:
            taken |= other >= 0 and (other - first) % 360 < width
        if not taken:
            gain_by_azimuth[first] += weight[scratch.users[index]]
            gain_by_azimuth[first + width] -= weight[scratch.users[index]]
    for azimuth in range(1, len(gain_by_azimuth)):
        gain_by_azimuth[azimuth] += gain_by_azimuth[azimuth - 1]
    best, best_worth = 0, -math.inf
    for azimuth in range(360):
        worth = gain_by_azimuth[azimuth] + gain_by_azimuth[azimuth + 360]
        for other in others:
            if other >= 0 and not are_apart(law, azimuth, other):
                worth = -math.inf
        if worth > best_worth:
            best, best_worth = azimuth, worth
    return best


@kernel
def _list_all(
    problem: ExpandProblem, sites: Sites, weight: Floats, starts: Ints, users: Ints
) -> None:
    """Fill in `starts`, and as much of `users` as there is room for."""
    listed = np.empty(len(weight) + 1, dtype=np.int64)
    for row in range(len(sites)):
        found = list_covered(problem, site_at(sites, row), weight, listed)
        starts[row + 1] = starts[row] + found
        for index in range(min(found, len(users) - starts[row])):
            users[starts[row] + index] = listed[index]


def coverage_sizes(problem: ExpandProblem, sites: Sites, weight: Floats) -> Ints:
    """Return how many users of some weight each site covers."""
    starts = np.zeros(len(sites) + 1, dtype=np.int64)
    _list_all(problem, sites, weight, starts, np.empty(0, dtype=np.int64))
    return np.diff(starts)


def coverage_matrix(problem: ExpandProblem, sites: Sites, weight: Floats) -> csr_array:
    """Return a matrix of sites by users, with 1 where the site covers a user of some weight."""
    starts = np.zeros(len(sites) + 1, dtype=np.int64)
    users = np.empty(coverage_sizes(problem, sites, weight).sum(), dtype=np.int64)
    _list_all(problem, sites, weight, starts, users)
    return csr_array((np.ones(len(users)), users, starts), shape=(len(sites), len(weight)))
