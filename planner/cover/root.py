"""The bound on the whole problem, before any branching."""

import math

import numpy as np

from planner.cover.shortlist import Shortlist
from planner.cover.network import NONE, Network, among_users
from planner.cover.pricing import Pricer, Unlisted
from planner.cover.problem import Flags
from planner.cover.relaxation import suits_whole_items
from planner.cover.search import Candidate
from planner.cover.tune import TUNE  # TEMP
from planner.cover.volume import PriceAscent
from planner.gis.space import Floats

_ITERATIONS_PER_REVIEW = 100
_LEAST_STEP = 2e-4
_CROWD = 25


def is_crowded(network: Network) -> bool:
    """Whether most users lie so deep inside others' disks that a few can stand for them all."""
    return network.is_pure_cover and network.user_count > max(2000, _CROWD * network.site_count / 5)


class RootBound:
    """Raises the prices over the listed links.

    A crowded network prices only its `key_users`. Leaving users out can only lower the optimum,
    so the bound holds; those whom the fractional plan fails to cover are brought in.
    """

    def __init__(self, network: Network, plan: Candidate, shortlist: Shortlist | None) -> None:
        """`listing` is given when links are left out of `network`."""
        self.bound = -math.inf
        self.is_done = False
        self.unlisted: Unlisted | None = None
        self.key_users = np.full(network.user_count, not is_crowded(network))
        self.key_users[edge_users(network, plan)] = True
        self._pricer = Pricer(shortlist) if shortlist else None
        self._reviewed_bound, self._reviews, self._next_pricing = -math.inf, 0, 2
        self._iterations_left = _ITERATIONS_PER_REVIEW
        self._blend, self._stalls = 0.1, 0
        self._pose(network, _first_prices(network, plan, self.key_users), step=0.1)

    @property
    def prices(self) -> Floats:
        """For every user of the network, then every site."""
        prices = np.zeros(self.network.user_count + self.network.site_count)
        prices[self._rows] = self.ascent.prices
        return prices

    def hints(self) -> Floats:
        """What each site costs in recent relaxed plans."""
        return self.ascent.network.paid_at(self.ascent.fractional_plan()[0])

    def use(self, network: Network, *, is_complete: bool) -> None:
        """Go on with more links."""
        self._pose(network, self.prices, step=max(self.ascent.step, 0.02))
        self.is_done, self._stalls = False, 0
        if is_complete:
            self._pricer = None

    def advance(self, work: float, cost: float, cutoff: float) -> None:
        """Do about `work`, knowing a plan of `cost`."""
        while work > 0 and not self.is_done:
            ascent, before = self.ascent, self.ascent.work
            each = before / ascent.iteration if ascent.iteration else 10 * ascent.network.link_count
            iterations = min(self._iterations_left, 1 + int(work / (each + 1)))
            ascent.climb(iterations, cost, cutoff)
            work -= ascent.work - before + 1
            self._iterations_left -= iterations
            if not self._pricer:
                self.bound = max(self.bound, ascent.bound)
            if not self._iterations_left or ascent.bound >= cutoff:
                work -= self._review(cost, is_enough=ascent.bound >= cutoff)

    def finish(self) -> None:
        """Make the latest prices count."""
        self._price_unlisted()
        self.is_done = True

    def _review(self, cost: float, *, is_enough: bool) -> float:
        """Adjust the pace, bring in users and links that matter, and return the work done."""
        ascent, work = self.ascent, 0.0
        self._iterations_left = _ITERATIONS_PER_REVIEW
        self._reviews += 1
        rise, self._reviewed_bound = ascent.bound - self._reviewed_bound, ascent.bound
        gap = cost - ascent.bound
        if rise < TUNE("steady", 0.05) * gap:
            self._blend = max(self._blend * 0.7, TUNE("minblend", 0.02))
            ascent.steady(self._blend)
        self._stalls = self._stalls + 1 if rise < TUNE("stall", 2e-3) * gap else 0
        self.is_done = is_enough or self._stalls >= 3 or ascent.step < _LEAST_STEP
        if self._pricer and (self.is_done or self._reviews >= self._next_pricing):
            self._next_pricing = 1 + int(1.4 * self._reviews)
            self._price_unlisted()
        if not self.key_users.all() and not self.is_done:
            prices = self.prices
            self.key_users[_worst_covered(self.network, ascent, self.key_users)] = True
            self._pose(self.network, prices, step=max(ascent.step, TUNE("restep", 0.01)))
            work += 25 * self.network.link_count
        return work

    def _pose(self, network: Network, prices: Floats, step: float) -> None:
        self.network = network
        self._rows = np.flatnonzero(np.append(self.key_users, np.ones(network.site_count)))
        priced = network if self.key_users.all() else among_users(network, self.key_users)
        whole_items = not self._pricer and suits_whole_items(priced)
        self.ascent = PriceAscent(priced, whole_items=whole_items)
        self.ascent.restart(prices[self._rows], step=step, blend=self._blend, patience=int(TUNE("rootpat", 20)))
        self.ascent.climb(1, 0.0)

    def _price_unlisted(self) -> None:
        """Take off the bound what unlisted links might gain, at the best scale of the prices."""
        if not self._pricer:
            return
        prices, last_bound = self.prices, -math.inf
        for scale in (1.0, 0.99, 0.97, 0.94, 0.9, 0.83, 0.7, 0.5, 0.25, 0.1):
            listed_bound, terms = self.ascent.site_terms(scale * self.ascent.prices)
            unlisted = self._pricer.price(scale * prices[: self.network.user_count], terms)
            bound = listed_bound - unlisted.gain.sum()
            if scale == 1:
                self.unlisted = unlisted
            self.bound = max(self.bound, bound)
            if bound <= last_bound or 0.99 * listed_bound <= self.bound:
                return
            last_bound = bound


