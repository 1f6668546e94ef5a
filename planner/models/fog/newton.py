"""The Newton step of the interior-point method, in time linear in the number of routes.

The Hessian is diagonal in the rates, plus one rank-one term for each device (its energy), each
cell (its shared frame) and each server (its CPU). Eliminating the rates, device by device, leaves
a sparse system with one unknown per server and two per cell.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from planner.gis.space import Floats
from planner.models.fog.airtime import Spending
from planner.models.fog.problem import Allocation, FogProblem, per_cell, per_device, window_s
from planner.models.tasks.attach import Rows


class Limits(NamedTuple):
    """One number for each inequality: its slack, its weight in the barrier, or its price."""

    rate: Floats
    cpu: Floats
    share: Floats
    short_frame: Floats
    long_frame: Floats


class Point(NamedTuple):
    allocation: Allocation
    spending: Spending
    slack: Limits


class _Derivatives(NamedTuple):
    """Of the barrier function. A device's terms are in the sum of its rates."""

    rate_slope: Floats
    rate_curvature: Floats
    ghz_per_rate: Floats
    device_curvature: Floats
    device_by_frame: Floats
    slot_per_rate: Floats
    frame_slope: Floats
    frame_curvature: Floats
    frame_scale: Floats
    """A curvature of the frame's natural size, to add where the energy is not convex."""
    overrun_per_frame: Floats
    """How the slots' excess over the frame changes with the frame."""
    slots_per_price: Floats
    slack_per_price: Floats


def newton_step(
    problem: FogProblem, point: Point, weight: Limits, dual: Limits
) -> tuple[Allocation, float]:
    """A direction of descent, and the decrease that it promises at first order."""
    terms = _differentiate(problem, point, weight, dual)
    device, cell_count = problem.route_device, len(terms.frame_slope)
    route_cell, size = problem.cell[device], 2 * cell_count + len(problem.server_ghz)

    # A device's rates move together, in proportion to `mix`, or trade off with their sum fixed.
    give = 1 / terms.rate_curvature
    total_give = per_device(problem, give)
    mix = give / total_give[device]
    joint_give = total_give / (1 + terms.device_curvature * total_give)

    def solve_rates(force: Floats) -> Floats:
        mean = per_device(problem, mix * force)
        return give * (force - mean[device]) + mix * (joint_give * mean)[device]

    # The unknowns: each frame, each frame's price, and each server's price.
    server = 2 * cell_count + problem.route_server
    shape, devices = (len(total_give), size), np.arange(len(total_give))
    mean_cpu = _matrix(mix * terms.ghz_per_rate, device, server, shape)
    coupling = (
        mean_cpu
        + _matrix(terms.device_by_frame, devices, problem.cell, shape)
        + _matrix(terms.slot_per_rate, devices, cell_count + problem.cell, shape)
    )
    trading = mean_cpu.T @ (sparse.diags_array(total_give) @ mean_cpu)
    # Summed apart from the rest, as the two terms of the diagonal nearly cancel.
    own_trading = np.bincount(server, give * (1 - mix) * terms.ghz_per_rate**2, size)
    trading = trading - sparse.diags_array(trading.diagonal())
    cells = np.arange(cell_count)
    cross = _matrix(terms.overrun_per_frame, cells, cell_count + cells, (size, size))
    diagonal = np.r_[terms.frame_curvature, -terms.slots_per_price, -terms.slack_per_price]
    system = (
        sparse.diags_array(diagonal - own_trading)
        + (cross + cross.T + trading)
        - coupling.T @ (sparse.diags_array(joint_give) @ coupling)
    )
    free = solve_rates(terms.rate_slope)
    free_sum = per_device(problem, free)
    right = np.bincount(server, terms.ghz_per_rate * free, size)
    right[:cell_count] = per_cell(problem, terms.device_by_frame * free_sum) - terms.frame_slope
    right[cell_count : 2 * cell_count] = per_cell(problem, terms.slot_per_rate * free_sum)
    moves = _solve_for_descent(system, right, terms.frame_scale)

    force = terms.rate_slope + terms.ghz_per_rate * moves[server]
    force += terms.device_by_frame[device] * moves[route_cell]
    force += terms.slot_per_rate[device] * moves[cell_count + route_cell]
    step = Allocation(moves[:cell_count], -solve_rates(force))
    return step, -float(terms.frame_slope @ step.frame_s + terms.rate_slope @ step.rate)


def _differentiate(problem: FogProblem, point: Point, weight: Limits, dual: Limits) -> _Derivatives:
    """By the chain rule through share = window * (sum of rates)."""
    (frame_s, rate), spending, slack = point
    device, server = problem.route_device, problem.route_server
    window, total_rate = window_s(problem, frame_s), per_device(problem, rate)
    local_share = np.maximum(1 - spending.share, 0.0)
    power_slope_w = problem.noise_w * np.exp(spending.nats)
    energy_slope = power_slope_w * problem.air_s - 3 * problem.all_local_j * local_share**2
    share_slope = energy_slope - weight.share / slack.share
    share_price = energy_slope - dual.share
    share_curvature = 6 * problem.all_local_j * local_share + dual.share / slack.share
    slot_per_share = problem.air_s / spending.nats
    frame_price = np.exp(spending.log_frame_price)

    computing = 1 - rate * problem.transfer_s
    ghz_per_rate = problem.gcycles[device] / computing**2
    ghz_curvature = 2 * ghz_per_rate * problem.transfer_s / computing
    cpu_slope = (weight.cpu / slack.cpu)[server] * ghz_per_rate
    edge_slope = weight.long_frame / slack.long_frame - weight.short_frame / slack.short_frame
    edge_curvature = dual.long_frame / slack.long_frame + dual.short_frame / slack.short_frame
    return _Derivatives(
        rate_slope=(window * share_slope)[device] + cpu_slope - weight.rate / rate,
        rate_curvature=dual.rate / rate + dual.cpu[server] * ghz_curvature,
        ghz_per_rate=ghz_per_rate,
        device_curvature=share_curvature * window**2,
        device_by_frame=-share_curvature * window * total_rate - share_price,
        slot_per_rate=slot_per_share * window,
        frame_slope=edge_slope - frame_price - per_cell(problem, total_rate * share_slope),
        frame_curvature=edge_curvature + per_cell(problem, share_curvature * total_rate**2),
        frame_scale=edge_curvature + per_cell(problem, abs(share_price) * total_rate / window),
        overrun_per_frame=-1 - per_cell(problem, slot_per_share * total_rate),
        slots_per_price=per_cell(problem, spending.slot_s / (spending.nats**2 * power_slope_w)),
        slack_per_price=slack.cpu / dual.cpu,
    )


def _solve_for_descent(system: sparse.sparray, right: Floats, frame_scale: Floats) -> Floats:
    """Solve, first stiffening the frames until each has a positive pivot, as at a minimum."""
    stiffness = np.r_[frame_scale, np.zeros(len(right) - len(frame_scale))]
    for amount in (0.0, *np.logspace(-3, 9, 25)):
        stiffened = sparse.csc_array(system + sparse.diags_array(amount * stiffness))
        try:
            factors = splu(stiffened, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
        except RuntimeError:  # exactly singular
            continue
        if np.count_nonzero(factors.U.diagonal() > 0) == len(frame_scale):
            return np.asarray(factors.solve(right))
    return np.zeros(len(right))


def _matrix(values: Floats, rows: Rows, columns: Rows, shape: tuple[int, int]) -> sparse.csr_array:
    return sparse.csr_array((values, (rows, columns)), shape)
