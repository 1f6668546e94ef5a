"""The audits recompute links here, by the formulas of `docs/radio.md`.

This module takes the cells' figures and the ground's heights as given. It shares no formula with
`radio` or with the rest of `network`, so a mistake there cannot approve its own plan.
"""

import math
from typing import Any, NamedTuple

import geopandas as gpd
import numpy as np
from numpy import log10, sqrt
from numpy.typing import ArrayLike

from planner.core.arrays import Floats, Rows
from planner.core.jit import inner, kernel
from planner.geo.space import Positions, Space, coordinates
from planner.network.cells import describe_cells
from planner.network.ground import Ground
from planner.network.settings import RadioSettings
from planner.network.snapshot import Snapshot

TOLERANCE_DB = 1e-3
"""A solver's figure may lie this far from the one that is recomputed."""
STANDARD_ENVIRONMENTS = ("uma", "umi", "rma")
_RADIUS_KM = 6371 * 157 / (157 - 45)


class Rechecked(NamedTuple):
    """These are the figures of some links. They are NaN where the plan lacks a path or pattern."""

    distance_m: Floats
    drop_m: Floats
    """The cell's antenna is this far above the user's."""
    diffraction_db: Floats
    loss_db: Floats
    attenuation_db: Floats
    signal_dbm: Floats


