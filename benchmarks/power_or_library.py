"""`power` on five families of public location problems, with the MILP on the first of each."""

from collections.abc import Iterator

import pandas as pd

import planner
from benchmarks.harness import gap, print_table, public_data
from benchmarks.location_problems import read_or_library

TIME_LIMIT_S = 10


def solve(
    name: str, optimum: float, method: str, limit_s: float, **settings: object
) -> list[float]:
    """How far the plan is over the best known, its gap, and the seconds."""
    problem = read_or_library(public_data("or-library"), name, optimum)
    options = {"method": method, "settings": problem.settings() | settings, "time_limit": limit_s}
    plan = planner.solve(**problem.tables(), **options)
    over = float("inf") if plan.status == "partial" else max(0.0, plan.objective / optimum - 1)
    return [over, 1.0 if plan.gap is None else plan.gap, plan.solve_seconds]


def rows() -> Iterator[list[object]]:
    best = pd.read_csv(public_data("or-library/best.csv"), index_col="file")["best_known"]
    for family, known in best.groupby(lambda name: name.partition("/")[0], sort=False):
        runs = [solve(name, optimum, "auto", TIME_LIMIT_S) for name, optimum in known.items()]
        found = pd.DataFrame(runs, known.index, ["over", "gap", "s"])
        peer = solve(known.index[0], known.iloc[0], "exact", TIME_LIMIT_S)
        yield [
            family,
            f"{(found['over'] < 1e-6).sum()} of {len(found)}",
            (found["gap"] <= 1e-4).sum(),
            f"{found['over'].max():.3%}",
            gap(found["gap"].max()),
            f"{found['s'].max():.1f}",
            *(f"{over:.2%} in {seconds:.1f} s" for over, _, seconds in (runs[0], peer)),
        ]


def main() -> None:
    header = ["family", "at the best known", "proved", "most over it", "largest gap", "longest s"]
    header += ["first problem: auto, over", "HiGHS, over"]
    print_table(f"Public location problems, {TIME_LIMIT_S} s each", header, rows())


if __name__ == "__main__":
    main()
