"""The files that a plan's pages are, for ordinary plans and for odd ones."""

import re
from dataclasses import replace

import openpyxl
import pandas as pd
import pytest

import planner
from planner.core.errors import InputError
from planner.core.wording import percent
from planner.models.dispatch import present
from planner.plan.presentation import Figure, Presentation, led_by
from planner.render.contents import Contents
from planner.render.document import MOST_ROWS, Table, report_page, table_html
from planner.render.facts import quality
from planner.render.maps.basemap import choose_basemap
from planner.render.pages import write_pages


def test_the_workbook_has_the_reports_tables_and_no_formulas(town, town_folder):
    book = openpyxl.load_workbook(town_folder / "report.xlsx")
    report = (town_folder / "report.html").read_text(encoding="utf-8")
    assert set(book.sheetnames) == {"Summary", *re.findall('<table aria-label="(.*?)"', report)}
    columns = {cells[0].value: cells[1:] for cells in book["Sites"].columns}
    assert [(cell.value, cell.data_type) for cell in columns["Site"]] == [
        (name, "s") for name in town.sites["id"]
    ]
    radii_m = [cell.value for cell in columns["Radius (m)"]]
    assert radii_m == pytest.approx(town.sites["radius_m"].tolist(), rel=1e-12)
    assert book["Unserved users"]["A2"].value == "far"


def test_an_unserved_user_is_listed_with_the_nearest_site_that_is_on(town):
    [row] = Contents(town, present(town)).unserved.data.to_dict("records")
    assert row["Longitude, latitude"] == "8.02000, 50.01200"
    assert row["Nearest site on"] == town.sites["id"][2]
    assert row["Straight line to it (m)"] == pytest.approx(0.012 * 111_229, rel=1e-4)


def test_settings_leave_out_a_stand_in_that_no_row_took(town):
    changed = replace(town, settings=town.settings | {"alpha": 3.0})
    settings = Contents(changed, present(town)).settings.data.set_index("Setting")
    assert "sites.fixed_cost" in settings.index and "sites.capacity" not in settings.index
    assert settings["Default, if changed"].dropna().to_dict() == {"alpha": "2"}


def test_the_verdict_and_long_figures_lead_with_their_main_part():
    figures = [Figure("Saving", led_by("18.8%", " of 1,279,853")), Figure("On", "31 of 40")]
    shown = Presentation(led_by("Spend 0.5 J.", " That is less."), figures)
    page = report_page(("Title", "subtitle"), shown, [], {})
    assert "<h1>Spend 0.5 J.</h1>" in page and '"lede">That is less.<' in page
    assert re.findall("<dd>(.*?)</dd>", page) == ["18.8% <small>of 1,279,853</small>", "31 of 40"]


def test_a_plan_without_positions_gets_a_report_and_no_map(tmp_path):
    files = {"sites": "id\na\n", "users": "id\nu\n", "links": "site,user,distance_m\na,u,30\n"}
    for name, text in files.items():
        (tmp_path / f"{name}.csv").write_text(text)
    sites, users, links = (tmp_path / f"{name}.csv" for name in files)
    write_pages(planner.solve(sites, users, links=links, method="nearest"), tmp_path)
    assert not (tmp_path / "map.html").exists()
    report = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "<h2>Sites</h2>" in report and "map.html" not in report


@pytest.mark.parametrize(
    ("user_xy", "sites", "expected"),
    [((500, 0), {"max_radius_m": [10]}, "1 user unserved"), ((0, 0), {}, "1 site on")],
    ids=["no site is on", "everything is at one point"],
)
def test_degenerate_plans_are_drawn(solve_points, tmp_path, user_xy, sites, expected):
    write_pages(solve_points([(0, 0)], [user_xy], sites=sites), tmp_path)
    assert expected in (tmp_path / "map.html").read_text(encoding="utf-8")
    report = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert expected in report and not re.search(r"\bnan\b|\binf\b", report)


@pytest.mark.parametrize(
    ("status", "bound", "label"),
    [
        ("optimal", 100.0, "Proved optimal"),
        ("feasible", 98.0, "Gap to optimal at most 2.00%"),
        ("feasible", None, "Meets every requirement"),
        ("partial", None, "Demand not met"),
    ],
)
def test_the_stated_quality_claims_no_more_than_the_plan(town, status, bound, label):
    assert quality(replace(town, status=status, objective=100.0, lower_bound=bound)).label == label


def test_a_part_is_never_rounded_to_all_or_nothing():
    shown = [percent(share) for share in (0, 1e-5, 0.875, 0.99999, 1)]
    assert shown == ["0%", "under 0.1%", "87.5%", "over 99.9%", "100%"]


def test_table_cells_suit_their_column():
    data = pd.DataFrame({"a": [1200.0, float("inf")], "b": [0.01234, None], "c": [2e-9, 3e-9]})
    cells = re.findall("<td.*?>(.*?)</td>", table_html(Table("t", data)))
    assert cells == ["1,200", "0.0123", "2.000e-09", "unlimited", "", "3.000e-09"]


def test_a_table_that_is_cut_says_where_the_rest_is():
    html = table_html(Table("t", pd.DataFrame({"a": range(MOST_ROWS + 1)})), rest="all.csv")
    assert html.count("<td") == MOST_ROWS
    assert f"of {MOST_ROWS + 1:,} rows. All are in all.csv." in html


def test_tiles_are_chosen_by_name():
    assert choose_basemap("none") is None
    assert choose_basemap(None) == choose_basemap("osm")._replace(is_chosen=False)
    assert "{-y}" in choose_basemap("OpenAIP").url, "its rows count from the south"
    assert "OpenStreetMap" in choose_basemap("osm").attribution


@pytest.mark.parametrize(
    ("tiles", "message"),
    [
        ("Esri.WorldImagry", "Did you mean 'Esri.WorldImagery'"),
        ("Esri.ArcticImagery", "not in Web Mercator"),
        ("NASAGIBS.BlueMarble3031", "not in Web Mercator"),
        ("Gaode.Normal", "not in Web Mercator"),
        ("JusticeMap.income", "broken"),
        ("Thunderforest.Outdoors", "needs a key"),
        ("http://127.0.0.1/tile.png", "not a tile URL"),
        ("http://127.0.0.1/{z}/{x}/{y}?key={key}", "not a tile URL"),
    ],
)
def test_bad_tiles_are_explained(tiles, message):
    with pytest.raises(InputError, match=message):
        choose_basemap(tiles)
