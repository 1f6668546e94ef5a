"""Positions in other systems, orders and units lie where they should, or stop with a fix."""

from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest

from planner.geo.space import coordinates
from tests.reading.test_advice import follow
from tests.reading.town import assert_at, read, refusal, said


@pytest.fixture
def write(tmp_path):
    def save(text, name="sites.csv"):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return tmp_path / name

    return save


def predict(run, words):
    return run(f"predict {words} --tables-only")


def signal_dbm(ran):
    return pytest.approx(ran.table()["signal_dbm"][0], abs=0.06)


@pytest.mark.parametrize("sites", ["sites.csv", "gcj.csv", "right.csv"])
def test_chinese_map_positions_are_converted(fault, sites):
    assert signal_dbm(predict(fault("china-offset"), f"{sites} users.csv")) == -51.6


GCJ, BAIDU = "113.418229,23.249348", "113.424670,23.255541"


@pytest.mark.parametrize(
    ("text", "crs"),
    [
        (f"高德经度,高德纬度\n{GCJ}", None),
        (f"Longitude (GCJ-02),Latitude (GCJ-02)\n{GCJ}", "EPSG:4326"),
        (f"gcjLng,gcjLat\n{GCJ}", None),
        (f"lng,lat,坐标系\n{GCJ},GCJ-02", None),
        (f"lng,lat\n{GCJ}", "gcj02"),
        (f"bd_lon,bd_lat\n{BAIDU}", None),
        (f"x,y,coord_type\n{BAIDU},bd09ll", None),
        (f'百度经纬度\n"{BAIDU}"', None),
        (f"wkt\nPOINT({BAIDU.replace(',', ' ')})", "sites=BD-09"),
        (f"lon,lat,bd_lon,bd_lat\n113.4127,23.2518,{BAIDU}", None),
        ("bd_lon,bd_lat\n113.4127,23.2518", "sites=EPSG:4326"),
    ],
)
def test_spellings_of_the_chinese_systems(write, text, crs):
    found = coordinates(read(write(text), crs=crs).sites)
    assert found[0] == pytest.approx([113.4127, 23.2518], abs=2e-6)


def test_what_only_looks_chinese_is_not_moved(write):
    assert_at(read(write("bd_lon,bd_lat\n90.41,23.81")).sites, [[90.41, 23.81]])
    assert "mixes" in refusal(write(f"lng,lat,system\n{GCJ},gcj02\n{GCJ},wgs84"))


def test_an_x_that_may_be_the_northing_is_settled_as_advised(fault):
    run = fault("x-is-north")
    assert signal_dbm(predict(run, "right.csv right-users.csv --crs EPSG:2180")) == -58.4
    both = predict(run, "sites.csv users.csv --crs EPSG:2180")
    assert (both.status, signal_dbm(both.follow())) == (2, -58.4)
    assert signal_dbm(predict(run, "sites.csv right-users.csv --crs EPSG:2180").follow()) == -58.4
    Path("gis.csv").write_text("id,X,Y\nu1,637000,486300")
    assert signal_dbm(predict(run, "right.csv gis.csv --crs EPSG:2180").follow(1)) == -58.4


@pytest.mark.parametrize(("crs", "lon_lat"), [(4547, (114.1, 22.6)), (2178, (21.0, 52.2))])
def test_an_x_that_fits_one_way_only_needs_no_option(write, crs, lon_lat):
    x, y = coordinates(gpd.GeoSeries.from_xy(*np.c_[[lon_lat]].T, crs=4326).to_crs(crs))[0]
    for row in (f"{x},{y}", f"{y},{x}"):
        assert_at(read(write(f"X,Y\n{row}"), crs=f"EPSG:{crs}").sites, [lon_lat])


def test_a_swedish_surveyors_x_is_swapped_as_advised(write):
    sites = follow(write("X,Y\n6580822,674032"), flags="--crs EPSG:3006", take=slice(1)).sites
    assert coordinates(sites)[0] == pytest.approx([18.059, 59.330], abs=1e-3)


def test_advice_on_other_headers_knows_that_x_may_be_north(write):
    path = write("X_1992,Y_1992\n486000,637000")
    sites = follow(path, flags="--crs EPSG:2180", take=slice(2)).sites
    assert coordinates(sites.to_crs(2180))[0] == pytest.approx([637000, 486000], abs=0.01)


def test_a_ballpark_transformation_is_warned_of(write):
    path = write("easting,northing\n500000,2500000")
    assert "ballpark" in " ".join(read(path, crs="EPSG:2383").warnings)
    assert "ballpark" not in said(read(path, crs="EPSG:4547"))


