"""Collections, labels and curves: as areas to clip to or keep out of, and as sites or users."""

import json
import struct

import geopandas as gpd
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pyogrio.raw
import pytest
import shapely

import planner
from planner.geo.space import Space
from planner.reading.layer import Log
from planner.reading.selection import read_polygons
from tests.reading.town import FRAME, assert_at, read, read_users, refusal, said

ZONE, FAR = shapely.box(8.535, 47.36, 8.56, 47.38), shapely.box(9, 48, 9.1, 48.1)
LABELLED = shapely.GeometryCollection([ZONE.centroid, ZONE])
CIRCLE_WKT = "CURVEPOLYGON (CIRCULARSTRING (8.53 47.37, 8.57 47.37, 8.53 47.37))"
CIRCLE_WKB = struct.pack("<BIIBII6d", 1, 10, 1, 1, 8, 3, 8.53, 47.37, 8.57, 47.37, 8.53, 47.37)
CIRCLE_AREA = np.pi * 0.02**2


def gathered(wkb_type, wkb):
    return struct.pack("<BII", 1, wkb_type, 1) + wkb


def saved(folder, suffix, shapes):
    """Shapely's shapes, or WKB."""
    path = folder / f"zones.{suffix}"
    blobs = np.array([getattr(shape, "wkb", shape) for shape in shapes], dtype=object)
    if suffix == "csv":
        pd.DataFrame({"outline": shapely.to_wkt(shapes)}).to_csv(path, index=False)
    elif suffix == "parquet":
        column = {"encoding": "WKB", "geometry_types": []}
        geo = {"version": "1.0.0", "primary_column": "geom", "columns": {"geom": column}}
        pq.write_table(pa.table({"geom": blobs}, metadata={"geo": json.dumps(geo)}), path)
    else:
        driver = "LIBKML" if suffix == "kml" else None
        pyogrio.raw.write(
            path, blobs, [], [], driver=driver, geometry_type="Unknown", crs="EPSG:4326"
        )
    return path


def area_of(path):
    log = Log()
    return read_polygons(path, Space(geographic=True), None, log).area, " ".join(log.warnings)


@pytest.mark.parametrize("suffix", ["kml", "geojson", "gpkg", "fgb", "parquet", "csv"])
def test_a_polygon_counts_however_it_is_wrapped(tmp_path, suffix):
    nested = shapely.GeometryCollection([shapely.GeometryCollection([FAR])])
    path = saved(tmp_path, suffix, [LABELLED, nested])
    assert area_of(path) == (pytest.approx(ZONE.area + FAR.area), "")
    assert list(read(FRAME, clip=path).sites["id"]) == ["007", "7"]


@pytest.mark.parametrize("suffix", ["gpkg", "fgb", "parquet"])
@pytest.mark.parametrize("wrapper", [None, 12, 7], ids=["bare", "MultiSurface", "collection"])
def test_curves_are_polygons(tmp_path, suffix, wrapper):
    path = saved(tmp_path, suffix, [gathered(wrapper, CIRCLE_WKB) if wrapper else CIRCLE_WKB])
    assert area_of(path) == (pytest.approx(CIRCLE_AREA, rel=2e-5), "")
    assert_at(read_users(path), [[8.55, 47.37]])
    assert len(read_users(path, cell_m=500)) > 30


@pytest.mark.parametrize(
    "wkt", ["{}", "MULTISURFACE ({})", "GEOMETRYCOLLECTION ({}, POINT (8.55 47.37))"]
)
def test_curves_may_be_wkt(write, wkt):
    wkt = wkt.format(CIRCLE_WKT)
    assert area_of(write(f'outline\n"{wkt}"\n'))[0] == pytest.approx(CIRCLE_AREA, rel=2e-5)
    assert "not WKT" in refusal(write(f'id,wkt\n1,"{wkt[:-9]}"\n'))


def test_curves_may_be_hexadecimal_wkb_and_keep_their_srid(write):
    x, y = 2_683_000, 1_247_000
    arc = (x - 100, y, x + 100, y, x - 100, y)
    circle = struct.pack("<BIIIBII6d", 1, 0x2000000A, 2056, 1, 1, 8, 3, *arc)
    centre = gpd.GeoSeries([shapely.Point(x, y)], crs=2056).to_crs(4326)
    assert_at(read_users(write(f"id,geom\n1,{circle.hex()}\n")), centre.get_coordinates())


