"""Pose the paper's integer program LP1 (sections 3.2 to 3.5) as a covering problem, in joules.

    site b with the radius r:     fixed_b + c r^alpha
    task i, sent over d metres:   bits_i (tx_i + amp_i d^uplink_exponent), and then either
        at the edge:              cycles_i power_b / speed_b
        or in the cloud:          bytes_i wired + cycles_i cloud_power / cloud_speed

Every task is costed as if relayed to the cloud, which takes bandwidth alone. Running it at the
edge instead is an upgrade, which saves the difference and takes the site's CPU.

With `physics = real`, only the pairs with cover are links, their levels are losses, and c is 0. A
device sends at full power in its task's bandwidth, so its uplink costs
 power_i bits_i / (bandwidth_i efficiency(SINR)).
"""

import numpy as np

from planner.core.arrays import Flags, Floats, Rows
from planner.core.errors import InputError
from planner.core.wording import name_some
from planner.geo.neighbours import checked_link_count, count_within
from planner.links.source import LinkTable
from planner.models.covering.posing import distance_links, forced_on, in_service
from planner.models.offload import OffloadSettings
from planner.models.tasks.uplinks import Uplinks
from planner.radio.rate import uplink_efficiency
from planner.radio.units import db_to_ratio, dbm_to_watts
from planner.reading.inputs import Inputs
from planner.solver.evaluate import evaluate
from planner.solver.problem import UNSERVED, CoverProblem, CoverSolution, Upgrade

FIT = 1 + 1e-12
"""Each capacity is widened by this factor, so that 0.1 + 0.2 fits in 0.3."""
_BITS_PER_MB = 8e6
_JOULES_PER_NJ = 1e-9
_JOULES_PER_KWH = 3.6e6
_MB_PER_GB = 1e3


class Energy:
    """An `Energy` gives each part of the objective. Its methods take matching arrays of rows.

    Each array has an entry for each task, except `edge_j_gcycle`, which has one for each site.
    """

    def __init__(self, inputs: Inputs[OffloadSettings]) -> None:
        sites, users, settings = inputs.sites, inputs.users, inputs.settings
        data_mb = users["data_mb"].to_numpy(float)
        self.settings, self.task_gcycles = settings, users["cpu_gcycles"].to_numpy(float)
        # A real uplink is a cost of the links, and takes the place of these two.
        names = ["tx_nj_bit", "amp_nj_bit_m2"]
        nj_bit = np.zeros((2, len(users))) if settings.physics == "real" else users[names].T
        joules_per_nj_bit = data_mb * _BITS_PER_MB * _JOULES_PER_NJ
        self.transmitter_j, self.amplifier_j_at_1m = np.array(nj_bit, float) * joules_per_nj_bit
        self.wired_j = data_mb / _MB_PER_GB * settings.wired_kwh_gb * _JOULES_PER_KWH
        self.cloud_j = self.task_gcycles / settings.cloud_ghz * settings.cloud_w
        self.edge_j_gcycle = (sites["cpu_w"] / sites["cpu_ghz"]).to_numpy(float)

    def coverage_j(self, site: Rows, radius_m: Floats) -> Floats:
        """Return the energy of covering a disk, without the site's fixed cost."""
        return self.settings.radius_j * radius_m**self.settings.alpha

    def uplink_j(self, user: Rows, distance_m: Floats) -> Floats:
        """Return the energy of sending each task's data over this distance."""
        amplifier_j = self.amplifier_j_at_1m[user] * distance_m**self.settings.uplink_exponent
        return self.transmitter_j[user] + amplifier_j

    def edge_j(self, site: Rows, user: Rows) -> Floats:
        """Return the energy of computing each task at this site."""
        return self.edge_j_gcycle[site] * self.task_gcycles[user]

    def relayed_j(self, site: Rows, user: Rows, distance_m: Floats) -> Floats:
        """Return all that each task costs when it runs in the cloud."""
        return self.uplink_j(user, distance_m) + self.wired_j[user] + self.cloud_j[user]

    def edge_saving_j(self, site: Rows, user: Rows, distance_m: Floats) -> Floats:
        """Return how much less each task costs at the edge, which is negative if it costs more."""
        return self.wired_j[user] + self.cloud_j[user] - self.edge_j(site, user)


