"""The interactive map: one HTML file that needs nothing else."""

from dataclasses import replace
from pathlib import Path

import folium
from markupsafe import Markup
from xstatic.pkg import leaflet

from planner.plan.plan import Plan
from planner.plan.presentation import Presentation
from planner.render.facts import attention, standing
from planner.render.maps.aggregate import at_most
from planner.render.maps.basemap import Basemap
from planner.render.maps.payload import embed, map_payload
from planner.render.maps.scene import Scene
from planner.render.markup import render

MOST_POINTS = 250_000
"""A layer of more points than this is merged into squares before it goes into the page."""
_MOST_ZOOM = 22


def map_html(
    scene: Scene,
    plan: Plan,
    presentation: Presentation,
    *,
    basemap: Basemap | None,
    report: str | None = "report.html",
    inline_leaflet: bool = True,
) -> str:
    """`report` is the page to link to. Without `inline_leaflet`, Leaflet comes from a CDN."""
    scene = _lightened(scene)
    data_type, data = embed(map_payload(scene, plan, presentation))
    folium_map, tiles = _folium_map(scene, basemap)
    figure = folium_map.get_root()
    assert isinstance(figure, folium.Figure)
    # Folium's header is left out: it holds only CDN links and styles that the page replaces.
    figure.render()
    return render(
        "map.html",
        plan=plan,
        presentation=presentation,
        standing=standing(plan),
        attention=attention(plan, presentation),
        overlays=scene.overlays,
        report=report,
        leaflet=_leaflet_inline() if inline_leaflet else _leaflet_links(),
        container=Markup(figure.html.render()),
        folium_script=Markup(figure.script.render()),
        map_name=folium_map.get_name(),
        tiles_name=tiles.get_name() if tiles else None,
        data_type=data_type,
        data=data,
    )


def _lightened(scene: Scene) -> Scene:
    scale = scene.projection.metres_per_unit(scene.bounds[:, 1].mean())
    overlays = [
        replace(overlay, drawings=[at_most(each, MOST_POINTS, scale) for each in overlay.drawings])
        for overlay in scene.overlays
    ]
    return replace(scene, overlays=overlays)


def _folium_map(
    scene: Scene, basemap: Basemap | None
) -> tuple[folium.Map, folium.TileLayer | None]:
    geographic = scene.projection.space.geographic
    folium_map = folium.Map(
        tiles=None, crs="EPSG3857" if geographic else "Simple", zoom_snap=0.1, zoom_control=False
    )
    folium_map.options |= {"min_zoom": 1 if geographic else -20, "max_zoom": _MOST_ZOOM}
    if not (geographic and basemap):
        return folium_map, None
    # The page adds the tiles itself, once their server has answered.
    tiles = folium.TileLayer(
        basemap.url,
        attr=basemap.attribution,
        max_native_zoom=basemap.max_zoom,
        max_zoom=_MOST_ZOOM,
        show=False,
        template=basemap.url,
        needs_referer=basemap.needs_referer,
    )
    tiles.add_to(folium_map)
    return folium_map, tiles


def _leaflet_inline() -> Markup:
    style, script = (
        Markup(Path(leaflet.BASE_DIR, name).read_text(encoding="utf-8"))
        for name in ("leaflet.css", "leaflet.js")
    )
    script = script.partition("//# sourceMappingURL")[0]
    return Markup("<style>{}</style>\n<script>{}</script>").format(style, script)


def _leaflet_links() -> Markup:
    links = dict(folium.Map.default_js + folium.Map.default_css)
    return Markup(
        '<link rel="stylesheet" href="{leaflet_css}">\n<script src="{leaflet}"></script>'
    ).format(**links)
