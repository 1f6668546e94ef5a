"""This module draws the radio of any plan: signal, SINR, best server, footprints and paths."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from typing import Any, Literal

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from numpy.typing import ArrayLike

from planner.core.arrays import NONE, Flags, Floats, Rows, spans
from planner.core.clock import NEVER, Deadline
from planner.core.wording import number
from planner.geo.contours import area_above, placed_on
from planner.geo.raster import Raster
from planner.models.planned_cells import PlannedCells
from planner.network.grid import Extent, map_radius_m
from planner.network.network import Network
from planner.network.reception import Reception, Service
from planner.network.signals import SignalListing
from planner.plan.presentation import PathProfiles, Presentation, SignalMap, Surface
from planner.radio.rate import POOR_SINR_DB

_SINR_BREAKS_DB = (POOR_SINR_DB, 0, 10, 20)
_LEVEL_STEPS_DB, _RATES_MBPS = np.array([0, 10, 20, 30]), (2, 10, 25, 50)
_MOST_PATHS, _MOST_PIXELS = 1e6, 3e5
"""A plan's rasters are as fine as these allow: more would add seconds to every solve."""
_FEWEST_PIXELS_OF_REACH = 12
"""A cell that reaches fewer has its footprint traced on a finer grid of its own."""
_SMALL_AT_ONCE = 500

Shown = Literal["signal", "sinr", "server", "change"] | None


def add_radio(
    presentation: Presentation,
    planned: PlannedCells,
    *,
    period: int = 0,
    before: Flags | None = None,
    load: ArrayLike | None = 1.0,
    shown: Shown = "server",
) -> None:
    """Give a presentation the rasters and the paths of a plan's cells, to compute when asked.

    Args:
        presentation: It gains a `signal_map` and `paths`, which go by the plan's sites.
        planned: The plan's cells.
        period: The row of the period that the rasters are of. Footprints and paths hold for all.
        before, load, shown: As for `signal_map`.
    """
    network, on, site = cache(planned.network), planned.on[period], planned.site
    ever_on = planned.on_in()

    def site_paths() -> PathProfiles:
        found = path_profiles(network(), _cell_of_each_user(planned, network(), ever_on))
        antennas = found.antennas.iloc[np.unique(site, return_index=True)[1]].reset_index(drop=True)
        antennas["azimuth_deg"] = antennas["azimuth_deg"].mask(np.bincount(site) > 1)
        return replace(found, antennas=antennas, site=np.append(site, NONE)[found.site])

    presentation.paths, least_db = cache(site_paths), planned.min_sinr_db
    presentation.signal_map = cache(
        lambda until: signal_map(network(), on, site, before, load, shown, until, least_db, ever_on)
    )


def _cell_of_each_user(planned: PlannedCells, network: Network, on: Flags) -> Rows:
    """Return the best sector of each user's site, or for a user with none its best server."""
    site = pd.Index(planned.plan.sites["id"]).get_indexer(planned.plan.users["site"])
    first, stop = (np.searchsorted(planned.site, site + step) for step in (0, 1))
    cell, user = spans(first, stop), np.repeat(np.arange(len(site)), stop - first)
    [attenuation_db] = network.attenuation_db([cell], network.ends.between(cell, user))
    worst_first, found = np.argsort(attenuation_db, kind="stable")[::-1], np.full(len(site), NONE)
    found[user[worst_first]] = cell[worst_first]
    if len(unserved := np.flatnonzero(site == NONE)):
        found[unserved] = reception_of(network.among(unserved), on).server
    return found


def reception_of(network: Network, on: Flags) -> Reception:
    """Return what the users receive from the cells that are on, where the plan keeps terrain."""
    return Reception.of(SignalListing(network, np.flatnonzero(on), allows_gaps=True))


