"""A headless Chromium that can reach only this machine: for tests, benchmarks and pictures."""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from playwright.sync_api import Browser, Page, sync_playwright

_COMMANDS = ("chromium", "chromium-browser", "google-chrome", "google-chrome-stable")
_LOOPBACK_ONLY = ["--no-proxy-server", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
_PATIENCE_MS = 120_000
_NEXT_PAINT = "new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)))"


class NoBrowserError(Exception):
    """There is no Chromium to drive."""


@contextmanager
def chromium() -> Iterator[Browser]:
    """PLANNER_CHROMIUM if it is set, else one on PATH, else the one that Playwright installs."""
    with sync_playwright() as playwright:
        chosen = os.environ.get("PLANNER_CHROMIUM")
        names = [chosen] if chosen else [*_COMMANDS, playwright.chromium.executable_path]
        path = next(filter(None, map(shutil.which, names)), None)
        if path is None:
            raise NoBrowserError(
                "needs Chromium: put it on PATH, set PLANNER_CHROMIUM to its file, "
                "or run `playwright install chromium`"
            )
        with playwright.chromium.launch(executable_path=path, args=_LOOPBACK_ONLY) as browser:
            yield browser


def new_page(browser: Browser, width: int = 1280, height: int = 800, **options: Any) -> Page:
    """Offline, unless `offline=False`; even then, no host but 127.0.0.1 resolves."""
    options = {"viewport": {"width": width, "height": height}, "offline": True, **options}
    page = browser.new_page(**options)
    page.set_default_timeout(_PATIENCE_MS)
    return page


def show(page: Page, file: Path) -> None:
    """Open a page from disk, and wait until a map on it is drawn."""
    page.goto(file.resolve().as_uri())
    page.wait_for_function("window.planCanvas || !document.getElementById('plan-data')")
    wait_for_paint(page)


def wait_for_paint(page: Page) -> None:
    page.evaluate(_NEXT_PAINT)
