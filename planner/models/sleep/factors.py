"""For the bound, this module tabulates the least energy that each cell's users can cause.

A cell's users are those that would choose it first. Its *scope* is the few cells, itself included,
that matter most to them among those that may sleep. Given which of those are awake, many users'
servers are known. Their loads, iterated upwards from known floors with all other interference at
its floor, never pass the true ones, since the load equations are monotone. So an entry is a lower
bound whatever the rest of the network does, and is infinite if it already breaks a limit.

A user whose server lies outside the scope is charged for the cheapest that it could have. Since
min(load, 1) >= load / max(limit, 1), energy can be charged user by user.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from planner.core.arrays import NONE, Flags, Floats, Rows
from planner.core.jit import inner, int64, kernel
from planner.core.run import Run
from planner.models.sleep.problem import LOAD_ROUNDING, SleepProblem
from planner.models.sleep.region import spectral_efficiency
from planner.radio.rate import MOST_EFFICIENCY

# Each of these tightens the tables, and takes time that a wider scope could have had.
_FIXED_NEIGHBOURS = 4  # Cells that never sleep, whose loads are iterated with the scope's.
_STEPS = 2
_UNKNOWN_SERVERS = 4  # That are priced one by one. Any further is taken to be the best there is.
_WHOLE_STEPS, _STATES_AT_ONCE = 200, 64
_JOBS_PER_CORE = 4


class UsableLinks(NamedTuple):
    """These links go to cells in service. A user's end at the first cell that never sleeps."""

    start: Rows
    user: Rows
    cell: Rows
    receiver: Rows
    mw: Floats

    @classmethod
    def of(cls, problem: SleepProblem) -> "UsableLinks":
        """Select the usable links of a problem."""
        network = problem.network
        is_fixed = problem.is_fixed[network.link_cell]
        fixed_before: Rows = np.cumsum(is_fixed) - is_fixed
        is_open = fixed_before == fixed_before[network.link_start[network.link_user]]
        rows = np.flatnonzero(is_open & problem.in_service[network.link_cell])
        user = network.link_user[rows]
        start = np.searchsorted(user, np.arange(len(network.user_row) + 1))
        ends = network.link_cell[rows], network.link_receiver[rows]
        return cls(start, user, *ends, network.link_mw[rows])


class Factors(NamedTuple):
    """`Factors` holds all the tables whose scopes have one size."""

    scope: Rows
    energy_w: Floats
    """Its axes are period, table and state. Bit k of a state says if cell k of a scope is awake."""


class _Data(NamedTuple):
    links: UsableLinks
    user_start: Rows
    users: Rows
    """The users are sorted by the cell that they would choose first."""
    near_start: Rows
    near_cell: Rows
    near_mw: Floats
    is_free: Flags
    bandwidth_mhz: Floats
    demand_mbps: Floats
    weight: Floats
    allowance: Floats
    limit: Floats
    slope_w: Floats
    floor: Floats
    """Each cell has at least this activity while it is awake."""
    noise_mw: Floats
    base_mw: Floats
    """A receiver hears this of the noise, and of the cells that never sleep at their floors."""
    least_w: Floats
    """A user costs this much on its best link, at the highest efficiency."""


class _Local(NamedTuple):
    """This is the neighbourhood of one table."""

    place: Rows
    """This is each cell's column in `gain_mw` and `rise`, or NONE outside the neighbourhood."""
    gain_mw: Floats
    rise: Floats
    """This is each cell's activity above what `base_mw` allows for."""
    row: Rows
    """This is each receiver's row in `gain_mw`."""
    users: Rows
    serving: Rows
    """This is each of those users' first link whose cell may be awake, or NONE."""
    load: Floats
    """This is each cell's load, by its column."""


