"""Demand from a GeoTIFF."""

import gzip
import re
import zipfile

import numpy as np
import pandas as pd
import pytest
import rasterio

from planner.reading import limits
from tests.reading.town import FRAME, assert_at, read, read_users, refusal, said


@pytest.fixture
def tiff(tmp_path):
    def save(
        values, west=8.52, north=47.39, step=0.01, crs="EPSG:4326", nodata=None, dtype="float32"
    ):
        bands = np.array(values, dtype=dtype, ndmin=3)
        shape = dict(zip(("count", "height", "width"), bands.shape, strict=True))
        grid = {"crs": crs, "transform": rasterio.Affine(step, 0, west, 0, -step, north)}
        path = tmp_path / "people.tif"
        with rasterio.open(path, "w", dtype=dtype, nodata=nodata, **shape, **grid) as raster:
            raster.write(bands)
        return path

    return save


@pytest.mark.parametrize("nodata", [-99999, 255, np.nan])
def test_each_cell_with_demand_is_a_user_at_its_centre(tiff, nodata):
    users = read_users(tiff([[1.5, nodata], [0, 4]], nodata=nodata))
    assert list(users["demand"]) == [1.5, 4]
    assert_at(users, [[8.525, 47.385], [8.535, 47.375]])


def test_a_projected_raster_is_placed_on_the_earth(tiff):
    site = FRAME.to_crs(2056).geometry[0]
    users = read_users(tiff([[3]], site.x - 50, site.y + 50, 100, "EPSG:2056"))
    assert_at(users, [[8.5402, 47.3782]])


def test_only_the_window_around_the_sites_is_read(tiff, monkeypatch):
    path = tiff(np.ones((300, 300)), west=7, north=49)
    monkeypatch.setattr(limits, "MAX_RASTER_CELLS", 200)
    assert 30 < len(read_users(path)) < 200
    assert len(read_users(path, clip="8.5,47.3,8.6,47.4")) == 100
    assert "pixels in the area" in refusal(FRAME, path, clip="7,46,10,49")


def test_cells_are_added_up_without_loss(tiff):
    users = read_users(tiff(np.arange(16).reshape(4, 4)), cell_m=2200)
    assert list(users["demand"]) == [10, 18, 42, 50]


def test_a_world_raster_is_read_on_both_sides_of_the_antimeridian(tiff):
    sites = pd.DataFrame({"lon": [179.4, -179.4], "lat": [-16.5, -16.5]})
    users = read(sites, tiff(np.ones((1, 360)), west=-180, north=-16, step=1)).users
    assert sorted(users.geometry.x) == [-179.5, 179.5]


def test_doubts_about_a_raster_are_told(tiff):
    assert "negative values" in said(read(FRAME, tiff([[1, -9999]])))
    assert "states no CRS" in refusal(FRAME, tiff([[1]], crs=None))
    assert "same place" in refusal(FRAME, tiff([[1]], west=100))
    assert "only be the demand" in refusal(tiff([[1]]), FRAME)
    assert "several bands" in refusal(FRAME, tiff([[[1]], [[2]]]))
    assert list(read_users(tiff([[[1]], [[2]]]), layer="users=2")["demand"]) == [2]


def test_a_raster_may_be_packed(tiff, write):
    path = tiff(np.full((4, 4), 10))
    with zipfile.ZipFile(path.with_suffix(".zip"), "w") as archive:
        archive.write(path, "2020/people.tif")
        archive.writestr("readme.txt", "People")
    for packed in path.with_suffix(".zip"), write(gzip.compress(path.read_bytes()), "a.tif.gz"):
        assert list(read_users(packed)["demand"]) == [10] * 16
        assert "only be the demand" in refusal(packed, FRAME)


@pytest.mark.parametrize(("table", "raster"), [("a", "people"), ("a", "users"), ("a", "a")])
def test_a_table_in_a_zip_comes_before_a_raster_that_is_not_named(tiff, tmp_path, table, raster):
    path = tmp_path / "both.zip"
    with zipfile.ZipFile(path, "w") as archive:
        archive.write(tiff(np.full((4, 4), 10)), f"{raster}.tif")
        archive.writestr(f"{table}.csv", "lon,lat,demand\n8.54,47.37,7")
    sources = read(FRAME, path)
    assert list(sources.users["demand"]) == [7]
    assert f"--layer users={raster}.tif" in said(sources)
    assert len(read_users(path, layer=f"users={table}")) == 1
    assert len(read_users(path, layer=f"users={raster}.tif")) == 16
    assert len(read_users(path, layer=f"users={raster}")) == (1 if table == raster else 16)


@pytest.mark.parametrize(
    ("dtype", "fill", "shown"),
    [
        ("int32", 2**31 - 1, "2,147,483,647"),
        ("float32", 2**31 - 1, "2,147,483,648"),
        ("uint32", 2**32 - 1, "4,294,967,295"),
        ("uint16", 65_535, "65,535"),
        ("uint8", 255, "255"),
        ("float64", 99_999, "99,999"),
        ("float32", np.finfo("float32").max, "e+38"),
    ],
)
def test_undeclared_no_data_stops_until_it_is_declared(tiff, dtype, fill, shown):
    path = tiff([[200, fill], [fill, 4]], dtype=dtype)
    message = refusal(FRAME, path, cell_m=2200)
    assert shown in message
    where = re.findall("--where '(.*?)'", message)[0]
    assert list(read_users(path, where=where)["demand"]) == [200, 4]


def test_a_real_count_is_not_taken_for_no_data(tiff):
    assert list(read_users(tiff([[200, 255]]))["demand"]) == [200, 255]
    assert list(read_users(tiff([[2, 255]], nodata=0))["demand"]) == [2, 255]


@pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
def test_a_world_file_and_an_aux_xml_are_honoured(tmp_path, write):
    with rasterio.open(tmp_path / "a.TIFF", "w", "GTiff", 2, 1, 1, dtype="uint8") as raster:
        raster.write(np.array([[[3, 7]]], dtype="uint8"))
    write("0.01\n0\n0\n-0.01\n8.525\n47.385\n", "a.tfw")
    band = '<PAMRasterBand band="1"><NoDataValue>7</NoDataValue></PAMRasterBand>'
    write(f"<PAMDataset><SRS>EPSG:4326</SRS>{band}</PAMDataset>", "a.TIFF.aux.xml")
    assert_at(read_users(tmp_path / "a.TIFF"), [[8.525, 47.385]])


def test_a_lone_peak_is_pointed_out_with_the_option_that_drops_it(tiff):
    path = tiff([[10, 65_534], [30, 20]], dtype="uint16")
    assert "--where 'users.demand!=65534'" in said(read(FRAME, path))
    assert read_users(path, where="users.demand!=65534")["demand"].sum() == 60
