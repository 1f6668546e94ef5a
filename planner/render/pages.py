"""Writing a plan's pages into its folder."""

from pathlib import Path

from planner.models.dispatch import present
from planner.plan.plan import Plan
from planner.render.contents import Contents
from planner.render.maps.basemap import choose_basemap
from planner.render.maps.plan_scene import can_be_mapped, plan_scene
from planner.render.report import report_html
from planner.render.workbook import workbook_bytes


def write_pages(plan: Plan, folder: Path, tiles: str | None = None) -> None:
    """Write report.html, report.xlsx and, if the plan has positions, map.html."""
    basemap = choose_basemap(tiles)
    presentation = present(plan)
    contents = Contents.of(plan, presentation)
    scene = plan_scene(plan, presentation) if can_be_mapped(plan) else None
    if scene:
        from planner.render.maps.interactive import map_html  # Folium is slow to import.

        page = map_html(scene, plan, presentation, basemap=basemap)
        (folder / "map.html").write_text(page, encoding="utf-8")
    else:
        (folder / "map.html").unlink(missing_ok=True)
    page = report_html(plan, presentation, contents, scene)
    (folder / "report.html").write_text(page, encoding="utf-8")
    (folder / "report.xlsx").write_bytes(workbook_bytes(plan, presentation, contents))
