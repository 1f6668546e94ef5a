"""A map's rasters get their colours and legends here, and are resampled to flat coordinates.

The colours and the light follow the interactive map's (assets/map/images.js).
"""

import base64
import struct
import zlib
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from planner.core.arrays import Floats
from planner.core.wording import number
from planner.geo.raster import Raster
from planner.plan.presentation import Surface
from planner.render.maps.scene import Image, Key, Overlay, Projection, Scene
from planner.render.scales import ALERT, CATEGORIES, GROUND, INK, ramp

_MOST_PIXELS = 2_500_000
"""A grid in the page has at most this many pixels, each of which costs up to a byte."""
_FEW_PIXELS, _PIXELS_AT_ONCE = 80_000, 8_000
_KNOTS = 33
"""Positions are projected exactly on a lattice of this many a side, and interpolated between."""
_OPACITY = {"level": 0.6, "site": 0.42, "class": 0.55}

Values = NDArray[np.float32]


def terrain_overlay(terrain: Raster) -> Overlay:
    """Return the overlay that shows the terrain as a hillshade."""
    return Overlay("terrain", "Terrain", [], image=Image("terrain", terrain))


def surface_overlay(name: str, surface: Surface) -> Overlay:
    """Return the overlay of a raster layer, with its colours and its legend."""
    image = Image(surface.kind, surface.raster, list(CATEGORIES), unit=surface.unit)
    image.quantity, image.layer = surface.title, surface.layer
    labels: list[str] = []
    if surface.kind == "level":
        image.breaks = [float(each) for each in surface.breaks]
        ends = [number(each, 4).replace("-", "−") for each in image.breaks]
        between = [f"{low} to {high}" for low, high in pairwise(ends)]
        labels = [f"under {ends[0]}", *between, f"{ends[-1]} or more"]
        # The ramp's darkest colour would hide the sites, which stand where the signal is strong.
        image.colours = [ALERT if surface.alert else None, *ramp(len(ends) + 1)[:-1]]
    elif surface.kind == "class":
        labels = image.labels = list(surface.labels)
        image.colours = [*(CATEGORIES[4], CATEGORIES[2], *CATEGORIES[:2])[: len(labels)]]
        if surface.alert:
            image.colours[-1] = ALERT
    keys = [
        Key("image", colour, label)
        for colour, label in zip(image.colours, labels, strict=False)
        if colour
    ]
    title = f"{surface.title} ({surface.unit})" if surface.unit else surface.title
    title = f"{surface.layer}: {title}" if surface.layer else title
    return Overlay(name, title, [], keys, surface.legend, surface.shown, image, surface.before)


def flat_grid(raster: Raster, projection: Projection, *, smooth: bool) -> tuple[Floats, Values]:
    """Return a box in flat coordinates, and the raster in it, about as fine as it came."""
    outline = raster.known_outline()
    flat, pixels = projection.points(outline), raster.pixels(outline)
    side = np.ptp(flat, axis=0).max() / max(np.ptp(pixels, axis=0).max(), 1) or 1.0
    box = np.array([flat.min(axis=0) - side / 2, flat.max(axis=0) + side / 2])
    # A finer grid keeps edges and peaks better. It costs little if it is small, or has few values.
    size = np.ptp(box, axis=0) / side * (1 if smooth and raster.values.size > _FEW_PIXELS else 2)
    width, height = np.rint(size * min(1, np.sqrt(_MOST_PIXELS / size.prod()))).clip(2).astype(int)
    return box, resample(raster, projection, box, (height, width), smooth=smooth)


