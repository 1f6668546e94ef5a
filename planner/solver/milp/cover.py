"""This module poses `LinkArrays` as a compact MILP, with nested level variables.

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

With `backhaul`, a site that has no links may be on as a relay, and each node n that is on has one
number of hops h:

                sum_h hops_nh = sum of reach_s1 on the node
                hops_nh <= sum of hops_m,h-1 over the nodes m that n sees
"""

import math

import numpy as np

from planner.core.arrays import NONE, Flags, Floats, Indices, Rows
from planner.links.masts import first_masts, rank_within
from planner.links.source import LinkTable
from planner.solver.link_arrays import LinkArrays
from planner.solver.milp.program import Program, Sense, Term
from planner.solver.problem import CoverProblem

_NO_ROWS: Rows = np.zeros(0, np.int64)


class CoverMilp:
    """A `CoverMilp` holds the program, and translates between its variables and plans."""

    def __init__(
        self,
        arrays: LinkArrays,
        constant: float = 0.0,
        capacity_cuts: int = 0,
        problem: CoverProblem | None = None,
    ) -> None:
        """Build the program. `capacity_cuts` rows for each site make it tighter, and denser.

        The `problem` is needed for its `backhaul`, of which the arrays know nothing.
        """
        self._graph = problem.backhaul if problem else None
        self.arrays, self._cuts = arrays, capacity_cuts
        self.program = Program(constant=constant)
        self._ties: tuple[Rows, Rows] | None = None
        self._add_levels()
        if problem:
            self._add_hops(problem)
        self._add_limits()
        self._add_links()
        self._add_upgrades()
        self._add_service()
        self._add_backups()

    def require_backups_if_served(self) -> None:
        """Let a backup group be left out only with the user in the row before it."""
        rows, group = np.flatnonzero(self.arrays.is_backup), self.arrays.backup_group
        if len(rows) and len(self._unserved):
            owner = rows - 1 - rank_within(group[rows])
            self.program.add_implications("backed", self._unserved[rows], self._unserved[owner])
            self._ties = rows, owner

    def in_reach(self, chosen: Flags) -> Flags:
        """Return for each link whether its site reaches it, and its user has its backups."""
        may_be_served = np.ones(self.arrays.user_count, bool)
        if self._ties:
            rows, owner = self._ties
            may_be_served[owner[chosen[self._unserved[rows]] > 0.5]] = False
        return (chosen[self._level] > 0.5) & may_be_served[self.arrays.link_user]

    def user_sites(self, chosen: Flags, link_level: Floats | None = None) -> Indices:
        """Return each user's site in a solution. A set cover's users take their least level."""
        arrays = self.arrays
        in_reach, serves = self.in_reach(chosen), ~arrays.is_backup[arrays.link_user]
        used = np.flatnonzero((chosen[self._link] > 0.5) & in_reach & serves)
        if link_level is not None:
            used = used[np.argsort(-link_level[used], kind="stable")]
        user_site = np.full(arrays.user_count, NONE, np.int32)
        user_site[arrays.link_user[used]] = arrays.link_site[used]
        if len(links := self._backup_links[in_reach[self._backup_links]]):
            table = LinkTable(
                arrays.link_site[links], arrays.link_user[links], arrays.level_cost[links]
            )
            size = np.bincount(arrays.backup_group + 1)[arrays.backup_group + 1]
            masts = first_masts(table, arrays.mast, size)
            user_site[masts.user + rank_within(masts.user)] = masts.site
        return user_site

    def upgraded(self, chosen: Flags) -> Flags:
        """Return for each user whether a solution upgrades its link."""
        upgraded = np.zeros(self.arrays.user_count, bool)
        upgraded[self.arrays.link_user[self._upgradable[chosen[self._upgrade] > 0.5]]] = True
        return upgraded

    def sites_on(self, chosen: Flags) -> Flags:
        """Return the sites that a solution has on, whether or not they serve anyone."""
        return self.arrays.always_on | np.append(chosen > 0.5, False)[self._on]

    def variables_of(self, user_site: Rows, upgraded: Flags, site_on: Flags) -> Flags:
        """Return the solution of the program that stands for a plan."""
        arrays, level_site = self.arrays, self._level_site
        used = user_site[arrays.link_user] == arrays.link_site
        top = np.full(arrays.site_count, NONE)
        np.maximum.at(top, arrays.link_site[used], self._level[used])
        chosen = np.zeros(len(self.program.cost), bool)
        chosen[: len(level_site)] = np.arange(len(level_site)) <= top[level_site]
        chosen[self._link[used]] = True
        chosen[self._on[site_on & (self._on != NONE)]] = True
        if self._graph:
            on = self._graph.nodes_of(site_on)
            hops = np.where(on, self._graph.node_hops(on), np.inf)
            chosen[self._hop] = hops[self._hop_node] == self._hop_count
        chosen[self._upgrade] = (used & upgraded[arrays.link_user])[self._upgradable]
        if len(self._unserved):
            chosen[self._unserved] = user_site == NONE
        chosen[self._mast_reaches[chosen[self._level[self._shared_links]]]] = True
        return chosen

    def _add_levels(self) -> None:
        """Add the level variables. Links that cost their site the same share a level."""
        arrays, program, site = self.arrays, self.program, self.arrays.link_site
        is_first = np.diff(site, prepend=NONE) > 0
        step = np.where(is_first, arrays.level_cost, np.diff(arrays.level_cost, prepend=0.0))
        is_step = is_first | (step > 0)
        self._level, self._level_site = np.cumsum(is_step) - 1, site[is_step]
        further = program.add_variables("reach", step[is_step])[~is_first[is_step]]
        program.add_implications("nested", further, further - 1)
        self._on = np.full(arrays.site_count, NONE)
        self._on[site[is_first]] = self._level[is_first]
        self._on[arrays.always_on] = NONE

    def _add_hops(self, problem: CoverProblem) -> None:
        """Add the relays, and a variable for each node and each number of hops that it may have."""
        graph, program, always_on = self._graph, self.program, self.arrays.always_on
        if graph is None:
            return
        has_node = problem.in_service & (graph.node != NONE)
        idle = np.flatnonzero(has_node & ~always_on & (self._on == NONE))
        is_paid = not math.isfinite(self.arrays.shortfall_price)
        self._on[idle] = program.add_variables("relay", problem.fixed_cost[idle] * is_paid)
        least = graph.node_hops(usable := graph.nodes_of(has_node))
        most = np.where(graph.at_hub, 1, graph.max_hops) * usable
        counts = np.arange(graph.max_hops + 1)
        node, count = np.nonzero((least[:, None] <= counts) & (counts <= most[:, None]))
        hop = program.add_variables("hops", np.zeros(len(node)))
        self._hop, self._hop_node, self._hop_count = hop, node, count
        free = has_node & ~always_on
        terms: list[Term] = [(node, hop, 1), (graph.node[free], self._on[free], -1)]
        program.add_constraints("joined", terms, "==", graph.nodes_of(always_on))
        column = np.full((len(least), len(counts)), NONE)
        column[node, count] = hop
        far = np.flatnonzero(count > 1)
        row, seen = graph.sees[node[far]].nonzero()
        parent = column[seen, count[far][row] - 1]
        terms = [
            (np.arange(len(far)), hop[far], 1),
            (row[parent != NONE], parent[parent != NONE], -1),
        ]
        program.add_constraints("parent", terms, "<=", np.zeros(len(far)))

    def _add_limits(self) -> None:
        arrays, program, site = self.arrays, self.program, np.flatnonzero(self._on != NONE)
        on = self._on[site]
        if arrays.max_sites < arrays.site_count:
            program.add_constraints("max_sites", [(0, on, 1)], "<=", arrays.max_sites)
        if arrays.budget < np.inf:
            program.add_constraints(
                "budget", [(0, on, arrays.build_cost[site])], "<=", arrays.budget
            )
        if arrays.is_exclusive:
            masts = np.ones(arrays.site_count)
            program.add_constraints("exclusive", [(arrays.mast[site], on, 1)], "<=", masts)

    def _add_links(self) -> None:
        arrays, has_costs = self.arrays, len(self.arrays.link_cost) > 0
        self._is_set_cover = not has_costs and np.isinf(arrays.capacity).all()
        self._link: Rows = self._level.copy()
        if self._is_set_cover:
            return
        links = np.flatnonzero(~arrays.is_backup[arrays.link_user])
        cost = arrays.link_cost[links] if has_costs else np.zeros(len(links))
        own = self.program.add_variables("link", cost, shares=arrays.is_divisible)
        self._link[links] = own
        self.program.add_implications("within", own, self._level[links])
        self._add_capacities("capacity", links, own, arrays.demand, arrays.capacity)

    def _add_upgrades(self) -> None:
        arrays, program = self.arrays, self.program
        self._upgradable = links = np.flatnonzero(arrays.link_saving)
        self._upgrade = program.add_variables("upgrade", -arrays.link_saving[links])
        if len(links):
            program.add_implications("on_link", self._upgrade, self._link[links])
            sizes = arrays.upgrade_demand, arrays.upgrade_capacity
            self._add_capacities("second", links, self._upgrade, *sizes)

    def _add_capacities(
        self, name: str, link: Rows, column: Rows, user_demand: Floats, capacity: Floats
    ) -> None:
        """Add the capacities, and cuts that hold a site's further links to what its levels open up.

        Each level opens up its links' demand, until that adds up to the capacity. The first cut,
        on all of a site's links, stands in for the capacity constraint.
        """
        arrays, demand = self.arrays, user_demand[self.arrays.link_user[link]]
        terms: list[Term] = []
        bounds = np.searchsorted(arrays.link_site[link], np.arange(len(capacity) + 1))
        for site, room in enumerate(capacity):
            rows = np.arange(bounds[site], bounds[site + 1])
            crowded = int(np.count_nonzero(np.cumsum(demand[rows][::-1]) > room))
            count = min(crowded, max(self._cuts, 1))
            for first in np.linspace(0, crowded, count, endpoint=False, dtype=int):
                tail, row = rows[first:], len(terms) // 2
                opening: Term = (row, self._level[arrays.site_start[site : site + 1]], -room)
                if self._cuts:
                    opened = np.diff(np.minimum(np.cumsum(demand[tail]), room), prepend=0.0)
                    opening = (row, self._level[link[tail]], -opened)
                terms += [(row, column[tail], demand[tail]), opening]
        if terms:
            self.program.add_constraints(name, terms, "<=", np.zeros(len(terms) // 2))

    def _add_service(self) -> None:
        arrays, program, weight = self.arrays, self.program, self.arrays.weight
        is_priced = math.isfinite(arrays.shortfall_price)
        cost = arrays.shortfall_price * weight if is_priced else np.zeros(len(weight))
        count, serves = len(cost) * arrays.may_leave_out, ~arrays.is_backup
        shares = serves[:count] & arrays.is_divisible
        self._unserved = unserved = program.add_variables("unserved", cost[:count], shares=shares)
        if len(unserved) and not is_priced:
            # Whoever is too heavy alone counts for twice the spare, to keep the row well scaled.
            # A share of a user counts for more, up to where it is lost in rounding.
            part = np.minimum(weight / arrays.spare_weight, np.where(shares, 1e9, 2.0))
            program.add_constraints("coverage", [(0, unserved, 1024 * part)], "<=", 1024)
        terms: list[Term] = [(arrays.link_user, self._link, serves[arrays.link_user])]
        terms.append((np.arange(count), unserved, serves[:count]))
        sense: Sense = ">=" if self._is_set_cover else "=="
        program.add_constraints("serve", terms, sense, serves)

    def _add_backups(self) -> None:
        """Add the backups. A group's users have the same links, so its first stands for all."""
        arrays, program, group = self.arrays, self.program, self.arrays.backup_group
        self._backup_links = self._shared_links = self._mast_reaches = _NO_ROWS
        if not len(group):
            return
        is_first = (group != NONE) & (np.diff(group, prepend=NONE) != 0)
        self._backup_links = links = np.flatnonzero(is_first[arrays.link_user])
        row = group[arrays.link_user[links]].astype(np.int64)
        key = row * arrays.site_count + arrays.mast[arrays.link_site[links]]
        _, pair, sites_on_mast = np.unique(key, return_inverse=True, return_counts=True)
        is_shared = sites_on_mast[pair] > 1
        keys, pair = np.unique(key[is_shared], return_inverse=True)
        reaches = program.add_variables("mast_reaches", np.zeros(len(keys)))
        self._shared_links, self._mast_reaches = links[is_shared], reaches[pair]
        terms: list[Term] = [(np.arange(len(keys)), reaches, 1)]
        terms.append((pair, self._level[self._shared_links], -1))
        program.add_constraints("by_mast", terms, "<=", np.zeros(len(keys)))
        left_out = np.flatnonzero(arrays.is_backup[: len(self._unserved)])
        terms = [
            (row[~is_shared], self._level[links[~is_shared]], 1),
            (keys // arrays.site_count, reaches, 1),
            (group[left_out], self._unserved[left_out], 1),
        ]
        program.add_constraints("backup", terms, ">=", np.bincount(group + 1)[1:])
