"""What a cell does when CPU has a price at each site: the closed forms of the dual problem.

With the frame fixed, a device pays `split_price` for each share that it has finished elsewhere.
It offloads until that price plus the radio's equals the local energy that a share saves. Its own
site supplies any amount at `cpu_price * gcycles / window`. A neighbour supplies more as the price
rises: (window / transfer_s) * (1 - sqrt(that site's price for a share / split_price)).
"""

from typing import NamedTuple

import numpy as np

from planner.core.arrays import Floats
from planner.core.jit import inner
from planner.models.fog.airtime import LOG_PRICE_LIMIT, best_nats, imbalance
from planner.models.fog.problem import FogProblem
from planner.models.fog.roots import narrow, start_search


class Response(NamedTuple):
    """The prices that cells face, and the arrays that hold their answers."""

    cpu_price: Floats
    """Per server, in joules per GHz."""
    leak: Floats
    """Per device: the paper's penalty leaves `leak * split_price` of its share unplaced."""
    log_frame_price: Floats
    radio_price: Floats
    split_price: Floats
    share: Floats
    rate: Floats


def new_response(problem: FogProblem, cpu_price: Floats) -> Response:
    device_count = len(problem.task)
    return Response(
        cpu_price=cpu_price,
        leak=np.zeros(device_count),
        log_frame_price=np.zeros(len(problem.frame_limit_s)),
        radio_price=np.zeros(device_count),
        split_price=problem.all_local_j.copy(),
        share=np.zeros(device_count),
        rate=np.zeros(len(problem.route_device)),
    )


@inner
def respond(problem: FogProblem, response: Response, cell: int, frame_s: float) -> None:
    """The cell's best answer with this frame, at the frame price that makes its slots fit."""
    search = start_search(response.log_frame_price[cell], LOG_PRICE_LIMIT)
    while not search.done:
        frame_price, slots_s = np.exp(search.guess), 0.0
        for device in range(problem.first_device[cell], problem.first_device[cell + 1]):
            nats = best_nats(frame_price / problem.noise_w[device])
            unit_j = problem.noise_w[device] * problem.air_s[device]
            response.radio_price[device] = unit_j * np.exp(nats)
            _split(problem, response, device, problem.deadline_s[device] - frame_s)
            slots_s += problem.air_s[device] * response.share[device] / nats
        search = narrow(search, imbalance(slots_s, frame_s))
    response.log_frame_price[cell] = search.guess


@inner
def wanted_share(problem: FogProblem, device: int, price: float) -> float:
    """The u that minimises all_local_j * (1 - u)^3 + price * u."""
    return max(problem.least_share[device], 1 - np.sqrt(price / (3 * problem.all_local_j[device])))


@inner
def _split(problem: FogProblem, response: Response, device: int, window_s: float) -> None:
    """Find the price at which the sites supply what the device wants to offload."""
    own = problem.first_route[device]
    if problem.transfer_s[own] == 0:
        price = response.cpu_price[problem.route_server[own]] * problem.gcycles[device] / window_s
        unplaced = _unplaced(problem, response, device, window_s, price)
        response.rate[own] = max(unplaced, 0.0) / window_s
        if unplaced >= 0:
            response.split_price[device] = price
            return
    search = start_search(np.log(response.split_price[device]), LOG_PRICE_LIMIT)
    while not search.done:
        unplaced = _unplaced(problem, response, device, window_s, np.exp(search.guess))
        search = narrow(search, unplaced)
    response.split_price[device] = np.exp(search.guess)


@inner
def _unplaced(
    problem: FogProblem, response: Response, device: int, window_s: float, price: float
) -> float:
    """What the device offloads at this price, less what the neighbours take."""
    response.share[device] = wanted_share(problem, device, response.radio_price[device] + price)
    unplaced = response.share[device] - response.leak[device] * price
    price_per_ghz = price * window_s / problem.gcycles[device]
    for route in range(problem.first_route[device], problem.first_route[device + 1]):
        if problem.transfer_s[route] > 0:
            cost_ratio = response.cpu_price[problem.route_server[route]] / price_per_ghz
            rate = (1 - np.sqrt(cost_ratio)) / problem.transfer_s[route] if cost_ratio < 1 else 0.0
            response.rate[route] = rate
            unplaced -= rate * window_s
    return unplaced
