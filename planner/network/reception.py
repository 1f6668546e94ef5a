"""This module finds what users receive from the cells: cover, server, SINR, load and rate.

A user is covered if any cell's signal reaches the threshold plus the margin. Its server is the
cell of the highest signal plus bias among those that cover it, or among all if none does. With
powers in milliwatts,

    SINR = signal / (noise + sum over the other cells in its band of min(load, 1) x their signal)
    rate = bandwidth x efficiency(SINR)
    load = sum over the cell's covered users of traffic / rate

Loads are the fixed point that is reached from 0: Siomina and Yuan, "Analysis of Cell Load Coupling
for LTE Network Planning and Optimization", 2012. Each user keeps only its server and the power
that it hears in each band, so cells can be added, removed and changed one at a time.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse

from planner.core.arrays import NONE, Flags, Floats, Rows
from planner.network.network import Network
from planner.network.settings import NetworkSettings
from planner.network.signals import Signal, SignalListing
from planner.radio.link_budget import covers
from planner.radio.rate import efficiency, noise_dbm
from planner.radio.units import db_to_ratio, ratio_to_db

_SETTLED = 1e-12
_MOST_ROUNDS = 10_000

Band = tuple[float, float, float]
"""A `Band` is a frequency in GHz, a bandwidth in MHz and a subchannel."""


class Carriers(NamedTuple):
    """`Carriers` says, for each cell, how a phone chooses it and whom it disturbs."""

    frequency_ghz: Floats
    bandwidth_mhz: Floats
    subchannel: Floats
    """Cells on different subchannels, as UAVs may be, do not interfere."""
    bias_db: Floats
    noise_dbm: Floats

    @classmethod
    def of(cls, cells: pd.DataFrame, settings: NetworkSettings) -> "Carriers":
        """Return the carriers of cells as `describe_cells` gives them."""
        table = cells.reindex(columns=cls._fields[:4]).astype(float).fillna({"subchannel": 0})
        ghz, mhz, subchannel, bias_db = np.ascontiguousarray(table.to_numpy().T)
        noise = noise_dbm(mhz, settings.noise_figure_db)
        if settings.noise_dbm is not None:
            noise = np.full(len(cells), settings.noise_dbm)
        return cls(ghz, mhz, subchannel, bias_db, noise)

    def band(self, cell: int) -> Band:
        """Return the band that a cell sends in."""
        return self.frequency_ghz[cell], self.bandwidth_mhz[cell], self.subchannel[cell]

    def overlap(self, band: Band) -> Flags:
        """Return whether each cell's band overlaps this one. Bands that only touch do not."""
        ghz, mhz, subchannel = band
        apart_mhz = 1000 * np.abs(self.frequency_ghz - ghz)
        return (apart_mhz < (self.bandwidth_mhz + mhz) / 2 - 1e-6) & (self.subchannel == subchannel)


