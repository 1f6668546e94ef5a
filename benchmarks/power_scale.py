"""`power` on generated cities of up to ten times MathorCup's size: how time and memory grow."""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from benchmarks.harness import gap, measure_solve, print_table, warm_up
from planner.core.wording import number

MATHORCUP_CELLS = 182_807
TIME_LIMITS_S = {1: 20, 3: 60, 10: 200}
"""By multiple of MathorCup's size."""


def row(size: float, time_limit_s: float, folder: Path) -> list[object]:
    city, out, cells = folder / "city", folder / "plan", round(size * MATHORCUP_CELLS)
    # In a process of its own: a child's peak memory starts from its parent's.
    options = ["--set", "layout=city", "--set", f"users={cells}", "--out", str(city)]
    command = [sys.executable, "-m", "planner", "generate", *options]
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    files = [city / "sites.csv", city / "users.csv", "--crs", "local", "--tables-only"]
    plan, process_s, peak_gib = measure_solve(*files, "--time-limit", time_limit_s, out=out)

    trace = pd.read_csv(out / "convergence.csv")
    baseline = plan["details"]["baseline"]["objective"]
    moments = (trace["objective"].notna(), trace["objective"] < baseline, trace["lower_bound"] > 0)
    return [
        f"{size}x",
        f"{cells:,}",
        time_limit_s,
        *(f"{trace['seconds'][at].min():.1f}" if at.any() else "never" for at in moments),
        number(plan["objective"]),
        f"{1 - plan['objective'] / baseline:.1%}",
        gap(plan["gap"]),
        f"{process_s:.0f}",
        f"{peak_gib:.2f}",
        f"{peak_gib / size:.2f}",
    ]


def tight_row(folder: Path) -> list[object]:
    """The city in `folder`, with a demand of 1 in each cell and a tenth more capacity than that."""
    sites, cells = folder / "city" / "sites.csv", folder / "cells.csv"
    pd.read_csv(folder / "city" / "users.csv", usecols=["x", "y"]).to_csv(cells, index=False)
    options = ["--crs", "local", "--tables-only", "--set", "sites.capacity=135"]
    plan, process_s, peak_gib = measure_solve(sites, cells, *options, "--time-limit", 60)
    saving = 1 - plan["objective"] / plan["details"]["baseline"]["objective"]
    figures = number(plan["objective"]), f"{saving:.1%}", gap(plan["gap"]), f"{process_s:.0f}"
    return ["3x, 135 cells for each site", "", 60, "", "", "", *figures, f"{peak_gib:.2f}", ""]


def rows() -> Iterator[list[object]]:
    for size, time_limit_s in TIME_LIMITS_S.items():
        with tempfile.TemporaryDirectory() as folder:
            yield row(size, time_limit_s, Path(folder))
            if size == 3:
                yield tight_row(Path(folder))


def main() -> None:
    warm_up("auto")
    header = ["size", "cells", "limit s", "first plan s", "beats nearest s", "first bound s"]
    header += ["cost", "saving on nearest", "gap", "process s", "peak GiB", "GiB / size"]
    title = "Generated cities with no radius limit"
    print_table(title, header, rows())


if __name__ == "__main__":
    main()
