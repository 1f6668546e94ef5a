"""The root bound is that of the whole problem, before any branching."""

import math
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from planner.core.arrays import NONE, Flags, Floats
from planner.core.run import Run
from planner.links.masts import rank_within
from planner.solver.bound.lagrangian import suits_whole_items
from planner.solver.bound.pricing import PRICE_SCALES, new_pricer
from planner.solver.bound.volume import PriceAscent, StepParams
from planner.solver.link_arrays import ArrayPlan, LinkArrays
from planner.solver.params import SolverParams
from planner.solver.shortlist import NearLinks

_STEPS_PER_REVIEW = 100  # Of the volume algorithm. Fewer would take noise for a stall.
_LEAST_STEP = 2e-4  # Shorter steps no longer repay their time.
_CORE_SAMPLE = 8  # Times as many links as a core will have are sorted; all would take seconds.


class Unlisted(NamedTuple):
    """`Unlisted` says which sites would gain by a longer list."""

    gain: Floats
    """Beyond its list, each site might do this much better than its term in the bound."""
    radius_m: Floats
    """It would do so at this radius."""


class RootBound(ABC):
    """A `RootBound` raises prices over the listed links, and now and then prices the others."""

    ascent: PriceAscent
    """This ascent is over the key users."""
    _FIRST_PRICING = 2
    """Pricing starts after this many reviews. Earlier prices are too rough to be worth it."""

    @staticmethod
    @abstractmethod
    def supports(arrays: LinkArrays, params: SolverParams) -> bool:
        """Return whether this bound suits a problem."""

    def __init__(
        self,
        arrays: LinkArrays,
        plan: ArrayPlan,
        params: SolverParams,
        shortlist: NearLinks | None = None,
        prices: Floats | None = None,
        run: Run | None = None,
    ) -> None:
        """Set the first prices.

        `shortlist` is given when links are left out, and `prices` to restart.

        Those links are priced on the cores of `run`, and in its time.
        """
        self.arrays, self.params = arrays, params
        self.key_users = np.ones(arrays.user_count, np.bool_)
        self.bound = -math.inf
        self.is_done = False
        self.unlisted: Unlisted | None = None
        """This is what the last pricing found, until someone acts on it."""
        self._pricer = new_pricer(shortlist, run) if shortlist else None
        self._lowered: Floats | None = None
        """These are the last prices at which no site would gain by listing more."""
        self._reviews, self._next_pricing = 0, self._FIRST_PRICING
        self._begin(plan, prices)
        if prices is not None and self._pricer:
            self._price_unlisted()
        elif prices is not None:
            self.bound = self.ascent.bound

    @property
    def prices(self) -> Floats:
        """This is the price of every listed user, and then of every site's upgrade capacity."""
        is_priced = np.append(self.key_users, np.ones(self.arrays.site_count, np.bool_))
        prices = np.zeros(len(is_priced))
        prices[is_priced] = self.ascent.prices
        return prices

    @property
    def upgrade_price(self) -> Floats:
        """This is the price of each site's upgrade capacity."""
        return self.ascent.prices[self.ascent.arrays.user_count :].copy()

    def advance(self, work: float, cost: float, cutoff: float) -> None:
        """Do about `work`, knowing a plan of `cost`."""
        while work > 0 and not self.is_done:
            spent, is_review_due = self._ascend(work, cost, cutoff)
            work -= spent + 1
            if not self._pricer:
                self.bound = max(self.bound, self.ascent.bound)
            if self.ascent.bound >= cutoff:
                self.finish()
            elif is_review_due:
                work -= self._review(cost)
                self._reviews += 1
                if self.is_done or self._reviews >= self._next_pricing:
                    self._next_pricing = 1 + int(1.4 * self._reviews)
                    self._price_unlisted()

    def widen(self, shortlist: NearLinks) -> None:
        """Go on with more links."""
        self.is_done = False
        if shortlist.is_complete:
            self._pricer = None
        self.use(shortlist.arrays)

    def finish(self) -> None:
        """Make the latest prices count."""
        self._price_unlisted()
        self.is_done = True

    def core(self, links_per_user: int) -> Flags:
        """Return each user's few links of least reduced cost, if every user has a price."""
        arrays, cost = self.arrays, self.ascent.reduced_costs()[1].link_reduced_cost
        limit = np.quantile(
            cost, min(1.0, _CORE_SAMPLE * links_per_user * arrays.user_count / len(cost))
        )
        near = np.flatnonzero(cost <= limit)
        near = near[np.lexsort((cost[near], arrays.link_user[near]))]
        core = np.zeros(len(cost), np.bool_)
        core[near[rank_within(arrays.link_user[near]) < links_per_user]] = True
        return core

    @abstractmethod
    def hints(self) -> Floats:
        """Return what each site costs in some relaxed plans, a plan a row."""

    @abstractmethod
    def use(self, arrays: LinkArrays) -> None:
        """Carry the prices over to other links between the same sites and users."""

    @abstractmethod
    def _begin(self, plan: ArrayPlan, prices: Floats | None) -> None:
        """Set the first prices: those given, where they are not NaN."""

    @abstractmethod
    def _ascend(self, work: float, cost: float, cutoff: float) -> tuple[float, bool]:
        """Raise the prices, and return the work done and whether it is time for a review."""

    @abstractmethod
    def _review(self, cost: float) -> float:
        """Adjust the steps or set `is_done`, and return the work that took."""

    def _price_unlisted(self) -> None:
        """Take off the bound what unlisted links might gain, at the best scale of the prices."""
        if not self._pricer:
            return
        ascent, most_share = self.ascent, self.ascent.relaxed.most_share
        user_price = self.prices[: self.arrays.user_count]
        user_price *= most_share if len(most_share) else 1.0
        beyond = self._pricer.price(user_price, ascent.site_terms(ascent.prices)[1])
        if beyond is None:
            return
        bound, gain = self._bound_beyond(ascent.prices, beyond.profit[:, 0])
        self.unlisted = Unlisted(gain, np.where(gain > 0, beyond.radius_m, 0.0))
        self.bound = max(self.bound, bound)
        if not gain.any():
            return
        scale = np.append(beyond.user_scale[self.key_users], np.ones(self.arrays.site_count))
        if not len(self.arrays.link_saving):
            self._lowered = lowered = np.minimum(scale * ascent.prices, ascent.prices)
            self.bound = max(self.bound, self._bound_beyond(lowered, beyond.lowered_profit)[0])
        for share, profit in zip(PRICE_SCALES[1:], beyond.profit.T[1:], strict=True):
            before, (bound, gain) = bound, self._bound_beyond(share * ascent.prices, profit)
            self.bound = max(self.bound, bound)
            if bound < before or bound + gain.sum() <= self.bound:
                break

    def _bound_beyond(self, prices: Floats, profit: Floats) -> tuple[float, Floats]:
        """Return the bound if each site could make this profit beyond its list, and each one's
        gain.
        """
        listed_bound, terms = self.ascent.site_terms(prices)
        gain = np.maximum(0.0, profit - terms.site_price + terms.least)
        return listed_bound - gain.sum(), gain


