"""From checked inputs to the signal at each user and each pixel, and what is covered."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from planner.core.arrays import NONE, Flags, Floats
from planner.core.clock import NEVER, Deadline
from planner.core.errors import InputError
from planner.core.wording import count, name_some, number
from planner.geo.area import Area
from planner.geo.raster import Raster
from planner.geo.space import coordinates
from planner.links.fields import least_signal_dbm
from planner.links.radio import Radio
from planner.links.signal_grid import (
    HORIZON_M,
    Heard,
    Job,
    Served,
    Spread,
    Sweep,
    Tally,
    in_threads,
)
from planner.links.snapshot import Snapshot
from planner.models.headline import Caveat
from planner.network.columns import TERRAIN_RADIUS_M
from planner.prediction.grid import choose_grid, find_holes, study_area
from planner.radio.interference import Signals
from planner.reading.inputs import Inputs
from planner.reading.terrain import describe_gap

_ROUNDING_DB = 1e-9
"""A plan gives its furthest user just the least signal, which rounding must not take away."""
_MOST_COUPLED_PAIRS = 40_000_000
"""Loads need every pair at once, at about 70 bytes each."""


@dataclass(kw_only=True, eq=False, repr=False)
class Coverage:
    sites: gpd.GeoDataFrame
    """Each cell's radio, its value in the `server` raster, its `load`, and what it serves."""
    users: gpd.GeoDataFrame
    """With `site`, `distance_m`, `loss_db`, `signal_dbm`, `sinr_db` and `covered`; may be empty."""
    settings: dict[str, Any]
    radio: Radio
    covered_share: float | None = None
    """Of the users' demand."""
    signal: Raster | None = None
    sinr: Raster | None = None
    server: Raster | None = None
    """A cell's row, counted from 1. All three are NaN where no cell is within its radius."""
    in_area: Flags | None = None
    """Per pixel, whether it counts in the share of the area."""
    area_share: float | None = None
    area_km2: float | None = None
    holes: gpd.GeoDataFrame | None = None
    """The largest areas without coverage, by demand and then by size."""
    caveats: list[Caveat] = field(default_factory=list)
    """The assumptions that decide the answer, which its headline states."""
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)


@dataclass
class Work:
    """Where the cells are computed, and who watches."""

    spread: Spread = in_threads
    threads: int | None = None
    progress: Callable[[int, int], None] | None = None
    deadline: Deadline = NEVER
    done: int = 0
    total: int = 0

    def heard(self, sweep: Sweep, jobs: list[Job]) -> Iterator[Heard]:
        for results in self.spread(sweep, jobs):
            self.deadline.check()
            self.done += 1
            if self.progress:
                self.progress(self.done, self.total)
            yield from results

    def serve(self, sweep: Sweep, jobs: list[Job], load: Floats) -> Served:
        points = sweep.grid.values.size if sweep.grid else len(sweep.radio.user_height_m)
        tally = Tally(sweep.radio.carriers, points, load)
        for heard in self.heard(sweep, jobs):
            tally.add(heard)
        return tally.served()


def compute(inputs: Inputs, saved: Snapshot | None, work: Work, *, rasters: bool) -> Coverage:
    radio = _radio(inputs, saved, work.threads, rasters=rasters)
    found = Coverage(
        sites=inputs.sites.assign(**radio.cells, server=np.arange(1, len(radio.cells) + 1)),
        users=inputs.users,
        settings=inputs.settings.as_dict(),
        radio=radio,
        notes=[*inputs.notes, *_assumed(inputs.sites, radio.cells), *radio.notes],
        warnings=inputs.warnings + radio.warnings,
        tables=inputs.tables,
    )
    cells = np.arange(len(radio.cells))
    grid = choose_grid(radio, inputs, found.notes) if rasters else None
    at_users, on_grid = Sweep(radio), Sweep(radio, grid)
    user_jobs = at_users.jobs(cells) if len(inputs.users) else []
    grid_jobs = on_grid.jobs(cells) if grid else []
    work.total = len(user_jobs) + len(grid_jobs)
    demand_mbps = _demand_mbps(inputs, found.notes)
    if demand_mbps is None:
        given = inputs.settings["load"]
        load = np.full(len(cells), 1.0 if given is None else given)
        served = work.serve(at_users, user_jobs, load)
    else:
        served, load = _with_loads(radio, work.heard(at_users, user_jobs), demand_mbps)
    found.sites["load"] = load
    if len(inputs.users):
        _add_users(found, served)
    if grid:
        _add_rasters(found, grid, work.serve(on_grid, grid_jobs, load), inputs.clip)
    return found


