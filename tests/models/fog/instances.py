"""Seeded fog instances, and a check of a plan's tables in exact arithmetic."""

from fractions import Fraction

import numpy as np
import pandas as pd

import planner


def solve(sites, users, method="auto", **settings):
    options = {"crs": "local", "time_limit": 600, "settings": settings}
    return planner.solve(sites, users, "fog", method, **options)


def uneven_cells(seed, site_count=3, user_count=8):
    """Sites, users and settings that differ widely, unlike the paper's."""
    rng = np.random.default_rng(seed)

    def spread(low, high, size=user_count):
        return np.exp(rng.uniform(np.log(low), np.log(high), size))

    site_ids = np.array([f"s{site}" for site in range(site_count)])
    sites = pd.DataFrame({"id": site_ids, "x": 400.0 * np.arange(site_count), "y": 0.0})
    sites["cpu_ghz"] = spread(1, 20, site_count)
    users = pd.DataFrame(
        {
            "id": [f"u{user}" for user in range(user_count)],
            "x": rng.uniform(0, 800, user_count),
            "y": 100.0,
            "site": rng.choice(site_ids, user_count),
            "gain_db": rng.uniform(-125, -100, user_count),
            "data_mb": spread(0.001, 0.03),
            "cpu_gcycles": spread(0.01, 0.08),
            "cpu_ghz": rng.uniform(0.3, 0.7, user_count),
            "deadline_s": spread(0.06, 0.3),
            "weight": spread(0.3, 3),
        }
    )
    return sites, users, {"backhaul_mbps": float(spread(0.5, 50, 1)[0])}


def assert_limits_hold_exactly(sites, users, flows, backhaul_mbps):
    """With fractions, so that nothing is forgiven."""
    tasks = {task.id: task for task in users.dropna(subset="site").itertuples()}
    frame_s, load_ghz, sent_mb = (
        dict.fromkeys(keys, Fraction(0)) for keys in (sites["id"], sites["id"], tasks)
    )
    for task in tasks.values():
        frame_s[task.site] += Fraction(task.slot_s)
    for flow in flows.itertuples():
        task, data_mb = tasks[flow.user], Fraction(flow.data_mb)
        gcycles = Fraction(task.cpu_gcycles) * data_mb / Fraction(task.data_mb)
        transfer_s = 0 if flow.site == task.site else 8 * data_mb / Fraction(backhaul_mbps)
        assert frame_s[task.site] + transfer_s + gcycles / Fraction(flow.cpu_ghz) <= task.deadline_s
        load_ghz[flow.site] += Fraction(flow.cpu_ghz)
        sent_mb[flow.user] += data_mb
    for task in tasks.values():
        kept = 1 - sent_mb[task.id] / Fraction(task.data_mb)
        assert kept >= 0
        assert task.local_ghz <= task.cpu_ghz
        assert kept * Fraction(task.cpu_gcycles) / Fraction(task.local_ghz) <= task.deadline_s
        assert frame_s[task.site] <= task.deadline_s
    for site in sites.itertuples():
        assert load_ghz[site.id] <= site.cpu_ghz
