"""Reading, as the command line shows it."""

import csv
import json

import pytest
from click.testing import CliRunner

from planner.cli.main import main

MESSY = """Standorte
Site_ID;Länge;Breite;radio;built;code;note;load
007;8,54;47,37;LTE;2021-03-04;0012;<b>Süd</b>;1,50
008;8,55;47,38;LTE;;NA;null;
009;?;47,38;LTE;;;;
010;8,56;47,39;GSM;;;;
"""


def run(*words):
    return CliRunner().invoke(main, [str(word) for word in words])


def table(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


@pytest.fixture
def messy(write):
    return write(MESSY, "masts.csv", "cp1252")


def test_a_messy_file_gives_a_checked_plan_that_keeps_its_other_columns(messy, tmp_path):
    plan = tmp_path / "plan"
    solve = ["solve", messy, "--method=nearest", "--tables-only", "--out", plan]
    refused = run(*solve)
    assert (refused.exit_code, plan.exists()) == (2, False)
    assert "masts.csv, row 5: Länge is '?'" in refused.output

    assert run(*solve, "--skip-bad-rows", "--where", "radio=LTE").exit_code == 0
    assert run("check", plan).exit_code == 0
    kept = ("id", "built", "code", "note", "input_load")
    assert [[row[key] for key in kept] for row in table(plan / "sites.csv")] == [
        ["007", "2021-03-04", "0012", "<b>Süd</b>", "1,50"],
        ["008", "", "NA", "null", ""],
    ]
    assert [row["row"] for row in table(plan / "skipped.csv")] == ["5"]


def test_inspect_shows_how_a_file_is_read_and_what_would_stop_a_plan(messy):
    shown = run("inspect", messy).output
    for fact in ("cp1252", "semicolons", "EPSG:4326", "lon 8.54 to 8.56", "Fault", "row 5"):
        assert fact in shown
    (sites,) = json.loads(run("inspect", messy, "--json").stdout)["tables"]
    assert (sites["role"], sites["rows"], sites["rows_used"]) == ("sites", 4, 3)
    assert [column["read_as"] for column in sites["columns"][:4]] == ["id", "lon", "lat", None]


@pytest.mark.parametrize(
    ("text", "role"),
    [
        ("x,y,traffic\n500,0,3", "users"),
        ("x,y,capacity\n500,0,3", "sites"),
        ("site,user,cost\na,b,3", "links"),
    ],
)
def test_inspect_tells_what_a_file_holds_by_its_columns(write, text, role):
    described = json.loads(run("inspect", write(text, "a.csv"), "--json").stdout)
    assert (described["tables"][0]["role"], described["faults"]) == (role, [])


@pytest.mark.parametrize(
    ("option", "message"),
    [
        ("--column=demand", "KEY=HEADER"),
        ("--column=users.demnd=x", "Did you mean 'users.demand'"),
        ("--crs=EPSG:0", "Unknown CRS"),
        ("--encoding=klingon", "unknown encoding"),
        ("--decimal=dot", "'point' or 'comma'"),
        ("--where=radio", "COLUMN=VALUE"),
        ("--cell-m=0", "above 0"),
    ],
)
def test_a_bad_reading_option_exits_with_2(messy, tmp_path, option, message):
    result = run("solve", messy, "--skip-bad-rows", option, "--out", tmp_path / "plan")
    assert (result.exit_code, message in result.output) == (2, True)