def test_a_swapped_file_is_swapped_and_loses_no_row(fault):
    ran = fault("swap-advice")("solve sites.csv --method nearest --tables-only")
    assert ran.fixes == ["--swap-xy sites"]
    sites = ran.follow().table("sites")
    assert sites[["lat", "lon"]].equals(pd.read_csv("right.csv")[["lat", "lon"]])
    assert "--swap-xy" in refusal("sites.csv", skip_bad_rows=True)


def test_one_mistyped_latitude_is_no_swap_and_the_arctic_may_be(write):
    assert "--swap-xy" not in refusal(write("lon,lat\n8.5,47.3\n8.6,47.4\n8.7,147.3"))
    assert_at(follow(write("lon,lat\n28.61,77.21")).sites, [[77.21, 28.61]])


def test_a_swap_that_parts_the_files_is_to_be_left_out(write):
    files = [write("lon,lat\n8.5,47.3", name) for name in ("a.csv", "b.csv")]
    assert "sites are the wrong way round, leave out --swap-xy." in refusal(*files, swap_xy="sites")


def test_a_plane_is_not_advised_for_degrees(write):
    sites, plane = write("lon,lat\n8.5,47.3"), write("x,y\n2683000,1247000", "users.csv")
    assert "sites=local" not in refusal(sites, plane, crs="users=local")


@pytest.mark.parametrize("users", ["users.csv", "corner.csv", "right.csv"])
def test_a_grid_square_is_its_centre(fault, users):
    assert signal_dbm(predict(fault("grid-ids"), f"sites.csv {users} --crs EPSG:3035")) == -40.2


@pytest.mark.parametrize(
    ("text", "xy"),
    [
        ("Gitter_ID\n1kmN2900E4300", [4300500, 2900500]),
        ("cellcode\n10kmE430N290", [4305000, 2905000]),
        ("a,b\n1kmN2900E4300,100mN29001E43002\n1kmN2900E4300,100mN29001E43003", [4300250, 2900150]),
        ("cell\n250mN290025E430050", [4300625, 2900375]),
        ("cell,x,y\nCRS3035RES200mN2900000E4300200,4300200,2900000", [4300300, 2900100]),
        ("cell,x,y\nCRS3035RES200mN2900000E4300200,4300217,2900033", [4300217, 2900033]),
    ],
)
def test_spellings_of_grid_squares(write, text, xy):
    sites = read(write(text), crs="EPSG:3035").sites
    assert coordinates(sites.to_crs(3035))[0] == pytest.approx(xy, abs=0.01)


def test_corners_are_not_advised_as_positions(write):
    message = refusal(write("X_LLC,Y_LLC\n4300000,2900000\n4301000,2901000"))
    assert "corners of squares" in message
    assert "--column" not in message


@pytest.mark.parametrize(
    "text",
    [
        "longitude_i,latitude_i\n84151960,473094520",
        "longitudeI,latitudeI\n84151960,473094520",
        "longitudeE7,latitudeE7\n84151960,473094520",
        "GPS lon*1e7,GPS lat*1e7\n84151960,473094520",
        "lon (1e-7 deg),lat (1e-7 deg)\n84151960,473094520",
        "lon,lat\ndegE7,degE7\n84151960,473094520",
        "lon_e6,lat_e6\n8415196,47309452",
        "lon (microdegrees),lat (microdegrees)\n8415196,47309452",
        "position_long (semicircles),position_lat (semicircles)\n100397199,564423748",
        "lon_rad,lat_rad\n0.146872877,0.825705705",
        "longitudeE7,latitudeE7\n8.415196,47.309452",
    ],
)
def test_angles_in_other_units(write, text):
    assert_at(read(write(text)).sites, [[8.415196, 47.309452]])


@pytest.mark.parametrize("row", ["84151960,473094520", "8415196,47309452", "100397199,564423748"])
def test_whole_numbers_take_the_unit_that_puts_them_beside_the_sites(write, row):
    users = read(write("lon,lat\n8.41,47.32"), write(f"lon,lat\n{row}", "users.csv")).users
    assert_at(users, [[8.415196, 47.309452]])


def test_whole_numbers_alone_are_read_as_advised(write):
    sites = follow(write("lon,lat\n-700000000,-333094520"), take=slice(1)).sites
    assert_at(sites, [[-70, -33.309452]])
    grid = write("lon,lat\n2683000,1247000")
    assert "deg E" not in refusal(grid)
    assert_at(follow(grid, take=slice(1, 2)).sites, [[2683000, 1247000]])


