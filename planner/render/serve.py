"""Showing a folder's pages in the browser, to this machine only."""

import threading
import webbrowser
from contextlib import suppress
from functools import partial
from http import HTTPStatus
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import Any

from planner.core.errors import InputError

LOOPBACK = "127.0.0.1"
PAGES = ("map.html", "report.html")


def pages_in(folder: Path) -> list[str]:
    return [page for page in PAGES if (folder / page).is_file()]


def serve(folder: Path, *, port: int = 0, open_browser: bool = True) -> None:
    """Print the pages' addresses, open them, and serve until Ctrl-C. Port 0 is any free one."""
    with make_server(folder, port) as server, suppress(KeyboardInterrupt):
        urls = [f"http://{LOOPBACK}:{server.server_port}/{page}" for page in pages_in(folder)]
        print(*urls, "Only this machine can open these. Ctrl-C stops.", sep="\n", flush=True)
        if open_browser:
            # Some browsers do not return until they are closed.
            threading.Thread(target=_open, args=(urls,), daemon=True).start()
        server.serve_forever()


def _open(urls: list[str]) -> None:
    # The last tab opened is the one in front.
    for url in reversed(urls):
        webbrowser.open(url)


def make_server(folder: Path, port: int = 0) -> ThreadingHTTPServer:
    try:
        return ThreadingHTTPServer((LOOPBACK, port), partial(_Handler, directory=str(folder)))
    except OSError as error:
        raise InputError(
            f"Cannot serve on port {port}: {error.strerror}. Leave out --port to get a free one."
        ) from error


class _Handler(SimpleHTTPRequestHandler):
    def send_head(self) -> Any:
        folder = Path(self.directory).resolve()
        # Another site can point its own name at this address, and so read the plan.
        if self.headers.get("Host", "").partition(":")[0] not in (LOOPBACK, "localhost"):
            return self.send_error(HTTPStatus.FORBIDDEN)
        if self.path == "/" and (pages := pages_in(folder)):
            self.path = f"/{pages[0]}"
        if not Path(self.translate_path(self.path)).resolve().is_relative_to(folder):
            return self.send_error(HTTPStatus.NOT_FOUND)
        return super().send_head()

    def end_headers(self) -> None:
        # The next solve may replace the folder while it is being served.
        self.send_header("Cache-Control", "no-store")
        super().end_headers()

    def handle(self) -> None:
        with suppress(ConnectionError):  # The tab was closed in mid-download.
            super().handle()

    def log_message(self, format: str, *args: Any) -> None:
        """The terminal is for the addresses, not for every request."""
