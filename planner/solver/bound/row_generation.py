"""Dense demand with no capacities is bounded by its linear relaxation, with row generation.

Most users of a dense grid lie so deep inside some disk that any plan for their neighbours covers
them too. Leaving out their constraints can only lower the optimum, so a bound for the rest, the
*key users*, holds for all. Each review adds users whom the fractional plan covers worst.
"""

import numpy as np

from planner.core.arrays import NONE, Flags, Floats, Rows
from planner.core.jit import lean_kernel
from planner.solver.bound.fractional import (
    cover_in,
    lower_to_break_even,
    lower_to_cost_shares,
    new_fractional,
    shares_in,
    step_fractional,
)
from planner.solver.bound.root import RootBound
from planner.solver.bound.volume import HISTORY, PriceAscent
from planner.solver.link_arrays import ArrayPlan, LinkArrays, among_users
from planner.solver.params import SolverParams

_INERTIA = 3.0  # Higher moves the prices faster, and the shares more slowly.
_WORK_PER_LINK = 5
# A user with less cover than the first may become a key user. One with more than the second,
# and no price, is dropped.
_SHORT_COVER = 0.98
_AMPLE_COVER = 1.1


class RowGenerationBound(RootBound):
    """A `RowGenerationBound` solves the linear relaxation for key users, which it revises."""

    _FIRST_PRICING = 5

    @staticmethod
    def supports(arrays: LinkArrays, params: SolverParams) -> bool:
        is_dense = params.row_generation.is_dense(arrays.user_count, arrays.site_count)
        return is_dense and arrays.is_pure_cover

    def hints(self) -> Floats:
        """Return what each site costs when the shares are rounded up at several thresholds."""
        keyed, share = self.ascent.arrays, self._fractional.share
        held = np.flatnonzero(share)
        step = np.minimum(share[held] * HISTORY + 0.5, HISTORY).astype(np.int64)
        paid = np.zeros((HISTORY + 1, keyed.site_count))
        np.maximum.at(paid, (step, keyed.link_site[held]), keyed.level_cost[held])
        return np.ascontiguousarray(np.maximum.accumulate(paid[:0:-1]))

    def use(self, arrays: LinkArrays) -> None:
        self._bounds.clear()
        self._rekey(arrays, self.key_users)

    def _begin(self, plan: ArrayPlan, prices: Floats | None) -> None:
        self._chooser = _KeyChooser(self.arrays)
        self._bounds: list[float] = []
        self.key_users = _edge_users(self.arrays, plan.user_site)
        if prices is not None:
            prices = np.nan_to_num(prices[: self.arrays.user_count]).clip(0)
            self.key_users |= prices > 0
        keyed = among_users(self.arrays, self.key_users)
        first = _cost_shares(keyed) if prices is None else prices[self.key_users]
        self._pose(keyed, np.zeros(keyed.link_count), first)

    def _ascend(self, work: float, cost: float, cutoff: float) -> tuple[float, bool]:
        keyed, fractional = self.ascent.arrays, self._fractional
        step_work = _WORK_PER_LINK * keyed.link_count
        steps = int(min(self._steps_left, 3 + work / step_work))
        step_fractional(keyed, fractional, steps)
        self._steps_left -= steps
        if not self._steps_left:
            self._evaluate()
        return steps * step_work, not self._steps_left

    def _review(self, cost: float) -> float:
        arrays, bound = self.arrays, self.ascent.bound
        self._bounds.append(max(bound, *self._bounds[-1:], 0.0))
        patience = self.params.row_generation.reviews_to_stall
        recent = self._bounds[-1 - patience :]
        least_rise = np.clip(0.02 * (cost - bound), 1e-5 * bound, 3e-4 * bound)
        if len(self._bounds) > 4 * patience and recent[-1] - recent[0] <= least_rise:
            self.is_done = True
            return 0.0
        cover = cover_in(arrays, self.ascent.arrays, self._fractional.share)
        self._rekey(arrays, self._chooser.revise(self.key_users, self._raw_prices(), cover))
        return 2.0 * _WORK_PER_LINK * arrays.link_count

    def _raw_prices(self) -> Floats:
        prices = np.zeros(len(self.key_users))
        prices[self.key_users] = self._fractional.prices
        return prices

    def _rekey(self, arrays: LinkArrays, key_users: Flags) -> None:
        keyed, prices = among_users(arrays, key_users), self._raw_prices()[key_users]
        share = shares_in(keyed, self.ascent.arrays, self._fractional.share)
        self.arrays, self.key_users = arrays, key_users
        self._pose(keyed, share, prices)

    def _pose(self, keyed: LinkArrays, share: Floats, prices: Floats) -> None:
        typical = _cost_shares(keyed)
        least = 0.1 * float(np.median(typical[typical > 0])) if typical.any() else 1.0
        self._fractional = new_fractional(keyed, share, prices, _INERTIA * (typical + least))
        self._steps_left = self.params.row_generation.steps_per_review
        self.ascent = PriceAscent(keyed)
        self._evaluate()

    def _evaluate(self) -> None:
        """Take the prices as they are or lowered, whichever gives the better bound."""
        keyed, prices = self.ascent.arrays, self._fractional.prices
        lowered, no_upgrades = prices.copy(), np.zeros(keyed.site_count)
        lower_to_break_even(keyed, prices, lowered)
        self.ascent.evaluate_at(np.append(prices, no_upgrades))
        if lowered.sum() > self.ascent.bound:
            self.ascent.evaluate_at(np.append(lowered, no_upgrades))


