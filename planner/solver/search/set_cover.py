"""This local search is for set covers, where a site has no capacity and one cost for all links.

A step adds the site that does most for its cost around some uncovered user, and then drops the
sites that do least for theirs, until the plan is within its limits and cheaper than the best.

Where all users must be covered, each one that stays uncovered gains weight, which drives the search
out of local optima (Gao, Yao, Weise and Li, "An efficient local search heuristic with row weighting
for the unicost set covering problem"). Where some may be left out, weights are the users' own, and
Metropolis's rule on the uncovered weight accepts or undoes the step. Most steps then drop a site at
random, and draw another from all that fit with a chance in proportion to exp(gain / T): a heat
bath.

With backhaul, every step is of that kind, and draws only sites that would reach a hub. Sites that
the dropped one carried are *orphans*. The first draw counts the orphans that a site sees among its
gain, and any that it does not join again are dropped too.
"""

from typing import NamedTuple

import numpy as np

from planner.core.arrays import NONE, Flags, Floats, Indices, Records, record_type
from planner.core.jit import inner, int64, lean_kernel
from planner.solver.link_arrays import ArrayPlan, LinkArrays, covering_plan
from planner.solver.problem import CoverProblem
from planner.solver.search.rng import below, random_state, tolerated_rise, uniform

_TABU_STEPS = 3  # A site that was just switched is left alone for up to this many steps.
_MOST_TO_COMPARE = 256  # With more sites on, a sample finds a poor one for far less.
_NOISE = 0.3  # On the gains, when annealing: the best site for a user is often a near twin.
# Temperatures, as shares of what a site alone covers. Hotter forgets the start, colder freezes.
_HOTTEST, _COLDEST = 0.04, 0.004
_BATH_CHANCE = 0.8  # The other steps are needed to trade small sites for a large one.
_FIRST_WORK_PER_LINK = 100
_TEMPERATURES = 20

# `score` is the weight that a site would newly cover if it is off, or alone covers if it is on.
# `bonus` adds the score of the orphans that it sees, and is minus infinity if it reaches no hub.
_SITE = record_type(f8="score bonus", i8="step", i4="place on_mast")
_USER = record_type(f8="weight", i4="sites sites_xor place")
_STATE = record_type(
    f8="cost spent lost best_cost best_lost work", i8="step on uncovered switched", u8="random"
)


class _Hops(NamedTuple):
    """This is a `HopGraph` for the kernels. With no backhaul, its arrays are empty."""

    node: Indices
    start: Indices
    seen: Indices
    at_hub: Flags
    most: int
    depth: Indices
    """These are each node's hops to a hub through the sites that are on, or 0 if too many."""
    bonus: Floats


class _SetCover(NamedTuple):
    sites: Records
    users: Records
    state: Records
    """This is one record, whose `on`, `uncovered` and `switched` count the arrays below."""
    on: Indices
    """This list leaves out the sites that are always on."""
    uncovered: Indices
    switched: Indices
    """These are the sites that this step has changed, in order."""
    cost: Floats
    best: Flags
    hops: _Hops


@inner
def _switch(arrays: LinkArrays, cover: _SetCover, site_row: int) -> None:
    state, site, sites = cover.state[0], cover.sites[site_row], cover.sites
    change = 1 if site.place == NONE else -1
    if change < 0:
        state.on -= 1
        last = cover.on[state.on]
        cover.on[site.place], sites[last].place = last, site.place
        site.place = NONE
    elif arrays.always_on[site_row]:
        site.place = len(sites)
    else:
        cover.on[state.on], site.place = site_row, state.on
        state.on += 1
    if not arrays.always_on[site_row]:
        sites[arrays.mast[site_row]].on_mast = site_row if change > 0 else NONE
    state.cost += change * cover.cost[site_row]
    state.spent += change * arrays.build_cost[site_row]
    site.step, score = state.step, site.score
    start, stop = arrays.site_start[site_row], arrays.site_start[site_row + 1]
    state.work += 20 + 3 * (stop - start)
    for user_row in arrays.link_user[start:stop]:
        user = cover.users[np.uint32(user_row)]
        others = user.sites - (change < 0)
        if others == 1:
            sites[user.sites_xor ^ (site_row * (change < 0))].score -= change * user.weight
        elif others == 0:
            _add_to_scores(arrays, cover, int64(user_row), -change * user.weight)
            state.lost -= change * arrays.weight[user_row]
            if change < 0:
                cover.uncovered[state.uncovered], user.place = user_row, state.uncovered
            else:
                last = cover.uncovered[state.uncovered - 1]
                cover.uncovered[user.place], cover.users[last].place = last, user.place
            state.uncovered -= change
        user.sites += change
        user.sites_xor ^= site_row
    site.score = score


