"""Rasters, footprints, paths, periods and shares on the map, and the map inside another page."""

from dataclasses import replace
from pathlib import Path
from shutil import copytree

import geopandas as gpd
import numpy as np
import openpyxl
import pandas as pd
import pytest
import shapely
from xstatic.pkg import leaflet

import planner
from benchmarks.browser import wait_for_paint
from planner.core.clock import NEVER
from planner.core.settings import Settings
from planner.geo.contours import area_above
from planner.geo.space import coordinates
from planner.models.dispatch import planned_cells, present
from planner.models.radio_map import signal_map
from planner.plan.presentation import Chart, Periods
from planner.reading.inputs import Inputs
from planner.render.charts import chart_svg
from planner.render.gis_files import write_gis_files
from planner.render.maps.payload import scene_data
from planner.render.maps.plan_scene import inputs_scene, plan_scene
from planner.render.pages import write_pages
from planner.render.scales import ALERT, LOAD_COLOURS, RULE
from tests.render.test_map_in_browser import PIXEL_OF, card_facts, click_at, colour_at

ROOT = Path(__file__).parents[2]
HILLS = ROOT / "tests" / "hills"
TERRAIN = {"terrain": HILLS / "terrain.tif", "frequency_ghz": 0.8}


@pytest.fixture(scope="module")
def hills(tmp_path_factory):
    users = pd.read_csv(HILLS / "users.csv")[::10]
    found = planner.predict(HILLS / "sites.csv", users, settings=TERRAIN | {"pixel_m": 150})
    return found, found.save(tmp_path_factory.mktemp("hills"), tiles="none") / "map.html"


def test_the_page_reads_its_rasters_where_they_lie(visit, hills):
    found, file = hills
    page, centres = visit(file), found.signal.centres()
    pixel = np.random.default_rng(0).choice(np.flatnonzero(found.in_area), 12)
    page.add_style_tag(content=".map-tools { display: none }")
    off_db = []
    for at in pixel:
        page.mouse.move(*page.evaluate(PIXEL_OF, centres[at].tolist()))
        words = page.inner_text(".map-readout").replace(",", "").split()
        off_db.append(float(words[1]) - found.signal.values.flat[at])
        [height_m] = found.network.ground.height_m(centres[[at]])
        assert float(words[-2]) == pytest.approx(height_m, abs=8)
    assert np.median(np.abs(off_db)) < 1


def test_one_raster_shows_at_a_time_and_the_terrain_shades_it(visit, hills):
    found, file = hills
    page = visit(file)
    place = found.signal.centres()[np.flatnonzero(found.in_area)[500]].tolist()
    for name in ("on", "demand"):
        page.uncheck(f"[name={name}]")
    colours = [colour_at(page, *place)]
    page.get_by_label("Quantity").select_option("SINR")
    assert page.locator(".legend label:visible", has_text="(dB").all_inner_texts() == ["SINR (dB)"]
    colours.append(colour_at(page, *place))
    page.uncheck("[name=terrain]")
    assert len({*colours, colour_at(page, *place)}) == 3


def test_a_click_shows_a_users_path_and_budget_and_tells_sectors_apart(visit, hills):
    found, file = hills
    page = visit(file)
    user = found.users.loc[found.users["signal_dbm"].idxmin()]
    click_at(page, user.geometry.x, user.geometry.y)
    facts = card_facts(page)
    assert f"Path from {user['site']}" in page.inner_text(".map-card")
    assert f"{user['distance_m'] / 1000:.3g} km" in page.text_content(".profile")
    budget = [float(value) for value in page.locator(".budget dd").all_inner_texts()]
    assert float(facts["Signal (dBm)"]) == pytest.approx(user["signal_dbm"], abs=0.05)
    assert sum(budget[:-2]) == pytest.approx(user["signal_dbm"], abs=0.2)
    page.keyboard.press("Escape")
    page.wait_for_function("!document.querySelector('.leaflet-pan-anim')")
    for cell in found.sites[9:12].itertuples():
        x, y = page.evaluate(PIXEL_OF, [cell.geometry.x, cell.geometry.y])
        angle = np.radians(cell.azimuth_deg)
        ahead = [x + 11 * np.sin(angle), y - 11 * np.cos(angle)]
        assert page.evaluate("at => planMap.pickAt(...at).id", ahead) == cell.id


