"""`planner compare`."""

from typing import Any

import click

from planner.cli import solve_options as shared
from planner.cli.study_options import conduct, study_options


@click.command()
@click.argument("sites", type=shared.PATH)
@click.argument("users", type=shared.PATH, required=False)
@shared.model_option
@click.option(
    "--method",
    "methods",
    multiple=True,
    metavar="NAME[,NAME]",
    help="Only these methods; repeatable.  [default: all]",
)
@study_options
def command(methods: tuple[str, ...], **options: Any) -> None:
    """Run every method on one input.

    Each has the whole --time-limit, and a row in results.csv.
    """
    names = [name.strip() for listed in methods for name in listed.split(",")]
    conduct(options, lambda brief: brief.compare(names))
