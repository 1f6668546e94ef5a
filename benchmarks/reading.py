"""Reading MathorCup's rows, beside GeoPandas; and the Swiss recipe from end to end."""

import time
from collections.abc import Callable, Iterator
from pathlib import Path
from statistics import median

import geopandas as gpd
import pandas as pd

from benchmarks.harness import measure_solve, print_table, public_data
from planner.models import get_model
from planner.reading.sources import read_sources

REPEATS = 5


def timed(read: Callable[[], gpd.GeoDataFrame]) -> list[str]:
    """The rows, the first time and the median time."""
    times_s = []
    for _ in range(REPEATS):
        started_s = time.perf_counter()
        frame = read()
        times_s.append(time.perf_counter() - started_s)
    return [f"{len(frame):,}", f"{times_s[0]:.2f}", f"{median(times_s):.2f}"]


def with_pandas(path: Path) -> gpd.GeoDataFrame:
    table = pd.read_csv(path)
    return gpd.GeoDataFrame(table, geometry=gpd.points_from_xy(table["x"], table["y"]))


def with_gdal(path: Path) -> gpd.GeoDataFrame:
    return gpd.read_file(path, X_POSSIBLE_NAMES="x", Y_POSSIBLE_NAMES="y", AUTODETECT_TYPE="YES")


def reading_rows() -> Iterator[list[str]]:
    cells, sites = (next(public_data("mathorcup").glob(f"附件{part}*")) for part in (1, 2))
    power = get_model("power")
    yield [
        "planner, with the 1,474 sites and every check",
        *timed(lambda: read_sources(sites, cells, power).users),
    ]
    yield ["`pandas.read_csv` and `points_from_xy`", *timed(lambda: with_pandas(cells))]
    yield ["`geopandas.read_file`", *timed(lambda: with_gdal(cells))]


def swiss_rows() -> Iterator[list[str]]:
    recipe = [
        public_data("switzerland/antennenstandorte-5g_de.json"),
        public_data("switzerland/che_pd_2020_1km_ASCII_XYZ.csv"),
        *("--column", "users.demand=Z"),
    ]
    for method in ("nearest", "auto"):
        plan, process_s, peak_gib = measure_solve(*recipe, "--method", method)
        gap = "" if plan["gap"] is None else f"{plan['gap']:.1%}"
        times = [f"{process_s:.1f}", f"{plan['solve_seconds']:.1f}"]
        yield [f"`{method}`", *times, f"{peak_gib:.2f}", f"{plan['objective']:,.0f}", gap]


def main() -> None:
    header = ["reader", "rows", "first s", f"median of {REPEATS}, s"]
    print_table("MathorCup's cells, from CSV to a GeoDataFrame", header, reading_rows())
    header = ["method", "process s", "of that, solving", "peak GiB", "cost", "gap"]
    print_table("All of Switzerland: read, solve, audit, map and report", header, swiss_rows())


if __name__ == "__main__":
    main()
