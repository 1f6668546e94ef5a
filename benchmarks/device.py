"""Device energy: `auto` and `benders` beside HiGHS, on the known case and at scale."""

import time
from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

import planner
from benchmarks.harness import CASES, print_table
from planner.api.generation import generate
from planner.models.device import MODEL
from planner.plan.plan import Plan

KNOWN_J = 0.12196635
HIGHS_LIMIT_S = 15
SMALL = {
    "unlimited CPU": {},
    "one shared CPU": {"site_ghz": 600},
    "4 shared CPUs": {"sites": 4, "site_ghz": 200},
}
LARGE = {
    "unlimited CPU": {},
    "one shared CPU": {"site_ghz": 300_000},
    "1,000 shared CPUs": {"sites": 1000, "site_ghz": 300},
}


def main() -> None:
    _solve(*_generated({"site_ghz": 50}), "auto")  # Loads the kernels.
    header = ["instance", "method", "energy (J)", "gap", "s"]
    case = CASES / "device-1-30"
    print_table(
        f"Device: device-1-30 (the known optimum is {KNOWN_J} J)",
        header,
        _rows("device-1-30", case / "sites.csv", case / "users.csv"),
    )
    for size, shapes in ((200, SMALL), (100_000, LARGE)):
        print_table(
            f"Device: {size:,} generated devices (HiGHS gets {HIGHS_LIMIT_S} s)",
            header,
            (
                row
                for name, options in shapes.items()
                for row in _rows(name, *_generated(options | {"users": size}))
            ),
        )


def _generated(options: dict[str, int]) -> tuple:
    instance = generate(MODEL, options, seed=1)
    return instance.sites, instance.users


def _solve(sites, users, method: str) -> Plan:
    return planner.solve(sites, users, "device", method, crs="local")


def _rows(name: str, sites, users) -> Iterator[list[str]]:
    for method in ("auto", "benders"):
        plan = _solve(sites, users, method)
        yield [name, f"`{method}`", *_standing(plan.objective, plan.gap, plan.solve_seconds)]
    yield [name, "HiGHS", *_highs(plan)]


def _standing(energy_j: float, gap: float, seconds: float) -> list[str]:
    return [f"{energy_j:,.9g}", f"{gap:.0e}", f"{seconds:.2f}"]


def _highs(plan: Plan) -> list[str]:
    """The choice as a MILP, given each task's least power. Every task can run on its device."""
    users, settings = plan.users, plan.settings
    air_s = users["deadline_s"] - users["cpu_gcycles"] / users["edge_ghz"]
    with np.errstate(over="ignore"):
        snr = 2 ** (8 * users["data_mb"] / (settings["bandwidth_mhz"] * air_s)) - 1
    power_dbm = 10 * np.log10(snr) + settings["noise_dbm"] - users["gain_db"]
    can_send = power_dbm <= users["max_power_dbm"]
    local_j = settings["chip"] * 1e27 * users["cpu_ghz"] ** 2 * users["cpu_gcycles"]
    extra_j = (10 ** (power_dbm / 10 - 3) * air_s - local_j).where(can_send, 0.0)
    site = plan.sites.set_index("id").index.get_indexer(users["site"])
    loads = sparse.csr_array((users["edge_ghz"], (site, users.index)))
    started_s = time.perf_counter()
    result = milp(
        extra_j,
        integrality=1,
        bounds=Bounds(0, can_send.to_numpy(dtype=float)),
        constraints=LinearConstraint(loads, ub=plan.sites["cpu_ghz"]),
        # Presolve does not watch the clock, and takes minutes on one long row.
        options={"time_limit": HIGHS_LIMIT_S, "mip_rel_gap": 1e-8, "presolve": len(users) < 1000},
    )
    seconds = time.perf_counter() - started_s
    if result.x is None:
        return ["no plan", "", f"{seconds:.2f}"]
    energy_j = local_j.sum() + result.fun
    return _standing(energy_j, (result.fun - result.mip_dual_bound) / energy_j, seconds)


if __name__ == "__main__":
    main()
