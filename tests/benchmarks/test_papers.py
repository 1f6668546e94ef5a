"""The papers' studies: how a verdict is reached, and how it gets to the page."""

import pandas as pd
import pytest

from benchmarks.papers import PAPERS
from benchmarks.papers.experiment import Experiment, Results
from benchmarks.papers.findings import ascending, falls, rises
from benchmarks.papers.page import DOCS, update_page

TWO_METHODS = Experiment({"users": (10,), "method": ("greedy", "auto")}, seeds=2)


def runs(statuses, error=None):
    return pd.DataFrame(
        {
            "users": 10,
            "method": ["auto", "greedy"] * 2,
            "seed": [0, 0, 1, 1],
            "objective": [2.0, 3.0, 10.0, 1.0],
            "status": statuses,
            "error": error,
        }
    )


@pytest.mark.parametrize(
    ("curves", "verdict"),
    [
        ({"a": [1, 2, 3]}, "yes"),
        ({"a": [0, 10.5, 10]}, "yes"),
        ({"a": [0, 15, 10]}, "partly"),
        ({"a": [1, 2, 3], "b": [3, 2, 1]}, "partly"),
        ({"a": [100, 100, 101]}, "no"),
        ({"a": [3, 9, 2]}, "no"),
    ],
)
def test_a_trend_is_judged_on_every_curve_and_step(curves, verdict):
    means = pd.DataFrame(curves)
    assert rises("1", "", means).verdict == falls("1", "", -means).verdict == verdict


@pytest.mark.parametrize(
    ("upper", "verdict"), [([2, 3], "yes"), ([2, 2], "partly"), ([0, 1], "no")]
)
def test_an_order_is_judged_at_every_point(upper, verdict):
    assert ascending("1", "", pd.DataFrame({"a": [1, 2], "b": upper})).verdict == verdict


def test_a_seed_with_a_partial_plan_is_left_out_for_every_method():
    results = Results.of(TWO_METHODS, runs(["optimal", "feasible", "optimal", "partial"]))
    assert results.means().loc[10].to_dict() == {"greedy": 3, "auto": 2}
    assert results.means("ratio").loc[10].tolist() == [1.5, 1]


def test_a_failed_run_is_not_averaged_away():
    with pytest.raises(RuntimeError, match="out of memory"):
        Results.of(TWO_METHODS, runs("failed", error="out of memory"))


@pytest.mark.usefixtures("thread_workers")
def test_a_paper_rewrites_its_own_section_and_charts(tmp_path):
    paper = PAPERS["device"]
    small = {
        "size": Experiment({"data_mb": (1, 8), "users": (5, 30)}, seeds=1, method="benders"),
        "users": Experiment({"users": (5, 10)}, seeds=1, method="benders"),
    }
    results = {name: each.run(paper.model, {}, None) for name, each in small.items()}
    page = tmp_path / "papers.md"
    page.write_text("Before\n<!-- device -->\nstale\n<!-- /device -->\nAfter\n")
    update_page(paper, results, "", tmp_path)
    text = page.read_text(encoding="utf-8")
    assert text.startswith("Before\n") and text.endswith("\nAfter\n") and "stale" not in text
    assert "Energy grows with the task's data (mJ) | **yes**" in text
    assert (tmp_path / "papers" / "device-size.svg").read_text(encoding="utf-8").startswith("<svg")


@pytest.mark.parametrize("model", PAPERS)
def test_the_manual_lists_every_study(model):
    text = (DOCS / "papers.md").read_text(encoding="utf-8")
    section = text.partition(f"<!-- {model} -->")[2].partition(f"<!-- /{model} -->")[0]
    assert all(f"\n| {name} | " in section for name in PAPERS[model].experiments)
