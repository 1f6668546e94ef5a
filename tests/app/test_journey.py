"""From files to a report in Chromium, which can reach nothing but the workbench.

With PLANNER_DATA the place is Appenzell. Without it, it is the generated hills.
"""

import os
import shlex
import zipfile
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import geopandas as gpd
import openpyxl
import pandas as pd
import psutil
import pytest
from click.testing import CliRunner
from playwright.sync_api import expect

import planner
from benchmarks.browser import NoBrowserError, chromium, new_page
from benchmarks.workbench import APPENZELL, wait_until, workbench
from planner.cli.main import main

HILLS = Path(__file__).parents[2] / "data" / "hills"
MARKUP = "<img src=x onerror=alert(1)>"
PATIENCE_MS = 600_000
"""Kernels may have to be compiled."""
expect.set_options(timeout=PATIENCE_MS)

_WHERE = """([kind, id]) => {
  const { plan, convert } = planMap.canvas;
  const users = plan.drawings.find(({ overlay }) => overlay === kind);
  const { x, y, ids } = users ?? plan.sites;
  const row = id ? ids.indexOf(id) : 0;
  const point = planMap.map.latLngToContainerPoint(convert.toLatLng(x[row], y[row]));
  const box = planMap.host.getBoundingClientRect();
  return { id: ids[row], at: [point.x + box.x, point.y + box.y] };
}"""


class Place(NamedTuple):
    sites: gpd.GeoDataFrame
    users: pd.DataFrame
    terrain: Path


@pytest.fixture
def place():
    if not (data := Path(os.environ.get("PLANNER_DATA", "nowhere"))).is_dir():
        masts = pd.read_csv(HILLS / "sites.csv").drop_duplicates("mast")
        points = gpd.points_from_xy(masts["lon"], masts["lat"], crs=4326).to_crs(32626)
        users = pd.read_csv(HILLS / "users.csv").drop(columns="id").set_axis(list("XYZ"), axis=1)
        return Place(gpd.GeoDataFrame(geometry=points), users, HILLS / "terrain.tif")
    west, south, east, north = map(float, APPENZELL.split(","))
    sites = gpd.read_file(data / "switzerland/antennenstandorte-5g_de.json")
    inside = sites.to_crs(4326).cx[west:east, south:north].index
    users = pd.read_csv(data / "switzerland/che_pd_2020_1km_ASCII_XYZ.csv")
    users = users[users["X"].between(west, east) & users["Y"].between(south, north)]
    return Place(sites.loc[inside], users, data / "terrain/appenzell.tif")


def awkward_workbook(sites, path):
    """Two sheets, a title, a national grid that is not named, a bad row, and markup for an id."""
    book = openpyxl.Workbook()
    for sheet, rows in ((book.active, sites[:2]), (book.create_sheet("Masts 2024"), sites)):
        for line in (["Register of masts"], [], ["Site ID", "Easting", "Northing"]):
            sheet.append(line)
        for number, point in enumerate(rows.geometry):
            sheet.append([f"M{number}" if number else MARKUP, point.x, point.y])
    sheet.append(["planned", "to be surveyed", "-"])
    book.save(path)
    return path


@pytest.fixture
def visit():
    """Opens a workbench at a laptop's size. Any error, dialog or outside request fails the test."""
    complaints = []

    @contextmanager
    def opened(*arguments, cwd):
        with workbench(*arguments, cwd=cwd) as app:
            page = new_page(browser, 1280, 720, offline=False)
            page.set_default_timeout(PATIENCE_MS)
            home = (app.address, "blob:", "data:")
            page.on("request", lambda sent: sent.url.startswith(home) or complaints.append(sent))
            page.on("pageerror", lambda error: complaints.append(error))
            page.on("dialog", lambda dialog: (complaints.append(dialog), dialog.dismiss()))
            page.goto(app.address)
            yield page, psutil.Process(app.process.pid)
            page.close()

    try:
        with chromium() as browser:
            yield opened
    except NoBrowserError as error:
        pytest.skip(str(error))
    assert complaints == []


def enter(page, selector, value):
    page.fill(selector, str(value))
    page.press(selector, "Enter")


def find(page, name):
    page.get_by_label("Search by id").fill(name)
    page.keyboard.press("Enter")


def last_plan(folder):
    return planner.load(folder / "project/last-plan")


