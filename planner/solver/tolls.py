"""Tolls on the sites' capacities that solve a transport problem, by Sinkhorn's scaling.

Demand is spread over its cheaper sites by a blur, which halves each time that the loads settle.
"""

import numpy as np
from scipy import sparse

from planner.core.arrays import Floats, Rows
from planner.core.run import Run

_MOST_KERNEL_ENTRIES = 600_000
_KERNEL_WIDTH = 10.0  # In blurs: a site that is dearer than the best by more gets no share.
_STEPS_PER_BLUR = 40
_MOMENTUM = 0.9  # A change in tolls must cross the whole area, one site at each step.
_MOST_BLURS = 24
_SHARP_SITES_PER_GROUP = 5.0
_SHARP_SITES_PER_USER = 1.3
_HEADROOM = 0.02  # Rounding to whole users overfills some sites, and they need room nearby.


class Tolls:
    """Rates are charges for a unit of demand, and infinite out of reach."""

    def __init__(self, room: Floats, demand: float, run: Run) -> None:
        self.toll = np.zeros(len(room))
        self._room = room * max(1 - _HEADROOM, (1 + demand / room.sum()) / 2)
        self._blur, self._run = 1.0, run

    def fit_groups(self, rate: Floats, demand: Floats) -> None:
        """From every site's rate for each group. While the blur is wide, a few stand for all."""
        sample = rate[:: max(1, rate.size // _MOST_KERNEL_ENTRIES)]
        charges = sample[np.isfinite(sample) & (sample > 0)]
        if not len(charges):
            return
        in_reach = np.isfinite(rate).any(axis=1)
        site = np.broadcast_to(np.arange(len(self.toll)), rate.shape)
        self._blur, sites_each = float(np.median(charges)) / 4, 2.0 * len(self.toll)
        for _ in range(_MOST_BLURS):
            stride = max(1, int(sites_each / 2 * len(rate) / _MOST_KERNEL_ENTRIES))
            rows = np.flatnonzero(in_reach)[::stride]
            sites_each = self._settle(rate, site, rows, np.add.reduceat(demand * in_reach, rows))
            if self._run.expired or (stride == 1 and sites_each < _SHARP_SITES_PER_GROUP):
                return

    def fit_users(self, rate: Floats, site: Rows, demand: Floats) -> None:
        """Go on from the groups' tolls, with the rates of a few sites for each user."""
        rows = np.flatnonzero(np.isfinite(rate).any(axis=1))
        self._blur *= 2
        for _ in range(_MOST_BLURS // 4):
            if self._run.expired or not len(rows):
                return
            if self._settle(rate, site, rows, demand[rows]) < _SHARP_SITES_PER_USER:
                return

    def _settle(self, rate: Floats, site: Rows, rows: Rows, demand: Floats) -> float:
        """Halve the blur and fit the tolls to it. Returns the mean number of sites in a spread."""
        self._blur /= 2
        batches = np.array_split(rows, 1 + len(rows) * rate.shape[1] // _MOST_KERNEL_ENTRIES)
        kernel = sparse.vstack([self._kernel(rate[b], site[b]) for b in batches], format="csr")
        # In blurs, how far each toll has fallen.
        fall, step = np.zeros((2, len(self.toll)))
        most_fall = np.minimum(self.toll / self._blur, _KERNEL_WIDTH)
        for _ in range(_STEPS_PER_BLUR):
            ahead = np.clip(fall + _MOMENTUM * step, -_KERNEL_WIDTH, most_fall)
            load = kernel.T @ (demand / (kernel @ np.exp(ahead)))
            wanted = np.log((self._room + 1e-100) / (load + 1e-100))
            step = np.clip(wanted, -_KERNEL_WIDTH, most_fall) - fall
            fall += step
        self.toll = np.maximum(0.0, self.toll - self._blur * fall)
        return float(kernel.nnz / len(rows))

    def _kernel(self, rate: Floats, site: Rows) -> sparse.csr_array:
        """How much each site draws each row's demand, next to the cheapest site."""
        excess = rate + self.toll[site]
        excess -= excess.min(axis=1, keepdims=True)
        near = np.nonzero(excess < _KERNEL_WIDTH * self._blur)
        entries = np.exp(excess[near] / -self._blur), (near[0], site[near])
        return sparse.csr_array(entries, shape=(len(rate), len(self.toll)))