def resample(
    raster: Raster, projection: Projection, box: Floats, shape: tuple[int, int], *, smooth: bool
) -> Values:
    """Return the values at the centres of a box's pixels, from the top left, or NaN outside."""
    (left, bottom), (right, top) = box
    x, y = np.meshgrid(np.linspace(left, right, _KNOTS), np.linspace(top, bottom, _KNOTS))
    knots = raster.pixels(projection.inverse(np.column_stack([x.ravel(), y.ravel()])))
    down, across = (_interpolation(count) for count in shape)
    column, row = (down @ axis.reshape(_KNOTS, _KNOTS) @ across.T for axis in knots.T)
    rows, columns = raster.values.shape
    inside = (column > -0.5) & (column < columns - 0.5) & (row > -0.5) & (row < rows - 0.5)
    nearest = (np.rint(row) * columns + np.rint(column)).astype(int)
    values = raster.values.take(nearest, mode="clip").astype(np.float32, copy=False)
    values[~inside] = np.nan
    if smooth:
        known = np.flatnonzero(~np.isnan(values))
        # A few pixels at a time stay in the processor's cache, which makes this twice as quick.
        for part in np.array_split(known, 1 + len(known) // _PIXELS_AT_ONCE):
            between = raster.at(np.array([column.take(part), row.take(part)]).T)
            values.put(part, np.where(np.isnan(between), values.take(part), between))
    return values


def _interpolation(count: int) -> Floats:
    """Return the weight of each knot in each pixel, with the shape (pixels, knots)."""
    places = (np.arange(count) + 0.5) / count * (_KNOTS - 1)
    return np.maximum(1 - np.abs(places[:, None] - np.arange(_KNOTS)), 0)


def shadow(heights_m: Values, pixel_m: float) -> Floats:
    """Return the opacity of the hillshade's ink, under a light from the north-west, 45° up."""
    south, east = np.gradient(heights_m, pixel_m)
    # Gentle ground is steepened, so that it too can be read.
    usual = np.nanmean(np.hypot(south, east)) if np.isfinite(south + east).any() else 1.0
    south, east = np.clip(0.3 / (usual or 1.0), 1, 5) * np.array([south, east])
    light = (np.sqrt(0.5) + (east + south) / 2) / np.sqrt(1 + east**2 + south**2)
    return np.asarray(np.nan_to_num(0.5 * (1 - light.clip(0)) ** 1.3))


def picture_url(images: list[Image], scene: Scene, box: Floats, shape: tuple[int, int]) -> str:
    """Return the images in a box as the data URL of one PNG, with the hillshade on top."""
    rgb = np.broadcast_to(_rgb(GROUND), (*shape, 3)).copy()
    painted = np.zeros(shape, bool)
    for image in sorted(images, key=lambda each: each.kind == "terrain"):
        smooth = image.kind in ("terrain", "level")
        values = resample(image.raster, scene.projection, box, shape, smooth=smooth)
        if image.kind == "terrain":
            scale = scene.projection.metres_per_unit(box[:, 1].mean())
            colour, opacity = _rgb(INK), shadow(values, np.ptp(box[:, 0]) / shape[1] * scale)
            opacity = np.rint(opacity * 64) / 64  # Fewer shades make a smaller file.
        else:
            colour, opacity = _coloured(image, values, scene)
        rgb += (colour - rgb) * opacity[..., None]
        painted |= np.isfinite(values) if image.kind == "terrain" else opacity > 0
    png = _png(np.dstack([rgb, 255 * painted]).round().astype(np.uint8))
    return "data:image/png;base64," + base64.b64encode(png).decode()


def _coloured(image: Image, values: Values, scene: Scene) -> tuple[Floats, Floats]:
    known = np.isfinite(values)
    whole = np.where(known, values, -1).astype(int)
    classes = np.digitize(values, image.breaks) if image.kind == "level" else whole
    opacity = np.where(known, _OPACITY[image.kind], 0)
    if image.kind == "site":
        classes = scene.sites.classes[whole]
        border = (whole != np.roll(whole, 1, axis=0)) | (whole != np.roll(whole, 1, axis=1))
        opacity[border & known] = 0.7
    opacity *= np.array([colour is not None for colour in image.colours])[classes]
    return np.array([_rgb(colour or GROUND) for colour in image.colours])[classes], opacity


def _rgb(colour: str) -> Floats:
    return np.array(list(bytes.fromhex(colour[1:])), float)


def _png(rgba: NDArray[np.uint8]) -> bytes:
    def chunk(body: bytes) -> bytes:
        return struct.pack(">I", len(body) - 4) + body + struct.pack(">I", zlib.crc32(body))

    height, width, _ = rgba.shape
    header = b"IHDR" + struct.pack(">IIBBBBB", width, height, 8, 6, 0, 0, 0)
    rows = np.pad(rgba.reshape(height, -1), ((0, 0), (1, 0)))  # Each starts with its filter: none.
    parts = header, b"IDAT" + zlib.compress(rows.tobytes(), 5), b"IEND"
    return b"\x89PNG\r\n\x1a\n" + b"".join(map(chunk, parts))
