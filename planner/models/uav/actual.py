"""`interference = actual`: iterate until every served user's link holds in reality.

Solving again with each user's preset raised to the real interference tends to run away: shorter
links take more UAVs, which interfere more. So each iteration instead adjusts the fleet, with
the interference at every user brought up to date after each change.
"""

from copy import deepcopy

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from planner.core.arrays import Flags
from planner.core.run import Run
from planner.models.uav.fleet import Fleet, Scene
from planner.models.uav.network import network_of
from planner.models.uav.retuning import DRAWS, Freedom, Search, anneal
from planner.solver.problem import UNSERVED

_ITERATIONS = 12
_NEARBY_CANDIDATES = 16
_MOVES_PER_UAV = 4_000
"""In one iteration, if there is time."""
_FIRST_HEAT, _LAST_HEAT = 0.6, 0.08
"""In average users."""
_TURN_MOVES_PER_UAV, _URGENCY_STEP, _URGENCY_DECAY = 20, 0.3, 0.02
"""Each turn, the unserved grow more urgent, and all urgency fades a little."""
_ROWS_PER_CALL = 2_000_000
"""A move passes over every user and candidate; this many keep a kernel call short."""


def close_the_gap(
    scene: Scene, fleet: Fleet, run: Run, *, channels: int, servable: Flags
) -> tuple[Fleet, pd.DataFrame]:
    """A fleet whose links all hold, and a row for the fleet given and for each iteration."""
    holds, row = _measure(scene, fleet, servable)
    log, measuring_s = [row], run.elapsed_s
    anyone_short = (~holds & (fleet.user_site != UNSERVED)).any()
    if anyone_short and run.remaining_s > 2 * measuring_s:
        # Measuring takes as long each time, and may have a third of the time in all.
        iterations = int(np.clip(run.remaining_s / (3 * measuring_s + 1e-9), 1, _ITERATIONS))
        annealing = _Annealing(scene, fleet, _freedom(scene, servable), channels, run.seed)
        for done, heat in enumerate(np.geomspace(_LAST_HEAT, _FIRST_HEAT, iterations)[::-1]):
            stage = run.stage(run.remaining_s / (iterations - done) - measuring_s)
            fleet = annealing.iterate(heat, stage)
            holds, row = _measure(scene, fleet, servable)
            log.append(row)
            if run.expired or annealing.is_done:
                break
    # Dropping users, and the UAVs that this leaves idle, only lowers the interference.
    fleet = fleet._replace(user_site=np.where(holds, fleet.user_site, UNSERVED))
    return scene.without_idle(fleet), pd.DataFrame(log).reset_index(names="iteration")


class _Annealing:
    def __init__(
        self, scene: Scene, fleet: Fleet, freedom: Freedom, channels: int, seed: int
    ) -> None:
        self._scene, self._freedom, self._rng = scene, freedom, np.random.default_rng(seed)
        self._uavs = int(fleet.flying.sum())
        trial = network_of(scene, fleet, min(channels, len(fleet.flying)))
        self._search = Search(trial, deepcopy(trial), deepcopy(trial.fleet), freedom.worth.copy())

    @property
    def is_done(self) -> bool:
        """Whether everyone is served, by no more UAVs than the preset interference took."""
        best = self._search.best
        serves_all = (best.user_site != UNSERVED)[self._freedom.worth > 0].all()
        return bool(serves_all and best.flying.sum() <= self._uavs)

    def iterate(self, heat: float, run: Run) -> Fleet:
        """Search at one heat, and return the best fleet so far."""
        search, freedom = self._search, self._freedom
        moves = run.iteration_limit or _MOVES_PER_UAV * self._uavs
        turn = _TURN_MOVES_PER_UAV * self._uavs
        batch = min(moves, turn, 1 + _ROWS_PER_CALL // (len(freedom.worth) + len(freedom.home_m)))
        for made in range(0, moves, batch):
            if run.expired or (made > moves / 10 and self.is_done):
                break
            anneal(self._scene.air, search, freedom, heat, self._rng.random((batch, DRAWS)))
            waiting = (search.kept.fleet.user_site == UNSERVED) & (freedom.worth > 0)
            change = _URGENCY_STEP * waiting - _URGENCY_DECAY * (search.urgency - freedom.worth)
            search.urgency[:] += change * batch / turn
        return self._scene.without_idle(deepcopy(search.best))


def _freedom(scene: Scene, servable: Flags) -> Freedom:
    problem = scene.problem
    in_service = np.flatnonzero(problem.in_service)
    ranks = range(1, min(_NEARBY_CANDIDATES, len(in_service)) + 1)
    nearby = KDTree(scene.home_m[in_service]).query(scene.air.user_xy_m, ranks)[1]
    return Freedom(
        worth=servable * (problem.weight / problem.weight.mean() + 1e-4),
        nearby=in_service[nearby],
        forced_on=problem.forced_on,
        max_sites=problem.site_count if problem.max_sites is None else problem.max_sites,
        home_m=scene.home_m,
        leeway_m=np.where(scene.movable, scene.airspace.leeway_m(scene.home_m), 0.0),
    )


def _measure(scene: Scene, fleet: Fleet, servable: Flags) -> tuple[Flags, dict[str, float]]:
    """Whose links hold, and the fleet's row of the log."""
    reception = scene.reception(fleet)
    holds = reception.sinr_db >= scene.radio.min_sinr_db
    gaps_db = np.abs(reception.floor_dbm - scene.radio.preset_floor_dbm)[
        fleet.user_site != UNSERVED
    ]
    return holds, {
        "uavs": int(fleet.flying.sum()),
        "users_short": int((servable & ~holds).sum()),
        "mean_gap_db": float(gaps_db.mean()) if len(gaps_db) else 0.0,
    }
