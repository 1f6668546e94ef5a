"""This module finds whom each site covers, and how strongly, over all of the site's sectors."""

from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise, starmap
from typing import NamedTuple

import geopandas as gpd
import numpy as np
from numpy.typing import ArrayLike

from planner.core.arrays import NONE, Flags, Floats, Indices, Rows
from planner.core.clock import Deadline
from planner.core.errors import InputError
from planner.core.messages import Blank, Fix
from planner.core.run import Run
from planner.links.source import LinkTable
from planner.models.expand.link_budget import NewRadioSettings
from planner.models.expand.link_budget.cells import cells_of, is_relay
from planner.network.carriers import Carriers
from planner.network.network import Network
from planner.network.reception import Reception
from planner.network.settings import NetworkSettings
from planner.network.signals import Signal, SignalListing
from planner.network.snapshot import Snapshot

MOST_LINKS = 60_000_000
"""More links are refused. Each takes about 100 bytes by the time that the engine has it."""


class CoveringLinks(NamedTuple):
    """These are the pairs whose signal is strong enough, sorted by site and then by user."""

    site: Indices
    user: Indices
    signal_dbm: Floats

    def where(self, kept: Flags | Rows) -> "CoveringLinks":
        """Return only some of the links."""
        return CoveringLinks(self.site[kept], self.user[kept], self.signal_dbm[kept])

    def joined(self, later: "CoveringLinks") -> "CoveringLinks":
        """Return these links, followed by those of later sites."""
        site, user = np.append(self.site, later.site), np.append(self.user, later.user)
        return CoveringLinks(site, user, np.append(self.signal_dbm, later.signal_dbm))

    def at_rows(self, site_rows: Rows) -> "CoveringLinks":
        """Return the links with each site under its number in `site_rows`."""
        return self._replace(site=site_rows.astype(np.int32)[self.site])

    def among(self, users: Rows, user_count: int) -> "CoveringLinks":
        """Return the links of some users, in rising order, who are numbered afresh."""
        if len(users) == user_count:
            return self
        number = np.full(user_count, NONE, np.int32)
        number[users] = np.arange(len(users))
        links = self._replace(user=number[self.user])
        return links.where(links.user != NONE)

    def binding(self, capacity: ArrayLike, demand: Floats) -> Floats:
        """Return the capacities, but unlimited where a site could hold everyone that it reaches."""
        capacity = np.asarray(capacity, float)
        in_reach = np.bincount(self.site, demand[self.user], len(capacity))
        return np.where(in_reach <= capacity, np.inf, capacity)

    def table(self, *, by_signal: bool) -> LinkTable:
        """Return the links for the engine.

        A level costs nothing here, but the lower one is preferred.
        """
        if not by_signal:
            return LinkTable(self.site, self.user, np.zeros(len(self.site)))
        return LinkTable(self.site, self.user, self.signal_dbm.max(initial=0.0) - self.signal_dbm)


@dataclass(frozen=True)
class LinkFinder:
    """A `LinkFinder` finds the links of any sites, over terrain that has been read once."""

    settings: NewRadioSettings
    saved: Snapshot
    """This holds the terrain and the patterns."""
    run: Run

    def network(self, cells: gpd.GeoDataFrame, users: gpd.GeoDataFrame | Floats) -> Network:
        """Return the network of some cells, over the terrain that has been read."""
        return Network.of(cells, self.settings, users, saved=self.saved, threads=self.run.threads)

    def servers(
        self, sites: gpd.GeoDataFrame, links: CoveringLinks, users: int
    ) -> tuple[Rows, Rows]:
        """Return those of so many users that have a link, and the site that each one chooses."""
        radios = sites[["frequency_ghz", "bandwidth_mhz", "bias_db"]].ffill().bfill()  # For relays.
        radios = radios.assign(layer="", technology="")
        carriers = Carriers.of(radios, NetworkSettings.of(self.settings))
        reception = Reception(carriers, users, None)
        starts = np.flatnonzero(np.diff(links.site, prepend=NONE, append=NONE))
        for own in starmap(slice, pairwise(starts)):
            site = links.site[own.start]
            reception.add([Signal(site, links.user[own], 0.0, -links.signal_dbm[own])])
        user = np.flatnonzero((server := reception.server) != NONE)
        return user, server[user]

    def links(
        self,
        sites: gpd.GeoDataFrame,
        users: gpd.GeoDataFrame | Floats,
        *,
        may_stop: bool = False,
        gaps: set[int] | None = None,
    ) -> CoveringLinks:
        """Return the sites' links. With `may_stop`, an interrupt leaves the rest with none.

        A path over missing terrain is refused; or with `gaps` it is no link, and its site is added.
        """
        none = np.empty(0, np.int32)
        if not len(serving := np.flatnonzero(~is_relay(sites))) or not len(users):
            return CoveringLinks(none, none, np.empty(0))
        cells, cell_site = cells_of(sites.iloc[serving])
        network = self.network(cells, users)
        listing = SignalListing(
            network,
            most_loss_db=network.budget.most_loss_db,
            needs_uplink=True,
            allows_gaps=gaps is not None,
            deadline=Deadline(stop=self.run.interrupt if may_stop else None),
        )
        found: list[tuple[Rows, Floats]] = [(none, np.empty(0))] * len(sites)
        total = 0
        with suppress(InterruptedError):
            for signal in listing:
                site = int(serving[cell_site[signal.cell]])
                if gaps is not None and signal.crosses_gap:
                    gaps.add(site)
                total -= len(found[site][0])
                found[site] = _stronger(*found[site], signal)
                if (total := total + len(found[site][0])) > MOST_LINKS:
                    raise InputError(
                        f"The options cover their users by more than {MOST_LINKS:,} links. Give "
                        "fewer candidates or proposals, a lower max_radius_m for each type, or a "
                        "larger azimuth_step_deg.",
                        Fix("For coarser demand", cell_m=Blank("METRES")),
                        subject="candidates",
                    )
        covered, signals_dbm = zip(*found, strict=True)
        rows = np.repeat(np.arange(len(sites), dtype=np.int32), [len(each) for each in covered])
        return CoveringLinks(rows, np.concatenate(covered), np.concatenate(signals_dbm))


def _stronger(user: Rows, signal_dbm: Floats, sector: Signal) -> tuple[Rows, Floats]:
    """Return the users that a site covers, and its best signal at each, with one more sector."""
    if not len(user):
        return sector.user, sector.signal_dbm
    user, signal_dbm = np.append(user, sector.user), np.append(signal_dbm, sector.signal_dbm)
    order = np.argsort(user, kind="stable")
    first = np.flatnonzero(np.diff(user[order], prepend=NONE))
    return user[order[first]], np.maximum.reduceat(signal_dbm[order], first)
