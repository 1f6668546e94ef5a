"""Less usual ways to write a position, a table, a value or an id."""

import json
import shlex
import unicodedata

import pandas as pd
import pytest

from planner.core.errors import InputError
from planner.geo.space import Space
from planner.reading.layer import Log
from planner.reading.selection import read_polygons
from tests.reading.test_advice import follow
from tests.reading.town import FRAME, assert_at, read, refusal, said

SANTIAGO = [[-70.61, -33.41]]
RECORDS = pd.DataFrame({"id": ["007", "B"], "lon": [-70.61, -70.6], "lat": [-33.41, -33.4]})


@pytest.mark.parametrize(
    "table",
    [
        "lat,lon,hemisphere\n33.41,70.61,South-West",
        "lat,lon,quadrant\n33.41,70.61,southwest",
        "lat,lon,is_south,is_west\n33.41,70.61,true,true\n1.5,70.5,false,true",
        "lat,lon,south,west\n33.41,70.61,1,1",
        "lat,lon\n33S2436,070W3636",
        "id,at\nA,33.41 South 70.61 West",
    ],
)
def test_a_hemisphere_is_kept(write, table):
    assert_at(read(write(table), write("lon,lat\n-70.6,-33.4", "users.csv")).sites[:1], SANTIAGO)


@pytest.mark.parametrize("header", ["°S,°W", "degrees_south,degrees_west", "Y (S),X (W)"])
def test_the_advised_columns_keep_their_hemisphere(write, header):
    assert_at(follow(write(f"{header}\n33.41,70.61")).sites, SANTIAGO)


@pytest.mark.parametrize(
    "text",
    [
        *(RECORDS.to_json(orient=each) for each in ("columns", "index", "split", "table")),
        json.dumps(RECORDS.to_dict("list")),
        RECORDS.set_index("id").to_json(orient="index"),
        json.dumps([list(RECORDS), *RECORDS.to_numpy().tolist()]),
        '{"spatialReference": {"wkid": 102100, "latestWkid": 3857}, "features": [{"attributes": '
        '{"id": "007"}, "geometry": {"x": -7860269.2449, "y": -3949851.0}}]}',
    ],
)
def test_json_tables_in_other_layouts(write, text):
    first = read(write(text, "sites.json")).sites.iloc[0]
    assert first["id"] == "007"
    assert [first.geometry.x, first.geometry.y] == pytest.approx(SANTIAGO[0], abs=2e-4)


@pytest.mark.parametrize("corner", ["[1e999, 47]", "[8.1, NaN]", "[8.1, 470]"])
def test_a_zone_with_an_impossible_corner_is_not_cut_down_in_silence(write, corner):
    ring = f"[[8, 47], {corner}, [8.1, 47.1], [8, 47.1], [8, 47]]"
    path = write(f'{{"type": "Polygon", "coordinates": [{ring}]}}', "zone.geojson")
    with pytest.raises(InputError, match="feature 1: one of its"):
        read_polygons(path, Space(geographic=True), None, Log())


@pytest.mark.parametrize(
    ("cells", "where"),
    [
        (("10.0", "1.0"), "v=1"),
        (("1.50", "2.50"), "v=2.5"),
        (("1.0", "2.0"), "v!=1"),
        (("0", "1"), "v=True"),
        (("1.1", "1.10"), "v=1.10"),
    ],
)
def test_where_finds_a_number_however_it_is_written(write, cells, where):
    path = write("id,lon,lat,v\nA,8.5,47.3,{}\nB,8.6,47.3,{}".format(*cells))
    assert list(read(path, where=where).sites["id"]) == ["B"]


@pytest.mark.parametrize("cell", ["$1,500.50 USD", "Rp 1.500,50", "KES 1500.5", "₴1500.5"])
def test_more_money(write, cell):
    assert read(write(f"lon\tlat\tfixed_cost\n8.5\t47.3\t{cell}")).sites["fixed_cost"][0] == 1500.5


def test_an_accent_matches_however_it_is_coded(write):
    links = write(unicodedata.normalize("NFD", "site,user\nZürich,u"), "links.csv")
    sources = read(write("id\nZürich"), write("id\nu", "users.csv"), links=links)
    assert list(sources.links["site"]) == ["Zürich"]


@pytest.mark.parametrize("scale", [1, 1e5, 1e12])
def test_a_lone_site_may_mirror_its_user_on_a_plane(write, scale):
    files = write(f"x,y\n{scale},0"), write(f"x,y\n0,{scale}", "users.csv")
    assert ("--swap-xy users" in said(read(*files, crs="local"))) == (scale > 1)


def test_many_points_that_mirror_each_other_are_swapped(write):
    rows = "".join(f"\n{500_000 + 90 * n},{3_400_000 + 70 * n}" for n in range(4))
    files = write(f"x,y{rows}"), write(f"y,x{rows}", "users.csv")
    assert "--swap-xy users" in refusal(*files, crs="local")


def test_a_layer_with_an_apostrophe_can_be_pasted(tmp_path):
    path = tmp_path / "sites.gpkg"
    FRAME[:1].to_file(path, layer="St John's")
    FRAME.to_file(path, layer="old")
    flag, value = shlex.split(refusal(path).partition(", add ")[2].removesuffix("."))
    assert (flag, len(read(path, layer=value).sites)) == ("--layer", 1)