def test_a_footprint_holds_the_places_where_its_cell_is_strong_enough(monkeypatch):
    monkeypatch.setattr("planner.models.radio_map._MOST_PIXELS", 20_000)
    settings = TERRAIN | {"coverage": 0.9}
    plan = planner.solve(
        HILLS / "sites.csv", HILLS / "users.csv", method="nearest", settings=settings
    )
    network, on = planned_cells(plan).network(), plan.sites["on"].to_numpy()
    footprints = signal_map(network, on, np.arange(len(on))).footprints
    assert footprints[~on].isna().all() and footprints.dropna().is_valid.all()
    site, user = (each.ravel() for each in np.meshgrid(np.flatnonzero(on), np.arange(600)))
    over_db = network.links(site, user).signal_dbm + 80
    inside = shapely.intersects_xy(footprints.to_numpy()[site], *coordinates(plan.users)[user].T)
    assert inside[over_db > 3].mean() > 0.97 and inside[over_db < -3].mean() < 0.01


def test_a_contour_keeps_its_holes_and_drops_its_specks():
    distance = np.hypot(*(np.indices((61, 61)) - 30.0))
    values = -np.abs(distance - 20)
    values[1, 1] = 0
    ring = area_above(values, -5)
    assert ring.area == pytest.approx(np.pi * (25**2 - 15**2), rel=0.02)
    assert not ring.intersects(shapely.MultiPoint([(30, 30), (1, 1)]))


def test_the_slider_changes_each_sites_state_and_each_users_site(visit, town, tmp_path):
    on = np.array([[1, 1], [1, 0], [1, 1], [1, 1], [1, 1], [0, 0]], bool)
    user_site = np.array([[0, 0], [1, 2], [2, 2], [3, 3], [4, 4], [0, 0], [0, 0], [-1, -1]])
    periods = Periods(["day", "night"], on, on * [0.5, 1.2], user_site=user_site)
    write_pages(town, tmp_path, presentation=replace(present(town), periods=periods))
    page, ids = visit(tmp_path / "map.html"), town.sites["id"]
    assert colour_at(page, 8.03, 50) == colour_at(page, 8.01, 50) == LOAD_COLOURS[2]
    click_at(page, 8.01, 50.001)
    assert page.inner_text(".map-card .links") == ids[1]
    page.press(".map-periods input", "ArrowRight")
    assert page.inner_text(".map-periods output") == "night4 of 6 on"
    assert page.inner_text(".map-card .links") == ids[2]
    page.keyboard.press("Escape")
    assert colour_at(page, 8.03, 50) == ALERT
    click_at(page, 8.01, 50)
    assert card_facts(page).items() >= {("State", "off"), ("Users", "0")}


def test_a_matrix_joins_equal_periods_and_marks_what_is_off():
    data = pd.DataFrame(
        {"Cell": ["a", "b"], "0": [0.1, np.nan], "1": [0.1, np.nan], "2": [1.5, 0.1]}
    )
    paths = [part for part in chart_svg(Chart("t", "matrix", data)).split("<") if "crisp" in part]
    runs = {part.split('fill="')[1][:7]: part.count("M") for part in paths}
    assert runs == {LOAD_COLOURS[0]: 2, ALERT: 1, RULE: 1}


