"""The problem is held as arrays: the demand in squares, the positions in a tree, and the rules.

With x_j = 1 if site j (a position, a type and its azimuths) is built, and m_i = 1 if user i is
missed, partial set covering is

    minimise    sum_j cost_j x_j
    subject to  m_i + sum_{j covers i} x_j >= 1,    sum_i weight_i m_i <= allowance,

and no two sites stand within the spacing. With a budget the two sums change places, which gives
Church and ReVelle's "The maximal covering location problem".

Points are in metres in three dimensions (see `grid`), so that one straight-line test serves the
ellipsoid and the plane alike. The first two axes are a flat map on which nothing is further
apart than it truly is, and the indexes are built on those.
"""

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from planner.core.arrays import Floats, Indices, Ints

Sites = NDArray[np.int64]
"""Each row is a new site: its position, its kind (its type's index) and three whole azimuths."""
POSITION, KIND, AZIMUTHS = 0, 1, slice(2, 5)

_MOST_CELLS_A_SIDE = 2000
"""Finer cells leave fewer users to test in each search, and take more memory."""
_TILE_SHARE_OF_REACH = 0.6
"""This limits a tile's radius. Larger tiles are fewer, but each takes a deeper tree search."""


class Site(NamedTuple):
    """A `Site` is a row of `Sites`, inside a kernel."""

    position: int
    kind: int
    first_deg: int
    second_deg: int
    third_deg: int


class Demand(NamedTuple):
    """`Demand` holds users sorted by cell, so that a row of cells is one range of users."""

    points_m: Floats
    weight: Floats
    cell_start: Ints
    """This is the first user of each cell, with the shape (rows, columns + 1)."""
    left_m: float
    bottom_m: float
    cell_m: float


class Quadtree(NamedTuple):
    """A `Quadtree` is a tree of balls. Its first blocks are the positions, in Z-order."""

    balls_m: Floats
    """Each block has a centre and a radius, with the shape (blocks, 4)."""
    children: Indices
    """Each larger block has a range of smaller ones, with the shape (blocks - positions, 2)."""
    z_order: Ints
    """This is each position's column and row, with their bits interleaved."""
    step_m: float
    """Such a column is this wide."""
    depth: int


class SectorLaw(NamedTuple):
    """A sector's reach falls in a straight line, from the radius on its azimuth to its edge."""

    edge_rad: float
    """The edge is this far off the azimuth."""
    zero_rad: float
    """The reach would have fallen to nothing this far off it."""
    separation_deg: int
    """Two of a site's azimuths are at least this far apart."""


class Rules(NamedTuple):
    """The `Rules` say what each kind of site covers and costs, and how close sites may stand."""

    reach_m: Floats
    """This is each kind's radius, as a chord."""
    cost: Floats
    spacing_m: float
    sectored: bool
    law: SectorLaw
    pole: tuple[float, float, float]
    """This is the direction of the Earth's axis, or zero on a plane."""


class ExpandProblem(NamedTuple):
    """An `ExpandProblem` holds all that the kernels need, apart from the goal."""

    demand: Demand
    blocks: Quadtree
    rules: Rules
    tiles: Ints
    """Each row is a block and a kind. For each kind, the blocks divide up all the positions."""


@dataclass(frozen=True)
class Goal:
    """A `Goal` leaves at most `allowance` uncovered at least cost, or the least for `budget`."""

    allowance: float = 0.0
    budget: float = math.inf
    lost: float = 0.0
    """No position reaches this much demand, to which the problem gives no weight."""

    @property
    def has_budget(self) -> bool:
        """This is true if the goal is a budget, and false if it is a coverage."""
        return math.isfinite(self.budget)

    def objective(self, cost: float, uncovered: float) -> float:
        """Return the objective of a plan with this cost and this weight uncovered."""
        return uncovered + self.lost if self.has_budget else cost

    def is_met(self, cost: float, uncovered: float) -> bool:
        """Return whether such a plan keeps to the budget, or covers enough."""
        return cost <= self.budget if self.has_budget else uncovered <= self.allowance

    def rank(self, cost: float, uncovered: float) -> tuple[float, ...]:
        """Return a key that sorts plans, best first."""
        if self.has_budget:
            return max(cost, self.budget), uncovered, cost
        return max(uncovered, self.allowance), cost, uncovered

    def price_factor(self, cost: float, uncovered: float) -> float:
        """Return a factor from 0.5 to 2, which is above 1 if a plan should build more."""
        more, less = (self.budget, cost) if self.has_budget else (uncovered, self.allowance)
        return 1.0 if more == less else min(2.0, max(0.5, more / less if less else 2.0))