def upload(
    inputs: Inputs, uplinks: Uplinks, site: Rows, user: Rows, gain_db: Floats
) -> tuple[Floats, Floats]:
    """Return the rate in Mbit/s of each real link, and the joules of its task's upload."""
    mhz, power_w = inputs.users["bandwidth_mhz"].to_numpy(float)[user], uplinks.power_w[user]
    noise_w = (dbm_to_watts(uplinks.noise_dbm) / uplinks.bandwidth_mhz)[site] * mhz
    rate_mbps = mhz * uplink_efficiency(power_w * db_to_ratio(gain_db) / noise_w)
    return rate_mbps, power_w * 8 * inputs.users["data_mb"].to_numpy(float)[user] / rate_mbps


def _real_links(inputs: Inputs, uplinks: Uplinks) -> LinkTable:
    """List the pairs with cover. A level is a loss, and a cost includes the upload's energy."""
    network = uplinks.network
    if len(ids := inputs.users["id"][inputs.users["bandwidth_mhz"] == 0]):
        raise InputError(f"An upload needs a bandwidth_mhz above 0. Give one to {name_some(ids)}.")
    if inputs.links is None:
        checked_link_count(int(count_within(network.positions, network.range_m()).sum()))
    none = np.zeros(0, np.int32)
    parts: list[tuple[Rows, Rows, Floats]] = [(none, none, np.zeros(0))]
    for signal in uplinks.signals(in_service(inputs.sites)):
        gain_db = np.minimum(signal.signal_dbm - network.budget.power_dbm[signal.cell], 0.0)
        parts.append((np.full(len(gain_db), signal.cell, np.int32), signal.user, gain_db))
    site, user, gain_db = map(np.concatenate, zip(*parts, strict=True))
    cost_j = upload(inputs, uplinks, site, user, gain_db)[1]
    given_j = distance_links(inputs).costs(site, user)
    return LinkTable(site, user, -gain_db, cost_j if given_j is None else cost_j + given_j)


def formulate(inputs: Inputs[OffloadSettings], uplinks: Uplinks | None = None) -> CoverProblem:
    """Return the covering problem, in which bandwidth is the capacity and the edge an upgrade."""
    sites, users = inputs.sites, inputs.users
    energy = Energy(inputs)
    return CoverProblem(
        links=_real_links(inputs, uplinks) if uplinks else distance_links(inputs),
        fixed_cost=sites["fixed_cost"].to_numpy(float),
        capacity=uplinks.bandwidth_mhz if uplinks else sites["bandwidth_mhz"].to_numpy(float),
        max_reach=np.full(len(sites), np.inf) if uplinks else sites["max_radius_m"].to_numpy(float),
        in_service=in_service(sites),
        forced_on=forced_on(sites, inputs.settings.max_sites),
        demand=users["bandwidth_mhz"].to_numpy(float),
        weight=np.ones(len(users)),
        reach_cost=energy.coverage_j,
        link_cost=energy.relayed_j,
        upgrade=Upgrade(
            capacity=sites["cpu_gcycles"].to_numpy(float),
            demand=energy.task_gcycles,
            saving=energy.edge_saving_j,
        ),
        coverage=inputs.settings.coverage,
        max_sites=inputs.settings.max_sites,
    )


def place_tasks(
    problem: CoverProblem, solution: CoverSolution, preferred: Flags | None = None
) -> CoverSolution:
    """Fill each site's CPU with the tasks that save most per cycle, any `preferred` ones first."""
    assert problem.upgrade is not None
    tasks = np.flatnonzero(solution.user_site != UNSERVED)
    sites, gcycles = solution.user_site[tasks], problem.upgrade.demand[tasks]
    saving_j = problem.upgrade.saving(sites, tasks, solution.user_level[tasks])
    worthwhile = np.flatnonzero(saving_j > 0)
    order = worthwhile[np.argsort(gcycles[worthwhile] / saving_j[worthwhile], kind="stable")]
    if preferred is not None:
        order = order[np.argsort(~preferred[tasks[order]], kind="stable")]

    left_gcycles = problem.upgrade.capacity * FIT
    at_edge = np.zeros(problem.user_count, bool)
    for task, site, needed in zip(tasks[order], sites[order], gcycles[order], strict=True):
        if needed <= left_gcycles[site]:
            left_gcycles[site] -= needed
            at_edge[task] = True
    return evaluate(problem, solution.user_site, at_edge)
