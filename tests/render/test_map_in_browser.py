"""The interactive map in a real Chromium, which cannot reach anything outside this machine."""

import io
import socket
from contextlib import closing
from dataclasses import replace

import geopandas as gpd
import numpy as np
import pytest
import shapely
from PIL import Image

from benchmarks.browser import new_page, show, wait_for_paint
from planner.models.dispatch import present
from planner.plan.presentation import MapLayer
from planner.render.maps import interactive, payload
from planner.render.maps.plan_scene import plan_scene
from planner.render.pages import write_pages
from planner.render.scales import ALERT, GREY, INK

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
    page.wait_for_selector(".leaflet-pan-anim", state="detached")  # A card may pan the map.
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
    presentation = replace(present(town), layers=[MapLayer("Own", features, colour_by="<b>Name")])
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


def test_a_tile_server_that_does_not_answer_leaves_the_grid(browser, town, tmp_path):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"http://127.0.0.1:{deaf.getsockname()[1]}"
        write_pages(town, tmp_path, tiles=address + "/{z}/{x}/{y}.png")
        with closing(new_page(browser, offline=False)) as page:
            show(page, tmp_path / "map.html")
            page.wait_for_selector("#basemap-failed")
            assert not page.evaluate("planCanvas.hasBasemap")


def test_the_fit_button_brings_the_whole_plan_back(visit, town_folder):
    page = visit(town_folder / "map.html")
    whole = page.evaluate(PIXEL_OF, [8, 50])
    page.evaluate("void planCanvas.map.setView([40, 0], 9, {animate: false})")
    page.get_by_title("Show the whole plan").click()
    assert page.evaluate(PIXEL_OF, [8, 50]) == whole


def test_a_basemap_that_is_named_is_shown_at_once(visit, host, town, tmp_path):
    Image.new("RGB", (256, 256), "#00ff00").save(tmp_path / "tile.png")
    write_pages(town, tmp_path, tiles=host(tmp_path)[0] + "tile.png?at={z}/{x}/{y}")
    page = visit(tmp_path / "map.html", offline=False)
    page.wait_for_function("planCanvas.hasBasemap")
    assert "127.0.0.1" in page.inner_text(".leaflet-control-attribution")
    page.uncheck("#basemap input")
    assert page.locator(".leaflet-tile").count() == 0


def test_the_street_map_is_asked_for_only_after_a_click(visit, view, town_folder):
    tile, asked = io.BytesIO(), []
    Image.new("RGB", (256, 256), "#00ff00").save(tile, "png")

    def stand_in(route):
        asked.append(route.request)
        route.fulfill(body=tile.getvalue(), content_type="image/png")

    page = visit(town_folder / "map.html", offline=False)
    page.route(lambda url: url.startswith("https:"), stand_in)
    assert page.is_visible("#basemap-hint"), "from a disk there is no Referer, which OSM asks for"
    address = view(town_folder)
    page.goto(address)
    assert page.inner_text("#basemap:visible") == "Street map, from tile.openstreetmap.org"
    wait_for_paint(page)
    assert not asked and not page.is_checked("#basemap input")
    page.check("#basemap input")
    page.wait_for_function("() => planCanvas.hasBasemap")
    assert "OpenStreetMap" in page.inner_text(".leaflet-control-attribution")
    assert {request.headers["referer"] for request in asked} == {address.rsplit("/", 2)[0] + "/"}


@pytest.mark.parametrize("name", ["map.html", "report.html"])
def test_pages_fit_a_phone(visit, town_folder, name):
    page = visit(town_folder / name, 360, 700)
    assert page.evaluate("document.documentElement.scrollWidth") == 360
    assert page.locator(".folium-map, .still-map").bounding_box()["width"] > 320
