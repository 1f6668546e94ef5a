"""`sleep` on Milan: four single hours beside greedy, the whole night, and ten times the size.

A sample of each plan's loads is checked again here, with every interferer at its exact signal.
"""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import planner
from benchmarks.harness import gap, measure_solve, print_table, public_data
from planner.models.dispatch import planned_cells
from planner.radio.rate import noise_dbm

HOURS = (("04", 10), ("20", 10), ("04", 0), ("20", 0))
"""With `margin_db`."""
SIDE_M = 23_500
ROUNDS = 12
CHECKED_CELLS = 15
FIGURES = ["greedy saves", "auto saves", "gap", "solve s", "process s", "peak GiB", "load error"]


def measure(cells: Path, traffic: Path, *options: object) -> list[str]:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch, "plan")
        common = ["--model", "sleep", "--crs", "local", "--set", "max_windows=1", "--tables-only"]
        _, process_s, peak_gib = measure_solve(cells, traffic, *common, *options, out=folder)
        plan = planner.load(folder)
    kwh = plan.tables["periods"].filter(like="kwh").sum()
    return [
        *(f"{1 - kwh[name] / kwh['all_awake_kwh']:.2%}" for name in ("greedy_kwh", "kwh")),
        gap(plan.gap),
        *(f"{seconds:.0f}" for seconds in (plan.solve_seconds, process_s)),
        f"{peak_gib:.2f}",
        f"{load_error(plan):.0e}",
    ]


def load_error(plan: planner.Plan) -> float:
    """In the busiest period, for the cells of highest load: the formula against the schedule."""
    label = plan.details["busiest_period"]
    column = plan.tables["periods"].set_index("period")["column"][label]
    load = plan.tables["schedule"].query("period == @label")["load"].to_numpy()
    network, every, errors = planned_cells(plan).network(), np.arange(len(load)), []
    for cell in np.argsort(-load)[:CHECKED_CELLS]:
        users = np.flatnonzero(plan.users["site"] == plan.sites["id"][cell])
        signal_dbm = network.links(
            np.tile(every, len(users)), np.repeat(users, len(every))
        ).signal_dbm
        mw = 10 ** (signal_dbm.reshape(len(users), -1) / 10)
        noise_mw = 10 ** (noise_dbm(20, network.settings.noise_figure_db) / 10)
        sinr = mw[:, cell] / (noise_mw + mw @ (np.minimum(load, 1) * (every != cell)))
        rate_mbps = 20 * np.minimum(0.6 * np.log2(1 + sinr), 4.4)
        errors.append(abs((plan.users[column].to_numpy()[users] / rate_mbps).sum() - load[cell]))
    return max(errors)


def side_by_side(file: Path, copies: int, folder: Path) -> Path:
    """Copies of the city in two rows, edge to edge, so that they interfere."""
    table, parts = pd.read_csv(file), []
    for copy in range(copies):
        names = {key: f"{copy}-" + table[key].astype(str) for key in {"id", "mast"} & set(table)}
        x, y = table["x"] + SIDE_M * (copy // 2), table["y"] + SIDE_M * (copy % 2)
        parts.append(table.assign(x=x, y=y, **names))
    pd.concat(parts).to_csv(folder / file.name, index=False)
    return folder / file.name


def hours(*files: Path) -> Iterator[list[object]]:
    for hour, margin_db in HOURS:
        options = ["--column", f"demand=demand_{hour}", "--set", f"margin_db={margin_db}"]
        yield [hour, margin_db, *measure(*files, *options, "--time-limit", 30)]
    yield ["all 12", 10, *measure(*files, "--time-limit", 50)]


def sizes(*files: Path) -> Iterator[list[object]]:
    for copies in (1, 10):
        with tempfile.TemporaryDirectory() as scratch:
            larger = [side_by_side(file, copies, Path(scratch)) for file in files]
            limits = ["--iterations", ROUNDS, "--time-limit", 3600]
            figures = measure(*larger, "--column", "demand=demand_04", *limits)
        yield [f"{1_098 * copies:,}", f"{10_000 * copies:,}", *figures]


def main() -> None:
    files = public_data("milan/cells.csv"), public_data("milan/traffic.csv")
    measure(*files, "--clip", "513000,5033000,516000,5036000", "--iterations", 1)  # Compiles.
    print_table("Milan", ["hour", "margin_db", *FIGURES], hours(*files))
    print_table(f"Hour 04, in {ROUNDS} rounds", ["cells", "users", *FIGURES], sizes(*files))