def test_shares_and_backups_reach_every_page_and_file(visit, town, tmp_path):
    sites, users = town.sites["id"], town.users["id"]
    links = town.assignments.drop(index=1)
    more = {"user": users[1], "site": sites[[1, 2, 3]], "share": [0.7, 0.3, 1], "rank": [1, 1, 2]}
    table = pd.concat([links, pd.DataFrame(more)], ignore_index=True)
    plan = replace(town, tables=town.tables | {"assignments": table})
    write_pages(plan, tmp_path)
    write_gis_files(plan, tmp_path)
    page = visit(tmp_path / "map.html")
    click_at(page, 8.01, 50.001)
    shown = page.locator(".map-card .links button").all_inner_texts()
    assert shown == [f"{sites[1]} (70%)", f"{sites[2]} (30%)", sites[3]]
    click_at(page, 8.02, 50)
    assert page.locator(".map-card .links button").all_inner_texts() == users[1:3].tolist()
    assert page.is_checked("[name=shares]") and page.is_checked("[name=backups]")
    book = openpyxl.load_workbook(tmp_path / "report.xlsx")
    assert [row[1:3] for row in book["Split demand"].values][1:] == [(sites[1], 70), (sites[2], 30)]
    assert list(book["Backups"].values)[-1] == (users[1], sites[3], "backup 1")
    lines = gpd.read_file(tmp_path / "plan.gpkg", layer="assignments")
    [backup] = lines.geometry[lines["rank"] == 2]
    assert len(lines) == len(table) and list(backup.coords) == [(8.01, 50.001), (8.03, 50)]


def test_another_page_mounts_the_map_and_replaces_its_scene(
    visit, host, town, solve_points, tmp_path
):
    copytree(ROOT / "planner" / "render" / "assets", tmp_path / "assets")
    copytree(leaflet.BASE_DIR, tmp_path / "leaflet")
    styles = "leaflet/leaflet.css", "assets/base.css", "assets/map.css"
    (tmp_path / "host.html").write_text(
        "".join(f'<link rel="stylesheet" href="{name}">' for name in styles)
        + '<link rel="icon" href="data:,"><script src="leaflet/leaflet.js"></script>'
        '<div id="host" style="height: 600px; margin: 40px"></div>'
    )
    page = visit(tmp_path / "host.html", offline=False)
    page.goto(host(tmp_path)[0] + "host.html")
    page.evaluate(
        """async () => {
            const { PlanMap } = await import("./assets/map/plan_map.js");
            Object.assign(window, { view: new PlanMap(host), picks: [] });
            view.addEventListener("pick", ({ detail }) => picks.push(detail?.id));
        }"""
    )

    def show(scene):
        script = "async (data) => { await view.show(data); window.planCanvas = view.canvas; }"
        page.evaluate(script, scene_data(scene))
        wait_for_paint(page)

    show(
        inputs_scene(
            Inputs(town.sites[["id", "geometry"]], town.users[["id", "geometry"]], Settings())
        )
    )
    page.evaluate("void view.map.setView([50, 8.02], 15, {animate: false})")
    click_at(page, 8.02, 50)
    pixel = page.evaluate(PIXEL_OF, [8.02, 50])
    show(plan_scene(town, present(town)))
    assert page.evaluate(PIXEL_OF, [8.02, 50]) == pixel
    assert page.evaluate("picks") == [town.sites["id"][2]] * 2 and "Radius (m)" in card_facts(page)
    place = page.evaluate("at => view.positionAt(...at)", pixel)
    assert (place["lon"], place["lat"]) == pytest.approx((8.02, 50), abs=1e-4)

    flat = solve_points([(0, 0)], [(300, 400)])
    show(plan_scene(flat, present(flat)))
    place = page.evaluate("at => view.positionAt(...at)", page.evaluate(PIXEL_OF, [300, 400]))
    assert place == pytest.approx({"x": 300, "y": 400}, abs=2)


def test_a_footprint_far_smaller_than_a_pixel_is_still_its_disk():
    sites = pd.DataFrame({"x": [0, 200_000], "y": [0, 90_000]})
    users = sites.assign(x=sites["x"] + [150, 300])
    settings = {"energy": "earth", "propagation": "tr38901"}
    plan = planner.solve(sites, users, method="nearest", settings=settings, crs="local")
    footprints = present(plan).signal_map(NEVER).footprints
    assert np.sqrt(footprints.area / np.pi).tolist() == pytest.approx([150, 300], rel=0.02)
