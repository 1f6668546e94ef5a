"""This module reads the side files and the terrain once, and lists the options and their links."""

import logging
from dataclasses import replace
from functools import cached_property, partial

import geopandas as gpd
import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from planner.core.arrays import NONE, Flags, Floats
from planner.core.messages import Message
from planner.core.run import Run
from planner.core.wording import count, name_some
from planner.geo.area import bounding_corners
from planner.geo.space import Space, coordinates
from planner.links.masts import mast_counts
from planner.models.backhaul.backhaul import Antennas, Backhaul
from planner.models.backhaul.hubs import read_hubs, with_backhaul
from planner.models.expand.link_budget import NewRadioSettings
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
from planner.models.expand.link_budget.proposals import NEAR_M, propose
from planner.models.expand.link_budget.signals import CoveringLinks, LinkFinder
from planner.models.expand.results import stacked
from planner.models.expand.solving import demand_of, earlier_sites, read_keep_out
from planner.network.cells import mast_numbers
from planner.network.network import Network
from planner.network.snapshot import Snapshot
from planner.reading.inputs import Inputs
from planner.solver.hop_graph import HopGraph

_log = logging.getLogger(__name__)
_WORTH_WITH_ROOM = 0.01
"""A user that existing sites have room for counts this much in proposals, as a move frees room."""


