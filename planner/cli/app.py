"""The command `planner app` opens the workbench."""

import tempfile
from contextlib import closing, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING

import click

from planner.app.worker import compiling_ahead
from planner.cli.flags import command_line
from planner.cli.solve_options import PATH, server_options
from planner.core.errors import InputError
from planner.core.private_paths import short_path
from planner.plan.atomic import is_vacant
from planner.plan.writer import check_writable
from planner.project.state import MANIFEST
from planner.render.serve import Server

if TYPE_CHECKING:
    from planner.app.workbench import Workbench
    from planner.project.project import Project


@click.command()
@click.argument("paths", metavar="[FILES, PLAN or PROJECT]", type=PATH, nargs=-1)
@click.option(
    "--out",
    type=PATH,
    metavar="DIR",
    help="The folder for a new project.  [default: project, or project-2 and so on]",
)
@server_options
@click.option("--no-compile", is_flag=True, help="Compile each kernel only when it is needed.")
def app_command(
    paths: tuple[Path, ...], out: Path | None, port: int, no_browser: bool, no_compile: bool
) -> None:
    """Open the workbench: plan on a map, in the browser.

    Every edit is saved in a project folder, and the files that you give are never changed. It is
    served to this machine only, until Ctrl-C.
    """
    compiling = nullcontext() if no_compile else compiling_ahead()
    with closing(Server(port)) as server:
        project, files = _open_project(list(paths), out)
        with closing(project), compiling:
            from planner.app.workbench import Workbench

            with closing(Workbench(project, command_line)) as bench:
                bench.open(files)
                _serve(bench, server, open_browser=not no_browser)
    if bench.view["isSaved"]:
        click.echo(f"To go on: {bench.view['reopen']}")


def _open_project(paths: list[Path], out: Path | None) -> tuple["Project", list[Path]]:
    """Return the project, which holds its folder from now on, and what is to be added to it."""
    from planner.project.project import Project

    if missing := [path for path in paths if not path.exists()]:
        raise InputError(f"{missing[0]}: no such file or folder.")
    if paths:
        first = paths[0].parent if paths[0].name == MANIFEST else paths[0]
        if (first / MANIFEST).is_file() or (first.is_dir() and is_vacant(first)):
            if out is not None:
                raise InputError(
                    f"{first} is a project, and is saved where it is. Leave out --out."
                )
            return Project(first), paths[1:]
    check_writable(out or Path())
    if out is None:
        return Project.beside(Path("project")), paths
    if not is_vacant(out):
        advice = (
            f"To open it: {command_line('app', out)}"
            if (out / MANIFEST).exists()
            else "Choose another."
        )
        raise InputError(f"--out {out} is not a new or empty folder. {advice}")
    return Project(out), paths


def _serve(bench: "Workbench", server: Server, *, open_browser: bool) -> None:
    from planner.app.server import make_app

    def answer_those_waiting() -> None:
        bench.worker.close()
        for wake in list(bench.listeners):
            wake()

    server.on_exit = answer_those_waiting
    click.echo(f"The workbench is at {server.address}")
    click.echo(f"Edits are saved in {short_path(bench.project.folder)}. Ctrl-C stops.")
    with tempfile.TemporaryDirectory() as uploads:
        app = make_app(bench, Path(uploads), server.token, server.port)
        server.serve_until_stopped(app, [server.address] if open_browser else ())
