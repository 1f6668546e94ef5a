"""`planner app`."""

import secrets
import shlex
import socket
import tempfile
import threading
import webbrowser
from contextlib import closing, nullcontext, suppress
from itertools import count
from pathlib import Path
from types import FrameType
from typing import TYPE_CHECKING

import click

from planner.app.project import MANIFEST, Project
from planner.app.worker import compiling_ahead
from planner.core.errors import InputError
from planner.render.serve import LOOPBACK

if TYPE_CHECKING:
    from planner.app.workbench import Workbench

_PATH = click.Path(path_type=Path)


@click.command()
@click.argument("paths", metavar="[FILES, PLAN or PROJECT]", type=_PATH, nargs=-1)
@click.option(
    "--out",
    type=_PATH,
    metavar="DIR",
    help="The folder for a new project.  [default: project, or project-2 and so on]",
)
@click.option("--port", type=click.IntRange(0, 65535), default=0, help="By default, a free one.")
@click.option("--no-browser", is_flag=True, help="Only print the address.")
@click.option("--no-compile", is_flag=True, help="Compile each kernel only when it is needed.")
def app_command(
    paths: tuple[Path, ...], out: Path | None, port: int, no_browser: bool, no_compile: bool
) -> None:
    """Open the workbench: plan on a map, in the browser.

    Every edit is saved in a project folder, and the files that you give are never changed. It is
    served to this machine only, until Ctrl-C.
    """
    folder, files = _choose_folder(list(paths), out)
    compiling = nullcontext() if no_compile else compiling_ahead()
    with _listen(port) as listener, closing(Project(folder)) as project, compiling:
        from planner.app.workbench import Workbench

        with closing(Workbench(project)) as bench:
            bench.open(files)
            _serve(bench, listener, open_browser=not no_browser)
    if folder.exists():
        click.echo(f"To go on: {shlex.join(['planner', 'app', str(folder)])}")


def _choose_folder(paths: list[Path], out: Path | None) -> tuple[Path, list[Path]]:
    """The project's folder, and what is to be added to it."""
    if missing := [path for path in paths if not path.exists()]:
        raise InputError(f"{missing[0]}: no such file or folder.")
    if paths:
        first = paths[0].parent if paths[0].name == MANIFEST else paths[0]
        if (first / MANIFEST).is_file() or (first.is_dir() and not any(first.iterdir())):
            if out is not None:
                raise InputError(
                    f"{first} is a project, and is saved where it is. Leave out --out."
                )
            return first, paths[1:]
    if out is None:
        folders = (Path(f"project-{number}" if number > 1 else "project") for number in count(1))
        out = next(folder for folder in folders if not folder.exists())
    if out.exists() and (not out.is_dir() or any(out.iterdir())):
        advice = (
            f"To open it: planner app {out}" if (out / MANIFEST).exists() else "Choose another."
        )
        raise InputError(f"--out {out} is not a new or empty folder. {advice}")
    from planner.plan.writer import check_writable

    check_writable(out)
    return out, paths


def _listen(port: int) -> socket.socket:
    try:
        return socket.create_server((LOOPBACK, port))
    except OSError as error:
        raise InputError(
            f"Cannot serve on port {port}: {error.strerror}. Leave out --port to get a free one."
        ) from error


def _serve(bench: "Workbench", listener: socket.socket, *, open_browser: bool) -> None:
    import uvicorn

    from planner.app.server import make_app
    from planner.app.tables import short_path

    class Server(uvicorn.Server):
        def handle_exit(self, sig: int, frame: FrameType | None) -> None:
            """Answer the requests that are waiting, since the server waits for them."""
            self.force_exit, self.should_exit = self.should_exit, True
            bench.worker.close()
            for wake in list(bench.listeners):
                wake()

    # Without this, a small reply can wait 40 ms for an acknowledgement.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    token, port = secrets.token_urlsafe(24), listener.getsockname()[1]
    address = f"http://{LOOPBACK}:{port}/{token}/"
    click.echo(f"The workbench is at {address}")
    click.echo(f"Edits are saved in {short_path(bench.project.folder)}. Ctrl-C stops.")
    if open_browser:
        # Some browsers do not return until they are closed.
        threading.Thread(target=webbrowser.open, args=(address,), daemon=True).start()
    with tempfile.TemporaryDirectory() as uploads, suppress(KeyboardInterrupt):
        config = uvicorn.Config(
            make_app(bench, Path(uploads), token, port),
            log_level="error",
            access_log=False,
            lifespan="off",
            ws="none",
            proxy_headers=False,
            timeout_graceful_shutdown=3,
        )
        Server(config).run(sockets=[listener])
