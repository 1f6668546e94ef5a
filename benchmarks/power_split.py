"""`power` with split demand: OR-Library's published optima, and Switzerland with capacities."""

from collections.abc import Iterator

import pandas as pd

from benchmarks.harness import gap, measure_solve, print_table, public_data
from benchmarks.power_or_library import solve

TIME_LIMIT_S = 30
SWISS_LIMIT_S = 120


def library_rows() -> Iterator[list[object]]:
    best = pd.read_csv(public_data("or-library/best.csv"), index_col="file")
    known = best["best_known_split"].dropna()
    for name, optimum in known.items():
        for method in ("auto", "exact") if name == known.index[-1] else ("auto",):
            over, share, seconds = solve(name, optimum, method, TIME_LIMIT_S, split=True)
            yield [name, method, f"{over:.4%}", gap(share), f"{seconds:.1f}"]


def swiss_rows() -> Iterator[list[object]]:
    folder = public_data("switzerland")
    files = folder / "antennenstandorte-5g_de.json", folder / "che_pd_2020_1km_ASCII_XYZ.csv"
    options = ["--column", "users.demand=Z", "--set", "sites.capacity=3000", "--tables-only"]
    options += ["--set", "split=true", "--time-limit", str(SWISS_LIMIT_S)]
    for method in ("nearest", "auto"):
        plan, process_s, peak_gib = measure_solve(*files, *options, "--method", method)
        figures = f"{plan['served_share']:.2%}", f"{plan['objective']:.4g}", gap(plan["gap"])
        yield [method, *figures, f"{process_s:.0f}", f"{peak_gib:.2f}"]


def main() -> None:
    header = ["problem", "method", "over the optimum", "gap", "s"]
    print_table(f"Split demand, {TIME_LIMIT_S} s each", header, library_rows())
    header = ["method", "served", "cost", "gap", "process s", "peak GiB"]
    print_table(f"Switzerland, capacity 3,000, {SWISS_LIMIT_S} s", header, swiss_rows())


if __name__ == "__main__":
    main()