class Tabulator:
    """A `Tabulator` makes tables. Each call raises the floors, which tightens the next tables."""

    def __init__(self, problem: SleepProblem, links: UsableLinks) -> None:
        self._problem, self._links = problem, links
        self._is_free = problem.is_free
        self._floor = np.zeros(problem.shape)
        self._users = np.flatnonzero(np.diff(links.start))
        self._first = links.cell[links.start[self._users]]
        self._owners = np.unique(self._first)

    @property
    def count(self) -> int:
        """This is the number of tables, one for each cell that is some user's first choice."""
        return len(self._owners)

    def whole(self, run: Run) -> list[Factors] | None:
        """Return one exact table for all the cells, which must be few, or None if time runs out."""
        cells = np.flatnonzero(self._problem.in_service)
        cells = cells[np.argsort(~self._is_free[cells], kind="stable")][None]
        size = int(self._is_free.sum())
        data, owner, parts = self._data(), np.array([NONE]), []
        for first in range(0, 1 << size, _STATES_AT_ONCE):
            if run.expired:
                return None
            states = first, min(first + _STATES_AT_ONCE, 1 << size)
            parts.append(_tabulate(data, cells, owner, states, _WHOLE_STEPS)[0])
        return [Factors(cells[:, :size], np.concatenate(parts, axis=2))]

    def tables(self, most: int, run: Run) -> list[Factors] | None:
        """Return tables with scopes of at most so many cells, or None if the time runs out."""
        relevance, data = self._relevance(), self._data()
        scopes = _best_in_rows(relevance, self._is_free, most)
        fixed = _best_in_rows(relevance, self._problem.is_fixed, _FIXED_NEIGHBOURS)
        sizes, found = (scopes != NONE).sum(axis=1), []
        for size in np.unique(sizes).tolist():
            rows = np.flatnonzero(sizes == size)
            cells, owners = np.hstack([scopes[rows, :size], fixed[rows]]), self._owners[rows]
            parts = np.array_split(np.arange(len(rows)), min(len(rows), _JOBS_PER_CORE * run.cores))
            results = []
            for first in range(0, len(parts), run.cores):
                if run.expired:
                    return None
                batch = parts[first : first + run.cores]
                results += run.map(
                    [partial(_job, data, cells[part], owners[part], size) for part in batch]
                )
            energy_w, floor = (np.concatenate(each, axis=1) for each in zip(*results, strict=True))
            self._floor[:, owners] = np.maximum(self._floor[:, owners], np.minimum(floor, 1))
            found.append(Factors(cells[:, :size], energy_w))
        return found

    def _relevance(self) -> sparse.coo_array:
        """Score each cell for each owner, by how its users hear it and how soon they would join."""
        problem, links, network = self._problem, self._links, self._problem.network
        weight = problem.demand_mbps.mean(axis=0) + 1e-9
        shape = problem.shape[1], len(weight)
        by_owner = sparse.csr_array((weight[self._users], (self._first, self._users)), shape)
        near = network.near.tocoo()
        user, strongest_mw = network.receiver_user[near.row], np.zeros(len(weight))
        np.maximum.at(strongest_mw, user, near.data)
        rank = np.arange(len(links.user)) - links.start[links.user]
        values = np.append(np.sqrt(near.data / strongest_mw[user]), 0.5**rank + 1e9 * (rank == 0))
        ends = np.append(user, links.user), np.append(near.col, links.cell)
        return (by_owner[self._owners] @ sparse.csr_array((values, ends), shape[::-1])).tocoo()

    def _data(self) -> _Data:
        problem, links, network = self._problem, self._links, self._problem.network
        order = np.argsort(self._first, kind="stable")
        price_w = problem.slope_w / np.maximum(problem.limit, 1)
        bandwidth_mhz = np.array(network.carriers.bandwidth_mhz, float)
        cheapest = np.full(len(network.user_row), np.inf)
        np.minimum.at(cheapest, links.user, (price_w.min(axis=0) / bandwidth_mhz)[links.cell])
        base_mw = network.noise_mw + network.received_mw(self._floor * ~self._is_free).T
        return _Data(
            links=links,
            user_start=np.searchsorted(self._first[order], np.arange(problem.shape[1] + 1)),
            users=self._users[order],
            near_start=network.near.indptr.astype(np.int64),
            near_cell=network.near.indices.astype(np.int64),
            near_mw=network.near.data,
            is_free=self._is_free,
            bandwidth_mhz=bandwidth_mhz,
            demand_mbps=problem.demand_mbps,
            weight=np.ascontiguousarray(problem.weight),
            allowance=problem.allowance * (1 + 1e-9),
            limit=problem.limit + 2 * LOAD_ROUNDING,
            slope_w=problem.slope_w,
            floor=self._floor.copy(),
            noise_mw=network.noise_mw,
            base_mw=np.ascontiguousarray(base_mw),
            least_w=problem.demand_mbps * np.nan_to_num(cheapest, posinf=0.0) / MOST_EFFICIENCY,
        )


