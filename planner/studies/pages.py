"""A study's report, and an outage study's map."""

from pathlib import Path

from planner.plan.presentation import Presentation
from planner.render.document import Document, Section, bullets, chart_grid
from planner.render.maps.basemap import choose_basemap
from planner.render.maps.plan_scene import can_be_mapped, plan_scene
from planner.render.maps.still import still_map
from planner.render.tables import Table, table_html
from planner.studies.findings import present_grid
from planner.studies.folder import RESULTS
from planner.studies.outage_findings import present_outages
from planner.studies.outages import BASE_FOLDER
from planner.studies.runner import Study

_MOST_ALERTS = 20


def present_study(study: Study) -> Presentation:
    return present_grid(study) if study.base is None else present_outages(study, study.base)


def write_study_pages(study: Study, folder: Path, tiles: str | None) -> None:
    found = present_study(study)
    links, sections, site_link = {"Results": RESULTS}, [], ""
    if study.base is not None and can_be_mapped(study.base):
        from planner.render.maps.interactive import map_html  # Folium is slow to import.

        scene = plan_scene(study.base, found)
        # "Before" would be read as before the outage.
        scene.overlays[:] = [each for each in scene.overlays if each.name != "baseline"]
        page = map_html(scene, study.base, found, basemap=choose_basemap(tiles))
        (folder / "map.html").write_text(page, encoding="utf-8")
        links["Interactive map"], site_link = "map.html", "map.html#site="
        sections.append(Section("Map", [still_map(scene)]))
    best = f"{BASE_FOLDER}/report.html"
    if study.base is not None and not study.locked and ((study.folder or folder) / best).exists():
        links["The best plan"] = best
    alerts = found.attention[:_MOST_ALERTS]
    if len(found.attention) > _MOST_ALERTS:
        alerts.append(f"The other messages are in {RESULTS}.")
    sections += [
        Section("Charts", [chart_grid(found.charts)]),
        Section("What needs attention", [bullets(alerts, alert=True)]),
        *(
            Section(t, [table_html(Table(t, data), rest=RESULTS, link_to=site_link)])
            for t, data in found.tables.items()
        ),
        Section("Inputs and assumptions", [bullets([*study.notes, *found.assumptions])]),
    ]
    document = Document(
        title=_title(study),
        subtitle=f"{study.model.name} model",
        verdict=found.verdict,
        figures=found.figures,
        sections=sections,
        links=links,
    )
    (folder / "report.html").write_text(document.html(), encoding="utf-8")


def _title(study: Study) -> str:
    if study.base is not None:
        return "Outage study"
    return (
        "Methods compared" if study.varied == ["method"] else f"Sweep of {', '.join(study.varied)}"
    )
