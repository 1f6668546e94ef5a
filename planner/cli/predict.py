"""The command `planner predict` maps the signal."""

from pathlib import Path
from typing import Any

import click

from planner.cli import solve_options as shared
from planner.cli.flags import command_line
from planner.cli.read_options import read_options, to_read_options
from planner.cli.terminal import print_files, print_findings, print_index, stdout_to_stderr
from planner.models.settings import parse_assignments
from planner.prediction import PREDICT

_MAIN_FILES = (
    *("map.html", "report.html", "signal.tif", "rsrp.tif", "sinr.tif", "rate.tif", "server.tif"),
    *("sites.csv", "users.csv", "layers.csv", "report.xlsx", "prediction.gpkg"),
    *("masts.csv", "lost.csv", "surviving.csv", "hubs.csv"),
)
_KEYWORDS = ("scenario", "threads", "scheduler", "tables_only", "lose", "by")
_FIELDS = {
    "Columns of SITES, besides a position": PREDICT.site_columns,
    "Columns of USERS": PREDICT.user_columns,
    "Settings": PREDICT.settings,
}


@click.command(cls=shared.listing_fields(_FIELDS))
@click.argument("sites", metavar="SITES|PLAN", type=shared.PATH)
@click.argument("users", type=shared.PATH, required=False)
@shared.radio_options("terrain=FILE, frequency_ghz=0.8 or sites.max_radius_m=5000")
@click.option("--threads", type=int, metavar="N", help="[default: one for each core]")
@click.option("--scheduler", metavar="ADDRESS", help="Use this Dask cluster in their place.")
@read_options
@shared.out_option("prediction", "The folder for the rasters, the tables and the pages.")
@click.option("--tables-only", is_flag=True, help="Write only the CSV and JSON files.")
@click.option("--json", "as_json", is_flag=True, help="Print only prediction.json on stdout.")
@shared.tiles_option
@shared.open_option
def predict_command(**options: Any) -> None:
    """Map the signal, the best server, the SINR and the rate.

    SITES has a row for each cell. For a PLAN, the cells are those that it leaves on. It writes
    GeoTIFFs, a map and a report, and with USERS the figures of each.
    """
    run_prediction(**options)


def run_prediction(sites: Path, users: Path | None, as_json: bool, **options: Any) -> None:
    """Make a prediction, in which masts may fail, and save it and print what it found."""
    from planner.cli.progress import StepProgress

    out, tables_only = options["out"], options["tables_only"]
    settings, reading = parse_assignments(options["assignments"]), to_read_options(options)
    shared.check_page_options(options)
    with stdout_to_stderr(), StepProgress("Predicting") as progress:
        from planner.cli.summary import print_tables
        from planner.plan.writer import PREDICTION, claiming
        from planner.prediction.api import predict
        from planner.prediction.files import SUMMARY
        from planner.prediction.report import present

        chosen = {name: options[name] for name in _KEYWORDS if name in options}
        with claiming(out, PREDICTION, [sites, users, *chosen.values()]):
            found = predict(
                sites, users, settings=settings, progress=progress.show, **chosen, **vars(reading)
            )
            progress.say(f"Writing {out}")
            found.next_commands = _next_commands(found, Path())
            found.save(out, tables_only=tables_only, tiles=options["tiles"])
    shown = present(found)
    print_findings(found.notes, shown.attention, shown.verdict, shown.figures, err=as_json)
    if found.outage:
        print_tables((t for title, t in shown.tables.items() if title != "Layers"), err=as_json)
    print_files(out, "prediction", _MAIN_FILES, err=as_json)
    for command in _next_commands(found, out):
        click.echo(f"Next: {command}", err=as_json)
    if as_json:
        print_index(out / SUMMARY)
    shared.open_if_asked(options)


def _next_commands(found: Any, folder: Path) -> list[str]:
    """Return the commands that fly UAVs, or build masts, for those whom an outage cuts off."""
    crs = None if found.users.crs else "local"
    return [
        command_line(
            "solve",
            *(folder / n for n in names),
            scenario=folder / f"{model}.toml",
            crs=crs,
            out=f"{model}-plan",
        )
        for model, names in (found.outage.inputs if found.outage else {}).items()
    ]
