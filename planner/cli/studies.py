"""The commands `compare`, `sweep` and `outage` each run a study."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
from click.core import ParameterSource

from planner.api.request import check_run_count
from planner.cli import solve_options as shared
from planner.cli.predict import run_prediction
from planner.cli.read_options import read_options, to_read_options
from planner.cli.terminal import Exit, say, stdout_to_stderr
from planner.core.errors import InputError
from planner.core.messages import Fix
from planner.models.settings import parse_assignments

if TYPE_CHECKING:
    from planner.studies.api import StudyRequest
    from planner.studies.runner import Study

_FOR_PLANNING = (
    *("model", "method", "time_limit", "outage_time_limit", "iterations", "seed", "solver"),
    *("warm_start", "from_plan", "workers"),
)
study_options = shared.together(
    shared.solver_options,
    read_options,
    click.option(
        "--workers", type=int, metavar="N", help="Local processes.  [default: one for each core]"
    ),
    click.option("--scheduler", metavar="ADDRESS", help="Use this Dask cluster in their place."),
    shared.out_option("study", "For the results. Run the same command again to resume."),
    click.option("--tables-only", is_flag=True, help="Write results.csv and no page."),
    click.option("--json", "as_json", is_flag=True, help="Print the rows as JSON on stdout."),
    shared.open_option,
)


def _run_study(options: dict[str, Any], start: Callable[["StudyRequest"], "Study"]) -> None:
    request = shared.request_from(options)
    shared.check_page_options(options)
    from planner.cli.progress import StudyProgress

    with stdout_to_stderr(), StudyProgress() as progress:
        from planner.cli.summary import print_study
        from planner.studies.api import StudyRequest
        from planner.studies.runner import Setup

        names = ("out", "workers", "scheduler", "tables_only", "tiles")
        setup = Setup(progress=progress.show, **{n: options[n] for n in names if n in options})
        asked = StudyRequest(
            options["sites"], options["users"], request, to_read_options(options), setup
        )
        try:
            study = start(asked)
        except KeyboardInterrupt:
            study = None
    if study is None:
        say(f"Interrupted{progress.so_far()}. Run the same command again to resume.", err=True)
        raise click.exceptions.Exit(Exit.INTERRUPTED)
    options["out"] = study.folder
    print_study(study, options["out"], as_json=options["as_json"])
    shared.open_if_asked(options)
    if study.results["error"].notna().all():
        raise click.exceptions.Exit(Exit.BAD_INPUT)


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
def compare_command(methods: tuple[str, ...], **options: Any) -> None:
    """Run every method on one input.

    Each has the whole --time-limit, and a row in results.csv.
    """
    names = [name.strip() for listed in methods for name in listed.split(",")]
    _run_study(options, lambda asked: asked.compare(names))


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
def sweep_command(vary: tuple[str, ...], **options: Any) -> None:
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
        for key, listed in parse_assignments([assignment], "vary").items():
            values.setdefault(key, []).extend(_values(listed))
    _run_study(options, lambda asked: asked.sweep(values))


def _values(listed: str) -> list[Any]:
    values: list[Any] = []
    for word in filter(None, map(str.strip, listed.split(","))):
        if ends := re.fullmatch(r"(\d{1,18})\.\.(\d{1,18})", word):
            first, last = map(int, ends.groups())
            if first > last:
                raise InputError(f"The range {word} is empty. Write it as {last}..{first}.")
            check_run_count(last - first + 1)
            values += range(first, last + 1)
        else:
            values.append(word)
    return values


@click.command()
@click.argument("sites", metavar="SITES|PLAN", type=shared.PATH)
@click.argument("users", type=shared.PATH, required=False)
@click.option(
    "--lose",
    metavar="IDS|FILE",
    multiple=True,
    help="These masts or cells fail together: A,B,C, or a file with a list or polygons.",
)
@click.option("--by", type=click.Choice(["mast"]), help="Each mast fails in turn.")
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
def outage_command(lose: tuple[str, ...], **options: Any) -> None:
    """Find who loses cover when masts fail.

    With --lose or --by, nothing is planned. The cells and the settings are as for `predict`, and
    --out is `outage` by default.

    With neither, it makes the best plan within --time-limit. Then it takes out each site that is
    on, in turn, and plans again from there.

    \b
    Examples:
      planner outage cells.xlsx people.csv --lose AI001,AI002 --set terrain=dem.tif
      planner outage plan --by mast
    """
    if not (lose or options["by"]):
        _run_study(options, lambda asked: asked.outage(options["outage_time_limit"]))
        return
    source_of = click.get_current_context().get_parameter_source
    given = {name for name in options if source_of(name) == ParameterSource.COMMANDLINE}
    if unused := [name for name in _FOR_PLANNING if name in given]:
        raise InputError("With --lose or --by, nothing is planned.", Fix(**dict.fromkeys(unused)))
    options["out"] = options["out"] if "out" in given else Path("outage")
    run_prediction(lose=",".join(lose) if lose else None, **options)
