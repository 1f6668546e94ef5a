"""This module chooses a prediction's grid and its area, and finds the holes in the coverage."""

from dataclasses import replace

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import shapely
from scipy import ndimage

from planner.core.arrays import Flags, Floats
from planner.core.errors import InputError
from planner.core.messages import Blank, Fix, Message
from planner.core.wording import number
from planner.geo.area import Area
from planner.geo.contours import area_above, placed_on
from planner.geo.neighbours import nearest_site
from planner.geo.raster import Raster
from planner.geo.space import coordinates
from planner.network.grid import Extent, map_radius_m
from planner.network.network import Network
from planner.prediction import PredictSettings
from planner.reading.inputs import Inputs, is_outside

_USUAL_PATHS, _USUAL_RADIUS_M, _USUAL_PIXELS = 40e6, 5_000.0, 400_000
"""Unless it is set, the pixel is as fine as these allow: about half a minute on two cores."""
_MOST_PIXELS = 25_000_000
_MOST_HOLES = 50
_LEAST_SPAN = 0.02
"""Sites and users that span less of the grid than this, as one mast does, mark out no area."""


def choose_grid(network: Network, inputs: Inputs[PredictSettings], notes: list[str]) -> Raster:
    """Return a grid over the users, any study area and all that a cell in it may cover.

    It is in the sites' CRS if that suits.
    """
    radius_m, outside = network.cells["max_radius_m"].to_numpy(), is_outside(inputs.sites)
    cells = np.flatnonzero(~outside | outside.all())
    cover_m = map_radius_m(network)[cells] * ~outside[cells]
    crs = inputs.source_crs if _is_true_to_scale(inputs.source_crs, network) else None
    extent = Extent.of(network, cells, cover_m, crs)
    whole = Extent.of(replace(network, ground=None), cells, cover_m, crs)
    is_cut_short = (extent.high - extent.low < 0.98 * (whole.high - whole.low)).any()
    if inputs.clip is not None:
        extent = extent.joined(Extent.around(_outline(inputs.clip, network), extent.crs))
    if (pixel_m := inputs.settings.pixel_m) is None:
        pixel_m = extent.pixel_m(radius_m, _USUAL_PATHS, _USUAL_PIXELS)
        # A path takes as long as it is, and pixels finer than the heights add little.
        if network.ground:
            longest_m = np.minimum(radius_m, np.hypot(*(extent.high - extent.low)) / 2).mean()
            paths = _USUAL_PATHS * _USUAL_RADIUS_M / max(longest_m, _USUAL_RADIUS_M)
            pixels = min(_USUAL_PIXELS, _terrain_pixels(network, extent))
            pixel_m = extent.pixel_m(radius_m, paths, pixels)
    if (pixels := float(np.prod((extent.high - extent.low) / pixel_m))) > _MOST_PIXELS:
        raise InputError(
            f"Pixels of {number(pixel_m)} m would make rasters of {pixels:,.0f}, and the limit is "
            f"{_MOST_PIXELS:,}.",
            Fix(settings={"pixel_m": extent.pixel_m(cover_m[:0], 1, _MOST_PIXELS)}),
            Fix("For a smaller area instead", clip=Blank("AREA")),
        )
    grid = extent.grid(pixel_m)
    rows, columns = grid.values.shape
    notes.append(
        f"The rasters have {columns:,} by {rows:,} pixels of {number(pixel_m)} m (pixel_m), "
        f"{f'in {_name(grid.crs)}' if grid.crs else 'on the local plane'}."
        + (" They stop where the terrain does." if is_cut_short else "")
    )
    return grid


def _name(crs: str) -> str:
    return crs if crs.startswith("EPSG:") else "the sites' CRS"


def _is_true_to_scale(crs: str | None, network: Network) -> bool:
    """Return whether a pixel of this CRS has its stated size here, unlike one of Web Mercator."""
    if crs is None or not pyproj.CRS(crs).is_projected:
        return False
    steps = network.positions.space.offset(network.positions.site_xy[:1], [0, 0, 90], [0, 1e3, 1e3])
    transformer = pyproj.Transformer.from_crs("EPSG:4326", crs, always_xy=True)
    xy = np.column_stack(transformer.transform(*steps.T))
    return bool(np.allclose(np.hypot(*(xy[1:] - xy[0]).T), 1e3, rtol=0.005))


