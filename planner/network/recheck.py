"""The audits recompute links here, by the formulas of `docs/radio.md`.

This module takes the cells' figures and the ground's heights as given. It shares no formula with
`radio` or with the rest of `network`, so a mistake there cannot approve its own plan.
"""

from typing import Any, NamedTuple

import geopandas as gpd
import numpy as np
from numpy import log10, sqrt

from planner.core.arrays import Floats, Rows
from planner.geo.space import Positions, Space, coordinates
from planner.network.cells import describe_cells
from planner.network.devices import Devices, xy_of
from planner.network.ground import Ground
from planner.network.recheck_ground import diffraction_db
from planner.network.settings import RadioSettings
from planner.network.snapshot import Snapshot

TOLERANCE_DB = 1e-3
"""A solver's figure may lie this far from the one that is recomputed."""
STANDARD_ENVIRONMENTS = ("uma", "umi", "rma")


class Rechecked(NamedTuple):
    """These are the figures of some links. They are NaN where the plan lacks a path or pattern."""

    distance_m: Floats
    drop_m: Floats
    """The cell's antenna is this far above the user's."""
    diffraction_db: Floats
    loss_db: Floats
    attenuation_db: Floats
    indoor_loss_db: Floats
    signal_dbm: Floats
    uplink_dbm: Floats


