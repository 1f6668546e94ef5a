"""This module gives the flying UAVs their channels, by a weighted graph colouring.

    minimise  sum of w_ik over the pairs of UAVs i, k that share a channel

w_ik adds up, over the users of either, the ratio of the other's signal to their own. The search is
annealed Gibbs sampling: Geman and Geman, "Stochastic relaxation, Gibbs distributions, and the
Bayesian restoration of images".
"""

import math

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from planner.core.arrays import Floats, Records, Rows
from planner.core.jit import kernel
from planner.models.uav.fleet import Fleet, Mission
from planner.radio.units import db_to_ratio
from planner.solver.problem import UNSERVED
from planner.solver.search.rng import random_stream, uniform

_NEIGHBOURS = (24, 128)  # The fewest and the most. Further UAVs add time, and hardly any weight.
_TRIALS, _SWEEPS = 300_000, (50, 2_000)  # More cool more slowly, and find a little less conflict.
_TEMPERATURES = (0.3, 0.003)  # Shares of a typical heaviest conflict: from often taken, to never.


def assign_channels(mission: Mission, fleet: Fleet, channels: int, seed: int) -> Fleet:
    """Return the fleet with a channel for each flying UAV."""
    flying = np.flatnonzero(fleet.flying)
    channel = np.zeros(len(fleet.flying), np.int64)
    if channels >= len(flying):
        channel[flying] = np.arange(len(flying))
    elif channels > 1:
        conflict = _conflicts(mission, fleet, int(np.clip(4 * channels, *_NEIGHBOURS)))
        sweeps = int(np.clip(_TRIALS // len(flying), *_SWEEPS))
        temperatures = np.geomspace(*_TEMPERATURES, sweeps) * conflict.max(axis=1).data.mean()
        graph = conflict.indptr.astype(np.int64), conflict.indices.astype(np.int64), conflict.data
        channel[flying] = _colour(graph, channels, temperatures, random_stream(seed))
    return fleet._replace(channel=channel)


def _conflicts(mission: Mission, fleet: Fleet, neighbours: int) -> sparse.csr_array:
    """Return the weights w between each flying UAV and its nearest neighbours."""
    flying = np.flatnonzero(fleet.flying)
    ranks = range(1, min(neighbours + 1, len(flying)) + 1)
    near = KDTree(fleet.xy_m[flying]).query(fleet.xy_m[flying], ranks)[1]
    users = np.flatnonzero(fleet.user_site != UNSERVED)
    own = np.searchsorted(flying, fleet.user_site[users])
    network, own_dbm = mission.network_of(fleet), mission.signal_dbm(fleet)[users]
    over_db = (network.links(flying[k[own]], users).signal_dbm - own_dbm for k in near.T)
    cost = [np.bincount(own, db_to_ratio(each), len(flying)) for each in over_db]
    victim = np.broadcast_to(np.arange(len(flying))[:, None], near.shape)
    other = near != victim
    weights = np.column_stack(cost)[other] + 1e-12
    one_way = sparse.csr_array((weights, (victim[other], near[other])), shape=(len(flying),) * 2)
    return one_way + one_way.T


@kernel
def _colour(
    graph: tuple[Rows, Rows, Floats], channels: int, temperatures: Floats, rng: Records
) -> Rows:
    """Return the channels. The least of costs with Gumbel noise is a Gibbs sample."""
    starts, neighbour, weight = graph
    channel = np.zeros(len(starts) - 1, np.int64)
    cost = np.empty(channels)
    for sweep in range(len(temperatures) + 5):
        temperature = temperatures[sweep] if sweep < len(temperatures) else 1e-9 * temperatures[-1]
        for uav in range(len(channel)):
            for option in range(channels):
                cost[option] = temperature * math.log(1e-300 - math.log(1 - uniform(rng)))
            for edge in range(starts[uav], starts[uav + 1]):
                cost[channel[neighbour[edge]]] += weight[edge]
            for option in range(channels):
                if cost[option] < cost[channel[uav]]:
                    channel[uav] = option
    return channel
