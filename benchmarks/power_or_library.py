"""`power` on five families of public location problems, beside HiGHS and CP-SAT."""

import math
from collections.abc import Iterator

import pandas as pd

import planner
from benchmarks.harness import gap, print_table, public_data
from benchmarks.location_problems import read_or_library
from benchmarks.peers import PEERS, location_model, solve_by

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


def families() -> Iterator[tuple[str, "pd.Series[float]"]]:
    best = pd.read_csv(public_data("or-library/best.csv"), index_col="file")["best_known"]
    yield from best.groupby(lambda name: name.partition("/")[0], sort=False)


def peer_row(name: str, optimum: float, ours: list[float]) -> list[str]:
    model = location_model(read_or_library(public_data("or-library"), name, optimum))
    peers = (solve_by(peer, model, TIME_LIMIT_S) for peer in PEERS)
    runs = [ours, *([max(0.0, cost / optimum - 1), *rest] for cost, *rest in peers)]
    return [name.partition(".")[0]] + [
        f"{over:.2%} ({gap(min(share, 1))}), {seconds:.1f} s" if over < math.inf else "no plan"
        for over, share, seconds in runs
    ]


def main() -> None:
    rows, compared = [], []
    for family, known in families():
        runs = [solve(name, optimum, "auto", TIME_LIMIT_S) for name, optimum in known.items()]
        found = pd.DataFrame(runs, known.index, ["over", "gap", "s"])
        counts = f"{(found['over'] < 1e-6).sum()} of {len(found)}", (found["gap"] <= 1e-4).sum()
        worst = f"{found['over'].max():.3%}", gap(found["gap"].max()), f"{found['s'].max():.1f}"
        rows.append([family, *counts, *worst])
        compared.append((known.index[0], known.iloc[0], runs[0]))
    header = ["family", "at the best known", "proved", "most over it", "largest gap", "longest s"]
    print_table(f"Public location problems, {TIME_LIMIT_S} s each", header, rows)
    title = "The first of each family: over the best known (gap), and seconds"
    print_table(title, ["problem", "`auto`", *PEERS], (peer_row(*each) for each in compared))


if __name__ == "__main__":
    main()