class Recheck:
    """A `Recheck` recomputes the links of a plan's cells, over the ground that the plan keeps."""

    def __init__(self, sites: gpd.GeoDataFrame, settings: RadioSettings, saved: Snapshot) -> None:
        self._settings, self._patterns, self._ground = settings, saved.patterns, saved.ground
        if saved.ground and isinstance(clutter_m := settings.clutter_height_m, int | float):
            self._ground = Ground(saved.ground.terrain, float(clutter_m))
        self._space, self._site_xy = Space.of(sites), coordinates(sites)
        cells = describe_cells(sites, settings, saved.patterns)
        self.cell = cell = {name: values.to_numpy() for name, values in cells.items()}
        """This holds each column of `describe_cells`."""
        self.eirp_dbm = cell["power_dbm"] - cell["feeder_loss_db"] + cell["antenna_gain_dbi"]
        self._in_environment = {name: cell["environment"] == name for name in STANDARD_ENVIRONMENTS}
        self._has_pattern = {name: cell["pattern"] == name for name in cells["pattern"].dropna()}
        figures = (cell[name] for name in ("antenna_height_m", "frequency_ghz", "max_radius_m"))
        alike = np.column_stack([self._site_xy, *figures, *self._in_environment.values()])
        _, first, same = np.unique(alike, axis=0, return_index=True, return_inverse=True)
        self._twin = first[same.ravel()]
        """For each cell, this is the first one whose paths have the same losses."""

    def links(self, site: Rows, user_xy: Floats, user_m: ArrayLike | None = None) -> Rechecked:
        """Return the link from each row in `site` to the position at its place in `user_xy`.

        `user_m` is each user's height above the ground, if it is not that of the settings.
        """
        site, each = np.asarray(site), np.arange(len(site))
        *path, loss_db, bearing_deg, down_deg = self._paths(site, user_xy, each, user_m, np.inf)
        attenuation_db = self._antenna_db(site, bearing_deg, down_deg)
        signal_dbm = self.eirp_dbm[site] - attenuation_db - loss_db
        return Rechecked._make([*path, loss_db, attenuation_db, signal_dbm])

    def signal_dbm(self, cells: Rows, user_xy: Floats) -> Floats:
        """Return the signals by user and cell, which are -inf beyond a cell's `max_radius_m`."""
        twins, column = np.unique(self._twin[cells], return_inverse=True)
        user, twin = np.indices((len(user_xy), len(twins))).reshape(2, -1)
        most_m = self.cell["max_radius_m"][twins[twin]]
        distance_m, _, _, *path = self._paths(twins[twin], user_xy, user, None, most_m)
        path[0][distance_m > most_m] = np.inf
        loss_db, *angles_deg = (each.reshape(len(user_xy), -1)[:, column] for each in path)
        return np.asarray(self.eirp_dbm[cells] - self._antenna_db(cells, *angles_deg) - loss_db)

    def loss_db(
        self, site: Rows, distance_m: Floats, drop_m: Any, user_m: Any, diffraction_db: Any
    ) -> Floats:
        """Return the path loss of each link, by the model that the settings name."""
        settings = self._settings
        ghz, site_m = self.cell["frequency_ghz"][site], self.cell["antenna_height_m"][site]
        slant_km = np.maximum(sqrt(distance_m**2 + drop_m**2), 1) / 1000
        if settings.propagation == "fitted":
            return np.asarray(
                settings.fit_offset_db
                + settings.fit_slope_db * log10(slant_km)
                + settings.fit_frequency_db * log10(ghz)
                + settings.fit_site_height_db * log10(site_m)
                + settings.fit_user_height_db * log10(user_m)
                + settings.fit_diffraction * diffraction_db
            )
        if settings.terrain and settings.propagation != "tr38901":
            return np.asarray(92.4 + 20 * log10(ghz * slant_km) + diffraction_db)
        loss_db = np.empty(len(site))
        for name, is_in_it in self._in_environment.items():
            if (rows := is_in_it[site]).any():
                figures = (
                    np.broadcast_to(each, rows.shape)[rows] for each in (ghz, site_m, user_m)
                )
                loss_db[rows] = standard_loss_db(name, settings, distance_m[rows], *figures)
        return loss_db

    def _paths(
        self, site: Rows, user_xy: Floats, user: Rows, user_m: Any, most_m: Any
    ) -> list[Floats]:
        """Return the first four of `Rechecked`, and the bearing and the angle below the horizon.

        No profile is walked for a path that is longer than `most_m`.
        """
        rows, place = np.unique(site, return_inverse=True)
        # The solver's own measure: a micrometre's difference could add a step to a profile.
        positions = Positions(self._space, site_xy := self._site_xy[rows], user_xy)
        distance_m, bearing_deg = (
            positions.distance_m(place, user),
            positions.bearing_deg(place, user),
        )
        user_m = np.zeros(len(site)) + (self._settings.user_height_m if user_m is None else user_m)
        ghz, site_m = self.cell["frequency_ghz"][site], self.cell["antenna_height_m"][site]
        drop_m, ld = site_m - user_m, np.full(len(site), np.nan if self._settings.terrain else 0.0)
        if (ground := self._ground) is not None:
            start, end = ground.ends(site_xy, 0.0)[place], ground.ends(user_xy, 0.0)[user]
            start[:, 4], end[:, 4] = start[:, 4] + site_m, end[:, 4] + user_m
            drop_m, is_walked = start[:, 4] - end[:, 4], (distance_m >= 1) & (distance_m <= most_m)
            edges = _walk(*ground.for_kernel(), start, end, distance_m * is_walked)
            with np.errstate(all="ignore"):  # Both sides of each `where` are computed.
                ld = np.where(is_walked, delta_bullington_db(distance_m / 1000, edges, ghz), 0.0)
        loss_db = self.loss_db(site, distance_m, drop_m, user_m, ld)
        down_deg = np.degrees(np.arctan2(drop_m, distance_m))
        return [distance_m, drop_m, ld, loss_db, bearing_deg, down_deg]

    def _antenna_db(self, site: Rows, bearing_deg: Floats, down_deg: Floats) -> Floats:
        """Return the antennas' attenuation. The angles' last axis goes with `site`."""
        cell = self.cell
        across = bearing_deg - cell["azimuth_deg"][site]
        across -= 360 * np.round(across / 360)
        below = down_deg - cell["tilt_deg"][site]
        # A cell with no azimuth, or with no tilt, has NaN here, which `fmax` turns into 0.
        h = np.fmax(12 * (across / cell["beamwidth_deg"][site]) ** 2, 0)
        v = np.fmax(np.minimum(12 * (below / cell["vertical_beamwidth_deg"][site]) ** 2, 20), 0)
        total_db = np.minimum(h + v, 25)
        for name, has_it in self._has_pattern.items():
            rows = ..., has_it[site]
            if (pattern := self._patterns.get(name)) is None:
                total_db[rows] = np.nan
                continue
            degrees = np.arange(361)
            cuts = np.array([pattern.horizontal_db, pattern.vertical_db])[:, degrees % 360]
            h = np.nan_to_num(np.interp(across[rows] % 360, degrees, cuts[0]))
            v = np.interp((below[rows] + pattern.tilt_deg) % 360, degrees, cuts[1])
            total_db[rows] = np.minimum(h + v, cuts.max())
        is_fitted = self._settings.propagation == "fitted"
        return total_db * self._settings.fit_antenna if is_fitted else total_db


