"""Line charts and scatter plots."""

import numpy as np
import pandas as pd
from markupsafe import Markup

from planner.core.arrays import Floats
from planner.plan.presentation import Chart
from planner.render.charts.frame import Axis, Plot, series_colour, series_values
from planner.render.markup import tag
from planner.render.svg_shapes import dots

_MOST_MARKED_POINTS = 25
_DASHES = (None, "6 3", "2 3")


def line_chart(chart: Chart) -> Markup:
    plot, series = _plot(chart)
    for index, points in enumerate(series):
        if not len(points):
            continue
        joint = "H{:.1f}V{:.1f}" if chart.steps else "L{:.1f} {:.1f}"
        moved = np.diff(points.round(1), axis=0).any(axis=1)
        path = "M{:.1f} {:.1f}".format(*points[0])
        path += "".join(joint.format(x, y) for x, y in points[1:][moved])
        line = tag(
            "path",
            d=path,
            fill="none",
            stroke=series_colour(index),
            stroke_width=2,
            stroke_linejoin="round",
            stroke_dasharray=_DASHES[index % len(_DASHES)],
        )
        marked = points if len(points) <= _MOST_MARKED_POINTS and not chart.steps else points[-1:]
        plot.parts += [line, dots(marked, 3, series_colour(index))]
    return plot.picture()


def scatter_chart(chart: Chart) -> Markup:
    plot, series = _plot(chart)
    few = len(chart.data) <= 500
    for index, points in enumerate(series):
        # Of the dots that would hide each other, one is enough.
        distinct = points if few else np.unique((points / 2).round(), axis=0) * 2
        plot.parts.append(dots(distinct, 3 if few else 1.5, series_colour(index), opacity=0.7))
    return plot.picture()


def _plot(chart: Chart) -> tuple[Plot, list[Floats]]:
    """The axes, and each series' points in the picture."""
    first, values = chart.data.iloc[:, 0], series_values(chart.data.iloc[:, 1:])
    x = series_values(first.to_frame())[0]
    if pd.api.types.is_numeric_dtype(first) and not np.isinf(first).any():
        across = Axis.around(x, zero=chart.steps)
    else:
        x, across = np.arange(float(len(first))), Axis.of_names(first.tolist())
    plot = Plot(chart, list(chart.data.columns[1:]), across, Axis.around(values))
    series = [np.column_stack([plot.x(x), plot.y(y)]) for y in values]
    return plot, [points[np.isfinite(points).all(axis=1)] for points in series]
