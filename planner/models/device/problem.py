"""The device problem as arrays, with its closed forms."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from planner.core.arrays import Floats
from planner.models.tasks.attach import Attachment, Mask, Rows, sum_by
from planner.radio.units import db_to_ratio, dbm_to_watts
from planner.reading.inputs import Inputs

ROUNDING = 1e-12
"""Relative. It lets 0.1 + 0.2 GHz fit in 0.3 GHz, and keeps a transmission just inside its time."""


def path_loss_db(distance_m: Floats, loss_1km_db: float, exponent: float) -> Floats:
    return loss_1km_db + 10 * exponent * np.log10(distance_m / 1000)


@dataclass(frozen=True)
class DeviceProblem:
    """Every array is per device, but `site_ghz`."""

    site: Rows
    online: Mask
    bits: Floats
    snr_per_w: Floats
    max_power_w: Floats
    deadline_s: Floats
    local_s: Floats
    local_j: Floats
    edge_s: Floats
    """The time that the site takes to compute the task."""
    edge_ghz: Floats
    site_ghz: Floats
    bandwidth_hz: float

    @classmethod
    def of(cls, inputs: Inputs, attachment: Attachment) -> "DeviceProblem":
        def column(name: str) -> Floats:
            return inputs.users[name].to_numpy(dtype=float)

        settings, gcycles = inputs.settings, column("cpu_gcycles")
        return cls(
            site=attachment.site,
            online=attachment.online,
            bits=8e6 * column("data_mb"),
            snr_per_w=db_to_ratio(attachment.gain_db) / dbm_to_watts(settings["noise_dbm"]),
            max_power_w=dbm_to_watts(column("max_power_dbm")),
            deadline_s=column("deadline_s"),
            local_s=gcycles / column("cpu_ghz"),
            local_j=settings["chip"] * 1e27 * column("cpu_ghz") ** 2 * gcycles,
            edge_s=gcycles / column("edge_ghz"),
            edge_ghz=column("edge_ghz"),
            site_ghz=inputs.sites["cpu_ghz"].to_numpy(dtype=float) * (1 + ROUNDING),
            bandwidth_hz=1e6 * settings["bandwidth_mhz"],
        )

    def rate_bps(self, power_w: Floats, rows: Rows | slice = slice(None)) -> Floats:
        return self.bandwidth_hz * np.log1p(power_w * self.snr_per_w[rows]) / np.log(2)

    @cached_property
    def least_power_w(self) -> Floats:
        """The power that just meets the deadline; infinite where none does.

        Energy is p * bits / rate(p), which grows with p, so this power is also the best.
        """
        window_s = np.maximum(self.deadline_s * (1 - ROUNDING) - self.edge_s, 0.0)
        with np.errstate(divide="ignore", over="ignore"):
            return np.expm1(np.log(2) * self.bits / (self.bandwidth_hz * window_s)) / self.snr_per_w

    @cached_property
    def edge_j(self) -> Floats:
        """The least energy of sending the task; infinite where it cannot be sent."""
        power_w = np.where(self.can_send, self.least_power_w, 1.0)
        return np.where(self.can_send, power_w * self.bits / self.rate_bps(power_w), np.inf)

    @cached_property
    def can_stay(self) -> Mask:
        return self.local_s <= self.deadline_s * (1 + ROUNDING)

    @cached_property
    def has_server(self) -> Mask:
        return self.online & (self.edge_ghz <= self.site_ghz[self.site])

    @cached_property
    def can_send(self) -> Mask:
        return self.has_server & (self.least_power_w <= self.max_power_w)

    def load_ghz(self, sent: Mask) -> Floats:
        return sum_by(self.site, self.edge_ghz * sent, len(self.site_ghz))

    def shortest_deadline_s(self, sent: Mask) -> Floats:
        """For a task that is not planned: the quicker of its device and, given room, its site."""
        room_ghz = self.site_ghz - self.load_ghz(sent & ~self.can_stay)
        fits = self.online & (self.edge_ghz <= room_ghz[self.site])
        with np.errstate(divide="ignore"):
            sent_s = (self.bits / self.rate_bps(self.max_power_w) + self.edge_s) / (1 - ROUNDING)
        return np.minimum(self.local_s, np.where(fits, sent_s, np.inf))


@dataclass(frozen=True)
class Choice:
    """Which tasks are sent, and at what power."""

    sent: Mask
    power_w: Floats
    excess_j: float | None = None
    """The most by which this choice can exceed the optimum, if the method proves that."""
