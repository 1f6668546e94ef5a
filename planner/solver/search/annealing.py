"""Cooling schedules for the search."""

import math

import numpy as np

from planner.core.arrays import NONE, Floats
from planner.solver.network import Network
from planner.solver.search.walk import Candidate, Heat, Search

_STEPS = 20
_COLDEST_SHARE = 0.05
_PRICE_GROWTH = 1.01
_FIRST_WORK = 2e6
_FIRST_WORK_PER_LINK = 300


class Cooling:
    """One descent from a plan, from hot to cold, which can be done a piece at a time."""

    def __init__(self, search: Search, start: Candidate, work: float) -> None:
        self.search = search
        self.work_left = self._work = work
        self._progress = 0.0
        start = search.resume(start.user_site)
        self._hottest, self._least_price = _scales(search.network, start)
        # With equal demands and free links, chains already find the best assignment.
        is_packing = len(search.network.link_cost) or np.ptp(search.network.demand) > 0
        self._free_chance = 0.4 if is_packing else 0.0

    @property
    def is_done(self) -> bool:
        return self._progress >= 1 - 1e-9

    def advance(self, work: float) -> Candidate:
        while work > 0 and not self.is_done:
            piece = min(work, self.work_left, self._work / _STEPS)
            temperature = self._hottest * _COLDEST_SHARE**self._progress
            growth = _PRICE_GROWTH if math.isinf(self.search.network.shortfall_price) else 1.0
            self.search.anneal(
                Heat(temperature, self._least_price, growth, self._free_chance, piece)
            )
            self._progress += (1 - self._progress) * (piece / self.work_left if piece else 1.0)
            self.work_left -= piece
            work -= piece
        return self.search.best()


def _scales(network: Network, plan: Candidate) -> tuple[float, float]:
    """A starting temperature, and the least price of unserved weight, to suit a plan's costs."""
    mean_weight = float(network.weight.mean()) or 1.0
    if math.isfinite(network.shortfall_price):
        return 0.5 * network.shortfall_price * mean_weight, network.shortfall_price
    user_link = network.links_of(plan.user_site)
    paid = network.paid_by(user_link)
    per_site = paid.sum() / max(1, np.count_nonzero(paid))
    per_user = paid.sum() / network.user_count
    if len(network.link_cost):
        link_costs = np.abs(network.link_cost[user_link[user_link != NONE]])
        per_user += link_costs.sum() / network.user_count
        temperature = 0.2 * per_user
    elif _is_flat(network):
        temperature = 0.5 * per_user
    else:
        temperature = 0.1 * per_site
    may_fall_short = network.spare_weight > 0 or _is_flat(network)
    price = (per_user or 1.0) / mean_weight
    return temperature, price if may_fall_short else math.inf


def _is_flat(network: Network) -> bool:
    """Whether reach costs nothing once a site is on."""
    return not ((np.diff(network.link_open) > 0) & (np.diff(network.link_site) == 0)).any()


class Walker:
    """Cools the whole network again and again, each time for longer."""

    def __init__(self, network: Network, seed: int) -> None:
        self._search = Search(network, seed)
        self._cooling: Cooling | None = None
        self._next_work = _FIRST_WORK + _FIRST_WORK_PER_LINK * network.link_count
        self._next_network = network
        self._seed = seed
        self._upgrade_price = np.zeros(network.site_count)

    def use(self, network: Network) -> None:
        """Take up other links when the present cooling ends."""
        self._next_network = network

    def guide(self, hints: Floats, upgrade_price: Floats) -> None:
        self._search.hints, self._upgrade_price = hints, upgrade_price
        self._search.guide(upgrade_price)

    def walk(self, best: Candidate, work: float, remaining_work: float) -> Candidate:
        if self._cooling is None or self._cooling.is_done:
            if self._next_network is not self._search.network:
                hints = self._search.hints
                self._seed += 2
                self._search = Search(self._next_network, self._seed)
                if len(hints):
                    self.guide(hints, self._upgrade_price)
            is_last = remaining_work < 3 * self._next_work
            length = max(work, remaining_work) if is_last else self._next_work
            self._cooling = Cooling(self._search, best, length)
            self._next_work *= 2
        self._cooling.work_left = min(self._cooling.work_left, max(work, remaining_work))
        return self._cooling.advance(work)
