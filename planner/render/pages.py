"""This module writes a plan's pages. The report gives the verdict, the evidence and the inputs."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from markupsafe import Markup

from planner.core.wording import sentence_case
from planner.models.covering.audit import numbers
from planner.models.dispatch import present
from planner.models.headline import fair_baseline
from planner.plan.plan import Plan
from planner.plan.presentation import Chart, Presentation
from planner.render.contents import Contents
from planner.render.document import (
    Section,
    Table,
    bullets,
    chart_grid,
    paragraph,
    report_page,
    table_html,
)
from planner.render.facts import (
    can_be_mapped,
    objective_label,
    quality,
    users_per_site,
    utilisation,
)
from planner.render.maps.basemap import choose_basemap
from planner.render.maps.plan_scene import plan_scene
from planner.render.maps.scene import Scene
from planner.render.maps.still import still_map
from planner.render.markup import tag
from planner.render.workbook import workbook_bytes

_MOST_NAMED_SITES = 12


def write_pages(
    plan: Plan, folder: Path, tiles: str | None = None, presentation: Presentation | None = None
) -> None:
    """Write report.html, report.xlsx and, if the plan has positions, map.html."""
    basemap = choose_basemap(tiles)
    presentation = presentation or present(plan)
    contents = Contents(plan, presentation)
    scene = plan_scene(plan, presentation) if can_be_mapped(plan) else None
    if scene:
        from planner.render.maps.interactive import map_html  # Folium is slow to import.

        page = map_html(scene, plan, presentation, basemap=basemap)
        (folder / "map.html").write_text(page, "utf-8", "backslashreplace")
    page = report_html(plan, presentation, contents, scene)
    (folder / "report.html").write_text(page, "utf-8", "backslashreplace")
    shown = replace(presentation, attention=contents.attention)
    book = workbook_bytes(shown, contents.tables, plan.notes, quality(plan)[1:])
    (folder / "report.xlsx").write_bytes(book)


def report_html(
    plan: Plan, presentation: Presentation, contents: Contents, scene: Scene | None
) -> str:
    """Return a plan's report. With no `scene`, it has no map."""
    attention = bullets(contents.attention, alert=True) or paragraph(
        f"Nothing: all demand is served, and no {presentation.site_noun} is near a limit."
    )
    charts = [
        *(_against_baseline(plan) if presentation.claims_saving else ()),
        *(chart for chart in presentation.charts if chart.kind != "line" or len(chart.data) > 1),
        *_site_charts(plan, presentation),
        *_convergence(plan),
    ]
    site_link, user_link = ("map.html#site=", "map.html#user=") if scene else ("", "")
    sites = table_html(contents.sites, rest="report.xlsx", link_to=site_link)
    sections = [
        Section("Map", [still_map(scene)] if scene else []),
        Section("Before the plan", _signal_before(scene) if scene else []),
        Section("What needs attention", [attention, _titled(contents.unserved, user_link)]),
        Section("Charts", [chart_grid(charts)]),
        *(
            Section(table.title, [table_html(table, rest="report.xlsx")])
            for table in contents.model_tables
        ),
        Section(contents.sites.title, [sites] if len(contents.sites.data) else []),
        basis_section(presentation, plan.notes, contents.settings, contents.run),
    ]
    heading = "Plan report", f"{plan.model} model, {plan.method} method"
    links = ({"Interactive map": "map.html"} if scene else {}) | {"Workbook": "report.xlsx"}
    return report_page(heading, presentation, sections, links, quality(plan))


def basis_section(presentation: Presentation, notes: list[str], *tables: Table) -> Section:
    """Return a report's last section, with what the result rests on."""
    assumed = bullets(presentation.assumptions, title="Assumptions")
    read = bullets((n for n in notes if n not in presentation.assumptions), title="What was read")
    return Section("Inputs, settings and assumptions", [assumed, read, *map(_titled, tables)])


def _signal_before(scene: Scene) -> list[Markup]:
    if not any(overlay.before and overlay.image for overlay in scene.overlays):
        return []
    earlier = scene.showing(*(overlay.name for overlay in scene.overlays if overlay.before))
    return [still_map(earlier, "Map of the signal before the plan")]


def _titled(table: Table, link_to: str = "") -> Markup:
    if not len(table.data):
        return Markup()
    return tag("h3", table.title) + table_html(table, link_to=link_to)


def _against_baseline(plan: Plan) -> Iterator[Chart]:
    if (baseline := fair_baseline(plan)) is not None:
        values = {
            f"Baseline: {plan.details['baseline']['method']}": baseline,
            "This plan": plan.objective,
            "Lower bound": plan.lower_bound,
        }
        data = pd.DataFrame(values.items(), columns=["Plan", "Objective"]).dropna()
        yield Chart("Against the baseline", "bar", data, y_label=objective_label(plan))


def _site_charts(plan: Plan, presentation: Presentation) -> Iterator[Chart]:
    """Yield charts of the radii and the load, unless the model has its own."""
    on, noun = plan.sites["on"].to_numpy(dtype=bool), presentation.site_noun
    if on.sum() < 2:
        return
    titles = " ".join(chart.title.lower() for chart in presentation.charts)

    def per_site(title: str, label: str, values: np.ndarray) -> Chart:
        data = pd.DataFrame({"id": plan.sites["id"], label: values})[on].dropna()
        if len(data) <= _MOST_NAMED_SITES:
            return Chart(title, "bar", data.sort_values(label, ascending=False), y_label=label)
        return Chart(title, "histogram", data[[label]], label, sentence_case(f"{noun}s"))

    radius_m = numbers(plan.sites, "radius_m")
    has_radii = "radius_m" in (presentation.site_columns or ["radius_m"])
    if has_radii and "radi" not in titles and pd.Series(radius_m[on]).nunique() > 1:
        yield per_site("Radii", "Radius (m)", radius_m)
    if "load" in titles:
        return
    shares = utilisation(plan, presentation)
    if np.isfinite(shares).any():
        yield per_site("Load", "Share of the tightest limit in use (%)", (100 * shares).round(1))
    else:
        yield per_site(
            "Load", sentence_case(f"{presentation.user_noun}s served"), users_per_site(plan)
        )


def _convergence(plan: Plan) -> Iterator[Chart]:
    trace = plan.tables.get("convergence")
    if trace is None or len(trace) < 2:
        return
    best, bound = trace["objective"].ffill(), trace["lower_bound"].ffill()
    if plan.lower_bound is None:
        bound = np.nan * bound  # A partial plan's trace bounds only what that plan serves.
    if best.nunique() < 2 and bound.nunique() < 2:
        return
    # The first guesses can be so far off that they would flatten all that follows.
    reach = max(
        abs(plan.objective) / 2, 2 * abs(plan.objective - (plan.lower_bound or plan.objective))
    )
    data = pd.DataFrame({"Best plan": best, "Lower bound": bound})
    data = data.where((data - plan.objective).abs() <= reach).dropna(axis=1, how="all")
    data.insert(0, "seconds", trace["seconds"])
    yield Chart("Convergence", "line", data, "Solve time (s)", objective_label(plan), steps=True)
