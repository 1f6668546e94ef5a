"""The compact MILP of a `Network`, with nested level variables.

    minimise    sum_sk (F_sk - F_s,k-1) reach_sk + sum c link - sum e upgrade + price w unserved
    subject to  reach_sk <= reach_s,k-1          a site's first level is being on at all
                link_su <= reach_sk              for the level k that the link needs
                sum_s link_su + unserved_u = 1
                sum_u d_u link_su <= C_s reach_s1
                upgrade_su <= link_su,  sum_u a_u upgrade_su <= A_s reach_s1
                sum_s reach_s1 <= max_sites,  sum_u w_u unserved_u <= spare weight
                sum_s b_s reach_s1 <= budget,  sum of reach_s1 on a mast <= 1 if exclusive
                masts that reach a backup group + its unserved users >= its size

All are binary, but for `link` and `unserved` where users may be split. Where capacities cannot
bind and links are free, there are no `link` variables: it is a set cover.
"""

import math

import numpy as np

from planner.core.arrays import NONE, Flags, Floats, Indices, Rows
from planner.links.masts import first_masts, rank_within
from planner.links.source import LinkTable
from planner.solver.milp.program import Program, Sense, Term
from planner.solver.network import Network

_NO_ROWS: Rows = np.zeros(0, np.int64)


class CoverMilp:
    def __init__(self, network: Network, constant: float = 0.0, capacity_cuts: int = 0) -> None:
        """`capacity_cuts` rows for each site tighten the relaxation, and make it denser."""
        self.network, self._cuts = network, capacity_cuts
        self.program = Program(constant=constant)
        self._ties: tuple[Rows, Rows] | None = None
        self._add_levels()
        self._add_links()
        self._add_upgrades()
        self._add_service()
        self._add_backups()

    def require_backups_if_served(self) -> None:
        """A backup group may be left out only with the user in the row before it."""
        rows, group = np.flatnonzero(self.network.is_backup), self.network.backup_group
        if len(rows) and len(self._unserved):
            owner = rows - 1 - rank_within(group[rows])
            self.program.add_implications("backed", self._unserved[rows], self._unserved[owner])
            self._ties = rows, owner

    def in_reach(self, chosen: Flags) -> Flags:
        """Per link, whether its site's level takes it in, and its user has the backups it needs."""
        may_be_served = np.ones(self.network.user_count, bool)
        if self._ties:
            rows, owner = self._ties
            may_be_served[owner[chosen[self._unserved[rows]] > 0.5]] = False
        return (chosen[self._level] > 0.5) & may_be_served[self.network.link_user]

    def user_sites(self, chosen: Flags, link_level: Floats | None = None) -> Indices:
        """The plan that the variables stand for. A set cover's users take their least level."""
        network = self.network
        in_reach, serves = self.in_reach(chosen), ~network.is_backup[network.link_user]
        used = np.flatnonzero((chosen[self._link] > 0.5) & in_reach & serves)
        if link_level is not None:
            used = used[np.argsort(-link_level[used], kind="stable")]
        user_site = np.full(network.user_count, NONE, np.int32)
        user_site[network.link_user[used]] = network.link_site[used]
        if len(links := self._backup_links[in_reach[self._backup_links]]):
            table = LinkTable(
                network.link_site[links], network.link_user[links], network.level_cost[links]
            )
            size = np.bincount(network.backup_group + 1)[network.backup_group + 1]
            masts = first_masts(table, network.mast, size)
            user_site[masts.user + rank_within(masts.user)] = masts.site
        return user_site

    def upgraded(self, chosen: Flags) -> Flags:
        upgraded = np.zeros(self.network.user_count, bool)
        upgraded[self.network.link_user[self._upgradable[chosen[self._upgrade] > 0.5]]] = True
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
        chosen[self._mast_reaches[chosen[self._level[self._shared_links]]]] = True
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
        counted = is_first & ~network.always_on[site]
        on, site = self._level[counted], site[counted]
        if network.max_sites < network.site_count:
            program.add_constraints("max_sites", [(0, on, 1)], "<=", network.max_sites)
        if network.budget < np.inf:
            program.add_constraints(
                "budget", [(0, on, network.build_cost[site])], "<=", network.budget
            )
        if network.is_exclusive:
            masts = np.ones(network.site_count)
            program.add_constraints("exclusive", [(network.mast[site], on, 1)], "<=", masts)

    def _add_links(self) -> None:
        network, has_costs = self.network, len(self.network.link_cost) > 0
        self._is_set_cover = not has_costs and np.isinf(network.capacity).all()
        self._link: Rows = self._level.copy()
        if self._is_set_cover:
            return
        links = np.flatnonzero(~network.is_backup[network.link_user])
        cost = network.link_cost[links] if has_costs else np.zeros(len(links))
        own = self.program.add_variables("link", cost, shares=network.is_divisible)
        self._link[links] = own
        self.program.add_implications("within", own, self._level[links])
        self._add_capacities("capacity", links, own, network.demand, network.capacity)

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
        count, serves = len(cost) * network.may_leave_out, ~network.is_backup
        shares = serves[:count] & network.is_divisible
        self._unserved = unserved = program.add_variables("unserved", cost[:count], shares=shares)
        if len(unserved) and not is_priced:
            # Whoever is too heavy alone counts for twice the spare, to keep the row well scaled.
            # A share of a user counts for more, up to where it is lost in rounding.
            part = np.minimum(weight / network.spare_weight, np.where(shares, 1e9, 2.0))
            program.add_constraints("coverage", [(0, unserved, 1024 * part)], "<=", 1024)
        terms: list[Term] = [(network.link_user, self._link, serves[network.link_user])]
        terms.append((np.arange(count), unserved, serves[:count]))
        sense: Sense = ">=" if self._is_set_cover else "=="
        program.add_constraints("serve", terms, sense, serves)

    def _add_backups(self) -> None:
        """A group's users have the same links, so those of its first stand for all."""
        network, program, group = self.network, self.program, self.network.backup_group
        self._backup_links = self._shared_links = self._mast_reaches = _NO_ROWS
        if not len(group):
            return
        is_first = (group != NONE) & (np.diff(group, prepend=NONE) != 0)
        self._backup_links = links = np.flatnonzero(is_first[network.link_user])
        row = group[network.link_user[links]].astype(np.int64)
        key = row * network.site_count + network.mast[network.link_site[links]]
        _, pair, sites_on_mast = np.unique(key, return_inverse=True, return_counts=True)
        is_shared = sites_on_mast[pair] > 1
        keys, pair = np.unique(key[is_shared], return_inverse=True)
        reaches = program.add_variables("mast_reaches", np.zeros(len(keys)))
        self._shared_links, self._mast_reaches = links[is_shared], reaches[pair]
        terms: list[Term] = [(np.arange(len(keys)), reaches, 1)]
        terms.append((pair, self._level[self._shared_links], -1))
        program.add_constraints("by_mast", terms, "<=", np.zeros(len(keys)))
        left_out = np.flatnonzero(network.is_backup[: len(self._unserved)])
        terms = [
            (row[~is_shared], self._level[links[~is_shared]], 1),
            (keys // network.site_count, reaches, 1),
            (group[left_out], self._unserved[left_out], 1),
        ]
        program.add_constraints("backup", terms, ">=", np.bincount(group + 1)[1:])
