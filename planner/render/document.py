"""A printable page in the report's style, put together from blocks."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from markupsafe import Markup

from planner.plan.presentation import Chart, Figure
from planner.render.charts import chart_svg, has_data
from planner.render.facts import Standing
from planner.render.markup import render, tag


@dataclass
class Section:
    title: str
    blocks: list[Markup]
    """From `paragraph`, `bullets`, `chart_grid`, `table_html` or `still_map`."""


@dataclass
class Document:
    title: str
    verdict: str
    subtitle: str = ""
    standing: Standing | None = None
    figures: Sequence[Figure] = ()
    sections: list[Section] = field(default_factory=list)
    """Those with no content are left out."""
    links: dict[str, str] = field(default_factory=dict)
    """Other files, by the label of their link."""

    def html(self) -> str:
        sections = [section for section in self.sections if any(section.blocks)]
        return render("document.html", page=self, sections=sections)


def paragraph(text: str) -> Markup:
    return tag("p", text)


def bullets(sentences: Iterable[str], *, title: str = "", alert: bool = False) -> Markup:
    items = [tag("li", sentence) for sentence in sentences]
    if not items:
        return Markup()
    heading = tag("h3", title) if title else Markup()
    return heading + tag("ul", items, class_="alerts" if alert else "notes")


def chart_grid(charts: Iterable[Chart]) -> Markup:
    pictures = [tag("figure", [chart_svg(chart)]) for chart in charts if has_data(chart)]
    return tag("div", pictures, class_="charts") if pictures else Markup()
