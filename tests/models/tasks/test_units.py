"""The same tasks in other units of energy, work and data get the same plan."""

import numpy as np
import pytest

from tests.models.device import instances as device
from tests.models.fog import instances as fog
from tests.random_cases import seeds, unit

METHODS = [
    *(("device", method) for method in ("auto", "benders", "local", "edge")),
    *(("fog", method) for method in ("auto", "dual", "greedy", "isolated")),
]


def solve_in_units(model, method, seed, joule=1.0, cycle=1.0, byte=1.0):
    if model == "device":
        (sites, users), solve = device.crowded_cells(seed), device.solve
        settings = {"bandwidth_mhz": 20, "noise_dbm": -97, "chip": 1e-27}
        users["edge_ghz"] *= cycle
        users["max_power_dbm"] += 10 * np.log10(joule)
    else:
        (sites, users, settings), solve = fog.uneven_cells(seed, user_count=5), fog.solve
        settings |= {"bandwidth_mhz": 4, "noise_dbm": -100, "chip": 1e-26}
        settings["backhaul_mbps"] *= byte
        users["cpu_gcycles"] *= 1 + seed % 3 * 2
    sites["cpu_ghz"] *= cycle
    users[["cpu_gcycles", "cpu_ghz"]] *= cycle
    users["data_mb"] *= byte
    settings["bandwidth_mhz"] *= byte
    settings["noise_dbm"] += 10 * np.log10(joule)
    settings["chip"] *= joule / cycle**3
    return solve(sites, users, method, **settings)


@pytest.mark.parametrize("seed", seeds(16))
def test_the_plan_does_not_depend_on_units(seed):
    rng, case = np.random.default_rng(seed), (*METHODS[seed % 8], seed // 8)
    joule = unit(rng)
    plain, scaled = solve_in_units(*case), solve_in_units(*case, joule, unit(rng), unit(rng))
    assert scaled.status == plain.status
    assert scaled.users["site"].equals(plain.users["site"])
    assert scaled.objective / joule == pytest.approx(plain.objective, rel=1e-4)
    if case[1] in ("auto", "benders") and plain.status != "partial":
        assert scaled.lower_bound / joule <= plain.objective * (1 + 1e-9)
    else:
        assert scaled.lower_bound is None
