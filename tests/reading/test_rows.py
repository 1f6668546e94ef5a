"""Choosing, merging and skipping rows; roles, links and defaults."""

import geopandas as gpd
import pandas as pd
import pytest
import shapely

from planner.models import get_model
from planner.reading.defaults import prepare
from tests.reading.town import FRAME, TABLE, prepared, read, refusal, said

CELLS = """id,radio,height,lon,lat,capacity,status
a,LTE,"1,200",8.5,47.3,10,off
b,NR,30,8.5,47.3,5,on
c,GSM,,8.6,47.4,1,
"""


@pytest.mark.parametrize(
    ("where", "ids"),
    [
        ("radio=lte", "a"),
        ("Radio = LTE,NR", "ab"),
        ("sites.radio!=GSM", "ab"),
        ("height>100", "a"),
        ("height=", "c"),
        (["radio!=LTE", "height<=30"], "b"),
        ({"radio": ["NR", "GSM"]}, "bc"),
    ],
)
def test_where_keeps_the_rows_that_match(write, where, ids):
    sources = read(write(CELLS), TABLE, where=where)
    assert (list(sources.sites["id"]), len(sources.users)) == (list(ids), 4)


def test_where_says_what_it_could_not_match(write):
    path = write(CELLS)
    assert "radio holds: LTE, NR, GSM" in refusal(path, where="radio=5G")
    assert "Did you mean 'radio'" in refusal(path, where="radoi=LTE")
    assert "never 'nrr'" in said(read(path, where="radio=LTE,NRR"))
    assert "leaves out row 4" in said(read(path, where="height>5"))


def test_clip_takes_a_box_or_polygons_in_any_crs(tmp_path):
    box = (8.535, 47.36, 8.56, 47.38)
    area = gpd.GeoSeries([shapely.box(*box)], crs=4326).to_crs(2056)
    area.to_file(tmp_path / "area.gpkg")
    for clip in ("8.535,47.36,8.56,47.38", box, tmp_path / "area.gpkg", tuple(area.total_bounds)):
        sources = read(FRAME.to_crs(2056), TABLE, clip=clip)
        assert list(sources.sites["id"]) == list(sources.users["id"]) == ["007", "7"]
    assert "They lie within 8.52" in refusal(TABLE, clip="47,8,48,9")
    assert "WEST,SOUTH,EAST,NORTH" in refusal(TABLE, clip="8,47,9")


def test_clip_reaches_over_the_antimeridian():
    sites = pd.DataFrame({"lon": [179.9, 170, -179.9], "lat": -16.8})
    assert list(read(sites, clip="179,-17,-179,-16").sites["id"]) == ["1", "3"]


def test_rows_at_one_mast_are_reported_and_can_be_merged(write):
    assert "3 sites stand at 2 positions" in said(read(write(CELLS)))
    sites = read(write(CELLS), merge="position").sites
    assert (list(sites["id"]), list(sites["capacity"])) == (["a", "c"], [15, 1])
    assert sites["status"][0] == "on"


def test_repeated_ids_are_refused_and_can_be_merged_or_renumbered(write):
    path = write(CELLS.replace("c,GSM", "a,GSM"))
    assert "row 4: the id 'a' is repeated from row 2" in refusal(path)
    merged = read(path, merge="id")
    assert list(merged.sites["capacity"]) == [11, 5]
    assert "different positions (a)" in said(merged)
    assert list(read(path, columns={"sites.id": ""}).sites["id"]) == ["1", "2", "3"]


def test_skipped_rows_are_listed_by_the_number_that_a_spreadsheet_shows(write):
    path = write("Title\nlon,lat,capacity\n8.5,47.3,1\n\nx,47.3,1\n8.6,47.3,many\n8.7,47.3,2\n")
    sources = read(path, skip_bad_rows=True)
    assert [row.row for row in sources.skipped] == [5, 6]
    assert list(sources.sites["id"]) == ["1", "4"]


def test_one_file_holds_both_roles(write):
    table = "Role,id,x,y,capacity,demand\nSite,1,500,0,9,\nuser,1,600,0,,2\nＵＳＥＲ,2,0,0,,3\n"
    sources = read(write(table))
    assert (list(sources.sites["capacity"]), list(sources.users["demand"])) == ([9], [2, 3])
    assert "row 3: Role is 'usr'" in refusal(write(table.replace("user", "usr")))


def test_a_lone_file_is_what_the_model_says():
    assert "the convex hull of the sites" in said(prepared(read(TABLE)))
    drones = read(TABLE, model="uav")
    assert (len(drones.sites), len(drones.users)) == (0, 4)
    assert "needs sites and users" in refusal(TABLE, model="fog")


def test_a_setting_fills_only_the_rows_with_no_value(write):
    sources = read(write("lon,lat,capacity\n8.5,47.3,4\n8.6,47.3,\n"), TABLE)
    inputs = prepare(sources, get_model("power"), {"sites": {"capacity": 10.0}})
    assert list(inputs.sites["capacity"]) == [4, 10]
    assert "capacity 10 for the 1 with none" in said(inputs)


@pytest.fixture
def ends(write):
    return write("id,kind\n007,a\n7,b\n"), write("id\nann\nbob\n", "users.csv")


def test_links_need_no_positions_and_match_ids_exactly(write, ends):
    path = write("site,user,distance,cost\n7,ann,5,\n007,bob,6,\n7,ann,5,\n", "links.csv")
    links = read(*ends, links=path).links
    assert links[["site_row", "user_row", "distance_m"]].values.tolist() == [[1, 0, 5], [0, 1, 6]]
    assert "cost" not in links
    assert list(read(*ends, links=path, where="kind=a").links["user"]) == ["bob"]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("07,ann,5", "there is no site '07'"),
        ("a,ann,5", "--column sites.id=kind"),
        ("7,ann,5\n7,ann,6", "listed twice"),
        ("7,ann,5\n7,,6", "row 3: its user is empty"),
        ("7,ann,-5", "at least 0"),
    ],
)
def test_a_doubtful_link_is_refused(write, ends, rows, message):
    assert message in refusal(*ends, links=write(f"site,user,distance_m\n{rows}\n", "links.csv"))
