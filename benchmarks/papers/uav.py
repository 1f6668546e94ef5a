"""The draft "MHCDMC Rouding" has no results, so these test what its introduction promises."""

from collections.abc import Iterator

import pandas as pd

from benchmarks.papers.experiment import Experiment, Results
from benchmarks.papers.findings import CLOSE, Finding, Paper, ends, extent, line, times
from planner.plan.plan import Plan
from planner.plan.presentation import Chart

_AREA = {"side_m": 1500}
_STAGES = {"first": 0, "last": -1}


def _first_and_last(plan: Plan) -> dict[str, float]:
    log = plan.tables["interference"]
    return {
        f"{stage}_{column}": log[column].iloc[row]
        for stage, row in _STAGES.items()
        for column in ("mean_gap_db", "users_short")
    }


EXPERIMENTS = {
    "users": Experiment(
        {"users": (50, 100, 200, 300, 400), "method": ("auto", "greedy", "rounding")},
        seeds=4,
        settings=_AREA,
        rounds=10,
    ),
    "interference": Experiment(
        {"users": (100, 200, 300)},
        seeds=3,
        settings=_AREA | {"interference": "actual"},
        method="rounding",
        measure=_first_and_last,
    ),
}


def charts(users: Results, interference: Results) -> dict[str, Chart]:
    gap_db = _stages(interference, "mean_gap_db")
    return {
        "users": line("UAVs against users", users.means(), "Users", "UAVs"),
        "gap": line("Gap between preset and real SINR", gap_db, "Users", "dB"),
    }


def findings(users: Results, interference: Results) -> Iterator[Finding]:
    ratio = users.means("ratio")
    yield Finding(
        "Section 4",
        "Rounding comes close to the fewest UAVs (the draft leaves its ratio blank)",
        ratio["rounding"] <= 1 + CLOSE,
        extent(ratio[["rounding", "greedy"]], times),
    )
    gap_db, short = (_stages(interference, name) for name in ("mean_gap_db", "users_short"))
    yield Finding(
        "Section 1",
        "Solving again narrows the gap between preset and real SINR",
        gap_db["last iteration"] < gap_db["first iteration"],
        f"in dB, {ends(gap_db.T.rename(columns='{} users'.format))}. "
        f"Users below the threshold: {ends(short.mean().to_frame())}",
    )


def _stages(interference: Results, column: str) -> pd.DataFrame:
    means = {f"{stage} iteration": interference.means(f"{stage}_{column}") for stage in _STAGES}
    return pd.concat(means, axis=1).droplevel(1, axis=1)


PAPER = Paper("uav", EXPERIMENTS, charts, findings)