@pytest.mark.parametrize("suffix", ["kml", "geojson", "gpkg"])
@pytest.mark.filterwarnings("ignore:Empty multi geometry")
def test_what_encloses_nothing_is_named(tmp_path, suffix):
    strays = [FAR.centroid, shapely.LineString([(9, 48), (9, 49)]), shapely.GeometryCollection()]
    path = saved(tmp_path, suffix, [ZONE, *strays])
    assert "s 2, 3, 4) encloses nothing" in said(read(FRAME, clip=path))


def test_a_closed_line_is_an_area(tmp_path, write):
    points = "".join(f'<trkpt lon="{x}" lat="{y}"/>' for x, y in ZONE.exterior.coords)
    track = write(f"<gpx><trk><trkseg>{points}</trkseg></trk></gpx>", "zone.gpx")
    for path in track, saved(tmp_path, "kml", [ZONE.boundary]):
        area, warnings = area_of(path)
        assert area == pytest.approx(ZONE.area)
        assert "closed line" in warnings


def test_ground_that_is_covered_twice_is_no_hole(tmp_path):
    twice = shapely.MultiPolygon([ZONE, ZONE.buffer(-0.005)])
    assert area_of(saved(tmp_path, "gpkg", [twice]))[0] == pytest.approx(ZONE.area)


def test_a_zone_that_cannot_be_read_stops(tmp_path):
    path = saved(tmp_path, "kml", [FAR, ZONE])
    path.write_text(path.read_text().replace("8.56,", "8,56,"))
    assert "placemark 2: its coordinates cannot be read" in refusal(FRAME, clip=path)


def test_no_zone_passes_for_a_header(write):
    assert "Put 'wkt' above" in refusal(FRAME, clip=write(f'"{ZONE}"\n"{FAR}"\n'))
    assert len(read(FRAME, clip=write(f'wkt\n"{ZONE}"\n"{FAR}"\n')).sites) == 2


def test_no_layer_of_an_area_is_passed_over_in_silence(tmp_path):
    path = tmp_path / "zones.gpkg"
    for name in ("parks", "schools"):
        gpd.GeoSeries([FAR], crs=4326).to_file(path, layer=name)
    assert "call that 'area'" in refusal(FRAME, clip=path)
    gpd.GeoSeries([ZONE], crs=4326).to_file(path, layer="area")
    assert area_of(path) == (
        pytest.approx(ZONE.area),
        "zones.gpkg: only the layer 'area' is read, and not parks, schools.",
    )


@pytest.mark.parametrize(
    ("suffix", "zone"), [("kml", LABELLED), ("gpkg", CIRCLE_WKB)], ids=["labelled", "circle"]
)
def test_a_uav_keeps_out(tmp_path, suffix, zone):
    path = saved(tmp_path, suffix, [zone, FAR, shapely.Point(9.5, 48)])
    users = pd.DataFrame({"lon": [8.5599, 8.5598], "lat": [47.37, 47.37]})
    if suffix == "gpkg":
        users["lon"] += 0.01
    plan = planner.solve(None, users, model="uav", settings={"keep_out": str(path)})
    closed = ZONE if suffix == "kml" else shapely.Point(8.55, 47.37).buffer(0.02, quad_segs=512)
    assert plan.sites["on"].any()
    assert not plan.sites[plan.sites["on"]].intersects(closed).any()
    assert "encloses nothing" in " ".join(plan.warnings)


@pytest.mark.parametrize("suffix", ["kml", "geojson", "gpkg"])
def test_sectors_drawn_around_pins_are_not_sites(tmp_path, suffix):
    pins = [(10, 50), (10.03, 50), (10, 50.03)]
    shapes = []
    for x, y in pins:
        sector = shapely.Polygon([(x, y), (x + 0.012, y + 0.006), (x + 0.012, y - 0.006)])
        shapes += [shapely.Point(x, y), sector]
    sources = read(saved(tmp_path, suffix, [*shapes, shapely.LineString(pins)]))
    assert_at(sources.sites, pins)
    assert "s 2, 4, 6, 7) are taken for drawings" in said(sources)


def test_a_footprint_away_from_every_point_is_a_site(tmp_path):
    path = saved(tmp_path, "geojson", [LABELLED, FAR, shapely.GeometryCollection()])
    assert "feature 3: it has no position" in refusal(path)
    assert_at(read(path, skip_bad_rows=True).sites, [[8.5475, 47.37], [9.05, 48.05]])
