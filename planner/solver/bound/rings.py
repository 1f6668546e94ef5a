"""The thin rings around each site in which pricing sums up the users that are not listed."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from planner.core.arrays import Floats, Rows
from planner.core.jit import inner, int64
from planner.geo.space import Positions
from planner.solver.build import open_cost
from planner.solver.shortlist import Shortlist

PRICE_SCALES = np.array(
    [1, 0.99, 0.98, 0.96, 0.94, 0.91, 0.88, 0.84, 0.8, 0.73, 0.65, 0.5, 0.3, 0.1]
)

_MANTISSA_BITS = 52
_SITES_PER_BATCH = 512
_LEAST_EARTH_RADIUS_M = 6.3e6


class Beyond(NamedTuple):
    """A row per site, and a column per scale of the prices."""

    profit: Floats
    """The most that the site could earn over its cost, at a reach beyond its list."""
    reach: Floats
    """Where it would do so."""


class Rings(NamedTuple):
    """Of a batch of sites. Distances are chords, and the leading bits of a square name its ring."""

    point_m: Floats
    inner_m: Floats
    outer_m: Floats
    shift: int
    first: int
    cost: Floats
    """Per site and ring, of reaching its inner edge."""


def rings_beyond(shortlist: Shortlist, bits: int) -> Iterator[tuple[Rows, Rings, Floats]]:
    """Batches of the sites whose lists stop short, their rings, and the edges of those.

    Each doubling of the squared distance has `2**bits` rings.
    """
    positions, shift = shortlist.problem.links, _MANTISSA_BITS - bits
    assert isinstance(positions, Positions)
    open_ended = np.flatnonzero(shortlist.reach < shortlist.full_reach)
    open_ended = open_ended[np.argsort(shortlist.reach[open_ended], kind="stable")]
    for start in range(0, len(open_ended), _SITES_PER_BATCH):
        sites = open_ended[start : start + _SITES_PER_BATCH]
        inner_m, outer_m = shortlist.reach[sites], shortlist.full_reach[sites]
        if positions.space.geographic:
            inner_m = 2 * _LEAST_EARTH_RADIUS_M * np.sin(inner_m / (2 * _LEAST_EARTH_RADIUS_M))
        inner_m, outer_m = np.maximum(0, inner_m * (1 - 1e-9) - 1e-7), outer_m * (1 + 1e-9) + 1e-6
        span_m = np.array([max(inner_m.min(), 1e-4 * outer_m.max()), outer_m.max()])
        first, last = (span_m**2).view(np.int64) >> shift
        edge_m = np.sqrt((np.arange(first, last + 2) << shift).view(np.float64))
        edge_m[0] = 0.0
        reach_m = np.clip(edge_m[:-1] * (1 - 1e-12), inner_m[:, None], outer_m[:, None])
        cost = open_cost(shortlist.problem, np.repeat(sites, reach_m.shape[1]), reach_m.ravel())
        point_m = positions.site_points_m[sites]
        rings = Rings(point_m, inner_m, outer_m, shift, int(first), cost.reshape(reach_m.shape))
        yield sites, rings, edge_m


@inner
def ring_of(rings: Rings, square_m2: float) -> np.uint32:
    ring = int64(np.float64(square_m2).view(np.int64) >> rings.shift)
    return np.uint32(max(0, ring - rings.first))
