"""What each part of a plan costs, in joules (sections 3.2 to 3.5 of the paper)."""

from dataclasses import dataclass

from planner.core.arrays import Floats, Rows
from planner.reading.inputs import Inputs

_BITS_PER_MB = 8e6
_JOULES_PER_NJ = 1e-9
_JOULES_PER_KWH = 3.6e6
_MB_PER_GB = 1e3


@dataclass(frozen=True, kw_only=True)
class Energy:
    """Arrays are per task, but for `edge_j_gcycle`. Methods take matching arrays of rows."""

    c: float
    alpha: float
    uplink_exponent: float
    transmitter_j: Floats
    amplifier_j_at_1m: Floats
    task_gcycles: Floats
    wired_j: Floats
    cloud_j: Floats
    edge_j_gcycle: Floats

    @classmethod
    def of(cls, inputs: Inputs) -> "Energy":
        sites, users, settings = inputs.sites, inputs.users, inputs.settings
        data_mb = users["data_mb"].to_numpy(float)
        task_gcycles = users["cpu_gcycles"].to_numpy(float)
        joules_per_nj_bit = data_mb * _BITS_PER_MB * _JOULES_PER_NJ
        return cls(
            c=settings["c"],
            alpha=settings["alpha"],
            uplink_exponent=settings["uplink_exponent"],
            transmitter_j=users["tx_nj_bit"].to_numpy(float) * joules_per_nj_bit,
            amplifier_j_at_1m=users["amp_nj_bit_m2"].to_numpy(float) * joules_per_nj_bit,
            task_gcycles=task_gcycles,
            wired_j=data_mb / _MB_PER_GB * settings["wired_kwh_gb"] * _JOULES_PER_KWH,
            cloud_j=task_gcycles / settings["cloud_ghz"] * settings["cloud_w"],
            edge_j_gcycle=(sites["cpu_w"] / sites["cpu_ghz"]).to_numpy(float),
        )

    def coverage_j(self, site: Rows, radius_m: Floats) -> Floats:
        return self.c * radius_m**self.alpha

    def uplink_j(self, user: Rows, distance_m: Floats) -> Floats:
        amplifier_j = self.amplifier_j_at_1m[user] * distance_m**self.uplink_exponent
        return self.transmitter_j[user] + amplifier_j

    def edge_j(self, site: Rows, user: Rows) -> Floats:
        return self.edge_j_gcycle[site] * self.task_gcycles[user]

    def relayed_j(self, site: Rows, user: Rows, distance_m: Floats) -> Floats:
        """All that a task costs when it runs in the cloud."""
        return self.uplink_j(user, distance_m) + self.wired_j[user] + self.cloud_j[user]

    def edge_saving_j(self, site: Rows, user: Rows, distance_m: Floats) -> Floats:
        """How much less it costs at the edge. Negative where the cloud is the cheaper place."""
        return self.wired_j[user] + self.cloud_j[user] - self.edge_j(site, user)
