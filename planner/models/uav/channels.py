"""Channels for the flying UAVs: a weighted colouring that keeps loud neighbours apart."""

import math

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from planner.core.arrays import Floats
from planner.core.jit import kernel
from planner.models.uav.fleet import Fleet, Scene
from planner.models.uav.hierarchy import Labels
from planner.radio.units import db_to_ratio
from planner.solver.problem import UNSERVED

_NEIGHBOURS = (24, 128)
"""The fewest and the most UAVs near each that its channel is weighed against."""
_TRIALS = 300_000
_SWEEPS = (50, 2_000)
_FIRST_HEAT, _LAST_HEAT = 0.3, 0.003
"""As shares of a typical UAV's heaviest conflict."""


def assign_channels(scene: Scene, fleet: Fleet, channels: int, seed: int) -> Fleet:
    """Minimise the users' total ratio of interference to signal, by annealing."""
    flying = np.flatnonzero(fleet.flying)
    channel = np.zeros(len(fleet.flying), np.int64)
    if channels >= len(flying):
        channel[flying] = np.arange(len(flying))
    elif channels > 1:
        conflict = _conflicts(scene, fleet, int(np.clip(4 * channels, *_NEIGHBOURS)))
        sweeps = int(np.clip(_TRIALS // len(flying), *_SWEEPS))
        heats = np.geomspace(_FIRST_HEAT, _LAST_HEAT, sweeps) * conflict.max(axis=1).data.mean()
        graph = conflict.indptr.astype(np.int64), conflict.indices.astype(np.int64), conflict.data
        channel[flying] = _colour(graph, channels, heats, np.random.default_rng(seed))
    return fleet._replace(channel=channel)


def _conflicts(scene: Scene, fleet: Fleet, neighbours: int) -> sparse.csr_array:
    """For pairs of flying UAVs, what sharing a channel adds to that total."""
    flying = np.flatnonzero(fleet.flying)
    ranks = range(1, min(neighbours + 1, len(flying)) + 1)
    near = KDTree(fleet.xy_m[flying]).query(fleet.xy_m[flying], ranks)[1]
    users = np.flatnonzero(fleet.user_site != UNSERVED)
    own = np.searchsorted(flying, fleet.user_site[users])

    def heard_dbm(uav: Labels) -> Floats:
        ground_m = np.hypot(*(scene.air.user_xy_m[users] - fleet.xy_m[flying[uav]]).T)
        return scene.received_dbm(flying[uav], ground_m)

    signal_dbm = heard_dbm(own)
    harm = [np.bincount(own, db_to_ratio(heard_dbm(k[own]) - signal_dbm), len(k)) for k in near.T]
    victim = np.broadcast_to(np.arange(len(flying))[:, None], near.shape)
    other = near != victim
    weights = np.column_stack(harm)[other] + 1e-12
    one_way = sparse.csr_array((weights, (victim[other], near[other])), shape=(len(flying),) * 2)
    return one_way + one_way.T


@kernel
def _colour(
    graph: tuple[Labels, Labels, Floats], channels: int, heats: Floats, rng: np.random.Generator
) -> Labels:
    """Each UAV in turn takes its quietest channel, as seen through noise that dies away."""
    starts, neighbour, weight = graph
    channel = np.zeros(len(starts) - 1, np.int64)
    harm = np.empty(channels)
    for sweep in range(len(heats) + 5):
        heat = heats[sweep] if sweep < len(heats) else 1e-9 * heats[-1]
        for uav in range(len(channel)):
            for option in range(channels):
                harm[option] = heat * math.log(1e-300 - math.log(1 - rng.random()))
            for edge in range(starts[uav], starts[uav + 1]):
                harm[channel[neighbour[edge]]] += weight[edge]
            for option in range(channels):
                if harm[option] < harm[channel[uav]]:
                    channel[uav] = option
    return channel
