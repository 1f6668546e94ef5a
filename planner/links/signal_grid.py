"""The best server, its signal and its SINR: at every pixel of a grid, or at every user.

Cells are taken one position at a time, and each point keeps only its best cell and the power that
it hears on each carrier. So memory grows with the points, not with the pairs.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from planner.core.arrays import NONE, Floats, Rows
from planner.core.workers import thread_map
from planner.geo.raster import Raster
from planner.links.radio import Radio
from planner.radio.interference import Carriers
from planner.radio.units import db_to_ratio, ratio_to_db

_PATHS_PER_JOB = 150_000
"""Larger jobs cost less to hand out; smaller ones share the cores, and stop, more promptly."""
_FURTHEST_M = 50_000.0
"""How far a map reaches round a cell that has no `max_radius_m`."""
HORIZON_M = 1_000_000.0
"""No map reaches further round a cell, whatever its `max_radius_m`."""
_PIXELS_M = np.outer(10.0 ** np.arange(6), [1, 1.5, 2, 2.5, 3, 4, 5, 6, 7.5, 9]).ravel()
_COMPASS_DEG = np.arange(0, 360, 45)


class Heard(NamedTuple):
    """One cell's signal, at the points that it reaches."""

    cell: int
    point: Rows
    signal_dbm: Floats


class Served(NamedTuple):
    """Per point. Where no cell is heard, the server is NONE and the figures are NaN."""

    server: Rows
    signal_dbm: Floats
    sinr_db: Floats


Job = list[Rows]
"""Groups of cells, each at one position."""
Spread = Callable[["Sweep", Sequence[Job]], Iterator[list[Heard]]]
"""Runs a sweep's jobs somewhere, and gives their results in order."""


def reach_m(radio: Radio, least_dbm: float) -> Floats:
    """Per cell, a distance beyond which it covers nobody."""
    cells = radio.cells
    allowed_db = cells["eirp_dbm"].to_numpy() - least_dbm
    rows = np.arange(len(cells))
    radius_m = cells["max_radius_m"].to_numpy()
    far_m = np.where(np.isinf(radius_m), _FURTHEST_M, radius_m.clip(_FURTHEST_M, HORIZON_M))
    near_m = np.ones(len(cells))
    for _ in range(12):
        middle_m = np.sqrt(near_m * far_m)
        covers = radio.least_loss_db(rows, middle_m) <= allowed_db
        near_m, far_m = np.where(covers, middle_m, near_m), np.where(covers, far_m, middle_m)
    return np.asarray(np.minimum(far_m, radius_m))


@dataclass(frozen=True)
class Extent:
    """A box in a CRS of metres; with no CRS, on the local plane."""

    crs: str | None
    low: Floats
    high: Floats

    @classmethod
    def around(cls, xy: Floats, crs: str | None) -> "Extent":
        metres = Raster(np.empty((0, 0), np.float32), (1, 0, -0.5, 0, 1, -0.5), crs).pixels(xy)
        return cls(crs, metres.min(axis=0), metres.max(axis=0))

    @classmethod
    def of(cls, radio: Radio, cells: Rows, radius_m: Floats, crs: str | None = None) -> "Extent":
        """The users, and a radius round each cell as far as there is terrain."""
        space, site_xy = radio.positions.space, radio.positions.site_xy[cells]
        points = np.vstack([site_xy, radio.positions.user_xy])
        if space.geographic and crs is None:
            crs = _metric_crs(space.cartesian_m(points).mean(axis=0))
        rims = space.offset(site_xy[:, None], _COMPASS_DEG, radius_m[:, None]).reshape(-1, 2)
        extent = cls.around(np.vstack([points, rims]), crs)
        if radio.ground is None:
            return extent
        known = cls.around(radio.ground.terrain.known_outline(), crs)
        low = np.maximum(extent.low, known.low)
        return cls(crs, low, np.maximum(np.minimum(extent.high, known.high), low))

    def joined(self, other: "Extent") -> "Extent":
        return Extent(self.crs, np.minimum(self.low, other.low), np.maximum(self.high, other.high))

    def pixel_m(self, radius_m: Floats, most_paths: float, most_pixels: float) -> float:
        """The finest round size at which cells of these radii stay within both limits."""
        area_m2 = float(np.prod(self.high - self.low))
        paths_m2 = np.minimum(np.pi * radius_m**2, area_m2).sum()
        least_m = math.sqrt(max(paths_m2 / most_paths, area_m2 / most_pixels))
        return float(_PIXELS_M[min(int(np.searchsorted(_PIXELS_M, least_m)), len(_PIXELS_M) - 1)])

    def grid(self, pixel_m: float) -> Raster:
        """North up, with edges at multiples of the pixel. Its values take no memory."""
        first, last = np.floor(self.low / pixel_m), np.floor(self.high / pixel_m) + 1
        columns, rows = np.maximum(last - first, 2).astype(int)
        left, top = float(first[0] * pixel_m), float(last[1] * pixel_m)
        values = np.broadcast_to(np.float32("nan"), (rows, columns))
        return Raster(values, (pixel_m, 0.0, left, 0.0, -pixel_m, top), self.crs)


