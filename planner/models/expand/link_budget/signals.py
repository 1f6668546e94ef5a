"""Whom each site covers, and how strongly. A site is a row of a plan, with all of its sectors."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from planner.core.arrays import NONE, Flags, Floats, Indices, Rows
from planner.core.errors import InputError
from planner.core.run import Run
from planner.geo.space import coordinates
from planner.links.fields import least_signal_dbm
from planner.links.radio import Links, Radio
from planner.links.snapshot import Snapshot
from planner.links.source import LinkTable
from planner.links.spatial import PathLossLinks
from planner.models.expand import EXISTING, SECTOR_COLUMNS

FIGURES = (
    "antenna_height_m",
    "power_dbm",
    "antenna_gain_dbi",
    "azimuth_deg",
    "beamwidth_deg",
    "tilt_deg",
    "frequency_ghz",
    "bandwidth_mhz",
    "bias_db",
    "pattern",
    "max_radius_m",
    "feeder_loss_db",
    "vertical_beamwidth_deg",
)
"""What a plan spells out for every site, so that its links follow from its row alone."""

MOST_LINKS = 60_000_000
"""Each takes about 100 bytes by the time that the engine has it."""


class CoveringLinks(NamedTuple):
    """The pairs whose signal is strong enough, by site and then by user."""

    site: Indices
    user: Indices
    signal_dbm: Floats

    def where(self, kept: Flags | Rows) -> "CoveringLinks":
        return CoveringLinks(self.site[kept], self.user[kept], self.signal_dbm[kept])

    def joined(self, later: "CoveringLinks") -> "CoveringLinks":
        return CoveringLinks(
            np.append(self.site, later.site),
            np.append(self.user, later.user),
            np.append(self.signal_dbm, later.signal_dbm),
        )

    def at_rows(self, site_rows: Rows) -> "CoveringLinks":
        """With each site under another number."""
        return self._replace(site=site_rows.astype(np.int32)[self.site])

    def among(self, users: Rows, user_count: int) -> "CoveringLinks":
        """The links of some users, in rising order, who are numbered afresh."""
        if len(users) == user_count:
            return self
        number = np.full(user_count, NONE, np.int32)
        number[users] = np.arange(len(users))
        links = self._replace(user=number[self.user])
        return links.where(links.user != NONE)

    def binding(self, capacity: ArrayLike, demand: Floats) -> Floats:
        """The capacities, but unlimited where a site could hold everyone that it reaches."""
        capacity = np.asarray(capacity, float)
        in_reach = np.bincount(self.site, demand[self.user], len(capacity))
        return np.where(in_reach <= capacity, np.inf, capacity)

    def table(self, *, by_signal: bool) -> LinkTable:
        """For the engine. A level costs nothing here, but the lower one is preferred."""
        if not by_signal:
            return LinkTable(self.site, self.user, np.zeros(len(self.site)))
        return LinkTable(self.site, self.user, self.signal_dbm.max(initial=0.0) - self.signal_dbm)

    def strongest(self) -> "CoveringLinks":
        """Each user's strongest link, by user. The first site wins a tie."""
        order = np.lexsort((-self.signal_dbm, self.user))
        return self.where(order[np.diff(self.user[order], prepend=-1) > 0])


def cells_of(sites: gpd.GeoDataFrame) -> tuple[gpd.GeoDataFrame, Rows]:
    """A row for each sector, as the radio reads cells, and the row of its site."""
    azimuths = sites.reindex(columns=SECTOR_COLUMNS).to_numpy(float, copy=True)
    is_sectored = np.isfinite(azimuths).any(axis=1)
    azimuths[~is_sectored, 0] = sites.reindex(columns=["azimuth_deg"]).iloc[~is_sectored, 0]
    site, sector = np.nonzero(np.isfinite(azimuths) | np.outer(~is_sectored, [1, 0, 0, 0, 0, 0]))
    cells = sites.iloc[site].reset_index(drop=True)
    ids = cells["id"].astype(str)
    cells["id"] = ids.mask(is_sectored[site], ids + "." + pd.Series(sector + 1).astype(str))
    cells["azimuth_deg"] = azimuths[site, sector]
    if "cell_type" in cells:
        cells["type"] = cells["type"].mask(cells["type"] == EXISTING, cells["cell_type"])
    return cells, site


