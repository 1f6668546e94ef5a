"""What a study prints when it ends."""

import json
from functools import partial
from pathlib import Path

import click
import pandas as pd

from planner.cli.summary import print_files
from planner.cli.terminal import say
from planner.core.wording import count, number
from planner.plan.manifest import as_json as json_values
from planner.studies.pages import present_study
from planner.studies.runner import Study

_MOST_ROWS = 15
_MOST_WARNINGS = 5
_LONGEST_CELL = 26
_PAGE_ONLY = ("Extra cost", "Users moved", "Switched on")


def print_study(study: Study, folder: Path, *, as_json: bool) -> None:
    line = partial(say, err=as_json)
    found = present_study(study)
    for note in study.notes:
        line(note)
    if study.tally.resumed:
        line(f"Resumed: {count(study.tally.resumed, 'run')} had already finished.")
    for warning in found.attention[:_MOST_WARNINGS]:
        line(warning, label="Warning: ", colour="yellow")
    if len(found.attention) > _MOST_WARNINGS:
        line("The other warnings are in results.csv.")
    line("")
    line(found.verdict, colour="green")
    for table in found.tables.values():
        shown = table.drop(columns=list(_PAGE_ONLY), errors="ignore").head(_MOST_ROWS)
        click.echo(_aligned(shown), err=as_json)
        if len(table) > _MOST_ROWS:
            line(f"  and {len(table) - _MOST_ROWS:,} more")
    for message in study.locked:
        line(message, label="Warning: ", colour="yellow")
    print_files(folder, "The study", ("results.csv", "report.html", "map.html"), err=as_json)
    if as_json:
        rows = study.results.astype(object).where(study.results.notna(), None).to_dict("records")
        click.echo(json.dumps(json_values(rows, spell_infinity=True), indent=2))


def _aligned(table: pd.DataFrame) -> str:
    columns = []
    for label, values in table.items():
        cells = [_cell(cell) for cell in (label, *values)]
        align = str.rjust if values.dtype.kind in "if" else str.ljust
        columns.append([align(cell, max(map(len, cells))) for cell in cells])
    return "\n".join(("  " + "  ".join(row)).rstrip() for row in zip(*columns, strict=True))


def _cell(value: object) -> str:
    if pd.isna(value):
        return ""
    text = number(value) if isinstance(value, float) else str(value)
    return text if len(text) <= _LONGEST_CELL else text[: _LONGEST_CELL - 3] + "..."
