"""For `energy = earth`: the link budget, and the three sources of its losses.

    power radiated = threshold + margin + loss + feeder loss - antenna gain

On flat ground the loss rises with distance, so the engine's level is the distance. Otherwise the
level is the loss: as the links give it, or from the radio, with the antenna's attenuation added.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from planner.core.arrays import NONE, Flags, Floats, Rows
from planner.core.errors import InputError
from planner.core.wording import count, name_some, number
from planner.geo.neighbours import MAX_LINKS, count_within, nearest_site
from planner.geo.space import coordinates
from planner.links.cells import describe_cells, equip
from planner.links.fields import least_signal_dbm, names_propagation
from planner.links.radio import Radio
from planner.links.source import LinkSource, LinkTable
from planner.links.validity import beyond_the_standard, default_radius, terrain_in_words
from planner.models.covering.posing import distance_links, in_service, link_distance_m, link_table
from planner.models.covering.shortfalls import radius_needed
from planner.network.columns import EQUIPMENT, MAST
from planner.plan.plan import Outcome
from planner.plan.tables import with_result
from planner.radio import tr38901
from planner.radio.earth import Station
from planner.radio.interference import Carriers, noise_dbm
from planner.radio.units import watts_to_dbm
from planner.reading.inputs import Inputs
from planner.solver.problem import UNSERVED, CoverSolution

_FURTHEST_M = 2e7
_PAIRS_AT_ONCE = 2_000_000  # Limits the memory that computing losses takes.
_REREAD_AT_SHARE = 0.25  # With more of the sites asked for, reading all from the cache is quicker.
_MARGIN_M = 1_000.0  # Of terrain round the sites and users, for the map.
_MOST_CELLS_KEPT = 10_000_000  # A plan keeps a larger terrain only under the links that it uses.


def refuse_radius_limits(inputs: Inputs) -> None:
    if np.isfinite(inputs.sites["max_radius_m"].to_numpy(float)).any():
        raise InputError(
            "max_radius_m needs the length of every link. Give the links table a distance_m "
            "column, or the sites and users positions, or leave max_radius_m out."
        )


def find_losses(inputs: Inputs, threads: int | None) -> "Losses":
    has_losses = inputs.links is not None and "loss_db" in inputs.links
    if not names_propagation(inputs.settings):
        return GivenLosses(inputs) if has_losses else FlatLosses(inputs)
    if has_losses:
        raise InputError(
            "The links' loss_db and the setting terrain or propagation each give the path loss. "
            "Leave the setting out, or ignore the column with --column 'links.loss_db='."
        )
    return RadioLosses(inputs, threads)


def furthest_reach_m(sites: pd.DataFrame, settings: Mapping[str, Any]) -> Floats | float:
    """Return how far each site's link budget holds at Pmax. Over terrain, only paths tell."""
    if settings["terrain"]:
        return np.inf
    radio = Radio.of(sites, settings)
    return _range_m(radio.least_loss_db, radio.cells["eirp_dbm"] - least_signal_dbm(settings))