@dataclass(frozen=True)
class LinkBudget:
    settings: Mapping[str, Any]
    saved: Snapshot
    """The terrain and the patterns, read once."""
    run: Run

    @property
    def least_dbm(self) -> float:
        return least_signal_dbm(self.settings)

    def radio(self, cells: gpd.GeoDataFrame, user_xy: Floats) -> Radio:
        return Radio.of(cells, self.settings, user_xy, saved=self.saved, threads=1)

    def range_m(self, radio: Radio) -> Floats:
        """For each cell, a distance beyond which it covers nobody, whatever the ground."""
        links = PathLossLinks(radio.positions, radio.loss_db, radio.least_loss_db)
        range_m = links.range_m(radio.cells["eirp_dbm"].to_numpy() - self.least_dbm)
        return np.asarray(np.minimum(range_m, radio.cells["max_radius_m"].to_numpy()))

    def links(
        self,
        sites: gpd.GeoDataFrame,
        user_xy: Floats,
        *,
        may_stop: bool = False,
        gaps: set[int] | None = None,
    ) -> CoveringLinks:
        """With `may_stop`, an interrupt leaves the remaining sites with no links.

        A path over missing terrain is refused; or with `gaps` it is no link, and its site is added.
        """
        none = np.empty(0, np.int32)
        if not len(sites) or not len(user_xy):
            return CoveringLinks(none, none, np.empty(0))
        cells, cell_site = cells_of(sites)
        radio = self.radio(cells, user_xy)
        range_m, eirp_dbm = self.range_m(radio), radio.cells["eirp_dbm"].to_numpy()
        limit_m = radio.cells["max_radius_m"].to_numpy()
        tree, points_m = KDTree(radio.positions.user_points_m), radio.positions.site_points_m
        found = [(none, np.empty(0))] * len(sites)

        def add_links(alike: Rows) -> int:
            """These cells differ only in their azimuth, so they share their paths."""
            first, amount = alike[0], 0
            if range_m[first] < 0 or (may_stop and self.run.interrupt.is_set()):
                return 0
            near = tree.query_ball_point(points_m[first], range_m[first] * (1 + 1e-9) + 1e-6)
            user = np.sort(np.array(near, np.int32))
            paths = Links(*(each[0] for each in radio.fan(alike[:1], user)))
            if (unknown := np.isnan(paths.loss_db)).any():
                if gaps is None:
                    radio.links(np.full(unknown.sum(), first), user[unknown])  # Says where.
                else:
                    gaps.update(cell_site[alike].tolist())
            full_dbm = eirp_dbm[first] - paths.loss_db
            kept = (full_dbm >= self.least_dbm) & (paths.distance_m <= limit_m[first])
            user, full_dbm, first_db = user[kept], full_dbm[kept], paths.attenuation_db[kept]
            for site in np.unique(cell_site[alike]):
                by_sector = [
                    radio.attenuation_db(np.full(len(user), cell), user)
                    if cell != first
                    else first_db
                    for cell in alike[cell_site[alike] == site]
                ]
                signal_dbm = full_dbm - np.min(by_sector, axis=0)
                covered = signal_dbm >= self.least_dbm
                found[site] = user[covered], signal_dbm[covered]
                amount += int(covered.sum())
            return amount

        pool, total = self.run.thread_pool(self.run.threads), 0
        try:
            for amount in pool.map(add_links, _alike_but_for_azimuth(radio, cells)):
                if (total := total + amount) > MOST_LINKS:
                    raise InputError(
                        f"The options cover their users by more than {MOST_LINKS:,} links. Give "
                        "fewer candidates or proposals, a lower types.NAME.max_radius_m, a larger "
                        "azimuth_step_deg, or coarser demand (--cell-m)."
                    )
        finally:
            pool.shutdown(cancel_futures=True)
        users, signals_dbm = zip(*found, strict=True)
        site = np.repeat(np.arange(len(sites), dtype=np.int32), [len(each) for each in users])
        return CoveringLinks(site, np.concatenate(users), np.concatenate(signals_dbm))


def _alike_but_for_azimuth(radio: Radio, cells: gpd.GeoDataFrame) -> list[Rows]:
    figures = radio.cells[[*FIGURES, "environment"]].drop(columns="azimuth_deg")
    figures[["x", "y"]] = coordinates(cells)
    group = figures.groupby(list(figures), dropna=False, sort=False).ngroup().to_numpy()
    return np.split(np.argsort(group, kind="stable"), np.cumsum(np.bincount(group))[:-1])