def _outline(area: Area, network: Network) -> Floats:
    """Return the area's outline up to 20 km from the sites and users, lest it be a country's."""
    space, xy = area.space, np.vstack([network.positions.site_xy, network.positions.user_xy])
    corners = shapely.get_coordinates(shapely.multipoints(xy).convex_hull)
    around = space.offset(corners[:, None], [0, 90, 180, 270], 20_000).reshape(-1, 2)
    near = shapely.intersection(area.shape.envelope, shapely.multipoints(around).envelope)
    return xy if near.is_empty else shapely.get_coordinates(near.segmentize(near.length / 40))


def _terrain_pixels(network: Network, extent: Extent) -> float:
    """Return about how many of the terrain's pixels lie in the extent, and a tenth more."""
    assert network.ground
    middle = network.ground.terrain.pixels(network.positions.site_xy[:1])
    cell = Extent.around(network.ground.terrain.positions(middle + np.eye(3, 2)), extent.crs)
    return float(1.1 * np.prod((extent.high - extent.low) / (cell.high - cell.low)) + 1)


def study_area(
    network: Network,
    grid: Raster,
    centres: Floats,
    heard: Flags,
    area: Area | None,
    notes: list[str],
) -> Flags:
    """Return whether each pixel counts in the share of the area."""
    if area is not None:
        notes.append(Message("The area is that of ", area.label, ", as far as the rasters reach."))
        return area.holds(centres)
    xy = np.vstack([network.positions.site_xy, network.positions.user_xy])
    hull = shapely.multipoints(grid.pixels(xy)).convex_hull
    other = Fix("For another", clip=Blank("AREA"))
    if hull.area < _LEAST_SPAN * grid.values.size:
        notes.append(Message("The area is all of the rasters within a cell's radius.", other))
        return heard.copy()
    row, column = np.divmod(np.arange(grid.values.size), grid.values.shape[1])
    inside, whose = np.asarray(shapely.intersects_xy(hull, column, row)), "the sites and users"
    if not len(network.positions.user_xy):
        site, distance_m = nearest_site(network.towards(centres).positions)
        inside &= heard | (distance_m <= network.cells["max_radius_m"].to_numpy()[site])
        whose = "the sites, within their max_radius_m"
    notes.append(Message(f"The area is the convex hull of {whose}.", other))
    return inside


def find_holes(
    short_db: Raster, weak: Flags, users: gpd.GeoDataFrame, network: Network
) -> gpd.GeoDataFrame:
    """Return the largest patches of weak pixels. An uncovered user makes its pixel weak.

    `short_db` says what each pixel's link lacks, as that column of the users does for them.
    """
    shape, space = short_db.values.shape, network.positions.space
    missed = users[~users["covered"]] if len(users) else users
    column, row = np.rint(short_db.pixels(coordinates(missed))).astype(int).T
    at = row.clip(0, shape[0] - 1), column.clip(0, shape[1] - 1)
    weak = weak.reshape(shape).copy()
    weak[at] = True
    patch, patches = ndimage.label(weak)
    pixels = np.bincount(patch.ravel(), minlength=patches + 1)
    demand = np.bincount(patch[at], missed["demand"], patches + 1)
    order = np.lexsort((-pixels, -demand))
    order = order[np.isin(order, patch[at]) if len(users) else order > 0][:_MOST_HOLES]
    windows, rows, outlines = ndimage.find_objects(patch), [], []
    own_of = {name: column.to_numpy() for name, column in missed.items()}
    for rank, hole in enumerate(order, 1):
        window = windows[hole - 1]
        inside, corner = patch[window] == hole, (window[1].start, window[0].start)
        outline = area_above(inside.astype(float), 0.5)
        outlines.append(placed_on(short_db, outline, corner))
        found = {"hole": rank, "area_km2": pixels[hole] * (short_db.transform[0] / 1000) ** 2}
        if len(own := np.flatnonzero(patch[at] == hole)):
            largest = own[own_of["demand"][own].argmax()]
            middle, lacks_db = own_of["geometry"][largest], own_of["short_db"][own]
            found |= {"demand": demand[hole], "user_count": len(own), "user": own_of["id"][largest]}
        else:
            middle = outlines[-1].point_on_surface()
            lacks_db = short_db.values[window][inside]
        xy = shapely.get_coordinates(middle)
        distance_m = space.distance_m(
            network.positions.site_xy, xy.repeat(len(network.cells), axis=0)
        )
        found |= {
            "short_db": pd.Series(lacks_db, dtype=float).dropna().median(),
            "nearest_site": network.cells["id"].iloc[distance_m.argmin()],
            "distance_m": distance_m.min(),
        }
        rows.append(found | dict(zip(space.axes, xy[0], strict=True)))
    table = pd.DataFrame(rows, columns=None if rows else ["hole", "area_km2"])
    return gpd.GeoDataFrame(table, geometry=gpd.GeoSeries(outlines, crs=space.crs))
