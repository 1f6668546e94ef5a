"""The public files load as they are published, and the recipes give checked plans."""

import pytest

import planner
from planner.models.dispatch import check
from tests.reading.town import read, said

RECIPES = {
    "switzerland": (["*.json", "*.csv"], {"columns": {"users.demand": "Z"}}, 9_062, "68,658 users"),
    "spain": (["*.csv", "*.tif"], {}, 100, "1,026 users"),
    "ecuador": (
        ["*.gz"],
        {"where": "radio=LTE", "clip": "-78.6,-0.4,-78.35,0"},
        3_415,
        "OpenCelliD",
    ),
    "poland": (["*.xlsx"], {}, 157, "convex hull"),
}


def files(folder, *patterns):
    return [next(folder.glob(pattern)) for pattern in patterns]


@pytest.mark.parametrize("name", RECIPES)
def test_each_recipe_gives_a_checked_plan(public_data, name):
    patterns, options, sites, remark = RECIPES[name]
    plan = planner.solve(*files(public_data / name, *patterns), method="nearest", **options)
    assert (len(plan.sites), plan.served_share) == (sites, 1)
    assert remark in said(plan)
    assert not check(plan).violations


def test_the_polish_angles_are_in_poland(public_data):
    first = read(*files(public_data / "poland", "*.xlsx")).sites.geometry[0]
    assert (first.x, first.y) == pytest.approx((21, 52 + 13 / 60 + 37 / 3600))


def test_melbourne(public_data):
    sources = read(*files(public_data / "melbourne", "site*", "users*"))
    assert (len(sources.sites), len(sources.users), sources.warnings) == (125, 816, [])
    assert sources.sites["id"][0] == "10003026"


def test_mathorcup(public_data):
    sources = read(*files(public_data / "mathorcup", "附件2*", "附件1*"))
    assert (len(sources.sites), len(sources.users), sources.users.crs) == (1_474, 182_807, None)
    assert sources.users["demand"][0] == 140.58139
    assert "1,423 positions" in said(sources)


def test_san_francisco_by_road(public_data):
    *ends, links = files(public_data / "san-francisco", "SF_store*", "SF_demand*", "SF_network*")
    columns = {"sites.id": "NAME", "users.id": "NAME", "users.demand": "POP2000"}
    columns |= {"links.site": "name", "links.user": "DestinationName"}
    sources = read(*ends, links=links, columns=columns)
    assert (len(sources.links), sources.users["id"][0]) == (16 * 205, "060816029.00")
