"""Bar charts and histograms."""

import numpy as np
from markupsafe import Markup

from planner.core.arrays import Floats
from planner.core.wording import number
from planner.plan.presentation import Chart
from planner.render.charts.frame import (
    LETTER_WIDTH,
    PLOT_HEIGHT,
    WIDTH,
    Axis,
    Frame,
    Plot,
    name_of,
    series_colour,
    series_values,
)
from planner.render.markup import shorten, tag
from planner.render.palette import GREY, INK
from planner.render.scales import tick_labels, ticks

_MOST_LYING_BARS = 14


def bar_chart(chart: Chart) -> Markup:
    """A few bars lie flat, with their names and values written out; many stand on an axis."""
    names = [name_of(name) for name in chart.data.iloc[:, 0]]
    series, values = list(chart.data.columns[1:]), series_values(chart.data.iloc[:, 1:])
    starts, ends = _spans(values, stacked=chart.stacked)
    if len(names) * (1 if chart.stacked else len(series)) <= _MOST_LYING_BARS:
        return _lying_bars(chart, names, starts, ends)
    plot = Plot(chart, series, Axis.of_names(names), Axis.around(ends, zero=True))
    lanes = 1 if chart.stacked else len(series)
    for index in range(len(series)):
        left = np.arange(len(names)) - 0.4 + 0.8 * (index % lanes) / lanes
        edges = plot.x(left), plot.x(left + 0.8 / lanes)
        plot.parts.append(_boxes(edges, (plot.y(starts[index]), plot.y(ends[index])), index))
    return plot.picture()


def histogram(chart: Chart) -> Markup:
    samples = [row[~np.isnan(row)] for row in series_values(chart.data)]
    edges, across = _bins(np.concatenate(samples))
    counts = np.array([np.histogram(sample, edges)[0] for sample in samples], dtype=float)
    plot = Plot(chart, list(chart.data.columns), across, Axis.around(counts, zero=True))
    left, lane = plot.x(edges[:-1]) + 0.5, (np.diff(plot.x(edges)) - 1) / len(samples)
    for index, heights in enumerate(counts):
        sides = left + index * lane, left + (index + 1) * lane
        plot.parts.append(_boxes(sides, (plot.y(0 * heights), plot.y(heights)), index))
    return plot.picture()


def _bins(sample: Floats) -> tuple[Floats, Axis]:
    """Round bin edges, and their axis. Small whole numbers get a bin each."""
    low, high = (sample.min(), sample.max()) if len(sample) else (0.0, 1.0)
    whole = bool((sample % 1 == 0).all())
    if whole and high - low <= 24:
        marks = ticks(low, max(high, low + 5), whole=True)
        edges = np.arange(marks[0] - 0.5, marks[-1] + 1)
    else:
        edges = ticks(low, high, int(np.clip(2 * np.sqrt(len(sample)), 8, 24)), whole=whole)
        marks = ticks(edges[0], edges[-1])
        # Rounding must not drop the extremes out of the outer bins.
        edges[0], edges[-1] = min(edges[0], low), max(edges[-1], high)
    ends = min(edges[0], marks[0]), max(edges[-1], marks[-1])
    return edges, Axis(*ends, marks, tick_labels(marks))


def _spans(values: Floats, *, stacked: bool) -> tuple[Floats, Floats]:
    """Where each bar starts and ends."""
    if not stacked:
        return np.zeros_like(values), values
    ends = np.nancumsum(values, axis=0)
    return ends - np.nan_to_num(values), ends


def _lying_bars(chart: Chart, names: list[str], starts: Floats, ends: Floats) -> Markup:
    frame = Frame(chart, list(chart.data.columns[1:]))
    frame.caption(chart.y_label)
    names = [shorten(name, 24) for name in names]
    lanes = 1 if chart.stacked else len(ends)
    left = 12 + LETTER_WIDTH * max(map(len, names), default=0)
    low, high = np.nanmin(ends, initial=0), np.nanmax(ends, initial=0)
    scale = (WIDTH - left - 72) / ((high - low) or 1)
    zero = left - low * scale
    row_height = float(np.clip(PLOT_HEIGHT / max(1, len(names)), 16 * lanes + 5, 30 * lanes + 22))
    thickness = min(32.0, (row_height - 5) / lanes)
    middles = frame.top + 10 + (np.arange(len(names)) + 0.5) * row_height
    for name, middle in zip(names, middles, strict=True):
        frame.text(name, left - 8, middle + 4, text_anchor="end", fill=INK)
    for index, (start, end) in enumerate(zip(starts, ends, strict=True)):
        top = middles + (index % lanes - lanes / 2) * thickness
        sides = zero + start * scale, zero + end * scale
        frame.parts.append(_boxes(sides, (top, top + thickness - 1), index))
        if not chart.stacked or index == len(ends) - 1:
            for value, y in zip(end, top + thickness / 2 + 4, strict=True):
                label = "n/a" if np.isnan(value) else number(value, 4)
                frame.text(label, zero + np.fmax(value, 0) * scale + 6, y)
    height = row_height * len(names)
    frame.parts.append(tag("path", d=f"M{zero:.1f} {frame.top + 10}v{height:.1f}", stroke=GREY))
    return frame.finish(frame.top + height + 16)


def _boxes(x: tuple[Floats, Floats], y: tuple[Floats, Floats], series: int) -> Markup:
    corners = np.column_stack([*x, *y])
    drawn = np.isfinite(corners).all(axis=1) & (x[0] != x[1]) & (y[0] != y[1])
    path = "".join(
        f"M{left:.2f} {top:.1f}H{right:.2f}V{bottom:.1f}H{left:.2f}z"
        for left, right, top, bottom in corners[drawn]
    )
    return tag("path", d=path, fill=series_colour(series))
