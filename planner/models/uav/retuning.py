"""With `interference = actual`, this adjusts the fleet until every served user's link really holds.

    maximise  sum_j w_j [user j has room on a UAV, at a real SINR of SINR_min]  -  c (UAVs flying)

by simulated annealing, whose moves retune, shift, swap, add and ground UAVs. Once nearly all are
served, the weight w_j of a user rises while it is unserved, as in Voudouris and Tsang, "Guided
local search and its application to the traveling salesman problem".

Solving again with each user's preset raised to the real interference would tend to run away:
shorter links take more UAVs, which interfere more.
"""

import logging
import math
from collections.abc import Callable
from copy import deepcopy
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from planner.core.arrays import NONE, Flags, Floats, Records, Rows
from planner.core.jit import inner, lean_kernel
from planner.core.run import Run
from planner.models.uav.cells import seconds_per_link
from planner.models.uav.fleet import ChannelData, Fleet, Mission, count_aloft, ground_m2
from planner.models.uav.interference import (
    InterferenceState,
    copy_fleet,
    copy_state,
    interference_of,
    reassign,
    switch_off,
    switch_on,
)
from planner.solver.problem import UNSERVED
from planner.solver.search.rng import below, random_stream, tolerated_rise, uniform

_log = logging.getLogger(__name__)

# An iteration has one temperature. More of them, or more moves, win back more UAVs, given the time.
_ITERATIONS, _MOVES_PER_UAV = 12, 4_000
_FIRST_TEMPERATURE, _LAST_TEMPERATURE = 0.6, 0.08  # In average users: from losing one, to not.
_UAV_COST = 0.5  # c, in average users. More wins UAVs back sooner, and leaves users out for longer.
# After this many moves for each UAV, w rises for the unserved, and fades for all. A faster rise
# serves hard users sooner; a slower fading keeps the UAVs that they took.
_PERIOD_MOVES_PER_UAV, _PENALTY_STEP, _PENALTY_DECAY = 20, 0.3, 0.02
_GUIDED_SHARE = 0.02  # With more of the weight unserved, chasing the hard ones loses easy ones.
_NEARBY_CANDIDATES = 16  # That may be launched for a user. Further ones seldom reach it.
_PATH_TIME_SHARE, _MOST_PATHS = 0.3, 3e6  # Over terrain, more offer more candidates to swap in.
_ROWS_PER_CALL = 2_000_000  # A move passes over all users and candidates; this keeps a call short.
# A move's kind is the first of these that its draw falls below; beyond them, it shifts a UAV.
# Shifts change least, and so are accepted most often.
_RETUNE, _TRADE, _GROUND, _ADD, _SWAP = 0.08, 0.16, 0.22, 0.37, 0.55


class MoveLimits(NamedTuple):
    """`MoveLimits` says what the search may do, and what each user is worth."""

    weight: Floats
    """Serving each user is worth this much, which is about 1 on average."""
    nearby: Rows
    """These are each user's nearest candidates in service, or over terrain its strongest."""
    forced_on: Flags
    pinned: Flags
    parent: Rows
    """These two are the mission's. The relays that they keep aloft count as UAVs."""
    max_sites: int
    home_m: Floats
    leeway_m: Floats
    """Each candidate may move this far from its home."""


class _AnnealState(NamedTuple):
    trial: InterferenceState
    kept: InterferenceState
    """This equals `trial` between moves."""
    best: Fleet
    """This fleet serves the most weight, with the fewest UAVs."""
    penalty: Floats
    """This is each user's w in the objective."""
    rng: Records


def retune(
    mission: Mission,
    fleet: Fleet,
    run: Run,
    *,
    servable: Flags,
    most_weight: float | None,
    is_quick: bool,
    on_fleet: Callable[[Fleet], object],
) -> tuple[Fleet, pd.DataFrame]:
    """Return a fleet whose links all hold, and a log of the given fleet and of each iteration.

    No plan serves more than `most_weight`. A quick search has only the last, coldest iteration.
    """
    held, row = _measure(mission, fleet, servable)
    log, measuring_s = [row], run.elapsed_s
    weight, uavs = mission.problem.weight, mission.aloft(fleet).sum()
    # Users of no weight may be all that is missing, so a bound counts only if it is short of all.
    is_short = most_weight is not None and most_weight < weight[servable].sum() * (1 - 1e-6)
    enough = most_weight * (1 - 1e-6) if most_weight and is_short else np.inf

    def is_done(found: Fleet) -> bool:
        served = found.user_site != UNSERVED
        serves_most = served[servable].all() or weight[served].sum() >= enough
        return bool(serves_most and mission.aloft(found).sum() <= uavs)

    if fleet.flying.any() and not is_done(held):
        # Measuring takes as long each time, and may have an eighth of the time in all.
        iterations = int(np.clip(run.remaining_s / (8 * measuring_s + 1e-9), 1, _ITERATIONS))
        mission, limits = _with_move_limits(mission, fleet, servable, run)
        annealing = _Annealing(mission, fleet, limits, run.seed)
        temperatures = np.geomspace(_LAST_TEMPERATURE, _FIRST_TEMPERATURE, iterations)[::-1]
        for done, temperature in enumerate(temperatures[-1:] if is_quick else temperatures):
            on_fleet(held)
            stage = run.stage(run.remaining_s / (iterations - done) - measuring_s)
            held, row = _measure(mission, annealing.iterate(temperature, stage, is_done), servable)
            log.append(row)
            if run.expired or is_done(held):
                break
    return held, pd.DataFrame(log).reset_index(names="iteration")


