"""`power` over real terrain, as whole processes with their pages: Appenzell, and Quito."""

import os
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.harness import gap, measure_solve, print_table, public_data

QUITO_BOX = (-78.6, -0.4, -78.35, 0.0)
USERS, SPREAD_DEG = 100_000, 0.005
TIME_LIMIT_S = 60


def quito_files(folder: Path) -> tuple[Path, Path]:
    """The LTE positions, and generated users: each about 550 m from a position chosen at random."""
    cells = pd.read_csv(public_data("ecuador/740.csv.gz"), header=None, usecols=[0, 6, 7])
    cells = cells.set_axis(["radio", "lon", "lat"], axis="columns")
    west, south, east, north = QUITO_BOX
    inside = cells["lon"].between(west, east) & cells["lat"].between(south, north)
    sites = cells.loc[inside & (cells["radio"] == "LTE"), ["lon", "lat"]].drop_duplicates()
    random = np.random.default_rng(0)
    users = sites.sample(USERS, replace=True, random_state=random)
    users += random.normal(0, SPREAD_DEG, users.shape)
    paths = folder / "sites.csv", folder / "users.csv"
    for table, path in zip((sites, users), paths, strict=True):
        table.round(6).to_csv(path, index=False)
    return paths


def options(**settings: object) -> list[str]:
    return [word for name, value in settings.items() for word in ("--set", f"{name}={value}")]


def rows(scratch: Path) -> Iterator[list[object]]:
    swiss = public_data("switzerland")
    appenzell = [
        swiss / "antennenstandorte-5g_de.json",
        swiss / "che_pd_2020_1km_ASCII_XYZ.csv",
        *("--column", "users.demand=Z", "--clip", "9.24,47.238,9.50,47.42"),
        *options(terrain=public_data("terrain/appenzell.tif"), frequency_ghz=0.8, coverage=0.98),
        *options(environment="rma"),
    ]
    quito = [
        *quito_files(scratch),
        *options(terrain=public_data("terrain/quito"), frequency_ghz=1.8, coverage=0.98),
        *("--set", "sites.max_radius_m=3000", "--time-limit", TIME_LIMIT_S),
    ]
    os.environ["PLANNER_CACHE_DIR"] = str(scratch / "warm-up")
    measure_solve(*appenzell)  # Compiles the kernels.
    os.environ["PLANNER_CACHE_DIR"] = str(scratch / "losses")
    for name, arguments in {"Appenzell": appenzell, "Quito": quito}.items():
        out = scratch / "plan"
        plan, process_s, peak_gib = measure_solve(*arguments, out=out)
        on = pd.read_csv(out / "sites.csv")["on"]
        folder_mb = sum(file.stat().st_size for file in out.iterdir()) / 1e6
        figures = f"{plan['objective']:,.0f}", gap(plan["gap"]), f"{process_s:.1f}"
        yield [name, f"{on.sum()} of {len(on):,}", *figures, f"{peak_gib:.2f}", f"{folder_mb:.1f}"]


def main() -> None:
    header = ["case", "sites on", "draw (W)", "gap", "process (s)", "peak (GiB)", "folder (MB)"]
    with tempfile.TemporaryDirectory() as scratch:
        print_table("98% of the demand, from an empty cache of losses", header, rows(Path(scratch)))
