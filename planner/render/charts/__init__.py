"""Charts as small SVG pictures, with no plotting library to import."""

import pandas as pd
from markupsafe import Markup

from planner.plan.presentation import Chart
from planner.render.charts.bars import bar_chart, histogram
from planner.render.charts.lines import line_chart, scatter_chart

_DRAW = {"line": line_chart, "scatter": scatter_chart, "bar": bar_chart, "histogram": histogram}


def chart_svg(chart: Chart) -> Markup:
    """The chart with its title and legend: inline it in a page, or save it as an `.svg` file."""
    return _DRAW[chart.kind](chart)


def has_data(chart: Chart) -> bool:
    values = chart.data if chart.kind == "histogram" else chart.data.iloc[:, 1:]
    return bool(values.apply(pd.to_numeric, errors="coerce").abs().lt(float("inf")).any(axis=None))
