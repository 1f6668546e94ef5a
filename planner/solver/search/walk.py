"""Simulated annealing over ruin-and-repair moves."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from planner.core.arrays import NONE, Flags, Floats, Indices
from planner.core.jit import int32, int64, lean_kernel
from planner.solver.network import Network
from planner.solver.search.assignment import (
    Assignment,
    begin_move,
    excess_weight,
    new_assignment,
    reassign,
    touch,
    undo_move,
    uniform,
)
from planner.solver.search.chain import place
from planner.solver.search.repair import place_waiting, settle, tighten
from planner.solver.search.ruin import ruin
from planner.solver.search.upgrades import Upgrades, new_upgrades

# Effort is counted in units of work, each about a nanosecond, so that runs can be repeated.
_CHAIN_EFFORT = 6e3
_FIRST_CHAIN_EFFORT = 2e5
_STRAGGLERS_EFFORT = 3e8
_HOPELESS_CHAIN_EFFORT = 300.0
_USERS_PER_SLICE = 250


@dataclass(frozen=True)
class Candidate:
    """A plan for a network, and for any other with the same sites and users."""

    user_site: Indices
    cost: float
    excess_weight: float
    """Unserved weight beyond the spare."""

    def beats(self, other: "Candidate") -> bool:
        if not math.isclose(self.excess_weight, other.excess_weight, rel_tol=1e-9):
            return self.excess_weight < other.excess_weight
        return self.cost < other.cost - 1e-12 * abs(other.cost)


class Heat(NamedTuple):
    temperature: float
    least_price: float
    """The least that the search charges for unserved weight; infinite to forbid any."""
    price_growth: float
    """The factor by which that charge rises in each move that leaves too much unserved."""
    free_chance: float
    """How often a move frees users and leaves every reach alone."""
    work: float


@lean_kernel
def _anneal(
    network: Network,
    plan: Assignment,
    upgrades: Upgrades,
    hints: Floats,
    heat: Heat,
    best_links: Indices,
) -> None:
    totals = plan.totals[0]
    stop = totals.work + heat.work
    while totals.work < stop:
        totals.work += 300
        excess = excess_weight(network, totals)
        factor = heat.price_growth if excess > 0 else 1 / heat.price_growth
        price = min(totals.shortfall_price * factor, 1e9 * heat.least_price)
        totals.shortfall_price = price = max(price, heat.least_price)
        begin_move(totals)
        totals.noise = uniform(totals) if uniform(totals) < 0.7 else 0.0
        totals.drop_price = price * (1.0 if uniform(totals) < 0.7 else 10 ** uniform(totals))
        ruin(network, plan, hints, heat.free_chance)
        if not place_waiting(network, plan):
            undo_move(network, plan)
            continue
        totals.drop_price = price
        tighten(network, plan)
        change = settle(network, plan, upgrades)
        new_excess = excess_weight(network, totals)
        penalty = price * (new_excess - excess) if new_excess != excess else 0.0
        cost = totals.cost + change
        is_tied = abs(new_excess - totals.best_excess) <= 1e-9 * totals.best_excess
        if cost < totals.best_cost if is_tied else new_excess < totals.best_excess:
            totals.best_cost, totals.best_excess = cost - 1e-12 * abs(cost), new_excess
            for user in range(len(best_links)):
                best_links[user] = plan.users[user].link
        if change + penalty <= -heat.temperature * math.log(1 - uniform(totals)):
            totals.cost = cost
        else:
            undo_move(network, plan)


@lean_kernel
def _load(network: Network, plan: Assignment, user_link: Indices, paid: Floats) -> None:
    """Start again from the given links, as far as the limits allow."""
    totals = plan.totals[0]
    begin_move(totals)
    for user in range(len(user_link)):
        reassign(network, plan, user, int64(NONE))
    for site_row in range(len(paid)):
        site = plan.sites[site_row]
        site.room, site.cost, site.paid = network.capacity[site_row], 0.0, paid[site_row]
    totals.cost, totals.unserved_weight = 0.0, 0.0
    begin_move(totals)
    for site_row in range(len(paid)):
        touch(plan, int32(site_row))
    for user, link in enumerate(user_link):
        if link != NONE:
            site_row = network.link_site[link]
            site = plan.sites[site_row]
            is_new = site.top == NONE and not network.always_on[site_row]
            if network.demand[user] <= site.room and totals.sites_on + is_new <= network.max_sites:
                reassign(network, plan, user, int64(link))
    totals.unserved_weight = 0.0
    for user in plan.unserved[: totals.unserved]:
        totals.unserved_weight += network.weight[user]


@lean_kernel
def _place_all(network: Network, plan: Assignment, users: Indices) -> None:
    for user in users:
        if plan.users[user].link == NONE and excess_weight(network, plan.totals[0]) > 0:
            place(network, plan, int64(user), np.inf)


@lean_kernel
def _finish(network: Network, plan: Assignment, upgrades: Upgrades, trim: bool) -> None:
    if trim:
        tighten(network, plan)
    plan.totals[0].cost += settle(network, plan, upgrades)


class Search:
    """One annealing walk through the plans of a network."""

    def __init__(self, network: Network, seed: int) -> None:
        self.network = network
        self.hints = np.zeros((0, network.site_count))
        self._plan = new_assignment(network, seed)
        self._totals = self._plan.totals[0]
        self._upgrades = new_upgrades(network, most_steps=100)
        self._best_links = np.full(network.user_count, NONE, np.int32)
        self.guide(np.zeros(network.site_count))

    @property
    def work(self) -> float:
        return float(self._totals["work"])

    def guide(self, upgrade_price: Floats) -> None:
        """Steer by link costs less what upgrades save at these prices of their capacity."""
        network = self.network
        if len(network.link_saving):
            rent = upgrade_price[network.link_site] * network.upgrade_demand[network.link_user]
            guide_cost = network.link_cost - np.maximum(0.0, network.link_saving - rent)
            self._plan = self._plan._replace(guide_cost=guide_cost)

    def resume(self, user_site: Indices) -> Candidate:
        """Go on from a plan just as it is."""
        _load(self.network, self._plan, self.network.links_of(user_site), self._nothing_paid())
        return self._settled(trim=False)

    def complete(
        self,
        user_site: Indices | None = None,
        paid: Floats | None = None,
        should_stop: Callable[[], bool] = bool,
        *,
        persist: bool = False,
    ) -> Candidate:
        """Go on from a plan that keeps what it can of `user_site`, and serves the other users.

        Reach that costs no more than `paid` is taken as free. With `persist`, a few waiting users
        may have chains that cross a whole city.
        """
        network, totals = self.network, self._totals
        links = self._best_links * 0 + NONE if user_site is None else network.links_of(user_site)
        _load(network, self._plan, links, self._nothing_paid() if paid is None else paid)
        totals["drop_price"], totals["noise"] = np.inf, 0.0
        users = self._plan.unserved[: totals["unserved"]]
        effort = max(_FIRST_CHAIN_EFFORT, persist * _STRAGGLERS_EFFORT / (len(users) + 1))
        totals["chain_effort"] = effort
        users = users[np.argsort(-network.demand[users], kind="stable")]
        for first in range(0, len(users), _USERS_PER_SLICE):
            batch = users[first : first + _USERS_PER_SLICE]
            if should_stop():
                totals["chain_effort"] = 0.0
            _place_all(network, self._plan, batch)
            is_hopeless = (self._plan.users["link"][batch] == NONE).mean() > 0.5
            totals["chain_effort"] = _HOPELESS_CHAIN_EFFORT if is_hopeless else effort
        totals["chain_effort"] = _CHAIN_EFFORT
        return self._settled(trim=not should_stop())

    def anneal(self, heat: Heat) -> None:
        self._totals["chain_effort"] = _CHAIN_EFFORT
        _anneal(self.network, self._plan, self._upgrades, self.hints, heat, self._best_links)

    def best(self) -> Candidate:
        """The best plan since the last `resume` or `complete`."""
        user_site = self.network.sites_of(self._best_links)
        excess = unserved_excess(self.network, user_site)
        return Candidate(user_site, float(self._totals["best_cost"]), excess)

    def upgraded(self, user_site: Indices) -> Flags:
        """Who gets an upgrade in a plan, packed with more care than a move can afford."""
        self._upgrades = new_upgrades(self.network, most_steps=200_000)
        self.resume(user_site)
        return self._upgrades.upgraded

    def _nothing_paid(self) -> Floats:
        return np.zeros(self.network.site_count)

    def _settled(self, *, trim: bool) -> Candidate:
        _finish(self.network, self._plan, self._upgrades, trim)
        self._best_links[:] = self._plan.users["link"]
        self._totals["best_cost"], self._totals["shortfall_price"] = self._totals["cost"], 0.0
        candidate = self.best()
        self._totals["best_excess"] = candidate.excess_weight
        return candidate


def unserved_excess(network: Network, user_site: Indices) -> float:
    return max(0.0, float(network.weight[user_site == NONE].sum()) - network.spare_weight)
