"""`planner generate`."""

from pathlib import Path

import click

from planner.cli import solve_options as shared
from planner.cli.terminal import say, suggest
from planner.core.wording import count
from planner.models.settings import gather_settings, parse_assignments


@click.command()
@shared.model_option
@shared.seed_option
@click.option(
    "--set",
    "assignments",
    multiple=True,
    metavar="KEY=VALUE",
    help="A generator option, such as users=500, or a setting to put in the scenario. "
    "Repeatable; `planner models NAME` lists them.",
)
@shared.out_option("instance", "The folder for the files.")
def command(model: str | None, seed: int, assignments: tuple[str, ...], out: Path) -> None:
    """Write a seeded instance of any model.

    The folder gets sites.csv, users.csv and scenario.toml.
    """
    declared, given = gather_settings(model, None, parse_assignments(assignments))
    from planner.api.generation import generate, write_instance

    instance = generate(declared, given, seed)
    origin = " ".join(
        [f"--model {declared.name} --seed {seed}", *map("--set {}".format, assignments)]
    )
    tables = write_instance(instance, declared, out, origin)
    sizes = f"{count(len(instance.sites), 'site')} and {count(len(instance.users), 'user')}"
    say(f"Generated {sizes} for the {declared.name} model in {out}.")
    plane = ["--crs", "local"] if instance.users.crs is None else []
    suggest("solve", *tables, "--scenario", out / "scenario.toml", *plane)
