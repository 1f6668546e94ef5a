"""Small SVG shapes, in pixels, for charts and still maps."""

import numpy as np
from markupsafe import Markup

from planner.core.arrays import Floats
from planner.render.markup import tag


def dots(centres: Floats, radius: float, colour: str, opacity: float | None = None) -> Markup:
    """The round caps of very short lines: some PDF readers drop a line of no length at all."""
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
    half = f"a{across:g} {up:g} 0 0 0"
    return f"M{x - across:.1f} {y:g}{half} {2 * across:g} 0{half} {-2 * across:g} 0"


def arc(centre: Floats, radius: float, share: float) -> str:
    """Clockwise from the top, in two halves, since one SVG arc cannot close a circle."""
    angles = np.pi * share * np.arange(3)
    start, *ends = centre + radius * np.column_stack([np.sin(angles), -np.cos(angles)])
    halves = "".join(f"A{radius:.2f} {radius:.2f} 0 0 1 {x:.2f} {y:.2f}" for x, y in ends)
    return f"M{start[0]:.2f} {start[1]:.2f}{halves}"


def arrowhead(ends: Floats, line_width: float) -> str:
    """Past the middle of a line, so that those of two opposite flows stay apart."""
    start, end = ends
    size, length = 4 + line_width, np.hypot(*(end - start))
    if length < 8 * size:
        return ""
    along, base = size * (end - start) / length, start + 0.62 * (end - start)
    across = along[::-1] * (-1, 1)
    corners = np.array([base + 2 * along, base + across, base - across])
    return f"M{' '.join(map(str, corners.round(1).ravel()))}z"
