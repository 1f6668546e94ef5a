"""Small `power` problems: `auto` beside the compact MILP on HiGHS and the paper's two methods."""

from collections.abc import Iterator
from statistics import geometric_mean
from typing import Any

import numpy as np
import pandas as pd

import planner
from benchmarks.harness import CASES, gap, print_table
from planner.api.generation import generate
from planner.core.wording import number
from planner.models import get_model

MILP_LIMIT_S = 20
FRESH_SHAPES = [
    (10, 100, 50),
    (10, 200, 50),
    (8, 100, 13),
    (10, 150, 30),
    (6, 120, 25),
    (10, 200, 25),
]
"""Sites, users and mean capacity."""
FIRST_SEED = 101


def instances() -> Iterator[tuple[str, dict[str, Any]]]:
    """A name, and the arguments of `planner.solve`."""
    for case in sorted([*CASES.glob("power-*"), *CASES.glob("weighted-*")]):
        files = {"sites": case / "sites.csv", "users": case / "users.csv"}
        yield case.name, files | {"scenario": case / "scenario.toml", "crs": "local"}
    for seed, (sites, users, capacity) in enumerate(FRESH_SHAPES, FIRST_SEED):
        options = {"sites": sites, "users": users, "mean_capacity": capacity}
        fresh = generate(get_model("power"), options, seed)
        name = f"seed {seed}: {sites}-{users}-{capacity}"
        yield name, {"sites": fresh.sites, "users": fresh.users, "crs": "local"}


def rows(speed_ups: dict[str, list[float]]) -> Iterator[list[object]]:
    for name, arguments in instances():
        auto = planner.solve(**arguments)
        milp = planner.solve(**arguments, method="exact", time_limit=MILP_LIMIT_S)
        papers = [planner.solve(**arguments, method=m) for m in ("primal-dual", "nearest")]
        speed_up = milp.solve_seconds / auto.solve_seconds
        if 100 <= len(auto.users) <= 200:
            speed_ups["fresh seeds" if name.startswith("seed") else "cases"].append(speed_up)
        stopped = milp.status != "optimal"
        yield [
            name,
            number(auto.objective, 8),
            auto.status if auto.status == "optimal" else gap(auto.gap),
            f"{auto.solve_seconds:.2f}",
            number(milp.objective, 8),
            gap(milp.gap) if stopped else "optimal",
            f"{milp.solve_seconds:.1f}",
            f"{'over ' * stopped}{speed_up:.0f}",
            *(f"{plan.objective / auto.objective:.2f}" for plan in papers),
        ]


def awkward(seed: int, sites: int, users: int) -> dict[str, Any]:
    """Unequal demands, capacities and fixed costs; at times a coverage goal or a limit on sites."""
    random = np.random.default_rng(seed)
    site_table, user_table = (
        pd.DataFrame(random.uniform(0, 100, (count, 2)), columns=["x", "y"])
        for count in (sites, users)
    )
    user_table["demand"] = demand = random.integers(1, 20, users)
    room = random.choice([1.15, 1.5, 3]) * demand.sum() / sites
    site_table["capacity"] = np.ceil(room * random.uniform(0.6, 1.4, sites))
    site_table["fixed_cost"] = random.integers(0, 100, sites)
    settings = {"alpha": int(random.choice([1, 2])), "c": float(random.choice([0.01, 1]))}
    settings |= ({}, {}, {"coverage": 0.8}, {"max_sites": sites - 1})[seed % 4]
    return {"sites": site_table, "users": user_table, "settings": settings, "crs": "local"}


def awkward_rows() -> Iterator[list[object]]:
    small = [awkward(seed, 3 + seed % 5, 10 + seed // 5 % 16) for seed in range(300)]
    kinds = {"up to 7 x 25, 3 s, one thread": (small, 3, 1)}
    kinds["12 x 100, 10 s"] = [awkward(4 * seed, 12, 100) for seed in range(6)], 10, 2
    for name, (problems, limit_s, threads) in kinds.items():
        for method in ("auto", "exact"):
            options = {"method": method, "time_limit": limit_s, "threads": threads}
            plans = [planner.solve(**problem, **options) for problem in problems]
            seconds = pd.Series([plan.solve_seconds for plan in plans])
            proved = f"{(seconds < limit_s).sum()} of {len(plans)}"
            yield [
                name,
                method,
                proved,
                *(f"{s:.2f}" for s in seconds.agg(["median", "mean", "max"])),
            ]


def main() -> None:
    _, first = next(instances())
    for method in get_model("power").methods:  # So that no measured run pays for an import.
        planner.solve(**first, method=method, time_limit=1)
    speed_ups: dict[str, list[float]] = {"cases": [], "fresh seeds": []}
    header = ["problem (sites-users-capacity)", "auto", "gap", "s", "HiGHS", "gap", "s"]
    header += ["speed-up", "primal-dual / auto", "nearest / auto"]
    print_table(f"Small problems, with HiGHS stopped at {MILP_LIMIT_S} s", header, rows(speed_ups))
    print_table(
        "Speed-up at 100 to 200 users (a stopped HiGHS run counts as finished, so at least this)",
        ["problems", "count", "geometric mean"],
        ([kind, len(found), f"{geometric_mean(found):.0f}"] for kind, found in speed_ups.items()),
    )
    header = ["problems", "method", "ended by proof", "median s", "mean s", "longest s"]
    print_table("Unequal demands, capacities and fixed costs", header, awkward_rows())


if __name__ == "__main__":
    main()