class OptionListing:
    """An `OptionListing` holds all that could be built, and whom each option would cover.

    Its `sites` are the existing sites and then the options, and `links` go by those rows.
    """

    def __init__(self, inputs: Inputs[NewRadioSettings], run: Run) -> None:
        # Reading adds to these two, and a study lists the same inputs many times.
        self.inputs = inputs = replace(inputs, notes=[], warnings=[])
        self.settings = settings = inputs.settings
        self.run, self.space = run, Space.of(inputs.users)
        self.demand, self.user_xy = demand_of(inputs.users), coordinates(inputs.users)
        self.backup = inputs.users["backup"].fillna(settings.backup).to_numpy(np.int64)
        self.is_vital = self.backup > settings.backup
        """These users ask for more backup than the rest. No goal is met by leaving them out."""
        self.keep_out = read_keep_out(settings.keep_out, inputs)
        listed = read_candidates(settings.candidates, inputs) if settings.candidates else None
        types = type_rows(inputs, self.user_xy[0], self.space)
        self._xy = np.vstack([self.user_xy, *([] if listed is None else [coordinates(listed)])])
        hubs = read_hubs(inputs, np.vstack([self._xy, coordinates(inputs.sites)]), NEAR_M)
        self.finder = LinkFinder(self.settings, self._read_ground(types, listed, hubs), run)

        self.existing = existing_sites(inputs, self.finder.saved)
        self.unjoined = np.flatnonzero(
            self.existing["on"] & self.existing["needs_backhaul"].isin([True])
        )
        """These existing sites must reach a hub, as new ones do."""
        self.backhaul = self._backhaul(hubs)
        working = np.flatnonzero(self.existing["on"])
        links = self.finder.links(self.existing.iloc[working], inputs.users)
        self.existing_links = links.at_rows(working)
        self.existing_capacity = self.existing_links.binding(self.existing["capacity"], self.demand)
        self.settled, total = float(self.demand[self.is_settled].sum()), float(self.demand.sum())
        required = settings.coverage * total - self.settled
        self.required = required if required > 1e-12 * total else 0.0
        """For a coverage goal, this much demand is still to serve."""
        self.looks_at_everyone = settings.budget is not None or self.required > 0
        counts = (self.demand > 0) & self.looks_at_everyone
        self.pending = np.flatnonzero(~self.is_settled & (counts | self.is_vital))
        """The options are for these rows of the users. `links` number them by their place."""
        self.candidates = self._proposed(types) if listed is None else listed
        places = places_for(self.candidates, self.existing, inputs, self.keep_out)
        self.options = options_at(places, self.settings, self.finder.saved)
        self.sites = stacked(self.existing, self.options)
        self.graph = self._graph()
        is_site = np.ones(len(self.sites), bool)
        self.hops = self.graph.hops(is_site) if self.graph else np.zeros(len(is_site))
        """Each site is at least this many hops from a hub, or infinitely many if it has no way."""
        self.links = self._links(over_gaps=listed is None)
        self.unreached_links = self.links.where(is_lost := np.isinf(self.hops)[self.links.site])
        self.links = self.links.where(~is_lost) if is_lost.any() else self.links
        self.has_all_links = not run.interrupt.is_set()

    @cached_property
    def is_settled(self) -> Flags:
        """The existing sites serve and back up these users, whatever else they serve."""
        site, user, _ = self.existing_links
        size, mast = len(self.demand), mast_numbers(self.existing)
        has_room = np.bincount(user[np.isinf(self.existing_capacity[site])], minlength=size) > 0
        if (self.backup > 1).any():
            has_room &= mast_counts(site, user, mast, size) >= self.backup
        return np.asarray(has_room)

    @cached_property
    def archives(self) -> dict[str, bytes]:
        """These are the terrain and the patterns, as every plan of this listing keeps them."""
        return self.finder.saved.to_archives()

    @cached_property
    def unreached(self) -> pd.DataFrame:
        """These are the places where no option has a way to a hub, each with the reason."""
        assert self.backhaul
        options = self.options.assign(hops=self.hops[len(self.existing) :])
        tallest = options.loc[options.groupby("id", sort=False)["antenna_height_m"].idxmax()]
        hops = tallest["hops"].to_numpy()
        return self.backhaul.why_unreached(Antennas.of(tallest), tallest["id"], hops)

    def _read_ground(
        self, types: gpd.GeoDataFrame, listed: gpd.GeoDataFrame | None, hubs: gpd.GeoDataFrame
    ) -> Snapshot:
        """Return the patterns, and the terrain under everything that could be an end of a path."""
        inputs, xy = self.inputs, self._xy
        cells = pd.concat([part for part in (inputs.sites, types) if len(part)], ignore_index=True)
        corners = bounding_corners(np.vstack([xy, coordinates(hubs)]), self.space)
        network = Network.of(cells, self.settings, corners, margin_m=NEAR_M * (listed is None))
        inputs.notes += network.notes
        inputs.warnings += network.warnings
        ground = network.ground if listed is None else None
        if ground and (bare := np.isnan(ground.height_m(xy))).any():
            users = f"{count(bare.sum(), 'user')} ({name_some(inputs.users['id'][bare])})"
            raise ground.missing_error(xy[bare], f"under {users}")
        return Snapshot(network.ground, network.patterns)

    def _backhaul(self, hubs: gpd.GeoDataFrame) -> Backhaul | None:
        """Return the backhaul. The highest antenna of each working mast that has any is a hub."""
        if self.settings.hop_limit is None:
            return None
        sites, is_wireless = self.existing, self.existing["needs_backhaul"].isin([True]).to_numpy()
        sites = sites[with_backhaul(sites, mast_numbers(sites), is_wireless)]
        sites = sites.sort_values("antenna_height_m", ascending=False, kind="stable")
        sites = sites[~sites.geometry.duplicated()]
        return Backhaul.of(self.inputs, hubs, self.finder.saved.ground, sites, self.run.threads)

    def _graph(self) -> HopGraph | None:
        rows = np.append(self.unjoined, np.arange(len(self.existing), len(self.sites)))
        if self.backhaul is None or not len(rows):
            return None
        # Only options are alternatives to each other.
        mast = np.where(rows < len(self.existing), -1 - rows, mast_numbers(self.sites)[rows])
        graph = self.backhaul.graph(Antennas.of(self.sites.iloc[rows]), mast)
        node = np.full(len(self.sites), NONE)
        node[rows] = graph.node
        return replace(graph, node=node)

    def _proposed(self, types: gpd.GeoDataFrame) -> gpd.GeoDataFrame:
        """Propose candidates. A warm start's masts are among them, so its plan can be kept."""
        settings, space, xy = self.settings, self.space, np.empty((0, 2))
        cheapest = min(settings.by_type("cost").values())
        can_pay = settings.budget is None or settings.budget * (1 + 1e-12) >= cheapest
        if len(self.pending) and can_pay and settings.proposals != 0:
            users, demand = self.inputs.users.iloc[self.pending], self._unmet_demand()[self.pending]
            types = with_figures(types, settings, self.finder.saved)
            is_allowed = partial(may_be_built, inputs=self.inputs, keep_out=self.keep_out)
            xy = propose(users, demand, types, self.finder, is_allowed, self.backhaul)
            kept = coordinates(earlier_sites(self.run, space))
            if len(kept := kept[is_allowed(kept)]):
                away_m = KDTree(space.cartesian_m(kept)).query(space.cartesian_m(xy))[0]
                xy = np.concatenate([kept, xy[away_m > settings.spacing_m + SAME_PLACE_M]])
            where = "on hilltops and viewpoints" if self.finder.saved.ground else "on flat ground"
            note = (
                f"Proposed {count(len(xy), 'candidate')} {where} near the uncovered demand "
                "(proposals). The bound holds for these candidates, not for every position."
            )
            self.inputs.notes.append(Message(note, subject="proposals"))
        return space.numbered("p", xy)

    def _unmet_demand(self) -> Floats:
        """Return about how much of each user finds no room, if each goes where it chooses."""
        user, site = self.finder.servers(self.existing, self.existing_links, len(self.demand))
        load = np.bincount(site, self.demand[user], len(self.existing))[site]
        overflow = 1 - self.existing_capacity[site] / np.maximum(load, 1e-300)
        share = np.ones(len(self.demand))
        share[user] = np.where(self.backup[user] > 1, 1.0, np.maximum(overflow, _WORTH_WITH_ROOM))
        return np.asarray(np.where(self.is_vital, self.demand.max(), self.demand * share))

    def _links(self, *, over_gaps: bool) -> CoveringLinks:
        options, gaps = self.options, set[int]() if over_gaps else None
        _log.info("Links of %d options to %d users", len(options), len(self.pending))
        new = self.finder.links(
            options, self.inputs.users.iloc[self.pending], may_stop=True, gaps=gaps
        )
        if gaps:
            ids = name_some(options["id"].iloc[sorted(gaps)].unique())
            text = f"Some paths from {ids} cross missing terrain, and count as blocked."
            self.inputs.warnings.append(Message(text, subject="terrain"))
        old = self.existing_links.among(self.pending, len(self.demand))
        return old.joined(new.at_rows(len(self.existing) + np.arange(len(options))))