@inner
def _add_to_scores(arrays: LinkArrays, cover: _SetCover, user: int, weight: float) -> None:
    links = arrays.user_links[arrays.user_start[user] : arrays.user_start[user + 1]]
    cover.state[0].work += 10 + 4 * len(links)
    for link in links:
        cover.sites[np.uint32(arrays.link_site[np.uint32(link)])].score += weight


@inner
def _size(arrays: LinkArrays, cover: _SetCover, site: int) -> float:
    """Return what a site takes of the limit that binds, or would."""
    state = cover.state[0]
    if state.spent > arrays.budget:
        return arrays.build_cost[site]
    if state.on > arrays.max_sites:
        return 1.0
    if arrays.shortfall_price == np.inf:
        return cover.cost[site]
    return arrays.build_cost[site] if arrays.budget < np.inf else 1.0


@inner
def _best_to_add(arrays: LinkArrays, cover: _SetCover, noise: float) -> int:
    state, best, most = cover.state[0], int64(NONE), -1.0
    user = cover.uncovered[below(state, state.uncovered)]
    recent = state.step - 1 - below(state, _TABU_STEPS)
    for link in arrays.user_links[arrays.user_start[user] : arrays.user_start[user + 1]]:
        row = int64(arrays.link_site[link])
        site = cover.sites[row]
        rate = site.score / (_size(arrays, cover, row) + 1e-100) if site.step < recent else 0.0
        if noise:
            rate *= 1 - noise * uniform(state)
        state.work += 6
        if rate > most or (rate == most and site.step < cover.sites[best].step):
            best, most = row, rate
    return best


@inner
def _best_to_drop(arrays: LinkArrays, cover: _SetCover, newest: int) -> int:
    state, best, least = cover.state[0], int64(NONE), np.inf
    for turn in range(min(state.on, _MOST_TO_COMPARE)):
        row = int64(cover.on[turn if state.on <= _MOST_TO_COMPARE else below(state, state.on)])
        site, size = cover.sites[row], _size(arrays, cover, row)
        rate = 1e300 if row == newest else site.score / (size + 1e-100)
        state.work += 5
        if rate < least or (rate == least and site.step < cover.sites[best].step):
            best, least = row, rate
    return best


@inner
def _draw_to_add(arrays: LinkArrays, cover: _SetCover, size: float, temperature: float) -> int:
    """Draw a site that fits, by what each gains for its size plus Gumbel's noise."""
    state, best, most = cover.state[0], int64(NONE), -np.inf
    if state.on >= arrays.max_sites:
        return best
    state.work += 4 * len(cover.sites)
    for row, site in enumerate(cover.sites):
        score = site.score + site.bonus
        if site.place != NONE or score <= 0 or state.cost + cover.cost[row] >= state.best_cost:
            continue
        is_taken = arrays.is_exclusive and cover.sites[arrays.mast[row]].on_mast != NONE
        gain = score * (size + 1e-100) / (_size(arrays, cover, row) + 1e-100)
        fits = state.spent + arrays.build_cost[row] <= arrays.budget and not is_taken
        if fits and gain > most - 12 * temperature:
            gain -= temperature * np.log(tolerated_rise(state, 1.0) + 1e-300)
            if gain > most:
                best, most = row, gain
    return best


@inner
def _replace_one(arrays: LinkArrays, cover: _SetCover, temperature: float) -> bool:
    """Drop a site, add others while any fits, and return whether that was like for like."""
    state = cover.state[0]
    dropped = int64(cover.on[below(state, state.on)])
    size, added_size = _size(arrays, cover, dropped), 0.0
    _log_switch(arrays, cover, dropped)
    site = _draw_to_add(arrays, cover, size, temperature)
    while site != NONE:
        added_size += _size(arrays, cover, site)
        _log_switch(arrays, cover, site)
        site = _draw_to_add(arrays, cover, size, temperature)
    return state.switched == 2 and added_size == size


@inner
def _find_orphans(cover: _SetCover) -> bool:
    """Count every node's hops, give each site its bonus, and return whether any is an orphan."""
    hops, state, has_orphans = cover.hops, cover.state[0], False
    for node, is_at_hub in enumerate(hops.at_hub):
        hops.depth[node], hops.bonus[node] = is_at_hub, 0.0
    for level in range(1, hops.most + 1):
        for site in cover.on[: state.on]:
            node = hops.node[site]
            # The last pass is over the orphans, and the others over the sites of one level.
            if hops.depth[node] == level % hops.most:
                has_orphans |= level == hops.most
                state.work += 3 * (hops.start[node + 1] - hops.start[node])
                for other in hops.seen[hops.start[node] : hops.start[node + 1]]:
                    if level < hops.most and not hops.depth[other]:
                        hops.depth[other] = level + 1
                    elif level == hops.most and hops.depth[other] < hops.most:
                        hops.bonus[other] += cover.sites[site].score + 1e-9
    state.work += 6 * len(cover.sites)
    for site, node in enumerate(hops.node):
        cover.sites[site].bonus = hops.bonus[node] if node != NONE and hops.depth[node] else -np.inf
    return has_orphans


