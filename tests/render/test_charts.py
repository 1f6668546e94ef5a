"""Charts are valid SVG whose marks are where the data says."""

import re
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from planner.plan.presentation import Chart
from planner.render.charts import chart_svg
from planner.render.scales import ticks

KINDS = ("line", "bar", "histogram")


def boxes(chart):
    """Each bar's left, top, right and bottom."""
    found = re.findall(r"M([\d.]+) ([\d.]+)H([\d.]+)V([\d.]+)H[\d.]+z", chart_svg(chart))
    return np.array(found, dtype=float)


@given(st.floats(-1e12, 1e12).map(lambda x: round(x, 9)), st.sampled_from([0, 1e-7, 0.3, 7, 4e9]))
def test_a_few_even_ticks_enclose_any_range(low, width):
    marks = ticks(low, low + width)
    slack = 1e-6 * (marks[1] - marks[0])
    assert marks[0] - slack <= low and low + width <= marks[-1] + slack
    assert 2 <= len(marks) <= 9


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    "values",
    [[1.5], [0, 0, 0], [-3, np.nan, np.inf, 2], [1e-12, 3e-12], [np.nan], np.arange(500.0) ** 3],
    ids=["one", "zeros", "gaps", "tiny", "empty", "many"],
)
def test_any_data_gives_a_standalone_picture(kind, values):
    data = pd.DataFrame({"x": np.arange(len(values)), "<a>": values, "b & c": values})
    picture = chart_svg(Chart("<Title>", kind, data, "x", "y"))
    assert {"<Title>", "<a>", "b & c"} <= set(ElementTree.fromstring(picture).itertext())
    assert not re.search("nan|inf", picture)


def test_bar_lengths_are_in_proportion_and_stacked_bars_join():
    data = pd.DataFrame({"site": ["a", "b"], "first": [1, 4], "second": [2, 3]})
    left, _, right, _ = boxes(Chart("t", "bar", data, stacked=True)).T
    assert (right - left) / (right - left)[0] == pytest.approx([1, 4, 2, 3], abs=0.01)
    assert left[2:] == pytest.approx(right[:2])


def test_a_histogram_counts_every_sample_even_on_the_edges():
    data = pd.DataFrame({"share": [0.1, 0.3 - 0.2, 0.42, 0.42, 0.42, 0.1 + 0.6]})
    _, bottom, _, top = boxes(Chart("t", "histogram", data)).T
    assert (bottom - top) / (bottom - top)[-1] == pytest.approx([2, 3, 1], abs=0.01)
