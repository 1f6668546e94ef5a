"""A paper's claim, judged by the means of an experiment. Each column of a table is one curve."""

from collections.abc import Callable, Iterator, Mapping
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from benchmarks.papers.experiment import Experiment, Results
from planner.core.wording import number
from planner.plan.presentation import Chart

CLOSE = 0.1
"""Where a paper says "close", "similar" or "little change": within this share."""
_FLAT = 0.02

Format = Callable[[float], str]


class Finding(NamedTuple):
    figure: str
    claim: str
    checks: ArrayLike
    """A flag for each case that the claim covers."""
    evidence: str

    @property
    def verdict(self) -> str:
        checks = np.asarray(self.checks, bool)
        if not checks.size:
            raise ValueError(f"Nothing was checked for: {self.claim}")
        return "yes" if checks.all() else "partly" if checks.any() else "no"


class Source(NamedTuple):
    """Settings for all of a paper's experiments, and a sentence on where they are from."""

    settings: Mapping[str, Any] = {}
    remark: str = ""


class Paper(NamedTuple):
    model: str
    experiments: dict[str, Experiment]
    charts: Callable[..., dict[str, Chart]]
    findings: Callable[..., Iterator[Finding]]
    """Both take the `Results` of each experiment, by its name."""
    source: Callable[[Path], Source] = lambda _: Source()
    """Takes a folder for any files that it makes."""


def amount(value: float) -> str:
    return number(value, 3)


def percent(share: float) -> str:
    return f"{share:.1%}"


def times(ratio: float) -> str:
    return f"{ratio:.2f}×"


def rises(figure: str, claim: str, means: pd.DataFrame, shown: Format = amount) -> Finding:
    return Finding(figure, claim, _climbs(means), ends(means, shown))


def falls(figure: str, claim: str, means: pd.DataFrame, shown: Format = amount) -> Finding:
    return Finding(figure, claim, _climbs(-means), ends(means, shown))


def _climbs(means: pd.DataFrame) -> list[bool]:
    """A curve that ends higher, but dips clearly on the way, passes in part."""
    rise = means.iloc[-1] - means.iloc[0]
    climbs = rise > _FLAT * means.iloc[0].abs()
    return [*climbs, *(climbs & (means.diff().min() >= -CLOSE * rise))]


def ascending(figure: str, claim: str, means: pd.DataFrame, shown: Format = amount) -> Finding:
    """The curves lie in the order of the columns, the lowest first, at each point."""
    in_order = np.array([means[low] < means[high] for low, high in pairwise(means)])
    overall = "; ".join(f"{label(name)} {shown(mean)}" for name, mean in means.mean().items())
    evidence = f"{overall} (in order in {in_order.sum()} of {in_order.size} comparisons)"
    return Finding(figure, claim, in_order, evidence)


def ends(means: pd.DataFrame, shown: Format = amount) -> str:
    """Each curve's first and last value."""
    return _by_curve(means, lambda curve: f"{shown(curve.iloc[0])} → {shown(curve.iloc[-1])}")


def extent(means: pd.DataFrame, shown: Format = amount) -> str:
    """Each curve's least and greatest value."""

    def between(curve: pd.Series) -> str:
        return " to ".join(dict.fromkeys([shown(curve.min()), shown(curve.max())]))

    return _by_curve(means, between)


def _by_curve(means: pd.DataFrame, describe: Callable[[pd.Series], str]) -> str:
    if means.shape[1] == 1:
        return describe(means.iloc[:, 0])
    return "; ".join(f"{label(name)} {describe(curve)}" for name, curve in means.items())


def label(name: object) -> str:
    """The name of a method or a topology is code; other curves are named in words."""
    return f"{name}:" if " " in str(name) else f"`{name}`"


def named(means: pd.DataFrame, pattern: str) -> pd.DataFrame:
    """Name curves that stand for numbers, as in `"{:g} users"`."""
    return means.rename(columns=pattern.format)


def line(title: str, means: pd.DataFrame, x_label: str, y_label: str) -> Chart:
    return Chart(title, "line", means.reset_index(), x_label, y_label)


def proof(results: list[Results]) -> str:
    """How far `auto`, which stands in for the optimum, may be from it."""
    runs = pd.concat([each.runs for each in results]).query("method == 'auto'")
    if runs.empty:
        return ""
    proved = runs["status"] == "optimal"
    if proved.all():
        return f"`auto` proved all {len(runs)} of its plans optimal."
    return (
        f"`auto` proved {proved.sum()} of its {len(runs)} plans optimal, and the largest gap of "
        f"the rest is {runs['gap'].max():.2%}."
    )
