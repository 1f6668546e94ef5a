"""A network is a table of cells, the users that listen to them, and the ground between."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import compress
from typing import NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd

from planner.core.arrays import Floats, Rows
from planner.core.errors import InputError
from planner.core.messages import Fix, Message
from planner.core.settings import Settings
from planner.core.wording import count, name_some, number
from planner.core.workers import thread_map
from planner.geo.space import Positions, Space, coordinates
from planner.network import validity
from planner.network.carriers import Carriers
from planner.network.cells import describe_cells, link_budget, mast_numbers, pattern_names
from planner.network.devices import Devices, xy_of
from planner.network.ground import Ground
from planner.network.paths import PathEnds, Paths
from planner.network.propagation import Propagation, path_loss_for
from planner.network.settings import NetworkSettings
from planner.network.snapshot import FILE_NAME, Snapshot
from planner.radio.antenna import Pattern, in_antenna_frame, sector_attenuation_db
from planner.radio.link_budget import LinkBudget, building_loss_db
from planner.radio.path_loss import PathGeometry
from planner.radio.units import ratio_to_db
from planner.reading.patterns import find_pattern, read_pattern

MARGIN_M = 1_000.0
"""A plan reads this much terrain around its sites and users, for its map."""
_PAIRS_AT_ONCE = 32_768
_MOST_PIXELS_KEPT = 10_000_000


class Links(NamedTuple):
    """`Links` holds the budget of some pairs of a cell and a user, with a value for each pair."""

    distance_m: Floats
    loss_db: Floats
    """This is the path loss, without the antennas."""
    attenuation_db: Floats
    """The cell's antenna has this much less than its full gain towards the user."""
    indoor_loss_db: Floats
    signal_dbm: Floats
    uplink_dbm: Floats
    """The cell receives this much of the device's full power."""
    diffraction_db: Floats
    """This is the diffraction loss Ld, whatever weight the path loss gives it; 0 without terrain.
    """


