import threading
from contextlib import ExitStack, closing
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import geopandas as gpd
import pytest

import planner
from benchmarks.browser import NoBrowserError, chromium, new_page, show
from planner.render.pages import write_pages
from planner.render.serve import Server, folder_app

AWKWARD_IDS = [
    "`${1}`",
    "</script><img src=x onerror=alert(1)>",
    "基站 \"一\" '号'",
    "=1+1",
    "007",
    "{{ 7 * 7 }} <!-- &amp; \\n",
]


def points(xy, crs=None, **columns):
    return gpd.GeoDataFrame(columns, geometry=gpd.points_from_xy(*zip(*xy, strict=True)), crs=crs)


@pytest.fixture(scope="session")
def solve_points():
    """Solves `power` for lists of coordinates, and columns given by name."""

    def solve(site_xy, user_xy, crs=None, sites=None, users=None, method="nearest"):
        frames = points(site_xy, crs, **sites or {}), points(user_xy, crs, **users or {})
        return planner.solve(*frames, method=method)

    return solve


@pytest.fixture(scope="session")
def town(solve_points):
    """Six sites in a row, about 700 m apart. The first has 3 users, and the next four have 1.

    The last site is off, and the user `far` is out of everyone's reach.
    """
    site_xy = [(8 + 0.01 * place, 50) for place in range(6)]
    user_xy = [(x, 50.001) for x, _ in site_xy[:5]] + [(8, 49.999), (8.001, 50), (8.02, 50.012)]
    return solve_points(
        site_xy,
        user_xy,
        "EPSG:4326",
        sites={"id": AWKWARD_IDS, "capacity": [3, 4, 4, 4, 4, 4], "max_radius_m": 200},
        users={"id": [f"user {name}" for name in AWKWARD_IDS] + ["east", "far"]},
        method="primal-dual",
    )


@pytest.fixture(scope="session")
def town_folder(town, tmp_path_factory):
    folder = tmp_path_factory.mktemp("town")
    write_pages(town, folder)
    return folder


# Playwright runs an event loop for as long as it is open, so it must not outlive a module.
@pytest.fixture(scope="module")
def browser():
    try:
        with chromium() as running:
            yield running
    except NoBrowserError as error:
        pytest.skip(str(error))


@pytest.fixture
def host():
    """Serves a folder on loopback. Gives its address, and a list of the requests' headers."""
    with ExitStack() as stack:

        def start(folder):
            requests = []

            class Handler(SimpleHTTPRequestHandler):
                def log_request(self, *_):
                    requests.append(self.headers)

            server = ThreadingHTTPServer(("127.0.0.1", 0), partial(Handler, directory=folder))
            threading.Thread(target=stack.enter_context(server).serve_forever, daemon=True).start()
            stack.callback(server.shutdown)
            return f"http://127.0.0.1:{server.server_port}/", requests

        yield start


@pytest.fixture
def view():
    """Serves a folder as `planner view` does, and gives its address."""
    with ExitStack() as stack:

        def start(folder):
            server = stack.enter_context(closing(Server()))
            app = folder_app(folder, server)
            thread = threading.Thread(target=server.serve_until_stopped, args=(app,))
            thread.start()
            stack.callback(thread.join)
            stack.callback(server.handle_exit, 0, None)
            return server.address

        yield start


@pytest.fixture
def visit(browser):
    """Opens a file, and fails the test if the page logs an error or raises a dialog."""
    pages, complaints = [], []

    def open_file(file, *size, **options):
        page = new_page(browser, *size, **options)
        pages.append(page)
        page.on("console", lambda message: message.type == "error" and complaints.append(message))
        page.on("pageerror", lambda error: complaints.append(error))
        page.on("dialog", lambda dialog: (complaints.append(dialog), dialog.dismiss()))
        show(page, file)
        return page

    yield open_file
    for page in pages:
        page.close()
    assert complaints == []
