"""With `energy = earth`, a plan's losses come from one of the three sources in this module.

    power radiated = threshold + margin + coupling loss + feeder loss - antenna gain

On flat ground the loss rises with distance, so the engine's level is the distance. Otherwise the
level is the loss: as the links give it, or from the radio, with the antenna's attenuation added.
The uplink does not depend on the cell's power, so it only limits how far a site may reach.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from functools import cached_property

import numpy as np
import pandas as pd

from planner.core.arrays import NONE, Floats, Rows
from planner.core.errors import InputError
from planner.core.messages import Fix, subject_of
from planner.core.wording import name_some, number
from planner.geo.neighbours import checked_link_count, count_within, nearest_site
from planner.links.source import LinkSource, LinkTable
from planner.models.covering.posing import distance_links, in_service, link_distance_m, link_table
from planner.models.covering.shortfalls import radius_needed
from planner.models.power import PowerSettings
from planner.network.cells import at_full_power, describe_cells, equip, link_budget
from planner.network.columns import DEVICE_COLUMNS, EQUIPMENT, MAST, POWERS
from planner.network.devices import Devices
from planner.network.network import MARGIN_M, Network
from planner.network.propagation import Propagation
from planner.network.settings import LinkBudgetSettings, NetworkSettings
from planner.network.signals import Signal, SignalListing
from planner.network.validity import PATH_LOSS, distance_warnings, model_warnings
from planner.plan.plan import Outcome
from planner.plan.tables import with_result, without_blank
from planner.radio.earth import Station
from planner.radio.link_budget import LinkBudget, building_loss_db
from planner.radio.units import dbm_to_watts
from planner.reading.inputs import Inputs
from planner.solver.problem import UNSERVED, CoverSolution


def refuse_radius_limits(inputs: Inputs[PowerSettings]) -> None:
    """Stop if a site has a `max_radius_m`, for links whose lengths are not known."""
    if np.isfinite(inputs.sites["max_radius_m"].to_numpy(float)).any():
        raise InputError(
            "max_radius_m needs the length of every link. Give the links table a distance_m "
            "column, or the sites and users positions, or leave max_radius_m out."
        )


def find_losses(inputs: Inputs[PowerSettings], threads: int | None) -> "Losses":
    """Return the losses that the links and the settings call for."""
    has_losses = inputs.links is not None and "loss_db" in inputs.links
    if not inputs.settings.names_propagation:
        for name in (each.name for each in DEVICE_COLUMNS if inputs.users[each.name].notna().any()):
            raise InputError(
                f"The users' own {name} needs path losses from the positions, and not from links.",
                Fix("To use the setting for all users", columns={f"users.{name}": ""}),
            )
        return GivenLosses(inputs) if has_losses else FlatLosses(inputs)
    if has_losses:
        raise InputError(
            "The links' loss_db and the setting terrain or propagation each give the path loss. "
            "Leave the setting out.",
            Fix("To ignore the column instead", columns={"links.loss_db": ""}),
        )
    return RadioLosses(inputs, threads)


def furthest_reach_m(sites: pd.DataFrame, settings: PowerSettings) -> Floats | float:
    """Return how far each site's link budget holds at Pmax. Over terrain, only paths tell."""
    if settings.terrain:
        return np.inf
    network = Network.of(at_full_power(sites), settings)
    return network.propagation.range_m(network.budget.most_loss_db - network.least_device_loss_db)


