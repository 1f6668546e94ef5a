"""The bound on the whole problem, before any branching, and the volume algorithm as a way to it."""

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
from planner.solver.network import Network, NetworkPlan
from planner.solver.params import SolverParams
from planner.solver.shortlist import NearLinks

_CORE_SAMPLE = 8  # Times as many links as a core will have are sorted; all would take seconds.


class Unlisted(NamedTuple):
    gain: Floats
    """Per site, how much better than its term in the bound it might do beyond its list."""
    radius_m: Floats
    """Where it would do so."""


class RootBound(ABC):
    """Raises prices over the listed links, and now and then answers for the unlisted ones."""

    ascent: PriceAscent
    """Over the key users."""
    _FIRST_PRICING = 2
    """In reviews. Earlier prices are too rough to be worth a pass over all users."""

    @staticmethod
    @abstractmethod
    def supports(network: Network, params: SolverParams) -> bool: ...

    def __init__(
        self,
        network: Network,
        plan: NetworkPlan,
        params: SolverParams,
        shortlist: NearLinks | None = None,
        prices: Floats | None = None,
        run: Run | None = None,
    ) -> None:
        """`shortlist` is given when links are left out of `network`, and `prices` to restart.

        Those links are priced on the cores of `run`, and in its time.
        """
        self.network, self.params = network, params
        self.key_users = np.ones(network.user_count, np.bool_)
        self.bound = -math.inf
        self.is_done = False
        self.unlisted: Unlisted | None = None
        """What the last pricing found, until someone acts on it."""
        self._pricer = new_pricer(shortlist, run) if shortlist else None
        self._lowered: Floats | None = None
        """The last prices at which no site would gain by listing more."""
        self._reviews, self._next_pricing = 0, self._FIRST_PRICING
        self._begin(plan, prices)
        if prices is not None and self._pricer:
            self._price_unlisted()
        elif prices is not None:
            self.bound = self.ascent.bound

    @property
    def prices(self) -> Floats:
        """For every user of the network, then every site."""
        is_priced = np.append(self.key_users, np.ones(self.network.site_count, np.bool_))
        prices = np.zeros(len(is_priced))
        prices[is_priced] = self.ascent.prices
        return prices

    @property
    def upgrade_price(self) -> Floats:
        return self.ascent.prices[self.ascent.network.user_count :].copy()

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
        self.use(shortlist.network)

    def finish(self) -> None:
        """Make the latest prices count."""
        self._price_unlisted()
        self.is_done = True

    def core(self, links_per_user: int) -> Flags:
        """Each user's few links of least reduced cost, for a bound that prices every user."""
        network, cost = self.network, self.ascent.reduced_costs()[1].link_reduced_cost
        limit = np.quantile(
            cost, min(1.0, _CORE_SAMPLE * links_per_user * network.user_count / len(cost))
        )
        near = np.flatnonzero(cost <= limit)
        near = near[np.lexsort((cost[near], network.link_user[near]))]
        core = np.zeros(len(cost), np.bool_)
        core[near[rank_within(network.link_user[near]) < links_per_user]] = True
        return core

    @abstractmethod
    def hints(self) -> Floats:
        """What each site costs in some relaxed plans, a plan a row."""

    @abstractmethod
    def use(self, network: Network) -> None:
        """Carry the prices over to a network of the same sites and users."""

    @abstractmethod
    def _begin(self, plan: NetworkPlan, prices: Floats | None) -> None:
        """Set the first prices: those given, where they are not NaN."""

    @abstractmethod
    def _ascend(self, work: float, cost: float, cutoff: float) -> tuple[float, bool]:
        """Raise the prices. Returns the work done, and whether it is time for a review."""

    @abstractmethod
    def _review(self, cost: float) -> float:
        """Adjust the steps or set `is_done`, and return the work that took."""

    def _price_unlisted(self) -> None:
        """Take off the bound what unlisted links might gain, at the best scale of the prices."""
        if not self._pricer:
            return
        ascent, most_share = self.ascent, self.ascent.relaxed.most_share
        user_price = self.prices[: self.network.user_count]
        user_price *= most_share if len(most_share) else 1.0
        beyond = self._pricer.price(user_price, ascent.site_terms(ascent.prices)[1])
        if beyond is None:
            return
        bound, gain = self._bound_beyond(ascent.prices, beyond.profit[:, 0])
        self.unlisted = Unlisted(gain, np.where(gain > 0, beyond.radius_m, 0.0))
        self.bound = max(self.bound, bound)
        if not gain.any():
            return
        scale = np.append(beyond.user_scale[self.key_users], np.ones(self.network.site_count))
        if not len(self.network.link_saving):
            self._lowered = lowered = np.minimum(scale * ascent.prices, ascent.prices)
            self.bound = max(self.bound, self._bound_beyond(lowered, beyond.lowered_profit)[0])
        for share, profit in zip(PRICE_SCALES[1:], beyond.profit.T[1:], strict=True):
            before, (bound, gain) = bound, self._bound_beyond(share * ascent.prices, profit)
            self.bound = max(self.bound, bound)
            if bound < before or bound + gain.sum() <= self.bound:
                break

    def _bound_beyond(self, prices: Floats, profit: Floats) -> tuple[float, Floats]:
        """The bound if each site could make this profit beyond its list, and what each gains so."""
        listed_bound, terms = self.ascent.site_terms(prices)
        gain = np.maximum(0.0, profit - terms.site_price + terms.least)
        return listed_bound - gain.sum(), gain


