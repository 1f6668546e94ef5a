"""This module reads KML and KMZ.

GDAL would drop, without a word, the attributes whose Schema is missing or not where it looks.
"""

import re
import zipfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path, PurePosixPath
from typing import NamedTuple
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

import pandas as pd
import pyproj
import shapely

from planner.core.messages import Option
from planner.geo.space import WGS84
from planner.reading import limits
from planner.reading.formats import choose_layer
from planner.reading.formats.archive import check_zip, unpacking
from planner.reading.formats.encoding import detect_encoding
from planner.reading.headers import distinct, plain, usual_names
from planner.reading.layer import Layer


class _Placemark(NamedTuple):
    element: Element
    folders: tuple[str, ...]
    """These are the names of the folders around it, the outermost first."""


def names(layer: Layer, path: Path) -> list[str]:
    """Return the names of the folders that hold placemarks."""
    return _folder_names(_placemarks(layer, path))


def read(layer: Layer, path: Path) -> None:
    """Fill a layer from every folder, unless one is chosen or is named for the layer's role."""
    layer.format, layer.row_noun, layer.crs = "KML", "placemark", pyproj.CRS(WGS84)
    placemarks = _placemarks(layer, path)
    limits.check_rows(layer.name, len(placemarks), layer.role)
    folders, options = _folder_names(placemarks), layer.options
    is_named = layer.role != "area" and layer.role in map(str.lower, folders)
    if options.layer_is_own or (folders and options.layer) or is_named:
        chosen = choose_layer(layer, folders, [], "folder")
        placemarks = [each for each in placemarks if chosen in each.folders]
    table = _table(layer, placemarks)
    innermost = [each.folders[-1] if each.folders else "" for each in placemarks]
    if len(set(innermost)) > 1 and layer.role != "area":
        table.insert(table.shape[1], "folder", innermost, allow_duplicates=True)
        layer.note("read the placemarks of all its folders; ", Option("layer"), " chooses one.")
    shapes = [_shape(each.element) for each in placemarks]
    layer.fill(table.set_axis(distinct(table.columns), axis="columns"), shapes=shapes)
    if layer.role == "area":
        layer.reject(shapely.is_missing(shapes), "its coordinates cannot be read")


def _folder_names(placemarks: list[_Placemark]) -> list[str]:
    return list(dict.fromkeys(name for each in placemarks for name in each.folders))


def _placemarks(layer: Layer, path: Path) -> list[_Placemark]:
    documents = _documents(layer, path)
    placemarks = []
    for data in documents.values():
        waiting = [_Placemark(parse_xml(layer, data), ())]
        while waiting:
            element, folders = waiting.pop()
            if element.tag == "Placemark":
                placemarks.append(_Placemark(element, folders))
            elif element.tag == "NetworkLink":
                target = element.findtext("*/href", "").strip()
                if PurePosixPath(target).name not in {PurePosixPath(n).name for n in documents}:
                    layer.warn(f"its link to '{target}' is not followed.")
            elif element.tag == "GroundOverlay" and layer.role == "area":
                layer.warn("its image overlays are left out: only polygons are areas.")
            elif element.tag in ("kml", "Document", "Folder"):
                name = element.findtext("name", "").strip()
                inside = (*folders, name) if name else folders
                waiting += (_Placemark(child, inside) for child in reversed(element))
    return placemarks


def _documents(layer: Layer, path: Path) -> dict[str, bytes]:
    if not zipfile.is_zipfile(path):
        limits.check_document_size(layer.name, path.stat().st_size)
        return {path.name: path.read_bytes()}
    members = check_zip(layer, path, limits.check_document_size)
    wanted = [name for name in members if name.lower().endswith(".kml") and "/._" not in name]
    with unpacking(layer.name), zipfile.ZipFile(path) as archive:
        return {name: archive.read(name) for name in wanted}


