"""Path losses and signals between a set of cells and a set of receivers."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from planner.core.arrays import Floats, Rows
from planner.core.errors import InputError
from planner.core.wording import name_some
from planner.core.workers import thread_map
from planner.geo.neighbours import pairs_within
from planner.geo.space import Positions, Space, coordinates
from planner.links import loss_cache, validity
from planner.links.cells import describe_cells, mast_numbers, pattern_names
from planner.links.fields import radio_settings
from planner.links.ground import Ground
from planner.links.snapshot import FILE_NAME, Snapshot
from planner.radio import diffraction, path_loss, tr38901
from planner.radio.antenna import Pattern, sector_attenuation_db
from planner.radio.interference import Carriers, Signals, noise_dbm
from planner.reading.patterns import find_pattern, read_pattern

_BATCH = 32_768


class Links(NamedTuple):
    """A figure for each pair."""

    distance_m: Floats
    loss_db: Floats
    attenuation_db: Floats
    """What the antenna takes off its full gain."""
    signal_dbm: Floats
    diffraction_db: Floats
    """Ld, whatever weight the model gives it; 0 without terrain."""


class Profile(NamedTuple):
    """The points of one path, from the cell. Heights are in metres."""

    distance_m: Floats
    ground_m: Floats
    """Above the sea; 0 without terrain."""
    clutter_m: Floats
    """Above the ground; 0 at the ends."""
    bulge_m: Floats
    """Add it to the ground to draw the curved earth under a straight ray."""
    ray_m: Floats
    """The straight line between the antennas, above the sea."""
    fresnel_m: Floats
    """The radius of the first Fresnel zone."""


@dataclass(frozen=True, eq=False)
class Radio:
    """`site` and `user` are arrays of rows, a pair at each place. It can be pickled."""

    cells: pd.DataFrame
    """See `describe_cells`."""
    mast: Rows
    """Each cell's mast, numbered from 0."""
    positions: Positions
    user_height_m: Floats
    settings: dict[str, Any]
    ground: Ground | None
    patterns: dict[str, Pattern]
    threads: int | None = None
    """None for every core."""
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @classmethod
    def of(
        cls,
        sites: gpd.GeoDataFrame,
        settings: Mapping[str, Any],
        user_xy: Floats | None = None,
        *,
        margin_m: float = 0.0,
        saved: Snapshot | None = None,
        threads: int | None = None,
    ) -> "Radio":
        """Read the patterns, and the terrain under the sites, the users and a margin round both.

        Sites need only an `id` and a position, and settings may be left out. With `saved`, only
        the files that it asks for are read.
        """
        settings, space = radio_settings(settings), Space.of(sites)
        user_xy = np.empty((0, 2)) if user_xy is None else np.asarray(user_xy, float)
        positions = Positions(space, coordinates(sites), user_xy)
        validity.check_settings(settings, positions)
        warnings: list[str] = []
        saved = saved or Snapshot(None, {}, reads_ground=True, reads_patterns=True)
        ground, patterns = saved.ground if settings["terrain"] else None, saved.patterns
        if saved.reads_patterns:
            names = pattern_names(sites, settings).dropna().unique()
            files = {name: find_pattern(name, settings["patterns"]) for name in names}
            patterns = {name: Pattern(*read_pattern(file)) for name, file in files.items()}
        if saved.reads_ground and settings["terrain"]:
            xy = np.concatenate([positions.site_xy, user_xy])
            if margin_m:
                xy = space.offset(xy[:, None], [0, 90, 180, 270], margin_m).reshape(-1, 2)
            ground = Ground.read(settings, xy, space, warnings, positions.site_xy)
        if settings["terrain"] and ground is None:
            raise InputError(f"The plan has lost its terrain, {FILE_NAME}. Solve it again.")
        cells = describe_cells(sites, settings, patterns).reset_index(drop=True)
        warnings += [
            *validity.sheet_warnings(sites, cells),
            *validity.cell_warnings(cells, settings),
        ]
        return cls(
            cells=cells,
            mast=mast_numbers(sites),
            positions=positions,
            user_height_m=np.full(len(user_xy), float(settings["user_height_m"])),
            settings=settings,
            ground=ground,
            patterns=patterns,
            threads=threads,
            notes=list(validity.assumptions(sites, settings)),
            warnings=warnings,
        )

    def towards(self, user_xy: Floats, height_m: ArrayLike | None = None) -> "Radio":
        """The same cells with other receivers in the area, at any heights above the ground."""
        height_m = self.settings["user_height_m"] if height_m is None else height_m
        positions = replace(self.positions, user_xy=np.asarray(user_xy, float))
        heights_m = np.broadcast_to(np.asarray(height_m, float), len(user_xy))
        return replace(self, positions=positions, user_height_m=heights_m)

    def links(self, site: Rows, user: Rows) -> Links:
        """Whatever their distance. A path over missing terrain is an `InputError`."""
        return Links(*self._figures(site, user, Links._fields))

    def loss_db(self, site: Rows, user: Rows) -> Floats:
        return self._figures(site, user, ["loss_db"])[0]

    def signal_dbm(self, site: Rows, user: Rows) -> Floats:
        return self._figures(site, user, ["signal_dbm"])[0]

    def coupling_loss_db(self, site: Rows, user: Rows) -> Floats:
        """The path loss plus the antenna's attenuation: what power and full gain must overcome."""
        loss_db, attenuation_db = self._figures(site, user, ["loss_db", "attenuation_db"])
        return np.add(loss_db, attenuation_db, out=loss_db)

    def attenuation_db(self, site: Rows, user: Rows) -> Floats:
        """The antenna's part alone, which needs no profile."""
        rise_m = self._user_ends[user, -1] - self._site_ends[site, -1]
        return self._attenuation_db(site, user, self.positions.distance_m(site, user), rise_m)

    def least_loss_db(self, site: Rows, distance_m: Floats) -> Floats:
        """No receiver this far from the cell, or further, has a lower loss."""
        heights_m = np.unique(self.user_height_m) if len(self.user_height_m) else [1.5]
        none = np.zeros(len(site))
        if self.settings["propagation"] != "tr38901":
            heights_m = [heights_m[0], heights_m[-1]]
        losses = (self._loss_db(site, distance_m, none, none + each, none) for each in heights_m)
        return np.minimum.reduce(list(losses))

    def within(self, radius_m: ArrayLike = np.inf, *, by_user: bool = False) -> tuple[Rows, Rows]:
        """The pairs within a radius and within `max_radius_m`, by site and then by distance."""
        radius_m = np.minimum(radius_m, self._column["max_radius_m"])
        return pairs_within(self.positions, radius_m, by_user=by_user)[:2]

    @cached_property
    def carriers(self) -> Carriers:
        ghz, mhz = self._column["frequency_ghz"], self._column["bandwidth_mhz"]
        noise = noise_dbm(mhz, self.settings["noise_figure_db"])
        return Carriers(ghz, mhz, self._column["bias_db"], noise)

    def signals(self, radius_m: ArrayLike = np.inf) -> Signals:
        """Every signal `within` a radius, for best servers, SINR and loads."""
        site, user = self.within(radius_m)
        signal_dbm = self.signal_dbm(site, user)
        return Signals(self.carriers, len(self.user_height_m), site, user, signal_dbm)

    def fan(self, sites: Rows, user: Rows) -> Links:
        """From a few cells, such as a mast's, to the many points of a map: a row for each cell.

        It runs on one core, is not cached, and gives NaN over missing terrain.
        """
        figures = np.empty((len(Links._fields), len(sites), len(user)))
        origins = self._origin[sites]
        for origin in np.unique(origins):
            first = np.full(len(user), origin)
            distance_m = self.positions.distance_m(first, user)
            shapes, by_band = self._shapes(first, user, distance_m), dict[float, Floats]()
            for row in np.flatnonzero(origins == origin):
                site, ghz = (
                    np.full(len(user), sites[row]),
                    self._column["frequency_ghz"][sites[row]],
                )
                if ghz not in by_band:
                    by_band[ghz] = self._shape_loss_db(shapes, site, distance_m)
                figures[:, row] = self._budget(site, user, distance_m, by_band[ghz])
        return Links(*figures)

    def profile(self, site: int, user: int) -> Profile:
        length_m = float(self.positions.distance_m(np.array([site]), np.array([user]))[0])
        steps = max(2, int(np.ceil(length_m / diffraction.STEP_M - 1e-9)))
        along = np.linspace(self._site_ends[site], self._user_ends[user], steps + 1)
        distance_m = np.linspace(0, length_m, steps + 1)
        ground_m, clutter_m = np.zeros((2, steps + 1))
        if self.ground is not None:
            ground_m, clutter = self.ground.terrain.at(along[:, :2]), self.ground.clutter
            clutter_m[1:-1] = (
                clutter if isinstance(clutter, float) else clutter.at(along[1:-1, 2:4])
            )
        span_m2 = distance_m * (length_m - distance_m)
        wavelength_m = 0.2998 / self._column["frequency_ghz"][site]
        fresnel_m = np.sqrt(wavelength_m * span_m2 / (length_m or 1.0))
        bulge_m = span_m2 / (2_000 * diffraction.EARTH_RADIUS_KM)
        return Profile(distance_m, ground_m, clutter_m, bulge_m, along[:, -1], fresnel_m)

    def range_warnings(self, site: Rows, distance_m: Floats) -> list[str]:
        """For the links that a result uses: which of them the model does not hold for."""
        return list(validity.distance_warnings(self.cells, self.settings, site, distance_m))

    def snapshot(self, site: Rows | None = None, user: Rows | None = None) -> Snapshot:
        """What a plan folder needs in order to recompute these links, or else any link."""
        whole = Snapshot(self.ground, self.patterns)
        if site is None or user is None:
            return whole
        return whole.under(self._site_ends[site], self._user_ends[user])

    @cached_property
    def _column(self) -> dict[str, Floats]:
        return {name: values.to_numpy() for name, values in self.cells.items()}

    @cached_property
    def _site_ends(self) -> Floats:
        return self._ends(self.positions.site_xy, self._column["antenna_height_m"])

    @cached_property
    def _user_ends(self) -> Floats:
        return self._ends(self.positions.user_xy, self.user_height_m)

    def _ends(self, xy: Floats, height_m: Floats) -> Floats:
        """The last column is the antenna's height above the sea."""
        return height_m[:, None] if self.ground is None else self.ground.ends(xy, height_m)

    @cached_property
    def _origin(self) -> Rows:
        """For each cell, the first one at its position and height: they share their paths."""
        places = np.column_stack([self.positions.site_xy, self._column["antenna_height_m"]])
        _, first, same = np.unique(places, axis=0, return_index=True, return_inverse=True)
        return first[same.ravel()]

    @cached_property
    def _digest(self) -> str:
        """Of all that a pair's diffraction loss depends on, the code included."""
        assert self.ground is not None
        return loss_cache.digest(
            Path(diffraction.__file__).read_bytes(),
            *self.ground.for_kernel(),
            self._site_ends,
            self._user_ends,
            self.positions.site_points_m,
            self.positions.user_points_m,
            self._column["frequency_ghz"],
        )

    def _figures(self, site: Rows, user: Rows, names: Iterable[str]) -> list[Floats]:
        site, user = np.asarray(site), np.asarray(user)
        diffraction_db = self._diffraction_db(site, user)
        figures = {name: np.empty(len(site)) for name in names}

        def fill(start: int) -> None:
            rows = slice(start, start + _BATCH)
            distance_m = self.positions.distance_m(site[rows], user[rows])
            links = self._budget(site[rows], user[rows], distance_m, diffraction_db[rows])
            for name, values in figures.items():
                values[rows] = getattr(links, name)

        self._in_threads(fill, range(0, len(site), _BATCH))
        return list(figures.values())

    def _diffraction_db(self, site: Rows, user: Rows) -> Floats:
        if self.ground is None:
            return np.zeros(len(site))
        key = len(site) >= loss_cache.LEAST_PAIRS and loss_cache.digest(self._digest, site, user)
        if key and (known_db := loss_cache.load(key)) is not None:
            return known_db
        loss_db = self._walk_paths(site, user)
        if (gaps := np.isnan(loss_db)).any():
            ids = name_some(self.cells["id"].iloc[np.unique(site[gaps])])
            start, end = self._site_ends[site[gaps]], self._user_ends[user[gaps]]
            raise self.ground.gap_error(start, end, f"paths from {ids}")
        if key:
            loss_cache.save(key, loss_db)
        return loss_db

    def _walk_paths(self, site: Rows, user: Rows) -> Floats:
        """The pairs of a mast go side by side, so that its cells share each path."""
        loss_db, origin = np.empty(len(site)), self._origin
        is_shared = np.bincount(origin)[origin] > 1
        alone, shared = (np.flatnonzero(is_shared[site] == flag) for flag in (False, True))
        paths = origin[site[shared]] * len(self.user_height_m) + user[shared]
        order = np.concatenate([alone, shared[np.argsort(paths, kind="stable")]])

        def fill(start: int) -> None:
            rows = order[start : start + _BATCH]
            cell, end = site[rows], user[rows]
            is_new = (np.diff(origin[cell], prepend=-1) != 0) | (np.diff(end, prepend=-1) != 0)
            distance_m = self.positions.distance_m(cell, end)
            shapes = self._shapes(cell[is_new], end[is_new], distance_m[is_new])
            loss_db[rows] = self._shape_loss_db(shapes[np.cumsum(is_new) - 1], cell, distance_m)

        self._site_ends, self._user_ends  # noqa: B018 (once, not in each thread)
        self._in_threads(fill, range(0, len(site), _BATCH))
        return loss_db

    def _in_threads(self, work: Callable[[int], None], items: range) -> None:
        alone = len(items) < 2 or self.threads == 1
        list(map(work, items) if alone else thread_map(work, items, self.threads))

    def _shapes(self, site: Rows, user: Rows, distance_m: Floats) -> Floats:
        if self.ground is None:
            return np.empty((len(site), 0))
        start, end = self._site_ends.take(site, axis=0), self._user_ends.take(user, axis=0)
        return diffraction.path_shapes(*self.ground.for_kernel(), start, end, distance_m)

    def _shape_loss_db(self, shapes: Floats, site: Rows, distance_m: Floats) -> Floats:
        if self.ground is None:
            return np.zeros(len(site))
        return diffraction.diffraction_db(shapes, distance_m, self._column["frequency_ghz"][site])

    def _budget(self, site: Rows, user: Rows, distance_m: Floats, diffraction_db: Floats) -> Links:
        rise_m = self._user_ends[user, -1] - self._site_ends[site, -1]
        height_m = self.user_height_m[user]
        loss_db = self._loss_db(site, distance_m, rise_m, height_m, diffraction_db)
        attenuation_db = self._attenuation_db(site, user, distance_m, rise_m)
        signal_dbm = self._column["eirp_dbm"][site] - attenuation_db - loss_db
        return Links(distance_m, loss_db, attenuation_db, signal_dbm, diffraction_db)

    def _loss_db(
        self, site: Rows, distance_m: Floats, rise_m: Floats, user_m: Floats, diffraction_db: Floats
    ) -> Floats:
        settings = self.settings
        ghz, site_m = self._column["frequency_ghz"][site], self._column["antenna_height_m"][site]
        if settings["propagation"] == "tr38901":
            loss_db = np.empty(len(site))
            for environment, has_it in self._in_environment.items():
                rows = has_it[site]
                loss_db[rows] = tr38901.path_loss_db(
                    environment,
                    distance_m[rows],
                    frequency_ghz=ghz[rows],
                    site_height_m=site_m[rows],
                    user_height_m=user_m[rows],
                    line_of_sight=settings["line_of_sight"],
                )
            return loss_db
        slant_m = np.sqrt(distance_m**2 + rise_m**2)
        if settings["propagation"] == "terrain":
            return path_loss.free_space_db(slant_m, ghz) + diffraction_db
        return path_loss.Fit.of(settings).loss_db(slant_m, ghz, site_m, user_m, diffraction_db)

    @cached_property
    def _in_environment(self) -> dict[str, Rows]:
        environment = self._column["environment"]
        return {name: environment == name for name in set(environment)}

    @cached_property
    def _has_pattern(self) -> dict[str, Rows]:
        return {name: self._column["pattern"] == name for name in self.patterns}

    def _attenuation_db(self, site: Rows, user: Rows, distance_m: Floats, rise_m: Floats) -> Floats:
        azimuth_deg, tilt_deg = self._column["azimuth_deg"][site], self._column["tilt_deg"][site]
        if np.isnan(azimuth_deg).all() and np.isnan(tilt_deg).all():
            return np.zeros(distance_m.shape)
        off_azimuth_deg = self.positions.bearing_deg(site, user) - azimuth_deg
        off_tilt_deg = np.degrees(np.arctan2(-rise_m, distance_m)) - tilt_deg
        widths_deg = (self._column[n][site] for n in ("beamwidth_deg", "vertical_beamwidth_deg"))
        attenuation_db = sector_attenuation_db(off_azimuth_deg, off_tilt_deg, *widths_deg)
        for name, pattern in self.patterns.items():
            rows = self._has_pattern[name][site]
            attenuation_db[rows] = pattern.attenuation_db(off_azimuth_deg[rows], off_tilt_deg[rows])
        is_fitted = self.settings["propagation"] == "fitted"
        return attenuation_db * self.settings["fit_antenna"] if is_fitted else attenuation_db
