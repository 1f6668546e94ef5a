"""Charts as small SVG pictures, with no plotting library to import."""

import textwrap
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from markupsafe import Markup
from numpy.typing import ArrayLike

from planner.core.arrays import Floats
from planner.core.wording import number
from planner.plan.presentation import Chart
from planner.render.markup import dots, shorten, svg, tag
from planner.render.scales import (
    CATEGORIES,
    GREY,
    INK,
    LOAD_COLOURS,
    LOAD_LABELS,
    MUTED,
    RULE,
    load_classes,
    tick_labels,
    ticks,
)

WIDTH = 420
PLOT_HEIGHT = 170
LETTER_WIDTH = 6.4
"""Of an average letter at the charts' font size."""

_MOST_MARKED_POINTS = 25
_DASHES = (None, "6 3", "2 3")

_MOST_HORIZONTAL_BARS = 14
_TALLEST_MATRIX = 640


def chart_svg(chart: Chart) -> Markup:
    """The chart with its title and legend: inline it in a page, or save it as an `.svg` file."""
    draw = {"line": line_chart, "bar": bar_chart, "histogram": histogram, "matrix": matrix}
    return draw[chart.kind](chart)


def has_data(chart: Chart) -> bool:
    values = chart.data if chart.kind == "histogram" else chart.data.iloc[:, 1:]
    return bool(np.isfinite(series_values(values)).any())


@dataclass
class Axis:
    low: float
    high: float
    ticks: Floats
    labels: list[str]

    @classmethod
    def around(cls, values: ArrayLike, *, zero: bool = False) -> "Axis":
        """An axis with round ends that holds the finite values."""
        finite = np.asarray(values, dtype=float).ravel()
        finite = finite[np.isfinite(finite)]
        if zero or not len(finite):
            finite = np.append(finite, 0.0)
        marks = ticks(
            finite.min(),
            finite.max(),
            4,
            whole=bool(np.allclose(finite, finite.round(), rtol=1e-9, atol=0)),
        )
        return cls(marks[0], marks[-1], marks, tick_labels(marks))

    @classmethod
    def of_names(cls, names: Sequence[object]) -> "Axis":
        """A slot for each name, at 0, 1, 2 and so on, with as many labels as fit."""
        labels = [shorten(name_of(name), 14) for name in names]
        room = (WIDTH - 60) // (LETTER_WIDTH * max(map(len, labels), default=1) + 8)
        every = max(1, int(np.ceil(len(labels) / room)))
        return cls(-0.5, len(labels) - 0.5, np.arange(0.0, len(labels), every), labels[::every])

    def share(self, values: ArrayLike) -> Floats:
        return (np.asarray(values, dtype=float) - self.low) / ((self.high - self.low) or 1)


def name_of(value: object) -> str:
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def series_values(frame: pd.DataFrame) -> Floats:
    """A row per series, with NaN for whatever is not a finite number."""
    values = frame.apply(pd.to_numeric, errors="coerce").to_numpy(dtype=float, na_value=np.nan).T
    return np.where(np.isfinite(values), values, np.nan)


def series_colour(index: int) -> str:
    return (*CATEGORIES, GREY, INK)[index % (len(CATEGORIES) + 2)]


class Frame:
    """A chart being drawn from the top down. `top` is where the free space starts."""

    def __init__(self, chart: Chart, series: Sequence[object]) -> None:
        self.chart = chart
        self.parts: list[Markup] = []
        self.top = 0.0
        for line in textwrap.wrap(chart.title, 56):
            self.top += 18
            self.text(line, 0, self.top - 4, fill=INK, font_size=14, font_weight=600)
        if len(series) > 1:
            names = (shorten(str(name), 50) for name in series)
            self.legend((name, series_colour(index)) for index, name in enumerate(names))

    def text(self, text: str, x: float, y: float, **style: object) -> None:
        self.parts.append(tag("text", text, **{"x": x, "y": y, "fill": MUTED, **style}))

    def caption(self, text: str) -> None:
        if text:
            self.top += 19
            self.text(text, 0, self.top - 3)

    def legend(self, keys: Iterable[tuple[str, str]], room: float = WIDTH) -> None:
        """Add each name beside its colour, in as many lines as they need."""
        x = room
        for name, colour in keys:
            width = 30 + LETTER_WIDTH * len(name)
            if x + width > room:
                x, self.top = 0.0, self.top + 19
            self.parts.append(
                tag("rect", x=x, y=self.top - 12, width=10, height=10, rx=2, fill=colour)
            )
            self.text(name, x + 14, self.top - 3, fill=INK)
            x += width

    def finish(self, height: float, width: float = WIDTH) -> Markup:
        ground = tag("rect", width="100%", height="100%", fill="#fff")
        return svg(self.chart.title, [ground, *self.parts], width, height)


