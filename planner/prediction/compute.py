"""This module computes the signal at each user and each pixel, and what is covered."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple, get_args

import geopandas as gpd
import numpy as np
import pandas as pd

from planner.core.arrays import NONE, Flags, Floats, Rows
from planner.core.clock import NEVER, Deadline
from planner.core.declaration import STATED_BY
from planner.core.errors import unknown_name
from planner.core.messages import Blank, Fix, Message
from planner.core.run import Cluster
from planner.core.wording import count, number
from planner.geo.area import Area
from planner.geo.neighbours import checked_link_count
from planner.geo.raster import Raster
from planner.models.headline import Caveat
from planner.network.cells import as_sheet
from planner.network.columns import SUBCHANNEL, TERRAIN_RADIUS_M
from planner.network.devices import Devices
from planner.network.grid import HORIZON_M
from planner.network.network import Network
from planner.network.reception import LIMITS, Reception, Service
from planner.network.signals import Signal, SignalListing
from planner.network.snapshot import Snapshot
from planner.plan.tables import without_blank
from planner.prediction import PredictSettings
from planner.prediction.cluster import over_workers
from planner.prediction.grid import choose_grid, find_holes, study_area
from planner.prediction.outage.cover import Cover
from planner.prediction.outage.failure import Failure, Outage, fail
from planner.reading.inputs import Inputs
from planner.reading.terrain import describe_gap

_MOST_COUPLED_PAIRS = 40_000_000
"""Loads need every pair at once, at about 30 bytes each."""
_ONE_LOAD = Fix("To give every cell one load", settings={"load": 0.5})

Quantity = Literal["signal", "rsrp", "sinr", "rate", "server"]
COLUMNS = {"signal": "signal_dbm", "rsrp": "rsrp_dbm", "sinr": "sinr_db", "rate": "rate_mbps"}


class Pixels(NamedTuple):
    """`Pixels` holds what the centres of a grid's pixels receive, row by row."""

    grid: Raster
    layers: Service
    best: Service
    limit: Rows
    """This is each pixel's place in `LIMITS`, or NONE if it is covered."""


@dataclass(kw_only=True, eq=False, repr=False)
class Coverage:
    """`Coverage` holds what a prediction found, at the users and on the rasters."""

    sites: gpd.GeoDataFrame
    """Each cell has its radio, its value in the `server` raster, its `load`, and what it serves."""
    users: gpd.GeoDataFrame
    """Each user has its server as `site`, its figures there, `covered` and `limited_by`."""
    layers: pd.DataFrame = field(default_factory=pd.DataFrame)
    """This has a row for each user and each layer that it hears, with its figures there."""
    settings: dict[str, Any]
    network: Network
    covered_share: float | None = None
    """This share of the users' demand is covered."""
    pixels: Pixels | None = None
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
    outage: Outage | None = None
    """If masts were to fail, this says who loses cover. All else is of the cells that are left."""
    next_commands: list[str] = field(default_factory=list)
    """The report gives these commands, as they are typed in its folder."""

    def raster(self, quantity: Quantity, layer: str | None = None) -> Raster | None:
        """Return one quantity at every pixel, or None if only tables were computed.

        Args:
            quantity: `signal` or `rsrp` in dBm, `sinr` in dB, `rate` in Mbit/s, or the `server`
                as a cell's row, counted from 1. Each is NaN where no cell is heard.
            layer: The name of a layer. Without it, each pixel has its best server of any layer.
        """
        names = self.network.carriers.layer_names
        if layer is not None and layer not in names:
            raise unknown_name("layer", layer, names)
        if quantity not in get_args(Quantity):
            raise unknown_name("quantity", quantity, get_args(Quantity))
        if self.pixels is None:
            return None
        service = self.pixels.best if layer is None else self.pixels.layers.on(names.index(layer))
        if quantity == "server":
            return self.pixels.grid.holding(
                np.where(service.server < 0, np.nan, service.server + 1)
            )
        return self.pixels.grid.holding(figures(self.network, service)[COLUMNS[quantity]])

    @property
    def signal(self) -> Raster | None:
        """This is the raster of the best server's signal, in dBm."""
        return self.raster("signal")

    @property
    def sinr(self) -> Raster | None:
        """This is the raster of the SINR on the best server, in dB."""
        return self.raster("sinr")

    @property
    def server(self) -> Raster | None:
        """This is the raster of the best server's row, counted from 1."""
        return self.raster("server")