class Recheck:
    """A `Recheck` recomputes the links of a plan's cells, over the ground that the plan keeps.

    It uses the formulas of the plan's `format_version`. Its methods take users as their table, or
    as positions that have the settings' device.
    """

    def __init__(
        self, sites: gpd.GeoDataFrame, settings: RadioSettings, saved: Snapshot, format_version: int
    ) -> None:
        self._version = format_version
        self._settings, self._patterns, self._ground = settings, saved.patterns, saved.ground
        if kept := saved.ground:  # The stated settings must hold, whatever the snapshot says.
            stated = settings.clutter_height_m
            clutter = float(stated) if isinstance(stated, int | float) else kept.clutter
            land_cover = kept.land_cover if settings.land_cover else None
            self._ground = Ground(kept.terrain, clutter, land_cover, settings.terrain_is_surface)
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

    def links(self, site: Rows, users: gpd.GeoDataFrame | Floats) -> Rechecked:
        """Return the link from each row in `site` to the user at its place in `users`."""
        site, each, devices = np.asarray(site), np.arange(len(site)), self._devices(users)
        *path, loss_db, bearing_deg, down_deg = self._paths(site, users, each, np.inf)
        attenuation_db = self._antenna_db(site, bearing_deg, down_deg)
        indoor_db = self._indoor_db(site, devices.indoor_loss_db)
        taken_db = attenuation_db + loss_db + indoor_db - devices.device_gain_dbi
        gain_db = self.cell["antenna_gain_dbi"][site] - self.cell["feeder_loss_db"][site] - taken_db
        levels_dbm = self.cell["power_dbm"][site] + gain_db, devices.device_power_dbm + gain_db
        return Rechecked._make([*path, loss_db, attenuation_db, indoor_db, *levels_dbm])

    def signal_dbm(self, cells: Rows, users: gpd.GeoDataFrame | Floats) -> Floats:
        """Return the signals by user and cell, which are -inf beyond a cell's `max_radius_m`."""
        twins, column = np.unique(self._twin[cells], return_inverse=True)
        user, twin = np.indices((len(users), len(twins))).reshape(2, -1)
        most_m = self.cell["max_radius_m"][twins[twin]]
        distance_m, _, _, *path = self._paths(twins[twin], users, user, most_m)
        path[0][distance_m > most_m] = np.inf
        loss_db, *angles_deg = (each.reshape(len(users), -1)[:, column] for each in path)
        loss_db += self.device_loss_db(cells, users)
        return np.asarray(self.eirp_dbm[cells] - self._antenna_db(cells, *angles_deg) - loss_db)

    def device_loss_db(self, cells: Rows, users: gpd.GeoDataFrame | Floats) -> Floats:
        """Return the loss into the building less the device's gain, by user and cell."""
        devices = self._devices(users)
        indoor_db = self._indoor_db(cells, devices.indoor_loss_db[:, None])
        return indoor_db - devices.device_gain_dbi[:, None]

    def least_signal_dbm(self, cell: Rows, device_power_dbm: Any) -> Floats:
        """Return the weakest signal of each cell that covers, both ways, a device of this power."""
        settings = self._settings
        if settings.threshold_rsrp_dbm is None:
            least_dbm = np.full(np.shape(cell), settings.threshold_dbm)
        else:
            least_dbm = settings.threshold_rsrp_dbm + 10 * log10(self.cell["subcarriers"][cell])
        if settings.uplink_threshold_dbm is not None:
            weaker_db = self.cell["power_dbm"][cell] - device_power_dbm
            least_dbm = np.maximum(least_dbm, settings.uplink_threshold_dbm + weaker_db)
        return np.asarray(least_dbm + settings.margin_db)

    def _devices(self, users: gpd.GeoDataFrame | Floats) -> Devices:
        return Devices.of(users, self._settings)

    def _indoor_db(self, site: Rows, own_db: Floats) -> Floats:
        """Return each user's own indoor loss or, where that is NaN, ITU-R P.2109's median."""
        f = log10(self.cell["frequency_ghz"][site])
        a, b = 12.64 + 3.72 * f + 0.96 * f**2, 9.1 - 3 * f
        if self._settings.indoor == "efficient":
            a, b = 28.19 - 3 * f + 8.48 * f**2, 27.8 - 2.9 * f
        median_db = 10 * log10(10 ** (a / 10) + 10 ** (b / 10) + 10**-0.3)
        return np.where(np.isnan(own_db), median_db, own_db)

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
                loss_db[rows] = standard_loss_db(
                    name, settings, self._version, distance_m[rows], *figures
                )
        return loss_db

    def _paths(
        self, site: Rows, users: gpd.GeoDataFrame | Floats, user: Rows, most_m: Any
    ) -> list[Floats]:
        """Return the first four of `Rechecked`, and the bearing and the angle below the horizon.

        No profile is walked for a path that is longer than `most_m`.
        """
        rows, place = np.unique(site, return_inverse=True)
        user_xy, user_m = xy_of(users), self._devices(users).user_height_m[user]
        # The solver's own measure: a micrometre's difference could add a step to a profile.
        positions = Positions(self._space, site_xy := self._site_xy[rows], user_xy)
        distance_m = positions.distance_m(place, user)
        bearing_deg = positions.bearing_deg(place, user)
        ghz, site_m = self.cell["frequency_ghz"][site], self.cell["antenna_height_m"][site]
        drop_m, ld = site_m - user_m, np.full(len(site), np.nan if self._settings.terrain else 0.0)
        if (ground := self._ground) is not None:
            start, end = ground.ends(site_xy, 0.0)[place], ground.ends(user_xy, 0.0)[user]
            start[:, 6], end[:, 6] = start[:, 6] + site_m, end[:, 6] + user_m
            drop_m, is_walked = start[:, 6] - end[:, 6], (distance_m >= 1) & (distance_m <= most_m)
            ld = diffraction_db(ground, start, end, distance_m * is_walked, ghz, self._version)
        loss_db = self.loss_db(site, distance_m, drop_m, user_m, ld)
        down_deg = np.degrees(np.arctan2(drop_m, distance_m))
        return [distance_m, drop_m, ld, loss_db, bearing_deg, down_deg]

    def _antenna_db(self, site: Rows, bearing_deg: Floats, down_deg: Floats) -> Floats:
        """Return the antennas' attenuation. The angles' last axis goes with `site`."""
        cell = self.cell
        across = bearing_deg - cell["azimuth_deg"][site]
        across -= 360 * np.round(across / 360)
        below, width = down_deg - cell["tilt_deg"][site], cell["beamwidth_deg"][site]
        if self._version >= 4:  # Before, both tilts acted all round, and 360 degrees were a beam.
            width = np.where(width < 360, width, np.inf)
            if (lean := cell["mechanical_tilt_deg"][site] * ~np.isnan(across)).any():
                across, turned = _leaning(across, down_deg, lean)
                below = np.where(lean != 0, turned - cell["electrical_tilt_deg"][site], below)
        # A cell with no azimuth, or with no tilt, has NaN here, which `fmax` turns into 0.
        h = np.fmax(12 * (across / width) ** 2, 0)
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
    environment: str,
    settings: RadioSettings,
    version: int,
    ground_m: Floats,
    f: Any,
    bs: Any,
    ut: Any,
) -> Floats:
    """Return the loss of TR 38.901, Table 7.4.1-1, at f GHz between heights of bs and ut m."""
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
        breakpoint_m = 4 * (bs - 1) * np.maximum(ut - 1, 0) * f / 0.3
        offset, slope, weight = (28, 22, 9) if environment == "uma" else (32.4, 21, 9.5)
        far = 40 * log_d - weight * log10(breakpoint_m**2 + (bs - ut) ** 2)
        los = offset + 20 * log_f + np.where(d2 <= breakpoint_m, slope * log_d, far)
        if environment == "uma":
            nlos = 13.54 + 39.08 * log_d + 20 * log_f - 0.6 * (ut - 1.5)
            h = np.clip(bs, 10, 150) if version >= 4 else 25  # As in TR 36.873.
            nlos -= (24.37 - 92.5 / h**2) * log10(h) - (24.37 - 92.5 / 25**2) * log10(25)
            nlos -= 3.1 * log10(h / 25) * (log_d - 3)
        else:
            nlos = 22.4 + 35.3 * log_d + 21.3 * log_f - 0.3 * (ut - 1.5)
    return np.asarray(los if settings.line_of_sight else np.maximum(los, nlos))


def _leaning(across_deg: Floats, down_deg: Floats, lean_deg: Floats) -> tuple[Floats, Floats]:
    """Return a direction's angles after its unit vector is turned up about the sideways axis."""
    phi, theta = np.radians(across_deg), np.radians(down_deg)
    turned = (np.cos(theta) * np.cos(phi) + 1j * np.sin(theta)) * np.exp(-1j * np.radians(lean_deg))
    sideways = np.cos(theta) * np.sin(phi)
    down = np.arctan2(turned.imag, np.hypot(turned.real, sideways))
    return np.degrees(np.arctan2(sideways, turned.real)), np.degrees(down)
