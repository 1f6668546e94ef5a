"""Seeded device instances, and their optimum by trying every choice."""

import itertools

import numpy as np
import pandas as pd
from scipy.optimize import brentq

import planner


def solve(sites, users, method="auto", **settings):
    options = {"crs": "local", "time_limit": 600, "settings": settings}
    return planner.solve(sites, users, "device", method, **options)


def crowded_cells(seed, user_count=9):
    """Two sites short of CPU. Some tasks must stay, some must go, and some can do neither."""
    rng = np.random.default_rng(seed)
    sites = pd.DataFrame({"id": ["a", "b"], "x": [0.0, 500.0], "y": 0.0})
    sites["cpu_ghz"] = rng.uniform(8, 35, 2)
    users = pd.DataFrame(
        {
            "id": [f"u{user}" for user in range(user_count)],
            "x": rng.uniform(0, 500, user_count),
            "y": 50.0,
            "site": rng.choice(sites["id"], user_count),
            "gain_db": rng.uniform(-115, -85, user_count),
            "data_mb": rng.uniform(0.5, 6, user_count),
            "cpu_gcycles": rng.uniform(0.1, 1, user_count),
            "cpu_ghz": rng.uniform(0.3, 1, user_count),
            "edge_ghz": rng.uniform(3, 12, user_count),
            "max_power_dbm": rng.uniform(17, 26, user_count),
        }
    )
    local_s = users["cpu_gcycles"] / users["cpu_ghz"]
    users["deadline_s"] = local_s * rng.uniform(0.95 - 0.3 * (seed % 2), 1.8, user_count)
    return sites, users


def choices_of(task):
    """(joules, site GHz) of each way to be on time, with the power from a root finder."""
    choices = []
    if task.cpu_gcycles / task.cpu_ghz <= task.deadline_s:
        choices.append((1e-27 * (1e9 * task.cpu_ghz) ** 2 * 1e9 * task.cpu_gcycles, 0.0))

    def air_s(power_dbm):
        return 8 * task.data_mb / (20 * np.log2(1 + 10 ** ((power_dbm + task.gain_db + 97) / 10)))

    def lateness_s(power_dbm):
        return air_s(power_dbm) + task.cpu_gcycles / task.edge_ghz - task.deadline_s

    if lateness_s(task.max_power_dbm) <= 0:
        power_dbm = brentq(lateness_s, -60, task.max_power_dbm)
        choices.append((10 ** (power_dbm / 10 - 3) * air_s(power_dbm), task.edge_ghz))
    return choices


def brute_force(sites, users):
    """The fewest tasks left out and, with so few, the least energy."""
    left_out, total_j = 0, 0.0
    for site in sites.itertuples():
        tasks = users[users["site"] == site.id].itertuples()
        outcomes = []
        for picks in itertools.product(*([*choices_of(task), None] for task in tasks)):
            made = [pick for pick in picks if pick]
            if sum(ghz for _, ghz in made) <= site.cpu_ghz:
                outcomes.append((len(picks) - len(made), sum(joules for joules, _ in made)))
        left_out, total_j = left_out + min(outcomes)[0], total_j + min(outcomes)[1]
    return left_out, total_j
