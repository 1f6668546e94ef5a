"""A lower bound on the energy, from any prices on the sites' CPU.

Pricing the CPU leaves each cell a problem of its own, which is convex once its frame is fixed.
Over a range of frames, keep the prices found at the middle, and replace 1 / window by a tangent,
which lies below it. What remains is concave in the frame, and so is least at an end of the range.
The error falls with the square of the range's width, so the lowest range is halved, over and over.
"""

from typing import NamedTuple

import numpy as np

from planner.core.arrays import Floats
from planner.core.jit import inner, lean_kernel
from planner.core.run import Run
from planner.models.fog.problem import FogProblem
from planner.models.fog.response import Response, new_response, respond, wanted_share

_MOST_RANGES = 400
_RANGES_WHEN_LATE = 12
_ROUNDING = 1e-9
"""Of the terms that are summed. It also covers the margin that is kept from each limit."""


class Bound(NamedTuple):
    energy_j: float
    frame_s: Floats
    """Per cell, the frame that is best at these prices."""
    cell_j: Floats
    """Per cell, the least of its energy plus its CPU bill."""


class _Ranges(NamedTuple):
    low_s: Floats
    high_s: Floats
    least_j: Floats


def lower_bound(problem: FogProblem, cpu_price: Floats, tolerance_j: Floats, run: Run) -> Bound:
    """Each cell's part is found to within its `tolerance_j`, or roughly if time has run out."""
    response = new_response(problem, cpu_price)
    cell_j, frame_s = np.zeros((2, len(tolerance_j)))
    for cell in range(len(cell_j)):
        ranges = _Ranges(*np.zeros((3, _RANGES_WHEN_LATE if run.expired else _MOST_RANGES)))
        cell_j[cell], frame_s[cell] = _bound_cell(
            problem, response, cell, tolerance_j[cell], ranges
        )
    energy_j = (1 - _ROUNDING) * cell_j.sum() - (1 + _ROUNDING) * cpu_price @ problem.server_ghz
    return Bound(float(energy_j), frame_s, cell_j)


@lean_kernel
def _bound_cell(
    problem: FogProblem, response: Response, cell: int, tolerance_j: float, ranges: _Ranges
) -> tuple[float, float]:
    ranges.low_s[0], ranges.high_s[0] = problem.least_frame_s[cell], problem.frame_limit_s[cell]
    ranges.least_j[0] = -np.inf
    best_j, best_frame_s, lowest = np.inf, 0.0, 0
    for count in range(1, len(ranges.low_s)):
        cut_s = (ranges.low_s[lowest] + ranges.high_s[lowest]) / 2
        ranges.low_s[count], ranges.high_s[count] = cut_s, ranges.high_s[lowest]
        ranges.high_s[lowest] = cut_s
        parent_j = ranges.least_j[lowest]
        for half in (lowest, count):
            low_s, high_s = ranges.low_s[half], ranges.high_s[half]
            middle_s = (low_s + high_s) / 2
            respond(problem, response, cell, middle_s)
            middle_j = _priced_j(problem, response, cell, middle_s, 0.0)
            if middle_j < best_j:
                best_j, best_frame_s = middle_j, middle_s
            least_j = min(
                _priced_j(problem, response, cell, middle_s, low_s - middle_s),
                _priced_j(problem, response, cell, middle_s, high_s - middle_s),
            )
            ranges.least_j[half] = least_j if least_j > parent_j else parent_j
        for other in range(count + 1):
            if ranges.least_j[other] < ranges.least_j[lowest]:
                lowest = other
        if ranges.least_j[lowest] >= best_j - tolerance_j:
            break
    return ranges.least_j[lowest], best_frame_s


@inner
def _priced_j(
    problem: FogProblem, response: Response, cell: int, middle_s: float, offset_s: float
) -> float:
    """The dual function at a range's end, `offset_s` from its middle, at the middle's prices."""
    total_j = -np.exp(response.log_frame_price[cell]) * (middle_s + offset_s)
    for device in range(problem.first_device[cell], problem.first_device[cell + 1]):
        window_s = problem.deadline_s[device] - middle_s
        rate_price, rent_j = _price_rates(problem, response, device, window_s)
        # In a range that ends at the deadline, the middle's tangent would fall to zero.
        touch_s = max(window_s, 0.75 * (window_s + abs(offset_s)))
        tangent = (2 - (window_s - offset_s) / touch_s) / touch_s
        price = response.radio_price[device] + rate_price * tangent
        share = wanted_share(problem, device, price)
        total_j += problem.all_local_j[device] * (1 - share) ** 3 + price * share - rent_j
    return total_j


@inner
def _price_rates(
    problem: FogProblem, response: Response, device: int, window_s: float
) -> tuple[float, float]:
    """What the device pays for a unit of rate, and what its neighbours gain at that price."""
    routes = range(problem.first_route[device], problem.first_route[device + 1])
    cheapest = np.inf
    for route in routes:
        cheapest = min(cheapest, response.cpu_price[problem.route_server[route]])
    # A device that sends nothing has many prices that fit. The highest gives the best bound.
    rate_price = max(response.split_price[device] * window_s, cheapest * problem.gcycles[device])
    rent_j = 0.0
    for route in routes:
        cost = response.cpu_price[problem.route_server[route]] * problem.gcycles[device]
        if problem.transfer_s[route] == 0:
            rate_price = min(rate_price, cost)
        elif cost < rate_price:
            rent_j += (np.sqrt(rate_price) - np.sqrt(cost)) ** 2 / problem.transfer_s[route]
    return rate_price, rent_j