def test_a_drive_test_in_degrees_times_1e7(fault):
    run = fault("drive-test-refused")
    drive = pd.read_csv("integers.csv").set_axis(["lat", "lon", "rssi"], axis=1)
    (drive / [1e7, 1e7, 1]).to_csv("degrees.csv", index=False)
    for name in ("integers", "degrees"):
        assert run(f"calibrate {name}.csv sites.csv --out {name}").status == 0
    fits = [Path(name, "scenario.toml").read_text() for name in ("integers", "degrees")]
    assert fits[0].replace("integers", "degrees") == fits[1]


@pytest.mark.parametrize(
    ("text", "xy"),
    [
        ("x_km,y_km\n8.512,47.3", [8512, 47300]),
        ("X (km),Y (km)\n0.1,0", [100, 0]),
        ("Easting [ft],Northing [ft]\n1000,-10", [304.8, -3.048]),
        ("id,x,y\n,km,km\na,1.5,2", [1500, 2000]),
        ("x_miles,y_m\n1,2", [1609.344, 2]),
        ("x_m,y_m\n8.512,47.3", [8.512, 47.3]),
    ],
)
def test_a_plane_in_other_units(write, text, xy):
    for crs in (None, "local"):
        sites = read(write(text), crs=crs).sites
        assert sites.crs is None
        assert_at(sites, [xy])


def test_a_stated_length_is_brought_to_the_unit_of_the_crs(write):
    feet = coordinates(read(write("x,y\n988000,212000"), crs="EPSG:2263").sites)
    km = ",".join(str(each * 1.2 / 3937) for each in (988000, 212000))
    for text in ("x_ft,y_ft\n988000,212000", f"x_km,y_km\n{km}"):
        assert_at(read(write(text), crs="EPSG:2263").sites, feet)
    told = read(write(f"x,y\n{km}"), crs="EPSG:2263", columns={"x": "x [km]"})
    assert_at(told.sites, feet)


def test_nested_areas_are_not_added_up(fault):
    ran = predict(fault("nested-areas"), "sites.csv users.csv --crs local")
    assert (ran.status, ran.fixes) == (2, ["--where 'users.admin_level!=4'"])
    users = ran.follow().table()
    assert (users["demand"].sum(), users["demand"][users["covered"]].sum()) == (1000, 900)


def areas(write, *rows):
    """Each row is a name, a level, its people, and where its strip of land begins and ends."""
    lines = (
        f'{name},{level},{people},"POLYGON(({a} 0,{b} 0,{b} 1000,{a} 1000,{a} 0))"'
        for name, level, people, a, b in rows
    )
    users = write("\n".join(["name,level,population,wkt", *lines]), "users.csv")
    return write("x,y\n500,400"), users


COUNTY, WEST, EAST = ("c", 4, 1000, 0, 8000), ("w", 6, 900, -10, 1000), ("e", 6, 100, 1000, 8000)


@pytest.mark.parametrize("flags", ["--crs local", "--crs local --cell-m 250"])
@pytest.mark.parametrize(
    ("rows", "people"),
    [
        ([("s", 2, 1500, 0, 9000), COUNTY, WEST, EAST, ("city", 4, 500, 8000, 9000)], 1500),
        ([COUNTY, EAST], 1000),
        ([("c", 2010, 980, 0, 8000), ("d", 2020, 1000, 0, 8000)], 1000),
    ],
    ids=["three levels", "a part is missing", "two years"],
)
def test_the_advice_on_nested_areas_keeps_everyone_once(write, rows, people, flags):
    users = follow(*areas(write, *rows), flags=flags, take=slice(1)).users
    assert users["demand"].sum() == pytest.approx(people)


def test_neighbours_and_a_crowd_larger_than_its_district_add_up(write):
    rows = [("w", 6, 900, 0, 1050), EAST, ("stadium", 9, 5000, 2000, 2100)]
    assert read(*areas(write, *rows), crs="local").users["demand"].sum() == 6000


def test_an_old_datum_in_the_headers_is_converted(fault, write):
    run = fault()
    write("id,lon_ED50,lat_ED50\na,-3.7,40.4\n")
    right = gpd.points_from_xy([-3.7], [40.4], crs=4230).to_crs(4326)
    found = predict(run, "sites.csv --set pixel_m=2000").table("sites")
    assert found[["lon", "lat"]].to_numpy()[0] == pytest.approx([right.x[0], right.y[0]], abs=2e-5)