@inner
def _replace_joined(arrays: LinkArrays, cover: _SetCover, temperature: float) -> bool:
    """Do as `_replace_one` does, and leave every site that is on with a way to a hub."""
    state, hops = cover.state[0], cover.hops
    size, added_size, had_orphans = 1.0, 0.0, False
    if state.on:
        dropped = int64(cover.on[below(state, state.on)])
        size = _size(arrays, cover, dropped)
        _log_switch(arrays, cover, dropped)
    while True:
        has_orphans = _find_orphans(cover)
        if has_orphans and had_orphans:
            for place in range(state.on - 1, -1, -1):
                if not hops.depth[hops.node[cover.on[place]]]:
                    _log_switch(arrays, cover, int64(cover.on[place]))
            continue
        had_orphans |= has_orphans
        site = _draw_to_add(arrays, cover, size, temperature)
        if site != NONE:
            added_size += _size(arrays, cover, site)
            _log_switch(arrays, cover, site)
        elif not has_orphans:
            return state.switched == 2 and added_size == size and not had_orphans


@inner
def _log_switch(arrays: LinkArrays, cover: _SetCover, site: int) -> None:
    cover.switched[cover.state[0].switched] = site
    cover.state[0].switched += 1
    _switch(arrays, cover, site)


@inner
def _keep_if_best(arrays: LinkArrays, cover: _SetCover) -> None:
    state = cover.state[0]
    if arrays.shortfall_price < np.inf:
        is_best = state.lost < state.best_lost * (1 - 1e-12)
    else:
        is_enough = not state.uncovered or 0 < arrays.spare_weight >= state.lost
        is_best = is_enough and state.cost < state.best_cost
    if is_best:
        state.best_lost = state.lost
        state.best_cost = state.cost * (1 - 1e-9) if arrays.shortfall_price == np.inf else np.inf
        state.work += len(cover.best)
        for site in range(len(cover.best)):
            cover.best[site] = cover.sites[site].place != NONE


@lean_kernel
def _search(arrays: LinkArrays, cover: _SetCover, temperature: float, work: float) -> None:
    """Anneal for about `work`. A temperature of 0 asks for row weighting."""
    state = cover.state[0]
    stop = state.work + work
    while state.work < stop and state.best_cost > 0:
        state.step += 1
        state.work += 50
        state.switched, newest = 0, int64(NONE)
        may_undo, before = temperature > 0 and state.cost < state.best_cost, state.lost
        if cover.hops.most:
            may_undo = not _replace_joined(arrays, cover, temperature) and may_undo
        elif may_undo and state.on and uniform(state) < _BATH_CHANCE:
            may_undo = not _replace_one(arrays, cover, temperature)
        elif state.uncovered and state.cost < state.best_cost:
            newest = _best_to_add(arrays, cover, _NOISE if temperature else 0.0)
        if newest != NONE:
            rival = cover.sites[arrays.mast[newest]].on_mast
            if arrays.is_exclusive and rival != NONE:
                _log_switch(arrays, cover, int64(rival))
            _log_switch(arrays, cover, newest)
        while (
            state.on
            and not cover.hops.most
            and (
                state.cost >= state.best_cost
                or state.spent > arrays.budget
                or state.on > arrays.max_sites
            )
        ):
            _log_switch(arrays, cover, _best_to_drop(arrays, cover, newest))
        _keep_if_best(arrays, cover)
        if not temperature:
            for user in cover.uncovered[: state.uncovered]:
                cover.users[user].weight += 1.0
                _add_to_scores(arrays, cover, int64(user), 1.0)
        elif may_undo and state.lost - before > tolerated_rise(state, temperature):
            for turn in range(state.switched - 1, -1, -1):
                _switch(arrays, cover, int64(cover.switched[turn]))


@lean_kernel
def _load(arrays: LinkArrays, cover: _SetCover, is_on: Flags) -> None:
    for site in range(len(is_on)):
        if is_on[site]:
            _switch(arrays, cover, site)