class Losses(ABC):
    links: LinkSource

    def __init__(self, inputs: Inputs) -> None:
        self.inputs, self.settings = inputs, inputs.settings
        self.hardware = equip(inputs.sites, inputs.settings)
        self.stations = Station(*(self.hardware[name].to_numpy(float) for name in Station._fields))
        self.least_dbm = least_signal_dbm(self.settings)
        self.max_radius_m = inputs.sites["max_radius_m"].to_numpy(float)

    @cached_property
    def gain_dbi(self) -> Floats:
        """The gain of each antenna, less the loss in its feeder."""
        return np.asarray(self.hardware["antenna_gain_dbi"] - self._feeder_loss_db, float)

    @cached_property
    def _feeder_loss_db(self) -> Floats:
        return np.asarray(describe_cells(self.inputs.sites, self.settings, {})["feeder_loss_db"])

    @cached_property
    def most_loss_db(self) -> Floats:
        """What each site overcomes at Pmax."""
        return watts_to_dbm(self.stations.max_power_w) - (self.least_dbm - self.gain_dbi)

    def power_dbm(self, site: Rows, level: Floats) -> Floats:
        return self.least_dbm - self.gain_dbi[site] + self.loss_db(site, level)

    def loss_db(self, site: Rows, level: Floats) -> Floats:
        return level

    def reach(self, loss_db: Floats) -> Floats:
        """Per site, the highest level of no more loss than this; negative if there is none."""
        return loss_db

    def within(self, loss_db: Floats) -> LinkTable:
        """Each site's links of no more loss than this, even if Pmax would not overcome it."""
        return self.links.within(self.reach(loss_db))

    def has_more_than(self, most: float, loss_db: Floats) -> bool:
        return self.links.has_more_than(most, self.reach(loss_db))

    def carriers(self) -> Carriers:
        """Without the radio, all sites share one band of 20 MHz."""
        each = np.ones(len(self.hardware))
        noise = noise_dbm(20 * each, self.settings["noise_figure_db"])
        return Carriers(self.settings["frequency_ghz"] * each, 20 * each, 0 * each, noise)

    def distance_m(self, solution: CoverSolution) -> Floats:
        """Per user, the length of the given link that it uses."""
        links, per_link_m = self.inputs.links, link_distance_m(self.inputs)
        assert links is not None
        distance_m = np.full(len(solution.user_site), np.nan)
        if per_link_m is not None:
            site, user = links["site_row"].to_numpy(), links["user_row"].to_numpy()
            used = solution.user_site[user] == site
            distance_m[user[used]] = per_link_m[used]
        return distance_m

    def needs(self, site: int, level: float, power: str) -> str:
        """All that a site would need for a link of this level, in words."""
        return power

    def complete(self, outcome: Outcome, solution: CoverSolution) -> None:
        """Add each user's loss, and what else the plan must say of the losses."""
        served = solution.user_site != UNSERVED
        loss_db = np.full(len(served), np.nan)
        loss_db[served] = self.loss_db(solution.user_site[served], solution.user_level[served])
        outcome.users["loss_db"] = loss_db
        self._drop_blank_columns(outcome)

    def _drop_blank_columns(self, outcome: Outcome) -> None:
        if self._feeder_loss_db.any():
            outcome.sites["feeder_loss_db"] = self._feeder_loss_db
        blank = [each.name for each in (MAST, *EQUIPMENT) if outcome.sites[each.name].isna().all()]
        outcome.sites = outcome.sites.drop(columns=blank)

    @abstractmethod
    def in_words(self) -> str: ...

    def _standard_in_words(self) -> str:
        names = (tr38901.NAMES[name] for name in sorted(set(self.hardware["environment"])))
        sight = "with" if self.settings["line_of_sight"] else "without"
        return f"3GPP TR 38.901 {' and '.join(names)} {sight} line of sight"

    def _given_links(self) -> pd.DataFrame:
        """Those within `max_radius_m`."""
        links, distance_m = self.inputs.links, link_distance_m(self.inputs)
        assert links is not None
        if distance_m is None:
            refuse_radius_limits(self.inputs)
            return links
        return links[distance_m <= self.max_radius_m[links["site_row"].to_numpy()]]


class GivenLosses(Losses):
    def __init__(self, inputs: Inputs) -> None:
        super().__init__(inputs)
        links = self._given_links()
        self.links = link_table(links, links["loss_db"].to_numpy(float))

    def in_words(self) -> str:
        return "the links' loss_db"


class FlatLosses(Losses):
    """TR 38.901 on one frequency, from antennas that face every way."""

    def __init__(self, inputs: Inputs) -> None:
        super().__init__(inputs)
        self.links = distance_links(inputs)
        environment = self.hardware["environment"]
        self._in_environment = {name: (environment == name).to_numpy() for name in {*environment}}
        self._height_m = self.hardware["antenna_height_m"].to_numpy(float)

    def loss_db(self, site: Rows, level: Floats) -> Floats:
        names = "frequency_ghz", "user_height_m", "line_of_sight"
        radio, loss_db = {name: self.settings[name] for name in names}, np.empty(len(site))
        for environment, has_it in self._in_environment.items():
            rows = has_it[site]
            loss_db[rows] = tr38901.path_loss_db(
                environment, level[rows], site_height_m=self._height_m[site[rows]], **radio
            )
        return loss_db

    def reach(self, loss_db: Floats) -> Floats:
        return np.minimum(self.max_radius_m, _range_m(self.loss_db, loss_db))

    def distance_m(self, solution: CoverSolution) -> Floats:
        return solution.user_level

    def needs(self, site: int, level: float, power: str) -> str:
        return f"{radius_needed(site, level)} and {power}"

    def complete(self, outcome: Outcome, solution: CoverSolution) -> None:
        super().complete(outcome, solution)
        sites = outcome.sites
        if (far := solution.site_reach > tr38901.MOST_DISTANCE_M).any():
            outcome.warnings.append(
                f"The path loss is extrapolated beyond the standard's 5 km at "
                f"{count(far.sum(), 'site')}: {name_some(sites['id'][far])}."
            )
        figures = sites.loc[in_service(sites), ["id", "environment", "antenna_height_m"]]
        outcome.warnings += beyond_the_standard(figures, self.settings)

    def in_words(self) -> str:
        return f"{self._standard_in_words()} at {number(self.settings['frequency_ghz'])} GHz"