class _Annealing:
    def __init__(self, mission: Mission, fleet: Fleet, limits: MoveLimits, seed: int) -> None:
        self._mission, self._limits = mission, limits
        self._uavs = int(fleet.flying.sum())
        trial = interference_of(mission, fleet, min(mission.settings.channels, len(fleet.flying)))
        kept, best = deepcopy(trial), deepcopy(trial.fleet)
        self._search = _AnnealState(trial, kept, best, limits.weight.copy(), random_stream(seed))

    def iterate(self, temperature: float, run: Run, is_done: Callable[[Fleet], bool]) -> Fleet:
        """Search at one temperature, and return the best fleet so far."""
        search, limits = self._search, self._limits
        moves = run.iteration_limit or _MOVES_PER_UAV * self._uavs
        period = _PERIOD_MOVES_PER_UAV * self._uavs
        batch = min(moves, period, 1 + _ROWS_PER_CALL // (len(limits.weight) + len(limits.home_m)))
        for made in range(0, moves, batch):
            if run.expired or (made > moves / 10 and is_done(search.best)):
                break
            _anneal(self._mission.data, search, limits, temperature, batch)
            missing = limits.weight[search.best.user_site == UNSERVED].sum()
            is_guided = missing <= 1 + _GUIDED_SHARE * limits.weight.sum()
            unserved = (search.kept.fleet.user_site == UNSERVED) & (limits.weight > 0) & is_guided
            change = _PENALTY_STEP * unserved - _PENALTY_DECAY * (search.penalty - limits.weight)
            search.penalty[:] += change * batch / period
        return self._mission.without_idle(deepcopy(search.best))


def _with_move_limits(
    mission: Mission, fleet: Fleet, servable: Flags, run: Run
) -> tuple[Mission, MoveLimits]:
    """Return what the search may do. Over terrain or with hubs, UAVs swap but do not shift."""
    problem, leeway_m = mission.problem, np.zeros(len(fleet.flying))
    usable = np.flatnonzero(problem.in_service)
    if mission.is_flat:
        ranks = range(1, min(_NEARBY_CANDIDATES, len(usable)) + 1)
        nearby = KDTree(mission.home_m[usable]).query(mission.data.user_xy_m, ranks)[1]
        shifts = mission.movable & (problem.backhaul is None)
        leeway_m = np.where(shifts, mission.airspace.leeway_m(mission.home_m), 0.0)
    else:
        paths = _MOST_PATHS
        if run.iteration_limit is None:
            affordable = _PATH_TIME_SHARE * run.remaining_s / seconds_per_link(mission.network)
            paths = np.clip(affordable, 1, _MOST_PATHS)
        stride = math.ceil(len(usable) * problem.user_count / paths)
        usable = np.union1d(usable[::stride], np.flatnonzero(fleet.flying))
        data = mission.data_for(fleet, usable[:, None], np.arange(problem.user_count))
        heard_mw = data.path_gain.T * data.power_mw[usable]
        nearby = np.argsort(-heard_mw, axis=1, kind="stable")[:, :_NEARBY_CANDIDATES]
        mission = replace(mission, data=data)
    return mission, MoveLimits(
        weight=servable * (problem.weight / problem.weight.mean() + 1e-4),
        nearby=usable[nearby],
        forced_on=problem.forced_on,
        pinned=mission.pinned,
        parent=mission.parent,
        max_sites=problem.site_count if problem.max_sites is None else problem.max_sites,
        home_m=mission.home_m,
        leeway_m=leeway_m,
    )


def _measure(mission: Mission, fleet: Fleet, servable: Flags) -> tuple[Fleet, dict[str, float]]:
    """Return the fleet with only the links that hold, and its row of the log."""
    sinr_db = mission.sinr_db(fleet)
    holds = sinr_db >= mission.settings.min_sinr_db
    gaps_db = np.abs(mission.preset_sinr_db(fleet) - sinr_db)[fleet.user_site != UNSERVED]
    _log.info("Real interference: %d UAVs, %d links hold", fleet.flying.sum(), holds.sum())
    # Dropping users, and the UAVs that this leaves idle, only lowers the interference.
    held = fleet._replace(user_site=np.where(holds, fleet.user_site, UNSERVED))
    return mission.without_idle(held), {
        "uavs": int(mission.aloft(fleet).sum()),
        "users_short": int((servable & ~holds).sum()),
        "mean_gap_db": float(gaps_db.mean()) if len(gaps_db) else 0.0,
    }


@lean_kernel
def _anneal(
    data: ChannelData, search: _AnnealState, limits: MoveLimits, temperature: float, moves: int
) -> None:
    rng, pinned, parent, aloft = search.rng, limits.pinned, limits.parent, search.trial.marked
    best_weight = _served(search.best, limits.weight)
    best_uavs = count_aloft(search.best.flying, pinned, parent, aloft)
    uavs = count_aloft(search.kept.fleet.flying, pinned, parent, aloft)
    merit = _served(search.kept.fleet, search.penalty) - _UAV_COST * uavs
    has_spare = search.kept.fleet.flying.sum() < limits.max_sites
    for _ in range(moves):
        channels = _try_move(data, search.trial, limits, rng, has_spare)
        if channels[0] < 0:
            continue
        reassign(data, search.trial)
        fleet = search.trial.fleet
        uavs = count_aloft(fleet.flying, pinned, parent, aloft)
        new_merit = _served(fleet, search.penalty) - _UAV_COST * uavs
        if uavs > limits.max_sites or merit - new_merit > tolerated_rise(rng, temperature):
            copy_state(search.kept, search.trial, channels)
            continue
        copy_state(search.trial, search.kept, channels)
        merit, weight = new_merit, _served(fleet, limits.weight)
        has_spare = fleet.flying.sum() < limits.max_sites
        if weight > best_weight + 1e-7 or (weight > best_weight - 1e-7 and uavs < best_uavs):
            best_weight, best_uavs = weight, uavs
            copy_fleet(fleet, search.best)


@inner
def _served(fleet: Fleet, per_user: Floats) -> float:
    total = 0.0
    for user in range(len(fleet.user_site)):
        total += per_user[user] * (fleet.user_site[user] != UNSERVED)
    return total


@inner
def _pick_user(fleet: Fleet, limits: MoveLimits, chance: float) -> int:
    """Return a random user or, half the time, the next unserved one after it."""
    count = len(fleet.user_site)
    start = int(2 * chance * count)
    for step in range(count if start < count else 0):
        user = (start + step) % count
        if fleet.user_site[user] == UNSERVED and limits.weight[user] > 0:
            return user
    return start % count


@inner
def _try_move(
    data: ChannelData, state: InterferenceState, limits: MoveLimits, rng: Records, has_spare: bool
) -> tuple[int, int]:
    """Change the fleet near one user. Returns the channels touched; -1 if nothing was done."""
    fleet, kind = state.fleet, uniform(rng)
    user = _pick_user(fleet, limits, uniform(rng))
    channel, other = below(rng, len(state.strongest)), below(rng, len(state.strongest))
    site, rival = state.strongest[channel, user], state.strongest[other, user]
    spare = limits.nearby[user, int(uniform(rng) ** 2 * limits.nearby.shape[1])]

    if _GROUND <= kind < _ADD:
        if fleet.flying[spare] or not has_spare:
            return -1, -1
        _launch(data, state, spare, channel)
    elif site == NONE:
        return -1, -1
    elif kind < _TRADE:
        if channel == other:
            return -1, -1
        switch_off(data, state, site)
        if kind >= _RETUNE and rival != NONE:
            switch_off(data, state, rival)
            _launch(data, state, rival, channel)
        _launch(data, state, site, other)
        return channel, other
    elif limits.forced_on[site]:
        return -1, -1
    elif kind < _GROUND:
        switch_off(data, state, site)
    elif kind < _SWAP or limits.leeway_m[site] == 0:
        if fleet.flying[spare]:
            return -1, -1
        switch_off(data, state, site)
        _launch(data, state, spare, channel)
    else:
        away_m = math.sqrt(ground_m2(data, fleet.xy_m, site, user)) + data.height_m[site]
        step_m = min(away_m, 0.5 * data.reach_m[site]) * uniform(rng) ** 2
        angle = 2 * math.pi * uniform(rng)
        x = fleet.xy_m[site, 0] + step_m * math.cos(angle)
        y = fleet.xy_m[site, 1] + step_m * math.sin(angle)
        strayed_m = math.hypot(x - limits.home_m[site, 0], y - limits.home_m[site, 1])
        if strayed_m > limits.leeway_m[site]:
            return -1, -1
        switch_off(data, state, site)
        fleet.xy_m[site, 0], fleet.xy_m[site, 1] = x, y
        _launch(data, state, site, channel)
    return channel, channel


@inner
def _launch(data: ChannelData, state: InterferenceState, site: int, channel: int) -> None:
    state.fleet.channel[site] = channel
    switch_on(data, state, site)