def figures(network: Network, service: Service) -> dict[str, Any]:
    """Return a service's figures under the names of their columns."""
    return {
        "signal_dbm": service.signal_dbm,
        "rsrp_dbm": network.rsrp_dbm(service.server, service.signal_dbm),
        "sinr_db": service.sinr_db,
        "rate_mbps": service.rate_mbps,
        "covered": service.covered,
    }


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
                self.progress(min(self.done, self.total), self.total)
            yield from signals


def compute(
    inputs: Inputs[PredictSettings],
    saved: Snapshot | None,
    work: Work,
    *,
    rasters: bool,
    parts_mbps: pd.DataFrame | None = None,
    failure: Failure | None = None,
) -> Coverage:
    """Return what the users receive and, with `rasters`, what the pixels do at the same loads.

    `parts_mbps` fixes each user's traffic on each layer, by id and name, in place of `layers`.
    """
    network, load = _network(inputs, saved, work.threads, rasters=rasters), inputs.settings.load
    found = Coverage(
        sites=inputs.sites.assign(
            **as_sheet(network.cells), server=np.arange(1, len(network.cells) + 1)
        ),
        users=inputs.users,
        settings=inputs.settings.as_dict(),
        network=network,
        notes=[*inputs.notes, *_assumed(inputs.sites, network.cells), *network.notes],
        warnings=inputs.warnings + network.warnings,
        tables=inputs.tables,
    )
    found.sites = without_blank(found.sites, [SUBCHANNEL.name])
    found.notes += network.carriers.notes() if parts_mbps is None else []
    grid = choose_grid(network, inputs, found.notes) if rasters else None
    at_users, on_grid = SignalListing(network), SignalListing(network, grid=grid)
    work.total = len(at_users.jobs if len(inputs.users) else []) + len(on_grid.jobs if grid else [])
    has_rate = network.carriers.has_rate
    traffic_mbps = _traffic_mbps(inputs, found.notes) if has_rate.any() else None
    if traffic_mbps is not None and parts_mbps is not None:
        names = list(dict.fromkeys([*network.carriers.layer_names, *parts_mbps]))
        traffic_mbps = parts_mbps.reindex(inputs.users["id"], columns=names).fillna(0).to_numpy().T
    settles = traffic_mbps is not None
    # LoRa seldom sends, so unless a load is set its cells do not interfere.
    reception = Reception.on(network, has_rate if load is None else load, keeps_signals=settles)

    def signals() -> Iterator[Signal]:
        return _within_memory(work.signals(at_users)) if settles else work.signals(at_users)

    if failure:
        least_db = inputs.settings.min_sinr_db
        cover = Cover(network, failure.needs, signals, reception, traffic_mbps, least_db)
        found.outage, reception = fail(cover, failure, found.sites, inputs, found.warnings)
        on_grid = replace(on_grid, cells=np.flatnonzero(found.sites["on"]))
    elif len(inputs.users):
        reception.add(signals())
        if traffic_mbps is not None:
            reception.settle(traffic_mbps)
    found.sites["load"] = np.where(has_rate & found.sites.get("on", True), reception.load, np.nan)
    if len(inputs.users):
        _add_users(found, reception, inputs.settings.min_sinr_db)
    if grid:
        pixels = Reception.on(on_grid.receivers, reception.load).add(work.signals(on_grid))
        best = pixels.best(layers := pixels.by_layer(inputs.settings.min_sinr_db))
        found.pixels = Pixels(grid, layers, best, pixels.limited_by(best.covered))
        _add_area(found, found.pixels, on_grid.receivers, inputs.clip)
    return found


def _network(
    inputs: Inputs[PredictSettings], saved: Snapshot | None, threads: int | None, *, rasters: bool
) -> Network:
    radius_m = inputs.sites["max_radius_m"].replace(np.inf, TERRAIN_RADIUS_M).max()
    network = Network.of(
        inputs.sites,
        inputs.settings,
        inputs.users,
        margin_m=min(float(radius_m), HORIZON_M) if rasters else 0.0,
        saved=saved,
        threads=threads,
    )
    if np.isnan(network.ends.of_sites[:, -1]).any():
        raise network.gap_error(*np.empty((2, 0), int))
    return network


