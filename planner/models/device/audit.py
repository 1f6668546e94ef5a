"""Recompute a device plan from each task's `site`, `place` and `tx_w`."""

import numpy as np

from planner.models.covering.audit import numbers
from planner.models.device import DeviceSettings
from planner.models.tasks.checks import check_sites, home_sites, is_readable
from planner.plan.audit import Audit, exceeds
from planner.plan.plan import Plan


def audit(plan: Plan) -> Audit:
    """Check every constraint of a plan, and recompute its energy in joules."""
    found = Audit(objective=plan.objective, served_share=plan.served_share)
    if not is_readable(found, plan, ("place", "tx_w", "edge_ghz", "max_power_dbm")):
        return found
    users, ids, settings = plan.users, plan.users["id"], DeviceSettings.of(plan.settings)
    home = home_sites(found, plan)
    local = (home >= 0) & users["place"].isin(["local"]).to_numpy()
    edge = (home >= 0) & users["place"].isin(["edge"]).to_numpy()
    found.flag((home >= 0) & ~local & ~edge, ids, "place is neither `local` nor `edge` for users")

    cycles = numbers(users, "cpu_gcycles") * 1e9
    device_hz, edge_ghz = numbers(users, "cpu_ghz") * 1e9, numbers(users, "edge_ghz")
    tx_w, gain_db = numbers(users, "tx_w"), numbers(users, "gain_db")
    sending = edge & (tx_w > 0) & (edge_ghz > 0) & np.isfinite(gain_db)
    found.flag(
        edge & ~sending, ids, "Sending needs tx_w, edge_ghz and gain_db, but not so for users"
    )
    with np.errstate(all="ignore"):
        snr = tx_w * 10 ** ((gain_db - settings.noise_dbm + 30) / 10)
        rate_bps = settings.bandwidth_mhz * 1e6 * np.log1p(snr) / np.log(2)
        air_s = numbers(users, "data_mb") * 8e6 / rate_bps
        finish_s = np.where(edge, air_s + cycles / (edge_ghz * 1e9), cycles / device_hz)
        power_share = tx_w / 10 ** (numbers(users, "max_power_dbm") / 10 - 3)
    found.flag(sending & exceeds(power_share, 1.0), ids, "tx_w is over max_power_dbm for users")
    late = exceeds(finish_s, numbers(users, "deadline_s"))
    found.flag((local | sending) & late, ids, "Tasks finish after their deadline")

    load_ghz = np.bincount(home[sending], edge_ghz[sending], len(plan.sites)).astype(float)
    check_sites(found, plan, used=load_ghz > 0, load_ghz=load_ghz)
    computing_j = settings.chip * device_hz[local] ** 2 * cycles[local]
    found.objective = float(computing_j.sum() + (tx_w[sending] * air_s[sending]).sum())
    return found
