"""This module fills templates and draws SVG shapes. Whatever is not `Markup` is escaped."""

from collections.abc import Iterable
from functools import cache
from pathlib import Path

import jinja2
import numpy as np
from markupsafe import Markup, escape

from planner.core.arrays import Floats
from planner.core.messages import PLAIN, worded
from planner.plan.presentation import lead_and_rest

FONT = "Inter, 'Segoe UI', Roboto, 'Helvetica Neue', 'Liberation Sans', Arial, sans-serif"
_HERE = Path(__file__).parent


def render(template: str, **context: object) -> Markup:
    """Return a filled template. Messages in it are worded for the reader of a report."""
    return Markup(_environment().get_template(template).render(context))


def asset(name: str) -> Markup:
    """Return the text of a style sheet or a script."""
    return Markup((_HERE / "assets" / name).read_text(encoding="utf-8"))


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(_HERE / "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: worded(value, PLAIN),
    )
    environment.globals["asset"] = asset
    environment.filters["lead_and_rest"] = lead_and_rest
    return environment


def tag(name: str, content: str | Iterable[Markup] = "", **attributes: object) -> Markup:
    """Return an element. `stroke_width=2` is `stroke-width="2"`, and None omits an attribute."""
    written = "".join(
        f' {key.rstrip("_").replace("_", "-")}="{escape(_brief(value))}"'
        for key, value in attributes.items()
        if value is not None
    )
    inside = (
        escape(worded(content, PLAIN)) if isinstance(content, str) else Markup("").join(content)
    )
    return Markup(f"<{name}{written}>{inside}</{name}>")


def _brief(value: object) -> object:
    return f"{round(value, 2):g}" if isinstance(value, float) else value


def svg(title: str, content: Iterable[Markup], width: float, height: float) -> Markup:
    """Return a picture that scales with its container, and that is also a valid `.svg` file."""
    return tag(
        "svg",
        content,
        xmlns="http://www.w3.org/2000/svg",
        viewBox=f"0 0 {width:.0f} {height:.0f}",
        role="img",
        aria_label=title,
        font_family=FONT,
        font_size=12,
    )


def shorten(text: str, most: int) -> str:
    """Return a text cut to at most `most` letters, with an ellipsis if it was longer."""
    return text if len(text) <= most else text[: most - 1] + "…"


def dots(centres: Floats, radius: float, colour: str, opacity: float | None = None) -> Markup:
    """Return dots as the round caps of very short lines.

    Some PDF readers drop a line of no length.
    """
    path = "".join(f"M{x:.1f} {y:.1f}h.01" for x, y in centres)
    return tag(
        "path",
        d=path,
        stroke=colour,
        stroke_width=2 * radius,
        stroke_linecap="round",
        opacity=opacity,
    )


def ellipse(x: float, y: float, across: float, up: float) -> str:
    """Return the path of an ellipse, from its centre and its half-axes in pixels."""
    half = f"a{across:g} {up:g} 0 0 0"
    return f"M{x - across:.1f} {y:g}{half} {2 * across:g} 0{half} {-2 * across:g} 0"


def arc(centre: Floats, radius: float, share: float) -> str:
    """Return the path of a share of a circle, clockwise from the top.

    It has two halves, since one SVG arc cannot close a circle.
    """
    angles = np.pi * share * np.arange(3)
    start, *ends = centre + radius * np.column_stack([np.sin(angles), -np.cos(angles)])
    halves = "".join(f"A{radius:.2f} {radius:.2f} 0 0 1 {x:.2f} {y:.2f}" for x, y in ends)
    return f"M{start[0]:.2f} {start[1]:.2f}{halves}"


def wedge(centre: Floats, length: float, angles_deg: Floats) -> str:
    """Return the path of a sector. `angles_deg` holds its azimuth and its width."""
    angles = np.radians(angles_deg[0] + np.array([-0.5, 0.5]) * angles_deg[1])
    start, end = (centre + length * np.column_stack([np.sin(angles), -np.cos(angles)])).round(1)
    rim = f"A{length:.1f} {length:.1f} 0 0 1 {end[0]} {end[1]}"
    return f"M{centre[0]:.1f} {centre[1]:.1f}L{start[0]} {start[1]}{rim}z"


def arrowhead(ends: Floats, line_width: float) -> str:
    """Return the path of an arrowhead past a line's middle, where an opposite flow has none."""
    start, end = ends
    size, length = 4 + line_width, np.hypot(*(end - start))
    if length < 8 * size:
        return ""
    along, base = size * (end - start) / length, start + 0.62 * (end - start)
    across = along[::-1] * (-1, 1)
    corners = np.array([base + 2 * along, base + across, base - across])
    return f"M{' '.join(map(str, corners.round(1).ravel()))}z"
