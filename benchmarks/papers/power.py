"""Section IV of "A Primal-Dual Based Power Control Approach for Capacitated Edge Servers"."""

from collections.abc import Iterator

import pandas as pd

import planner
from benchmarks.papers.experiment import Experiment, Results
from benchmarks.papers.findings import (
    CLOSE,
    Finding,
    Paper,
    ascending,
    ends,
    extent,
    falls,
    line,
    named,
    rises,
    times,
)
from planner.plan.plan import Plan
from planner.plan.presentation import Chart

_PAPERS = "primal-dual"
_BOTH = ("auto", _PAPERS)
_ROUNDS = 12
_CAPACITY, _SPREAD = "capacity {:g}", "spread {:g}"


def _load_variance(plan: Plan) -> dict[str, float]:
    """Equation 14."""
    return {"load_variance": plan.sites["user_count"].var(ddof=0)}


EXPERIMENTS = {
    "users": Experiment(
        {"users": (20, 50, 100, 150, 200), "method": (*_BOTH, "nearest")},
        seeds=8,
        rounds=_ROUNDS,
    ),
    "capacity": Experiment(
        {"sites": (1, 2, 4, 8), "total_capacity": (100, 150, 200), "method": _BOTH},
        seeds=8,
        rounds=_ROUNDS,
    ),
    "spread": Experiment(
        {"sites": (1, 2, 3, 5, 8), "site_spread": (0.2, 0.6, 1.0)},
        seeds=12,
        settings={"total_capacity": 150},
        method=_PAPERS,
    ),
    "alpha": Experiment(
        {"alpha": (1.0, 1.25, 1.5, 1.75, 2.0), "method": _BOTH},
        seeds=8,
        settings={"sites": 6, "total_capacity": 150},
        rounds=_ROUNDS,
        measure=_load_variance,
    ),
}


def charts(users: Results, capacity: Results, spread: Results, alpha: Results) -> dict[str, Chart]:
    power, ratio = (
        named(capacity.means(column, method=_PAPERS), _CAPACITY)
        for column in ("objective", "ratio")
    )
    by_spread = named(spread.means(), _SPREAD)
    variance = alpha.means("load_variance")
    return {
        "users": line("Power against users", users.means(), "Users", "Power"),
        "capacity": line("Primal-dual against servers and capacity", power, "Servers", "Power"),
        "ratio": line("Primal-dual over the optimum", ratio, "Servers", "Ratio"),
        "spread": line("Primal-dual against server spread", by_spread, "Servers", "Power"),
        "alpha": line("Power against alpha", alpha.means(), "alpha", "Power"),
        "balance": line("Balance against alpha", variance, "alpha", "Variance of users per server"),
    }


def findings(
    users: Results, capacity: Results, spread: Results, alpha: Results
) -> Iterator[Finding]:
    yield rises("2", "Power grows with the users", users.means())
    yield ascending(
        "2", "Primal-dual beats the nearest server", users.means()[[_PAPERS, "nearest"]]
    )
    ratio = users.means("ratio")[[_PAPERS]]
    yield Finding(
        "2", "Primal-dual is close to the optimum", ratio <= 1 + CLOSE, extent(ratio, times)
    )
    yield from _on_capacity(capacity)
    yield _on_the_guarantee()
    by_spread = named(spread.means(), _SPREAD)
    yield ascending("5", "With up to 3 servers, the more central the better", by_spread.loc[:3])
    yield ascending("5", "With 8 servers, the more central the worse", by_spread.iloc[-1:, ::-1])
    yield from _on_alpha(alpha)


def _on_capacity(capacity: Results) -> Iterator[Finding]:
    power = named(capacity.means(method=_PAPERS), _CAPACITY)
    tight, ample = power.iloc[:, :1], power.iloc[:, 1:]
    yield Finding(
        "3",
        "With a total capacity of 150 or more, the number of servers matters little",
        ample.max() <= (1 + CLOSE) * ample.min(),
        extent(ample),
    )
    yield ascending("3", "More capacity takes less power (2 servers or more)", power.iloc[1:, ::-1])
    yield rises("3", "With no capacity to spare, more servers take more power", tight)
    ratio = named(capacity.means("ratio", method=_PAPERS), _CAPACITY)
    yield rises("4", "The ratio to the optimum grows with the servers", ratio, times)


def _on_the_guarantee() -> Finding:
    sites = pd.DataFrame({"x": [0.0, 2.0], "y": 0.0, "capacity": 1})
    users = pd.DataFrame({"x": [0.99, -1.0], "y": 0.0})
    best, found = (planner.solve(sites, users, method=name, crs="local") for name in _BOTH)
    ratio = found.objective / best.objective
    return Finding(
        "Theorem 1",
        "With m servers, primal-dual takes at most m times the optimum",
        [ratio <= len(sites)],
        f"{times(ratio)} on a line, with servers of capacity 1 at 0 and 2 and users at 0.99 and -1",
    )


def _on_alpha(alpha: Results) -> Iterator[Finding]:
    power = alpha.means()
    growth = (power / power.shift()).iloc[1:]
    yield Finding(
        "7",
        "Power grows exponentially with alpha",
        (growth.min() > 1) & (growth.max() <= (1 + CLOSE) * growth.min()),
        f"each step of 0.25: {extent(growth, times)}",
    )
    ratio = alpha.means("ratio")[[_PAPERS]]
    steady = ratio.max() <= (1 + CLOSE) * ratio.min()
    yield Finding("7", "Alpha hardly moves the ratio to the optimum", steady, ends(ratio, times))
    variance = alpha.means("load_variance")[[_PAPERS]]
    yield falls("7", "A larger alpha evens out the servers' loads (their variance)", variance)


PAPER = Paper("power", EXPERIMENTS, charts, findings)
