"""The compact MILP of a `Network`, with nested level variables. All are binary.

    minimise    sum_sk (F_sk - F_s,k-1) reach_sk + sum c link - sum e upgrade + price w unserved
    subject to  reach_sk <= reach_s,k-1          a site's first level is being on at all
                link_su <= reach_sk              for the level k that the link needs
                sum_s link_su + unserved_u = 1
                sum_u d_u link_su <= C_s reach_s1
                upgrade_su <= link_su,  sum_u a_u upgrade_su <= A_s reach_s1
                sum_s reach_s1 <= max_sites,  sum_u w_u unserved_u <= spare weight

Where capacities cannot bind and links are free, there are no `link` variables: it is a set cover.
"""

import math
import time

import numpy as np

from planner.core.arrays import NONE, Flags, Floats, Indices, Rows
from planner.core.run import Run
from planner.solver.milp.program import Answer, Job, Program, Sense, Term, run_highs
from planner.solver.network import Network


class CoverMilp:
    def __init__(self, network: Network, constant: float = 0.0, capacity_cuts: int = 0) -> None:
        """`capacity_cuts` rows for each site tighten the relaxation, and make it denser."""
        self.network, self._cuts = network, capacity_cuts
        self.program = Program(constant=constant)
        self._add_levels()
        self._add_links()
        self._add_upgrades()
        self._add_service()

    def user_sites(self, chosen: Flags, link_level: Floats | None = None) -> Indices:
        """The plan that the variables stand for. A set cover's users take their least level."""
        network, used = self.network, np.flatnonzero(chosen[self._link])
        if link_level is not None:
            used = used[np.argsort(-link_level[used], kind="stable")]
        user_site = np.full(network.user_count, NONE, np.int32)
        user_site[network.link_user[used]] = network.link_site[used]
        return user_site

    def upgraded(self, chosen: Flags) -> Flags:
        upgraded = np.zeros(self.network.user_count, bool)
        upgraded[self.network.link_user[self._upgradable[chosen[self._upgrade]]]] = True
        return upgraded

    def variables_of(self, user_site: Rows, upgraded: Flags) -> Flags:
        network, level_site = self.network, self._level_site
        used = user_site[network.link_user] == network.link_site
        top = np.full(network.site_count, NONE)
        np.maximum.at(top, network.link_site[used], self._level[used])
        chosen = np.zeros(len(self.program.cost), bool)
        chosen[: len(level_site)] = np.arange(len(level_site)) <= top[level_site]
        chosen[self._link[used]] = True
        chosen[self._upgrade] = (used & upgraded[network.link_user])[self._upgradable]
        if len(self._unserved):
            chosen[self._unserved] = user_site == NONE
        return chosen

    def _add_levels(self) -> None:
        """Links that cost their site the same share a level."""
        network, program, site = self.network, self.program, self.network.link_site
        is_first = np.diff(site, prepend=NONE) > 0
        step = np.where(is_first, network.level_cost, np.diff(network.level_cost, prepend=0.0))
        is_step = is_first | (step > 0)
        self._level, self._level_site = np.cumsum(is_step) - 1, site[is_step]
        further = program.add_variables("reach", step[is_step])[~is_first[is_step]]
        program.add_implications("nested", further, further - 1)
        if network.max_sites < network.site_count:
            counted = self._level[is_first & ~network.always_on[site]]
            program.add_constraints("max_sites", [(0, counted, 1)], "<=", network.max_sites)

    def _add_links(self) -> None:
        network, has_costs = self.network, len(self.network.link_cost) > 0
        self._is_set_cover = not has_costs and np.isinf(network.capacity).all()
        if self._is_set_cover:
            self._link: Rows = self._level
            return
        cost = network.link_cost if has_costs else np.zeros(network.link_count)
        self._link = self.program.add_variables("link", cost)
        self.program.add_implications("within", self._link, self._level)
        links = np.arange(network.link_count)
        self._add_capacities("capacity", links, self._link, network.demand, network.capacity)

    def _add_upgrades(self) -> None:
        network, program = self.network, self.program
        self._upgradable = links = np.flatnonzero(network.link_saving)
        self._upgrade = program.add_variables("upgrade", -network.link_saving[links])
        if len(links):
            program.add_implications("on_link", self._upgrade, self._link[links])
            sizes = network.upgrade_demand, network.upgrade_capacity
            self._add_capacities("second", links, self._upgrade, *sizes)

    def _add_capacities(
        self, name: str, link: Rows, column: Rows, user_demand: Floats, capacity: Floats
    ) -> None:
        """A cut takes a site's links from some one on: their load is at most what levels open up.

        Each level opens up its links' demand, until that adds up to the capacity. The first cut,
        on all of a site's links, stands in for the capacity constraint.
        """
        network, demand = self.network, user_demand[self.network.link_user[link]]
        terms: list[Term] = []
        bounds = np.searchsorted(network.link_site[link], np.arange(len(capacity) + 1))
        for site, room in enumerate(capacity):
            rows = np.arange(bounds[site], bounds[site + 1])
            crowded = int(np.count_nonzero(np.cumsum(demand[rows][::-1]) > room))
            count = min(crowded, max(self._cuts, 1))
            for first in np.linspace(0, crowded, count, endpoint=False, dtype=int):
                tail, row = rows[first:], len(terms) // 2
                opening: Term = (row, self._level[network.site_start[site : site + 1]], -room)
                if self._cuts:
                    opened = np.diff(np.minimum(np.cumsum(demand[tail]), room), prepend=0.0)
                    opening = (row, self._level[link[tail]], -opened)
                terms += [(row, column[tail], demand[tail]), opening]
        if terms:
            self.program.add_constraints(name, terms, "<=", np.zeros(len(terms) // 2))

    def _add_service(self) -> None:
        network, program, weight = self.network, self.program, self.network.weight
        is_priced = math.isfinite(network.shortfall_price)
        cost = network.shortfall_price * weight if is_priced else np.zeros(len(weight))
        self._unserved = unserved = program.add_variables(
            "unserved", cost if is_priced or network.spare_weight > 0 else np.empty(0)
        )
        if len(unserved) and not is_priced:
            # Whoever is too heavy alone counts for twice the spare, to keep the row well scaled.
            shares = np.minimum(weight / network.spare_weight, 2.0)
            program.add_constraints("coverage", [(0, unserved, 1024 * shares)], "<=", 1024)
        terms: list[Term] = [(network.link_user, self._link, 1)]
        terms.append((np.arange(len(unserved)), unserved, 1))
        sense: Sense = ">=" if self._is_set_cover else "=="
        program.add_constraints("serve", terms, sense, np.ones(network.user_count))


def solve_below(
    network: Network, cutoff: float, run: Run, tolerance: float = 0.0, most_nodes: int = 2**31 - 1
) -> tuple[Indices | None, float]:
    """The best plan that HiGHS finds under a cutoff, and a bound that is at most the cutoff."""
    milp, deadline_s = CoverMilp(network), time.time() + run.remaining_s
    job = Job(
        milp.program, None, deadline_s, cutoff=cutoff, tolerance=tolerance, most_nodes=most_nodes
    )
    user_site, bound = None, -math.inf

    def keep(news: Answer) -> None:
        nonlocal user_site, bound
        if news.chosen is not None and milp.program.allows(news.chosen):
            user_site = milp.user_sites(news.chosen)
        if news.bound is not None:
            bound = news.bound

    run_highs(job, keep, lambda: run.expired)
    return user_site, min(bound, cutoff)