class Plot(Frame):
    """A frame with two axes. `x` and `y` turn data into positions in the picture."""

    def __init__(
        self, chart: Chart, series: Sequence[object], x_axis: Axis, y_axis: Axis, width: int = WIDTH
    ) -> None:
        super().__init__(chart, series)
        self.width, self.height = width, PLOT_HEIGHT * (width / WIDTH) ** 0.5
        self.caption(chart.y_label or (str(series[0]) if len(series) == 1 else ""))
        self.x_axis, self.y_axis = x_axis, y_axis
        self.left = 10 + LETTER_WIDTH * max(map(len, y_axis.labels))
        self.right = width - 18.0
        self.bottom = self.top + 14 + self.height
        self._add_axes()

    def x(self, values: ArrayLike) -> Floats:
        return self.left + self.x_axis.share(values) * (self.right - self.left)

    def y(self, values: ArrayLike) -> Floats:
        return self.bottom - self.y_axis.share(values) * self.height

    def _add_axes(self) -> None:
        for y, label in zip(self.y(self.y_axis.ticks), self.y_axis.labels, strict=True):
            self.parts.append(tag("path", d=f"M{self.left:.1f} {y:.1f}H{self.right}", stroke=RULE))
            self.text(label, self.left - 7, y + 4, text_anchor="end")
        for x, label in zip(self.x(self.x_axis.ticks), self.x_axis.labels, strict=True):
            self.parts.append(tag("path", d=f"M{x:.1f} {self.bottom}v4", stroke=GREY))
            self.text(label, x, self.bottom + 17, text_anchor="middle")
        base = f"M{self.left:.1f} {self.bottom}H{self.right}"
        self.parts.append(tag("path", d=base, stroke=GREY))
        middle = (self.left + self.right) / 2
        self.text(self.chart.x_label, middle, self.bottom + 35, text_anchor="middle")

    def line(self, points: Floats, series: int) -> None:
        """Join positions in the picture, in the colour and the dashes of a series."""
        joint = "H{:.1f}V{:.1f}" if self.chart.steps else "L{:.1f} {:.1f}"
        moved = np.diff(points.round(1), axis=0).any(axis=1)
        path = "M{:.1f} {:.1f}".format(*points[0])
        path += "".join(joint.format(x, y) for x, y in points[1:][moved])
        dashes, colour = _DASHES[series % len(_DASHES)], series_colour(series)
        style = {"stroke_width": 2, "stroke_linejoin": "round", "stroke_dasharray": dashes}
        self.parts.append(tag("path", "", d=path, fill="none", stroke=colour, **style))

    def picture(self) -> Markup:
        return self.finish(self.bottom + 40, self.width)


def line_chart(chart: Chart) -> Markup:
    first, values = chart.data.iloc[:, 0], series_values(chart.data.iloc[:, 1:])
    across = series_values(first.to_frame())[0]
    if pd.api.types.is_numeric_dtype(first) and not np.isinf(first).any():
        x_axis = Axis.around(across, zero=chart.steps)
    else:
        across, x_axis = np.arange(float(len(first))), Axis.of_names(first.tolist())
    plot = Plot(chart, list(chart.data.columns[1:]), x_axis, Axis.around(values))
    for index, series in enumerate(values):
        points = np.column_stack([plot.x(across), plot.y(series)])
        points = points[np.isfinite(points).all(axis=1)]
        if not len(points):
            continue
        plot.line(points, index)
        marked = points if len(points) <= _MOST_MARKED_POINTS and not chart.steps else points[-1:]
        plot.parts.append(dots(marked, 3, series_colour(index)))
    return plot.picture()


