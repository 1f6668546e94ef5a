"""`planner models`."""

import click

from planner.api.reference import headline, reference_page, sections
from planner.models import NAMES, get_model


@click.command()
@click.argument("name", required=False)
@click.option("--markdown", is_flag=True, help="Print every model's tables as Markdown.")
@click.pass_context
def command(context: click.Context, name: str | None, markdown: bool) -> None:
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
