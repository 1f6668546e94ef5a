"""A file leads to no other file and to no URL, and any legal path names just that file."""

import os
import shutil
import sqlite3
import tempfile
import threading
import zipfile
from contextlib import closing
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import geopandas as gpd
import numpy as np
import pytest
import rasterio
import rasterio.shutil

import planner
from planner.core.errors import InputError
from planner.network.network import Network
from tests.network.landscapes import cells_at, write_tif
from tests.reading.test_formats import saved
from tests.reading.town import FRAME, TABLE, assert_is_the_town, read, read_users, refusal


@pytest.fixture
def url():
    """An address on this machine, which the test fails for asking."""
    asked = []

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            asked.append(self.path)
            self.send_error(404)

        do_HEAD = do_GET

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield f"/vsicurl/http://127.0.0.1:{server.server_port}/other"
        server.shutdown()
    assert not asked


def refuse(*_):
    raise PermissionError


def virtual_layer(source):
    layer = f"<SrcDataSource>{source}</SrcDataSource><SrcLayer>masts</SrcLayer>"
    return f'<OGRVRTDataSource><OGRVRTLayer name="a">{layer}</OGRVRTLayer></OGRVRTDataSource>'


def virtual_raster(source):
    return (
        '<VRTDataset rasterXSize="1" rasterYSize="1"><Metadata><MDI key="INTERNAL_MASK_FLAGS_1">2'
        '</MDI></Metadata><VRTRasterBand dataType="Byte" band="1"><SimpleSource>'
        f"<SourceFilename>{source}</SourceFilename></SimpleSource></VRTRasterBand></VRTDataset>"
    )


def one_cell(path, value=5, **overviews):
    grid = {"crs": "EPSG:4326", "transform": rasterio.Affine(0.01, 0, 8.52, 0, -0.01, 47.39)}
    with rasterio.open(path.absolute(), "w", "GTiff", 1, 1, 1, dtype="uint8", **grid) as raster:
        raster.write(np.full((1, 1, 1), value, dtype="uint8"))
        raster.update_tags(ns="OVERVIEWS", **overviews)
    return path


@pytest.mark.parametrize("suffix", ["gpkg", "shp", "fgb", "tab", "mif", "tif", "json", "vrt"])
@pytest.mark.parametrize("start", ["", "fgb\3fgb\1", "!table\n!version 300\n", "Version 300\n"])
def test_a_virtual_file_is_refused_under_any_name(tmp_path, write, url, suffix, start):
    for source in (saved(tmp_path, "gpkg"), f"{url}.gpkg"):
        text = start + (virtual_raster if suffix == "tif" else virtual_layer)(source)
        with zipfile.ZipFile(tmp_path / "packed.zip", "w") as archive:
            archive.writestr(f"local.{suffix}", text)
        assert refusal(FRAME, write(text, f"local.{suffix}")).startswith("local.")
        assert refusal(FRAME, tmp_path / "packed.zip").startswith("packed.zip")


@pytest.mark.parametrize("body", ['Open Table "{}"\nCreate View v As', '"\\IsSeamless" = "TRUE"'])
def test_a_mapinfo_table_made_of_others_is_refused(write, url, body):
    assert "other files" in refusal(write("!table\n!version 300\n" + body.format(url), "a.tab"))


def test_a_database_with_a_table_from_elsewhere_is_refused(tmp_path, url):
    path = saved(tmp_path, "gpkg")
    with closing(sqlite3.connect(path)) as database, database:
        database.execute("PRAGMA writable_schema=ON")
        sql = f"CREATE VIRTUAL TABLE sites USING VirtualOGR('{url}.csv')"
        database.execute("INSERT INTO sqlite_master VALUES('table', 'sites', 'sites', 0, ?)", [sql])
    assert "other files" in refusal(path)


def test_edits_that_a_gis_has_not_yet_flushed_are_read(tmp_path):
    path = saved(tmp_path, "gpkg")
    with closing(sqlite3.connect(path, isolation_level=None)) as database:
        database.execute("PRAGMA journal_mode=WAL")
        database.execute("DELETE FROM masts WHERE id = '7'")
        assert len(read(path).sites) == 3
    assert len(read(path).sites) == 3


def test_a_plain_database_is_still_read(tmp_path):
    FRAME.to_file(tmp_path / "masts.sqlite", driver="SQLite")
    assert_is_the_town(read(tmp_path / "masts.sqlite").sites)


@pytest.mark.parametrize("ending", [".tif.msk", ".tif.ovr", ".aux", ".tif.aux"])
def test_a_rasters_sidecars_lead_nowhere(tmp_path, write, url, ending):
    path = one_cell(tmp_path / "people.tif")
    for source in (one_cell(tmp_path / "nothing.tif", 0), f"{url}.tif"):
        write(virtual_raster(source), f"people{ending}")
        assert list(read_users(path)["demand"]) == [5]