def _metric_crs(point_m: Floats) -> str:
    """The UTM zone of an earth-centred point, or else its pole's stereographic map."""
    x, y, z = point_m
    lon, lat = np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))])
    zone = 61 if abs(lat) > 80 else int((lon + 180) // 6) % 60 + 1
    return f"EPSG:{(32_600 if lat >= 0 else 32_700) + zone}"


@dataclass(frozen=True, eq=False)
class Sweep:
    """The signals at a radio's users or, with a `grid`, at the centres of its pixels."""

    radio: Radio
    grid: Raster | None = None
    skips_gaps: bool = False
    """Users are taken as pixels are: a path over missing terrain is unheard, and no error."""

    def __reduce__(self) -> tuple[type, tuple[Radio, Raster | None, bool]]:
        """Without what is cached, which is large and quick to compute."""
        return Sweep, (replace(self.radio), self.grid, self.skips_gaps)

    @cached_property
    def receivers(self) -> Radio:
        radio = replace(self.radio, threads=1)
        return radio if self.grid is None else radio.towards(self.grid.centres())

    def jobs(self, cells: Rows) -> list[Job]:
        if not len(cells):
            return []
        _, place = np.unique(self.radio.positions.site_xy[cells], axis=0, return_inverse=True)
        order = np.argsort(place.ravel(), kind="stable")
        groups = np.split(cells[order], np.flatnonzero(np.diff(place.ravel()[order])) + 1)
        jobs: list[Job] = []
        paths = _PATHS_PER_JOB
        for group in groups:
            if paths >= _PATHS_PER_JOB:
                jobs.append([])
                paths = 0
            jobs[-1].append(group)
            paths += len(group) * self._count_near(group)
        return jobs

    def hear(self, job: Job) -> list[Heard]:
        radio, heard = self.receivers, []
        for group in job:
            point = self._near(group)
            distance_m = radio.positions.distance_m(np.full(len(point), group[0]), point)
            within = distance_m <= self._radius_m[group].max()
            point, distance_m = point[within], distance_m[within]
            if not len(point):
                continue
            reached = distance_m <= self._radius_m[group, None]
            signal_dbm = radio.fan(group, point).signal_dbm
            row, column = np.nonzero(reached & np.isnan(signal_dbm))
            if len(row) and self.grid is None and not self.skips_gaps:
                radio.links(group[row], point[column])  # Raises the error that names the gap.
            reached &= np.isfinite(signal_dbm)
            heard += [
                Heard(int(cell), point[here].astype(np.int32), signals_dbm[here])
                for cell, here, signals_dbm in zip(group, reached, signal_dbm, strict=True)
            ]
        return heard

    def all_heard(self, cells: Rows) -> Iterator[Heard]:
        for heard in in_threads(self, self.jobs(cells)):
            yield from heard

    @cached_property
    def _radius_m(self) -> Floats:
        return np.asarray(self.radio.cells["max_radius_m"].to_numpy(float))

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.radio.positions.user_points_m)

    def _ball(self, group: Rows) -> tuple[Floats, float]:
        radius_m = min(self._radius_m[group].max(), 1e100) * (1 + 1e-9) + 1e-6
        return self.radio.positions.site_points_m[group[0]], radius_m

    @cached_property
    def _windows(self) -> Rows:
        """Per cell, the first and the last (column, row) that its radius may reach, plus one."""
        assert self.grid is not None
        positions, size = self.radio.positions, self.grid.values.shape[::-1]
        limited = self._radius_m < HORIZON_M
        # An octagon round the circle.
        corner_m = np.where(limited, self._radius_m, 0) / np.cos(np.pi / len(_COMPASS_DEG))
        corners = positions.space.offset(
            positions.site_xy[:, None], _COMPASS_DEG + 22.5, corner_m[:, None]
        )
        pixels = self.grid.pixels(corners.reshape(-1, 2)).reshape(corners.shape)
        windows = np.stack([pixels.min(axis=1) - 1, pixels.max(axis=1) + 3], axis=1)
        windows[~limited] = (0, 0), size
        return np.asarray(windows.clip(0, size), int)

    def _window(self, group: Rows) -> Rows:
        return np.asarray(self._windows[group[self._radius_m[group].argmax()]])

    def _count_near(self, group: Rows) -> int:
        if self.grid is None:
            return int(self._tree.query_ball_point(*self._ball(group), return_length=True))
        return int(np.prod(np.ptp(self._window(group), axis=0)))

    def _near(self, group: Rows) -> Rows:
        """The points within the group's radius, and some more."""
        if self.grid is None:
            return np.sort(np.array(self._tree.query_ball_point(*self._ball(group)), int))
        (left, top), (right, bottom) = self._window(group)
        starts = np.arange(top, bottom) * self.grid.values.shape[1]
        return np.add.outer(starts, np.arange(left, right)).ravel()


