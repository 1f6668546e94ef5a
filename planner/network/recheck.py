"""Links recomputed for audits, in plain NumPy, formula by formula as `docs/radio.md` gives them.

It shares no code with `radio.diffraction`, `radio.antenna` or `links.radio`.
"""

from typing import NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd
from numpy import log10, sqrt
from numpy.typing import ArrayLike

from planner.core.arrays import Floats, Rows
from planner.geo.space import GEOD, Positions, Space, coordinates
from planner.network.cells import describe_cells
from planner.network.ground import Ground
from planner.network.settings import RadioSettings
from planner.network.snapshot import Snapshot
from planner.radio.tr38901 import path_loss_db

TOLERANCE_DB = 1e-3
"""How far a solver's figure may lie from the one recomputed."""
_RADIUS_KM = 6371 * 157 / (157 - 45)
_POINTS_AT_ONCE = 200_000


class Rechecked(NamedTuple):
    """A figure for each link; NaN where the snapshot lacks its path or its pattern."""

    distance_m: Floats
    loss_db: Floats
    attenuation_db: Floats
    signal_dbm: Floats


def recheck(
    sites: gpd.GeoDataFrame,
    settings: RadioSettings,
    saved: Snapshot,
    site: Rows,
    user_xy: Floats,
    user_height_m: ArrayLike | None = None,
) -> Rechecked:
    """The link from each row in `site` to the position at the same place in `user_xy`."""
    propagation = settings.propagation or ("terrain" if settings.terrain else "tr38901")
    cells = describe_cells(sites, settings, saved.patterns).iloc[site]
    space, site_xy, each = Space.of(sites), coordinates(sites)[site], np.arange(len(site))
    # The solver's own measure: a micrometre's difference could add a step to a profile.
    distance_m = Positions(space, site_xy, user_xy).distance_m(each, each)
    ghz, site_m = cells["frequency_ghz"].to_numpy(), cells["antenna_height_m"].to_numpy()
    user_m = np.zeros(len(site)) + (
        settings.user_height_m if user_height_m is None else np.asarray(user_height_m)
    )
    drop_m, ld = site_m - user_m, np.zeros(len(site))
    if (ground := saved.ground) is not None:
        if isinstance(clutter_m := settings.clutter_height_m, int | float):
            ground = Ground(ground.terrain, float(clutter_m))
        drop_m = drop_m + ground.height_m(site_xy) - ground.height_m(user_xy)
        ld = _over_ground(ground, site_xy, user_xy, distance_m, site_m, user_m, ghz)
    elif settings.terrain:
        ld += np.nan
    slant_km = np.maximum(np.hypot(distance_m, drop_m), 1) / 1000

    east, north = (user_xy - site_xy).T
    bearing_deg = np.degrees(np.arctan2(east, north))
    if space.geographic and len(site):
        bearing_deg = np.array(GEOD.inv(*site_xy.T.tolist(), *user_xy.T.tolist())[0])
    bearing_deg[distance_m == 0] = 0
    down_deg = np.degrees(np.arctan2(drop_m, distance_m))
    attenuation_db = _antenna_db(cells, saved, bearing_deg, down_deg)

    loss_db = 92.4 + 20 * log10(ghz * slant_km) + ld
    if propagation == "fitted":
        attenuation_db *= settings.fit_antenna
        loss_db = (
            settings.fit_offset_db
            + settings.fit_slope_db * log10(slant_km)
            + settings.fit_frequency_db * log10(ghz)
            + settings.fit_site_height_db * log10(site_m)
            + settings.fit_user_height_db * log10(user_m)
            + settings.fit_diffraction * ld
        )
    elif propagation == "tr38901":
        for environment, rows in cells.groupby("environment").indices.items():
            loss_db[rows] = path_loss_db(
                environment,
                distance_m[rows],
                frequency_ghz=ghz[rows],
                site_height_m=site_m[rows],
                user_height_m=user_m[rows],
                line_of_sight=settings.line_of_sight,
            )
    eirp_dbm = (cells["power_dbm"] - cells["feeder_loss_db"] + cells["antenna_gain_dbi"]).to_numpy()
    return Rechecked(distance_m, loss_db, attenuation_db, eirp_dbm - attenuation_db - loss_db)


def _antenna_db(
    cells: pd.DataFrame, saved: Snapshot, bearing_deg: Floats, down_deg: Floats
) -> Floats:
    across = (bearing_deg - cells["azimuth_deg"].to_numpy() + 180) % 360 - 180
    below = down_deg - cells["tilt_deg"].to_numpy()
    h = np.nan_to_num(12 * (across / cells["beamwidth_deg"].to_numpy()) ** 2)
    v = np.nan_to_num(
        np.minimum(12 * (below / cells["vertical_beamwidth_deg"].to_numpy()) ** 2, 20)
    )
    total_db = np.minimum(h + v, 25)
    for name, rows in cells.groupby("pattern").indices.items():
        if name not in saved.patterns:
            total_db[rows] = np.nan
            continue
        pattern, degrees = saved.patterns[name], np.arange(361)
        cuts = np.array([pattern.horizontal_db, pattern.vertical_db])[:, degrees % 360]
        h = np.nan_to_num(np.interp(across[rows] % 360, degrees, cuts[0]))
        v = np.interp((below[rows] + pattern.tilt_deg) % 360, degrees, cuts[1])
        total_db[rows] = np.minimum(h + v, cuts.max())
    return total_db


def _over_ground(
    ground: Ground,
    site_xy: Floats,
    user_xy: Floats,
    distance_m: Floats,
    site_m: Floats,
    user_m: Floats,
    ghz: Floats,
) -> Floats:
    """Ld, for paths of about one length at a time. Shorter ones repeat their last inner point."""
    rasters = [each for each in (ground.terrain, ground.clutter) if not isinstance(each, float)]
    ends = [(raster, raster.pixels(site_xy), raster.pixels(user_xy)) for raster in rasters]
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
    """Ld over land, polarised vertically. The profiles have a column for each path."""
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