def _radio(inputs: Inputs, saved: Snapshot | None, threads: int | None, *, rasters: bool) -> Radio:
    radius_m = inputs.sites["max_radius_m"].replace(np.inf, TERRAIN_RADIUS_M).max()
    radio = Radio.of(
        inputs.sites,
        inputs.settings,
        coordinates(inputs.users),
        margin_m=min(float(radius_m), HORIZON_M) if rasters else 0.0,
        saved=saved,
        threads=threads,
    )
    site_xy = radio.positions.site_xy
    if radio.ground and (beyond := np.isnan(radio.ground.height_m(site_xy))).any():
        raise InputError(
            f"The terrain has no heights {describe_gap(site_xy[beyond], radio.positions.space)}, "
            f"under {count(beyond.sum(), 'site')} ({name_some(radio.cells['id'][beyond])}). "
            "Add heights for that area, or leave it out with --clip. "
            "If it is sea, add --set missing_terrain=sea."
        )
    return radio


def _assumed(sites: pd.DataFrame, cells: pd.DataFrame) -> Iterator[str]:
    """What cells took from their type or from a default, since the whole answer rests on it."""
    stated_by = {
        "power_dbm": ["power_dbm", "max_power_w"],
        "antenna_gain_dbi": ["antenna_gain_dbi", "pattern"],
        "antenna_height_m": ["antenna_height_m"],
        "frequency_ghz": ["frequency_ghz", "frequency_mhz"],
        "azimuth_deg": ["azimuth_deg"],
    }
    taken = []
    for name, columns in stated_by.items():
        if len(values := cells[name][sites[columns].isna().all(axis=1)]):
            shown = ("all round" if np.isnan(each) else number(each, 3) for each in values.unique())
            some = f" for {len(values):,}" if len(values) < len(cells) else ""
            taken.append(f"{name} {' or '.join(shown)}{some}")
    if taken:
        yield f"Assumed for the cells: {', '.join(taken)}. --set sites.NAME=VALUE gives another."


def _demand_mbps(inputs: Inputs, notes: list[str]) -> Floats | None:
    """Each user's traffic, if the loads are to follow from it."""
    users, load, each_mbps = inputs.users, *map(inputs.settings.get, ("load", "mbps_per_person"))
    demand_mbps = users["demand_mbps"].fillna(users["demand"] * (each_mbps or np.nan))
    if load is not None:
        notes.append(f"Every cell interferes at a load of {number(load)}, as set.")
    elif demand_mbps.isna().all():
        how = (
            " `demand` is read as people, not as Mbit/s. To have loads follow from it, set "
            "mbps_per_person: 1 if it is in Mbit/s."
        )
        notes.append(f"Every cell interferes at full load.{how if len(users) else ''}")
    else:
        blank = int(demand_mbps.isna().sum())
        none = f" It is taken as 0 for the {count(blank, 'user')} with none." if blank else ""
        notes.append(f"Loads follow from {number(demand_mbps.sum(), 4)} Mbit/s of demand.{none}")
        return np.asarray(demand_mbps.fillna(0.0).to_numpy(float))
    return None