def bar_chart(chart: Chart) -> Markup:
    """A few bars are horizontal, with names and values written out; many are vertical."""
    names = [name_of(name) for name in chart.data.iloc[:, 0]]
    series, values = list(chart.data.columns[1:]), series_values(chart.data.iloc[:, 1:])
    starts, ends = _spans(values, stacked=chart.stacked)
    if len(names) * (1 if chart.stacked else len(series)) <= _MOST_HORIZONTAL_BARS:
        return _horizontal_bars(chart, names, starts, ends)
    plot = Plot(chart, series, Axis.of_names(names), Axis.around(ends, zero=True))
    lanes = 1 if chart.stacked else len(series)
    for index in range(len(series)):
        left = np.arange(len(names)) - 0.4 + 0.8 * (index % lanes) / lanes
        edges = plot.x(left), plot.x(left + 0.8 / lanes)
        plot.parts.append(_boxes(edges, (plot.y(starts[index]), plot.y(ends[index])), index))
    return plot.picture()


def histogram(chart: Chart) -> Markup:
    samples = [row[~np.isnan(row)] for row in series_values(chart.data)]
    edges, x_axis = _bins(np.concatenate(samples))
    counts = np.array([np.histogram(sample, edges)[0] for sample in samples], dtype=float)
    plot = Plot(chart, list(chart.data.columns), x_axis, Axis.around(counts, zero=True))
    left, lane = plot.x(edges[:-1]) + 0.5, (np.diff(plot.x(edges)) - 1) / len(samples)
    for index, heights in enumerate(counts):
        sides = left + index * lane, left + (index + 1) * lane
        plot.parts.append(_boxes(sides, (plot.y(0 * heights), plot.y(heights)), index))
    return plot.picture()


def matrix(chart: Chart) -> Markup:
    """As wide as two charts. Rows are named while there is room, and thin when there are many."""
    frame, width = Frame(chart, []), 2 * WIDTH + 44
    values = series_values(chart.data.iloc[:, 1:]).T
    names = [shorten(name_of(name), 24) for name in chart.data.iloc[:, 0]]
    row_height = min(16.0, _TALLEST_MATRIX / len(values))
    named = row_height >= 10
    classes = np.where(np.isnan(values), len(LOAD_COLOURS), load_classes(values))
    colours, labels = [*LOAD_COLOURS, RULE], [*LOAD_LABELS, "off"]
    frame.caption(chart.y_label + ("" if named else f" ({len(values):,} rows)"))
    frame.legend(((labels[used], colours[used]) for used in np.unique(classes)), width)
    top = frame.top + 9
    left = 18 + LETTER_WIDTH * max(map(len, names)) if named else 0.0
    column_width = (width - left) / values.shape[1]
    for used in np.unique(classes):
        row, edge = np.nonzero(np.diff(classes == used, axis=1, prepend=False, append=False))
        runs = zip(top + row[::2] * row_height, *edge.reshape(-1, 2).T * column_width, strict=True)
        height = row_height - 1 if named else row_height
        path = "".join(
            f"M{left + start:.1f} {y:.2f}H{left + end:.1f}v{height:.2f}H{left + start:.1f}z"
            for y, start, end in runs
        )
        frame.parts.append(tag("path", d=path, fill=colours[used], shape_rendering="crispEdges"))
    for place, name in enumerate(names if named else []):
        y = top + (place + 0.5) * row_height + 3
        frame.text(name, left - 6, y, text_anchor="end", font_size=min(11, row_height - 1))
    bottom = top + row_height * len(values)
    periods = [shorten(name_of(name), 14) for name in chart.data.columns[1:]]
    every = int((LETTER_WIDTH * max(map(len, periods)) + 4) // column_width) + 1
    for column in range(0, len(periods), every):
        x = left + (column + 0.5) * column_width
        frame.text(periods[column], x, bottom + 15, text_anchor="middle", font_size=11)
    frame.text(chart.x_label, (left + width) / 2, bottom + 33, text_anchor="middle")
    return frame.finish(bottom + 38, width)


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


def _horizontal_bars(chart: Chart, names: list[str], starts: Floats, ends: Floats) -> Markup:
    frame = Frame(chart, list(chart.data.columns[1:]))
    frame.caption(chart.y_label)
    names = [shorten(name, 24) for name in names]
    lanes = 1 if chart.stacked else len(ends)
    left = 16 + 1.15 * LETTER_WIDTH * max(map(len, names), default=0)  # Ids are often capitals.
    low, high = np.nanmin(ends, initial=0), np.nanmax(ends, initial=0)
    scale = (WIDTH - left - 82) / ((high - low) or 1)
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
