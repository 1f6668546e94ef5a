"""Each kind of drawn area is declared here, and a crowd becomes its users."""

from collections.abc import Sequence
from typing import NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from numpy.typing import ArrayLike

from planner.core.fields import Field
from planner.project.rows import usual_values
from planner.project.state import DAMAGE, Shape

PEOPLE = Field("people", "How many users it holds", 50, kind="integer", at_least=1, at_most=100_000)
SITES_OFF = Field("sites_off", "Take the sites inside it out of service", False, kind="flag")
_PLASTIC = 1.324717957244746
"""Multiples of its inverse powers fill a square evenly (Roberts' R2 sequence)."""


class Kind(NamedTuple):
    """A `Kind` of shape has a tool on the map, and a card."""

    tool: str
    noun: str
    colour: str
    meaning: str
    fields: tuple[Field, ...] = ()


KINDS = {
    "keep_out": Kind(
        "Keep out", "keep-out area", "#b3182b", "Nothing is built or flown here.", (SITES_OFF,)
    ),
    "study_area": Kind(
        "Study area",
        "study area",
        "#1b2733",
        "Only the sites and users that lie inside are planned for.",
    ),
    "crowd": Kind(
        "Crowd",
        "crowd",
        "#7a4fb3",
        "Its users are spread evenly over the area. The values are for each of them.",
        (PEOPLE,),
    ),
    DAMAGE: Kind(
        "Damage", "damaged area", "#d9730d", "Its masts are down, unless you force one on."
    ),
}


def fields_of(shape: Shape, columns: Sequence[Field], users: pd.DataFrame) -> list[Field]:
    """Return a shape's fields. A crowd also has the users' `columns` that hold numbers.

    It has a traffic only if the other users do, because theirs would then count as none.
    """
    own = KINDS[shape.kind].fields
    numbers = (each for each in columns if each.kind == "number" and PEOPLE in own)
    return [*own, *(each for each in numbers if each.name != "demand_mbps" or each.name in users)]


def polygon_of(ring: ArrayLike) -> shapely.Geometry:
    """Return the area within a shape's ring, which may cross itself."""
    return shapely.make_valid(shapely.Polygon(ring), method="structure")


def with_crowds(
    users: gpd.GeoDataFrame, crowds: Sequence[Shape], columns: Sequence[Field]
) -> gpd.GeoDataFrame:
    """Return the users, and after them those of each crowd."""
    if not crowds:
        return users
    declared = [each.name for each in columns]
    periods = [name for name in users if name.startswith("demand_") and name not in declared]
    usual, frames = usual_values(users, [*declared, *periods]), [users]
    for crowd in crowds:
        fields = fields_of(crowd, columns, users)
        own = {each.name: crowd.values[each.name] for each in fields if each.name in crowd.values}
        xy = _spread(polygon_of(crowd.ring), int(own.pop(PEOPLE.name, None) or PEOPLE.default))
        prefix, values = f"crowd{crowd.number}-", usual | own
        while users["id"].str.startswith(prefix).any():
            prefix += "-"
        if "demand" in own:
            values |= dict.fromkeys(periods, own["demand"])
        if users.crs is not None:
            xy[:, 0] = (xy[:, 0] + 180) % 360 - 180
        ids = [f"{prefix}{number + 1}" for number in range(len(xy))]
        points = shapely.points(xy.round(2 if users.crs is None else 7))
        frames.append(gpd.GeoDataFrame({"id": ids, **values}, geometry=points, crs=users.crs))
    return pd.concat(frames, ignore_index=True)


def _spread(polygon: shapely.Geometry, people: int) -> np.ndarray:
    """Return points that fill a polygon evenly, and that are the same each time."""
    triangles = shapely.get_parts(shapely.constrained_delaunay_triangles(polygon))
    shares = np.cumsum(shapely.area(triangles)) / polygon.area
    steps = np.arange(people) + 0.5
    chosen = np.searchsorted(shares, steps / people).clip(max=len(triangles) - 1)
    corners = shapely.get_coordinates(triangles).reshape(-1, 4, 2)[chosen]
    along = steps[:, None] / [_PLASTIC, _PLASTIC**2] % 1
    along = np.where(along.sum(axis=1, keepdims=True) > 1, 1 - along, along)
    return corners[:, 0] + np.einsum("pe,pex->px", along, corners[:, 1:3] - corners[:, :1])
