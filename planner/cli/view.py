"""`planner view`."""

import tempfile
from pathlib import Path

import click

from planner.cli.solve_options import tiles_option
from planner.cli.terminal import say


@click.command()
@click.argument("folder", metavar="[PLAN]", type=click.Path(path_type=Path), default="plan")
@click.option("--port", type=click.IntRange(0, 65535), default=0, help="By default, a free one.")
@click.option("--no-browser", is_flag=True, help="Only print the addresses.")
@tiles_option
def command(folder: Path, port: int, no_browser: bool, tiles: str | None) -> None:
    """Open a plan's map and report in the browser.

    The folder, a plan's or a study's, is served to this machine only, until Ctrl-C. With --tiles,
    or for a plan written with --tables-only, the pages are drawn afresh and not kept.
    """
    from planner.render.serve import pages_in, serve

    if pages_in(folder) and not tiles:
        serve(folder, port=port, open_browser=not no_browser)
        return

    from planner.api.loading import load
    from planner.render.pages import write_pages

    plan = load(folder)
    say(f"Drawing the pages of {folder}.")
    with tempfile.TemporaryDirectory() as scratch:
        write_pages(plan, Path(scratch), tiles)
        serve(Path(scratch), port=port, open_browser=not no_browser)
