"""A planner who has no candidates is offered hilltops and viewpoints near uncovered demand.

1. The allowed ground near that demand offers its `high_points`. The places with the most demand
   offer themselves, as flat ground has no better.
2. The link budget of each type is tried from each of these, to the demand gathered in squares.
3. Points are picked one by one, for the most demand that they cover. A square that k picks already
   cover counts for 1 / (k + 1)^2 of its demand, so a town gets many and a hamlet still gets a few.
4. With backhaul, the high points between the hubs and the demand are added, as places for relays.
"""

import math
from collections.abc import Callable

import geopandas as gpd
import numpy as np
from scipy.sparse import csr_array
from scipy.spatial import KDTree

from planner.core.arrays import Flags, Floats, Rows
from planner.geo.neighbours import count_within
from planner.geo.space import Positions, Space, coordinates
from planner.links.spatial import DistanceLinks
from planner.models.backhaul.backhaul import Antennas, Backhaul
from planner.models.covering.high_points import high_points, land_height_m
from planner.models.covering.lazy_greedy import best_first
from planner.models.expand.link_budget.options import with_figures
from planner.models.expand.link_budget.signals import LinkFinder

NEAR_M = 5_000.0
"""Candidates are sought this far from demand. Further finds far summits, and fewer near ones."""
_USUAL_AMOUNT = (50, 2_000)
"""These are the least and the most that are proposed by default."""
_USUAL_STEPS = 5e8
"""So many steps along paths are spent on them. More candidates take longer to choose among."""
_STEPS_PER_CANDIDATE = 3e5
"""A candidate takes this much work whatever its paths, in the same unit."""
_SQUARES_PER_RANGE = 12
_LEAST_SQUARES = 400
"""Finer squares judge a point better, and each is a path from every point."""
_UNJOINED_WORTH = 0.1
"""A point with no known way to a hub counts this much, as it may have one through other points."""
_PICK_SLACK = 0.05
"""A point this close to the best will do: less valuing, against a slightly worse pick."""


def propose(
    users: gpd.GeoDataFrame,
    demand: Floats,
    types: gpd.GeoDataFrame,
    finder: LinkFinder,
    is_allowed: Callable[[Floats], Flags],
    backhaul: Backhaul | None,
) -> Floats:
    """Return positions for `demand`, best first and over `spacing_m` apart.

    `types` has a site of each type. With `backhaul`, places for relays follow the rest.
    """
    space, settings = Space.of(types), finder.settings
    network, user_xy = finder.network(types, users), coordinates(users)
    furthest_m = DistanceLinks(network.positions).furthest_user_m()
    range_m = float(np.minimum(network.range_m(), furthest_m).max())
    amount = settings.proposals or _usual_amount(user_xy, range_m, types, finder)
    if range_m <= 0:
        return np.empty((0, 2))
    plane = space.plane_around(user_xy)
    rows, demand = _in_squares(plane.to_metres(user_xy), demand, range_m)
    square_xy = user_xy[rows]
    busiest_xy = square_xy[np.argsort(-demand, kind="stable")]
    is_land = np.isfinite(land_height_m(busiest_xy, finder.saved.ground))
    busiest_xy = busiest_xy[is_land & is_allowed(busiest_xy)][:amount]
    near_m = min(NEAR_M, range_m)
    high_xy = high_points(plane, square_xy, near_m, amount, finder.saved.ground, is_allowed)
    xy = np.unique(np.concatenate([high_xy, busiest_xy]), axis=0)
    if not len(xy):
        return xy

    covers = csr_array((len(xy), len(rows)), dtype=bool)
    for row in range(len(types)):
        # All round, as any sector could be turned to any square.
        sites = types.iloc[np.full(len(xy), row)].reset_index(drop=True)
        sites = with_figures(sites.set_geometry(space.points(xy)), settings, finder.saved)
        links = finder.links(sites, users.iloc[rows], may_stop=True, gaps=set())
        covers += csr_array((np.ones(len(links.site), bool), links[:2]), shape=covers.shape)
    apart_m = max(settings.spacing_m * (1 + 1e-9), 1e-3)
    if backhaul is None:
        return xy[_pick(covers, demand, np.ones(len(xy)), space.cartesian_m(xy), apart_m, amount)]
    heights_m = (
        *filter(None, settings.by_type("antenna_height_m").values()),
        *types["antenna_height_m"],
    )
    relays = backhaul.carrying(
        Antennas.alike(backhaul.relay_places(user_xy, is_allowed), max(heights_m))
    )
    favour = np.where(
        backhaul.could_join(Antennas.alike(xy, max(heights_m)), relays), 1.0, _UNJOINED_WORTH
    )
    xy = xy[_pick(covers, demand, favour, space.cartesian_m(xy), apart_m, amount)]
    away_m = KDTree(space.cartesian_m(xy)).query(space.cartesian_m(relays.xy))[0]
    return np.vstack([xy, relays.xy[away_m > apart_m]])


def _usual_amount(
    user_xy: Floats, range_m: float, types: gpd.GeoDataFrame, finder: LinkFinder
) -> int:
    """Return how many a fixed amount of work pays for, whatever the time limit."""
    if finder.run.is_sketch:
        return _USUAL_AMOUNT[0]
    sample = user_xy[:: 1 + len(user_xy) // 200]
    positions = Positions(Space.of(types), sample, user_xy)
    in_range = count_within(positions, np.full(len(sample), range_m))
    steps_per_path = 20 + (finder.saved.ground is not None) * range_m / 45
    steps = _STEPS_PER_CANDIDATE + (in_range.mean() + _LEAST_SQUARES) * steps_per_path
    return int(np.clip(_USUAL_STEPS / (len(types) * steps), *_USUAL_AMOUNT))


def _in_squares(xy_m: Floats, demand: Floats, range_m: float) -> tuple[Rows, Floats]:
    """Return the heaviest point of each square, and the square's whole demand."""
    order, side_m = np.argsort(-demand, kind="stable"), range_m / _SQUARES_PER_RANGE
    for _ in range(12):
        keys = (xy_m[order] // side_m) @ (1, 1j)
        _, first, square = np.unique(keys, return_index=True, return_inverse=True)
        if len(first) >= min(_LEAST_SQUARES, len(demand)):
            break
        side_m /= math.sqrt(2)
    return order[first], np.bincount(square, demand[order]).astype(float)


def _pick(
    covers: csr_array, demand: Floats, favour: Floats, points_m: Floats, apart_m: float, amount: int
) -> Rows:
    tree, is_free = KDTree(points_m), np.diff(covers.indptr) > 0
    picks, worth, picked = np.zeros(len(demand)), demand.copy(), list[int]()
    squares = np.split(covers.indices, covers.indptr[1:-1])
    for row in best_first(
        range(len(squares)), lambda row: favour[row] * worth[squares[row]].sum(), _PICK_SLACK
    ):
        if len(picked) == amount:
            break
        if is_free[row]:
            picked.append(row)
            picks[squares[row]] += 1
            worth[squares[row]] = demand[squares[row]] / (picks[squares[row]] + 1) ** 2
            is_free[tree.query_ball_point(points_m[row], apart_m)] = False
    return np.array(picked, np.int64)
