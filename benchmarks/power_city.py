"""`power` on the whole MathorCup data: with a radius limit, with none, and with capacities."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from benchmarks.harness import gap, measure_solve, print_table, public_data, warm_up
from planner.core.wording import number

TIME_LIMIT_S = 60
VARIANTS = ("sites.max_radius_m=150", "", "sites.capacity=50000")
"""One setting each. The capacity just holds the busiest cell's traffic."""
CELLS_PER_SITE = (500, 135)
"""Capacities that bind: the mean load is 124 cells."""


def rows() -> Iterator[list[object]]:
    cells, sites = sorted(public_data("mathorcup").glob("*.csv"))
    common = [sites, cells, "--crs", "local", "--tables-only", "--time-limit", TIME_LIMIT_S]
    for setting in VARIANTS:
        for method in ("auto", "primal-dual", "nearest"):
            limit = ["--set", setting] if setting else []
            plan, process_s, peak_gib = measure_solve(*common, *limit, "--method", method)
            yield [
                f"`{setting}`" if setting else "no limits",
                method,
                plan["status"],
                number(plan["objective"]),
                gap(plan["gap"]),
                f"{process_s:.0f}",
                f"{peak_gib:.2f}",
            ]


def tight_rows() -> Iterator[list[object]]:
    cells, sites = sorted(public_data("mathorcup").glob("*.csv"))
    with tempfile.TemporaryDirectory() as scratch:
        unweighted = Path(scratch, "cells.csv")
        pd.read_csv(cells, usecols=["x", "y"]).to_csv(unweighted, index=False)
        common = [sites, unweighted, "--crs", "local", "--tables-only"]
        for capacity in CELLS_PER_SITE:
            limits = ["--set", f"sites.capacity={capacity}", "--time-limit", TIME_LIMIT_S]
            plan, process_s, peak_gib = measure_solve(*common, *limits)
            nearest = plan["details"]["baseline"]["objective"]
            figures = [number(plan["objective"]), gap(plan["gap"]), number(nearest)]
            yield [capacity, *figures, f"{process_s:.0f}", f"{peak_gib:.2f}"]


def main() -> None:
    warm_up("auto", "primal-dual")
    print_table(
        f"MathorCup: 1,474 sites, 182,807 cells, {TIME_LIMIT_S} s (too large for the MILP)",
        ["limits", "method", "status", "cost", "gap", "process s", "peak GiB"],
        rows(),
    )
    print_table(
        "The same with each cell's demand 1, and capacities that bind",
        ["cells for each site", "`auto`", "gap", "`nearest`", "process s", "peak GiB"],
        tight_rows(),
    )


if __name__ == "__main__":
    main()
