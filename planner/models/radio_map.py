"""What any plan on the radio shows: signal, SINR, best server, footprints, antennas and paths."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache
from typing import Literal

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from numpy.typing import ArrayLike

from planner.core.arrays import NONE, Flags, Floats, Rows
from planner.core.clock import NEVER, Deadline
from planner.core.wording import number
from planner.geo.contours import area_above, placed_on
from planner.geo.raster import Raster
from planner.geo.space import coordinates
from planner.links.fields import least_signal_dbm
from planner.links.radio import Radio
from planner.links.signal_grid import Extent, Heard, Served, Sweep, Tally, reach_m, serve
from planner.links.snapshot import Snapshot
from planner.plan.plan import Plan
from planner.plan.presentation import Paths, Presentation, SignalMap, Surface

SINR_BREAKS_DB = (-6, 0, 10, 20)
"""Under the first, LTE's most robust coding fails."""

_MOST_PATHS, _MOST_PIXELS = 1e6, 3e5
"""A plan's rasters are as fine as these allow: more would add seconds to every solve."""
_FEWEST_PIXELS_OF_REACH = 12
"""A cell that reaches fewer has its footprint traced on a finer grid of its own."""
_SMALL_AT_ONCE = 500

Shown = Literal["signal", "sinr", "server", "change"] | None


def plan_radio(plan: Plan, cells: gpd.GeoDataFrame | None = None) -> Radio:
    """From the plan's sites, or these cells, and the terrain that it keeps."""
    cells, saved = plan.sites if cells is None else cells, Snapshot.from_archives(plan.archives)
    return Radio.of(cells, plan.settings, coordinates(plan.users), saved=saved)


def add_radio(
    presentation: Presentation,
    plan: Plan,
    radio: Callable[[Plan], Radio] = plan_radio,
    *,
    on: Flags | None = None,
    before: Flags | None = None,
    load: ArrayLike = 1.0,
    shown: Shown = "server",
) -> None:
    """Nothing is computed until a page asks for it.

    `radio` gives the plan's sites, row by row, at their planned power. `on` is the cells to map
    [the plan's], `before` those to compare them with, and `load` each one's share of interference.
    """
    built = cache(lambda: radio(plan))
    awake = plan.sites["on"].to_numpy(bool) if on is None else on

    def find_paths() -> Paths:
        site = pd.Index(plan.sites["id"]).get_indexer(plan.users["site"])
        return paths(built(), or_strongest(built(), site, awake))

    presentation.paths = cache(find_paths)
    presentation.signal_map = cache(
        lambda deadline: signal_map(built(), awake, before, load, shown, deadline)
    )


def or_strongest(radio: Radio, site: Rows, on: Flags) -> Rows:
    """Each user's site, or for one that has none its strongest, if that can be computed."""
    unserved = np.flatnonzero(site == NONE)
    sweep = Sweep(radio.towards(radio.positions.user_xy[unserved]), skips_gaps=True)
    site = site.copy()
    if len(unserved):
        site[unserved] = serve(sweep, np.flatnonzero(on)).server
    return site


def paths(radio: Radio, site: Rows) -> Paths:
    """With the link budget from each user to its `site`."""
    user = np.flatnonzero(site != NONE)
    links, cells = radio.links(site[user], user), radio.cells.iloc[site[user]]
    lines = {
        "Power (dBm)": cells["power_dbm"].to_numpy(),
        "Feeder (dB)": -cells["feeder_loss_db"].to_numpy(),
        "Antenna gain (dBi)": cells["antenna_gain_dbi"].to_numpy(),
        "Off the beam (dB)": -links.attenuation_db,
        "Path loss (dB)": -links.loss_db,
    }
    if not radio.cells["feeder_loss_db"].any():
        del lines["Feeder (dB)"]
    if radio.settings["propagation"] == "terrain":
        del lines["Path loss (dB)"]
        lines["Free space (dB)"] = links.diffraction_db - links.loss_db
        lines["Diffraction (dB)"] = -links.diffraction_db
    least_dbm = least_signal_dbm(radio.settings)
    lines["Signal (dBm)"] = links.signal_dbm
    lines[f"Over {number(least_dbm)} dBm (dB)"] = links.signal_dbm - least_dbm
    budget = pd.DataFrame(lines, user).round(1).reindex(range(len(site))) + 0.0
    found = Paths(radio.cells, radio.settings["user_height_m"], site, budget)
    if radio.ground is not None:
        found.terrain, found.clutter = radio.ground.terrain, radio.ground.clutter
    return found


