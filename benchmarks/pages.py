"""The size and speed of the pages, beside a plain Folium map of the same plan."""

import statistics
import tempfile
import time
from pathlib import Path

import folium
import geopandas as gpd
import numpy as np
from playwright.sync_api import Browser, Page
from xstatic.pkg import leaflet

import planner
from benchmarks.browser import chromium, new_page, show, wait_for_paint
from benchmarks.harness import CASES, measure_solve, print_table, public_data
from planner.geo.space import coordinates
from planner.plan.plan import Plan
from planner.render.pages import write_pages

GENERATED_USERS = 2_000_000
_PANS = 5
_FIND_MAP = """
    window.shownMap = window.planCanvas?.map ?? window[document.querySelector('.folium-map').id]; 0
"""


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch, chromium() as browser:
        header = ["plan", "map", "MB", "written (s)", "drawn (s)", "repainted after a pan (s)"]
        print_table("Maps", header, _rows(browser, Path(scratch)))
    case = CASES / "power-1-10-100-50"
    arguments = case / "sites.csv", case / "users.csv", "--crs", "local"
    measure_solve(*arguments)  # Fills the compiler's cache.
    print_table(
        "A small case as a whole process",
        ["output", "seconds, best of 3"],
        (
            [name, f"{min(measure_solve(*arguments, *flags).process_s for _ in range(3)):.2f}"]
            for name, flags in (("everything", []), ("--tables-only", ["--tables-only"]))
        ),
    )


def _rows(browser: Browser, folder: Path):
    users, sites = sorted(public_data("mathorcup").glob("*.csv"))
    settings = ["--crs", "local", "--set", "sites.max_radius_m=150", "--method", "nearest"]
    measure_solve(sites, users, *settings, "--tables-only", out=folder / "plan")
    mathorcup = planner.load(folder / "plan")
    name = f"MathorCup, {len(mathorcup.users):,} users"
    yield [
        name,
        "planner (written with its report)",
        *_measure(browser, write_pages, mathorcup, folder),
    ]
    yield [
        name,
        "plain Folium, GeoJSON on canvas",
        *_measure(browser, _plain_map, mathorcup, folder),
    ]
    name = f"generated, {GENERATED_USERS:,} users"
    yield [name, "planner, aggregated", *_measure(browser, write_pages, _generated(), folder)]


def _generated() -> Plan:
    random = np.random.default_rng(0)
    towns = random.uniform(0, 100_000, (300, 2))

    def scattered(count: int) -> gpd.GeoDataFrame:
        xy = random.normal(towns[random.integers(len(towns), size=count)], 1_500)
        return gpd.GeoDataFrame(geometry=gpd.points_from_xy(*xy.T))

    return planner.solve(scattered(5_000), scattered(GENERATED_USERS), method="nearest")


def _plain_map(plan: Plan, folder: Path) -> None:
    """As Folium's guide would have it, at its lightest: one GeoJSON layer, and only Leaflet."""
    plain = folium.Map(tiles=None, crs="Simple", prefer_canvas=True)
    plain.options["min_zoom"] = -5
    plain.default_js = [("leaflet", Path(leaflet.BASE_DIR, "leaflet.js").as_uri())]
    plain.default_css = [("leaflet_css", Path(leaflet.BASE_DIR, "leaflet.css").as_uri())]
    users = plan.users[["id", "site", "geometry"]].to_geo_dict()
    folium.GeoJson(users, marker=folium.CircleMarker(radius=1)).add_to(plain)
    on = plan.sites[plan.sites["on"]]
    for (x, y), radius_m in zip(coordinates(on), on["radius_m"], strict=True):
        folium.Circle([y, x], radius_m, weight=1).add_to(plain)
    left, bottom, right, top = plan.users.total_bounds
    plain.fit_bounds([[bottom, left], [top, right]])
    plain.save(folder / "map.html")


def _measure(browser: Browser, write, plan: Plan, folder: Path) -> list[str]:
    with new_page(browser) as page:
        written_s = _seconds(write, plan, folder)
        drawn_s = _seconds(show, page, folder / "map.html")
        page.evaluate(_FIND_MAP)
        pan_s = statistics.median(_seconds(_pan, page) for _ in range(_PANS))
    size_mb = (folder / "map.html").stat().st_size / 1e6
    return [f"{size_mb:.1f}", f"{written_s:.1f}", f"{drawn_s:.2f}", f"{pan_s:.2f}"]


def _pan(page: Page) -> None:
    page.evaluate("void shownMap.panBy([20, 10], {animate: false})")
    wait_for_paint(page)


def _seconds(action, *arguments: object) -> float:
    started_s = time.perf_counter()
    action(*arguments)
    return time.perf_counter() - started_s


if __name__ == "__main__":
    main()
