"""The fog problem as arrays, in units that keep it well scaled.

Data is counted in shares of a task. A route takes a device's data to one site. Its variable is a
*rate*: the share that it finishes per second, between the end of the cell's frame and the deadline.
A rate needs `gcycles * rate / (1 - rate * transfer_s)` GHz however long the frame is, so the plans
that meet every limit form a convex set. Only the energy is not convex.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from planner.core.arrays import Floats
from planner.core.errors import InputError
from planner.models.fog.backhaul import Network
from planner.models.tasks.attach import Attachment, Mask, Rows, sum_by
from planner.radio.units import db_to_ratio, dbm_to_watts
from planner.reading.inputs import Inputs

MARGIN = 1e-10
"""Relative. Solvers stay this far inside each limit, so that no rounding can cross it."""
MOST_ROUTES = 5_000_000


def path_loss_db(distance_m: Floats, frequency_ghz: float) -> Floats:
    return 36.8 * np.log10(distance_m) + 43.8 + 20 * np.log10(frequency_ghz / 5)


@dataclass(frozen=True)
class Tasks:
    """Every device's task, planned or not."""

    site: Rows
    mbit: Floats
    gcycles: Floats
    deadline_s: Floats
    device_ghz: Floats
    weight: Floats
    noise_w: Floats
    """The transmit power that arrives as strong as the noise."""
    air_s: Floats
    """The time to send the whole task at one nat per second per hertz."""
    joules_per_gcycle_ghz2: float
    admit_nats: float

    @classmethod
    def of(cls, inputs: Inputs, attachment: Attachment) -> "Tasks":
        users, settings = inputs.users, inputs.settings
        mbit = 8 * users["data_mb"].to_numpy(dtype=float)
        return cls(
            site=attachment.site,
            mbit=mbit,
            gcycles=users["cpu_gcycles"].to_numpy(dtype=float),
            deadline_s=users["deadline_s"].to_numpy(dtype=float),
            device_ghz=users["cpu_ghz"].to_numpy(dtype=float),
            weight=users["weight"].to_numpy(dtype=float),
            noise_w=dbm_to_watts(settings["noise_dbm"]) / db_to_ratio(attachment.gain_db),
            air_s=np.log(2) * mbit / settings["bandwidth_mhz"],
            joules_per_gcycle_ghz2=settings["chip"] * 1e27,
            admit_nats=np.log(2) * settings["admit_bits_hz"],
        )

    @cached_property
    def least_share(self) -> Floats:
        """What the device cannot compute in time itself."""
        share = 1 - self.device_ghz * self.deadline_s / self.gcycles
        return np.where(share > 1e-14, share + MARGIN, 0.0)

    @cached_property
    def all_local_j(self) -> Floats:
        """Weighted, at the speed that just meets the deadline."""
        return self.weight * self.joules_per_gcycle_ghz2 * self.gcycles**3 / self.deadline_s**2

    def frame_limit_s(self, planned: Mask, site_count: int) -> Floats:
        """Per site. As in the paper, a frame ends before every deadline in its cell."""
        limit_s = np.full(site_count, np.inf)
        np.minimum.at(limit_s, self.site[planned], self.deadline_s[planned] * (1 - MARGIN))
        return limit_s


class FogProblem(NamedTuple):
    """The devices that can offload, sorted by cell, with their routes. Energies are weighted."""

    # Per device.
    task: Rows
    cell: Rows
    first_route: Rows
    gcycles: Floats
    deadline_s: Floats
    least_share: Floats
    forwarded_share: Floats
    """Sent over the air, but finished outside this problem. Only `greedy` has any."""
    all_local_j: Floats
    noise_w: Floats
    air_s: Floats
    # Per cell.
    first_device: Rows
    least_frame_s: Floats
    frame_limit_s: Floats
    # Per route. A device's route to its own site is its first, and has no transfer time.
    route_device: Rows
    route_server: Rows
    transfer_s: Floats
    # Per site that some route reaches.
    server_site: Rows
    server_ghz: Floats


class Allocation(NamedTuple):
    frame_s: Floats
    rate: Floats


