"""`interference = actual`: iterate until every served user's link holds in reality.

Solving again with each user's preset raised to the real interference tends to run away: shorter
links take more UAVs, which interfere more. So each iteration instead adjusts the fleet, with
the interference at every user brought up to date after each change.
"""

from copy import deepcopy

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from planner.cover.problem import UNSERVED, Flags
from planner.models.uav.fleet import Fleet, Reception, Scene
from planner.models.uav.network import network_of
from planner.models.uav.retuning import DRAWS, Freedom, Search, anneal
from planner.run import Run

_ITERATIONS = 12
_NEARBY_CANDIDATES = 16
_MOVES_PER_UAV = 6_000
"""In one iteration, if there is time; a tenth of it once everyone is served."""
_FIRST_HEAT, _LAST_HEAT = 1.0, 0.04
"""In average users."""
_USER_STEPS_PER_CALL = 2_000_000


def close_the_gap(
    scene: Scene, fleet: Fleet, run: Run, *, channels: int, servable: Flags
) -> tuple[Fleet, pd.DataFrame]:
    """A fleet whose links all hold, and a row for the fleet given and for each iteration."""
    log = _Log(scene, servable)
    reception = log.measure(fleet)
    if not (reception.sinr_db < scene.radio.min_sinr_db).any():
        return fleet, log.table()

    # Measuring takes as long each time, and may have a third of the time in all.
    measuring_s = run.elapsed_s
    iterations = int(np.clip(run.remaining_s / (3 * measuring_s + 1e-9), 1, _ITERATIONS))
    if run.remaining_s > 2 * measuring_s:
        channels = min(channels, len(fleet.flying))
        network = network_of(scene, fleet, channels)
        search = Search(network, deepcopy(network), deepcopy(network.fleet))
        freedom, rng = _freedom(scene, servable), np.random.default_rng(run.seed)
        for done, heat in enumerate(np.geomspace(_LAST_HEAT, _FIRST_HEAT, iterations)[::-1]):
            stage = run.stage(run.remaining_s / (iterations - done) - measuring_s)
            _iterate(scene, search, freedom, stage, heat=heat, rng=rng)
            fleet = scene.without_idle(deepcopy(search.best))
            reception = log.measure(fleet)
            if run.expired:
                break
    # Dropping users, and the UAVs that this leaves idle, only lowers the interference.
    holds = reception.sinr_db >= scene.radio.min_sinr_db
    fleet = fleet._replace(user_site=np.where(holds, fleet.user_site, UNSERVED))
    return scene.without_idle(fleet), log.table()


def _iterate(
    scene: Scene,
    search: Search,
    freedom: Freedom,
    run: Run,
    *,
    heat: float,
    rng: np.random.Generator,
) -> None:
    moves = run.iteration_limit or _MOVES_PER_UAV * int(search.best.flying.sum())
    batch = min(moves, 1 + _USER_STEPS_PER_CALL // (len(freedom.worth) + len(freedom.home_m)))
    for made in range(0, moves, batch):
        all_served = (search.best.user_site != UNSERVED)[freedom.worth > 0].all()
        if run.expired or (all_served and made > moves / 10):
            break
        anneal(scene.air, search, freedom, heat, rng.random((batch, DRAWS)))


def _freedom(scene: Scene, servable: Flags) -> Freedom:
    problem = scene.problem
    in_service = np.flatnonzero(problem.max_reach >= 0)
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


class _Log:
    """Each user's preset interference, replaced by the real one after every iteration."""

    def __init__(self, scene: Scene, servable: Flags) -> None:
        self._scene, self._servable = scene, servable
        self._preset_dbm = np.full(len(servable), scene.radio.preset_floor_dbm)
        self._rows: list[dict[str, float]] = []

    def measure(self, fleet: Fleet) -> Reception:
        reception = self._scene.reception(fleet)
        served = fleet.user_site != UNSERVED
        gaps_db = np.abs(reception.floor_dbm - self._preset_dbm)[served]
        holds = reception.sinr_db >= self._scene.radio.min_sinr_db
        row = {
            "iteration": len(self._rows),
            "uavs": int(fleet.flying.sum()),
            "users_short": int((self._servable & ~holds).sum()),
            "mean_gap_db": float(gaps_db.mean()) if len(gaps_db) else 0.0,
        }
        self._rows.append(row)
        self._preset_dbm[served] = reception.floor_dbm[served]
        return reception

    def table(self) -> pd.DataFrame:
        return pd.DataFrame(self._rows)