class VolumeBound(RootBound):
    """Prices every user, by the volume algorithm."""

    @staticmethod
    def supports(network: Network, params: SolverParams) -> bool:
        return True

    def hints(self) -> Floats:
        return self.network.paid_at(self.ascent.fractional_plan()[0])

    def use(self, network: Network) -> None:
        self.network = network
        prices = self.prices if self._lowered is None else self._lowered
        self._pose(prices, step=max(self.ascent.step, 0.02))

    def _begin(self, plan: NetworkPlan, prices: Floats | None) -> None:
        self._blend, fresh = 0.1, _first_prices(self.network, plan)
        if prices is None:
            self._pose(fresh, step=0.1)
        else:
            self._pose(np.where(np.isnan(prices), fresh, prices), step=0.02)

    def _priced(self, prices: Floats) -> tuple[Network, Floats]:
        """The network whose users have prices, and theirs."""
        return self.network, prices

    def _pose(self, prices: Floats, step: float) -> None:
        network, prices = self._priced(prices)
        whole_items = not self._pricer and suits_whole_items(network)
        self.ascent = PriceAscent(network, whole_items=whole_items)
        self.ascent.restart(prices, StepParams(step, self._blend, patience=20))
        self.ascent.ascend(1, 0.0)
        self._iterations_left = self.params.volume.iterations_per_review
        self._reviewed_bound, self._stalls = -math.inf, 0

    def _ascend(self, work: float, cost: float, cutoff: float) -> tuple[float, bool]:
        ascent, before = self.ascent, self.ascent.work
        iterations = min(self._iterations_left, 1 + int(work * ascent.iteration / (before + 1)))
        ascent.ascend(iterations, cost, cutoff)
        self._iterations_left -= iterations
        return ascent.work - before, not self._iterations_left

    def _review(self, cost: float) -> float:
        ascent = self.ascent
        self._iterations_left = self.params.volume.iterations_per_review
        rise, self._reviewed_bound = ascent.bound - self._reviewed_bound, ascent.bound
        gap = cost - ascent.bound
        # As the rises shrink, average over a longer stretch. Three tiny ones in a row are a stall.
        if rise < 0.05 * gap:
            self._blend = max(self._blend * 0.7, 0.02)
            ascent.set_blend(self._blend)
        self._stalls = self._stalls + 1 if rise < 2e-3 * gap else 0
        self.is_done = self._stalls >= 3 or ascent.step < self.params.volume.least_step
        return 0.0


def _first_prices(network: Network, plan: NetworkPlan) -> Floats:
    """Half of each site's cost in a plan, shared among its users by demand."""
    user_link = network.links_of(plan.user_site)
    users = np.flatnonzero(user_link != NONE)
    site = plan.user_site[users]
    size = np.where(np.isfinite(network.capacity[site]), network.demand[users], 1.0) + 1e-100
    share = size / np.bincount(site, size, network.site_count)[site]
    prices = np.zeros(network.user_count + network.site_count)
    prices[users] = 0.5 * share * network.paid_by(user_link)[site]
    if len(network.link_cost):
        prices[users] += network.link_cost[user_link[users]]
    if len(network.link_saving):
        prices[users] -= network.link_saving[user_link[users]]
    return prices
