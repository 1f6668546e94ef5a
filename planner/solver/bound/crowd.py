"""The bound for a crowded network: the linear relaxation, over a growing set of key users."""

import numpy as np

from planner.core.arrays import Flags, Floats
from planner.solver.bound.fractional import (
    lower_to_break_even,
    lower_to_cost_shares,
    new_fractional,
    shares_in,
    step_fractional,
)
from planner.solver.bound.root import RootBound
from planner.solver.bound.volume import HISTORY, PriceAscent
from planner.solver.key_users import KeyChooser, edge_users
from planner.solver.network import Network, among_users
from planner.solver.search.walk import Candidate

_STEPS_PER_REVIEW = 30
_INERTIA = 3.0
_WORK_PER_LINK = 5
_REVIEWS_TO_STALL = 6


class CrowdBound(RootBound):
    _FIRST_PRICING = 5

    def hints(self) -> Floats:
        """What each site costs when the shares are rounded up at each of several thresholds."""
        keyed, share = self.ascent.network, self._fractional.share
        held = np.flatnonzero(share)
        step = np.minimum(share[held] * HISTORY + 0.5, HISTORY).astype(np.int64)
        paid = np.zeros((HISTORY + 1, keyed.site_count))
        np.maximum.at(paid, (step, keyed.link_site[held]), keyed.link_open[held])
        return np.ascontiguousarray(np.maximum.accumulate(paid[:0:-1]))

    def use(self, network: Network) -> None:
        self._bounds.clear()
        self._rekey(network, self.key_users)

    def _begin(self, plan: Candidate) -> None:
        self._chooser = KeyChooser(self.network)
        self._bounds: list[float] = []
        self.key_users = edge_users(self.network, plan.user_site)
        keyed = among_users(self.network, self.key_users)
        self._pose(keyed, np.zeros(keyed.link_count), _cost_shares(keyed))

    def _climb(self, work: float, cost: float, cutoff: float) -> tuple[float, bool]:
        keyed, fractional = self.ascent.network, self._fractional
        step_work = _WORK_PER_LINK * keyed.link_count
        steps = int(min(self._steps_left, 3 + work / step_work))
        step_fractional(keyed, fractional, steps)
        self._steps_left -= steps
        if not self._steps_left:
            self._stand()
        return steps * step_work, not self._steps_left

    def _review(self, cost: float) -> float:
        network, bound = self.network, self.ascent.bound
        self._bounds.append(max(bound, *self._bounds[-1:], 0.0))
        recent = self._bounds[-1 - _REVIEWS_TO_STALL :]
        least_rise = np.clip(0.02 * (cost - bound), 1e-5 * bound, 3e-4 * bound)
        if len(self._bounds) > 4 * _REVIEWS_TO_STALL and recent[-1] - recent[0] <= least_rise:
            self.is_done = True
            return 0.0
        share = shares_in(network, self.ascent.network, self._fractional.share)
        cover = np.bincount(network.link_user, share, network.user_count).astype(float)
        self._rekey(network, self._chooser.revise(self.key_users, self._raw_prices(), cover))
        return 2.0 * _WORK_PER_LINK * network.link_count

    def _raw_prices(self) -> Floats:
        prices = np.zeros(len(self.key_users))
        prices[self.key_users] = self._fractional.prices
        return prices

    def _rekey(self, network: Network, key_users: Flags) -> None:
        keyed, prices = among_users(network, key_users), self._raw_prices()[key_users]
        share = shares_in(keyed, self.ascent.network, self._fractional.share)
        self.network, self.key_users = network, key_users
        self._pose(keyed, share, prices)

    def _pose(self, keyed: Network, share: Floats, prices: Floats) -> None:
        typical = _cost_shares(keyed)
        least = 0.1 * float(np.median(typical[typical > 0])) if typical.any() else 1.0
        self._fractional = new_fractional(keyed, share, prices, _INERTIA * (typical + least))
        self._steps_left = _STEPS_PER_REVIEW
        self.ascent = PriceAscent(keyed)
        self._stand()

    def _stand(self) -> None:
        """Take the prices as they are or lowered, whichever gives the better bound."""
        keyed, prices = self.ascent.network, self._fractional.prices
        lowered, no_upgrades = prices.copy(), np.zeros(keyed.site_count)
        lower_to_break_even(keyed, prices, lowered)
        self.ascent.stand_at(np.append(prices, no_upgrades))
        if lowered.sum() > self.ascent.bound:
            self.ascent.stand_at(np.append(lowered, no_upgrades))


def _cost_shares(network: Network) -> Floats:
    prices = np.full(network.user_count, np.inf)
    lower_to_cost_shares(network, prices)
    return prices