def path_profiles(network: Network, cell: Rows) -> PathProfiles:
    """Return the link budget of each user from its cell, which may be NONE, for the map's cards."""
    user = np.flatnonzero(cell != NONE)
    links, budget = network.links(cell[user], user), network.budget
    lines = {
        "Power (dBm)": budget.power_dbm[cell[user]],
        "Feeder (dB)": -budget.feeder_loss_db[cell[user]],
        "Antenna gain (dBi)": budget.antenna_gain_dbi[cell[user]],
        "Off the beam (dB)": -links.attenuation_db,
    }
    if not budget.feeder_loss_db.any():
        del lines["Feeder (dB)"]
    if not (budget.antenna_gain_dbi.any() or links.attenuation_db.any()):
        del lines["Antenna gain (dBi)"], lines["Off the beam (dB)"]
    if network.ground and (clear := network.propagation.models[0].clear_path_name):
        lines[f"{clear} (dB)"] = links.diffraction_db - links.loss_db
        lines["Diffraction (dB)"] = -links.diffraction_db
    else:
        lines["Path loss (dB)"] = -links.loss_db
    at_the_user = {
        "Into the building (dB)": -links.indoor_loss_db,
        "Device's gain (dBi)": network.devices.device_gain_dbi[user],
    }
    lines |= {name: values for name, values in at_the_user.items() if values.any()}
    lines["Signal (dBm)"], settings = links.signal_dbm, network.settings
    if settings.threshold_rsrp_dbm is not None:
        lines["RSRP (dBm)"] = network.rsrp_dbm(cell[user], links.signal_dbm)
    spare_db = links.signal_dbm - budget.least_signal_dbm[cell[user]]
    lines[f"Over {number(settings.least_level_dbm, 4)} dBm (dB)"] = spare_db
    if budget.checks_uplink:
        lines["Uplink (dBm)"], least_dbm = links.uplink_dbm, budget.least_uplink_dbm
        lines[f"Uplink over {number(least_dbm, 4)} dBm (dB)"] = links.uplink_dbm - least_dbm
    table = pd.DataFrame(lines, user).round(1).reindex(range(len(cell))) + 0.0
    found = PathProfiles(network.cells, network.devices.user_height_m, cell, table)
    if network.ground is not None:
        found.terrain, found.clutter = network.ground.terrain, network.ground.clutter
        found.land_cover, found.is_surface = network.ground.land_cover, network.ground.is_surface
    return found


def signal_map(
    network: Network,
    on: Flags,
    site: Rows,
    before: Flags | None = None,
    load: ArrayLike | None = 1.0,
    shown: Shown = "server",
    deadline: Deadline = NEVER,
    min_sinr_db: float | None = None,
    ever_on: Flags | None = None,
) -> SignalMap:
    """Return the rasters of the cells that are on, and the footprint of each site.

    Args:
        network: The cells.
        on: Whether each cell is on.
        site: Each cell's site, in rising order.
        before: The cells to compare those with, if any.
        load: The share of the time that each cell interferes. With None there is no SINR, so
            cells are followed only as far as they cover, and the pixels are finer.
        shown: The raster that the map opens with.
        deadline: Once it has passed, `InterruptedError` is raised.
        min_sinr_db: If it is given, a pixel is covered only at this SINR.
        ever_on: The cells that get a footprint, if some are on only in other periods.
    """
    traced = on if ever_on is None else ever_on
    cells = np.flatnonzero(traced if before is None else traced | before)
    if not len(cells):
        return SignalMap([])
    network = network.among(np.empty(0, int))  # Pixels have the usual device.
    least_dbm, cover_m = _least_dbm(network), map_radius_m(network)
    radius_m = cover_m if load is None else network.column["max_radius_m"]
    extent = Extent.of(network, cells, cover_m[cells])
    grid = extent.grid(extent.pixel_m(radius_m[cells], _MOST_PATHS, _MOST_PIXELS))
    listing = SignalListing(network, cells, radius_m, grid=grid, deadline=deadline)
    # LoRa seldom sends, so its cells do not interfere here, as in a prediction.
    activity = network.carriers.has_rate * np.asarray(1 if load is None else load)
    now, earlier = (Reception.on(listing.receivers, activity) for _ in range(2))
    small = traced & (cover_m < _FEWEST_PIXELS_OF_REACH * grid.transform[0])
    footprints = np.full(len(on), None)
    for signal in listing:
        if before is not None and before[signal.cell]:
            earlier.add([signal])
        if on[signal.cell]:
            now.add([signal])
        if traced[signal.cell] and not small[signal.cell]:
            spare_db = signal.signal_dbm - least_dbm[signal.cell]
            footprints[signal.cell] = _footprint(grid, signal.user, spare_db)
    for cell, footprint in _small_footprints(network, np.flatnonzero(small), cover_m, grid.crs):
        footprints[cell] = footprint
    found = surfaces(network, grid, service := now.best(now.by_layer(min_sinr_db)), site)
    if load is None:
        found = {key: each for key, each in found.items() if key not in ("sinr", "rate")}
    if before is not None:
        found |= _comparison(network, grid, earlier.best(), service, site)
    if shown:
        found.get(shown, next(iter(found.values()))).shown = True
    areas = map(_union, np.split(footprints, np.flatnonzero(np.diff(site)) + 1))
    return SignalMap(list(found.values()), gpd.GeoSeries(areas, crs=network.positions.space.crs))


