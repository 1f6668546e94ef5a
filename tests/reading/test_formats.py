"""Every format gives the same sites, or says why it cannot."""

import gzip
import json
import zipfile

import geopandas as gpd
import pandas as pd
import pytest

from planner.reading import limits
from tests.reading.town import FRAME, TABLE, XY, assert_at, assert_is_the_town, read, refusal, said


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


@pytest.mark.parametrize("suffix", ["tab", "mif"])
@pytest.mark.parametrize("packed", [False, True])
def test_mapinfo_gives_the_same_sites(tmp_path, suffix, packed):
    path = tmp_path / f"masts.{suffix}"
    FRAME.to_file(path, driver="MapInfo File")
    sites = read(zipped(path, "a.zip") if packed else path).sites
    assert list(sites["name"]) == list(TABLE["name"])
    assert sites.geometry.x.tolist() == pytest.approx(XY[:, 0], abs=1e-5)


@pytest.mark.parametrize(("suffix", "part"), [("tab", "dat"), ("tab", "map"), ("mif", "mid")])
def test_the_parts_of_a_mapinfo_table_belong_together(tmp_path, suffix, part):
    path = tmp_path / f"masts.{suffix}"
    FRAME.to_file(path, driver="MapInfo File")
    assert f"Name its .{suffix}" in refusal(path.with_suffix(f".{part}"))
    path.with_suffix(f".{part}").unlink()
    assert f"masts.{part} is missing" in refusal(path)


@pytest.mark.parametrize("charset", ["Neutral", "WindowsLatin1"])
def test_mapinfo_text_may_be_in_a_code_page(write, charset):
    write('"Zürich"\n', "masts.mid", "cp1252")
    header = f'Version 300\nCharset "{charset}"\nDelimiter ","\nCoordSys Earth Projection 1, 104\n'
    path = write(header + "Columns 1\n  id Char(9)\nData\n\nPoint 8.5 47.4\n", "masts.mif")
    assert list(read(path).sites["id"]) == ["Zürich"]


def test_a_table_with_tabs_may_still_be_called_tab(write):
    assert_is_the_town(read(write(TABLE.to_csv(index=False, sep="\t"), "masts.tab")).sites)


@pytest.mark.parametrize("name", ["masts.gpx", "masts.xml"])
def test_gpx_gives_its_waypoints_or_else_what_is_asked(write, name):
    marks = "".join(f'<wpt lat="{y}" lon="{x}"><name>m{x}</name></wpt>' for x, y in XY)
    track = '<trk><trkseg><trkpt lat="47.3" lon="8.5"/></trkseg></trk>'
    path = write(f'<?xml version="1.0"?>\n<gpx version="1.1">{marks}{track}</gpx>', name)
    sources = read(path)
    assert_at(sources.sites, XY)
    assert "m8.5402" in sources.sites.iloc[0].tolist()
    assert "--layer sites=tracks" in said(sources)
    assert_at(read(path, FRAME, layer="sites=tracks").sites, [[8.5, 47.3]])


RECORDS = TABLE.to_dict("records")


def nested(key, position):
    rest = TABLE.drop(columns=["lon", "lat"]).to_dict("records")
    return json.dumps([row | {key: position(*xy)} for row, xy in zip(rest, XY, strict=True)])


@pytest.mark.parametrize(
    "text",
    [
        json.dumps(RECORDS),
        "\n".join(map(json.dumps, RECORDS)),
        json.dumps({"count": 4, "result": {"records": RECORDS}}),
        json.dumps(json.loads(FRAME.to_json())["features"]),
        nested("position", lambda x, y: {"lat": y, "lon": x}),
        nested("geometry", lambda x, y: {"type": "Point", "coordinates": [x, y]}),
        nested("geometry", lambda x, y: f"POINT ({x} {y})"),
    ],
)
@pytest.mark.parametrize("name", ["masts.json", "masts.txt"])
def test_json_records_give_the_same_sites(write, text, name):
    assert_is_the_town(read(write(text, name)).sites)


def test_json_with_several_lists_needs_a_choice(write):
    path = write(json.dumps({"masts": RECORDS, "homes": RECORDS[:1]}), "town.json")
    assert "--layer sites=masts" in refusal(path)
    assert_is_the_town(read(path, layer="sites=masts").sites)


def test_overpass_gives_nodes_ways_and_relations_but_not_their_vertices(write):
    corners = [{"lon": x, "lat": y} for x, y in [(8, 47), (8.2, 47), (8.2, 47.2), (8, 47.2)]]
    tags = {"tags": {"man_made": "mast"}}
    ring = {"type": "way", "ref": 9, "geometry": [*corners, corners[0]]}
    elements = [
        {"type": "node", "id": 1, "lon": 8.5, "lat": 47.3, **tags},
        {"type": "way", "id": 2, "center": {"lon": 8.6, "lat": 47.4}, "nodes": [7, 8], **tags},
        {"type": "way", "id": 3, "nodes": [10, 11, 12, 13, 10], **tags},
        {"type": "relation", "id": 4, "members": [ring], **tags},
        *({"type": "node", "id": 10 + at, **corner} for at, corner in enumerate(corners)),
    ]
    sources = read(write(json.dumps({"elements": elements, "remark": "timed out"}), "osm.json"))
    assert_at(sources.sites, [[8.5, 47.3], [8.6, 47.4], [8.1, 47.1], [8.1, 47.1]])
    assert list(sources.sites["id"]) == ["1", "2", "3", "4"]
    assert set(sources.sites["man_made"]) == {"mast"}
    assert "timed out" in said(sources)


def test_big5_is_recognised(write):
    path = write(
        "編號,經度,緯度\n甲站,121.5,25.04\n乙站,121.52,25.05\n丙站,121.51,25.02\n", encoding="big5"
    )
    sources = read(path)
    assert_at(sources.sites, [[121.5, 25.04], [121.52, 25.05], [121.51, 25.02]])
    assert "big5" in said(sources)


def test_the_formatted_rows_after_a_workbooks_last_value_are_not_parsed(tmp_path, monkeypatch):
    with zipfile.ZipFile(saved(tmp_path, "xlsx")) as book:
        parts = {name: book.read(name) for name in book.namelist()}
    tail = b"".join(b'<row r="%d"><c r="A%d" s="0"/></row>' % (n, n) for n in (6, 7, 1_048_576))
    sheet = "xl/worksheets/sheet1.xml"
    parts[sheet] = parts[sheet].replace(b"</sheetData>", tail + b"</sheetData>")
    with zipfile.ZipFile(tmp_path / "long.xlsx", "w") as book:
        for name, data in parts.items():
            book.writestr(name, data)
    monkeypatch.setattr(limits, "MAX_ROWS", len(TABLE))
    assert_is_the_town(read(tmp_path / "long.xlsx", FRAME).sites)
