"""GeoJSON, whole or a feature to a line.

GDAL would drop a feature whose `type` is misspelt and renumber repeated ids, both without a word.
"""

import json
import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyproj
import shapely
import shapely.geometry

from planner.gis import limits
from planner.gis.formats.encoding import detect_encoding
from planner.gis.formats.frames import narrow_types
from planner.gis.headers import distinct, plain
from planner.gis.layer import Layer
from planner.gis.space import WGS84

_BETWEEN_TEXTS = re.compile(r"[\s\x1e\ufeff]*")
_MALFORMED = (AttributeError, LookupError, TypeError, ValueError, shapely.errors.ShapelyError)


def read(layer: Layer, path: Path) -> None:
    layer.format, layer.row_noun = "GeoJSON", "feature"
    limits.check_document_size(layer.name, path.stat().st_size)
    data = path.read_bytes()
    texts = _json_texts(layer, data.decode(detect_encoding(layer, data)))
    features = [feature for text in texts for feature in _features(layer, text)]
    limits.check_rows(layer.name, len(features), layer.role)
    if not features:
        return
    _take_crs(layer, texts[0].get("crs"))
    shapes, malformed = _shapes([feature.get("geometry") for feature in features])
    layer.fill(_attributes(layer, features), shapes=shapes)
    layer.reject(malformed, "its geometry is not valid GeoJSON")


def _json_texts(layer: Layer, text: str) -> list[Any]:
    decoder, texts, at = json.JSONDecoder(strict=False), [], 0
    try:
        while (gap := _BETWEEN_TEXTS.match(text, at)) and gap.end() < len(text):
            value, at = decoder.raw_decode(text, gap.end())
            texts.append(value)
    except json.JSONDecodeError as error:
        place = f"line {error.lineno}, column {error.colno}"
        raise layer.error(f"it is not valid JSON at {place}: {error.msg}.") from None
    except (RecursionError, ValueError):
        raise layer.error("it is not GeoJSON: a value is far too long or too deep.") from None
    return texts


def _features(layer: Layer, text: Any) -> list[dict[str, Any]]:
    features = None
    if isinstance(text, dict):
        bare = [{"geometry": text}] if "coordinates" in text else None
        features = text.get("features", [text] if "geometry" in text else bare)
    if not isinstance(features, list) or not all(
        isinstance(each, dict) and isinstance(each.get("properties") or {}, dict)
        for each in features
    ):
        raise layer.error("it is JSON, but not GeoJSON. It needs a FeatureCollection of Features.")
    return features


def _take_crs(layer: Layer, member: Any) -> None:
    """Without a `crs` member, degrees are what the standard asks for, but not what all write."""
    layer.crs, layer.crs_is_implied = pyproj.CRS(WGS84), not member
    if member:
        try:
            stated = member if isinstance(member, str) else member["properties"]
            name = stated if isinstance(stated, str) else stated.get("name") or stated["code"]
            layer.crs = pyproj.CRS.from_user_input(name)
        except (*_MALFORMED, pyproj.exceptions.CRSError):
            layer.warn(f"its crs, {json.dumps(member)[:100]}, is unknown, and is ignored.")
            layer.crs = None


def _shapes(geometries: list[Any]) -> tuple[np.ndarray, np.ndarray]:
    """The shapes, and which are malformed. Points, the bulk of any file, are made in one go."""
    shapes = np.full(len(geometries), None, dtype=object)
    malformed = np.zeros(len(geometries), dtype=bool)
    points = {}
    for at, geometry in enumerate(geometries):
        try:
            if geometry and geometry["type"].lower() == "point" and geometry["coordinates"]:
                x, y, *_ = geometry["coordinates"]
                malformed[at] = isinstance(geometry["coordinates"], str)
                points[at] = float(x), float(y)
            elif geometry:
                shapes[at] = shapely.geometry.shape(geometry)
        except (*_MALFORMED, OverflowError):
            malformed[at] = True
    shapes[list(points)] = shapely.points(np.reshape(list(points.values()), (-1, 2)))
    return shapes, malformed


def _attributes(layer: Layer, features: list[dict[str, Any]]) -> pd.DataFrame:
    rows = [feature.get("properties") or {} for feature in features]
    names = list(dict.fromkeys(name for row in rows for name in row))
    limits.check_columns(layer.name, len(names))
    columns = {
        header: pd.Series([row.get(name) for row in rows], dtype=object)
        for name, header in zip(names, distinct(names), strict=True)
    }
    if "id" not in map(plain, names) and any("id" in feature for feature in features):
        columns = {"id": pd.Series([each.get("id") for each in features], dtype=object)} | columns
    return narrow_types(pd.DataFrame(columns, index=range(len(rows))))
