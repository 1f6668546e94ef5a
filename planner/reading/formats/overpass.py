"""OpenStreetMap's elements, as the Overpass API gives them in JSON."""

from typing import Any

import shapely
import shapely.geometry

Element = dict[str, Any]


def as_features(elements: list[Element]) -> list[dict[str, Any]]:
    """GeoJSON features. An element with no tags that is only part of another is not one."""
    by_key: dict[tuple[str, int], Element] = {}
    for element in elements:  # `out body; >; out skel` may list one twice
        by_key.setdefault((element["type"], element["id"]), {}).update(element)
    members = {("node", node) for each in elements for node in each.get("nodes", ())}
    members |= {(part["type"], part["ref"]) for e in elements for part in e.get("members", ())}
    wanted = {key: each for key, each in by_key.items() if "tags" in each or key not in members}
    ids_repeat = len({number for _, number in wanted}) < len(wanted)
    features = []
    for (kind, number), element in wanted.items():
        own = {"id": f"{kind}/{number}" if ids_repeat else number, "osm_type": kind}
        shape = _shape(element, by_key)
        features.append(
            {
                "properties": own | element.get("tags", {}) | own,
                "geometry": shapely.geometry.mapping(shape) if shape else None,
            }
        )
    return features


def _shape(element: Element, by_key: dict[tuple[str, int], Element]) -> shapely.Geometry | None:
    """The outline, if the query asked for all of it; else the centre, if it asked for that."""
    vertices = element.get("geometry") or [
        by_key.get(("node", node)) for node in element.get("nodes", ())
    ]
    if len(vertices) > 1 and all(vertex and "lon" in vertex for vertex in vertices):
        line = shapely.LineString([(vertex["lon"], vertex["lat"]) for vertex in vertices])
        if line.is_closed and len(vertices) > 3:
            return shapely.Polygon(line.coords)
        if "center" not in element:
            return line
    ways = [
        _shape(by_key.get(("way", part["ref"]), {}) | part, by_key)
        for part in element.get("members", ())
        if part["type"] == "way"
    ]
    if ways and all(ways):
        edges = [way.boundary if way.area else way for way in ways if way]
        if area := shapely.build_area(shapely.union_all(edges)):
            return area
    centre = element.get("center", element)
    return shapely.Point(centre["lon"], centre["lat"]) if "lon" in centre else None