def as_disks(problem: ExpandProblem) -> ExpandProblem:
    """Return the relaxation in which sectors cover their whole disk."""
    return problem._replace(rules=problem.rules._replace(sectored=False))


def no_sites() -> Sites:
    """Return an empty set of sites."""
    return np.zeros((0, 5), dtype=np.int64)


def cost_step(cost: Floats) -> float:
    """Return the step that divides every total of these costs, or 0 if no simple one does."""
    ratios = cost / cost.min()
    simple = [Fraction(ratio).limit_denominator(10_000) for ratio in ratios]
    if not np.allclose(ratios, np.array(simple, dtype=float), rtol=1e-14, atol=0):
        return 0.0
    return float(cost.min()) / math.lcm(*(ratio.denominator for ratio in simple))


def index_demand(points_m: Floats, weight: Floats, reach_m: float) -> tuple[Demand, Ints]:
    """Return the users in cells that suit searches of about `reach_m`, and their new order."""
    flat_m = points_m[:, :2] if len(points_m) else np.zeros((1, 2))
    corner_m, span_m = flat_m.min(axis=0), np.ptp(flat_m, axis=0)
    cell_m = float(max(reach_m / 3, span_m.max() / _MOST_CELLS_A_SIDE))
    columns, rows = (span_m / cell_m).astype(int) + 1
    column, row = ((points_m[:, :2] - corner_m) / cell_m).astype(np.int64).T
    cell = row * (columns + 1) + column
    order = np.lexsort((points_m[:, 0], cell))
    sizes = np.bincount(cell, minlength=rows * (columns + 1))
    cell_start = (sizes.cumsum() - sizes).reshape(rows, columns + 1)
    left_m, bottom_m = corner_m.tolist()
    return Demand(points_m[order], weight[order], cell_start, left_m, bottom_m, cell_m), order


def index_positions(
    points_m: Floats, z_order: Ints, step_m: float, reach_m: Floats
) -> tuple[Quadtree, Ints]:
    """Return the tree over positions that are sorted by `z_order`, and each kind's tiles."""
    levels = [np.column_stack([points_m, np.zeros(len(points_m))])]
    children = [np.zeros((0, 2), dtype=np.int32)]
    tile_range = np.tile([0, len(points_m)], (len(reach_m), 1))
    low_m, high_m, codes, offset = points_m, points_m, z_order, 0
    while len(codes) > 1:
        codes = codes >> 2
        first = np.flatnonzero(np.diff(codes, prepend=-1))
        low_m, high_m = np.minimum.reduceat(low_m, first), np.maximum.reduceat(high_m, first)
        radius_m = np.linalg.norm(high_m - low_m, axis=1) / 2 + 1e-8 * reach_m.min()
        fits = radius_m.max() <= _TILE_SHARE_OF_REACH * reach_m
        if not fits.any():
            break
        children.append(offset + np.column_stack([first, np.append(first[1:], len(codes))]))
        levels.append(np.column_stack([(low_m + high_m) / 2, radius_m]))
        offset += len(codes)
        tile_range[fits] = offset, offset + len(first)
        codes = codes[first]
    tiles = [
        np.column_stack([np.arange(start, stop), np.full(stop - start, kind)])
        for kind, (start, stop) in enumerate(tile_range)
    ]
    ranges = np.concatenate(children, dtype=np.int32)
    blocks = Quadtree(np.concatenate(levels), ranges, z_order, float(step_m), len(levels))
    return blocks, np.concatenate(tiles)