def build_problem(
    tasks: Tasks, network: Network, planned: Mask, only: Mask | None = None
) -> FogProblem:
    """The problem of the planned devices that have a route, or of `only` some of them."""
    first_link = np.searchsorted(network.source, np.arange(len(network.site_ghz) + 1))
    link_count = np.diff(first_link)[tasks.site]
    task = np.flatnonzero((planned if only is None else only) & (link_count > 0))
    task = task[np.argsort(tasks.site[task], kind="stable")]
    first_route = np.r_[0, np.cumsum(link_count[task])]
    if first_route[-1] > MOST_ROUTES:
        raise InputError(
            f"This backhaul gives the devices {first_route[-1]:,} routes, and the limit is "
            f"{MOST_ROUTES:,}. Give a sparser one with --set backhaul=..., or --clip the area."
        )
    cell_site, cell = np.unique(tasks.site[task], return_inverse=True)
    route_device = np.repeat(np.arange(len(task)), link_count[task])
    link = (first_link[tasks.site[task]] - first_route[:-1])[route_device] + np.arange(
        len(route_device)
    )
    server_site, route_server = np.unique(network.target[link], return_inverse=True)
    return FogProblem(
        task=task,
        cell=cell,
        first_route=first_route,
        gcycles=tasks.gcycles[task],
        deadline_s=tasks.deadline_s[task] * (1 - MARGIN),
        least_share=tasks.least_share[task],
        forwarded_share=np.zeros(len(task)),
        all_local_j=tasks.all_local_j[task],
        noise_w=(tasks.weight * tasks.noise_w)[task],
        air_s=tasks.air_s[task],
        first_device=np.searchsorted(cell, np.arange(len(cell_site) + 1)),
        least_frame_s=np.zeros(len(cell_site)),
        frame_limit_s=tasks.frame_limit_s(planned, len(network.site_ghz))[cell_site],
        route_device=route_device,
        route_server=route_server,
        transfer_s=tasks.mbit[task][route_device] / network.rate_mbps[link],
        server_site=server_site,
        server_ghz=network.site_ghz[server_site] * (1 - MARGIN),
    )


def per_device(problem: FogProblem, by_route: Floats) -> Floats:
    return sum_by(problem.route_device, by_route, len(problem.task))


def per_cell(problem: FogProblem, by_device: Floats) -> Floats:
    return sum_by(problem.cell, by_device, len(problem.frame_limit_s))


def per_server(problem: FogProblem, by_route: Floats) -> Floats:
    return sum_by(problem.route_server, by_route, len(problem.server_ghz))


def window_s(problem: FogProblem, frame_s: Floats) -> Floats:
    """Per device, the time from the end of the frame to the deadline."""
    return problem.deadline_s - frame_s[problem.cell]


def offloaded_share(problem: FogProblem, allocation: Allocation) -> Floats:
    routed = window_s(problem, allocation.frame_s) * per_device(problem, allocation.rate)
    return problem.forwarded_share + routed


def ghz_for(problem: FogProblem, rate: Floats) -> Floats:
    """Per route, the CPU that a rate needs; infinite where the backhaul alone is too slow."""
    computing = np.maximum(1 - rate * problem.transfer_s, 0.0)
    with np.errstate(divide="ignore"):
        return problem.gcycles[problem.route_device] * rate / computing


def rate_from(problem: FogProblem, ghz: Floats) -> Floats:
    """Per route, the rate that this much CPU gives."""
    return ghz / (problem.gcycles[problem.route_device] + ghz * problem.transfer_s)


def longest_frame_s(problem: FogProblem, rate: Floats) -> Floats:
    """Per cell, the frame after which these rates still finish what the devices cannot."""
    needed = problem.least_share - problem.forwarded_share
    with np.errstate(divide="ignore", invalid="ignore"):
        needed_s = np.where(needed > 0, needed / per_device(problem, rate), 0.0)
    frame_s = problem.frame_limit_s.copy()
    np.minimum.at(frame_s, problem.cell, problem.deadline_s - needed_s)
    return frame_s
