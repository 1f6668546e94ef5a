"""`planner sweep`."""

import re
from typing import Any

import click

from planner.cli import solve_options as shared
from planner.cli.study_options import conduct, study_options
from planner.core.errors import InputError
from planner.models.settings import parse_assignments


@click.command()
@click.argument("sites", type=shared.PATH, required=False)
@click.argument("users", type=shared.PATH, required=False)
@click.option(
    "--vary",
    multiple=True,
    required=True,
    metavar="KEY=A,B,C",
    help="The values of a setting, method, seed, time_limit or generator option, or of a factor "
    "such as scale.users.demand. 1..5 is 1,2,3,4,5. Repeatable: every combination is run.",
)
@shared.model_option
@shared.method_option
@study_options
def command(vary: tuple[str, ...], **options: Any) -> None:
    """See how the cost moves with a setting.

    With no SITES, each run generates its instance from its seed, and --set and --vary also take
    the generator's options.

    \b
    Examples:
      planner sweep sites.csv users.csv --vary sites.capacity=10,20,40
      planner sweep sites.csv users.csv --vary scale.users.demand=1,1.5,2
      planner sweep --vary users=50,100 --vary method=auto,nearest --vary seed=1..5
    """
    values: dict[str, list[Any]] = {}
    for assignment in vary:
        for key, listed in parse_assignments([assignment], "--vary").items():
            values.setdefault(key, []).extend(_values(listed))
    conduct(options, lambda brief: brief.sweep(values))


def _values(listed: str) -> list[Any]:
    values: list[Any] = []
    for word in filter(None, map(str.strip, listed.split(","))):
        if ends := re.fullmatch(r"(\d{1,6})\.\.(\d{1,6})", word):
            first, last = map(int, ends.groups())
            if first > last:
                raise InputError(f"The range {word} is empty. Write it as {last}..{first}.")
            values += range(first, last + 1)
        else:
            values.append(word)
    return values
