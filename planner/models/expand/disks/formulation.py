"""This module poses an `ExpandProblem`: what is left to cover, and where new sites may stand."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import shapely
from scipy.spatial import KDTree

from planner.core.arrays import Flags, Floats, Ints
from planner.core.jit import kernel
from planner.geo.space import Space, coordinates
from planner.models.expand.disks import DiskSettings
from planner.models.expand.disks.grid import Grid, LocalFrame, Patches, round_steps_m
from planner.models.expand.disks.layout import SiteLayout, scale_to_limits
from planner.models.expand.disks.problem import (
    Demand,
    ExpandProblem,
    Goal,
    Rules,
    SectorLaw,
    as_disks,
    index_demand,
    index_positions,
    no_sites,
)
from planner.models.expand.disks.reach import list_near, point_at
from planner.models.expand.solving import demand_of, read_keep_out
from planner.reading.extras import read_points
from planner.reading.inputs import Inputs

MOST_POSITIONS = 7_000_000
"""A finer grid is thinned to this many points. More take memory, and time to set up."""
_MOST_POSITIONS_BY_DEFAULT = 2_000_000
"""With no `grid_m`, a grid has at most so many points. Fewer leave more time to search."""
_SKETCH_POSITIONS = 300_000
"""An earlier plan is first mended on so many points. Fewer show a worse plan sooner."""
_CANDIDATE_STEPS_PER_REACH = 32
"""This sizes the quadtree's finest squares for candidates.

Finer ones prune better, in a deeper tree.
"""


@dataclass(frozen=True)
class PosedProblem:
    """A `PosedProblem` is a problem, with the way back from its arrays to the inputs."""

    problem: ExpandProblem
    goal: Goal
    position_xy: Floats
    position_rows: Ints
    """This is each position's row among the candidates."""


