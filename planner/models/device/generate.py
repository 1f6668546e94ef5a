"""Generate cells of devices as in the paper's Section V, which gives the radio but no tasks."""

import numpy as np

from planner.models.device import DeviceGenerator, DeviceSettings
from planner.models.device.problem import path_loss_db
from planner.models.tasks.cells import rayleigh_db, scatter_cells
from planner.reading.inputs import Instance


def generate(options: DeviceGenerator, seed: int) -> Instance:
    """Return an instance in which every task can finish on its device, so a full plan exists."""
    rng = np.random.default_rng(seed)
    size = options.users
    sites, users, distance_m = scatter_cells(rng, options.sites, size, 1.0, options.radius_m)
    loss_db = path_loss_db(DeviceSettings(), distance_m)
    work = rng.uniform(0.2, 1.8, size).round(3)
    users["gain_db"] = np.minimum(rayleigh_db(rng, size) - loss_db, 0.0).round(2)
    users["data_mb"] = (options.data_mb * rng.uniform(0.2, 1.8, size).round(3)).round(12)
    users["cpu_gcycles"] = (options.cpu_gcycles * work).round(12)
    users["cpu_ghz"] = rng.uniform(0.3, 1.0, size).round(2)
    users["edge_ghz"] = (options.edge_ghz * ((1 + work) / 2).round(2)).round(12)
    deadline_s = users["cpu_gcycles"] / users["cpu_ghz"] * rng.uniform(1.0, 1.5, size)
    users["deadline_s"] = np.ceil(1000 * deadline_s) / 1000
    if options.site_ghz is not None:
        sites["cpu_ghz"] = float(options.site_ghz)
    return Instance(sites, users)
