"""A scene as one SVG picture, for the report and for print."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import shapely
from markupsafe import Markup
from scipy.spatial import KDTree

from planner.core.arrays import Floats
from planner.render.maps.rasters import picture_url
from planner.render.maps.scene import (
    MARKS,
    MOST_COLOURED_SITES,
    Drawing,
    Image,
    Integers,
    Overlay,
    Scene,
    merge_points,
    outlines,
    together,
)
from planner.render.markup import arc, arrowhead, dots, ellipse, render, shorten, svg, tag, wedge
from planner.render.scales import GROUND, INK, MUTED, RULE, length_label, round_step, ticks

_WIDTH = 760
_HEIGHT_RANGE = (320, 520)
_MOST_POINTS = 12_000
_FEW_CROSSES = 50
_MOST_CROSSES = 3_000
_SQUARE_PX = 3
_MOST_LABELS = 50
_SMALLEST_GAUGE_PX = 4
_IMAGE_DENSITY = 1.5
_GAUGE_TRACK = "#ccd3da"
_HALO = {"stroke": "#fff", "stroke_width": 3, "stroke_linejoin": "round", "paint_order": "stroke"}


def still_map(scene: Scene, title: str = "Map of the plan") -> Markup:
    """The overlays that are shown at first, with a legend."""
    overlays = [
        replace(overlay, drawings=[scene.in_first_period(each) for each in overlay.drawings])
        for overlay in scene.overlays
        if overlay.shown
    ]
    working = (each for overlay in overlays if overlay.name == "on" for each in overlay.drawings)
    sites = sum(len(each) for each in working if each.mark == "site")
    if sites > MOST_COLOURED_SITES:
        overlays = [_in_plain_colours(overlay) for overlay in overlays]
    drawings = [drawing for overlay in overlays for drawing in overlay.drawings]
    users = [drawing for drawing in drawings if drawing.ids is not None]
    if len(users) == 2 and len(users[1]) > _MOST_CROSSES and sum(map(len, users)) > _MOST_POINTS:
        drawings = [each for each in drawings if each.ids is None] + [together(*users)]
    canvas = _Canvas(
        scene, sites, sum(len(each) for each in drawings if each.mark in ("dot", "cross"))
    )
    rules, coordinates = canvas.grid()
    images = [overlay.image for overlay in overlays if overlay.image]
    parts = [tag("rect", width=_WIDTH, height=canvas.height, fill=GROUND), *rules]
    parts += [canvas.image(images)] if images else []
    for drawing in sorted(drawings, key=lambda each: MARKS.index(each.mark)):
        parts += canvas.draw(drawing)
    # One name cannot stand for the several cells of a mast.
    sectored = any(drawing.mark == "sector" for drawing in drawings)
    for drawing in [] if sectored else drawings:
        if drawing.mark == "site" and len(drawing) <= _MOST_LABELS:
            parts += canvas.labels(drawing)
    if canvas.site_px < _SMALLEST_GAUGE_PX:
        overlays = [overlay for overlay in overlays if overlay.symbol.mark != "gauge"]
    picture = svg(title, [*parts, *coordinates, canvas.scale_bar()], _WIDTH, canvas.height)
    period = scene.periods.labels[scene.periods.first] if scene.periods else None
    return render(
        "still_map.html", picture=picture, overlays=overlays, square=canvas.square, period=period
    )


def _in_plain_colours(overlay: Overlay) -> Overlay:
    drawings = [
        replace(each, colours=[each.plain], classes=None) if each.plain else each
        for each in overlay.drawings
    ]
    recoloured = any(each.plain and each.mark == "dot" for each in drawings)
    return replace(overlay, drawings=drawings, note="" if recoloured else overlay.note)


class _Canvas:
    """Turns drawings into SVG. Sizes follow the interactive map's (assets/map/marks.js)."""

    def __init__(self, scene: Scene, sites: int, points: int) -> None:
        self.scene = scene
        width, height = np.ptp(scene.bounds, axis=0)
        self.height = round(np.clip(_WIDTH * height / width, *_HEIGHT_RANGE))
        self.scale = min(_WIDTH / width, self.height / height)
        self.middle = scene.bounds.mean(axis=0)
        self.metres_per_unit = scene.projection.metres_per_unit(self.middle[1])
        room_px = max(0.33 * (scene.usual_reach or np.inf) * self.scale, 2.4)
        self.site_px = float(np.clip(min(48 / np.sqrt(sites + 1), room_px), 1.5, 6))
        self.dot_px = float(np.clip(56 / np.sqrt(points + 1), 1.1, 3.6))
        if any(o.shown and o.image and o.image.kind != "terrain" for o in scene.overlays):
            self.site_px, self.dot_px = min(self.site_px, 4), max(0.75 * self.dot_px, 1.1)
        self.square: str | None = None
        """The side of the squares, once any points have been merged."""

    def pixels(self, xy: Floats) -> Floats:
        return (xy - self.middle) * (self.scale, -self.scale) + (_WIDTH / 2, self.height / 2)

    def image(self, images: list[Image]) -> Markup:
        size = np.array([_WIDTH, self.height])
        box = self.middle + np.outer([-0.5, 0.5], size / self.scale)
        width, height = (_IMAGE_DENSITY * size).astype(int)
        url = picture_url(images, self.scene, box, (height, width))
        return tag("image", href=url, width=_WIDTH, height=self.height, preserveAspectRatio="none")

    def grid(self) -> tuple[list[Markup], list[Markup]]:
        """Its lines, which go under the plan, and their labels, which go over it."""
        rules, labels = [], []
        projection, half = self.scene.projection, np.array([_WIDTH, self.height]) / 2 / self.scale
        corners = projection.inverse(np.array([self.middle - half, self.middle + half]))
        for axis in (0, 1):
            low, high = corners[:, axis]
            values = ticks(low, high, 5 if axis == 0 else round(self.height / 110))
            places = np.tile(corners.mean(axis=0), (len(values), 1))
            places[:, axis] = values
            for value, (x, y) in zip(values, self.pixels(projection.points(places)), strict=True):
                line = f"M{x:.1f} 0V{self.height}" if axis == 0 else f"M0 {y:.1f}H{_WIDTH}"
                rules.append(tag("path", d=line, stroke=RULE, stroke_width=0.7))
                x, y = (x + 4, 13) if axis == 0 else (5, y - 4)
                if 0 < x < _WIDTH - 60 and (axis == 0 or 30 < y < self.height - 45):
                    label = _coordinate(value, axis, projection.space.geographic)
                    labels.append(tag("text", label, x=x, y=y, fill=MUTED, font_size=10, **_HALO))
        return rules, labels

    def scale_bar(self) -> Markup:
        length_m = round_step(60 / self.scale * self.metres_per_unit)
        length_px, y = length_m / self.metres_per_unit * self.scale, self.height - 14
        bar = f"M14 {y - 5}v5h{length_px:.1f}v-5"
        label = tag("text", length_label(length_m), x=20, y=y - 6, fill=INK, **_HALO)
        return tag("g", [label, tag("path", d=bar, fill="none", stroke=INK, stroke_width=1.5)])

    def labels(self, drawing: Drawing) -> Iterator[Markup]:
        """Each name goes right or left of its site, wherever it hides no other name or site."""
        assert drawing.xy is not None and drawing.site is not None
        centres, reach = self.pixels(drawing.xy), 1.4 * self.site_px
        taken = list(shapely.box(*(centres - reach).T, *(centres + reach).T))
        for site, (x, y) in zip(drawing.site, centres, strict=True):
            text = shorten(self.scene.sites.ids[site], 16)
            for side, anchor in ((1, "start"), (-1, "end")):
                start = x + side * (reach + 2)
                end = start + side * 6.2 * len(text)
                box = shapely.box(start, y - 5, end, y + 5)
                if 0 < end < _WIDTH and not shapely.intersects(box, taken).any():
                    taken.append(box)
                    style = {"fill": INK, "font_size": 10.5, "text_anchor": anchor, **_HALO}
                    yield tag("text", text, x=start, y=y + 4, **style)
                    break

    def draw(self, drawing: Drawing) -> Iterator[Markup]:
        draw = (
            self._points if drawing.half_axes is None and drawing.shapes is None else self._shapes
        )
        if drawing.mark in ("dot", "cross") and len(drawing) > _MOST_POINTS:
            if not (side_px := self._grid_px(drawing)):
                drawing = merge_points(drawing, _SQUARE_PX / self.scale, self.metres_per_unit)
                self.square = length_label(float(f"{drawing.cell_m:.2g}"))
            draw = partial(self._squares, side_px or _SQUARE_PX)
        classes = np.zeros(len(drawing), int) if drawing.classes is None else drawing.classes
        for used in np.unique(classes):
            yield from draw(drawing, np.flatnonzero(classes == used), drawing.colours[used])

    def _grid_px(self, drawing: Drawing) -> float | None:
        """Return the step of a grid so coarse that merging its points would leave empty stripes."""
        if drawing.amounts is None or len(drawing) > _WIDTH * _HEIGHT_RANGE[1] / 4:
            return None
        xy = self.pixels(np.asarray(drawing.xy))
        low, high = np.quantile(KDTree(xy).query(xy[::50], 2)[0][:, 1], [0.1, 0.9])
        return round(float(high), 1) if low > 2 and high < 1.2 * low else None

    def _squares(
        self, px: float, drawing: Drawing, rows: Integers, colour: str
    ) -> Iterator[Markup]:
        assert drawing.xy is not None and drawing.amounts is not None
        shades = np.digitize(drawing.amounts[rows], np.quantile(drawing.amounts, [0.5, 0.8]), True)
        for shade, opacity in enumerate((0.3, 0.6, 1.0)):
            starts = self.pixels(drawing.xy[rows[shades == shade]]).round(3) - [px // 2, 0]
            path = "".join(f"M{x:g} {y:g}h{px:g}" for x, y in starts.round(int(px != _SQUARE_PX)))
            yield tag("path", d=path, stroke=colour, stroke_width=px, opacity=opacity)

    def _points(self, drawing: Drawing, rows: Integers, colour: str) -> Iterator[Markup]:
        assert drawing.xy is not None
        centres, radius = self.pixels(drawing.xy[rows]), self.site_px
        if drawing.mark == "dot":
            yield dots(centres, self.dot_px, colour)
        elif drawing.mark == "cross":
            arm = self.dot_px + 0.4 if len(drawing) > _FEW_CROSSES else 3.4
            cross = f"l{2 * arm:.1f} {2 * arm:.1f}m0 {-2 * arm:.1f}l{-2 * arm:.1f} {2 * arm:.1f}"
            path = "".join(f"M{x:.1f} {y:.1f}{cross}" for x, y in centres - arm)
            yield tag("path", d=path, stroke=colour, stroke_width=arm / 2)
        elif drawing.mark == "ring":
            radius = float(np.clip(36 / np.sqrt(len(drawing)), 1.4, 3.4))
            yield from (dots(centres, radius, colour), dots(centres, radius * 0.62, "#fff"))
        elif drawing.mark == "sector":
            assert drawing.angles_deg is not None and drawing.amounts is not None
            lengths = max(3 * radius, 5) * drawing.amounts[rows]
            path = "".join(map(wedge, centres, lengths, drawing.angles_deg[rows]))
            rim = MUTED if colour == "#ffffff" else "#fff"
            yield tag("path", d=path, fill=colour, stroke=rim, stroke_width=min(1, radius / 5))
        elif drawing.mark == "site":
            yield from (dots(centres, radius * 1.2, "#fff"), dots(centres, radius, colour))
        elif drawing.mark == "marker":
            sizes = np.ones(len(rows)) if drawing.amounts is None else drawing.amounts[rows]
            edge = min(0.8, radius / 6)
            for (x, y), size in zip(centres, sizes * max(radius, 2), strict=True):
                yield tag("circle", cx=x, cy=y, r=size, fill=colour, stroke=INK, stroke_width=edge)
        elif radius >= _SMALLEST_GAUGE_PX:
            assert drawing.amounts is not None
            yield from (dots(centres, radius * 1.4, "#fff"), dots(centres, radius * 0.6, INK))
            for shares, stroke in (
                (np.ones(len(rows)), _GAUGE_TRACK),
                (drawing.amounts[rows], colour),
            ):
                arcs = zip(centres, shares, strict=True)
                path = "".join(arc(centre, radius * 1.05, share) for centre, share in arcs)
                yield tag("path", d=path, fill="none", stroke=stroke, stroke_width=radius * 0.36)

    def _shapes(self, drawing: Drawing, rows: Integers, colour: str) -> Iterator[Markup]:
        paths = self._paths(drawing, rows)
        if drawing.mark == "line":
            assert drawing.amounts is not None
            lines = [
                tag("path", d=path, stroke_width=width)
                for path, width in zip(paths, drawing.amounts[rows], strict=True)
            ]
            yield tag("g", lines, fill="none", stroke=colour, opacity=0.8, stroke_linecap="round")
            if drawing.arrows:
                assert drawing.shapes is not None
                heads = (
                    arrowhead(self.pixels(shapely.get_coordinates(line)[-2:]), width)
                    for line, width in zip(drawing.shapes[rows], drawing.amounts[rows], strict=True)
                )
                yield tag("path", d="".join(heads), fill=colour)
        elif drawing.mark in ("spoke", "backup"):
            style: dict[str, Any] = {"stroke": colour, "stroke_width": 0.7, "opacity": 0.35}
            dashes = "2 3" if drawing.mark == "backup" else None
            yield tag("path", d="".join(paths), stroke_dasharray=dashes, **style)
        else:
            yield tag(
                "path",
                d="".join(paths),
                fill=colour,
                fill_opacity=0.16 if drawing.mark == "area" else 0.1,
                stroke=colour,
                stroke_opacity=0.75,
                stroke_width=1 if len(drawing) < 300 else 0.5,
            )

    def _paths(self, drawing: Drawing, rows: Integers) -> list[str]:
        if drawing.xy is not None and drawing.half_axes is not None:
            ellipses = np.hstack(
                [self.pixels(drawing.xy[rows]), drawing.half_axes[rows] * self.scale]
            )
            return [ellipse(*each) for each in ellipses.round(1)]
        assert drawing.shapes is not None
        return [
            "".join("M" + " ".join(map(str, self.pixels(part).round(1).ravel())) for part in parts)
            for parts in outlines(shapely.simplify(drawing.shapes[rows], 0.2 / self.scale))
        ]


def _coordinate(value: float, axis: int, geographic: bool) -> str:
    if not geographic:
        return f"{value:,.10g} m"
    value = round((value + 180) % 360 - 180, 7)
    hemisphere = ("EW", "NS")[axis][int(value < 0)] if value % 180 else ""
    return f"{abs(value):.10g}°{hemisphere}"