def in_threads(sweep: Sweep, jobs: Sequence[Job]) -> Iterator[list[Heard]]:
    """A `Spread` over this machine's cores, which works only a little ahead of its reader."""
    if jobs:  # Alone, so that what the jobs share is computed once.
        yield sweep.hear(jobs[0])
    yield from thread_map(sweep.hear, jobs[1:], sweep.radio.threads)


class Tally:
    """The formulas of `radio.interference` at known loads, summed as the cells come in."""

    def __init__(self, carriers: Carriers, point_count: int, load: ArrayLike = 1.0) -> None:
        self.carriers = carriers
        self.load = np.broadcast_to(np.minimum(load, 1.0), carriers.bias_db.shape)
        bands = np.column_stack([carriers.frequency_ghz, carriers.bandwidth_mhz])
        _, self.first_in_band, band = np.unique(
            bands, axis=0, return_index=True, return_inverse=True
        )
        self.band = band.ravel()
        self.heard_mw: dict[int, Floats] = {}
        self.server = np.full(point_count, NONE, np.int32)
        self.signal_dbm = np.full(point_count, np.nan)
        self.biased_dbm = np.full(point_count, -np.inf)

    def add(self, heard: Heard) -> None:
        cell, point, signal_dbm = heard
        if (band := int(self.band[cell])) not in self.heard_mw:
            self.heard_mw[band] = np.zeros(len(self.server))
        self.heard_mw[band][point] += self.load[cell] * np.exp(signal_dbm * (np.log(10) / 10))
        biased_dbm, best_dbm = signal_dbm + self.carriers.bias_db[cell], self.biased_dbm[point]
        wins = np.flatnonzero(biased_dbm >= best_dbm)
        wins = wins[(biased_dbm[wins] > best_dbm[wins]) | (cell < self.server[point[wins]])]
        won = point[wins]
        self.server[won], self.signal_dbm[won] = cell, signal_dbm[wins]
        self.biased_dbm[won] = biased_dbm[wins]

    def served(self) -> Served:
        server, cells = self.server, np.arange(len(self.band))
        others_mw = -self.load[server] * db_to_ratio(self.signal_dbm)
        for band, heard_mw in sorted(self.heard_mw.items()):
            others_mw += heard_mw * self.carriers.overlap(cells, self.first_in_band[band])[server]
        unwanted_mw = np.maximum(others_mw, 0) + db_to_ratio(self.carriers.noise_dbm)[server]
        return Served(server, self.signal_dbm, self.signal_dbm - ratio_to_db(unwanted_mw))


def serve(sweep: Sweep, cells: Rows, load: ArrayLike = 1.0) -> Served:
    """With only these cells awake."""
    tally = Tally(sweep.radio.carriers, len(sweep.receivers.user_height_m), load)
    for heard in sweep.all_heard(cells):
        tally.add(heard)
    return tally.served()
