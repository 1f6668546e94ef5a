"""A model's own layers, as overlays."""

import numpy as np
import pandas as pd
import shapely

from planner.core.arrays import Floats
from planner.core.wording import number
from planner.plan.presentation import Layer
from planner.render.maps.colouring import Colouring, colour_by
from planner.render.maps.projection import Projection
from planner.render.maps.scene import Drawing, Key, Mark, Overlay
from planner.render.palette import ALERT, CATEGORIES

_MOST_SHAPES = 20_000
_MOST_MARKERS = 5_000
_LINE_WIDTH_PX = (1.2, 9.0)


def model_overlay(name: str, layer: Layer, projection: Projection, user_xy: Floats) -> Overlay:
    """Points where users stand are drawn like users, other points as markers."""
    features = layer.features[~(layer.features.geometry.isna() | layer.features.geometry.is_empty)]
    if (features.geom_type.isin(["MultiPoint", "GeometryCollection"])).any():
        features = features.explode()
    geometry = features.geometry.to_numpy()
    facts = pd.DataFrame(features.drop(columns=features.geometry.name)).reset_index(drop=True)
    colouring = Colouring(
        np.zeros(len(facts), dtype=int), [ALERT if layer.alert else CATEGORIES[-1]], []
    )
    if layer.colour_by:
        colouring = colour_by(facts[layer.colour_by])
    shares, width_note = _shares(facts, layer.width_by)
    overlay = Overlay(name, layer.title, [], note=layer.legend or width_note, shown=layer.shown)
    if layer.legend in (layer.width_by, layer.title):
        overlay.note = width_note
    if layer.legend.startswith(f"{layer.title} ("):
        overlay.title, overlay.note = layer.legend, width_note
    dimensions = shapely.get_dimensions(geometry)
    for dimension in np.unique(dimensions):
        rows = np.flatnonzero(dimensions == dimension)
        if dimension and len(rows) > _MOST_SHAPES:
            overlay.note += f" Only the first {_MOST_SHAPES:,} of {len(rows):,} are drawn."
            rows = rows[:_MOST_SHAPES]
        drawing = Drawing("area", colouring.colours, classes=colouring.classes[rows])
        drawing.facts = facts.iloc[rows]
        if dimension == 0:
            drawing.xy = projection.points(shapely.get_coordinates(geometry[rows]))
            drawing.mark = _point_mark(drawing.xy, user_xy)
            if layer.width_by and drawing.mark == "marker":
                drawing.amounts = 1 + 0.9 * np.sqrt(shares[rows])
        else:
            drawing.shapes = projection.shapes(geometry[rows])
        if dimension == 1:
            drawing.mark, drawing.amounts = "line", np.interp(shares[rows], (0, 1), _LINE_WIDTH_PX)
            drawing.arrows = layer.width_by is not None
        overlay.drawings.append(drawing)
    overlay.keys = [
        Key(overlay.symbol.mark, colouring.colours[used], colouring.labels[used])
        for used in np.unique(colouring.classes)
        if colouring.labels
    ]
    return overlay


def _shares(facts: pd.DataFrame, column: str | None) -> tuple[Floats, str]:
    """Each feature's share of the widest, and a note on what the widest means."""
    if column is None:
        return np.full(len(facts), 0.1), ""
    widths = np.nan_to_num(facts[column].to_numpy(dtype=float, na_value=0), posinf=0).clip(min=0)
    widest = widths.max(initial=0)
    return widths / (widest or 1), f"{column} by width, up to {number(widest, 3)}."


def _point_mark(xy: Floats, user_xy: Floats) -> Mark:
    if len(xy) > _MOST_MARKERS:
        return "dot"
    on_users = pd.Series(xy @ (1, 1j)).isin(user_xy @ (1, 1j)).all()
    return "dot" if on_users else "marker"
