"""The audits recompute links here, in plain NumPy, by the formulas of `docs/radio.md`.

This module takes the cells' figures and the ground's heights as given. It shares no formula with
`radio` or with the rest of `network`, so a mistake there cannot approve its own plan.
"""

from typing import Any, NamedTuple

import geopandas as gpd
import numpy as np
from numpy import log10, sqrt
from numpy.typing import ArrayLike

from planner.core.arrays import Floats, Rows
from planner.geo.space import Positions, Space, coordinates
from planner.network.cells import describe_cells
from planner.network.ground import Ground
from planner.network.settings import RadioSettings
from planner.network.snapshot import Snapshot

TOLERANCE_DB = 1e-3
"""A solver's figure may lie this far from the one that is recomputed."""
STANDARD_ENVIRONMENTS = ("uma", "umi", "rma")
_RADIUS_KM = 6371 * 157 / (157 - 45)
_POINTS_AT_ONCE = 50_000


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
            drop_m = drop_m + ground.height_m(site_xy)[place] - ground.height_m(user_xy)[user]
            walked_m = distance_m * (distance_m <= most_m)
            ld = _over_ground(ground, positions, place, user, walked_m, site_m, user_m, ghz)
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


def _over_ground(
    ground: Ground,
    positions: Positions,
    site: Rows,
    user: Rows,
    distance_m: Floats,
    site_m: Floats,
    user_m: Floats,
    ghz: Floats,
) -> Floats:
    """Return each path's diffraction loss Ld.

    Paths of about one length are walked together, and the shorter ones repeat a point.
    """
    rasters = [each for each in (ground.terrain, ground.clutter) if not isinstance(each, float)]
    site_xy, user_xy = positions.site_xy, positions.user_xy
    ends = [(each, each.pixels(site_xy)[site], each.pixels(user_xy)[user]) for each in rasters]
    steps = np.maximum(np.ceil(distance_m / 30 - 1e-9), 2).astype(int) * (distance_m >= 1)
    ld = np.zeros(len(steps))
    size = np.ceil(4 * np.log2(steps + 1))
    for each in np.unique(size[steps > 0]):
        group = np.flatnonzero(size == each)
        count = steps[group].max()
        for rows in np.array_split(group, 1 + len(group) * count // _POINTS_AT_ONCE):
            along = np.minimum(np.arange(count + 1)[:, None], steps[rows] - 1) / steps[rows]
            along[-1] = 1.0
            bare, *cover = (
                raster.at(start[rows] + (end[rows] - start[rows]) * along[..., None])
                for raster, start, end in ends
            )
            d = along * distance_m[rows] / 1000
            top = bare + (ground.clutter if isinstance(ground.clutter, float) else cover[0])
            t, r = bare[0] + site_m[rows], bare[-1] + user_m[rows]
            with np.errstate(all="ignore"):  # Both sides of each `where` are computed.
                loss_db = delta_bullington_db(d, bare, top, t, r, ghz[rows])
            ld[rows] = np.where(np.isnan(top).any(axis=0), np.nan, loss_db)
    return ld


def delta_bullington_db(
    d: Floats, bare: Floats, top: Floats, t: Floats, r: Floats, f: Floats
) -> Floats:
    """Return Ld over land, polarised vertically, in the symbols of ITU-R P.1812.

    The distances d in km, and the heights of the ground and of its clutter in m, have a column for
    each path. The antennas are t and r m above the sea, and f is in GHz.
    """
    length, inner = d[-1], d[1:-1]
    step = np.diff(d, axis=0)
    area = (step * (bare[1:] + bare[:-1]) / 2).sum(axis=0)
    weighted = bare[1:] * (2 * d[1:] + d[:-1]) + bare[:-1] * (d[1:] + 2 * d[:-1])
    moment = (step * weighted / 6).sum(axis=0)
    mean, half_rise = area / length, 6 * (moment - area * length / 2) / length**2
    over = bare[1:-1] - t - (r - t) * inner / length
    to_t, to_r = (over / inner).max(axis=0), (over / (length - inner)).max(axis=0)
    lowered = np.where(over.max(axis=0) > 0, over.max(axis=0) / (to_t + to_r), 0)
    t1 = t - np.minimum(mean - half_rise - lowered * to_t, bare[0])
    r1 = r - np.minimum(mean + half_rise - lowered * to_r, bare[-1])
    smooth_db = _sphere_db(length, t1, r1, f) - _bullington_db(d, 0 * bare, t1, r1, f)
    return _bullington_db(d, top, t, r, f) + np.maximum(smooth_db, 0)


def _bullington_db(points: Floats, g: Floats, t: Floats, r: Floats, f: Floats) -> Floats:
    length, d = points[-1], points[1:-1]

    def v_at(d: Floats, z: Floats) -> Floats:
        over = z - t - (r - t) * d / length
        return over * sqrt(0.002 * length / (0.2998 / f * d * (length - d)))

    z = g[1:-1] + 500 * d * (length - d) / _RADIUS_KM
    st, sr = ((z - t) / d).max(axis=0), ((z - r) / (length - d)).max(axis=0)
    e = (r - t + sr * length) / (st + sr)
    beyond = np.nan_to_num(v_at(e, t + st * e))  # 0 / 0 where the ray just grazes
    v = np.where(st < (r - t) / length, v_at(d, z).max(axis=0), beyond)
    j = np.where(v > -0.78, 6.9 + 20 * log10(sqrt((v - 0.1) ** 2 + 1) + v - 0.1), 0)
    return j + (1 - np.exp(-j / 6)) * (10 + 0.02 * length)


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
