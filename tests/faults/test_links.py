"""Tables and matrices of links give the plan that the plain table gives, or stop with a fix."""

from pathlib import Path

import pandas as pd
import pytest

from tests.reading.town import read, refusal

NEAREST = "solve sites.csv users.csv --crs local --method nearest --tables-only --links"
COST = 150**2 + 130**2
PAIRS = ("A,u1", "A,u2", "B,u1", "B,u2")


def cost(ran):
    return pytest.approx(ran.json()["objective"], rel=1e-4)


def listed(header, *cells, pairs=PAIRS):
    return "\n".join([header, *(f"{pair},{cell}" for pair, cell in zip(pairs, cells, strict=True))])


@pytest.fixture
def solve(fault):
    run = fault("links-matrix")

    def with_links(text, flags=""):
        Path("links.csv").write_text(text, encoding="utf-8")
        return run(f"{NEAREST} links.csv {flags}")

    return with_links


@pytest.mark.parametrize("links", ["km.csv", "zero.csv"])
def test_no_route_is_shorter_than_the_straight_line(fault, links):
    ran = fault("links-too-short")(f"{NEAREST} {links}")
    assert (ran.status, "straight line" in ran.said) == (2, True)
    assert cost(ran.follow()) == COST


@pytest.mark.parametrize("links", ["wide.csv", "routed.csv"])
def test_a_matrix_and_a_routers_table_are_read(fault, links):
    run = fault("links-matrix")
    assert cost(run(f"{NEAREST} {links}")) == COST
    assert "Fault" not in run(f"inspect {links} --role links").said


@pytest.mark.parametrize(
    "text",
    [
        listed("site,user,Distance (km)", 0.15, 1.1, 1.2, 0.13),
        listed("OriginID,DestinationID,Total_Kilometers", 0.15, 1.1, 1.2, 0.13),
        listed("site,user,length_ft", 492.126, 3609, 3937, 426.509),
        listed("site,user,distance\n,,km", 0.15, 1.1, 1.2, 0.13),
        listed("site,user,distance", "150 m", "1.1 km", "1.2 km", "130 m"),
        listed("site,user,distance,duration", "150,20", "inf,", "-1,", "130,18"),
        listed("site,user,distance", 150, "No route", "NULL", 130),
        listed("from,to,distance", 150, 1100, 130, pairs=("u1,A", "u2,A", "u2,B")),
        ",u1,u2\nA,150,1100\nB,1200,130",
        "user;A;B\nu1;150,0;\nu2;Inf;130",
        "distance_km,A,B\nu1,0.15,1.1\nu2,1.2,0.13",
    ],
)
def test_spellings_of_links(solve, text):
    assert cost(solve(text)) == COST


@pytest.mark.parametrize(
    ("text", "which"),
    [
        (listed("site,user,distance", 0.0932057, 0.68, 0.75, 0.0807783), [1]),
        (listed("site,user,distance", 492.126, 3609, 3937, 426.509), [0]),
        (listed("site,user,distance_m", 0.15, 1.1, 1.2, 0.13), [0]),
        (listed("site,user,road_dist", 150, 1100, 1200, 130), [0]),
        (listed("mast,house,distance", 150, 1100, 1200, 130), [0, 1]),
        ("ID,A,B\nu1,0.15,1.2\nu2,1.1,0.13", [0]),
    ],
    ids=["miles", "feet", "mislabelled", "unread", "other ends", "matrix in km"],
)
def test_advice_on_links(solve, text, which):
    ran = solve(text)
    assert ran.status == 2
    assert cost(ran.follow(*which)) == COST


def test_times_are_not_distances(solve):
    ran = solve(listed("site,user,distance", 2, 40, 45, 3)).follow(-1)
    assert cost(ran) == 2 * 100**2 + 5
    assert cost(solve(listed("site,user,travel_time", 2, 40, 45, 3)).follow()) == 2 * 100**2 + 5


def test_a_route_that_starts_on_the_nearest_road_is_lengthened(solve):
    ran = solve(listed("site,user,distance", 80, 1100, 1200, 130))
    assert cost(ran) == 100**2 + 130**2
    assert "20 m less than the straight line" in ran.said


def test_a_pair_with_no_route_is_not_served(solve):
    assert solve(listed("site,user,distance", 150, 999999, "", "")).status == 3


def test_links_are_not_joined_to_row_numbers(solve):
    Path("sites.csv").write_text("x,y\n0,0\n1000,0")
    ran = solve("site,user,distance\n1,u1,150\n2,u2,130")
    assert (ran.status, ran.fixes) == (2, ["--column 'sites.id='"])
    assert cost(ran.follow()) == COST
    Path("sites.csv").write_text("x,y,lp\n1000,0,2\n0,0,1")
    assert cost(solve("site,user,distance\n1,u1,150\n2,u2,130").follow()) == COST


def test_a_matrix_of_numbered_sites_and_users_says_which_way_it_runs(solve):
    Path("sites.csv").write_text("id,x,y\n1,0,0\n2,1000,0")
    Path("users.csv").write_text("id,x,y\n1,900,0\n2,100,0")
    ran = solve(",1,2\n1,1100,150\n2,130,1200")
    assert "fit both" in ran.said
    assert list(ran.follow().table()["distance_m"]) == [130, 150]
    assert list(solve("user,1,2\n1,1100,130\n2,150,1200").table()["distance_m"]) == [130, 150]


def test_a_frame_is_a_matrix_too_and_without_positions_names_its_figures():
    ends = pd.DataFrame({"id": ["A", "B"]}), pd.DataFrame({"id": ["u1", "u2"]})
    matrix = pd.DataFrame({"A": [1, 2], "B": [3, None]}, index=["u1", "u2"])
    assert "--column links.cost=value" in refusal(*ends, links=matrix)
    links = read(*ends, links=matrix, columns={"links.cost": "value"}).links
    assert links[["site", "user", "cost"]].values.tolist() == [
        *(["A", "u1", 1], ["B", "u1", 3], ["A", "u2", 2])
    ]