def standard_loss_db(
    environment: str, settings: RadioSettings, ground_m: Floats, f: Any, bs: Any, ut: Any
) -> Floats:
    """Return the loss of 3GPP TR 38.901, Table 7.4.1-1, at f GHz between heights of bs and ut m."""
    d2 = np.maximum(ground_m, 10)
    d3 = sqrt(d2**2 + (bs - ut) ** 2)
    log_d, log_f = log10(d3), log10(f)
    if environment == "rma":  # Its buildings are 5 m high, and its streets are 20 m wide.
        breakpoint_m = 2 * np.pi * bs * ut * f / 0.3
        d1 = np.where(d2 <= breakpoint_m, d3, breakpoint_m)
        los = 20 * log10(40 * np.pi * d1 * f / 3) + 5**1.72 * (0.03 * log10(d1) - 0.044)
        los += 0.002 * log10(5) * d1 + 40 * log10(d3 / d1)
        nlos = 161.04 - 7.1 * log10(20) + 7.5 * log10(5) - (24.37 - 92.5 / bs**2) * log10(bs)
        nlos += (43.42 - 3.1 * log10(bs)) * (log_d - 3) + 20 * log_f
        nlos -= 3.2 * log10(11.75 * ut) ** 2 - 4.97
    else:
        breakpoint_m = 4 * (bs - 1) * (ut - 1) * f / 0.3
        offset, slope, weight = (28, 22, 9) if environment == "uma" else (32.4, 21, 9.5)
        far = 40 * log_d - weight * log10(breakpoint_m**2 + (bs - ut) ** 2)
        los = offset + 20 * log_f + np.where(d2 <= breakpoint_m, slope * log_d, far)
        if environment == "uma":
            nlos = 13.54 + 39.08 * log_d + 20 * log_f - 0.6 * (ut - 1.5)
        else:
            nlos = 22.4 + 35.3 * log_d + 21.3 * log_f - 0.3 * (ut - 1.5)
    return np.asarray(los if settings.line_of_sight else np.maximum(los, nlos))


@kernel
def _walk(
    terrain: Any, clutter: Any, clutter_m: float, start: Floats, end: Floats, length_m: Floats
) -> Floats:
    """Return a column of `knife_edges` for each path, which is NaN over a gap or with no length.

    `start` and `end` have a row for each path, as `Ground.ends` gives them.
    """
    found = np.full((4, len(length_m)), np.nan)
    for path in np.flatnonzero(length_m):
        a, b, steps = start[path], end[path], max(math.ceil(length_m[path] / 30 - 1e-9), 2)
        d, bare, top = np.empty(steps + 1), np.empty(steps + 1), np.empty(steps + 1)
        for i in range(steps + 1):
            d[i], bare[i] = i / steps * length_m[path] / 1000, _height(terrain, a, b, 0, i / steps)
            top[i] = bare[i] + (_height(clutter, a, b, 2, i / steps) if clutter.size else clutter_m)
        if not math.isnan(top.sum()):
            edges = knife_edges(d, bare, top, a[4], b[4])
            found[0, path], found[1, path], found[2, path], found[3, path] = edges
    return found


@inner
def _height(values: Any, a: Floats, b: Floats, first: int, along: float) -> float:
    """Return the bilinear height at a share of the way between two pixels, from column `first`."""
    x = a[first] + (b[first] - a[first]) * along
    y = a[first + 1] + (b[first + 1] - a[first + 1]) * along
    x, y = min(max(x, 0), values.shape[1] - 1.000001), min(max(y, 0), values.shape[0] - 1.000001)
    i, j = int(y), int(x)
    upper = values[i, j] * (j + 1 - x) + values[i, j + 1] * (x - j)
    lower = values[i + 1, j] * (j + 1 - x) + values[i + 1, j + 1] * (x - j)
    return upper + (lower - upper) * (y - i)


