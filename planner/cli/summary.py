"""A solve or a study prints a summary when it ends."""

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

import click
import pandas as pd

from planner.cli.flags import TERMINAL
from planner.cli.terminal import print_files, print_findings, print_json, say, warn
from planner.core.wording import count, number
from planner.models.dispatch import objective_name, present
from planner.models.headline import demand_noun
from planner.plan.folder import as_json as json_values
from planner.plan.plan import Plan

if TYPE_CHECKING:
    from planner.studies.runner import Study

_FIGURES_SHOWN = 5

_MOST_ROWS = 15
_MOST_WARNINGS = 5
_LONGEST_CELL = 26
_PAGE_ONLY = ("Extra cost", "Users moved", "Switched on")


def print_summary(plan: Plan, folder: Path, *, err: bool) -> None:
    """Print what a plan found and where it is, on standard error if `err` is set."""
    found, colour = present(plan), "red" if plan.status == "partial" else "green"
    warnings = (warning for warning in plan.warnings if warning not in plan.shortfalls)
    figures = found.figures[:_FIGURES_SHOWN]
    print_findings(plan.notes, warnings, found.verdict, figures, colour=colour, err=err)
    say(_status_line(plan), err=err)
    for shortfall in plan.shortfalls:
        say(shortfall, label="Not met: ", colour="red", err=err)
    names = ("map.html", "report.html", "sites.csv", "users.csv", "plan.json")
    print_files(folder, "plan", names, err=err)


def _status_line(plan: Plan) -> str:
    """Return a line with the objective, and how far from the best it can be."""
    if plan.status == "partial":
        proof = f"serves {plan.served_share:.2%} of the {demand_noun(plan)}"
    elif plan.status == "optimal":
        proof = "proved by its bound"
    elif plan.lower_bound is None:
        proof = "no lower bound"
    else:
        proof = f"gap {plan.gap:.2%} to the lower bound of {number(plan.lower_bound)}"
    objective = f"{objective_name(plan)} {number(plan.objective)}"
    effort = f"{plan.method}, {plan.solve_seconds:.1f} s"
    return f"{plan.status.capitalize()}: {objective}, {proof} ({effort})."


def print_study(study: "Study", folder: Path, *, as_json: bool) -> None:
    """Print a study's findings.

    With `as_json` they go to standard error, and its rows to output.
    """
    from planner.studies.folder import worded_results
    from planner.studies.report import present_study

    found, notes = present_study(study), list(study.notes)
    if study.tally.resumed:
        notes.append(f"Resumed: {count(study.tally.resumed, 'run')} had already finished.")
    warnings = found.attention[:_MOST_WARNINGS]
    if len(found.attention) > _MOST_WARNINGS:
        warnings.append("The other warnings are in results.csv.")
    print_findings(notes, warnings, found.verdict, err=as_json)
    print_tables(found.tables.values(), err=as_json)
    for message in study.locked:
        warn(message, err=as_json)
    print_files(folder, "study", ("results.csv", "report.html", "map.html"), err=as_json)
    if as_json:
        results = worded_results(study.results, TERMINAL)
        rows = results.astype(object).where(results.notna(), None).to_dict("records")
        print_json(json_values(rows, spell_infinity=True))


def print_tables(tables: Iterable[pd.DataFrame], *, err: bool) -> None:
    """Print the first rows of each table."""
    for table in tables:
        shown = table.drop(columns=list(_PAGE_ONLY), errors="ignore").head(_MOST_ROWS)
        click.echo(_aligned(shown), err=err)
        if len(table) > _MOST_ROWS:
            say(f"  and {len(table) - _MOST_ROWS:,} more", err=err)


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