def parse_xml(layer: Layer, data: bytes) -> Element:
    """Parse XML without its namespaces, which many programs use and do not declare."""
    declared = re.match(rb"<\?xml[^>]*encoding=.([\w-]+)", data)
    if declared and not declared[1].lower().startswith(b"utf") and not layer.options.encoding:
        layer.options = replace(layer.options, encoding=declared[1].decode())
    tree, parser = TreeBuilder(), expat.ParserCreate()
    parser.StartElementHandler = lambda tag, marks: tree.start(tag.rpartition(":")[2], marks)
    parser.EndElementHandler = lambda tag: tree.end(tag.rpartition(":")[2])
    parser.CharacterDataHandler = tree.data
    try:
        parser.Parse(data.decode(detect_encoding(layer, data)).lstrip("\ufeff \t\r\n"), True)
    except expat.ExpatError as error:
        raise layer.error(f"it is not valid XML ({error}). Save or fetch it again.") from None
    return tree.close()


def _cells(placemark: Element) -> Iterator[tuple[str, str | None]]:
    for tag in ("name", "description", "address"):
        if (element := placemark.find(tag)) is not None:
            yield tag, "".join(element.itertext())
    for element in placemark.iterfind("ExtendedData//*"):
        if element.tag in ("Data", "SimpleData"):
            yield element.get("name", ""), element.findtext("value", element.text)
        elif not len(element) and element.tag not in ("value", "displayName", "SchemaData"):
            yield element.tag, element.text


def _table(layer: Layer, placemarks: list[_Placemark]) -> pd.DataFrame:
    rows = []
    for placemark in placemarks:
        cells = list(_cells(placemark.element))
        headers = distinct(header for header, _ in cells)
        rows.append(dict(zip(headers, (text for _, text in cells), strict=True)))
    limits.check_columns(layer.name, len({header for row in rows for header in row}))
    table = pd.DataFrame(rows, index=range(len(rows)), dtype="str")
    ids = [_own_id(placemark) for placemark in placemarks]
    if all(ids) and not {"id", *usual_names("id", layer.role)} & set(map(plain, table)):
        table.insert(0, "id", ids)
    return table


def _own_id(placemark: _Placemark) -> str | None:
    """Return a placemark's id, unless an export made it up from the folder, as in `masts.7`."""
    given = placemark.element.get("id", "")
    stem, _, number = given.rpartition(".")
    return None if number.isdigit() and plain(stem) in map(plain, placemark.folders) else given


def _shape(placemark: Element) -> shapely.Geometry | None:
    """Return a placemark's geometry. None means unreadable, which is reported later."""
    lines = [*placemark.iter("LineString"), *placemark.iterfind("LinearRing")]
    lines += placemark.iterfind(".//MultiGeometry/LinearRing")
    try:
        parts = [
            *(shapely.Point(_vertices(each)) for each in placemark.iter("Point")),
            *(_polygon(each) for each in placemark.iter("Polygon")),
            *(shapely.LineString(_vertices(each)) for each in lines),
        ]
    except (IndexError, ValueError, shapely.errors.ShapelyError):
        return None
    return parts[0] if len(parts) == 1 else shapely.GeometryCollection(parts)


def _polygon(element: Element) -> shapely.Polygon:
    outer, inner = (
        [_vertices(ring) for ring in element.iterfind(f"{side}BoundaryIs/LinearRing")]
        for side in ("outer", "inner")
    )
    return shapely.Polygon(outer[0], inner)


def _vertices(element: Element) -> list[tuple[float, float]]:
    vertices = []
    for vertex in re.sub(r"\s*,\s*", ",", element.findtext("coordinates", "")).split():
        lon, lat, *height = map(float, vertex.rstrip(",").split(","))
        if len(height) > 1:
            raise ValueError("decimal commas")
        vertices.append((lon, lat))
    if not vertices:
        raise ValueError("no coordinates")
    return vertices