@inner
def knife_edges(d: Floats, bare: Floats, top: Floats, t: float, r: float) -> tuple[float, ...]:
    """Return the knife edges of a profile and of its smooth earth, and the heights over the latter.

    The symbols are those of ITU-R P.1812. The distances d are in km. The ground, its clutter and
    the antennas t and r are in m above the sea.
    """
    length, area, moment, most, to_t, to_r = d[-1], 0.0, 0.0, 0.0, 0.0, 0.0
    for i in range(1, len(d)):
        step = d[i] - d[i - 1]
        area += step * (bare[i] + bare[i - 1]) / 2
        moment += step * (bare[i] * (2 * d[i] + d[i - 1]) + bare[i - 1] * (d[i] + 2 * d[i - 1]))
        over = bare[i] - t - (r - t) / length * d[i]
        if over > 0 and i < len(d) - 1:
            most = max(most, over)
            to_t, to_r = max(to_t, over / d[i]), max(to_r, over / (length - d[i]))
    mean, half_rise = area / length, (moment - 3 * area * length) / length**2
    lowered = most / (to_t + to_r) if most else 0.0
    t1 = t - min(mean - half_rise - lowered * to_t, bare[0])
    r1 = r - min(mean + half_rise - lowered * to_r, bare[-1])
    return _edge(d, top, 1.0, t, r), _edge(d, top, 0.0, t1, r1), t1, r1


@inner
def _edge(d: Floats, g: Floats, scale: float, t: float, r: float) -> float:
    """Return Bullington's v times the root of the wavelength, for the heights `scale` x g."""
    length, st, sr, v = d[-1], -np.inf, -np.inf, -np.inf
    direct = (r - t) / length
    for i in range(1, len(d) - 1):
        z = scale * g[i] + 500 / _RADIUS_KM * d[i] * (length - d[i])
        st, sr = max(st, (z - t) / d[i]), max(sr, (z - r) / (length - d[i]))
    for i in range(1, len(d) - 1 if st <= direct else 0):
        over = scale * g[i] + 500 / _RADIUS_KM * d[i] * (length - d[i]) - t - direct * d[i]
        v = max(v, over * math.sqrt(0.002 * length / (d[i] * (length - d[i]))))
    e = (r - t + sr * length) / (st + sr)
    return v if st <= direct else (st - direct) * math.sqrt(0.002 * length * e / (length - e))


def delta_bullington_db(length_km: Floats, edges: Floats, ghz: Floats) -> Floats:
    """Return Ld over land, polarised vertically, from a column of `knife_edges` for each path."""
    v = edges[:2] * sqrt(ghz / 0.2998)
    j = np.where(v <= -0.78, 0, 6.9 + 20 * log10(sqrt((v - 0.1) ** 2 + 1) + v - 0.1))
    actual_db, smooth_db = j + (1 - np.exp(-j / 6)) * (10 + 0.02 * length_km)
    return actual_db + np.maximum(_sphere_db(length_km, edges[2], edges[3], ghz) - smooth_db, 0)


def _sphere_db(length: Floats, t: Floats, r: Floats, f: Floats) -> Floats:
    def first_term(radius: Floats | float) -> Floats:
        k = 0.036 * (radius * f) ** (-1 / 3) * (21**2 + (0.054 / f) ** 2) ** -0.25
        k *= sqrt(22**2 + (0.054 / f) ** 2)
        beta = (1 + 1.6 * k**2 + 0.67 * k**4) / (1 + 4.5 * k**2 + 1.53 * k**4)
        x = 21.88 * beta * (f / radius**2) ** (1 / 3) * length
        far = np.where(x >= 1.6, 11 + 10 * log10(x) - 17.6 * x, -20 * log10(x) - 5.6488 * x**1.425)
        y = 0.9575 * beta**2 * (f**2 / radius) ** (1 / 3) * np.array([t, r])
        high, low = 17.6 * sqrt(y - 1.1) - 5 * log10(y - 1.1) - 8, 20 * log10(y + 0.1 * y**3)
        return -far - np.maximum(np.where(y > 2, high, low), 2 + 20 * log10(k)).sum(axis=0)

    a = _RADIUS_KM
    c, m = (t - r) / (t + r), 250 * length**2 / (a * (t + r))
    angle = np.arccos(1.5 * c * sqrt(3 * m / (m + 1) ** 3))
    p = length * (1 + 2 * sqrt((m + 1) / (3 * m)) * np.cos(np.pi / 3 + angle / 3)) / 2
    q = length - p
    clearance = ((t - 500 * p**2 / a) * q + (r - 500 * q**2 / a) * p) / length
    share = clearance / (17.456 * sqrt(p * q * 0.2998 / f / length))
    grazing = first_term(500 * (length / (sqrt(t) + sqrt(r))) ** 2)
    in_sight_db = np.fmax(1 - share, 0) * np.maximum(grazing, 0)
    return np.where(length >= sqrt(0.002 * a) * (sqrt(t) + sqrt(r)), first_term(a), in_sight_db)
