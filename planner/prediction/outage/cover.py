"""This module finds who has cover while some masts are down, from one listing of the signals.

Two sparse matrices hold most of the answer. `reach` says which cells cover each user by the link
budget, and `needs` says which masts must stand for each cell to work. So a user depends on a mast
alone if every cell that reaches it needs that mast. Only `min_sinr_db` and the loads need a
`Reception`, because a cell that fails also stops interfering.
"""

from collections.abc import Callable, Iterator
from copy import deepcopy
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import csc_array, csr_array

from planner.core.arrays import Flags, Floats
from planner.network.network import Network
from planner.network.reception import Reception
from planner.network.signals import Signal
from planner.prediction.outage.repairs import exact_order, greedy_order

_MOST_EXACT, _MOST_EXACT_BY_SINR = 12, 6
"""Up to so many masts, the order of repair is exact. By SINR, each subset takes a reception."""


@dataclass
class Cover:
    """A `Cover` says what the users receive while some masts are down. Call `listen` first."""

    network: Network
    needs: csr_array
    """This has a row for each cell, with a 1 for each mast whose failure stops it."""
    list_signals: Callable[[], Iterator[Signal]]
    standing: Reception
    """This hears the cells that are never down."""
    traffic_mbps: Floats | None
    min_sinr_db: float | None

    def listen(self, may_fail: Flags) -> None:
        """Find whom each cell covers, and hold the signals of the cells that may be down."""
        users: list[Any] = [None] * len(may_fail)
        self._held = []
        for each in self.list_signals():
            covers = self.network.budget.covers(each.cell, each.user, each.signal_dbm)
            users[each.cell] = each.user[covers]
            if may_fail[each.cell]:
                self._held.append(each)
            else:
                self.standing.add([each])
        starts = np.cumsum([0, *map(len, users)], dtype=np.int32)
        pairs = np.ones(starts[-1], np.int32), np.concatenate(users), starts
        self.reach = csc_array(pairs, (self.network.user_count, len(users))).tocsr()

    def works(self, down: list[int]) -> Flags:
        """Return whether each cell works while these masts are down."""
        return np.asarray(self.needs @ np.bincount(down, minlength=self.needs.shape[1]) == 0)

    def reception(self, down: list[int]) -> Reception:
        """Return the reception while these masts are down, with its loads settled."""
        works = self.works(down)
        reception = deepcopy(self.standing).add(each for each in self._held if works[each.cell])
        if self.traffic_mbps is not None:
            reception.settle(self.traffic_mbps)
        return reception

    def covered(self, reception: Reception) -> Flags:
        """Return which users a reception covers."""
        return np.asarray(reception.by_layer(self.min_sinr_db).covered.any(axis=0))

    def repairs(self, masts: list[int], weight: Floats, lost: Flags) -> tuple[pd.DataFrame, bool]:
        """Return the masts in their order of repair, and whether that order is exact.

        `weight` is the demand of each user who had cover, and `lost` says who no longer has.
        """
        reach, lost_weight, by_sinr = self.reach[lost], weight[lost], self.min_sinr_db is not None

        def missing(down: list[int]) -> float:
            if by_sinr:
                return float(weight @ ~self.covered(self.reception(down)))
            return float(lost_weight @ (reach @ self.works(down) == 0))

        if is_exact := len(masts) <= (_MOST_EXACT_BY_SINR if by_sinr else _MOST_EXACT):
            order = exact_order(masts, missing)
        else:
            order = greedy_order(
                masts, (reach * ~self.works(masts)).tocsr(), self.needs, lost_weight
            )
        left = np.array([missing(order[done:]) for done in range(len(order) + 1)])
        return pd.DataFrame({"brought_back": left[:-1] - left[1:]}, order), is_exact

    @property
    def tries_each_mast(self) -> bool:
        """This is true if a mast's failure may take the SINR of users whom it does not serve."""
        has_hops = self.needs.nnz > self.needs.shape[0]
        return self.min_sinr_db is not None and (self.traffic_mbps is not None or has_hops)

    def dependants(self, whole: Reception) -> csr_array:
        """Return a row for each user, with each mast whose failure alone takes its cover."""
        if self.min_sinr_db is None:
            shared = (self.reach @ self.needs).tocsr()
            shared.data = shared.data == np.repeat(self.reach.sum(axis=1), np.diff(shared.indptr))
            return shared
        best = whole.best(whole.by_layer(self.min_sinr_db))
        if self.tries_each_mast:
            after = (self.covered(self.reception([mast])) for mast in range(self.needs.shape[1]))
            return csr_array(np.column_stack([best.covered & ~each for each in after]))
        # At fixed loads, any other mast's failure only raises a user's SINR. So one reception
        # answers for all masts: that in which no user hears its own server's mast.
        mast, deaf = self.network.mast, Reception.on(self.network, whole.load)
        for cell, user, eirp_dbm, loss_db, _ in self.list_signals():
            heard = mast[best.server[user]] != mast[cell]
            deaf.add([Signal(cell, user[heard], eirp_dbm, loss_db[heard])])
        return csr_array(self.needs[best.server] * (best.covered & ~self.covered(deaf))[:, None])