def _assumed(sites: pd.DataFrame, cells: pd.DataFrame) -> Iterator[str]:
    """Yield a note on the figures that cells took by default, since the answer rests on them."""
    taken = []
    for name, columns in STATED_BY.items():
        if len(values := cells[name][sites.filter(columns).isna().all(axis=1)]):
            shown = ("all round" if np.isnan(each) else number(each, 3) for each in values.unique())
            some = f" for {len(values):,}" if len(values) < len(cells) else ""
            taken.append(f"{name} {' or '.join(shown)}{some}")
    if taken:
        fix = Fix("To change one", settings={f"sites.{taken[0].split()[0]}": Blank("VALUE")})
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


def _add_users(found: Coverage, reception: Reception, min_sinr_db: float | None) -> None:
    network, users = found.network, without_blank(found.users, ("demand_mbps", *Devices._fields))
    best = reception.best(layers := reception.by_layer(min_sinr_db))
    user, covered, ids = np.flatnonzero(best.server != NONE), best.covered, found.sites["id"].array
    links = network.links(best.server[user], user)
    answer = {
        "site": ids.take(best.server, allow_fill=True),
        "loss_db": pd.Series(links.loss_db, user),
        **figures(network, best),
        "limited_by": pd.array(LIMITS, "str").take(reception.limited_by(covered), allow_fill=True),
        "distance_m": pd.Series(links.distance_m, user),
    }
    if network.budget.checks_uplink:
        answer["uplink_dbm"] = pd.Series(links.uplink_dbm, user)
    found.users = users.assign(**answer)[["id", *answer, *users.columns.drop("id")]]
    demand = users["demand"].to_numpy()
    found.covered_share = float(np.average(covered, weights=demand if demand.any() else None))
    cell, cells = best.server[covered], len(network.cells)
    found.sites["user_count"] = np.bincount(cell, minlength=cells)
    found.sites["covered_demand"] = np.bincount(cell, demand[covered], cells)
    found.warnings += network.range_warnings(cell, links.distance_m[covered[user]])

    listener, layer = np.nonzero(layers.server.T != NONE)
    heard, names = layers.on((layer, listener)), pd.array(network.carriers.layer_names, "str")
    covering = np.where(layers.covered, layers.server, NONE)
    share = network.carriers.demand_shares(covering, layers.signal_dbm)[layer, listener]
    ends = {"user": users["id"].array[listener], "layer": names[layer], "site": ids[heard.server]}
    found.layers = pd.DataFrame(ends | figures(network, heard) | {"demand_share": share})
    if len(names) > 1:
        found.sites["carried_demand"] = np.bincount(heard.server, share * demand[listener], cells)


def _add_area(found: Coverage, pixels: Pixels, receivers: Network, area: Area | None) -> None:
    network, grid, centres = found.network, pixels.grid, receivers.positions.user_xy
    server, covered = pixels.best.server, pixels.best.covered
    found.in_area = in_area = study_area(network, grid, centres, server != NONE, area, found.notes)
    if network.ground and (gaps := in_area & np.isnan(network.ground.height_m(centres))).any():
        found.warnings.append(
            f"The terrain has no heights {describe_gap(centres[gaps], network.positions.space)}. "
            f"That is {gaps.sum() / in_area.sum():.1%} of the area, and is left out of its share."
        )
        in_area &= ~gaps
    pixel_km2 = (grid.transform[0] / 1000) ** 2
    found.area_km2 = float(in_area.sum() * pixel_km2)
    found.area_share = float(covered[in_area].mean()) if in_area.any() else 0.0
    found.sites["area_km2"] = pixel_km2 * np.bincount(server[covered], minlength=len(network.cells))
    short_db = grid.holding(_short_db(receivers, server, pixels.best.signal_dbm))
    users = found.users
    if len(users):
        cell = pd.Index(found.sites["id"]).get_indexer(users["site"])
        users = users.assign(short_db=_short_db(network, cell, users["signal_dbm"].to_numpy()))
    found.holes = find_holes(short_db, in_area & ~covered, users, network)
    if not len(found.users):
        cell = server[covered]
        distance_m = network.positions.space.distance_m(
            network.positions.site_xy[cell], centres[covered]
        )
        found.warnings += network.range_warnings(cell, distance_m)


def _short_db(network: Network, server: Rows, signal_dbm: Floats) -> Floats:
    """Return what the weaker direction of each user's link lacks. It is 0 if neither does."""
    return np.maximum(
        network.budget.needed_signal_dbm(server, np.arange(len(server))) - signal_dbm, 0
    )
