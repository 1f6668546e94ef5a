"""The interactive map: one HTML file that needs nothing else, with the scene in it as JSON."""

import base64
import gzip
import json
from dataclasses import replace
from pathlib import Path
from typing import Any

import folium
import numpy as np
import pandas as pd
from markupsafe import Markup
from xstatic.pkg import leaflet

from planner.core.arrays import Floats
from planner.plan.plan import Plan
from planner.plan.presentation import Presentation
from planner.render.facts import attention, quality, site_facts, users_per_site
from planner.render.maps.basemap import Basemap
from planner.render.maps.scene import MARKS, MOST_COLOURED_SITES, Drawing, Scene, at_most, outlines
from planner.render.markup import render, sentence_case
from planner.render.scales import length_label, round_step

MOST_POINTS = 250_000
"""A layer of more points than this is merged into squares before it goes into the page."""
_MOST_ZOOM = 22

_MOST_PLAIN_BYTES = 400_000
_STEPS_ACROSS = 200_000
_COARSEST_STEP_M = 0.5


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
    scene = _with_fewer_points(scene)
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
        quality=quality(plan),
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


def _with_fewer_points(scene: Scene) -> Scene:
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


def embed(payload: dict[str, Any]) -> tuple[str, Markup]:
    """The media type and text of a script element. A large payload is gzipped."""
    text = json.dumps(payload, separators=(",", ":"), allow_nan=False)
    if len(text) <= _MOST_PLAIN_BYTES:
        return "application/json", Markup(text.replace("<", "\\u003c"))
    packed = gzip.compress(text.encode(), compresslevel=4, mtime=0)
    return "application/gzip", Markup(base64.b64encode(packed).decode())


def map_payload(scene: Scene, plan: Plan, presentation: Presentation) -> dict[str, Any]:
    """Coordinates are whole steps of `unit` from `origin`, which keeps them short."""
    grid = _Grid(scene)
    drawings = [
        {"overlay": overlay.name, "title": overlay.title, **_drawing(drawing, grid)}
        for overlay in scene.overlays
        for drawing in overlay.drawings
    ]
    return {
        "geographic": scene.projection.space.geographic,
        "origin": grid.origin.tolist(),
        "unit": grid.unit,
        "bounds": grid.steps(scene.bounds).tolist(),
        "usualReach": scene.usual_reach and scene.usual_reach / grid.unit,
        "mostColouredSites": MOST_COLOURED_SITES,
        "siteNoun": sentence_case(presentation.site_noun),
        "userNoun": sentence_case(presentation.user_noun),
        "sites": {
            "ids": scene.site_ids,
            **grid.columns(scene.site_xy),
            "on": plan.sites["on"].astype(int).tolist(),
            "users": users_per_site(plan).tolist(),
            "facts": _facts(site_facts(plan, presentation)),
        },
        "drawings": sorted(drawings, key=lambda drawing: MARKS.index(drawing["mark"])),
    }


class _Grid:
    def __init__(self, scene: Scene) -> None:
        self.origin = scene.bounds[0]
        extent = np.ptp(scene.bounds, axis=0).max()
        self.unit = min(round_step(extent / _STEPS_ACROSS), _COARSEST_STEP_M)

    def steps(self, xy: Floats) -> Floats:
        return np.round((xy - self.origin) / self.unit)

    def columns(self, xy: Floats) -> dict[str, list[Any]]:
        x, y = self.steps(xy).T
        return {"x": _numbers(x), "y": _numbers(y)}


def _drawing(drawing: Drawing, grid: _Grid) -> dict[str, Any]:
    packed: dict[str, Any] = {
        name: getattr(drawing, name) for name in ("mark", "colours", "plain", "ids", "arrows")
    }
    if drawing.xy is not None:
        packed |= grid.columns(drawing.xy)
    if drawing.half_axes is not None:
        packed["rx"], packed["ry"] = map(_numbers, np.round(drawing.half_axes.T / grid.unit))
    if drawing.shapes is not None:
        packed["paths"] = [
            [grid.steps(part).astype(np.int64).ravel().tolist() for part in parts]
            for parts in outlines(drawing.shapes)
        ]
    for name in ("classes", "site"):
        if (values := getattr(drawing, name)) is not None:
            packed[name] = values.tolist()
    if drawing.amounts is not None:
        packed["amounts"] = _numbers(drawing.amounts, digits=2)
    if drawing.facts is not None:
        packed["facts"] = _facts(drawing.facts)
    if drawing.cell_m is not None:
        packed["cell"] = length_label(drawing.cell_m)
    return packed


def _facts(frame: pd.DataFrame) -> list[tuple[str, list[Any]]]:
    return [(str(label), _values(column)) for label, column in frame.items()]


def _values(column: pd.Series) -> list[Any]:
    if pd.api.types.is_bool_dtype(column):
        column = column.map({True: "yes", False: "no"})
    elif pd.api.types.is_numeric_dtype(column):
        return _numbers(column.to_numpy(dtype=float, na_value=np.nan))
    return [
        None if missing else str(value)
        for value, missing in zip(column.tolist(), column.isna().tolist(), strict=True)
    ]


def _numbers(values: Floats, digits: int = 4) -> list[Any]:
    """Rounded to significant digits, whole parts kept; None where there is no finite value."""
    finite = np.isfinite(values)
    values = np.where(finite, values, 0.0)
    if (values % 1 == 0).all() and np.abs(values).max(initial=0) < 2**53:
        rounded = values.astype(np.int64)
    else:
        magnitude = np.floor(np.log10(np.abs(values), where=values != 0, out=np.zeros(len(values))))
        scale = 10.0 ** np.clip(digits - 1 - magnitude, 0, 300)
        rounded = np.round(values * scale) / scale
    listed: list[Any] = rounded.tolist()
    for row in np.flatnonzero(~finite):
        listed[row] = None
    return listed
