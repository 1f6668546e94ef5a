"""The methods that need no iteration: closed-form powers, with a knapsack or with a fixed rule."""

from collections.abc import Iterator

import numpy as np

from planner.core.arrays import Floats
from planner.core.run import Run
from planner.models.device.knapsack import pack
from planner.models.device.problem import Choice, DeviceProblem
from planner.models.tasks.attach import Mask, Rows

_STATE_LIMITS = (2**9, 2**12, 2**15, 2**18)
_TOLERANCE = 1e-8
"""Of the energy that the contested tasks would spend if each had its way."""


def admit(problem: DeviceProblem, run: Run) -> Mask:
    """The most tasks that can finish in time and, of such sets, the one of least energy."""
    urgent = problem.can_send & ~problem.can_stay
    crowded = (problem.load_ghz(urgent) > problem.site_ghz)[problem.site]
    wanted = crowded & (problem.edge_j < np.where(urgent, np.inf, problem.local_j))
    if not wanted.any():
        return problem.can_stay | urgent
    # One more urgent task is worth more than all the energy that is at stake in its cell.
    stake_j = np.where(wanted, np.where(urgent, problem.edge_j, problem.local_j), 0.0)
    reward_j = 2 * np.bincount(problem.site, stake_j)[problem.site]
    value_j = np.where(urgent, reward_j, problem.local_j) - problem.edge_j
    stage = run.stage(run.remaining_s / 2)
    sent, _ = _share_cpu(problem, wanted, value_j, problem.edge_j, problem.site_ghz, stage)
    return problem.can_stay | (urgent & (sent | ~crowded))


def choose_best(problem: DeviceProblem, planned: Mask, run: Run) -> Choice:
    urgent = planned & ~problem.can_stay
    sent, excess_j = cheapest(problem, problem.edge_j, urgent, problem.can_stay, run)
    return Choice(sent, problem.least_power_w, excess_j)


def cheapest(
    problem: DeviceProblem, sending_j: Floats, must_send: Mask, may_send: Mask, run: Run
) -> tuple[Mask, float]:
    """The tasks to send if that costs `sending_j`, and the most joules that this may miss."""
    saving_j = problem.local_j - sending_j
    room_ghz = problem.site_ghz - problem.load_ghz(must_send)
    wanted = may_send & (saving_j > 0) & (problem.edge_ghz <= room_ghz[problem.site])
    sent, missed_j = _share_cpu(problem, wanted, saving_j, sending_j, room_ghz, run)
    return must_send | sent, missed_j


def choose_local(problem: DeviceProblem, planned: Mask) -> Choice:
    return Choice(planned & ~problem.can_stay, problem.least_power_w)


def choose_edge(problem: DeviceProblem, planned: Mask) -> Choice:
    """Tasks that have no other way go first, and then the others in file order while they fit."""
    sent = planned & ~problem.can_stay
    room_ghz = problem.site_ghz - problem.load_ghz(sent)
    for device in np.flatnonzero(problem.can_send & problem.can_stay):
        if problem.edge_ghz[device] <= room_ghz[problem.site[device]]:
            room_ghz[problem.site[device]] -= problem.edge_ghz[device]
            sent[device] = True
    return Choice(sent, problem.least_power_w)


def _share_cpu(
    problem: DeviceProblem,
    wanted: Mask,
    value_j: Floats,
    sending_j: Floats,
    room_ghz: Floats,
    run: Run,
) -> tuple[Mask, float]:
    """The wanted tasks to send, and the most value that this may miss.

    Every site gets a quick answer first; those not yet proved are then given more states.
    """
    sent = wanted.copy()
    contested = wanted & (problem.load_ghz(wanted) > room_ghz)[problem.site]
    missed_j = np.where(problem.load_ghz(contested) > 0, np.inf, 0.0)
    for most_states in _STATE_LIMITS:
        for site, rows in _by_site(problem.site, contested & (missed_j > 0)[problem.site]):
            if run.expired and np.isfinite(missed_j[site]):
                break
            packing = pack(
                problem.edge_ghz[rows],
                value_j[rows],
                room_ghz[site],
                tolerance=_TOLERANCE * sending_j[rows].sum(),
                most_states=most_states,
            )
            if packing.shortfall < missed_j[site]:
                sent[rows], missed_j[site] = packing.taken, packing.shortfall
    return sent, float(missed_j.sum() + _TOLERANCE * sending_j[contested].sum())


def _by_site(site: Rows, which: Mask) -> Iterator[tuple[int, Rows]]:
    rows = np.flatnonzero(which)
    rows = rows[np.argsort(site[rows], kind="stable")]
    sites, starts = np.unique(site[rows], return_index=True)
    return zip(sites.tolist(), np.split(rows, starts)[1:], strict=True)
