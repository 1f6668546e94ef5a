"""Positions, their CRS, and what is odd about them."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

from planner.geo.space import Space, coordinates
from tests.reading.town import (
    FRAME,
    TABLE,
    XY,
    assert_at,
    assert_is_the_town,
    prepared,
    read,
    refusal,
    said,
)

SWISS = FRAME.to_crs(2056)
SWISS_TABLE = TABLE.drop(columns=["lon", "lat"]).assign(x=SWISS.geometry.x, y=SWISS.geometry.y)
SWAPPED = TABLE.assign(lon=TABLE["lat"], lat=TABLE["lon"])


def shapes(*wkt, **columns):
    return gpd.GeoDataFrame(columns, geometry=shapely.from_wkt(list(wkt)), crs=4326)


def test_files_in_different_crss_are_laid_over_each_other():
    sources = read(SWISS, FRAME.to_crs(3857))
    assert_at(sources.sites, XY)
    assert_at(sources.users, XY)
    assert sources.source_crs == "EPSG:2056"


def test_bare_metres_beside_degrees_need_a_crs(write):
    path = write(SWISS_TABLE.to_csv(index=False))
    assert "--crs EPSG:2056" in refusal(path, SWISS)
    sources = read(path, TABLE, crs="EPSG:2056")
    assert_is_the_town(sources.sites)
    assert_at(sources.users, XY)


def test_bare_metres_are_a_plane_and_bare_degrees_are_degrees(write):
    plane = read(write("x,y\n0,0\n500,300\n"))
    assert plane.sites.crs is None
    assert "local plane" in said(plane)
    degrees = read(write(TABLE.rename(columns={"lon": "X", "lat": "Y"}).to_csv()))
    assert degrees.sites.crs == 4326
    assert "read as degrees" in said(degrees)


def test_small_numbers_could_be_either(write):
    path = write("x,y\n1,2\n40,30\n80,5\n")
    assert "could be metres or degrees" in refusal(path)
    assert read(path, crs="local").sites.crs is None


def test_a_shapefile_with_no_prj(tmp_path):
    path = tmp_path / "a.shp"
    FRAME.to_file(path)
    path.with_suffix(".prj").unlink()
    assert "no .prj" in said(read(path))
    SWISS.to_file(path)
    path.with_suffix(".prj").unlink()
    assert "states no CRS" in refusal(path, FRAME)
    assert_is_the_town(read(path, FRAME, crs="EPSG:2056").sites)


@pytest.mark.parametrize(
    ("frame", "label", "truth", "message"),
    [(FRAME, 32632, 4326, "look like degrees"), (SWISS, 4326, 2056, "too large for degrees")],
)
def test_a_label_that_cannot_be_true_is_refused(frame, label, truth, message):
    mislabelled = frame.set_crs(label, allow_override=True)
    assert message in refusal(mislabelled)
    assert_at(read(mislabelled, crs=f"sites=EPSG:{truth}").sites, XY)


def test_a_crs_in_feet_and_ewkt_are_honoured(write):
    point = shapes("POINT (-73.98 40.75)").to_crs(2263).geometry[0]
    assert_at(read(write(f"place\nSRID=2263;{point.wkt}\n", "a.tsv")).sites, [[-73.98, 40.75]])


def test_swapped_coordinates_are_noticed_and_can_be_undone():
    assert "--swap-xy users" in refusal(TABLE, SWAPPED)
    assert_at(read(TABLE, SWAPPED, swap_xy="users").users, XY)
    assert "add --swap-xy sites" in refusal(pd.DataFrame({"lon": [-37.8], "lat": [144.9]}))


def test_a_file_far_from_where_its_crs_is_used_gets_a_warning():
    surveyed = pd.DataFrame({"east": [5_500_000], "north": [4_500_000]})
    assert "--swap-xy sites" in said(read(surveyed, crs="EPSG:31468"))
    assert not read(surveyed, crs="EPSG:31468", swap_xy="sites").warnings


def test_files_that_are_far_apart_for_another_reason_get_a_warning():
    assert "km apart" in said(read(TABLE, TABLE.assign(lon=TABLE["lon"] + 20)))


def test_heights_are_dropped_and_a_multipoint_shares_its_demand():
    users = shapes("POINT Z (8.5 47.3 400)", "MULTIPOINT (8.6 47.3, 8.7 47.4)", demand=[1, 6])
    users = read(FRAME, users).users
    assert (list(users["id"]), list(users["demand"])) == (["1", "2#1", "2#2"], [1, 3, 3])
    assert_at(users, [[8.5, 47.3], [8.6, 47.3], [8.7, 47.4]])


@pytest.mark.parametrize(
    ("wkt", "message"),
    [
        ("POINT EMPTY", "no position"),
        ("MULTIPOINT EMPTY", "no position"),
        (None, "no position"),
        ("LINESTRING (8 47, 9 47)", "LineString"),
        ("POINT (0 0)", "0,0"),
        ("POINT (8.5 95)", "out of range"),
    ],
)
def test_a_row_with_no_usable_position_is_refused_or_listed(wkt, message):
    sites = shapes("POINT (8.5 47.3)", wkt, "POINT (8.6 47.4)")
    assert message in refusal(sites)
    sources = read(sites, skip_bad_rows=True)
    assert list(sources.sites["id"]) == ["1", "3"]
    assert [(row.row, message in row.reason) for row in sources.skipped] == [(2, True)]


def test_a_polygon_is_one_user_inside_it_or_is_spread_over_a_grid():
    ring = shapely.box(8.5, 47.3, 8.6, 47.4) - shapely.box(8.52, 47.32, 8.58, 47.38)
    tracts = shapes(ring.wkt, shapely.box(8.7, 47.3, 8.7001, 47.3001).wkt, population=[900, 5])
    whole, spread = read(FRAME, tracts).users, read(FRAME, tracts, cell_m=500).users
    assert list(whole["demand"]) == [900, 5]
    assert ring.contains(whole.geometry[0])
    assert spread["demand"][spread.within(ring)].sum() == pytest.approx(900)
    assert spread["demand"].sum() == pytest.approx(905)
    assert len(spread) == pytest.approx(tracts.to_crs(2056).area.sum() / 500**2, rel=0.15)


def test_a_far_outlier_is_named_and_gets_no_demand_grid():
    sites = pd.DataFrame({"lon": [*np.linspace(8.5, 8.6, 20), 20], "lat": [47.3, 47.4] * 10 + [50]})
    sources = read(sites)
    assert "1 far outlier" in said(sources)
    assert "id 21" in said(sources)
    assert len(sources.sites) == 21
    assert coordinates(prepared(sources).users)[:, 0].max() < 8.61
    assert len(read(sites, **sources.warnings[0].fixes[0].options).sites) == 20


@pytest.mark.parametrize(
    "xy",
    [
        [[179.95, -16.8], [-179.95, -16.8], [179.98, -16.7]],
        [[179.95, -16.8], [180.05, -16.8], [179.98, -16.7]],
        [[0.5, 89.95], [120, 89.95], [-120, 89.95]],
    ],
)
def test_the_demand_grid_stays_between_the_sites_anywhere_on_earth(xy):
    sources = read(pd.DataFrame(xy, columns=["lon", "lat"]))
    users = coordinates(prepared(sources).users)
    assert not sources.warnings
    assert len(users) > 200
    assert Space(True).distance_m(users, np.tile(xy[0], (len(users), 1))).max() < 12_000
