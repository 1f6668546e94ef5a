"""Problem P1 as the paper states it, for SLSQP. It shares nothing with the planner's solvers."""

import numpy as np
from scipy.optimize import minimize


def local_optima_j(sites, users, backhaul_mbps, start_count=2):
    """With a mesh: the energy of each feasible point that SLSQP reaches from a random start.

    Its variables are the paper's: each slot, and the data and the CPU of each flow.
    """
    task = {name: users[name].to_numpy() for name in users}
    deadline_s, gcycles, mbit = task["deadline_s"], task["cpu_gcycles"], 8 * task["data_mb"]
    site_ghz = sites["cpu_ghz"].to_numpy()
    home = task["site"][:, None] == sites["id"].to_numpy()
    count, shape = len(users), home.shape

    def parts(x):
        share, cpu_share = x[count:].reshape(2, *shape)
        return x[:count] * deadline_s, share, cpu_share * site_ghz

    def energy_j(x):
        slot_s, share, _ = parts(x)
        sent = share.sum(axis=1)
        cycles = 1e9 * gcycles * (1 - sent)
        snr = 2 ** np.minimum(mbit * sent / (4 * slot_s), 60) - 1
        radio_j = slot_s * snr * 1e-13 / 10 ** (task["gain_db"] / 10)
        return task["weight"] @ (1e-26 * cycles**3 / deadline_s**2 + radio_j)

    def slack(x):
        slot_s, share, ghz = parts(x)
        window_s = deadline_s - home @ (slot_s @ home)
        computing_s = window_s[:, None] - ~home * share * mbit[:, None] / backhaul_mbps
        kept = 1 - share.sum(axis=1)
        return np.r_[
            (computing_s * ghz / gcycles[:, None] - share).ravel(),
            window_s / deadline_s,
            kept,
            task["cpu_ghz"] * deadline_s / gcycles - kept,
            1 - ghz.sum(axis=0) / site_ghz,
        ]

    rng, found_j = np.random.default_rng(0), []
    for _ in range(start_count):
        start = rng.uniform(0.3, 1, count + 2 * home.size) / (count + shape[1])
        result = minimize(
            lambda x: np.log(max(energy_j(x), 1e-12)),
            start,
            method="SLSQP",
            bounds=[(1e-6, 1)] * count + [(0, 1)] * (2 * home.size),
            constraints={"type": "ineq", "fun": slack},
            options={"maxiter": 300, "ftol": 1e-11},
        )
        if slack(result.x).min() > -1e-9:
            found_j.append(energy_j(result.x))
    return found_j