def _best_in_rows(scores: sparse.coo_array, allowed: Flags, most: int) -> Rows:
    """Return each row's allowed columns of the highest score, padded with NONE."""
    kept = np.flatnonzero(allowed[scores.col])
    kept = kept[np.lexsort((-scores.data[kept], scores.row[kept]))]
    row = scores.row[kept]
    rank = np.arange(len(row)) - np.searchsorted(row, row)
    best = np.full((scores.shape[0], most), NONE)
    best[row[rank < most], rank[rank < most]] = scores.col[kept[rank < most]]
    return best


def _job(data: _Data, cells: Rows, owners: Rows, size: int) -> tuple[Floats, Floats]:
    return _tabulate(data, cells, owners, (0, 1 << size), _STEPS)


@kernel
def _tabulate(
    data: _Data, cells: Rows, owners: Rows, states: tuple[int, int], steps: int
) -> tuple[Floats, Floats]:
    """Return the tables, and each owner's least load while awake. The owner NONE stands for all.

    A row of `cells` is the scope, then cells that never sleep, then any NONE. `states` is the
    range of the states to tabulate.
    """
    links, period_count, width = data.links, len(data.demand_mbps), cells.shape[1]
    energy_w = np.empty((period_count, len(owners), states[1] - states[0]))
    floor = np.full((period_count, len(owners)), np.inf)
    place, row = np.full(len(data.is_free), NONE), np.full(len(data.noise_mw), NONE)
    users, serving = np.empty(len(data.users), np.int64), np.empty(len(data.users), np.int64)
    load = np.empty(width)
    for factor in range(len(owners)):
        mine, owner, count, receivers = cells[factor], owners[factor], int64(0), 0
        for column in range(width):
            if mine[column] == NONE:
                continue
            place[mine[column]] = column
            for at in range(data.user_start[mine[column]], data.user_start[mine[column] + 1]):
                users[count] = user = data.users[at]
                count += 1
                receivers += links.start[user + 1] - links.start[user]
        gain_mw, rise = np.zeros((receivers, width)), np.zeros(width)
        local = _Local(place, gain_mw, rise, row, users[:count], serving[:count], load)
        _gather(data, local)
        for state in range(states[0], states[1]):
            for at in range(count):
                serving[at] = _first_possible(data, place, state, users[at], links.start[users[at]])
            for period in range(period_count):
                total_w = np.inf
                if _loads(data, local, mine, state, period, steps):
                    total_w = 0.0
                    for column in range(width if owner == NONE else 0):
                        total_w += data.slope_w[mine[column]] * min(load[column], 1.0)
                    for at in range(count):
                        if links.cell[links.start[users[at]]] == owner:
                            total_w += _charge_w(data, local, state, period, users[at], serving[at])
                energy_w[period, factor, state - states[0]] = total_w
                if owner != NONE and total_w < np.inf and not _sleeps(data, place, state, owner):
                    floor[period, factor] = min(floor[period, factor], load[place[owner]])

        for cell in mine:
            if cell != NONE:
                place[cell] = NONE
        for at in range(count):
            for link in range(links.start[users[at]], links.start[users[at] + 1]):
                row[links.receiver[link]] = NONE
    return energy_w, floor