class VolumeBound(RootBound):
    """A `VolumeBound` prices every user, by the volume algorithm."""

    @staticmethod
    def supports(arrays: LinkArrays, params: SolverParams) -> bool:
        return True

    def hints(self) -> Floats:
        return self.arrays.paid_at(self.ascent.fractional_plan()[0])

    def use(self, arrays: LinkArrays) -> None:
        self.arrays = arrays
        prices = self.prices if self._lowered is None else self._lowered
        self._pose(prices, step=max(self.ascent.step, 0.02))

    def _begin(self, plan: ArrayPlan, prices: Floats | None) -> None:
        self._blend, fresh = 0.1, _first_prices(self.arrays, plan)
        if prices is None:
            self._pose(fresh, step=0.1)
        else:
            self._pose(np.where(np.isnan(prices), fresh, prices), step=0.02)

    def _priced(self, prices: Floats) -> tuple[LinkArrays, Floats]:
        """Return the arrays of the users that have prices, and those prices."""
        return self.arrays, prices

    def _pose(self, prices: Floats, step: float) -> None:
        arrays, prices = self._priced(prices)
        whole_items = not self._pricer and suits_whole_items(arrays)
        self.ascent = PriceAscent(arrays, whole_items=whole_items)
        self.ascent.restart(prices, StepParams(step, self._blend, patience=20))
        self.ascent.ascend(1, 0.0)
        self._iterations_left = _STEPS_PER_REVIEW
        self._reviewed_bound, self._stalls = -math.inf, 0

    def _ascend(self, work: float, cost: float, cutoff: float) -> tuple[float, bool]:
        ascent, before = self.ascent, self.ascent.work
        iterations = min(self._iterations_left, 1 + int(work * ascent.iteration / (before + 1)))
        ascent.ascend(iterations, cost, cutoff)
        self._iterations_left -= iterations
        return ascent.work - before, not self._iterations_left

    def _review(self, cost: float) -> float:
        ascent = self.ascent
        self._iterations_left = _STEPS_PER_REVIEW
        rise, self._reviewed_bound = ascent.bound - self._reviewed_bound, ascent.bound
        gap = cost - ascent.bound
        # As the rises shrink, average over a longer stretch. Three tiny ones in a row are a stall.
        if rise < 0.05 * gap:
            self._blend = max(self._blend * 0.7, 0.02)
            ascent.set_blend(self._blend)
        self._stalls = self._stalls + 1 if rise < 2e-3 * gap else 0
        self.is_done = self._stalls >= 3 or ascent.step < _LEAST_STEP
        return 0.0


def _first_prices(arrays: LinkArrays, plan: ArrayPlan) -> Floats:
    """Return half of each site's cost in a plan, shared among its users by demand."""
    user_link = arrays.links_of(plan.user_site)
    users = np.flatnonzero(user_link != NONE)
    site = plan.user_site[users]
    size = np.where(np.isfinite(arrays.capacity[site]), arrays.demand[users], 1.0) + 1e-100
    share = size / np.bincount(site, size, arrays.site_count)[site]
    prices = np.zeros(arrays.user_count + arrays.site_count)
    prices[users] = 0.5 * share * arrays.paid_by(user_link)[site]
    if len(arrays.link_cost):
        prices[users] += arrays.link_cost[user_link[users]]
    if len(arrays.link_saving):
        prices[users] -= arrays.link_saving[user_link[users]]
    return prices
