"""The command `planner calibrate` fits the path loss to measurements."""

from pathlib import Path
from typing import Any

import click

from planner.calibration import CALIBRATE, HoldOutSettings
from planner.cli import solve_options as shared
from planner.cli.flags import as_flag
from planner.cli.read_options import read_options, to_read_options
from planner.cli.terminal import print_findings, print_index, say, suggest
from planner.models.settings import parse_assignments

_FIELDS = {
    "Columns of MEASUREMENTS, besides a position": CALIBRATE.user_columns,
    "Settings, besides those of the radio": HoldOutSettings.fields,
}


@click.command(cls=shared.listing_fields(_FIELDS))
@click.argument("measurements", type=shared.PATH)
@click.argument("sites", type=shared.PATH)
@shared.radio_options("frequency_ghz=0.868, terrain=FILE or sites.antenna_height_m=12")
@read_options
@shared.out_option("calibration", "The folder for the scenario and the report.")
@click.option("--json", "as_json", is_flag=True, help="Print only calibration.json on stdout.")
def calibrate_command(
    measurements: Path, sites: Path, out: Path, as_json: bool, **options: Any
) -> None:
    """Fit the path loss to a drive test.

    It writes scenario.toml, for the --scenario of other commands, and reports the error on blocks
    that were held out. Options for one file begin with measurements or sites.
    """
    from planner.calibration.api import SCENARIO, SUMMARY, calibrate
    from planner.calibration.report import figures, verdict
    from planner.cli.progress import StatusLine
    from planner.plan.writer import CALIBRATION, claiming

    settings, reading = parse_assignments(options["assignments"]), to_read_options(options)
    inputs = [measurements, sites, options["scenario"]]
    with claiming(out, CALIBRATION, inputs), StatusLine() as status:
        status.say("Calibrating")
        result = calibrate(
            measurements, sites, settings=settings, scenario=options["scenario"], **vars(reading)
        )
        result.save(out)
    print_findings(result.notes, result.warnings, verdict(result), figures(result), err=as_json)
    say("", err=as_json)
    say(
        f"To plan with it, add {as_flag('scenario', out / SCENARIO)} to another command.",
        err=as_json,
    )
    suggest("view", out, err=as_json)
    if as_json:
        print_index(out / SUMMARY)
