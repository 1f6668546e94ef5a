"""The interactive map in a real Chromium, which cannot reach anything outside this machine."""

import io
import socket
import threading
from dataclasses import replace
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import geopandas as gpd
import numpy as np
import pytest
import shapely
from PIL import Image

from benchmarks.browser import wait_for_paint
from planner.models.dispatch import present
from planner.plan.presentation import Layer
from planner.render.maps import interactive, payload
from planner.render.maps.plan_scene import plan_scene
from planner.render.pages import write_pages
from planner.render.scales import ALERT, GREY, INK
from planner.render.serve import make_server

PIXEL_OF = """([x, y]) => {
    const { map } = planCanvas, box = map.getContainer().getBoundingClientRect();
    const point = map.latLngToContainerPoint([y, x]);
    return [box.left + point.x, box.top + point.y];
}"""


def click_at(page, x, y):
    page.keyboard.press("Escape")
    page.wait_for_function("!document.querySelector('.leaflet-pan-anim')")
    # An earlier card may have pushed the place out of the window.
    page.evaluate(
        f"void planCanvas.map.panInside([{y}, {x}], {{padding: [80, 80], animate: false}})"
    )
    wait_for_paint(page)
    page.mouse.click(*page.evaluate(PIXEL_OF, [x, y]))


def colour_at(page, x, y):
    wait_for_paint(page)
    left, top = page.evaluate(PIXEL_OF, [x, y])
    shot = page.screenshot(clip={"x": left, "y": top, "width": 1, "height": 1})
    return "#" + Image.open(io.BytesIO(shot)).convert("RGB").tobytes().hex()


def card_facts(page):
    labels, values = (page.locator(f".map-card {part}").all_inner_texts() for part in ("dt", "dd"))
    return dict(zip(labels, values, strict=True))


def test_a_click_opens_the_right_site_with_its_users_and_ids_as_typed(visit, town, town_folder):
    page = visit(town_folder / "map.html")
    for site in town.sites.itertuples():
        click_at(page, site.geometry.x, site.geometry.y)
        assert page.inner_text(".map-card h3") == site.id
        own_users = town.users["id"][town.users["site"] == site.id].tolist()
        assert page.locator(".map-card .links button").all_inner_texts() == own_users
        facts = card_facts(page)
        assert facts["State"] == ("on" if site.on else "off")
        assert float(facts["Radius (m)"]) == pytest.approx(site.radius_m, rel=1e-3)


def test_search_finds_sites_and_users_and_a_user_leads_to_its_site(visit, town, town_folder):
    page = visit(town_folder / "map.html")
    page.fill(".map-search input", "</SCRIPT>")
    site = town.sites["id"][1]
    assert page.locator(".map-matches .id").all_inner_texts() == [site, f"user {site}"]
    page.locator(".map-matches button").last.click()
    assert page.inner_text(".map-card h3") == f"user {site}"
    page.click(".map-card .links button")
    assert page.inner_text(".map-card h3") == site
    page.fill(".map-search input", "far")
    page.press(".map-search input", "Enter")
    assert "Unserved" in page.inner_text(".map-card")
    page.fill(".map-search input", "nobody")
    assert page.inner_text(".map-matches") == "No match"
    page.click("summary")
    assert f"{town.sites['id'][0]} (100%)" in page.inner_text(".alerts")


def test_layers_switch_what_is_painted_and_what_can_be_clicked(visit, town_folder):
    page = visit(town_folder / "map.html")
    for layer, place, colour in (("unserved", (8.02, 50.012), ALERT), ("on", (8.02, 50), INK)):
        page.uncheck("[name=load]")
        painted = colour_at(page, *place)
        assert (
            np.abs(np.subtract(*(list(bytes.fromhex(c[1:])) for c in (painted, colour)))).max() < 80
        )
        page.uncheck(f"[name={layer}]")
        assert colour_at(page, *place) != painted
        click_at(page, *place)
        assert page.is_hidden(".map-card")


def test_before_shows_the_baseline_and_after_restores_the_chosen_layers(visit, town_folder):
    page = visit(town_folder / "map.html")
    page.uncheck("[name=spokes]")
    chosen = page.evaluate("[...planCanvas.shown]")
    page.click(".map-phases button:first-child")
    assert set(page.evaluate("[...planCanvas.shown]")) == {"baseline"}
    assert colour_at(page, 8.02, 50.012) == GREY, "the plan's unserved user is only a user here"
    assert colour_at(page, 8.02, 50) != INK
    page.click(".map-phases button:last-child")
    assert page.evaluate("[...planCanvas.shown]") == chosen
    assert colour_at(page, 8.02, 50) == INK


def test_the_models_own_lines_and_areas_can_be_clicked(visit, town, tmp_path):
    shapes = [
        shapely.LineString([(8, 50.005), (8.02, 50.005)]),
        shapely.box(8.03, 50.004, 8.04, 50.008),
    ]
    features = gpd.GeoDataFrame({"<b>Name": ["`line`", "<i>area"]}, geometry=shapes, crs=4326)
    presentation = replace(present(town), layers=[Layer("Own", features, colour_by="<b>Name")])
    html = interactive.map_html(plan_scene(town, presentation), town, presentation, basemap=None)
    (tmp_path / "map.html").write_text(html, encoding="utf-8")
    page = visit(tmp_path / "map.html")
    for place, name in (((8.015, 50.005), "`line`"), ((8.035, 50.006), "<i>area")):
        click_at(page, *place)
        assert card_facts(page) == {"<b>Name": name}


