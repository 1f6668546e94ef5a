"""Algorithm 2: a disk takes its unserved tasks, largest CPU demand first, while they fit.

A task runs at the edge if the CPU left allows, and is relayed otherwise. A `queue` holds the
links of a disk's waiting tasks, in that order.
"""

from planner.core.jit import inner
from planner.models.offload.allocation import Allocation, select, serve
from planner.models.offload.disks import Disks, Indices, Tasks
from planner.solver.problem import UNSERVED


@inner
def is_waiting(disks: Disks, tasks: Tasks, allocation: Allocation, site: int, link: int) -> bool:
    """Whether the link's task is unserved, and the site still has the bandwidth for it."""
    task = disks.task[link]
    if allocation.task_site[task] != UNSERVED:
        return False
    return tasks.bandwidth_mhz[task] <= allocation.bandwidth_left_mhz[site]


@inner
def enqueue(disks: Disks, tasks: Tasks, queue: Indices, length: int, link: int) -> int:
    """Insert a link among the first `length` of the queue, and return the new length."""
    rank = tasks.rank[disks.task[link]]
    place = length
    while place and tasks.rank[disks.task[queue[place - 1]]] > rank:
        queue[place] = queue[place - 1]
        place -= 1
    queue[place] = link
    return length + 1


@inner
def weigh_full_disk(
    disks: Disks, tasks: Tasks, allocation: Allocation, site: int, queue: Indices
) -> tuple[float, int]:
    """The energy and the number of the tasks that `take_full_disk` would serve."""
    cpu_gcycles = allocation.cpu_left_gcycles[site]
    bandwidth_mhz = allocation.bandwidth_left_mhz[site]
    energy_j, taken = 0.0, 0
    for link in queue:
        task = disks.task[link]
        if tasks.bandwidth_mhz[task] > bandwidth_mhz:
            continue
        bandwidth_mhz -= tasks.bandwidth_mhz[task]
        taken += 1
        if tasks.cpu_gcycles[task] <= cpu_gcycles:
            cpu_gcycles -= tasks.cpu_gcycles[task]
            energy_j += disks.edge_j[link]
        else:
            energy_j += disks.cloud_j[link]
    return energy_j, taken


@inner
def take_full_disk(
    disks: Disks, tasks: Tasks, allocation: Allocation, site: int, disk: int, queue: Indices
) -> int:
    """Select the disk, serve what fits in it, and return how many. `queue` is working space."""
    length = taken = 0
    for link in range(disks.first_link[site], disk + 1):
        if is_waiting(disks, tasks, allocation, site, link):
            length = enqueue(disks, tasks, queue, length, link)
    for link in queue[:length]:
        if is_waiting(disks, tasks, allocation, site, link):
            fits_cpu = tasks.cpu_gcycles[disks.task[link]] <= allocation.cpu_left_gcycles[site]
            serve(disks, tasks, allocation, site, link, fits_cpu)
            taken += 1
    select(allocation, site, disk)
    return taken
