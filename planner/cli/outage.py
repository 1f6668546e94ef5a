"""`planner outage`."""

from typing import Any

import click

from planner.cli import solve_options as shared
from planner.cli.study_options import conduct, study_options


@click.command()
@click.argument("sites", type=shared.PATH)
@click.argument("users", type=shared.PATH, required=False)
@shared.model_option
@shared.method_option
@click.option(
    "--outage-time-limit",
    type=float,
    metavar="SECONDS",
    help="For each outage.  [default: together 3 times --time-limit, and each at least 1]",
)
@study_options
@shared.tiles_option
def command(outage_time_limit: float | None, **options: Any) -> None:
    """Find the sites that the network can least do without.

    It makes the best plan within --time-limit. Then it takes out each site that is on, in turn,
    and plans again from there.
    """
    conduct(options, lambda brief: brief.outage(outage_time_limit))
