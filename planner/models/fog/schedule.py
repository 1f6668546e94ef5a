"""A method's answer, in terms of the tasks: a slot each, and the flows of their data."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from planner.core.arrays import Floats
from planner.models.fog.airtime import spend
from planner.models.fog.problem import Allocation, FogProblem, Tasks, ghz_for, window_s
from planner.models.tasks.attach import Mask, Rows


class Flows(NamedTuple):
    task: Rows
    site: Rows
    share: Floats
    ghz: Floats
    transfer_s: Floats
    """For the whole task."""

    @classmethod
    def joined(cls, parts: Sequence["Flows"]) -> "Flows":
        """Those that carry data, by task and site."""
        none = cls(np.zeros(0, int), np.zeros(0, int), np.zeros(0), np.zeros(0), np.zeros(0))
        whole = cls(*map(np.concatenate, zip(none, *parts, strict=True)))
        order = np.lexsort((whole.site, whole.task))
        return cls._make(column[order[whole.share[order] > 0]] for column in whole)


class Schedule(NamedTuple):
    slot_s: Floats
    flows: Flows


class Usage(NamedTuple):
    """What a schedule asks of each device. Energies are not weighted."""

    share: Floats
    local_ghz: Floats
    tx_w: Floats
    local_j: Floats
    radio_j: Floats


def schedule_of(tasks: Tasks, problem: FogProblem, allocation: Allocation) -> Schedule:
    slot_s = np.zeros(len(tasks.site))
    slot_s[problem.task] = spend(problem, allocation).slot_s
    flows = Flows(
        task=problem.task[problem.route_device],
        site=problem.server_site[problem.route_server],
        share=allocation.rate * window_s(problem, allocation.frame_s)[problem.route_device],
        ghz=ghz_for(problem, allocation.rate),
        transfer_s=problem.transfer_s,
    )
    return Schedule(slot_s, Flows.joined([flows]))


def usage_of(tasks: Tasks, schedule: Schedule, planned: Mask) -> Usage:
    share = np.minimum(np.bincount(schedule.flows.task, schedule.flows.share, len(planned)), 1.0)
    local_gcycles = planned * (1 - share) * tasks.gcycles
    # A little faster than the deadline asks, so that no rounding of the share makes it late.
    local_ghz = (local_gcycles + 1e-13 * tasks.gcycles * planned) / tasks.deadline_s
    local_ghz = np.minimum(local_ghz, tasks.device_ghz)
    nats = np.divide(tasks.air_s * share, schedule.slot_s, np.zeros(len(share)), where=share > 0)
    tx_w = np.where(share > 0, tasks.noise_w * np.expm1(nats), 0.0)
    local_j = tasks.joules_per_gcycle_ghz2 * local_gcycles * local_ghz**2
    return Usage(share, local_ghz, tx_w, local_j, tx_w * schedule.slot_s)
