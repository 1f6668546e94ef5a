"""The paper's integer program LP1, as a covering problem.

Every task is costed as if relayed to the cloud, which takes bandwidth alone. Running it at the
edge instead is an upgrade, which saves the difference and takes the site's CPU.
"""

import numpy as np

from planner.models.covering.posing import distance_links, forced_on, in_service
from planner.models.offload.energy import Energy
from planner.reading.inputs import Inputs
from planner.solver.problem import CoverProblem, Upgrade


def formulate(inputs: Inputs) -> CoverProblem:
    sites, users = inputs.sites, inputs.users
    energy = Energy.of(inputs)
    return CoverProblem(
        links=distance_links(inputs),
        fixed_cost=sites["fixed_cost"].to_numpy(float),
        capacity=sites["bandwidth_mhz"].to_numpy(float),
        max_reach=sites["max_radius_m"].to_numpy(float),
        in_service=in_service(sites),
        forced_on=forced_on(sites, inputs.settings["max_sites"]),
        demand=users["bandwidth_mhz"].to_numpy(float),
        weight=np.ones(len(users)),
        reach_cost=energy.coverage_j,
        link_cost=energy.relayed_j,
        upgrade=Upgrade(
            capacity=sites["cpu_gcycles"].to_numpy(float),
            demand=energy.task_gcycles,
            saving=energy.edge_saving_j,
        ),
        coverage=inputs.settings["coverage"],
        max_sites=inputs.settings["max_sites"],
    )
