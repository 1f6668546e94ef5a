"""Section V of "Energy Efficient Mobile Edge Computing using Joint Benders Decomposition..."."""

from collections.abc import Iterator

import pandas as pd

from benchmarks.papers.experiment import Experiment, Results
from benchmarks.papers.findings import Finding, Paper, ascending, extent, line, named, rises
from planner.plan.presentation import Chart

_USERS = "{:g} users"

EXPERIMENTS = {
    "size": Experiment(
        {"data_mb": (1, 2, 4, 8), "users": (10, 20, 30)}, seeds=11, method="benders"
    ),
    "users": Experiment({"users": (5, 10, 15, 20, 25, 30)}, seeds=8, method="benders"),
}


def charts(size: Results, users: Results) -> dict[str, Chart]:
    return {
        "size": line("Energy against task size", _energy_mj(size), "Mean task (MB)", "mJ"),
        "iterations": line("Iterations against users", _iterations(users), "Users", "Iterations"),
    }


def findings(size: Results, users: Results) -> Iterator[Finding]:
    iterations = _iterations(users)
    below_30 = iterations.loc[:29]
    claim = "Below 30 users, both loops take under 10 iterations"
    yield Finding("1", claim, below_30 < 10, extent(below_30))
    yield rises("1", "Iterations grow with the users", iterations)
    yield rises("2", "Energy grows with the task's data (mJ)", _energy_mj(size))
    yield ascending("2", "Energy grows with the users (mJ)", _energy_mj(size))


def _energy_mj(size: Results) -> pd.DataFrame:
    return named(1000 * size.means(average="median"), _USERS)


def _iterations(users: Results) -> pd.DataFrame:
    loops = {"iterations": "Benders (outer)", "dinkelbach_iterations": "Dinkelbach (inner)"}
    return pd.concat(map(users.means, loops), axis=1).rename(columns=loops)


PAPER = Paper("device", EXPERIMENTS, charts, findings)
