"""What every chart has: a title, a legend, and axes around a plot area."""

import textwrap
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from markupsafe import Markup
from numpy.typing import ArrayLike

from planner.core.arrays import Floats
from planner.plan.presentation import Chart
from planner.render.markup import shorten, svg, tag
from planner.render.palette import CATEGORIES, GREY, INK, MUTED, RULE
from planner.render.scales import tick_labels, ticks

WIDTH = 420
PLOT_HEIGHT = 170
LETTER_WIDTH = 6.4
"""Of an average letter at the charts' font size."""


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
            self._add_legend([shorten(str(name), 50) for name in series])

    def text(self, text: str, x: float, y: float, **style: object) -> None:
        self.parts.append(tag("text", text, **{"x": x, "y": y, "fill": MUTED, **style}))

    def caption(self, text: str) -> None:
        if text:
            self.top += 19
            self.text(text, 0, self.top - 3)

    def _add_legend(self, names: list[str]) -> None:
        x = float(WIDTH)
        for index, name in enumerate(names):
            width = 26 + LETTER_WIDTH * len(name)
            if x + width > WIDTH:
                x, self.top = 0.0, self.top + 19
            colour = series_colour(index)
            self.parts.append(
                tag("rect", x=x, y=self.top - 12, width=10, height=10, rx=2, fill=colour)
            )
            self.text(name, x + 14, self.top - 3, fill=INK)
            x += width

    def finish(self, height: float) -> Markup:
        ground = tag("rect", width="100%", height="100%", fill="#fff")
        return svg(self.chart.title, [ground, *self.parts], WIDTH, height)


class Plot(Frame):
    """A frame with two axes. `x` and `y` turn data into positions in the picture."""

    def __init__(self, chart: Chart, series: Sequence[object], across: Axis, up: Axis) -> None:
        super().__init__(chart, series)
        self.caption(chart.y_label or (str(series[0]) if len(series) == 1 else ""))
        self.across, self.up = across, up
        self.left = 10 + LETTER_WIDTH * max(map(len, up.labels))
        self.right = WIDTH - 18.0
        self.bottom = self.top + 14 + PLOT_HEIGHT
        self._add_axes()

    def x(self, values: ArrayLike) -> Floats:
        return self.left + self.across.share(values) * (self.right - self.left)

    def y(self, values: ArrayLike) -> Floats:
        return self.bottom - self.up.share(values) * PLOT_HEIGHT

    def _add_axes(self) -> None:
        for y, label in zip(self.y(self.up.ticks), self.up.labels, strict=True):
            self.parts.append(tag("path", d=f"M{self.left:.1f} {y:.1f}H{self.right}", stroke=RULE))
            self.text(label, self.left - 7, y + 4, text_anchor="end")
        for x, label in zip(self.x(self.across.ticks), self.across.labels, strict=True):
            self.parts.append(tag("path", d=f"M{x:.1f} {self.bottom}v4", stroke=GREY))
            self.text(label, x, self.bottom + 17, text_anchor="middle")
        base = f"M{self.left:.1f} {self.bottom}H{self.right}"
        self.parts.append(tag("path", d=base, stroke=GREY))
        middle = (self.left + self.right) / 2
        self.text(self.chart.x_label, middle, self.bottom + 35, text_anchor="middle")

    def picture(self) -> Markup:
        return self.finish(self.bottom + 40)
