"""This module computes the signal at each user and each pixel, and what is covered."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from planner.core.arrays import NONE, Flags, Floats
from planner.core.clock import NEVER, Deadline
from planner.core.messages import Blank, Fix, Message
from planner.core.run import Cluster
from planner.core.wording import count, name_some, number
from planner.geo.area import Area
from planner.geo.neighbours import checked_link_count
from planner.geo.raster import Raster
from planner.geo.space import coordinates
from planner.models.headline import Caveat
from planner.network.columns import SUBCHANNEL, TERRAIN_RADIUS_M
from planner.network.grid import HORIZON_M
from planner.network.ground import missing_terrain_error
from planner.network.network import Network
from planner.network.reception import Reception
from planner.network.signals import Signal, SignalListing
from planner.network.snapshot import Snapshot
from planner.prediction import PredictSettings
from planner.prediction.cluster import over_workers
from planner.prediction.grid import choose_grid, find_holes, study_area
from planner.reading.inputs import Inputs
from planner.reading.terrain import describe_gap

_MOST_COUPLED_PAIRS = 40_000_000
"""Loads need every pair at once, at about 30 bytes each."""
_ONE_LOAD = Fix("To give every cell one load", settings={"load": 0.5})


@dataclass(kw_only=True, eq=False, repr=False)
class Coverage:
    """`Coverage` holds what a prediction found, at the users and on the rasters."""

    sites: gpd.GeoDataFrame
    """Each cell has its radio, its value in the `server` raster, its `load`, and what it serves."""
    users: gpd.GeoDataFrame
    """With `site`, `distance_m`, `loss_db`, `signal_dbm`, `sinr_db` and `covered`; may be empty."""
    settings: dict[str, Any]
    network: Network
    covered_share: float | None = None
    """This share of the users' demand is covered."""
    signal: Raster | None = None
    sinr: Raster | None = None
    server: Raster | None = None
    """This holds a cell's row, counted from 1. All three rasters are NaN where no cell is heard."""
    in_area: Flags | None = None
    """This says whether each pixel counts in the share of the area."""
    area_share: float | None = None
    area_km2: float | None = None
    holes: gpd.GeoDataFrame | None = None
    """These are the largest areas without coverage, by demand and then by size."""
    caveats: list[Caveat] = field(default_factory=list)
    """These are the assumptions that decide the answer, which its headline states."""
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)


@dataclass
class Work:
    """`Work` says where the signals are computed, and tells a watcher how far that has come."""

    cluster: Cluster | None = None
    threads: int | None = None
    progress: Callable[[int, int], None] | None = None
    deadline: Deadline = NEVER
    done: int = 0
    total: int = 0

    def signals(self, listing: SignalListing) -> Iterator[Signal]:
        """Yield a listing's signals, and count its jobs as they end."""
        cluster = self.cluster
        for signals in (
            over_workers(cluster, listing) if cluster else listing.run_here(listing.jobs)
        ):
            self.deadline.check()
            self.done += 1
            if self.progress:
                self.progress(self.done, self.total)
            yield from signals


def compute(
    inputs: Inputs[PredictSettings], saved: Snapshot | None, work: Work, *, rasters: bool
) -> Coverage:
    """Return what the users receive and, with `rasters`, what the pixels do at the same loads."""
    network, load = _network(inputs, saved, work.threads, rasters=rasters), inputs.settings.load
    found = Coverage(
        sites=inputs.sites.assign(**network.cells, server=np.arange(1, len(network.cells) + 1)),
        users=inputs.users,
        settings=inputs.settings.as_dict(),
        network=network,
        notes=[*inputs.notes, *_assumed(inputs.sites, network.cells), *network.notes],
        warnings=inputs.warnings + network.warnings,
        tables=inputs.tables,
    )
    if found.sites[SUBCHANNEL.name].isna().all():
        del found.sites[SUBCHANNEL.name]
    grid = choose_grid(network, inputs, found.notes) if rasters else None
    at_users, on_grid = SignalListing(network), SignalListing(network, grid=grid)
    work.total = len(at_users.jobs if len(inputs.users) else []) + len(on_grid.jobs if grid else [])
    traffic_mbps = _traffic_mbps(inputs, found.notes)
    settles = traffic_mbps is not None
    reception = Reception.on(network, 1.0 if load is None else load, keeps_signals=settles)
    if len(inputs.users):
        signals = work.signals(at_users)
        reception.add(_within_memory(signals) if settles else signals)
        if traffic_mbps is not None:
            reception.settle(traffic_mbps)
    found.sites["load"] = reception.load
    if len(inputs.users):
        _add_users(found, reception)
    if grid:
        pixels = Reception.on(on_grid.receivers, reception.load).add(work.signals(on_grid))
        _add_rasters(found, grid, on_grid.receivers.positions.user_xy, pixels, inputs.clip)
    return found


