"""`planner check`."""

from pathlib import Path

import click

from planner.cli.status import Exit
from planner.cli.terminal import say
from planner.core.wording import count, number


@click.command()
@click.argument("folder", metavar="[PLAN]", type=click.Path(path_type=Path), default="plan")
def command(folder: Path) -> None:
    """Recompute a plan's every constraint and its objective.

    It judges the tables as they are now, so edit a radius or an assignment and ask whether the
    plan still holds. The exit status is 1 if it does not.
    """
    from planner.api.loading import check_folder

    plan, audit = check_folder(folder)
    if plan is None or audit.violations:
        say(f"{folder} fails its check: {count(len(audit.violations), 'violation')}.", colour="red")
        for violation in audit.violations:
            say(violation, label="- ")
        raise click.exceptions.Exit(Exit.VIOLATION)
    say(f"{folder} holds: every constraint is met.", colour="green")
    say(
        f"Recomputed for {count(len(plan.sites), 'site')} and {count(len(plan.users), 'user')}: "
        f"objective {number(audit.objective)}, {audit.served_share:.2%} of the demand served."
    )
    if plan.status == "partial":
        for unmet in audit.unmet:
            say(unmet, label="The plan is partial, as it states: ", colour="yellow")