@inner
def _gather(data: _Data, local: _Local) -> None:
    filled = 0
    for user in local.users:
        for link in range(data.links.start[user], data.links.start[user + 1]):
            receiver = data.links.receiver[link]
            if local.row[receiver] != NONE:
                continue
            local.row[receiver] = filled
            for entry in range(data.near_start[receiver], data.near_start[receiver + 1]):
                column = local.place[data.near_cell[entry]]
                if column != NONE:
                    local.gain_mw[filled, column] = data.near_mw[entry]
            filled += 1


@inner
def _sleeps(data: _Data, place: Rows, state: int, cell: int) -> bool:
    return data.is_free[cell] and place[cell] != NONE and not state >> place[cell] & 1


@inner
def _is_known(data: _Data, local: _Local, cell: int) -> bool:
    """Return whether the state says if the cell is awake."""
    return local.place[cell] != NONE or not data.is_free[cell]


@inner
def _first_possible(data: _Data, place: Rows, state: int, user: int, first: int) -> int:
    """Return the user's first link from `first` on whose cell may be awake, or NONE."""
    for link in range(first, data.links.start[user + 1]):
        if not _sleeps(data, place, state, data.links.cell[link]):
            return link
    return NONE


@inner
def _share(data: _Data, local: _Local, period: int, link: int) -> float:
    """Return the least load that a link would put on its cell."""
    links = data.links
    cell, receiver, mw = links.cell[link], links.receiver[link], links.mw[link]
    own = 0.0 if data.is_free[cell] else data.floor[period, cell]
    if local.place[cell] != NONE:
        own += local.rise[local.place[cell]]
    heard_mw, row = data.base_mw[period, receiver], local.row[receiver]
    for column in range(len(local.rise)):
        heard_mw += local.gain_mw[row, column] * local.rise[column]
    sinr = mw / max(heard_mw - own * mw, data.noise_mw[receiver])
    need = data.demand_mbps[period, links.user[link]] / data.bandwidth_mhz[cell]
    return need / spectral_efficiency(sinr)


@inner
def _loads(data: _Data, local: _Local, cells: Rows, state: int, period: int, steps: int) -> bool:
    """Iterate the neighbourhood's loads upwards, and return whether the state keeps the limits."""
    links, load, lost = data.links, local.load, 0.0
    for at, user in enumerate(local.users):
        if local.serving[at] == NONE:
            lost += data.weight[period, user]
    if lost > data.allowance[period]:
        return False
    for column in range(len(cells)):
        cell = cells[column]
        is_raised = cell != NONE and data.is_free[cell] and state >> column & 1
        local.rise[column] = data.floor[period, cell] if is_raised else 0.0
    for _ in range(steps):
        for column in range(len(cells)):
            load[column] = 0.0
        for link in local.serving:
            if link != NONE and local.place[links.cell[link]] != NONE:
                load[local.place[links.cell[link]]] += _share(data, local, period, link)
        change = 0.0
        for column in range(len(cells)):
            cell = cells[column]
            if cell == NONE:
                continue
            if load[column] > data.limit[period, cell]:
                return False
            floor = 0.0 if data.is_free[cell] else data.floor[period, cell]
            rise = min(load[column], 1.0) - floor
            change = max(change, rise - local.rise[column])
            local.rise[column] = max(local.rise[column], rise)
        if change < 1e-7:
            break
    return True


@inner
def _charge_w(data: _Data, local: _Local, state: int, period: int, user: int, link: int) -> float:
    """Return the least that a user costs, from its first link that may be awake."""
    links, least_w = data.links, np.inf
    is_required = data.weight[period, user] > data.allowance[period]
    for _ in range(_UNKNOWN_SERVERS):
        if link == NONE:
            return least_w if is_required else 0.0
        cell = links.cell[link]
        share = _share(data, local, period, link)
        if share <= data.limit[period, cell]:
            least_w = min(least_w, share * data.slope_w[cell] / max(data.limit[period, cell], 1))
        if _is_known(data, local, cell):
            return least_w
        link = _first_possible(data, local.place, state, user, link + 1)
    if not is_required:
        return 0.0
    return least_w if link == NONE else min(least_w, data.least_w[period, user])