def _cost_shares(arrays: LinkArrays) -> Floats:
    prices = np.full(arrays.user_count, np.inf)
    lower_to_cost_shares(arrays, prices)
    return prices


def _edge_users(arrays: LinkArrays, user_site: Rows) -> Flags:
    """Return the users who set some site's reach."""
    user_link = arrays.links_of(user_site)
    top = np.full(arrays.site_count, NONE)
    np.maximum.at(top, user_site[user_link != NONE], user_link[user_link != NONE])
    return np.isin(user_link, top[top != NONE])


class _KeyChooser:
    """Users with the same two cheapest sites form a patch, which gains one key user at a time."""

    def __init__(self, arrays: LinkArrays) -> None:
        self.least_cost = np.empty(arrays.user_count)
        """This is the least cost of reaching each user."""
        self._patch = np.empty(arrays.user_count, np.int64)
        _find_patches(arrays, self._patch, self.least_cost)
        self._patch = np.unique(self._patch, return_inverse=True)[1]

    def revise(self, key_users: Flags, prices: Floats, cover: Floats) -> Flags:
        """Add those whom a fractional plan covers worst, and drop those who play no part."""
        short = np.flatnonzero((cover < _SHORT_COVER) & ~key_users)
        need = (1 - cover[short]) * np.sqrt(self.least_cost[short])
        patch, most_need = self._patch[short], np.zeros(len(cover))
        np.maximum.at(most_need, patch, need)
        is_neediest = need == most_need[patch]
        revised = key_users & ((prices > 0) | (cover < _AMPLE_COVER))
        revised[short[is_neediest][np.unique(patch[is_neediest], return_index=True)[1]]] = True
        return revised if revised.any() else key_users


@lean_kernel
def _find_patches(arrays: LinkArrays, patch: Rows, least_cost: Floats) -> None:
    for user in range(len(patch)):
        least, next_least, site, next_site = np.inf, np.inf, 0, 0
        for link in arrays.user_links[arrays.user_start[user] : arrays.user_start[user + 1]]:
            cost = arrays.level_cost[link]
            if cost < least:
                least, next_least, site, next_site = cost, least, arrays.link_site[link], site
            elif cost < next_least:
                next_least, next_site = cost, arrays.link_site[link]
        patch[user], least_cost[user] = site * len(arrays.capacity) + next_site, least