class Losses(ABC):
    """`Losses` holds the sites' link budget at full power, and the level that each link needs."""

    links: LinkSource

    def __init__(self, inputs: Inputs[PowerSettings]) -> None:
        self.inputs, self.settings = inputs, inputs.settings
        self.max_radius_m = inputs.sites["max_radius_m"].to_numpy(float)
        self._device_db = (self.settings.indoor_loss_db or 0.0) - self.settings.device_gain_dbi
        if building := self.settings.indoor:
            self._device_db += float(
                building_loss_db(building, np.array(self.settings.frequency_ghz))
            )

    @cached_property
    def cells(self) -> pd.DataFrame:
        """These are the sites as cells at full power.

        Without the radio, they share one band of 20 MHz.
        """
        band = {"frequency_ghz": self.settings.frequency_ghz, "bandwidth_mhz": 20, "bias_db": 0}
        return describe_cells(at_full_power(self.inputs.sites), self.settings, {}).assign(**band)

    @cached_property
    def hardware(self) -> pd.DataFrame:
        """This is each site's equipment. A power that its sheet or technology gives is its Pmax."""
        table = equip(self.inputs.sites, self.settings)
        most_w = dbm_to_watts(self.cells["power_dbm"].to_numpy())
        is_own = np.isclose(table["max_power_w"], most_w, rtol=1e-12, atol=0)
        return table.assign(
            max_power_w=np.where(is_own, table["max_power_w"], most_w),
            antenna_gain_dbi=self.cells["antenna_gain_dbi"].to_numpy(),
        )

    @cached_property
    def stations(self) -> Station:
        """These are the figures of EARTH's model, for each site."""
        return Station(*(self.hardware[name].to_numpy(float) for name in Station._fields))

    @cached_property
    def budget(self) -> LinkBudget:
        """This is the link budget of each site at Pmax."""
        devices = Devices.of(self.inputs.users, self.settings)
        return link_budget(self.cells, self.settings, devices.device_power_dbm)

    def power_dbm(self, site: Rows, level: Floats) -> Floats:
        """Return the least power at which each of these sites offers this level."""
        return self.budget.needed_power_dbm(site, self.loss_db(site, level))

    def loss_db(self, site: Rows, level: Floats) -> Floats:
        """Return the coupling loss in dB that a level of each of these sites stands for."""
        return level + self._device_db

    def reach(self, loss_db: Floats) -> Floats:
        """Return each site's highest level within this loss, which is negative if there is none."""
        return loss_db - self._device_db

    def within(self, loss_db: Floats) -> LinkTable:
        """Return each site's links within this loss, even if Pmax would not overcome it."""
        return self.links.within(self.reach(loss_db))

    def has_more_than(self, most: float, loss_db: Floats) -> bool:
        """Return whether `within` might list more than so many links."""
        return self.links.has_more_than(most, self.reach(loss_db))

    def needs(self, site: int, level: float, power: str) -> str:
        """Say all that a site would need for a link of this level."""
        return power

    def complete(self, outcome: Outcome, solution: CoverSolution) -> None:
        """Add each user's loss, and what else the plan must say of the losses."""
        served = solution.user_site != UNSERVED
        loss_db = np.full(len(served), np.nan)
        loss_db[served] = self.loss_db(solution.user_site[served], solution.user_level[served])
        outcome.users["loss_db"] = loss_db - self._device_db
        self._drop_blank_columns(outcome)

    def _drop_blank_columns(self, outcome: Outcome) -> None:
        if self.budget.feeder_loss_db.any():
            outcome.sites["feeder_loss_db"] = self.budget.feeder_loss_db
        columns = (MAST, *POWERS[1:], *EQUIPMENT)
        outcome.sites = without_blank(outcome.sites, (each.name for each in columns))
        outcome.users = without_blank(outcome.users, Devices._fields)

    @abstractmethod
    def in_words(self) -> str: ...

    def _given_links(self) -> pd.DataFrame:
        """Return the given links that are within `max_radius_m`."""
        links, distance_m = self.inputs.links, link_distance_m(self.inputs)
        assert links is not None
        if distance_m is None:
            refuse_radius_limits(self.inputs)
            return links
        return links[distance_m <= self.max_radius_m[links["site_row"].to_numpy()]]


class GivenLosses(Losses):
    """These losses are the column `loss_db` of the links."""

    def __init__(self, inputs: Inputs[PowerSettings]) -> None:
        super().__init__(inputs)
        links = self._given_links()
        self.links = link_table(links, links["loss_db"].to_numpy(float))

    def in_words(self) -> str:
        return "the links' loss_db"


class FlatLosses(Losses):
    """These losses are TR 38.901's on one frequency, from antennas that face every way."""

    def __init__(self, inputs: Inputs[PowerSettings]) -> None:
        super().__init__(inputs)
        self.links = distance_links(inputs)
        self._flat = NetworkSettings.of(LinkBudgetSettings.of(self.settings))
        self._propagation = Propagation(self.cells, self._flat)

    def loss_db(self, site: Rows, level: Floats) -> Floats:
        return self._propagation.least_loss_db(site, level) + self._device_db

    def reach(self, loss_db: Floats) -> Floats:
        return np.minimum(self.max_radius_m, self._propagation.range_m(loss_db - self._device_db))

    def needs(self, site: int, level: float, power: str) -> str:
        return f"{radius_needed(site, level)} and {power}"

    def complete(self, outcome: Outcome, solution: CoverSolution) -> None:
        super().complete(outcome, solution)
        cells, models, every = self.cells, self._propagation, np.arange(len(self.cells))
        outcome.warnings += distance_warnings(cells, models, every, solution.site_reach)
        outcome.warnings += model_warnings(cells[in_service(outcome.sites)], models, self._flat)

    def in_words(self) -> str:
        return f"{self._propagation.in_words} at {number(self.settings.frequency_ghz)} GHz"


