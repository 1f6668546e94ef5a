"""Cooperative fog: every method on the known cases beside SLSQP, and on 100 cells."""

import time
from collections.abc import Iterator

import pandas as pd

import planner
from benchmarks.harness import CASES, print_table
from planner.api.generation import generate
from planner.models.fog import MODEL
from planner.plan.plan import Plan
from tests.models.fog.reference import local_optima_j

BEST_KNOWN_J = {"mesh": 0.046790582, "ring": 0.046861948, "none": 0.066188464}
HEADER = ["backhaul", "method", "energy (J)", "excess", "gap", "s"]


def main() -> None:
    case = [pd.read_csv(CASES / "fog-1-mesh" / name) for name in ("sites.csv", "users.csv")]
    for method in MODEL.methods:  # Loads the kernels.
        _solve(*case, method, "mesh")
    print_table(
        "Fog: the fog-1 cases, against the best known",
        HEADER,
        _known(*case),
    )
    print_table(
        "Fog: 100 generated cells with 1,000 devices, against `auto`",
        HEADER,
        _large(),
    )


def _known(sites: pd.DataFrame, users: pd.DataFrame) -> Iterator[list[str]]:
    for backhaul, best_j in BEST_KNOWN_J.items():
        for method in MODEL.methods:
            yield _row(_solve(sites, users, method, backhaul), best_j)
    started_s = time.perf_counter()
    found_j = local_optima_j(sites, users.assign(weight=1.0), backhaul_mbps=2, start_count=1)
    seconds = time.perf_counter() - started_s
    standing = _against(found_j[0], BEST_KNOWN_J["mesh"]) if found_j else ["no plan", ""]
    yield ["mesh", "SLSQP on P1", *standing, "no bound", f"{seconds:.2f}"]


def _large() -> Iterator[list[str]]:
    instance = generate(MODEL, {"sites": 100, "users": 1000}, seed=1)
    for backhaul, methods in (("ring", MODEL.methods), ("mesh", ["auto"])):
        plans = [_solve(instance.sites, instance.users, method, backhaul) for method in methods]
        yield from (_row(plan, plans[0].objective) for plan in plans)


def _solve(sites: pd.DataFrame, users: pd.DataFrame, method: str, backhaul: str) -> Plan:
    return planner.solve(sites, users, "fog", method, crs="local", settings={"backhaul": backhaul})


def _row(plan: Plan, best_j: float) -> list[str]:
    gap = "no bound" if plan.gap is None else f"{plan.gap:.0e}"
    names = [plan.settings["backhaul"], f"`{plan.method}`"]
    return [*names, *_against(plan.objective, best_j), gap, f"{plan.solve_seconds:.2f}"]


def _against(energy_j: float, best_j: float) -> list[str]:
    return [f"{energy_j:.8g}", f"{energy_j / best_j - 1:z.3%}"]


if __name__ == "__main__":
    main()
