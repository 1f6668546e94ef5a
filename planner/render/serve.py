"""A result's folder, or the workbench, is served to the browser of this machine only."""

import logging
import secrets
import socket
import threading
import webbrowser
from collections.abc import Callable, Sequence
from contextlib import closing, suppress
from pathlib import Path
from types import FrameType

import uvicorn
from starlette.applications import Starlette
from starlette.responses import RedirectResponse
from starlette.routing import Mount, Route
from starlette.staticfiles import StaticFiles
from starlette.types import ASGIApp

from planner.core.errors import InputError
from planner.core.messages import Fix
from planner.render.guard import LOOPBACK, RESULT_POLICY, Guard

PAGES = ("map.html", "report.html")


class Server(uvicorn.Server):
    """A `Server` listens on loopback, and its address holds a secret token.

    Port 0 is any free one.
    """

    def __init__(self, port: int = 0) -> None:
        try:
            self.listener = socket.create_server((LOOPBACK, port))
        except OSError as error:
            raise InputError(
                f"Cannot serve on port {port}: {error.strerror}.",
                Fix("To get a free one", port=None),
            ) from error
        # Without this, a small reply can wait 40 ms for an acknowledgement.
        self.listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.token, self.port = secrets.token_urlsafe(24), self.listener.getsockname()[1]
        self.address = f"http://{LOOPBACK}:{self.port}/{self.token}/"
        self.on_exit: Callable[[], None] = lambda: None
        """This is called at Ctrl-C, to answer the requests that the server would wait for."""
        quiet = {"log_level": "error", "access_log": False, "lifespan": "off", "ws": "none"}
        super().__init__(
            uvicorn.Config("", proxy_headers=False, timeout_graceful_shutdown=1, **quiet)  # type: ignore[arg-type]
        )

    def serve_until_stopped(self, app: ASGIApp, to_open: Sequence[str] = ()) -> None:
        """Answer requests until Ctrl-C, and show the addresses in `to_open` in the browser."""
        # Some browsers do not return until they are closed. The last tab opened is in front.
        opening = map(webbrowser.open, reversed(to_open))
        threading.Thread(target=list, args=(opening,), daemon=True).start()
        self.config.app = app
        with suppress(KeyboardInterrupt):
            self.run(sockets=[self.listener])

    def handle_exit(self, sig: int, frame: FrameType | None) -> None:
        """Stop gracefully at the first Ctrl-C, and at once at the second."""
        self.force_exit, self.should_exit = self.should_exit, True

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        """Answer the waiting requests, now that a page cannot ask again, and drop slow ones."""
        logging.getLogger("uvicorn.error").setLevel(logging.CRITICAL)  # Dropping one is no error.
        self.on_exit()
        await super().shutdown(sockets)

    def close(self) -> None:
        """Release the port."""
        self.listener.close()


def pages_in(folder: Path) -> list[str]:
    """Return the names of the pages that a folder has."""
    return [page for page in PAGES if (folder / page).is_file()]


def folder_app(folder: Path, server: Server) -> ASGIApp:
    """Return the application that serves a folder's files under the server's token."""
    first = Route("/", lambda _: RedirectResponse(next(iter(pages_in(folder)), PAGES[0])))
    routes = [Mount(f"/{server.token}", routes=[first, Mount("/", StaticFiles(directory=folder))])]
    return Guard(Starlette(routes=routes), server.token, server.port, lambda _: RESULT_POLICY)


def serve(folder: Path, *, port: int = 0, open_browser: bool = True) -> None:
    """Print the addresses of a folder's pages, open them, and serve until Ctrl-C."""
    with closing(Server(port)) as server:
        urls = [server.address + page for page in pages_in(folder)]
        print(*urls, "Only this machine can open these. Ctrl-C stops.", sep="\n", flush=True)
        server.serve_until_stopped(folder_app(folder, server), urls if open_browser else ())