class Reception:
    """A `Reception` holds what each user receives from the cells that have been added.

    Args:
        carriers: Those of every cell that may be added.
        user_count: How many users, or pixels, there are.
        least_signal_dbm: The weakest signal that covers a user.
        load: The share of the time that each cell sends, as one number or one for each cell.
        keeps_signals: Whether to keep every pair, at 12 bytes each, as `remove`, `update` and
            `settle` need.
    """

    def __init__(
        self,
        carriers: Carriers,
        user_count: int,
        least_signal_dbm: float,
        load: ArrayLike = 1.0,
        *,
        keeps_signals: bool = False,
    ) -> None:
        self.carriers, self.least_signal_dbm = carriers, least_signal_dbm
        self.load: Floats = np.full(len(carriers.bias_db), load, float)
        """This is each cell's load. It is above 1 where `settle` finds a cell overloaded."""
        self.server = np.full(user_count, NONE, np.int32)
        """This is each user's cell, or NONE if it hears none."""
        self.signal_dbm = np.full(user_count, np.nan)
        """This is each user's signal from its server, or NaN."""
        self._biased_dbm = np.full(user_count, -np.inf)
        self._heard_mw: dict[Band, Floats] = {}
        self._signals: dict[int, Signal] | None = {} if keeps_signals else None

    @classmethod
    def on(
        cls, network: Network, load: ArrayLike = 1.0, *, keeps_signals: bool = False
    ) -> "Reception":
        """Return the reception of a network's users while none of its cells is on."""
        carriers = Carriers.of(network.cells, network.settings)
        least_dbm = network.settings.least_signal_dbm
        return cls(carriers, network.user_count, least_dbm, load, keeps_signals=keeps_signals)

    @classmethod
    def of(
        cls, listing: SignalListing, load: ArrayLike = 1.0, *, keeps_signals: bool = False
    ) -> "Reception":
        """Return the reception of a listing's users or pixels, with all of its cells on."""
        return cls.on(listing.receivers, load, keeps_signals=keeps_signals).add(listing)

    def add(self, signals: Iterable[Signal]) -> "Reception":
        """Switch on the cell of each signal, and return this reception.

        A signal's users may be in any order, unless the signals are kept.
        """
        for signal in signals:
            signal_dbm = signal.signal_dbm
            self._hear(signal, signal_dbm, 1.0)
            self._offer(signal.cell, signal.user, signal_dbm)
            if self._signals is not None:
                self._signals[signal.cell] = signal
        return self

    def remove(self, cell: int) -> None:
        """Switch a cell off, if it is on. Only the users that it served look for a server again."""
        if (signal := self._kept.pop(cell, None)) is None:
            return
        self._hear(signal, signal.signal_dbm, -1.0)
        left = signal.user[self.server[signal.user] == cell]
        self.server[left], self.signal_dbm[left], self._biased_dbm[left] = NONE, np.nan, -np.inf
        for other in (each for each in self._kept.values() if len(left) and len(each.user)):
            place = np.searchsorted(other.user, left).clip(max=len(other.user) - 1)
            if len(place := place[other.user[place] == left]):
                heard_dbm = other.eirp_dbm - other.coupling_loss_db[place]
                self._offer(other.cell, other.user[place], heard_dbm)

    def update(self, signal: Signal, carriers: Carriers | None = None) -> None:
        """Take the new signal of a cell that has changed, and new carriers if its own has."""
        self.remove(signal.cell)
        self.carriers = carriers or self.carriers
        self.add([signal])

    def settle(self, traffic_mbps: Floats) -> None:
        """Set every cell's load, and so its interference, to what its users' traffic leads to."""
        by_band: dict[Band, list[Signal]] = {}
        for signal in self._kept.values():
            by_band.setdefault(self.carriers.band(signal.cell), []).append(signal)
        gains = {band: self._in_milliwatts(signals) for band, signals in by_band.items()}
        user, load = np.flatnonzero(self.covered), np.zeros(len(self.load))
        for _ in range(_MOST_ROUNDS):
            self.load = load
            for band, (cells, gain_mw) in gains.items():
                self._heard_mw[band] = gain_mw @ np.minimum(load[cells], 1.0)
            shares = traffic_mbps[user] / self.rate_mbps[user]
            load = np.bincount(self.server[user], shares, len(load)).astype(float)
            if np.allclose(load, self.load, rtol=_SETTLED, atol=_SETTLED):
                break

    @property
    def covered(self) -> Flags:
        """Whether some cell covers each user."""
        return covers(self.signal_dbm, self.least_signal_dbm)

    @property
    def sinr_db(self) -> Floats:
        """This is each user's SINR on its server, or NaN if it has none."""
        return self.sinr_db_on(self.server, self.signal_dbm)

    @property
    def rate_mbps(self) -> Floats:
        """This is the rate that each user would get with the whole of its server's time, or NaN."""
        return self.carriers.bandwidth_mhz[self.server] * efficiency(db_to_ratio(self.sinr_db))

    def sinr_db_on(self, cell: Rows, signal_dbm: Floats) -> Floats:
        """Return each user's SINR on a cell that a plan gave it, from that cell's signal there."""
        others_mw = -np.minimum(self.load[cell], 1.0) * _milliwatts(signal_dbm)
        for band, heard_mw in sorted(self._heard_mw.items()):
            others_mw += heard_mw * self.carriers.overlap(band)[cell]
        noise_mw = db_to_ratio(self.carriers.noise_dbm)[cell]
        return signal_dbm - ratio_to_db(np.maximum(others_mw, 0) + noise_mw)

    @property
    def _kept(self) -> dict[int, Signal]:
        assert self._signals is not None, "this needs a reception that keeps its signals"
        return self._signals

    def _hear(self, signal: Signal, signal_dbm: Floats, sign: float) -> None:
        if (band := self.carriers.band(signal.cell)) not in self._heard_mw:
            self._heard_mw[band] = np.zeros(len(self.server))
        activity = sign * min(self.load[signal.cell], 1.0)
        self._heard_mw[band][signal.user] += activity * _milliwatts(signal_dbm)

    def _offer(self, cell: int, user: Rows, signal_dbm: Floats) -> None:
        """Make a cell the server of the users that prefer it. The first row wins a tie."""
        biased_dbm, best_dbm = signal_dbm + self.carriers.bias_db[cell], self._biased_dbm[user]
        wins = biased_dbm > best_dbm
        ties = np.flatnonzero(biased_dbm == best_dbm)
        wins[ties] = cell < self.server[user[ties]]
        if self.carriers.bias_db.any():  # Without biases, a stronger cell covers if any does.
            is_enough = covers(signal_dbm, self.least_signal_dbm)
            was_enough = covers(self.signal_dbm[user], self.least_signal_dbm)
            wins = np.where(is_enough == was_enough, wins, is_enough)
        won = user[rows := np.flatnonzero(wins)]
        self.server[won], self.signal_dbm[won] = cell, signal_dbm[rows]
        self._biased_dbm[won] = biased_dbm[rows]

    def _in_milliwatts(self, signals: list[Signal]) -> tuple[list[int], sparse.csc_array]:
        """Return the signals' cells, and a matrix of the users by those cells."""
        starts = np.cumsum([0, *(len(each.user) for each in signals)], dtype=np.int32)
        user = np.concatenate([each.user for each in signals])
        gain_mw = np.concatenate([_milliwatts(each.signal_dbm) for each in signals])
        matrix = sparse.csc_array((gain_mw, user, starts), (len(self.server), len(signals)))
        return [each.cell for each in signals], matrix


def _milliwatts(power_dbm: Floats) -> Floats:
    return np.exp(power_dbm * (np.log(10) / 10))  # This is several times as quick as a power of 10.
