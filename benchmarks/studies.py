"""Outages on Melbourne, from warm and from cold starts."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import pandas as pd

import planner
from benchmarks.harness import print_table, public_data
from planner.api.solve import read, split_options
from planner.studies.folder import Row
from planner.studies.outages import without
from planner.studies.runner import (
    PLAN_COLUMNS,
    Setup,
    Task,
    plan_row,
    run_tasks,
    solve_with,
    table_of,
)

SETTINGS = {"sites.capacity": 10}
OUTAGES = 100


def main() -> None:
    folder = public_data("melbourne")
    files = folder / "site-optus-melbCBD.csv", folder / "users-melbcbd-generated.csv"
    planner.solve(*files, settings=SETTINGS, time_limit=3)  # compiles the kernels
    print_table(
        "Outages on Melbourne",
        ["start", "outages", "wall (s)", f"for {OUTAGES} (s)", "median extra cost", "median gap"],
        _outage_rows(files),
    )
    print("\n`planner outage` is the whole command: the first plan's 30 s and the pages count too.")


def _wall_s(*words: object) -> float:
    started_s = time.perf_counter()
    subprocess.run([sys.executable, *map(str, words)], check=True, capture_output=True)
    return time.perf_counter() - started_s


def _outage_rows(files: tuple[Path, Path]) -> Iterator[list[object]]:
    with tempfile.TemporaryDirectory() as out:
        settings = [f"--set={key}={value}" for key, value in SETTINGS.items()]
        wall_s = _wall_s("-m", "planner", "outage", *files, *settings, "--out", out)
        warm = pd.read_csv(Path(out, "results.csv"), dtype={"site": str})
        base = planner.load(Path(out, "plan"))
    yield _row("warm: `planner outage`", warm, base, wall_s, once_s=base.solve_seconds)

    started_s = time.perf_counter()
    cold = _cold_starts(files, warm["site"], time_limit_s=warm["seconds"].median())
    yield _row("cold, as long for each", cold, base, time.perf_counter() - started_s, once_s=0)


def _row(
    name: str, results: pd.DataFrame, base: planner.Plan, wall_s: float, once_s: float
) -> list[object]:
    if not results["status"].isin(["optimal", "feasible"]).all():
        raise RuntimeError(f"Not every outage got a plan:\n{results}")
    scaled_s = once_s + (wall_s - once_s) * OUTAGES / len(results)
    extra = results["objective"].median() / base.objective - 1
    gap = results["gap"].median()
    return [name, len(results), f"{wall_s:.0f}", f"{scaled_s:.0f}", f"{extra:+.2%}", f"{gap:.2%}"]


def _cold_starts(files: tuple[Path, Path], sites: pd.Series, time_limit_s: float) -> pd.DataFrame:
    """The same outages on the same workers, with no earlier plan to start from."""
    request, reading = split_options(settings=SETTINGS, time_limit=time_limit_s)
    inputs = request.prepare(read(*files, request, reading))

    def solve_cold(site: str, threads: int, _moved: dict[str, str]) -> Row:
        return plan_row(solve_with(request, without(site, inputs), threads))

    tasks = [Task({"site": site}, site, partial(solve_cold, site), {}) for site in sites]
    return run_tasks(tasks, Setup(), partial(table_of, first=PLAN_COLUMNS))[0]