class CandidateBuilder:
    """A `CandidateBuilder` reads the side files once, and lists the positions for new sites."""

    def __init__(self, inputs: Inputs[DiskSettings]) -> None:
        self.inputs, self.settings = inputs, (settings := inputs.settings)
        self.site_xy, self.user_xy = coordinates(inputs.sites), coordinates(inputs.users)
        self.frame = LocalFrame(Space.of(inputs.users), self.user_xy)
        self.user_points_m = self.frame.points_m(self.user_xy)
        self.weight, self.type_names = demand_of(inputs.users), list(settings.types)
        self.radius_m = np.fromiter(settings.by_type("radius_m").values(), float)
        self.same_place_m = 1e-7 * float(self.radius_m.min())
        edge_rad = math.radians(settings.sector_edge_deg)
        zero_rad = edge_rad / max(1 - settings.sector_edge_reach, 1e-18)
        self.rules = Rules(
            reach_m=self.frame.chord_m(self.radius_m),
            cost=np.fromiter(settings.by_type("cost").values(), float),
            spacing_m=float(self.frame.chord_m(settings.spacing_m)) + self.same_place_m,
            sectored=settings.sectors == 3,
            law=SectorLaw(edge_rad, zero_rad, settings.azimuth_separation_deg),
            pole=self.frame.pole,
        )
        self.candidates = read_points(settings.candidates, inputs) if settings.candidates else None
        self.keep_out = read_keep_out(settings.keep_out, inputs)

    @cached_property
    def grid(self) -> Grid:
        """The grid's step is `grid_m`, or else the finest round one that keeps the search quick."""
        given_m, xy = self.settings.grid_m, np.concatenate([self.site_xy, self.user_xy])
        for step_m in [given_m] if given_m else round_steps_m(self.radius_m.min()):
            grid = Grid(xy, float(step_m), self.frame.space, self.inputs.source_crs)
            if given_m or self._patches_of(grid).stride_for(_MOST_POSITIONS_BY_DEFAULT) == 1:
                break
        return grid

    @cached_property
    def existing_site(self) -> Ints:
        """Each user has the row of the nearest existing site that covers it, or -1."""
        sites = self.inputs.sites
        radius_m = sites["radius_m"].where(sites["status"] != "off").to_numpy(dtype=float)
        site, distance_m = np.full(len(self.user_xy), -1), np.full(len(self.user_xy), math.inf)
        if len(rows := np.flatnonzero(radius_m >= 0)):
            tree = KDTree(self.user_points_m)
            for row, point_m in zip(rows, self.frame.points_m(self.site_xy[rows]), strict=True):
                near = tree.query_ball_point(point_m, self.frame.chord_m(radius_m[row]))
                users = np.array(near, dtype=int)
                away_m = np.linalg.norm(self.user_points_m[users] - point_m, axis=1)
                nearer = away_m < distance_m[users]
                site[users[nearer]], distance_m[users[nearer]] = row, away_m[nearer]
        return site

    @cached_property
    def pending(self) -> Flags:
        """Only a new site can cover the demand of these users."""
        return (self.existing_site < 0) & (self.weight > 0)

    def build_sketch(self, kept_xy: Floats) -> PosedProblem | None:
        """Pose a large grid thinned, but with its points at `kept_xy`. A small one gives None."""
        if (stride := self._stride_for(_SKETCH_POSITIONS)) == 1:
            return None
        cells = np.concatenate([self.grid.cells_at(kept_xy), self._patches.cells(stride)])
        _, first = np.unique(cells @ (self._patches.size[1], 1), return_index=True)
        return self.build(cells[first])

    def build(self, cells: Ints | None = None) -> PosedProblem:
        """Pose the positions that keep clear of keep-out areas and existing sites."""
        if self.candidates is None:
            cells = self._patches.cells(self.stride) if cells is None else cells
            xy, step_m = self.grid.coordinates(cells), self.grid.step_m
            points_m, allowed = self.frame.points_m(xy), self.grid.holds(xy)
        else:
            xy = coordinates(self.candidates)
            points_m, allowed = self.frame.points_m(xy), np.ones(len(xy), dtype=bool)
            step_m = self.radius_m.min() / _CANDIDATE_STEPS_PER_REACH
            corner_m = points_m[:, :2].min(axis=0, initial=math.inf)
            cells = ((points_m[:, :2] - corner_m) / step_m).astype(np.int64)
        allowed &= self._clear_of_existing(points_m)
        if self.keep_out is not None:  # Testing millions of points against nothing takes time.
            allowed &= ~shapely.intersects_xy(self.keep_out, xy[:, 0], xy[:, 1])
        rows, z_order = _in_z_order(cells, np.flatnonzero(allowed))
        problem, goal = self._pose(self.rules, points_m[rows], z_order, step_m)
        return PosedProblem(problem, goal, xy[rows], rows)

    def build_relaxed(self) -> PosedProblem:
        """Pose a thinned grid whose sites reach as far as any of the full grid next to them."""
        cells = self._patches.cells(self.stride)
        rows, z_order = _in_z_order(cells, np.arange(len(cells)))
        xy = self.grid.coordinates(cells[rows])
        slack_m = 1.03 * math.sqrt(2) * (self.stride - 1) * self.grid.step_m
        rules = self.rules._replace(reach_m=self.rules.reach_m + slack_m)
        problem, goal = self._pose(rules, self.frame.points_m(xy), z_order, self.grid.step_m)
        return PosedProblem(problem, goal, xy, rows)

    @cached_property
    def stride(self) -> int:
        """Only every so many of the grid's lines are positions.

        It is 1 unless the grid is too fine.
        """
        return self._stride_for(MOST_POSITIONS)

    def _stride_for(self, positions: int) -> int:
        return self._patches.stride_for(positions) if self.candidates is None else 1

    @cached_property
    def _patches(self) -> Patches:
        return self._patches_of(self.grid)

    def _patches_of(self, grid: Grid) -> Patches:
        return grid.patches_near(self.user_xy[self.pending], self.radius_m.max())

    def _clear_of_existing(self, points_m: Floats) -> Flags:
        spacing_m = self.rules.spacing_m
        existing_m = self.frame.points_m(self.site_xy)
        existing, _ = index_demand(existing_m, np.ones(len(existing_m)), 6 * spacing_m)
        clear = np.empty(len(points_m), dtype=bool)
        _mark_clear(existing, points_m, spacing_m, clear)
        return clear

    def _pose(
        self, rules: Rules, points_m: Floats, z_order: Ints, step_m: float
    ) -> tuple[ExpandProblem, Goal]:
        users_m, weight = self.user_points_m[self.pending], self.weight[self.pending]
        demand, _ = index_demand(users_m, weight, rules.reach_m.min())
        blocks, tiles = index_positions(points_m, z_order, step_m, rules.reach_m)
        problem = ExpandProblem(demand, blocks, rules, tiles)
        beyond = _out_of_reach(problem)
        lost = float(demand.weight[beyond].sum())
        demand.weight[beyond] = 0.0
        if self.settings.budget is not None:
            return problem, Goal(budget=self.settings.budget * (1 + 1e-12), lost=lost)
        allowance = (1 - self.settings.coverage) * self.weight.sum() * (1 + 1e-12)
        return problem, Goal(allowance=max(0.0, allowance - lost), lost=lost)


def _in_z_order(cells: Ints, rows: Ints) -> tuple[Ints, Ints]:
    """Return the rows sorted by their cells' interleaved bits, and those codes."""
    half = np.arange(1 << 16)
    spread = np.sum([(half & (1 << bit)) << bit for bit in range(16)], axis=0)
    codes = np.zeros(len(rows), dtype=np.int64)
    for axis in (0, 1):
        index = cells[rows, axis]
        codes |= (spread[index & 0xFFFF] | spread[index >> 16 & 0x7FFF] << 32) << axis
    order = np.argsort(codes, kind="stable")
    return rows[order], codes[order]


def _out_of_reach(problem: ExpandProblem) -> Flags:
    """Return the users that are left when everything the widest type can reach is struck out."""
    widest = problem.tiles[problem.tiles[:, 1] == problem.rules.reach_m.argmax()]
    disks = as_disks(problem)._replace(tiles=widest)
    layout = SiteLayout.of(disks, no_sites())
    scale_to_limits(disks, layout, np.zeros(len(problem.rules.cost)), no_sites())
    return layout.open_weight > 0


@kernel
def _mark_clear(sites: Demand, points_m: Floats, spacing_m: float, clear: np.ndarray) -> None:
    near = np.empty(len(sites.weight) + 1, dtype=np.int64)
    for row in range(len(points_m)):
        clear[row] = list_near(sites, point_at(points_m, row), spacing_m, sites.weight, near) == 0