def test_from_awkward_files_to_a_report(place, visit, tmp_path, monkeypatch):
    book = awkward_workbook(place.sites, tmp_path / "register.xlsx")
    place.users.to_csv(tmp_path / "population.csv", index=False)
    original = book.read_bytes()

    with visit(cwd=tmp_path) as (page, server):
        expect(page.get_by_text("Drop your files here")).to_be_visible()
        page.set_input_files("#chooser", [book, tmp_path / "population.csv", place.terrain])
        expect(page.locator(".fault")).to_contain_text("several sheets")
        page.select_option("select#layer-sites", "Masts 2024")
        page.get_by_role("button", name="bad rows").click()
        expect(page.locator(".fault")).to_contain_text("states no CRS")
        enter(page, "#crs-sites", place.sites.crs.to_string())
        page.get_by_role("button", name="read demand from Z").click()
        expect(page.locator("#file-sites header")).to_contain_text(f"{len(place.sites)} sites")
        assert page.evaluate("planMap.canvas.plan.images.map((each) => each.kind)") == ["terrain"]

        page.click("#next")
        page.click("#ask-power")
        enter(page, "#set-coverage", 90)
        expect(page.locator(".refusal")).to_contain_text("must be at most 1")
        enter(page, "#set-coverage", 0.8)
        enter(page, "#set-frequency_ghz", 0.8)
        wait_for_a_plan_and_stop(page)
        first = last_plan(tmp_path)
        assert first.served_share >= 0.8 and first.settings["frequency_ghz"] == 0.8
        expect(page.locator("#result h1")).to_contain_text(f"Run {first.sites['on'].sum()} of")

        find(page, page.evaluate(_WHERE, ["unserved", None])["id"])
        expect(page.locator("#why")).to_contain_text("80% that is asked for")
        expect(page.locator("#card .profile")).to_be_visible()
        find(page, MARKUP)
        expect(page.locator("#card h2")).to_have_text(MARKUP)
        page.click("#tab-variants")
        enter(page, "#variant-name", MARKUP)
        expect(page.locator("#variants strong")).to_have_text(MARKUP)

        busiest = first.sites.sort_values("load")["id"].iloc[-1]
        find(page, busiest)
        page.get_by_role("button", name="Force off").click()
        wait_for_a_plan_and_stop(page)
        second = last_plan(tmp_path)
        assert busiest not in set(second.users["site"])
        page.click("#compare-now")
        for plan, cell in zip((first, second), page_cells(page, "Sites on"), strict=True):
            expect(cell).to_contain_text(f"{plan.sites['on'].sum()} of")
        expect(page.locator("#comparison")).to_contain_text("forced off")
        expect(page.locator("#comparison .closed")).to_be_visible()

        page.click("#tab-plan")
        page.keyboard.press("Escape")
        dragged = page.evaluate(_WHERE, ["site", busiest])["at"]
        page.mouse.move(*dragged)
        page.mouse.down()
        page.mouse.move(dragged[0] + 9, dragged[1] + 9, steps=2)
        page.mouse.up()
        expect(page.locator("#changes li")).to_contain_text(["forced off", "moved"])
        solvers = server.children()
        server.kill()
        expect(page.locator("#offline")).to_contain_text("planner app project")
        assert not [each for each in psutil.wait_procs(solvers, 60)[1] if each.status() != "zombie"]

    with visit("project", cwd=tmp_path) as (page, server):
        expect(page.locator("#changes li")).to_contain_text(["forced off", "moved"])
        page.press("#tool-site", "Enter")
        page.keyboard.press("Enter")
        expect(page.locator("#changes")).to_contain_text("added-1")
        for solver in server.children():
            solver.kill()
        expect(page.locator("#fault")).to_contain_text("Every edit is saved")
        page.click("#again")
        wait_for_a_plan_and_stop(page)
        with page.expect_download() as download:
            page.click("#export")
        names = zipfile.ZipFile(download.value.path()).namelist()
        assert {"report.html", "report.xlsx", "plan.gpkg", "coverage.geojson"} <= set(names)
        command = shlex.split(page.inner_text("#exported .command code"))

    monkeypatch.chdir(tmp_path)
    assert CliRunner().invoke(main, ["check", "project/export"]).exit_code == 0
    rerun = CliRunner().invoke(main, [*command[1:], "--method", "nearest", "--tables-only"])
    assert rerun.exit_code == 0, rerun.output
    exported, again = (planner.load(name).sites for name in ("project/export", "plan"))
    assert exported[["id", "status", "geometry"]].equals(again[["id", "status", "geometry"]])
    assert list(exported["id"].iloc[[0, -1]]) == [MARKUP, "added-1"]
    assert book.read_bytes() == original


def wait_for_a_plan_and_stop(page):
    wait_until(page, "shown")
    page.evaluate("document.getElementById('stop')?.click()")
    wait_until(page, "done")


def page_cells(page, label):
    cells = page.locator(f"#comparison tr:has(th:text-is('{label}')) td")
    return cells.first, cells.last


def test_from_damage_to_uavs_with_one_click(visit, tmp_path):
    with visit(cwd=tmp_path) as (page, _):
        page.click("#example-hills")
        wait_until(page)
        x, y = page.evaluate(_WHERE, ["sites", "m5a-L800"])["at"]
        page.get_by_role("button", name="Damage").click()
        for across, down in ((-25, 20), (25, 20), (0, -25)):
            page.mouse.click(x + across, y + down)
        page.keyboard.press("f")
        expect(page.get_by_text("Losing 6 cells at")).to_be_visible()
        page.get_by_role("button", name="Fly UAVs for them").click()
        expect(page.locator("#assumed")).to_contain_text("whom the damage cuts off")
        wait_until(page)
        plan = last_plan(tmp_path)
        page.click("#undo")
        expect(page.get_by_text("Losing 6 cells at")).to_be_visible()
    files, scenario = (HILLS / "sites.csv", HILLS / "users.csv"), HILLS / "scenario.toml"
    outage = planner.predict(*files, scenario=scenario, lose="m5", tables_only=True).outage
    assert plan.model == "uav" and plan.users["id"].tolist() == outage.lost["id"].tolist()
    assert plan.tables["hops"]["parent"].isin(outage.hubs["id"]).any()
