"""Every format gives the same sites, or says why it cannot."""

import gzip
import json
import zipfile

import geopandas as gpd
import pandas as pd
import pytest

from tests.gis.town import FRAME, TABLE, assert_is_the_town, read, refusal, said


def zipped(path, name):
    members = list(path.parent.glob(f"{path.stem}.*"))
    with zipfile.ZipFile(path.with_name(name), "w") as archive:
        for member in members:
            archive.write(member, member.name if name.endswith("kmz") else f"data/{member.name}")
        if name.endswith("zip"):
            archive.writestr("readme.txt", "Sites of a town")
            archive.writestr(f"__MACOSX/data/._{path.name}", "\0\5")
    return path.with_name(name)


def saved(folder, suffix):
    path = folder / f"masts.{suffix}"
    if suffix in ("csv", "tsv"):
        TABLE.to_csv(path, index=False, sep="," if suffix == "csv" else "\t")
    elif suffix == "xlsx":
        TABLE.to_excel(path, index=False)
    elif suffix == "parquet":
        FRAME.to_crs(2056).to_parquet(path)
    elif suffix == "fgb":
        FRAME.to_crs(2056).to_file(path, spatial_index=False)  # an index reorders the rows
    elif suffix == "kml":
        FRAME.to_file(path, driver="LIBKML")
    else:
        FRAME.to_crs(4326 if suffix == "geojsonl" else 2056).to_file(path)
    return path


@pytest.mark.parametrize(
    "suffix", ["csv", "tsv", "xlsx", "geojson", "geojsonl", "gpkg", "shp", "fgb", "parquet", "kml"]
)
def test_each_format_gives_the_same_sites(tmp_path, suffix):
    assert_is_the_town(read(saved(tmp_path, suffix)).sites)


@pytest.mark.parametrize(("suffix", "name"), [("shp", "a.zip"), ("csv", "a.zip"), ("kml", "a.kmz")])
def test_zipped_files_give_the_same_sites(tmp_path, suffix, name):
    assert_is_the_town(read(zipped(saved(tmp_path, suffix), name)).sites)


@pytest.mark.parametrize("suffix", ["csv", "tsv", "geojson"])
def test_gzipped_files_give_the_same_sites(tmp_path, write, suffix):
    packed = gzip.compress(saved(tmp_path, suffix).read_bytes())
    assert_is_the_town(read(write(packed, f"masts.{suffix}.gz")).sites)
    assert "cannot be unpacked" in refusal(write(packed[:-20], f"masts.{suffix}.gz"))


@pytest.mark.parametrize("suffix", ["xlsx", "geojson", "gpkg", "shp", "fgb", "parquet", "kml"])
@pytest.mark.parametrize("share", [0.3, 0.9])
def test_a_file_that_is_cut_short_is_refused(tmp_path, suffix, share):
    path = saved(tmp_path, suffix)
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    assert refusal(path).startswith(path.name)


def test_a_shapefile_whose_table_is_cut_short_is_refused(tmp_path):
    path = saved(tmp_path, "shp")
    table = path.with_suffix(".dbf")
    table.write_bytes(table.read_bytes()[:-100])
    assert "masts.dbf is cut short" in refusal(path)
    FRAME[:3].to_file(tmp_path / "fewer.shp")
    table.write_bytes((tmp_path / "fewer.dbf").read_bytes())
    assert "4 shapes, but its .dbf has 3 rows" in refusal(path)
    table.unlink()
    assert "masts.dbf is missing" in refusal(path)


def test_a_shapefile_needs_no_cpg_and_may_cut_a_header_short(tmp_path):
    path = tmp_path / "masts.shp"
    FRAME.assign(max_radius=500, name="中山公园基站").to_file(path, encoding="gbk")
    path.with_suffix(".cpg").unlink()
    sites = read(path).sites
    assert (sites["name"][0], sites["max_radius_m"][0]) == ("中山公园基站", 500)


def test_a_geopackage_of_several_layers_needs_a_choice(tmp_path):
    path = tmp_path / "town.gpkg"
    FRAME.to_file(path, layer="masts")
    FRAME[:2].to_file(path, layer="homes")
    assert "Choose from masts, homes" in refusal(path)
    assert "no layer 'mast'" in refusal(path, layer="mast")
    assert_is_the_town(read(path, layer="masts").sites)
    assert len(read(path, layer=["sites=masts", "users=homes"]).users) == 2


def test_layers_named_sites_and_users_need_no_choice(tmp_path):
    path = tmp_path / "town.gpkg"
    FRAME[:2].to_file(path, layer="Users")
    FRAME.to_file(path, layer="Sites")
    sources = read(path)
    assert (len(sources.sites), len(sources.users)) == (4, 2)


def test_geojson_keeps_feature_ids_and_mixed_types(write):
    features = [
        {"type": kind, "id": id_, "properties": {"code": code}, "geometry": point}
        for kind, id_, code, point in zip(
            ["Feature", "feature"],
            ["007", 7],
            ["01", 2],
            [{"type": "Point", "coordinates": [8.5, lat]} for lat in (47.3, 47.4)],
            strict=True,
        )
    ]
    sites = read(write(json.dumps({"features": features}), "masts.json")).sites
    assert (list(sites["id"]), list(sites["code"])) == (["007", "7"], ["01", "2"])


@pytest.mark.parametrize("suffix", ["gpkg", "parquet", "geojson"])
def test_a_long_number_beside_a_null_is_not_rounded(tmp_path, suffix):
    frame = FRAME.assign(cell=pd.array([2**60 + 1, None, 3, 4], dtype="Int64"))
    path = tmp_path / f"masts.{suffix}"
    (frame.to_parquet if suffix == "parquet" else frame.to_file)(path)
    assert read(path).sites["cell"][0] == 2**60 + 1


def test_frames_are_read_and_left_as_they_were():
    frame = FRAME.to_crs(2056).set_index("id")
    before = frame.copy()
    sources = read(frame, TABLE)
    assert_is_the_town(sources.sites)
    assert isinstance(sources.users, gpd.GeoDataFrame)
    assert frame.equals(before)
    assert "EPSG:2056" in said(sources)


@pytest.mark.parametrize(
    ("content", "name", "message"),
    [
        (b"", "a.csv", "is empty"),
        ("id,lon,lat\n", "a.csv", "no rows"),
        ("<!DOCTYPE html><html>Not found</html>", "a.csv", "web page"),
        (bytes(range(256)), "a.pdf", "not in a format"),
        ('{"sites": []}', "a.json", "not GeoJSON"),
        ('{"features": [\n{,}]}', "a.geojson", "line 2"),
        ("x", "a.dbf", "Name its .shp"),
    ],
)
def test_what_is_no_table_is_named_for_what_it_is(write, content, name, message):
    assert message in refusal(write(content, name))


def test_a_mistyped_path_gets_the_nearest_name(write):
    assert "Did you mean 'sites.csv'?" in refusal(write("x").with_name("site.csv"))
