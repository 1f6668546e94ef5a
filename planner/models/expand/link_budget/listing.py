"""Reads the side files and the terrain once, and lists the sites, the options and their links."""

import logging
from dataclasses import replace
from functools import cached_property

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from scipy.spatial import KDTree

from planner.core.arrays import Flags, Floats, Rows
from planner.core.run import Run
from planner.core.wording import count, name_some
from planner.geo.area import bounding_corners
from planner.geo.space import Space, coordinates
from planner.links.masts import mast_counts
from planner.models.expand import EXISTING
from planner.models.expand.link_budget.options import (
    SAME_PLACE_M,
    existing_sites,
    may_be_built,
    options_at,
    places_for,
    read_candidates,
    type_rows,
    with_figures,
)
from planner.models.expand.link_budget.proposals import NEAR_M, Wanted, propose
from planner.models.expand.link_budget.signals import CoveringLinks, LinkBudget
from planner.models.expand.results import demand_of
from planner.network.cells import mast_numbers
from planner.network.network import Network
from planner.network.snapshot import Snapshot
from planner.reading.extras import read_area
from planner.reading.inputs import Inputs

_log = logging.getLogger(__name__)
_WORTH_WITH_ROOM = 0.01
"""What a user that existing sites have room for counts for in proposals: moving it frees room."""