def signal_map(
    radio: Radio,
    on: Flags,
    before: Flags | None = None,
    load: ArrayLike = 1.0,
    shown: Shown = "server",
    deadline: Deadline = NEVER,
) -> SignalMap:
    cells = np.flatnonzero(on if before is None else on | before)
    if not len(cells):
        return SignalMap([])
    least_dbm = least_signal_dbm(radio.settings)
    cover_m = reach_m(radio, least_dbm)
    extent = Extent.of(radio, cells, cover_m[cells])
    radius_m = radio.cells["max_radius_m"].to_numpy()[cells]
    grid = extent.grid(extent.pixel_m(radius_m, _MOST_PATHS, _MOST_PIXELS))
    now, earlier = (Tally(radio.carriers, grid.values.size, load) for _ in range(2))
    small = on & (cover_m < _FEWEST_PIXELS_OF_REACH * grid.transform[0])
    footprints = np.full(len(on), None)
    for heard in Sweep(radio, grid).all_heard(cells):
        deadline.check()
        if before is not None and before[heard.cell]:
            earlier.add(heard)
        if on[heard.cell]:
            now.add(heard)
        if on[heard.cell] and not small[heard.cell]:
            footprints[heard.cell] = _footprint(grid, heard, least_dbm)
    for cell, footprint in _small_footprints(
        radio, np.flatnonzero(small), cover_m, grid.crs, least_dbm
    ):
        footprints[cell] = footprint
    served = now.served()
    found = surfaces(grid, served, least_dbm)
    if before is not None:
        found |= _comparison(grid, earlier.served(), served, least_dbm)
    if shown in found:
        found[shown].shown = True
    return SignalMap(list(found.values()), gpd.GeoSeries(footprints, crs=radio.positions.space.crs))


def surfaces(grid: Raster, served: Served, least_dbm: float) -> dict[str, Surface]:
    """By name: `signal`, `sinr` and `server`."""
    covered = served.signal_dbm >= least_dbm
    pixels = f"Pixels of {number(grid.transform[0])} m."
    return {
        "signal": Surface(
            "Signal",
            grid.holding(served.signal_dbm),
            breaks=[least_dbm + step_db for step_db in (0, 10, 20, 30)],
            unit="dBm",
            legend=f"Clear where it is too weak. {pixels}",
        ),
        "sinr": Surface(
            "SINR",
            grid.holding(np.where(covered, served.sinr_db, np.nan)),
            breaks=SINR_BREAKS_DB,
            unit="dB",
            alert=True,
            legend="Where the signal is enough.",
        ),
        "server": Surface(
            "Best server",
            grid.holding(np.where(covered, served.server, np.nan)),
            kind="site",
            legend=f"Where the signal is enough. {pixels}",
        ),
    }


def _comparison(
    grid: Raster, before: Served, after: Served, least_dbm: float
) -> dict[str, Surface]:
    was, now = (each.signal_dbm >= least_dbm for each in (before, after))
    change = np.select([was & now, now, was], [0, 1, 2], np.nan)
    earlier = surfaces(grid, before, least_dbm)["signal"]
    return {
        "change": Surface(
            "Change in coverage",
            grid.holding(change),
            kind="class",
            labels=["kept", "gained", "lost"],
            alert=True,
        ),
        "before": replace(earlier, title="Signal before", before=True),
    }


def _footprint(grid: Raster, heard: Heard, least_dbm: float) -> shapely.Geometry | None:
    row, column = np.divmod(heard.point, grid.values.shape[1])
    covered = heard.signal_dbm >= least_dbm
    if not covered.any():
        return None
    top, left = row[covered].min() - 1, column[covered].min() - 1
    window = np.full((row[covered].max() - top + 2, column[covered].max() - left + 2), np.nan)
    row, column = row - top, column - left
    inside = (row >= 0) & (row < window.shape[0]) & (column >= 0) & (column < window.shape[1])
    window[row[inside], column[inside]] = heard.signal_dbm[inside]
    return placed_on(grid, area_above(window, least_dbm), (left, top))


def _small_footprints(
    radio: Radio, cells: Rows, cover_m: Floats, crs: str | None, least_dbm: float
) -> Iterator[tuple[int, shapely.Geometry | None]]:
    """Each on a grid of its own. Many share one `Radio`, which is slow to set up."""
    for start in range(0, len(cells), _SMALL_AT_ONCE):
        grids = {}
        for cell in cells[start : start + _SMALL_AT_ONCE]:
            half_m = 1.1 * max(cover_m[cell], 1.0)
            middle = Extent.around(radio.positions.site_xy[[cell]], crs).low
            extent = Extent(crs, middle - half_m, middle + half_m)
            grids[cell] = extent.grid(half_m / _FEWEST_PIXELS_OF_REACH)
        over, first = radio.towards(np.vstack([grid.centres() for grid in grids.values()])), 0
        for cell, grid in grids.items():
            links = over.fan(np.array([cell]), first + np.arange(grid.values.size))
            first += grid.values.size
            point = np.flatnonzero(links.distance_m[0] <= radio.cells["max_radius_m"].iloc[cell])
            yield cell, _footprint(grid, Heard(cell, point, links.signal_dbm[0, point]), least_dbm)