@dataclass(frozen=True, eq=False)
class Network:
    """A `Network` holds the cells, the users and the ground. Its methods take them by their rows.

    `links` gives the budget of any pairs. `signals.list_signals` gives every pair within range,
    and `reception.Reception` makes servers, SINR and loads of those. A network can be pickled.
    """

    cells: pd.DataFrame
    """These are every cell's figures, as `describe_cells` gives them."""
    mast: Rows
    """This is each cell's mast, numbered from 0."""
    positions: Positions
    devices: Devices
    settings: NetworkSettings
    ground: Ground | None
    patterns: dict[str, Pattern]
    threads: int | None = None
    """So many threads compute signals. None stands for one on each core."""
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @classmethod
    def of(
        cls,
        sites: gpd.GeoDataFrame,
        settings: Settings,
        users: gpd.GeoDataFrame | Floats | None = None,
        *,
        margin_m: float = 0.0,
        saved: Snapshot | None = None,
        threads: int | None = None,
    ) -> "Network":
        """Describe the cells, and read their patterns and the terrain.

        Args:
            sites: A row for each cell. Only an `id` and a position are needed.
            settings: Those of `NetworkSettings` among them are used.
            users: Their table, or positions in the sites' coordinates for the usual device.
            margin_m: How much terrain to read around the sites and the users.
            saved: The terrain and the patterns to use in place of their files.
            threads: How many threads compute signals, if not one for each core.
        """
        settings, space = NetworkSettings.of(settings), Space.of(sites)
        users = np.empty((0, 2)) if users is None else users
        user_xy, devices = xy_of(users), Devices.of(users, settings)
        xy = np.concatenate([site_xy := coordinates(sites), user_xy])
        if np.isnan(xy).any():
            raise InputError("A path loss needs a position for every site and user. Add positions.")
        path_loss_for(settings, "uma")  # Settings that conflict are refused before a file is read.
        warnings: list[str] = []
        saved = saved or Snapshot(None, {}, reads_ground=True, reads_patterns=True)
        ground, patterns = saved.ground if settings.terrain else None, saved.patterns
        if saved.reads_patterns:
            names = pattern_names(sites, settings).dropna().unique()
            files = {name: find_pattern(name, settings.patterns) for name in names}
            patterns = {name: Pattern(*read_pattern(file)) for name, file in files.items()}
        if saved.reads_ground and settings.terrain:
            if margin_m:
                xy = space.offset(xy[:, None], [0, 90, 180, 270], margin_m).reshape(-1, 2)
            ground = Ground.read(settings, xy, space, warnings, site_xy)
        if settings.terrain and ground is None:
            raise InputError(f"The plan has lost its terrain, {FILE_NAME}. Solve it again.")
        cells = describe_cells(sites, settings, patterns).reset_index(drop=True)
        positions, mast = Positions(space, site_xy, user_xy), mast_numbers(sites)
        network = cls(cells, mast, positions, devices, settings, ground, patterns, threads)
        network.notes.extend(validity.assumptions(sites, network.propagation, settings))
        network.warnings.extend([*warnings, *validity.sheet_warnings(sites, cells)])
        network.warnings.extend(validity.model_warnings(cells, network.propagation, settings))
        network.warnings.extend(network._noise_warnings())
        return network

    def _noise_warnings(self) -> Iterator[str]:
        """Yield a warning if a threshold of the whole channel's power is under a cell's noise."""
        carriers, threshold_dbm = self.carriers, self.settings.threshold_dbm
        drowned = carriers.has_rate & (self.budget.least_signal_dbm < carriers.noise_dbm)
        if drowned.any() and threshold_dbm is not None and not self.settings.air_environment:
            yield Message(
                f"threshold_dbm plus margin_db is {number(self.settings.least_level_dbm)} dBm, "
                f"under the noise of {carriers.noise_dbm[drowned].max():.1f} dBm, so users count "
                "as covered where a phone hardly works. The threshold looks like an RSRP.",
                Fix(
                    "If it is one",
                    settings={"threshold_dbm": None, "threshold_rsrp_dbm": threshold_dbm},
                ),
                subject="threshold_dbm",
            )

    def towards(self, users: gpd.GeoDataFrame | Floats) -> "Network":
        """Return the same cells with other users in the area, as `of` takes them."""
        positions = replace(self.positions, user_xy=xy_of(users))
        return replace(self, positions=positions, devices=Devices.of(users, self.settings))

    def among(self, user: Rows) -> "Network":
        """Return the same cells with only some of the users."""
        positions = replace(self.positions, user_xy=self.positions.user_xy[user])
        return replace(self, positions=positions, devices=self.devices.take(user))

    def at(self, positions: Positions) -> "Network":
        """Return the same cells at other positions in the area, with the usual devices."""
        devices = Devices.of(positions.user_xy, self.settings)
        return replace(self, positions=positions, devices=devices)

    @property
    def user_count(self) -> int:
        """This is the number of users."""
        return len(self.positions.user_xy)

    @cached_property
    def column(self) -> dict[str, Floats]:
        """These are the columns of `cells` as arrays, which are quicker to index."""
        return {name: values.to_numpy() for name, values in self.cells.items()}

    @cached_property
    def ends(self) -> PathEnds:
        """These are the antennas that this network's paths run between."""
        site_m = self.column["antenna_height_m"]
        return PathEnds(self.positions, site_m, self.devices.user_height_m, self.ground)

    @cached_property
    def propagation(self) -> Propagation:
        """This is each cell's path-loss model."""
        return Propagation(self.cells, self.settings, self.devices.user_height_m)

    @cached_property
    def budget(self) -> LinkBudget:
        """This holds each cell's power and gains, and the signal that a user needs."""
        return link_budget(self.cells, self.settings, self.devices.device_power_dbm)

    @cached_property
    def carriers(self) -> Carriers:
        """This holds each cell's band and layer."""
        return Carriers.of(self.cells, self.settings)

    def range_m(self, most_loss_db: Floats | None = None) -> Floats:
        """Return, for each cell, a distance beyond which it covers nobody, whatever the ground.

        That is at most its `max_radius_m`, and -1 if it covers nobody at all. `most_loss_db`
        stands in for the coupling loss that each cell can overcome at its power.
        """
        most_loss_db = self.budget.most_loss_db if most_loss_db is None else most_loss_db
        range_m = self.propagation.range_m(most_loss_db - self.least_device_loss_db) * (1 + 1e-9)
        return np.asarray(np.minimum(range_m, self.column["max_radius_m"]))

    def links(self, cell: Rows, user: Rows, *, allows_gaps: bool = False) -> Links:
        """Return the loss and the signal of each pair, even beyond `max_radius_m`.

        A path over missing terrain is an `InputError`, or with `allows_gaps` has a loss of NaN.
        """
        cell, user = np.asarray(cell), np.asarray(user)
        ends, budget, eirp_dbm = self.ends, self.budget, self.budget.eirp_dbm
        figures = np.empty((len(Links._fields), len(cell)))

        def fill(start: int) -> None:
            own = cell[rows := slice(start, start + _PAIRS_AT_ONCE)]
            paths = ends.between(own, user[rows])
            diffraction_db = paths.diffraction_db(self.column["frequency_ghz"][own])
            loss_db = self.loss_db(own, paths, diffraction_db)
            attenuation_db = self.attenuation_db([own], paths)[0]
            coupling_db = loss_db + self.device_loss_db(own, paths.user) + attenuation_db
            signal_dbm = eirp_dbm[own] - coupling_db
            uplink_dbm = signal_dbm - budget.power_dbm[own] + budget.device_power_dbm[paths.user]
            losses_db = loss_db, attenuation_db, self.indoor_loss_db(own, paths.user)
            figures[:, rows] = paths.distance_m, *losses_db, signal_dbm, uplink_dbm, diffraction_db

        starts = range(0, len(cell), _PAIRS_AT_ONCE)
        list(map(fill, starts) if len(starts) < 2 else thread_map(fill, starts, self.threads))
        links = Links(*figures)
        if not allows_gaps and (gaps := np.isnan(links.diffraction_db)).any():
            raise self.gap_error(cell[gaps], user[gaps])
        return links

    def rsrp_dbm(self, cell: Rows, signal_dbm: Floats) -> Floats:
        """Return the power of one subcarrier in each cell's signal. It is NaN for LoRa."""
        return signal_dbm - ratio_to_db(self.column["subcarriers"])[cell]

    def loss_db(self, cell: Rows | int, paths: Paths, diffraction_db: Floats) -> Floats:
        """Return the path loss of each path, at the frequency of its cell or of one cell."""
        site_m, ghz = self.column["antenna_height_m"][cell], self.column["frequency_ghz"][cell]
        heights_m = site_m, self.devices.user_height_m[paths.user]
        geometry = PathGeometry(paths.distance_m, paths.rise_m, *heights_m, ghz, diffraction_db)
        return self.propagation.loss_db(cell, geometry)

    def indoor_loss_db(self, cell: Rows | int, user: Rows) -> Floats:
        """Return the loss into each user's building, at the frequency of its cell."""
        own_db = self.devices.indoor_loss_db[user]
        if not self.settings.indoor:
            return own_db
        usual_db = building_loss_db(self.settings.indoor, self.column["frequency_ghz"][cell])
        return np.where(np.isnan(own_db), usual_db, own_db)

    def device_loss_db(self, cell: Rows | int, user: Rows) -> Floats:
        """Return the part of the coupling loss at the user: its building, less its own gain."""
        return self.indoor_loss_db(cell, user) - self.devices.device_gain_dbi[user]

    @cached_property
    def least_device_loss_db(self) -> Floats:
        """For each cell, this is the lowest `device_loss_db` of any user, or of the usual one."""
        if not self.user_count:
            return self.towards(np.zeros((1, 2))).least_device_loss_db
        _, first, same = np.unique(self.column["frequency_ghz"], True, True)
        users = np.arange(self.user_count)
        return np.array([self.device_loss_db(cell, users).min() for cell in first])[same]

    def attenuation_db(self, cells: Sequence[Rows | int], paths: Paths) -> list[Floats]:
        """Return what antennas take off their full gain along the same paths.

        Each entry of `cells` is one cell for all the paths, or a cell for each.
        """
        column, found = self.column, []
        if all(np.isnan(column[n][each]).all() for each in cells for n in _AIM):
            return [np.zeros(len(paths.user))] * len(cells)
        bearing_deg, depression_deg = paths.angles_deg()
        for cell in cells:
            across_deg, down_deg = in_antenna_frame(
                bearing_deg - column["azimuth_deg"][cell],
                depression_deg,
                column["mechanical_tilt_deg"][cell],
            )
            below_deg = down_deg - column["electrical_tilt_deg"][cell]
            widths_deg = column["beamwidth_deg"][cell], column["vertical_beamwidth_deg"][cell]
            attenuation_db = sector_attenuation_db(across_deg, below_deg, *widths_deg)
            for pattern, has_it in self._pattern_users:
                if (rows := np.broadcast_to(has_it[cell], across_deg.shape)).any():
                    attenuation_db[rows] = pattern.attenuation_db(across_deg[rows], below_deg[rows])
            found.append(attenuation_db * self.propagation.models[0].antenna_weight)
        return found

    @cached_property
    def _pattern_users(self) -> list[tuple[Pattern, Rows]]:
        return [(each, self.column["pattern"] == name) for name, each in self.patterns.items()]

    def gap_error(self, cell: Rows, user: Rows) -> InputError:
        """Return the error for sites and users off the terrain, or else for these pairs' paths."""
        assert self.ground is not None
        site, bare = (np.isnan(each[:, -1]) for each in (self.ends.of_sites, self.ends.of_users))
        if site.any() or bare.any():
            xy = np.vstack([self.positions.site_xy[site], self.positions.user_xy[bare]])
            sites = f"{count(site.sum(), 'site')} ({name_some(self.cells['id'][site])})"
            whom = compress((sites, "some users"), (site.any(), bare.any()))
            return self.ground.missing_error(xy, f"under {' and '.join(whom)}")
        paths = f"paths from {name_some(self.cells['id'].iloc[np.unique(cell)])}"
        return self.ground.gap_error(self.ends.of_sites[cell], self.ends.of_users[user], paths)

    def range_warnings(self, cell: Rows, distance_m: Floats) -> list[str]:
        """Return a warning if some of the links that a result uses are too long for the model."""
        return list(validity.distance_warnings(self.cells, self.propagation, cell, distance_m))

    @cached_property
    def archives(self) -> dict[str, bytes]:
        """This is the whole of the terrain and the patterns, for `Outcome.archives`."""
        return Snapshot(self.ground, self.patterns).to_archives()

    def archives_for(self, cell: Rows, user: Rows, notes: list[str]) -> dict[str, bytes]:
        """Return `archives`, or if the terrain is large, only the part under these links."""
        if self.ground is None or self.ground.pixel_count <= _MOST_PIXELS_KEPT:
            return self.archives
        notes.append(
            f"The terrain and clutter have over {_MOST_PIXELS_KEPT:,} pixels, so the plan keeps, "
            "and its map shows, only those under its links."
        )
        start, end = self.ends.of_sites[cell], self.ends.of_users[user]
        return Snapshot(self.ground, self.patterns).under(start, end).to_archives()


_AIM = ("azimuth_deg", "tilt_deg")
