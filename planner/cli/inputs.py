"""The commands `inspect`, `generate` and `models` help to prepare input."""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from planner.cli import solve_options as shared
from planner.cli.flags import TERMINAL
from planner.cli.read_options import read_options, to_read_options
from planner.cli.reference import headline, reference_page, sections
from planner.cli.terminal import print_json, say, suggest
from planner.core.messages import Message, worded
from planner.core.wording import count, number
from planner.models import NAMES, get_model
from planner.models.settings import files_named, gather_settings, parse_assignments

if TYPE_CHECKING:
    from planner.reading.description import Description, TableDescription

_EXAMPLE_WIDTH = 48


@click.command()
@click.argument("file", type=shared.PATH)
@click.option(
    "--as",
    "role",
    type=click.Choice(["sites", "users", "links"]),
    help="What the file holds, if its columns do not show that.",
)
@click.option(
    "--model",
    default=NAMES[0],
    show_default=True,
    metavar="NAME",
    help="The model whose columns are looked for.",
)
@click.option("--json", "as_json", is_flag=True, help="Print the description as JSON.")
@read_options
def inspect_command(
    file: Path, role: str | None, model: str, as_json: bool, **options: Any
) -> None:
    """Show how a file is read: rows, columns, CRS, extent, oddities.

    A line that begins with Fault is one that would stop `solve`.
    """
    from planner.reading.description import describe

    description = describe(file, role, get_model(model).under({}), to_read_options(options))
    if as_json:
        print_json(asdict(description))
    else:
        _print(description)


def _print(description: "Description") -> None:
    click.secho(description.file, bold=True)
    _fact("Format", description.format)
    if len(description.layers) > 1:
        _fact("Layers", ", ".join(description.layers))
    for table in description.tables:
        _print_table(table)
    remarks: dict[str, list[str]] = {
        "Note": description.notes,
        "Warning": description.warnings,
        "Skipped": [Message(f"row {each.row}: ", each.reason) for each in description.skipped],
        "Fault": description.faults,
    }
    for label, texts in remarks.items():
        for text in texts:
            _fact(label, worded(text, TERMINAL).removeprefix(description.file).lstrip(":, "))
    if not description.warnings and not description.faults:
        _fact("Oddities", "none found")


def _print_table(table: "TableDescription") -> None:
    from rich.cells import cell_len, set_cell_size  # a Chinese character is two cells wide

    used = f", giving {table.rows_used:,}" if table.rows_used != table.rows else ", read as"
    _fact("Rows", f"{table.rows:,}{used} {table.role}")
    if table.crs:
        _fact("CRS", f"{table.crs} ({table.crs_name or 'a plane, in metres'})")
    if table.extent and table.size_m:
        west, south, east, north = (f"{round(edge, 6):.10g}" for edge in table.extent)
        x, y = ("x", "y") if table.crs == "local" else ("lon", "lat")
        size = " x ".join(number(length_m / 1e3, 4) for length_m in table.size_m)
        _fact("Extent", f"{x} {west} to {east}, {y} {south} to {north} ({size} km)")
    _fact("Columns", str(len(table.columns)))
    lines = [("header", "read as", "filled", "examples")] + [
        (each.header, each.read_as or "-", f"{each.filled:,}", " | ".join(each.examples))
        for each in table.columns
    ]
    widths = [max(cell_len(line[at]) for line in lines) for at in range(3)]
    for *cells, examples in lines:
        padded = (set_cell_size(cell, width) for cell, width in zip(cells, widths, strict=True))
        shown = " ".join(examples.split())
        shown = shown if len(shown) <= _EXAMPLE_WIDTH else f"{shown[: _EXAMPLE_WIDTH - 3]}..."
        click.echo(f"    {'  '.join(padded)}  {shown}".rstrip())


def _fact(label: str, text: str) -> None:
    say(text, label=f"  {label:<9}", colour={"Warning": "yellow", "Fault": "red"}.get(label))


@click.command()
@shared.model_option
@shared.seed_option
@shared.set_option(
    "A generator option, such as users=500, or a setting to put in the scenario. "
    "Repeatable; `planner models NAME` lists them."
)
@shared.out_option("instance", "The folder for the files.")
def generate_command(model: str | None, seed: int, assignments: tuple[str, ...], out: Path) -> None:
    """Write a seeded instance of any model.

    The folder gets sites.csv, users.csv and scenario.toml.
    """
    declared, given = gather_settings(model, None, parse_assignments(assignments))
    from planner.api.generation import generate, write_instance

    instance = generate(declared, given, seed)
    files = files_named(declared.with_generator(), given)
    origin = " ".join(
        [f"--model {declared.name} --seed {seed}", *map("--set {}".format, assignments)]
    )
    tables = write_instance(instance, declared, out, origin, files)
    sizes = f"{count(len(instance.sites), 'site')} and {count(len(instance.users), 'user')}"
    say(f"Generated {sizes} for the {declared.name} model in {out}.")
    crs = "local" if instance.users.crs is None else None
    suggest("solve", *tables, scenario=out / "scenario.toml", crs=crs)


@click.command()
@click.argument("name", required=False)
@click.option("--markdown", is_flag=True, help="Print every model's tables as Markdown.")
@click.pass_context
def models_command(context: click.Context, name: str | None, markdown: bool) -> None:
    """List the models, or one model's methods, columns and settings."""
    page = context.make_formatter()
    if markdown:
        if name:
            raise click.UsageError("--markdown prints every model: leave out the name.")
        page.write(reference_page())
    elif name is None:
        page.write_dl([(each, headline(get_model(each))) for each in NAMES])
    else:
        page.write_text(headline(get_model(name)))
        for section in sections(get_model(name)):
            with page.section(section.title):
                page.write_dl([_entry(section.header, row) for row in section.rows])
    click.echo(page.getvalue(), nl=False)


def _entry(header: tuple[str, ...], row: tuple[str, ...]) -> tuple[str, str]:
    if header[1] == "default":
        return f"{row[0]} [{row[1]}]", row[2]
    return row[0], row[1] + (f" (also takes {row[2]})" if row[2] else "")
