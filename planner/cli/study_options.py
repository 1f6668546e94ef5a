"""What `compare`, `sweep` and `outage` share: options, progress and the summary."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import click

from planner.cli import solve_options as shared
from planner.cli.read_options import read_options, to_read_options
from planner.cli.status import Exit
from planner.cli.terminal import say, stdout_to_stderr

if TYPE_CHECKING:
    from planner.studies.api import Brief
    from planner.studies.runner import Study

_OPTIONS = (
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


def study_options(command: shared.Command) -> shared.Command:
    for option in reversed(_OPTIONS):
        command = option(command)
    return command


def conduct(options: dict[str, Any], start: Callable[["Brief"], "Study"]) -> None:
    request = shared.request_from(options)
    shared.check_page_options(options)
    from planner.cli.progress import StudyProgress

    with stdout_to_stderr(), StudyProgress() as progress:
        from planner.cli.study_summary import print_study
        from planner.studies.api import Brief
        from planner.studies.runner import Setup

        names = ("out", "workers", "scheduler", "tables_only", "tiles")
        setup = Setup(progress=progress.update, **{n: options[n] for n in names if n in options})
        brief = Brief(options["sites"], options["users"], request, to_read_options(options), setup)
        try:
            study = start(brief)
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
