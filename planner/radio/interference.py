"""Which cell a phone joins, its SINR, and the cells' loads. In milliwatts:

    SINR = signal / (noise + sum over the other awake cells in its band of min(load, 1) x signal)
    load = sum over the cell's covered users of demand / (bandwidth x min(0.6 log2(1 + SINR), 4.4))

Loads are the fixed point that is reached from 0: Siomina and Yuan, "Analysis of Cell Load Coupling
for LTE Network Planning and Optimization", 2012. The rate is that of 3GPP TR 36.942, Annex A.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from planner.core.arrays import NONE, Flags, Floats, Rows
from planner.radio.units import db_to_ratio, ratio_to_db

_SETTLED = 1e-12
_MOST_ROUNDS = 10_000


def noise_dbm(bandwidth_mhz: ArrayLike, noise_figure_db: float) -> Floats:
    return -174 + ratio_to_db(np.asarray(bandwidth_mhz) * 1e6) + noise_figure_db


def efficiency(sinr: Floats) -> Floats:
    """Bit/s per Hz, at an SINR that is a ratio."""
    return np.minimum(0.6 * np.log1p(sinr) / np.log(2), 4.4)


class Carriers(NamedTuple):
    """For each cell."""

    frequency_ghz: Floats
    bandwidth_mhz: Floats
    bias_db: Floats
    noise_dbm: Floats

    def overlap(self, cell: Rows, other: Rows) -> Flags:
        """Whether two cells' bands overlap. Bands that only touch do not."""
        apart_mhz = 1000 * np.abs(self.frequency_ghz[cell] - self.frequency_ghz[other])
        return apart_mhz < (self.bandwidth_mhz[cell] + self.bandwidth_mhz[other]) / 2 - 1e-6


@dataclass(frozen=True, eq=False)
class Signals:
    """The pairs that are heard, each once, in any order."""

    carriers: Carriers
    user_count: int
    cell: Rows
    user: Rows
    signal_dbm: Floats

    def best_server(self, awake: Flags | None = None) -> Rows:
        """Each user's awake cell of the highest signal plus bias, the first of equals; or NONE."""
        cell, user, signal_dbm = self._heard(awake)
        biased_dbm = signal_dbm + self.carriers.bias_db[cell]
        best_dbm = np.full(self.user_count, -np.inf)
        np.maximum.at(best_dbm, user, biased_dbm)
        is_best = biased_dbm == best_dbm[user]
        server = np.full(self.user_count, len(self.carriers.bias_db))
        np.minimum.at(server, user[is_best], cell[is_best].astype(server.dtype))
        return np.where(best_dbm > -np.inf, server, NONE)

    def reception(self, awake: Flags | None = None, server: Rows | None = None) -> "Reception":
        """What each user hears on its `server`, which is the best one unless given."""
        server = self.best_server(awake) if server is None else server
        cell, user, signal_dbm = self._heard(awake)
        own = server[user]
        serves = cell == own
        wanted_dbm = np.full(self.user_count, -np.inf)
        wanted_dbm[user[serves]] = signal_dbm[serves]
        rival = ~serves & (own != NONE) & self.carriers.overlap(cell, own)
        rivals = cell[rival], user[rival], db_to_ratio(signal_dbm[rival])
        return Reception(self.carriers, server, wanted_dbm, *rivals)

    def _heard(self, awake: Flags | None) -> tuple[Rows, Rows, Floats]:
        rows = slice(None) if awake is None else awake[self.cell]
        return self.cell[rows], self.user[rows], self.signal_dbm[rows]


@dataclass(frozen=True, eq=False)
class Reception:
    carriers: Carriers
    server: Rows
    """Per user; NONE if it hears no cell."""
    signal_dbm: Floats
    """Per user; minus infinity if it hears no cell."""
    interferer: Rows
    victim: Rows
    interference_mw: Floats

    def sinr_db(self, load: ArrayLike = 1.0) -> Floats:
        """Per user, at one load for all cells or at a load for each."""
        return self.signal_dbm - ratio_to_db(self._unwanted_mw(load))

    def loads(self, demand_mbps: Floats, least_signal_dbm: float = -np.inf) -> Floats:
        """Per cell; above 1 if it is overloaded. Users under the least signal add nothing."""
        covered = (self.signal_dbm >= least_signal_dbm) & (self.signal_dbm > -np.inf)
        server, signal_mw = self.server[covered], db_to_ratio(self.signal_dbm[covered])
        per_hertz = demand_mbps[covered] / self.carriers.bandwidth_mhz[server]
        load: Floats = np.zeros(len(self.carriers.bias_db))
        for _ in range(_MOST_ROUNDS):
            sinr = signal_mw / self._unwanted_mw(load)[covered]
            shares = per_hertz / efficiency(sinr)
            earlier, load = load, np.bincount(server, shares, len(load)).astype(float)
            if np.allclose(load, earlier, rtol=_SETTLED, atol=_SETTLED):
                break
        return load

    def _unwanted_mw(self, load: ArrayLike) -> Floats:
        active = np.broadcast_to(np.minimum(load, 1.0), self.carriers.bias_db.shape)
        heard_mw = active[self.interferer] * self.interference_mw
        noise_mw = db_to_ratio(self.carriers.noise_dbm)[self.server]
        return noise_mw + np.bincount(self.victim, heard_mw, len(self.server))