def _network(
    inputs: Inputs[PredictSettings], saved: Snapshot | None, threads: int | None, *, rasters: bool
) -> Network:
    radius_m = inputs.sites["max_radius_m"].replace(np.inf, TERRAIN_RADIUS_M).max()
    network = Network.of(
        inputs.sites,
        inputs.settings,
        coordinates(inputs.users),
        margin_m=min(float(radius_m), HORIZON_M) if rasters else 0.0,
        saved=saved,
        threads=threads,
    )
    if (beyond := np.isnan(network.ends.of_sites[:, -1])).any():
        where = f"under {count(beyond.sum(), 'site')} ({name_some(network.cells['id'][beyond])})"
        positions = network.positions
        raise missing_terrain_error(positions.site_xy[beyond], positions.space, where)
    return network


def _assumed(sites: pd.DataFrame, cells: pd.DataFrame) -> Iterator[str]:
    """Yield a note on the figures that cells took by default, since the answer rests on them."""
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
        fix = Fix("For other figures", settings={"sites.NAME": Blank("VALUE")})
        yield Message(f"Assumed for the cells: {', '.join(taken)}.", fix)


def _traffic_mbps(inputs: Inputs[PredictSettings], notes: list[str]) -> Floats | None:
    """Return each user's traffic if the loads are to follow from it, and say which it is."""
    users, settings = inputs.users, inputs.settings
    given_mbps = users["demand_mbps"].fillna(users["demand"] * (settings.mbps_per_demand or np.nan))
    if settings.load is not None:
        notes.append(f"Every cell interferes at a load of {number(settings.load)}, as set.")
    elif given_mbps.isna().all():
        fix = Fix("To have loads follow from it", settings={"mbps_per_person": Blank("MBPS")})
        unknown = (" Nothing says how much traffic `demand` stands for.", fix) if len(users) else ()
        notes.append(Message("Every cell interferes at full load.", *unknown, subject="load"))
    else:
        blank = int(given_mbps.isna().sum())
        none = f" It is taken as 0 for the {count(blank, 'user')} with none." if blank else ""
        notes.append(f"Loads follow from {number(given_mbps.sum(), 4)} Mbit/s of demand.{none}")
        return np.asarray(given_mbps.fillna(0.0).to_numpy(float))
    return None


def _within_memory(signals: Iterator[Signal]) -> Iterator[Signal]:
    pairs = 0
    for signal in signals:
        pairs = checked_link_count(pairs + len(signal.user), _MOST_COUPLED_PAIRS, _ONE_LOAD)
        yield signal


def _add_users(found: Coverage, reception: Reception) -> None:
    network, users = found.network, found.users
    user = np.flatnonzero(reception.server != NONE)
    links = network.links(reception.server[user], user)
    covered = reception.covered
    answer = {
        "site": pd.Series(network.cells["id"].to_numpy()[reception.server[user]], user, "str"),
        "loss_db": pd.Series(links.loss_db, user),
        "signal_dbm": reception.signal_dbm,
        "sinr_db": reception.sinr_db,
        "covered": covered,
        "distance_m": pd.Series(links.distance_m, user),
    }
    if users["demand_mbps"].isna().all():
        users = users.drop(columns="demand_mbps")
    found.users = users.assign(**answer)[["id", *answer, *users.columns.drop("id")]]
    demand = users["demand"].to_numpy()
    found.covered_share = float(np.average(covered, weights=demand if demand.any() else None))
    cell, cells = reception.server[covered], len(network.cells)
    found.sites["user_count"] = np.bincount(cell, minlength=cells)
    found.sites["covered_demand"] = np.bincount(cell, demand[covered], cells)
    found.warnings += network.range_warnings(cell, links.distance_m[covered[user]])


def _add_rasters(
    found: Coverage, grid: Raster, centres: Floats, reception: Reception, area: Area | None
) -> None:
    network, heard = found.network, reception.server != NONE
    covered = reception.covered
    found.signal, found.sinr = grid.holding(reception.signal_dbm), grid.holding(reception.sinr_db)
    found.server = grid.holding(np.where(heard, reception.server + 1, np.nan))
    found.in_area = in_area = study_area(network, grid, centres, heard, area, found.notes)
    if network.ground and (gaps := in_area & np.isnan(network.ground.height_m(centres))).any():
        found.warnings.append(
            f"The terrain has no heights {describe_gap(centres[gaps], network.positions.space)}. "
            f"That is {gaps.sum() / in_area.sum():.1%} of the area, and is left out of its share."
        )
        in_area &= ~gaps
    pixel_km2 = (grid.transform[0] / 1000) ** 2
    found.area_km2 = float(in_area.sum() * pixel_km2)
    found.area_share = float(covered[in_area].mean()) if in_area.any() else 0.0
    found.sites["area_km2"] = pixel_km2 * np.bincount(
        reception.server[covered], minlength=len(network.cells)
    )
    found.holes = find_holes(found.signal, in_area & ~covered, found.users, network)
    if not len(found.users):
        cell = reception.server[covered]
        distance_m = network.positions.space.distance_m(
            network.positions.site_xy[cell], centres[covered]
        )
        found.warnings += network.range_warnings(cell, distance_m)