@pytest.mark.parametrize("can_link", [True, False])
@pytest.mark.parametrize(
    ("name", "driver"),
    [
        ("a.asc", "AAIGrid"),
        ("a.bil", "EHdr"),
        ("a.bil", "ENVI"),
        ("a.xyz", "XYZ"),
        ("a.dt0", "DTED"),
    ],
)
def test_terrain_of_any_format_leads_nowhere(
    tmp_path, write, monkeypatch, url, name, driver, can_link
):
    def height_m():
        network = Network.of(cells_at([8.5, 47.5], 4326), {"terrain": str(tmp_path / name)})
        return network.ground.height_m(network.positions.site_xy)[0]

    if not can_link:
        monkeypatch.setattr(os, "symlink", refuse)
    heights = np.full((121, 121), 400, "int16")
    tile = write_tif(tmp_path / "tile.tif", heights, 8 - 1 / 240, 48 + 1 / 240, 1 / 120)
    rasterio.shutil.copy(tile, tmp_path / name, driver=driver)
    assert height_m() == 400
    for sidecar in (f"{name}.msk", f"{name}.ovr", f"{name}.aux", "a.aux", "a.rep"):
        write(virtual_raster(f"{url}.tif"), sidecar)
    assert height_m() == 400
    item = f'<Metadata domain="OVERVIEWS"><MDI key="OVERVIEW_FILE">{url}</MDI></Metadata>'
    notes = write(f"<PAMDataset>{item}</PAMDataset>", f"{name}.aux.xml")
    with pytest.raises(InputError, match="another file"):
        height_m()
    notes.unlink()
    for source in (tile, f"{url}.tif"):
        write(virtual_raster(source), name)
        with pytest.raises(InputError, match=name):
            height_m()


def test_a_lone_tile_is_not_copied_where_links_are_not_allowed(tmp_path, monkeypatch):
    for module, name in ((os, "symlink"), (os, "link"), (shutil, "copyfile")):
        monkeypatch.setattr(module, name, refuse)
    assert list(read_users(one_cell(tmp_path / "people.tif"))["demand"]) == [5]


def test_a_raster_that_names_its_overviews_is_refused(tmp_path, write, url):
    assert "another file" in refusal(FRAME, one_cell(tmp_path / "a.tif", OVERVIEW_FILE=url))
    path = one_cell(tmp_path / "b.tif")
    item = f'<Metadata domain="OVERVIEWS"><MDI key="OVERVIEW_FILE">{url}</MDI></Metadata>'
    write(f"<PAMDataset>{item}</PAMDataset>", "b.tif.aux.xml")
    assert "another file" in refusal(FRAME, path)


def test_xml_entities_lead_nowhere(write, url):
    other = write("8.5,47.3", "other.txt").as_uri()
    for source in (other, url.removeprefix("/vsicurl/")):
        mark = "<Placemark><Point><coordinates>&at;</coordinates></Point></Placemark>"
        text = f'<!DOCTYPE kml [<!ENTITY at SYSTEM "{source}">]><kml>{mark}</kml>'
        assert "no position" in refusal(write(text, "a.kml"))


STEMS = ["new!masts", "a;b", "~masts", "a#b %20[1]", "x.zip!/masts", "站点"]
STEMS += ["file:masts", 'a"b?c', "zip:/masts"] * (os.name == "posix")


@pytest.mark.parametrize("suffix", ["gpkg", "shp", "fgb", "parquet", "tif"])
def test_any_legal_path_is_read(tmp_path, monkeypatch, suffix):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "real").mkdir()
    if suffix == "tif":
        one_cell(tmp_path / "real/masts.tif", 4)
    else:
        saved(tmp_path / "real", suffix)
    FRAME[:1].to_file("masts.gpkg")
    for stem in STEMS:
        Path(stem).parent.mkdir(exist_ok=True)
        for part in (tmp_path / "real").iterdir():
            shutil.copyfile(part, stem + part.suffix)
        users = read_users(f"{stem}.{suffix}")
        assert (users["demand"][0] if suffix == "tif" else len(users)) == 4


def test_a_plan_is_written_to_any_legal_path(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "temp!").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "temp!"))
    planner.solve(FRAME, TABLE, method="nearest").save("!work/a;b")
    shutil.copyfile("!work/a;b/plan.gpkg", "copy.gpkg")
    assert len(gpd.read_file("copy.gpkg", layer="sites")) == len(read("copy.gpkg").sites) == 4


def test_files_are_read_where_links_are_not_allowed(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "symlink", refuse)
    monkeypatch.setattr(os, "link", refuse)
    assert_is_the_town(read(saved(tmp_path, "shp")).sites)