def _with_loads(radio: Radio, heard: Iterator[Heard], demand_mbps: Floats) -> tuple[Served, Floats]:
    kept, pairs = [], 0
    for each in heard:
        kept.append((np.full(len(each.point), each.cell, np.int32), each.point, each.signal_dbm))
        if (pairs := pairs + len(each.point)) > _MOST_COUPLED_PAIRS:
            raise InputError(
                f"Loads would need over {_MOST_COUPLED_PAIRS:,} site-user links. Limit the reach "
                "with --set sites.max_radius_m=..., or give one load with --set load=0.5."
            )
    nothing = np.empty(0, np.int32), np.empty(0, np.int32), np.empty(0)
    cell, user, signal_dbm = map(np.concatenate, zip(nothing, *kept, strict=True))
    kept.clear()
    reception = Signals(radio.carriers, len(demand_mbps), cell, user, signal_dbm).reception()
    load = reception.loads(demand_mbps, least_signal_dbm(radio.settings) - _ROUNDING_DB)
    figures = np.where(
        reception.server == NONE, np.nan, [reception.signal_dbm, reception.sinr_db(load)]
    )
    return Served(reception.server, *figures), load


def _add_users(found: Coverage, served: Served) -> None:
    radio, users = found.radio, found.users
    user = np.flatnonzero(served.server != NONE)
    links = radio.links(served.server[user], user)
    covered = served.signal_dbm >= least_signal_dbm(found.settings) - _ROUNDING_DB
    answer = {
        "site": pd.Series(radio.cells["id"].to_numpy()[served.server[user]], user, "str"),
        "loss_db": pd.Series(links.loss_db, user),
        "signal_dbm": served.signal_dbm,
        "sinr_db": served.sinr_db,
        "covered": covered,
        "distance_m": pd.Series(links.distance_m, user),
    }
    if users["demand_mbps"].isna().all():
        users = users.drop(columns="demand_mbps")
    found.users = users.assign(**answer)[["id", *answer, *users.columns.drop("id")]]
    demand = users["demand"].to_numpy()
    found.covered_share = float(np.average(covered, weights=demand if demand.any() else None))
    cell, cells = served.server[covered], len(radio.cells)
    found.sites["user_count"] = np.bincount(cell, minlength=cells)
    found.sites["covered_demand"] = np.bincount(cell, demand[covered], cells)
    found.warnings += radio.range_warnings(cell, links.distance_m[covered[user]])


def _add_rasters(found: Coverage, grid: Raster, served: Served, area: Area | None) -> None:
    radio, heard = found.radio, served.server != NONE
    covered = served.signal_dbm >= least_signal_dbm(found.settings)
    found.signal, found.sinr = grid.holding(served.signal_dbm), grid.holding(served.sinr_db)
    found.server = grid.holding(np.where(heard, served.server + 1, np.nan))
    centres = grid.centres()
    found.in_area = in_area = study_area(radio, grid, centres, heard, area, found.notes)
    if radio.ground and (gaps := in_area & np.isnan(radio.ground.height_m(centres))).any():
        found.warnings.append(
            f"The terrain has no heights {describe_gap(centres[gaps], radio.positions.space)}. "
            f"That is {gaps.sum() / in_area.sum():.1%} of the area, and is left out of its share."
        )
        in_area &= ~gaps
    pixel_km2 = (grid.transform[0] / 1000) ** 2
    found.area_km2 = float(in_area.sum() * pixel_km2)
    found.area_share = float(covered[in_area].mean()) if in_area.any() else 0.0
    found.sites["area_km2"] = pixel_km2 * np.bincount(
        served.server[covered], minlength=len(radio.cells)
    )
    found.holes = find_holes(found.signal, in_area & ~covered, found.users, radio)
    if not len(found.users):
        cell = served.server[covered]
        distance_m = radio.positions.space.distance_m(
            radio.positions.site_xy[cell], centres[covered]
        )
        found.warnings += radio.range_warnings(cell, distance_m)
