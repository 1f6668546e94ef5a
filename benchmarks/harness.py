"""What the benchmarks share: where the data is, a measured process, and a Markdown table."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

CASES = Path(__file__).parent.parent / "tests" / "cases"


class NoDataError(Exception):
    """A benchmark needs public data that is not here."""


class Measured(NamedTuple):
    plan: dict[str, Any]
    """plan.json, or another command's summary."""
    process_s: float
    peak_gib: float


def public_data(name: str) -> Path:
    """A file or folder under PLANNER_DATA."""
    path = Path(os.environ.get("PLANNER_DATA", ""), name)
    if "PLANNER_DATA" not in os.environ or not path.exists():
        raise NoDataError(f"needs {name}: set PLANNER_DATA to the folder of the public data")
    return path


def measure_solve(*arguments: object, out: Path | None = None) -> Measured:
    """Run `planner solve` as a process of its own."""
    return measure_command("solve", "plan.json", *arguments, out=out)


def measure_command(name: str, summary: str, *arguments: object, out: Path | None) -> Measured:
    """`summary` is the JSON file that the command writes."""
    with tempfile.TemporaryDirectory() as scratch:
        folder = out or Path(scratch, "plan")
        command = [sys.executable, "-m", "planner", name, *arguments, "--out", folder]
        started_s = time.perf_counter()
        process = subprocess.Popen([str(word) for word in command], stdout=subprocess.DEVNULL)
        _, status, usage = os.wait4(process.pid, 0)
        process_s = time.perf_counter() - started_s
        process.returncode = os.waitstatus_to_exitcode(status)
        if process.returncode not in (0, 3):
            raise subprocess.CalledProcessError(process.returncode, process.args)
        plan = json.loads((folder / summary).read_text(encoding="utf-8"))
    peak_bytes = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return Measured(plan, process_s, peak_bytes / 2**30)


def warm_up(*methods: str) -> None:
    """Compile the kernels of these `power` methods, so that no measured process does."""
    case = CASES / "power-1-10-100-50"
    for method in methods:
        files = case / "sites.csv", case / "users.csv"
        measure_solve(*files, "--crs", "local", "--method", method, "--tables-only")


def gap(share: float | None) -> str:
    return "no bound" if share is None else f"{share:.2%}"


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print each row as soon as it is measured."""
    print(f"\n### {title}\n\n| {' | '.join(header)} |\n|{' --- |' * len(header)}", flush=True)
    for row in rows:
        print(f"| {' | '.join(str(cell) for cell in row)} |", flush=True)
