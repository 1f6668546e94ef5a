"""This module reads the waypoints of a GPX file, or the points of its routes or tracks."""

from pathlib import Path
from xml.etree.ElementTree import Element

import pandas as pd
import pyproj
import shapely

from planner.core.messages import Fix
from planner.geo.space import WGS84
from planner.reading import limits
from planner.reading.formats import choose_layer
from planner.reading.formats.kml import parse_xml
from planner.reading.layer import Layer

_TAGS = {"waypoints": "wpt", "routes": "rtept", "tracks": "trkpt"}


def read(layer: Layer, path: Path) -> None:
    """Fill a layer with the points of one kind or, for an area, with every shape."""
    layer.format, layer.row_noun, layer.crs = "GPX", "point", pyproj.CRS(WGS84)
    limits.check_document_size(layer.name, path.stat().st_size)
    root = parse_xml(layer, path.read_bytes())
    found = {name: points for name, tag in _TAGS.items() if (points := list(root.iter(tag)))}
    if not found:
        return
    if layer.role == "area":
        layer.row_noun = "shape"
        paths = [[point] for point in root.iter("wpt")]
        paths += [each.findall("rtept") for each in root.iter("rte")]
        paths += [list(each.iter("trkpt")) for each in root.iter("trk")]
        layer.fill(pd.DataFrame(index=range(len(paths))), shapes=[_shape(each) for each in paths])
        return
    chosen = choose_layer(layer, list(found), list(found)[:1], "layer")
    if not layer.options.layer and (others := [name for name in found if name != chosen]):
        fix = Fix(f"To read the {others[0]} instead", layer={layer.role: others[0]})
        layer.warn(f"its {' and '.join(others)} are left out.", fix)
    limits.check_rows(layer.name, len(found[chosen]), layer.role)
    rows = [
        {each.tag: each.text for each in point.iterfind(".//*") if not len(each)} | point.attrib
        for point in found[chosen]
    ]
    layer.fill(pd.DataFrame(rows, dtype="str"))


def _shape(points: list[Element]) -> shapely.Geometry | None:
    try:
        xy = [(float(point.attrib["lon"]), float(point.attrib["lat"])) for point in points]
    except (KeyError, ValueError):
        return None
    return shapely.Point(xy) if len(xy) == 1 else shapely.LineString(xy)