class Listing:
    """`sites` are the existing sites and then the options, and `links` go by its rows."""

    def __init__(self, inputs: Inputs, run: Run) -> None:
        # Reading adds to these two, and a study lists the same inputs many times.
        self.inputs = inputs = replace(inputs, notes=[], warnings=[])
        self.settings, self.run, self.space = inputs.settings, run, Space.of(inputs.users)
        self.demand, self.user_xy = demand_of(inputs.users), coordinates(inputs.users)
        self.backup = inputs.users["backup"].fillna(self.settings["backup"]).to_numpy(np.int64)
        self.keep_out: shapely.Geometry | None = None
        if self.settings["keep_out"] is not None:
            self.keep_out = read_area(self.settings["keep_out"], inputs)
            shapely.prepare(self.keep_out)
        listed = None if self.settings["candidates"] is None else read_candidates(inputs)
        types = type_rows(self.settings, self.user_xy[0], self.space)
        self.budget = LinkBudget(self.settings, self._read_ground(types, listed), run)

        self.existing = existing_sites(inputs, self.budget.saved)
        working = np.flatnonzero(self.existing["on"])
        self.existing_links = self.budget.links(self.existing.iloc[working], self.user_xy)
        self.existing_links = self.existing_links.at_rows(working)
        self.existing_capacity = self.existing_links.binding(self.existing["capacity"], self.demand)
        self.pending = self._pending()
        """The rows of the users that the options are for. `links` number them by their place."""
        self.candidates = self._proposed(types) if listed is None else listed
        places = places_for(self.candidates, self.existing, inputs, self.keep_out)
        self.options = options_at(places, self.settings, self.budget.saved)
        parts = [part for part in (self.existing, self.options) if len(part)] or [self.options]
        columns = self.existing.columns.union(self.options.columns, sort=False)
        self.sites = pd.concat(parts, ignore_index=True).reindex(columns=columns)
        self.links = self._links(over_gaps=listed is None)
        self.has_all_links = not run.interrupt.is_set()

    @cached_property
    def is_settled(self) -> Flags:
        """The users that the existing sites serve and back up, whatever else they serve."""
        site, user, _ = self.existing_links
        size, mast = len(self.demand), mast_numbers(self.existing)
        has_room = np.bincount(user[np.isinf(self.existing_capacity[site])], minlength=size) > 0
        if (self.backup > 1).any():
            has_room &= mast_counts(site, user, mast, size) >= self.backup
        return np.asarray(has_room)

    @cached_property
    def settled(self) -> float:
        return float(self.demand[self.is_settled].sum())

    @cached_property
    def is_vital(self) -> Flags:
        """Users that ask for more backup than the rest. No goal is met by leaving them out."""
        return np.asarray(self.backup > self.settings["backup"])

    @cached_property
    def required(self) -> float:
        """The demand still to serve, for a coverage goal."""
        total = float(self.demand.sum())
        required = self.settings["coverage"] * total - self.settled
        return float(required) if required > 1e-12 * total else 0.0

    @property
    def looks_at_everyone(self) -> bool:
        return self.settings["budget"] is not None or self.required > 0

    @cached_property
    def archives(self) -> dict[str, bytes]:
        return self.budget.saved.to_archives()

    def _pending(self) -> Rows:
        counts = (self.demand > 0) & self.looks_at_everyone
        return np.flatnonzero(~self.is_settled & (counts | self.is_vital))

    def _read_ground(self, types: gpd.GeoDataFrame, listed: gpd.GeoDataFrame | None) -> Snapshot:
        """The patterns, and the terrain under everything that could be an end of a path."""
        inputs, xy = self.inputs, self.user_xy
        if listed is not None:
            xy = np.concatenate([xy, coordinates(listed)])
        types = types.assign(max_radius_m=self._type_radii_m())
        cells = pd.concat([part for part in (inputs.sites, types) if len(part)], ignore_index=True)
        corners = bounding_corners(xy, self.space)
        network = Network.of(cells, self.settings, corners, margin_m=NEAR_M * (listed is None))
        inputs.notes += network.notes
        inputs.warnings += network.warnings
        if network.ground is not None and listed is None:
            ends = network.ground.ends(xy, np.zeros(len(xy)))
            if (unknown := np.isnan(ends[:, -1])).any():
                paths = f"paths to {name_some(inputs.users['id'][unknown])}"
                raise network.ground.gap_error(ends[unknown], ends[unknown], paths)
        return Snapshot(network.ground, network.patterns)

    def _type_radii_m(self) -> list[float]:
        usual_m = self.settings["sites"]["max_radius_m"]
        return [entry["max_radius_m"] or usual_m for entry in self.settings["types"].values()]

    def _proposed(self, types: gpd.GeoDataFrame) -> gpd.GeoDataFrame:
        """The new masts of a warm start are among them, so that its plan can be kept."""
        settings, space, xy = self.settings, self.space, np.empty((0, 2))
        cheapest = min(entry["cost"] for entry in settings["types"].values())
        can_pay = settings["budget"] is None or settings["budget"] * (1 + 1e-12) >= cheapest
        if len(self.pending) and can_pay and settings["proposals"] != 0:
            wanted = Wanted(space, self.user_xy[self.pending], self._unmet_demand()[self.pending])
            types = types.assign(max_radius_m=self._type_radii_m())
            types = with_figures(types, settings, self.budget.saved)
            xy = propose(wanted, types, self.budget, self._may_be_built)
            kept = coordinates(earlier_sites(self.run, space))
            if len(kept := kept[self._may_be_built(kept)]):
                away_m = KDTree(space.cartesian_m(kept)).query(space.cartesian_m(xy))[0]
                xy = np.concatenate([kept, xy[away_m > settings["spacing_m"] + SAME_PLACE_M]])
            where = "on hilltops and viewpoints" if self.budget.saved.ground else "on flat ground"
            self.inputs.notes.append(
                f"Proposed {count(len(xy), 'candidate')} {where} near the uncovered demand "
                "(proposals). The bound holds for these candidates, not for every position."
            )
        ids = np.array([f"p{row + 1}" for row in range(len(xy))], dtype=str)
        return gpd.GeoDataFrame({"id": ids}, geometry=space.points(xy))

    def _may_be_built(self, xy: Floats) -> Flags:
        return may_be_built(xy, self.inputs, self.keep_out)

    def _unmet_demand(self) -> Floats:
        """About how much of each user finds no room, if all go to their strongest site."""
        site, user, _ = self.existing_links.strongest()
        load = np.bincount(site, self.demand[user], len(self.existing))[site]
        overflow = 1 - self.existing_capacity[site] / np.maximum(load, 1e-300)
        share = np.ones(len(self.demand))
        share[user] = np.where(self.backup[user] > 1, 1.0, np.maximum(overflow, _WORTH_WITH_ROOM))
        return np.asarray(np.where(self.is_vital, self.demand.max(), self.demand * share))

    def _links(self, *, over_gaps: bool) -> CoveringLinks:
        options, gaps = self.options, set[int]() if over_gaps else None
        _log.info("Links of %d options to %d users", len(options), len(self.pending))
        new = self.budget.links(options, self.user_xy[self.pending], may_stop=True, gaps=gaps)
        if gaps:
            self.inputs.warnings.append(
                f"Some paths from {name_some(options['id'].iloc[sorted(gaps)].unique())} cross "
                "missing terrain, and count as blocked."
            )
        old = self.existing_links.among(self.pending, len(self.demand))
        return old.joined(new.at_rows(len(self.existing) + np.arange(len(options))))


def earlier_sites(run: Run, space: Space) -> gpd.GeoDataFrame:
    """The new sites of the warm start, if there is one."""
    plan = run.warm_start
    if plan is None or plan.model != "expand" or Space.of(plan.users) != space:
        return gpd.GeoDataFrame({"type": []}, geometry=space.points(np.empty((0, 2))))
    sites = plan.sites
    return sites[(sites["type"] != EXISTING) & sites.geometry.notna() & sites["on"].astype(bool)]
