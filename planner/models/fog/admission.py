"""Which tasks can be planned, and what deadlines the others would need.

A task is *urgent* if its device cannot finish it alone. Only urgent tasks can fail.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from planner.core.arrays import Floats
from planner.core.run import Run
from planner.models.fog.backhaul import Network
from planner.models.fog.feasible import servable_shares, urgent_rates
from planner.models.fog.problem import FogProblem, Tasks, build_problem, per_device, rate_from
from planner.models.tasks.attach import Mask

_PRECISION = 1e-3
"""Of a deadline that takes a search."""


class Admission(NamedTuple):
    planned: Mask
    urgent_rate: Floats
    """For the routes of the planned urgent tasks: rates that meet their deadlines."""

    def rates_in(self, problem: FogProblem) -> Floats:
        rate = np.zeros(len(problem.route_device))
        rate[problem.least_share[problem.route_device] > 0] = self.urgent_rate
        return rate


def admit(tasks: Tasks, network: Network, run: Run) -> Admission:
    """Every task if all fit. Otherwise as many as a relaxation and then a greedy pass can place."""
    possible = ~hopeless(tasks, network)
    if admission := _fit(tasks, network, possible):
        return admission
    calm = tasks.least_share == 0
    sendable = _sendable_together(tasks, possible, len(network.site_ghz))
    problem = build_problem(tasks, network, calm | sendable, only=sendable)
    served = np.zeros(len(calm))
    if sendable.any():
        served[problem.task] = servable_shares(problem, tasks.admit_nats)
    admission = _fit(tasks, network, calm | (served > 1 - 1e-5)) or Admission(calm, np.zeros(0))
    needed_ghz = tasks.least_share * tasks.gcycles / tasks.deadline_s
    waiting = np.flatnonzero(possible & ~admission.planned)
    refused_ghz = np.full(len(network.site_ghz), np.inf)
    for task in waiting[np.argsort(needed_ghz[waiting], kind="stable")]:
        if run.expired:
            break
        # Once a cell has refused a task, one that needs more CPU has little chance there.
        if needed_ghz[task] < refused_ghz[tasks.site[task]]:
            if larger := _fit(tasks, network, _with(admission.planned, task)):
                admission = larger
            elif sendable[task]:
                refused_ghz[tasks.site[task]] = needed_ghz[task]
    return admission


def hopeless(tasks: Tasks, network: Network) -> Mask:
    """Tasks that would be late even with the air and every CPU to themselves."""
    urgent = tasks.least_share > 0
    return urgent & (_alone_s(tasks, network, urgent, np.zeros_like(urgent)) > tasks.deadline_s)


def shortest_deadlines_s(tasks: Tasks, network: Network, planned: Mask, run: Run) -> Floats:
    """Per unplanned task, the shortest deadline with which it fits beside the planned ones.

    If time runs out, the deadlines still work, but may be longer than they need be.
    """
    shortest_s = _alone_s(tasks, network, ~planned, planned) * (1 + _PRECISION / 10)
    local_s = tasks.gcycles / tasks.device_ghz

    def fits(task: int, deadline_s: float) -> bool:
        deadlines_s = tasks.deadline_s.copy()
        deadlines_s[task] = deadline_s
        return bool(_fit(replace(tasks, deadline_s=deadlines_s), network, _with(planned, task)))

    if np.any(planned & (tasks.least_share > 0)):
        for task in np.flatnonzero(~planned).tolist():
            low_s = max(shortest_s[task], tasks.deadline_s[task])
            shortest_s[task] = _least(partial(fits, task), low_s, local_s[task], run)
    return np.where(planned, np.nan, np.minimum(shortest_s, local_s))


def deadline_factor(tasks: Tasks, network: Network, run: Run) -> float:
    """By how much all deadlines must be stretched for every task to fit."""

    def fits(factor: float) -> bool:
        stretched = replace(tasks, deadline_s=factor * tasks.deadline_s)
        return bool(_fit(stretched, network, np.ones(len(tasks.site), dtype=bool)))

    return _least(fits, 1.0, (tasks.gcycles / tasks.device_ghz / tasks.deadline_s).max(), run)


def _fit(tasks: Tasks, network: Network, planned: Mask) -> Admission | None:
    urgent = planned & (tasks.least_share > 0)
    problem = build_problem(tasks, network, planned, only=urgent)
    if len(problem.task) < urgent.sum():
        return None
    rate = urgent_rates(problem, tasks.admit_nats)
    return None if rate is None else Admission(planned, rate)


def _with(planned: Mask, task: int) -> Mask:
    return planned | (np.arange(len(planned)) == task)


def _least(works: Callable[[float], bool], low: float, high: float, run: Run) -> float:
    """The least value from `low` up that works, given that `high` does."""
    if not run.expired and works(low):
        return low
    while high > low * (1 + _PRECISION) and not run.expired:
        middle = np.sqrt(low * high)
        low, high = (low, middle) if works(middle) else (middle, high)
    return float(high)


def _alone_s(tasks: Tasks, network: Network, which: Mask, beside: Mask) -> Floats:
    """The shortest deadlines with every CPU free, in frames that the tasks `beside` limit."""
    problem = build_problem(tasks, network, beside, only=which)
    best_rate = per_device(problem, rate_from(problem, problem.server_ghz[problem.route_server]))
    shortest_s = tasks.gcycles / tasks.device_ghz
    local_s = shortest_s[problem.task]
    air_s = problem.air_s / tasks.admit_nats
    # The device finishes its part just as the sites finish theirs, unless the frame is too short.
    share = local_s / (local_s + air_s + 1 / best_rate)
    share = np.minimum(share, problem.frame_limit_s[problem.cell] / air_s)
    shortest_s[problem.task] = local_s * (1 - share)
    return shortest_s


def _sendable_together(tasks: Tasks, possible: Mask, site_count: int) -> Mask:
    """In each cell, the quickest urgent tasks to send, while they take half the frame at most."""
    rows = np.flatnonzero(possible & (tasks.least_share > 0))
    sending_s = tasks.air_s * tasks.least_share / tasks.admit_nats
    left_s = tasks.frame_limit_s(possible, site_count) / 2
    sendable = np.zeros_like(possible)
    for task in rows[np.argsort(sending_s[rows], kind="stable")]:
        left_s[tasks.site[task]] -= sending_s[task]
        sendable[task] = left_s[tasks.site[task]] > 0
    return sendable
