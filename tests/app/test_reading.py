"""Files take their likeliest roles, and the buttons in a message settle what it complains of."""

import geopandas as gpd
import pytest

from planner.api.generation import EXAMPLE_FOLDER
from planner.app.advice import parts
from planner.app.views import files_view
from planner.core.messages import Blank, Fix, Message, Option

USERS = "id,lon,lat\nu1,144.961,-37.811\nu2,144.972,-37.823\nu3,144.953,-37.815\n"


def buttons(bench, tone):
    found = (each["parts"] for each in bench.view["remarks"] if each["tone"] == tone)
    return {
        part["label"].lower(): part["edit"]
        for each in found
        for part in each
        if isinstance(part, dict)
    }


@pytest.mark.parametrize(
    ("sites", "label", "count"),
    [
        ("id,lon,lat\na,-37.81,144.96\nb,-37.82,144.97\n", "tick “Swap x and y” of the sites", 2),
        (
            "id,lon,lat\na,144.96,-37.81\nb,144.97,soon\nc,144.9,-37.8\n",
            "tick “Leave out bad rows”",
            2,
        ),
        ("id,lon,lat,capacity\na,144.96,-37.81,1\na,144.96,-37.81,2\n", "set “Merge” to id", 1),
        ("id,lon,lat\na,144.96,-37.81\na,144.97,-37.82\n", "read no id column", 2),
        (
            "id,l'un,le deux\na,144.9612,-37.8134\nb,144.9734,-37.8212\nc,144.9512,-37.8187\n",
            "read lon from l'un and read lat from le deux",
            3,
        ),
        ('id,lon,lat,capacity\na,145,-38,"1,250"\n', "set “Decimal mark” of the sites to comma", 1),
    ],
)
def test_a_fault_offers_its_cure(open_bench, tmp_path, sites, label, count):
    (tmp_path / "sites.csv").write_text(sites)
    (tmp_path / "users.csv").write_text(USERS)
    bench = open_bench(tmp_path / "sites.csv", tmp_path / "users.csv")
    assert b"u1" in bench.scene(), "what can be read is on the map meanwhile"
    bench.edit(buttons(bench, "fault")[label.lower()])
    assert bench.view["counts"] == {"sites": count, "users": 3}


@pytest.mark.parametrize(
    ("message", "expected"),
    [
        (
            Message(Fix(crs={"sites": Blank("EPSG:CODE")}), "Or stop."),
            "Set “CRS” of the sites. Or stop.",
        ),
        (
            Message("Odd.", Fix("For a plane", crs="local")),
            "Odd. For a plane, [set “CRS” to local].",
        ),
        (Message(Option("clip"), " keeps 3 of 9 sites."), "“Study area” keeps 3 of 9 sites."),
        (Message(Option("where", "a=b"), " keeps 1."), "“Filter” (a=b) keeps 1."),
        (Message(Fix(settings={"users.demand": Blank("N")})), "Set “Demand” of the users."),
        (Message(Fix(settings={"missing_terrain": "sea"})), "[Set “Missing terrain” to sea]."),
        (Message(Fix(swap_xy=None)), "[Clear “Swap x and y”]."),
        (Message(Fix(threads=2)), "Set the option threads = 2."),
        ("Run: rio edit-info --crs EPSG:4326 a.tif", "Run: rio edit-info --crs EPSG:4326 a.tif"),
    ],
)
def test_a_fix_is_a_button_if_the_page_can_make_it(message, expected):
    said = (p if isinstance(p, str) else f"[{p['label']}]" for p in parts(message))
    assert "".join(said) == expected


def test_one_button_changes_the_reading_and_the_settings(bench):
    bench.edit({"op": "read", "values": {"where": "sites.id!=spare", "swap_xy.users": True}})
    fix = Fix(where="users.id!=cy", swap_xy=None, settings={"alpha": 3})
    bench.edit(parts(Message(fix))[0]["edit"])
    assert bench.view["counts"] == {"sites": 2, "users": 2}
    assert "swap_xy.users" not in bench.view["reading"]
    assert bench.project.state.settings["power"]["alpha"] == 3


def test_a_folder_gives_its_plainly_named_files_and_one_scenario(open_bench):
    bench = open_bench(EXAMPLE_FOLDER / "hills")
    named = {"sites": "sites.csv", "users": "users.csv", "terrain": "terrain.tif"}
    named |= {"land_cover": "land-cover.tif", "measurements": "drive-test.csv"}
    assert bench.view["roles"] == {role: f"files/{name}" for role, name in named.items()}
    assert bench.view["question"] is None
    assert "To use expand.toml" in str(bench.view["remarks"])


def test_dropped_files_take_their_likeliest_roles(open_bench, tmp_path):
    dropped = tmp_path / "dropped"
    dropped.mkdir()
    points = gpd.points_from_xy([144.96, 144.97], [-37.81, -37.82], crs=4326)
    gpd.GeoDataFrame(geometry=points.to_crs(32755)).to_file(dropped / "masts.shp")
    gpd.GeoDataFrame(geometry=points.to_crs(32755).buffer(9)[:1]).to_file(dropped / "no_fly.gpkg")
    (dropped / "grid.csv").write_text("lon,lat,population\n144.961,-37.811,5\n")
    (dropped / "notes.docx").write_text("not a table")
    bench = open_bench()
    bench.add_files(list(dropped.iterdir()))
    roles = {"sites": "files/masts.shp", "users": "files/grid.csv", "keep_out": "files/no_fly.gpkg"}
    assert bench.view["roles"] == roles
    assert bench.view["forced"] == [], "a no-fly zone switches no mast off unless that is asked for"
    bench.edit(bench.view["hints"][0][1]["edit"])
    assert bench.view["forced"] == [("off", pytest.approx([144.96, -37.81]))]
    assert files_view(bench.project)["sites"]["tables"][0]["crs"] == "EPSG:32755"

    (dropped / "grid.csv").write_text("lon,lat,population\n144.961,-37.811,5\n144.96,-37.8,1\n")
    bench.add_files([dropped / "grid.csv"])
    assert bench.view["counts"]["users"] == 2
    bench.edit({"op": "undo"})
    assert bench.view["counts"]["users"] == 1
