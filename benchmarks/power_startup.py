"""How long a process takes to start and to compile, and how well a solve keeps to its limit."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from statistics import median
from unittest import mock

from benchmarks.harness import CASES, measure_solve, print_table, public_data

REPEATS = 5
LIMITS_S = (1, 5)
CASE = CASES / "power-1-10-100-50"


def process_s(*arguments: str) -> float:
    started_s = time.perf_counter()
    subprocess.run([sys.executable, *arguments], check=True, stdout=subprocess.DEVNULL)
    return time.perf_counter() - started_s


@contextmanager
def _empty_cache() -> Iterator[None]:
    with tempfile.TemporaryDirectory() as folder:
        places = dict.fromkeys(("NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "TMPDIR"), folder)
        with mock.patch.dict(os.environ, places):
            yield


def rows() -> Iterator[list[object]]:
    floors = {
        "Python doing nothing": ["-c", "pass"],
        "`planner --help`": ["-m", "planner", "--help"],
        "importing GeoPandas and Numba": ["-c", "import geopandas, numba"],
    }
    for name, arguments in floors.items():
        yield [name, f"{median(process_s(*arguments) for _ in range(REPEATS)):.2f}", ""]

    case = [CASE / "sites.csv", CASE / "users.csv", "--crs", "local"]
    with _empty_cache():
        first = measure_solve(*case)
        later = sorted(
            (measure_solve(*case) for _ in range(REPEATS)), key=lambda run: run.process_s
        )
    with _empty_cache():
        ahead_s = process_s("-m", "planner", "compile")
        after = measure_solve(*case)
    yield ["`planner compile`, with an empty cache", f"{ahead_s:.0f}", ""]
    runs = {
        "the first solve after that": after,
        f"first solve of `{CASE.name}`, with an empty cache": first,
        "later solves, with the map and the report": later[REPEATS // 2],
    }
    for name, run in runs.items():
        yield [name, f"{run.process_s:.2f}", f"{run.plan['solve_seconds']:.2f}"]


def limit_rows() -> Iterator[list[object]]:
    city, country = (sorted(public_data(name).iterdir()) for name in ("mathorcup", "switzerland"))
    city = [file for file in reversed(city) if file.suffix == ".csv"]
    crowded = "--column", "users.demand=Z", "--set", "sites.capacity=3000"
    cases = {
        "MathorCup": [*city, "--crs", "local"],
        "MathorCup, `coverage = 0.9`": [*city, "--crs", "local", "--set", "coverage=0.9"],
        "Switzerland": [*country, "--column", "users.demand="],
        "Switzerland, capacity 3,000, split": [*country, *crowded, "--set", "split=true"],
        "Switzerland, capacity 3,000: partial": [*country, *crowded],
    }
    for name, case in cases.items():
        runs = (measure_solve(*case, "--tables-only", "--time-limit", s) for s in LIMITS_S)
        yield [name, *(f"{run.plan['solve_seconds']:.2f}" for run in runs)]


def main() -> None:
    header = ["process", "s", "of that, counted against the time limit"]
    print_table(f"Starting up (medians of {REPEATS}, but for the first solve)", header, rows())
    header = ["problem", *(f"limit {seconds} s" for seconds in LIMITS_S)]
    print_table("Seconds taken by the solver", header, limit_rows())


if __name__ == "__main__":
    main()
