"""A dropped file gets its use from its content, and is asked about when that leaves a doubt."""

import gzip
import shutil
import zipfile
from pathlib import Path

import geopandas as gpd
import numpy as np
import openpyxl
import pytest
import shapely
from PIL import Image

import planner
from planner.api.generation import EXAMPLE_FOLDER
from planner.project.uses import judge
from tests.network.landscapes import write_tif

HILLS = EXAMPLE_FOLDER / "hills"
ASKED, REFUSED = "asked", "refused"
BARE, CELLS, PEOPLE = "id,lon,lat", "id,lon,lat,Azimuth,Height (m)", "lon,lat,population"
ROW, COLUMN = np.mgrid[:60, :60]
GROUND = (400 + 5 * ROW + 80 * np.sin(COLUMN / 9)).astype("float32")
CROWDS = np.random.default_rng(0).lognormal(1, 2, ROW.shape).astype("float32")
CLASSES = np.choose(COLUMN // 20, [10, 30, 50]).astype("uint8")


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def table(name, headers, rows=3, encoding="utf-8"):
    def cell(header, row):
        return {"lon": 8.4123 + row / 1e4, "lat": 47.3123 + row / 1e4}.get(header, row + 1)

    lines = (",".join(str(cell(h, row)) for h in headers.split(",")) for row in range(rows))
    return text(name, "\n".join([headers, *lines]), encoding)


def text(name, content, encoding="utf-8"):
    Path(name).parent.mkdir(exist_ok=True)
    Path(name).write_text(content + "\n", encoding)
    return Path(name)


def raster(name, values, **options):
    Path(name).parent.mkdir(exist_ok=True)
    return Path(write_tif(name, values, 8.4, 47.34, 0.001, **options))


def polygons(name, **columns):
    boxes = [shapely.box(8.4, 47.3, 8.41, 47.31), shapely.box(8.42, 47.3, 8.43, 47.31)]
    gpd.GeoDataFrame(columns or None, geometry=boxes, crs=4326).to_file(name)
    return Path(name)


def outcomes(*files, **in_use):
    uses = judge(files, in_use)
    assert [use.file for use in uses] == list(files)
    for use in uses:
        assert [bool(each) for each in use[1:]].count(True) == 1
        assert use.refusal is None or use.file.name in use.refusal
    return [use.role or (ASKED if use.choices else REFUSED) for use in uses]


def test_bare_lists_are_the_sites_and_then_the_users():
    few, many = table("z.csv", "id,name,owner,lon,lat", 8), table("a.csv", "lon,lat", 9)
    assert few.stat().st_size > many.stat().st_size
    assert outcomes(many) == ["sites"]
    assert outcomes(many, few) == ["users", "sites"]
    assert outcomes(many, few, table("c.csv", BARE)) == [ASKED] * 3


@pytest.mark.parametrize(
    ("name", "headers", "expected"),
    [
        ("area-north.csv", BARE, "sites"),
        ("terrain.csv", BARE, "sites"),
        ("users.csv", CELLS, "sites"),
        ("sites.csv", PEOPLE, "users"),
        ("people.csv", BARE, "users"),
        ("people.csv", BARE + ",height", "users"),
        ("masts.csv", BARE + ",load", "sites"),
        ("candidate sites.csv", BARE, "candidates"),
        ("a.csv", "x,y,z", "sites"),
        ("a.csv", "lon,lat,Subscribers", "users"),
        ("a.csv", "lon,lat,cell,RSRP", "measurements"),
        ("a.csv", "lon,lat,traffic,RSRP", ASKED),
        ("a.csv", "site,user,cost", "links"),
        ("candidates.csv", "from,to,distance", "links"),
        ("a.csv", "from_site,to_site,rate_mbps", "backhaul"),
        ("traffic.csv", "Cell,Start Time,DL Volume (GB)", "counters"),
        ("a.csv", "hour,factor", "profile"),
        ("a.csv", "task,done", ASKED),
        ("a.txt", BARE, "sites"),
    ],
)
def test_the_columns_come_before_the_name(name, headers, expected):
    assert outcomes(table(name, headers)) == [expected]


def test_polygons():
    assert outcomes(polygons("a.gpkg", population=[5, 9])) == ["users"]
    assert outcomes(polygons("b.gpkg", height=[5, 9])) == ["clutter_height_m"]
    assert outcomes(polygons("no_fly area.gpkg", height=[5, 9])) == ["keep_out"]
    broken = text("keep_out.csv", 'wkt\n"POLYGON ((0 0, 1 0, inf 1, 0 0))"')
    assert outcomes(broken) == ["keep_out"]
    assert outcomes(polygons("boundary.geojson")) == ["area"]
    assert judge([polygons("park.geojson")], {})[0].choices[:2] == ("area", "keep_out")


@pytest.mark.parametrize(
    ("name", "values", "unit", "expected"),
    [
        ("a.tif", GROUND, None, "terrain"),
        ("land use.tif", GROUND, None, "terrain"),
        ("a.tif", np.maximum(GROUND - 600, 0) * 3, None, "terrain"),
        ("a.tif", CROWDS, None, "users"),
        ("terrain.tif", CLASSES, None, "land_cover"),
        ("canopy.tif", np.minimum(CROWDS, 30), None, "clutter_height_m"),
        ("a.tif", np.minimum(CROWDS, 30), None, ASKED),
        ("a.tif", np.where(CROWDS > 30, -9999, GROUND), None, ASKED),
        ("a.tif", GROUND * np.nan, None, ASKED),
        ("terrain.tif", GROUND / 30, "dB", REFUSED),
        ("terrain.tif", GROUND / 10 - 130, None, REFUSED),
    ],
)
def test_a_raster_is_judged_by_its_values(name, values, unit, expected):
    assert outcomes(raster(name, values, unit=unit)) == [expected]


def test_tiles_share_a_role_also_when_packed():
    tiles = [raster(name, GROUND) for name in ("a.tif", "b.tif")]
    with zipfile.ZipFile("tiles.zip", "w") as packed:
        packed.writestr("readme.txt", "Two tiles")
        for tile in tiles:
            packed.write(tile)
    Path("c.tif.gz").write_bytes(gzip.compress(raster("c.tif", CLASSES).read_bytes()))
    found = outcomes(*tiles, Path("tiles.zip"), Path("c.tif.gz"), terrain=HILLS / "terrain.tif")
    assert found == ["terrain", "terrain", "terrain", "land_cover"]


def test_patterns_are_known_under_any_suffix():
    cuts = (f"{cut} 4\n0 0\n90 9\n180 25\n270 9" for cut in ("HORIZONTAL", "VERTICAL"))
    content = "\n".join(["NAME panel", *cuts])
    assert outcomes(text("a.msi", content), text("b.txt", content)) == ["patterns"] * 2


def test_what_holds_no_data_is_refused():
    for name in ("site photo.png", "sites.pdf", "sites.tif"):
        Image.new("RGB", (9, 9)).save(name)
    with zipfile.ZipFile("sites.docx", "w") as packed:
        packed.writestr("word/document.xml", "<document/>")
    text("LICENSE.txt", "Use it as you like, at no cost.\nIt comes with no warranty, at all.")
    text("damaged.zip", "PK")
    Path("empty.csv").touch()
    assert outcomes(*Path().iterdir()) == [REFUSED] * 7


def test_a_table_with_a_fault_still_gets_its_role():
    book = openpyxl.Workbook()
    for sheet in (book.active, book.create_sheet("2024")):
        sheet.append(["id", "x", "y"])
        sheet.append(["a", 1, 2])
    book.save("register.xlsx")
    people = table("b.csv", PEOPLE)
    for faulty in (
        Path("register.xlsx"),
        text("quote.csv", 'id,lon,lat\n"a,8.4,47.3'),
        text("word.csv", "id,lon,lat\na,8.4,47.3\nb,soon,47.3"),
        text("grid.csv", "id,E,N\na,2745120,1245310\nb,2746980,1246770"),
    ):
        assert outcomes(faulty, people) == ["sites", "users"]


def test_a_newer_copy_takes_the_role_of_its_name():
    in_use = {"sites": table("old/a.csv", BARE), "candidates": table("old/b.csv", BARE)}
    assert outcomes(table("a.csv", BARE, 9), **in_use) == ["sites"]
    assert outcomes(table("b.csv", CELLS), **in_use) == ["candidates"]
    assert outcomes(table("a.csv", PEOPLE), **in_use) == ["users"]
    raster("tiles/c.tif", CLASSES)
    assert outcomes(raster("c.tif", CLASSES // 10), land_cover=Path("tiles")) == ["land_cover"]
    assert outcomes(raster("c.tif", GROUND), land_cover=Path("tiles")) == ["terrain"]


def test_the_same_headers_make_a_newer_copy_unless_they_are_bare():
    register = "permit,owner,town,lon,lat"
    in_use = {"sites": table("a.csv", register), "users": table("b.csv", BARE)}
    assert outcomes(table("c.csv", register), **in_use) == ["sites"]
    assert outcomes(table("candidates.csv", register), **in_use) == ["candidates"]
    assert outcomes(table("c.csv", BARE), **in_use) == [ASKED]
    assert outcomes(table("users 2025.csv", BARE), **in_use) == ["users"]


def test_no_file_in_use_is_replaced_on_a_guess():
    sites = table("a.csv", CELLS)
    assert outcomes(table("b.csv", BARE), sites=sites) == [ASKED]
    assert outcomes(table("new sites.csv", BARE), sites=sites) == [ASKED]
    assert outcomes(table("b.csv", CELLS + ",tilt"), sites=sites) == [ASKED]
    assert outcomes(table("masts.csv", CELLS + ",tilt"), sites=sites) == ["sites"]


def test_a_file_in_use_may_be_missing():
    assert outcomes(table("a.csv", BARE), sites=Path("old/a.csv")) == ["sites"]


def test_a_role_goes_to_one_file_of_a_drop():
    a, b = table("a.csv", CELLS), table("b.csv", CELLS)
    assert outcomes(a, b) == [ASKED, ASKED]
    assert outcomes(a, table("sites.csv", CELLS)) == [ASKED, "sites"]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_a_long_table_is_judged_by_its_head(encoding):
    long = table("a.csv", "lon,lat,Z", 30_000, encoding)
    with long.open("ab") as file:
        file.write(b'"a quote that is never closed')
    assert outcomes(long) == ["users"]


def test_an_export_replaces_nothing():
    in_use = {"sites": table("sites.csv", CELLS), "users": table("users.csv", PEOPLE)}
    planner.solve(*in_use.values()).save("plan")
    planner.predict(*in_use.values()).save("prediction")
    for folder in (Path("plan"), Path("prediction")):
        files = [file for file in folder.iterdir() if file.suffix != ".json"]
        assert set(outcomes(*files, **in_use)) == {ASKED, REFUSED}
        assert not any(judge([file], in_use)[0].role for file in files)
        taken = {use.file.name: use.role for use in judge(files, {}) if use.role}
        assert taken == {"sites.csv": "sites", "users.csv": "users"}
    assert set(outcomes(*Path("prediction").glob("*.tif"))) == {REFUSED}


@pytest.mark.parametrize("name", ["hills", "uav", "device", "fog", "offload", "expand"])
def test_the_examples_need_no_question(name):
    files = [f for f in (EXAMPLE_FOLDER / name).glob("*.*") if f.suffix not in (".toml", ".py")]
    roles = {"drive-test": "measurements", "land-cover": "land_cover", "people": "users"}
    assert outcomes(*files) == [roles.get(file.stem, file.stem) for file in files]


def test_a_file_of_sites_and_users_is_the_sites():
    assert outcomes(Path(shutil.copy(EXAMPLE_FOLDER / "sites.geojson", "people.json"))) == ["sites"]


@pytest.mark.parametrize(
    ("pattern", "expected"),
    [
        ("appenzell-lte/*", ["counters", ASKED, "users", "sites"]),
        ("san-francisco/*", [REFUSED, "users", "links", "sites"]),
        ("melbourne/*", [REFUSED, "sites", "users"]),
        ("mathorcup/*", ["users", "sites"]),
        ("milan/*", ["sites", "users"]),
        ("chengdu/*", ["sites", "users", "measurements"]),
        ("poland/*", ["sites"]),
        ("ecuador/*", ["sites"]),
        ("spain/*", ["sites", "users"]),
        ("switzerland/*", ["sites", "users"]),
        ("switzerland/*.csv", ["users"]),
        ("land-cover/*", ["land_cover"]),
        ("terrain/*.tif", ["terrain"]),
        ("terrain/quito/*", ["terrain", "terrain"]),
        ("drive-tests/*.csv", ["measurements"]),
        ("drive-tests/bekaa/*", ["measurements", "sites", "terrain"]),
        ("drive-tests/beirut/*", ["measurements", "sites", "terrain"]),
    ],
)
def test_public_data_with_its_names_and_without(public_data, pattern, expected):
    files = sorted(public_data.glob(pattern))
    assert outcomes(*files) == expected
    # Only its name says where an .hgt tile lies.
    names = [
        file.name if file.suffix == ".hgt" else f"{at}{''.join(file.suffixes)}"
        for at, file in enumerate(files)
    ]
    assert outcomes(*map(Path, map(shutil.copy, files, names))) == expected