def surfaces(network: Network, grid: Raster, service: Service, site: Rows) -> dict[str, Surface]:
    """Return the layers `signal`, `rsrp`, `sinr`, `rate` and `server` of the covered pixels.

    The level that has the threshold comes first. A figure that no pixel has is left out, as LoRa
    has no RSRP or rate. `site` is each cell's site.
    """
    legend = f"Clear where there is no cover. Pixels of {number(grid.transform[0])} m."
    rsrp_dbm = network.rsrp_dbm(service.server, service.signal_dbm)

    def surface(title: str, values: Floats | Rows, **style: Any) -> Surface:
        raster = grid.holding(np.where(service.covered, values, np.nan))
        return Surface(title, raster, legend=legend, **style)

    def level(title: str, values_dbm: Floats, *, has_threshold: bool) -> Surface:
        least_dbm = round(network.settings.least_level_dbm, 2)
        if not has_threshold:
            least_dbm = 5 * np.floor(np.nanmin(values_dbm, where=service.covered, initial=0) / 5)
        return surface(title, values_dbm, breaks=list(least_dbm + _LEVEL_STEPS_DB), unit="dBm")

    by_rsrp = network.settings.threshold_dbm is None
    levels = {
        "signal": level("Signal", service.signal_dbm, has_threshold=not by_rsrp),
        "rsrp": level("RSRP", rsrp_dbm, has_threshold=by_rsrp),
    }
    has_rate = bool(network.carriers.has_rate[service.server[service.server != NONE]].any())
    found = {"rsrp": levels["rsrp"]} if by_rsrp else levels
    found |= {
        "sinr": surface("SINR", service.sinr_db, breaks=_SINR_BREAKS_DB, unit="dB", alert=has_rate),
        "rate": surface("Rate", service.rate_mbps, breaks=_RATES_MBPS, unit="Mbit/s", alert=True),
        "server": surface("Best server", site[service.server], kind="site"),
    }
    if not (has_rate or by_rsrp) or network.settings.air_environment:
        del found["rsrp"], found["rate"]
    return found


def _comparison(
    network: Network, grid: Raster, before: Service, after: Service, site: Rows
) -> dict[str, Surface]:
    was, now = before.covered, after.covered
    signal = next(iter(surfaces(network, grid, before, site).values()))
    change = np.select([was & now, now, was], [0, 1, 2], np.nan)
    return {
        "change": Surface(
            "Change in coverage",
            grid.holding(change),
            kind="class",
            labels=["kept", "gained", "lost"],
            alert=True,
        ),
        "before": replace(signal, title=f"{signal.title} before", before=True),
    }


def _union(parts: np.ndarray) -> shapely.Geometry | None:
    area = parts[0] if len(parts) == 1 else shapely.union_all(shapely.make_valid(parts))
    return None if area is None or area.is_empty else area


def _least_dbm(network: Network) -> Floats:
    """Return the weakest signal at which each cell of a network with no users covers a pixel."""
    return network.budget.needed_signal_dbm(np.arange(len(network.cells)), 0)


def _footprint(grid: Raster, pixel: Rows, spare_db: Floats) -> shapely.Geometry | None:
    """Return the outline of the area in which one cell's signal has something to spare."""
    row, column = np.divmod(pixel, grid.values.shape[1])
    if not (covered := spare_db >= 0).any():
        return None
    top, left = row[covered].min() - 1, column[covered].min() - 1
    window = np.full((row[covered].max() - top + 2, column[covered].max() - left + 2), np.nan)
    row, column = row - top, column - left
    inside = (row >= 0) & (row < window.shape[0]) & (column >= 0) & (column < window.shape[1])
    window[row[inside], column[inside]] = spare_db[inside]
    return placed_on(grid, area_above(window, 0.0), (left, top))


def _small_footprints(
    network: Network, cells: Rows, cover_m: Floats, crs: str | None
) -> Iterator[tuple[int, shapely.Geometry | None]]:
    """Yield each of these cells with its footprint, which is traced on a grid of its own."""
    least_dbm = _least_dbm(network)
    for start in range(0, len(cells), _SMALL_AT_ONCE):
        batch, grids = cells[start : start + _SMALL_AT_ONCE], []
        for cell in batch:
            half_m = 1.1 * max(cover_m[cell], 1.0)
            middle = Extent.around(network.positions.site_xy[[cell]], crs).low
            extent = Extent(crs, middle - half_m, middle + half_m)
            grids.append(extent.grid(half_m / _FEWEST_PIXELS_OF_REACH))
        sizes = [grid.values.size for grid in grids]
        over, owner = network.towards(np.vstack([g.centres() for g in grids])), batch.repeat(sizes)
        links = over.links(owner, np.arange(len(owner)), allows_gaps=True)
        is_heard = links.distance_m <= network.column["max_radius_m"][owner]
        signals_dbm = np.split(np.where(is_heard, links.signal_dbm, np.nan), np.cumsum(sizes)[:-1])
        for cell, grid, signal_dbm in zip(batch, grids, signals_dbm, strict=True):
            yield cell, _footprint(grid, np.arange(len(signal_dbm)), signal_dbm - least_dbm[cell])