class RadioLosses(Losses):
    """These losses are the network's, by any `propagation` and with each cell's band and antenna.

    Every link that Pmax can close is listed, so the engine's bound holds for the whole problem.
    Listing only the nearer ones would need an optimistic loss for the rest, and behind hills free
    space is tens of dB too optimistic to rule anything out.
    """

    def __init__(self, inputs: Inputs[PowerSettings], threads: int | None) -> None:
        super().__init__(inputs)
        self.network = network = Network.of(
            at_full_power(inputs.sites),
            self.settings,
            inputs.users,
            margin_m=MARGIN_M,
            threads=threads,
        )
        self.cells, self.max_radius_m = network.cells, network.column["max_radius_m"]
        self._device_db = 0.0  # The network's coupling losses hold each user's own.
        self._most_db = self.budget.most_loss_db
        if inputs.links is None:
            self.links = self._usable_links()
        else:
            links = self._given_links()
            ends = links["site_row"].to_numpy(), links["user_row"].to_numpy()
            self.links = link_table(links, self._with_levels(*ends).level)

    def within(self, loss_db: Floats) -> LinkTable:
        return _as_table(SignalListing(self.network, most_loss_db=loss_db))

    def has_more_than(self, most: float, loss_db: Floats) -> bool:
        return bool(self._pairs_within(self.network.range_m(loss_db)) > most)

    def complete(self, outcome: Outcome, solution: CoverSolution) -> None:
        network, user = self.network, np.flatnonzero(solution.user_site != UNSERVED)
        links = network.links(site := solution.user_site[user], user)
        cut_db = self.budget.power_dbm - outcome.sites["power_dbm"].to_numpy()
        columns = {
            "loss_db": links.loss_db,
            "attenuation_db": links.attenuation_db,
            "signal_dbm": links.signal_dbm - cut_db[site],
        }
        if self.budget.checks_uplink:
            columns["uplink_dbm"] = links.uplink_dbm
        for name, values in columns.items():
            by_user = pd.Series(values, outcome.users.index[user])
            outcome.users = with_result(outcome.users, name, by_user)
        self._complete_cells(outcome)
        outcome.notes += (note for note in network.notes if subject_of(note) != PATH_LOSS)
        outcome.warnings += network.warnings + network.range_warnings(site, links.distance_m)
        used = solution.assignments
        outcome.archives |= network.archives_for(used.site, used.user, outcome.notes)

    def in_words(self) -> str:
        ghz = np.unique(self.cells["frequency_ghz"])
        return f"{self.network.propagation.in_words} at {name_some(map(number, ghz))} GHz"

    def _complete_cells(self, outcome: Outcome) -> None:
        """State what was worked out from other columns, and drop the columns that say nothing."""
        sites, cells = outcome.sites, self.network.cells
        sites["max_radius_m"], sites["tilt_deg"] = self.max_radius_m, cells["tilt_deg"].to_numpy()
        if (cells["frequency_ghz"] != self.settings.frequency_ghz).any():
            sites["frequency_ghz"] = cells["frequency_ghz"].to_numpy()
        self._drop_blank_columns(outcome)

    def _usable_links(self) -> LinkTable:
        """List every link that Pmax can close.

        A user out of reach keeps its best link, which tells how much power it lacks.
        """
        network, most_db = self.network, self._most_db
        radius_m, usable, closed = network.range_m(), in_service(self.inputs.sites), []
        checked_link_count(self._pairs_within(radius_m))
        best, distance_m = nearest_site(network.positions, usable)
        best[distance_m > self.max_radius_m[best]] = NONE
        least_db = np.full(network.user_count, np.inf)
        for signal in SignalListing(network, radius_m=radius_m):
            user = signal.user
            loss_db = self._level(signal.cell, user, signal.coupling_loss_db)
            is_best = usable[signal.cell] & (loss_db < least_db[user])
            best[user[is_best]], least_db[user[is_best]] = signal.cell, loss_db[is_best]
            closes = loss_db <= most_db[signal.cell]
            closed.append(signal._replace(user=user[closes], coupling_loss_db=loss_db[closes]))
        short = np.flatnonzero((best != NONE) & (least_db > most_db[best]))
        return _as_table(closed, self._with_levels(best[short], short))

    def _pairs_within(self, radius_m: Floats) -> int:
        return int(count_within(self.network.positions, radius_m).sum())

    def _with_levels(self, site: Rows, user: Rows) -> LinkTable:
        links = self.network.links(site, user)
        loss_db = links.loss_db + self.network.device_loss_db(site, user) + links.attenuation_db
        return LinkTable(site, user, np.maximum(self._level(site, user, loss_db), 0.0))

    def _level(self, site: Rows | int, user: Rows, loss_db: Floats) -> Floats:
        """Return the coupling loss, or if the uplink fails, that far beyond the site's reach."""
        if not self.budget.checks_uplink:
            return loss_db
        short_db = loss_db - self.budget.most_uplink_loss_db(site, user)
        beyond_db = np.maximum(loss_db, self._most_db[site] + short_db)
        return np.where(short_db > 0, beyond_db, loss_db)


def _as_table(signals: Iterable[Signal], *more: LinkTable) -> LinkTable:
    """Return signals as the engine's links, by site and then by user, and any more after them.

    A level is at least 0, though a fitted line may give less at a mast's foot.
    """
    ordered = sorted(signals, key=lambda signal: signal.cell)
    parts = ((np.full(len(s.user), s.cell, np.int32), s.user, s.coupling_loss_db) for s in ordered)
    site, user, level = zip(*parts, *((t.site, t.user, t.level) for t in more), strict=True)
    ends = (np.concatenate(rows, dtype=np.int32) for rows in (site, user))
    return LinkTable(next(ends), next(ends), np.concatenate(level).clip(min=0.0))