def test_a_plan_across_the_antimeridian_is_one_close_view(visit, solve_points, tmp_path):
    sites, users = [(179.99, -17), (-179.99, -17)], [(179.995, -17), (-179.995, -17)]
    write_pages(solve_points(sites, users, "EPSG:4326", {"id": ["west", "east"]}), tmp_path)
    page = visit(tmp_path / "map.html")
    west, east = page.evaluate("(b => [b.getWest(), b.getEast()])(planCanvas.map.getBounds())")
    assert east - west < 0.1
    click_at(page, west + (-179.99 - west) % 360, -17)
    assert page.inner_text(".map-card h3") == "east"


def test_a_large_plan_says_when_it_is_aggregated(visit, solve_points, tmp_path):
    """It is also large enough to be gzipped, and lies on a local plane."""
    users = np.random.default_rng(0).uniform(0, 5_000, (35_000, 2))
    write_pages(solve_points([(1_000, 1_000), (4_000, 4_000)], users), tmp_path)
    page = visit(tmp_path / "map.html")
    assert page.get_attribute("#plan-data", "type") == "application/gzip"
    assert "Aggregated" in page.inner_text(".map-notice")
    assert page.inner_text(".leaflet-control-scale").endswith("m")
    page.evaluate("void planCanvas.map.setZoom(2, {animate: false})")
    page.wait_for_selector(".map-notice", state="hidden")


def test_too_many_users_to_ship_become_squares(visit, solve_points, tmp_path, monkeypatch):
    monkeypatch.setattr(payload, "MOST_POINTS", 100)
    users = np.random.default_rng(0).uniform(0, 5_000, (2_000, 2))
    write_pages(solve_points([(1_000, 1_000)], users), tmp_path)
    page = visit(tmp_path / "map.html")
    assert "stands for a square of 500 m" in page.inner_text(".map-notice")
    click_at(page, 1_000, 1_000)
    assert card_facts(page)["Users"] == "2,000"


def test_offline_the_page_asks_for_nothing(visit, town_folder):
    page = visit(town_folder / "map.html")
    assert page.evaluate("performance.getEntriesByType('resource').length") == 0
    assert page.is_hidden("#basemap")


def test_a_tile_server_that_does_not_answer_leaves_the_grid_and_no_error(visit, town, tmp_path):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"http://127.0.0.1:{deaf.getsockname()[1]}"
        write_pages(town, tmp_path, tiles=address + "/{z}/{x}/{y}.png")
        page = visit(tmp_path / "map.html", offline=False)
        with page.expect_worker() as asking:
            page.evaluate("dispatchEvent(new Event('online'))")
        while asking.value in page.workers:
            wait_for_paint(page)
    assert page.is_hidden("#basemap")
    assert not page.evaluate("planCanvas.hasBasemap")


def test_the_fit_button_brings_the_whole_plan_back(visit, town_folder):
    page = visit(town_folder / "map.html")
    whole = page.evaluate(PIXEL_OF, [8, 50])
    page.evaluate("void planCanvas.map.setView([40, 0], 9, {animate: false})")
    page.get_by_title("Show the whole plan").click()
    assert page.evaluate(PIXEL_OF, [8, 50]) == whole


def test_a_basemap_appears_when_its_server_answers(visit, town, tmp_path):
    Image.new("RGB", (256, 256), "#00ff00").save(tmp_path / "tile.png")
    with make_server(tmp_path) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        url = f"http://127.0.0.1:{server.server_port}/tile.png?at={{z}}/{{x}}/{{y}}"
        write_pages(town, tmp_path, tiles=url)
        page = visit(tmp_path / "map.html", offline=False)
        page.wait_for_function("planCanvas.hasBasemap")
        assert "127.0.0.1" in page.inner_text(".leaflet-control-attribution")
        page.uncheck("#basemap input")
        assert page.locator(".leaflet-tile").count() == 0
        page.close()
        server.shutdown()


def test_tiles_that_need_a_referer_are_never_asked_for_without(visit, town, tmp_path, monkeypatch):
    Image.new("RGB", (256, 256), "#00ff00").save(tmp_path / "tile.png")
    monkeypatch.setattr("planner.render.maps.basemap.Basemap.needs_referer", True)
    referers = []

    class Handler(SimpleHTTPRequestHandler):
        def log_request(self, *_):
            if "tile.png" in self.path:
                referers.append(self.headers["Referer"])

    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Handler, directory=tmp_path)) as tiles:
        url = f"http://127.0.0.1:{tiles.server_port}/tile.png?at={{z}}/{{x}}/{{y}}"
        write_pages(town, tmp_path, tiles=url)
        with make_server(tmp_path) as pages:
            for server in (tiles, pages):
                threading.Thread(target=server.serve_forever, daemon=True).start()
            page = visit(tmp_path / "map.html", offline=False)
            assert "planner view" in page.inner_text("#basemap-hint")
            assert page.is_visible("#basemap-hint") and not referers
            page.goto(f"http://127.0.0.1:{pages.server_port}/map.html")
            page.wait_for_function("window.planCanvas?.hasBasemap")
            assert referers and all(referers)
            page.close()
            for server in (tiles, pages):
                server.shutdown()


@pytest.mark.parametrize("name", ["map.html", "report.html"])
def test_pages_fit_a_phone(visit, town_folder, name):
    page = visit(town_folder / name, 360, 700)
    assert page.evaluate("document.documentElement.scrollWidth") == 360
    assert page.locator(".folium-map, .still-map").bounding_box()["width"] > 320
