"""Each option that a message suggests is followed, and the result checked."""

import re
import shlex

import click
import pytest

from planner.cli.flags import TERMINAL
from planner.cli.read_options import read_options, to_read_options
from planner.core.errors import InputError
from planner.core.messages import worded
from planner.models import get_model
from planner.reading.sources import read_sources
from tests.reading.town import assert_at, read, refusal, said

FLAG = r"--(?:column|crs|clip|where|decimal|swap-xy|merge) (?!says)(?:'[^']*'|\S*[^\s.,;)])"
AT = "lon,lat\n8.5,47.3\n"
CELLS = "eNB ID,Cell ID,lon,lat\n11,1,10,50\n11,2,10,50\n12,1,10.05,50\n12,2,10.05,50\n13,1,10,50.1"


def run(files, flags):
    """What is read, or None, and what is said."""
    parsed = read_options(click.Command("read")).make_context("read", shlex.split(flags)).params
    try:
        sources = read_sources(
            *[*files, None][:2], get_model("power").under({}), to_read_options(parsed)
        )
    except InputError as error:
        return None, worded(error.message, TERMINAL)
    return sources, said(sources)


def follow(*files, take=slice(None), flags=""):
    advice = re.findall(FLAG, run(files, flags)[1])[take]
    assert advice
    sources, text = run(files, " ".join([flags, *advice]))
    assert sources, text
    return sources


@pytest.mark.parametrize(
    ("table", "take", "xy"),
    [
        ("id;at\nA;47.21, -1.55", slice(1), [-1.55, 47.21]),
        ("id;at\nA;[-1.55, 47.21]", slice(1, 2), [-1.55, 47.21]),
        ("n,h,p,q\na,1.5,30.612,114.312\nb,25.5,30.613,114.313", slice(2), [114.312, 30.612]),
        ("n,h,p,q\na,1.5,21.012,52.212\nb,25.5,21.013,52.213", slice(2), [21.012, 52.212]),
        ("p,q\n33°15'S,70°30'W", slice(2), [-70.5, -33.25]),
        ("South,West\n33.25,70.51\n33.26,70.52", slice(2), [-70.51, -33.25]),
        ("n,Hochwert,Rechtswert\n1,5300000,400000", slice(2), [400000, 5300000]),
        ("tx_lat,tx_lon_w,rx_lat,rx_lon_w\n47.2,1.5,48.2,2.5", slice(2, 4), [-2.5, 48.2]),
        ("lon,lat,side\n70.5,33.25,S", slice(1), [70.5, -33.25]),
        ("lon,lat,a,b,c,p,q\n70.5,33.25,1,2,3,S,W", slice(2), [-70.5, -33.25]),
        ("lat1,lat2,lat3,lon1,lon2,lon3\n33,15,0,70,30,36", slice(2), [70.51, 33.25]),
        ("X,Y,wkt\n433030,433860,POINT(-1.512 53.812)", slice(1), [-1.512, 53.812]),
        ("X;Y;at\n433030;433860;{'lat': 53.8, 'lon': -1.5}", slice(1), [-1.5, 53.8]),
        ("X,Y,Sitelat,Sitelng\n433030,433860,53.8,-1.5", slice(2), [433030, 433860]),
        ("lon,lat\n30.6,114.3", slice(1), [114.3, 30.6]),
        ("lon,lat\n33.25S,70.5W", slice(1), [-70.5, -33.25]),
        ("lon,lat,lat\n8.5,47.3,47.4", slice(1), [8.5, 47.3]),
        ("x,y\n8,47\n9,48", slice(1), [8, 47]),
    ],
)
def test_advice_on_positions(write, table, take, xy):
    assert_at(follow(write(table), take=take).sites[:1], [xy])


def test_parts_under_any_headers_can_be_named(write):
    path = write("lat,a,b,lon,c,d\n47,12,0,8,30,0")
    assert "--column sites.lat=DEG+MIN+SEC" in said(read(path))
    sources, _ = run([path], "--column sites.lat=lat+a+b --column sites.lon=lon+c+d")
    assert_at(sources.sites, [[8.5, 47.2]])


def test_two_swapped_files_are_mended_one_after_the_other(write):
    files = [write("lon,lat\n30.6,114.3", name) for name in ("a.csv", "b.csv")]
    assert_at(follow(*files, flags="--swap-xy sites").users, [[114.3, 30.6]])


def test_the_box_without_outliers_keeps_the_users(write):
    sites = write("lon,lat\n" + "".join(f"8.5{n},47.3{n}\n" for n in range(9)) + "20.5,50.5")
    sources = follow(sites, write("lon,lat\n8.45,47.25\n8.65,47.45", "users.csv"))
    assert (len(sources.sites), len(sources.users)) == (9, 2)


def test_a_decimal_mark_is_named_for_its_own_file(write):
    sites = write("lon,lat,capacity\n8.5,47.3,1.250")
    sources = follow(sites, write("lon;lat;demand\n8;47;1,250", "users.csv"), take=slice(1, 2))
    assert (sources.sites["capacity"][0], sources.users["demand"][0]) == (1.25, 1.25)


def test_cell_numbers_are_not_merged_across_masts(write):
    assert "--merge id" not in said(read(write(CELLS)))
    assert_at(follow(write(CELLS)).sites, [[10, 50], [10.05, 50], [10, 50.1]])
    stated = write(CELLS.replace("Cell ID", "id"))
    assert "--merge id" not in refusal(stated)
    assert len(follow(stated).sites) == 5


@pytest.mark.parametrize("header", ["cell_id", "id"])
def test_a_blank_id_does_not_stop_the_merging_of_others(write, header):
    path = write(f"{header},lon,lat\n4,10,50\n4,10,50\n,10.02,50\n,10,50.02")
    assert list(read(path, merge="id").sites["id"]) == ["4", "row3", "row4"]


def test_merging_with_no_id_says_so(write):
    path = write("poi_id,lon,lat\na,8.5,47.3\na,8.5,47.3")
    assert list(follow(path, flags="--merge id", take=slice(1, 2)).sites["id"]) == ["a"]


@pytest.mark.parametrize("where", ["visible=True", "links.visible!=false"])
def test_where_chooses_among_links(write, where):
    links = write("site,user,visible\nA,u,False\nB,u,True", "links.csv")
    ends = write("id\nA\nB"), write("id\nu", "users.csv")
    assert list(read(*ends, links=links, where=where).links["site"]) == ["B"]
    assert "Did you mean 'visible'" in refusal(*ends, links=links, where="visibel=True")


@pytest.mark.parametrize(
    "cell", ["$1500.5", "$1,500.50", "1.500,50 €", "EUR 1500.5", "CHF 1'500.50", "R$ 1.500,5"]
)
def test_money_is_a_number(write, cell):
    path = write(f"lon\tlat\tfixed_cost\n8.5\t47.3\t{cell}")
    assert read(path).sites["fixed_cost"][0] == 1500.5


def test_money_keeps_its_sign_and_its_currency(write):
    assert "at least 0" in refusal(write("lon,lat,fixed_cost\n8.5,47.3,-$5"))
    assert "mixes $ and €" in refusal(write("lon,lat,fixed_cost\n8.5,47.3,$5\n8.6,47.3,5 €"))
    assert "must be a number" in refusal(write("lon,lat,fixed_cost\n8.5,47.3,$5k"))