def edge_users(network: Network, plan: Candidate) -> Flags:
    """The users who set some site's reach."""
    user_link = network.links_of(plan.user_site)
    top = np.full(network.site_count, NONE)
    np.maximum.at(top, plan.user_site[user_link != NONE], user_link[user_link != NONE])
    return np.isin(user_link, top[top != NONE])


def _first_prices(network: Network, plan: Candidate, key_users: Flags) -> Floats:
    """Half of each site's cost in a plan, shared among its users by demand."""
    user_link = network.links_of(plan.user_site)
    users = np.flatnonzero((user_link != NONE) & key_users)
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


def _worst_covered(network: Network, ascent: PriceAscent, key_users: Flags) -> np.ndarray:
    """Around each site, the user outside `key_users` whom the fractional plan covers least."""
    levels, weights = ascent.fractional_plan()
    paid = ascent.network.paid_at(levels)
    cover, leader = np.zeros(network.user_count), np.zeros(network.user_count, np.int32)
    _sum_cover(network, np.where(levels > 0, paid, -1.0), weights, cover, leader)
    short = np.flatnonzero((cover < TUNE("short", 0.95)) & ~key_users)
    short = short[np.lexsort((cover[short], leader[short]))]
    return short[np.diff(leader[short], prepend=NONE) != 0]


from planner.jit import lean_kernel


@lean_kernel
def _sum_cover(network: Network, paid: Floats, weights: Floats, cover: Floats, leader: Floats) -> None:
    """Add up each user's fractional cover, and name its cheapest site as its leader."""
    for site in range(len(network.capacity)):
        share, holds_until = 0.0, -1.0
        for link in range(network.site_start[site], network.site_start[site + 1]):
            if network.link_open[link] > holds_until:
                share, holds_until = 0.0, np.inf
                for sample in range(len(weights)):
                    if paid[sample, site] >= network.link_open[link]:
                        share += weights[sample]
                        holds_until = min(holds_until, paid[sample, site])
                if share == 0:
                    break
            cover[network.link_user[link]] += share
    for user in range(len(cover)):
        least = np.inf
        if cover[user] < 1:
            for link in network.user_links[network.user_start[user] : network.user_start[user + 1]]:
                if network.link_open[link] < least:
                    least, leader[user] = network.link_open[link], network.link_site[link]
