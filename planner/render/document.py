"""A printable page in the report's style, and its blocks: text, charts and sortable tables."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from markupsafe import Markup

from planner.plan.presentation import Chart, Presentation
from planner.render.charts import chart_svg, has_data
from planner.render.facts import Quality
from planner.render.markup import render, tag

MOST_ROWS = 3_000
_MOST_PRINTED_ROWS = 150
_MOST_DECIMALS = 6


@dataclass
class Section:
    title: str
    blocks: list[Markup]
    """From `paragraph`, `bullets`, `chart_grid`, `table_html` or `still_map`."""


def report_page(
    heading: tuple[str, str],
    presentation: Presentation,
    sections: Iterable[Section],
    links: Mapping[str, str],
    quality: Quality | None = None,
) -> str:
    """Return a report, which opens with the verdict and the figures of the `presentation`.

    `heading` holds its title and subtitle, and `links` other files by their labels. Sections with
    no content are left out.
    """
    filled = [section for section in sections if any(section.blocks)]
    head = {"heading": heading, "links": links, "presentation": presentation, "quality": quality}
    return render("document.html", sections=filled, **head)


def paragraph(text: str) -> Markup:
    return tag("p", text)


def bullets(sentences: Iterable[str], *, title: str = "", alert: bool = False) -> Markup:
    items = [tag("li", sentence) for sentence in sentences]
    if not items:
        return Markup()
    heading = tag("h3", title) if title else Markup()
    return heading + tag("ul", items, class_="alerts" if alert else "notes")


def chart_grid(charts: Iterable[Chart]) -> Markup:
    pictures = [
        tag("figure", [chart_svg(chart)], class_="wide" if chart.kind == "matrix" else None)
        for chart in charts
        if has_data(chart)
    ]
    return tag("div", pictures, class_="charts") if pictures else Markup()


@dataclass
class Table:
    title: str
    data: pd.DataFrame
    note: str = ""
    brief: bool = False
    """Takes the room of ten rows, on screen and on paper."""


class _Column(NamedTuple):
    label: str
    numeric: bool
    cells: list[str]


def is_numeric(column: pd.Series) -> bool:
    return pd.api.types.is_numeric_dtype(column) and not pd.api.types.is_bool_dtype(column)


def decimals(column: pd.Series) -> int | None:
    """Places that give a typical value three or four digits; None if it takes an exponent."""
    values = np.abs(column.to_numpy(dtype=float, na_value=np.nan))
    values = values[np.isfinite(values) & (values > 0)]
    if not len(values):
        return 0
    places = max(0, 2 - math.floor(math.log10(np.median(values))))
    if places > _MOST_DECIMALS or values.max() >= 1e15:
        return None
    exact = (fewer for fewer in range(places) if np.allclose(values.round(fewer), values, 1e-9, 0))
    return next(exact, places)


def table_html(table: Table, rest: str = "", *, link_to: str = "") -> Markup:
    """At most MOST_ROWS rows; `rest` names the file that has them all.

    With `link_to`, the first column holds ids, and each links to that address with the id added.
    """
    shown = table.data.head(MOST_ROWS).infer_objects()
    columns = [_Column(str(label), is_numeric(data), _cells(data)) for label, data in shown.items()]
    note = table.note
    if len(shown) < len(table.data):
        note += f" These are the first {len(shown):,} of {len(table.data):,} rows."
        note += f" All are in {rest}." if rest else ""
    return render(
        "table.html",
        title=table.title,
        note=note.strip(),
        columns=columns,
        length=len(shown),
        long=len(shown) > _MOST_PRINTED_ROWS,
        brief=table.brief and len(shown) > 10,
        link_to=link_to,
    )


def _cells(column: pd.Series) -> list[str]:
    if not is_numeric(column):
        return [cell_text(value) for value in column.tolist()]
    places = decimals(column)
    style = "z.3e" if places is None else f"z,.{places}f"
    return [
        cell_text(value) if not math.isfinite(value) else format(value, style)
        for value in column.to_numpy(dtype=float, na_value=np.nan).tolist()
    ]


def cell_text(value: object) -> str:
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if value is None or value is pd.NA or value is pd.NaT:
        return ""
    if isinstance(value, float):
        return "" if math.isnan(value) else "unlimited" if value == math.inf else f"{value:z,.10g}"
    return str(value)
