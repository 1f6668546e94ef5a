"""Allocations that meet every limit: whether there is one, one to start from, and tidying up."""

import clarabel
import numpy as np
from scipy import sparse

from planner.core.arrays import Floats
from planner.models.fog.problem import (
    Allocation,
    FogProblem,
    ghz_for,
    longest_frame_s,
    per_cell,
    per_device,
    per_server,
    rate_from,
    window_s,
)

_DUST = 1e-6
_HEADROOM = 1e-6


def quickest_frame_s(problem: FogProblem, nats: float) -> Floats:
    """Per cell, the time to send only what must be sent, at this spectral efficiency."""
    sending_s = per_cell(problem, problem.air_s * problem.least_share) / nats
    return np.maximum(sending_s, problem.least_frame_s)


def urgent_rates(problem: FogProblem, nats: float) -> Floats | None:
    """Rates that finish what the devices cannot, with CPU to spare; None if there are none."""
    frame_s = quickest_frame_s(problem, nats)
    if np.any(frame_s >= problem.frame_limit_s * (1 - _HEADROOM)):
        return None
    needed = problem.least_share / window_s(problem, frame_s)
    own = problem.transfer_s == 0
    at_home = own * needed[problem.route_device]
    home_load = _highest_load(problem, at_home)
    if np.any(per_device(problem, at_home) < needed):
        home_load = np.inf
    rate = at_home
    if home_load > 0.9 and not own.all():
        split = _split_urgent_work(problem, needed, serve_all=True)
        total = np.maximum(per_device(problem, split), 1e-9)
        spread = split * (needed / total)[problem.route_device]
        if np.all(total[needed > 0] > 0.5) and _highest_load(problem, spread) < home_load:
            rate, home_load = spread, _highest_load(problem, spread)
    return rate if home_load < 1 - _HEADROOM else None


def servable_shares(problem: FogProblem, nats: float) -> Floats:
    """Per device, how much of its urgent work is done when as much as possible is, in all."""
    needed = problem.least_share / window_s(problem, quickest_frame_s(problem, nats))
    return per_device(problem, _split_urgent_work(problem, needed, serve_all=False))


def interior_start(problem: FogProblem, urgent_rate: Floats) -> Allocation:
    """A point strictly inside every limit, at which the radio is not absurdly dear."""
    ghz = ghz_for(problem, urgent_rate)
    spare_ghz = problem.server_ghz - per_server(problem, ghz)
    claim = (
        ghz
        + 0.1 * (problem.server_ghz / per_server(problem, np.ones(len(ghz))))[problem.route_server]
    )
    ghz = ghz + claim * (0.9 * spare_ghz / per_server(problem, claim))[problem.route_server]
    rate = rate_from(problem, ghz)
    longest_s = longest_frame_s(problem, rate)
    urgent = per_cell(problem, problem.least_share) > 0
    frame_s = longest_s - np.where(urgent, 0.1, 0.5) * (longest_s - problem.least_frame_s)
    extra_share = np.minimum(0.2, frame_s / per_cell(problem, problem.air_s))[problem.cell]
    most_share = np.maximum(problem.least_share - problem.forwarded_share, 0.0) + extra_share
    scale = most_share / (window_s(problem, frame_s) * per_device(problem, rate))
    return Allocation(frame_s, rate * np.minimum(scale, 1.0)[problem.route_device])


def tidy(problem: FogProblem, allocation: Allocation) -> Allocation:
    """Drop the specks that a barrier leaves on unused routes, and send no more than the task."""
    frame_s, rate = allocation
    speck = rate * window_s(problem, frame_s)[problem.route_device] < _DUST
    speck_rate, total_rate = per_device(problem, rate * speck), per_device(problem, rate)
    can_lose = (problem.least_share == 0) | (speck_rate < 10 * _DUST * total_rate)
    cleaned = np.where(speck & can_lose[problem.route_device], 0.0, rate)
    shortened_s = np.minimum(frame_s, longest_frame_s(problem, cleaned))
    if np.all(shortened_s > frame_s * (1 - 1e-3)):
        frame_s, rate = shortened_s, cleaned
    routed = np.maximum(window_s(problem, frame_s) * per_device(problem, rate), 1e-300)
    scale = np.minimum(1.0, (1 - problem.forwarded_share) / routed)
    return Allocation(frame_s, rate * scale[problem.route_device])


def _highest_load(problem: FogProblem, rate: Floats) -> float:
    return float((per_server(problem, ghz_for(problem, rate)) / problem.server_ghz).max(initial=0))


def _split_urgent_work(problem: FogProblem, needed: Floats, *, serve_all: bool) -> Floats:
    """Per route, its part y of the device's needed rate, from a second-order cone program.

    With `serve_all` it minimises the highest load; otherwise it maximises the sum of the parts.
    A route takes y + e of the CPU that the whole rate would take at home, and the extra e for
    transfer time obeys e * (1 - busy * y) >= busy * y^2.
    """
    routes = np.flatnonzero(needed[problem.route_device] > 0)
    size, server_count = len(routes), len(problem.server_ghz)
    device, server = problem.route_device[routes], problem.route_server[routes]
    busy = needed[device] * problem.transfer_s[routes]
    _, device_row = np.unique(device, return_inverse=True)
    parts = sparse.csr_array((np.ones(size), (device_row, np.arange(size))))
    home_load = problem.gcycles[device] * needed[device] / problem.server_ghz[server]
    loads = sparse.csr_array((home_load, (server, np.arange(size))), (server_count, size))
    one, diagonal = sparse.eye_array(size), sparse.diags_array
    sign = -1.0 if serve_all else 1.0
    # Columns: y, e and the highest load. Each row reads: right side - row @ columns is in its cone.
    linear = [
        ([sign * parts, None, None], np.full(parts.shape[0], sign)),
        ([loads, loads, -np.ones((server_count, 1))], np.zeros(server_count)),
        ([None, None, np.ones((1, 1))], np.array([1.5 if serve_all else 1 - 100 * _HEADROOM])),
        ([-one, None, None], np.zeros(size)),
    ]
    cones = [
        ([diagonal(busy), -one, None], np.ones(size)),
        ([diagonal(busy), one, None], np.ones(size)),
        ([diagonal(-2 * np.sqrt(busy)), None, None], np.zeros(size)),
    ]
    matrix = sparse.block_array([blocks for blocks, _ in linear + cones], format="csr")
    right = np.concatenate([side for _, side in linear + cones])
    linear_count = len(right) - 3 * size
    by_cone = linear_count + np.arange(3 * size).reshape(3, size).T.ravel()
    order = np.r_[np.arange(linear_count), by_cone]
    cost = np.r_[np.full(size, 0.0 if serve_all else -1.0), np.zeros(size), float(serve_all)]
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    solution = clarabel.DefaultSolver(
        sparse.csc_array((len(cost), len(cost))),
        cost,
        matrix[order].tocsc(),
        right[order],
        [clarabel.NonnegativeConeT(linear_count), *[clarabel.SecondOrderConeT(3)] * size],
        settings,
    ).solve()
    split = np.zeros(len(problem.route_device))
    split[routes] = np.clip(np.nan_to_num(solution.x[:size]), 0.0, 1.0)
    return split