class SetCoverSearcher:
    """A `SetCoverSearcher` goes on from where it was, or after a cooling from the best plan."""

    _cover: _SetCover

    def __init__(self, arrays: LinkArrays, seed: int, problem: CoverProblem | None = None) -> None:
        """Begin a search. The `problem` is needed only for its `backhaul`."""
        self._arrays = self._next_arrays = arrays
        self._problem = problem
        self._seed, self._work_left, self._next_work = seed, 0.0, 0.0

    def use(self, arrays: LinkArrays) -> None:
        """Take up other links at the next restart. They must hold the best plan."""
        self._next_arrays = arrays
        if not arrays.may_leave_out:
            self._work_left = 0.0

    def advance(self, best: ArrayPlan, work: float, remaining_work: float) -> ArrayPlan | None:
        """Search for about `work`, and return a better plan if one was found."""
        is_on = self._arrays.always_on.copy()
        is_on[best.user_site[best.user_site != NONE]] = True
        found, arrays = self.advance_from(is_on, best.cost, work, remaining_work), self._arrays
        return (
            None
            if found is None
            else covering_plan(arrays, np.flatnonzero(found[arrays.link_site]))
        )

    def advance_from(
        self, is_on: Flags, cost: float, work: float, remaining_work: float
    ) -> Flags | None:
        """Do as `advance` does, with each plan given as the sites that it has on."""
        if self._work_left <= 0:
            self._restart(is_on, work, remaining_work)
        arrays, cover, state = self._arrays, self._cover, self._cover.state[0]
        self._work_left = min(self._work_left, max(work, remaining_work))
        if arrays.shortfall_price == np.inf:
            state["best_cost"] = min(state["best_cost"], cost * (1 - 1e-9))
        cover.best[:] = False
        piece = min(work, self._work_left) / _TEMPERATURES
        for _ in range(_TEMPERATURES):
            self._progress += (1 - self._progress) * piece / self._work_left
            self._work_left = max(self._work_left - piece, 1e-9)
            _search(arrays, cover, self._hottest * (_COLDEST / _HOTTEST) ** self._progress, piece)
        self._work_left -= 1.0
        return cover.best.copy() if cover.best.any() else None

    def _restart(self, is_on: Flags, work: float, remaining_work: float) -> None:
        self._arrays = arrays = self._next_arrays
        self._next_work = max(3 * self._next_work, _FIRST_WORK_PER_LINK * arrays.link_count, work)
        anneals = arrays.may_leave_out or self._problem is not None
        is_last = remaining_work < 3 * self._next_work or not anneals
        self._work_left = max(work, remaining_work if is_last else self._next_work)
        self._progress = 0.0
        self._seed += 2
        self._cover = cover = _new_cover(arrays, self._seed, self._problem)
        _load(arrays, cover, is_on)
        state = cover.state[0]
        state["best_cost"], state["best_lost"] = np.inf, state["lost"]
        alone = cover.sites["score"][is_on & ~arrays.always_on]
        typical = float(alone.mean()) if alone.any() else float(arrays.weight.mean()) or 1.0
        self._hottest = _HOTTEST * typical if anneals else 0.0


def _new_cover(arrays: LinkArrays, seed: int, problem: CoverProblem | None) -> _SetCover:
    """Return a cover with every site off."""
    count = arrays.site_count
    sites, users = np.zeros(count, _SITE), np.zeros(arrays.user_count, _USER)
    users["weight"] = arrays.weight if arrays.may_leave_out else 1.0
    users["place"] = uncovered = np.arange(arrays.user_count, dtype=np.int32)
    sites["score"] = np.bincount(arrays.link_site, users["weight"][arrays.link_user], count)
    sites["place"] = sites["on_mast"] = NONE
    state = np.zeros(1, _STATE)
    state["lost"], state["uncovered"] = arrays.weight.sum(), arrays.user_count
    state["random"], state["step"] = random_state(seed), 0
    sites["step"] = -_TABU_STEPS - 1
    on, switched = np.zeros((2, 2 * count + 4), np.int32)
    cost = arrays.paid_at(np.diff(arrays.site_start))
    none = np.zeros(0, np.int32)
    hops = _Hops(none, none, none, np.zeros(0, np.bool_), 0, none, np.zeros(0))
    if problem and (graph := problem.backhaul):
        cost = problem.fixed_cost * ~arrays.always_on * (arrays.shortfall_price == np.inf)
        rows = np.where(problem.in_service, graph.node, NONE), graph.sees.indptr, graph.sees.indices
        node, start, seen = (each.astype(np.int32) for each in rows)
        size = len(graph.at_hub)
        hops = _Hops(
            node,
            start,
            seen,
            graph.at_hub,
            int(graph.max_hops),
            np.zeros(size, np.int32),
            np.zeros(size),
        )
    best = np.zeros(count, np.bool_)
    return _SetCover(sites, users, state, on, uncovered, switched, cost, best, hops)