class RadioLosses(Losses):
    """Any `propagation`, with each cell's own band and antenna.

    Every link that Pmax can close is listed, so the engine's bound holds for the whole problem.
    Listing only the nearer ones would need an optimistic loss for the rest, and behind hills free
    space is tens of dB too optimistic to rule anything out.
    """

    def __init__(self, inputs: Inputs, threads: int | None) -> None:
        super().__init__(inputs)
        user_xy = coordinates(inputs.users)
        self.radio = radio = Radio.of(
            inputs.sites, self.settings, user_xy, margin_m=_MARGIN_M, threads=threads
        )
        self.hardware["antenna_gain_dbi"] = radio.cells["antenna_gain_dbi"].to_numpy()
        self.max_radius_m = radio.cells["max_radius_m"].to_numpy(float)
        if inputs.links is None:
            self.links = self._usable_links()
        else:
            links = self._given_links()
            ends = links["site_row"].to_numpy(), links["user_row"].to_numpy()
            self.links = link_table(links, self._with_levels(*ends).level)

    def within(self, loss_db: Floats) -> LinkTable:
        radius_m, usable_m = self._radius_m(loss_db), self._radius_m(self.most_loss_db)
        if (radius_m <= usable_m).all() and (radius_m == usable_m).mean() > _REREAD_AT_SHARE:
            radius_m = usable_m
        return _joined([part[part.level <= loss_db[part.site]] for part in self._parts(radius_m)])

    def has_more_than(self, most: float, loss_db: Floats) -> bool:
        return bool(count_within(self.radio.positions, self._radius_m(loss_db)).sum() > most)

    def carriers(self) -> Carriers:
        return self.radio.carriers

    def distance_m(self, solution: CoverSolution) -> Floats:
        if self.inputs.links is not None:
            return super().distance_m(solution)
        site, user = solution.user_site, np.arange(len(solution.user_site))
        return np.where(site == UNSERVED, np.nan, self.radio.positions.distance_m(site, user))

    def complete(self, outcome: Outcome, solution: CoverSolution) -> None:
        radio, user = self.radio, np.flatnonzero(solution.user_site != UNSERVED)
        site = solution.user_site[user]
        attenuation_db = radio.attenuation_db(site, user)
        level, power_dbm = solution.user_level[user], outcome.sites["power_dbm"].to_numpy()[site]
        level[level == 0] = radio.coupling_loss_db(site[level == 0], user[level == 0])
        columns = {
            "loss_db": level - attenuation_db,
            "attenuation_db": attenuation_db,
            "signal_dbm": power_dbm + self.gain_dbi[site] - level,
        }
        for name, values in columns.items():
            by_user = pd.Series(values, outcome.users.index[user])
            outcome.users = with_result(outcome.users, name, by_user)
        self._complete_cells(outcome)
        distance_m = radio.positions.distance_m(site, user)
        outcome.notes += default_radius(self.inputs.sites, self.settings)
        outcome.warnings += radio.warnings + radio.range_warnings(site, distance_m)
        if radio.ground is None or radio.ground.cell_count <= _MOST_CELLS_KEPT:
            outcome.archives |= self._whole_snapshot
        else:
            used = solution.assignments
            outcome.archives |= radio.snapshot(used.site, used.user).to_archives()
            outcome.notes.append(
                f"The terrain and clutter have over {_MOST_CELLS_KEPT:,} cells, so the plan keeps, "
                "and its map shows, only those under its links."
            )

    def in_words(self) -> str:
        ghz = np.unique(self.radio.carriers.frequency_ghz)
        model = {
            "tr38901": self._standard_in_words(),
            "terrain": f"{terrain_in_words(self.settings)},",
            "fitted": "the fitted model",
        }[self.radio.settings["propagation"]]
        return f"{model} at {name_some(map(number, ghz))} GHz"

    @cached_property
    def _whole_snapshot(self) -> dict[str, bytes]:
        return self.radio.snapshot().to_archives()

    def _complete_cells(self, outcome: Outcome) -> None:
        """State what was worked out from other columns, and drop the columns that say nothing."""
        sites, cells = outcome.sites, self.radio.cells
        sites["max_radius_m"], sites["tilt_deg"] = self.max_radius_m, cells["tilt_deg"].to_numpy()
        if (cells["frequency_ghz"] != self.settings["frequency_ghz"]).any():
            sites["frequency_ghz"] = cells["frequency_ghz"].to_numpy()
        self._drop_blank_columns(outcome)

    def _usable_links(self) -> LinkTable:
        """Sites that are out of service are computed too, so that an outage finds them cached.

        A user out of reach keeps its best link, which tells how much power it lacks.
        """
        usable, kept = in_service(self.inputs.sites), []
        least_db = np.full(len(self.inputs.users), np.inf)
        for part in self._parts(self._radius_m(self.most_loss_db)):
            level = np.where(usable[part.site], part.level, np.inf)
            np.minimum.at(least_db, part.user, level)
            is_best = usable[part.site] & (level == least_db[part.user])
            kept.append(part[is_best | (level <= self.most_loss_db[part.site])])
        site, distance_m = nearest_site(self.radio.positions, usable)
        far = np.isinf(least_db) & (site != NONE) & (distance_m <= self.max_radius_m[site])
        return _joined([*kept, self._with_levels(site[far], np.flatnonzero(far))])

    def _radius_m(self, loss_db: Floats) -> Floats:
        return np.minimum(self.max_radius_m, _range_m(self.radio.least_loss_db, loss_db))

    def _parts(self, radius_m: Floats) -> Iterator[LinkTable]:
        """All the links within a radius, for some masts at a time."""
        radio, radius_m = self.radio, radius_m * (1 + 1e-9)
        by_mast = np.bincount(radio.mast, count_within(radio.positions, radius_m))
        if by_mast.sum() > MAX_LINKS:
            raise InputError(
                f"This needs {by_mast.sum():,.0f} path losses, and the limit is {MAX_LINKS:,}. "
                "Limit the reach (such as --set sites.max_radius_m=3000), or --clip the area."
            )
        part = (np.cumsum(by_mast) // _PAIRS_AT_ONCE)[radio.mast]
        for each in np.unique(part):
            # A table in this order looks its pairs up without sorting them.
            pairs = radio.within(np.where(part == each, radius_m, -1.0), by_user=True)
            yield self._with_levels(*pairs)

    def _with_levels(self, site: Rows, user: Rows) -> LinkTable:
        """A level is at least 0, though a fitted line may give less at a mast's foot."""
        level = np.maximum(self.radio.coupling_loss_db(site, user), 0.0)
        return LinkTable(site.astype(np.int32), user.astype(np.int32), level)


def _range_m(loss_db: Callable[[Rows, Floats], Floats], most_db: Floats) -> Floats:
    """How far each site's loss stays within a limit, by bisection; negative if nowhere."""
    sites = np.arange(len(most_db))
    low_m, high_m = np.zeros(len(sites)), np.full(len(sites), _FURTHEST_M)
    for _ in range(60):
        middle_m = (low_m + high_m) / 2
        reached: Flags = loss_db(sites, middle_m) <= most_db
        low_m, high_m = np.where(reached, middle_m, low_m), np.where(reached, high_m, middle_m)
    return np.where(low_m > 0, low_m, -1.0)


def _joined(parts: list[LinkTable]) -> LinkTable:
    names = "site", "user", "level"
    return LinkTable(*(np.concatenate([getattr(each, name) for each in parts]) for name in names))
