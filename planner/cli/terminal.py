"""The commands print through this module, and end with its exit statuses."""

import ctypes
import json
import os
import shutil
import sys
import textwrap
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, redirect_stdout
from enum import IntEnum
from functools import partial
from pathlib import Path
from typing import Any

import click

from planner.cli.flags import TERMINAL, command_line
from planner.core.messages import map_texts, with_messages, worded

_WIDEST = 100


class Exit(IntEnum):
    """Scripts rely on these exit statuses."""

    OK = 0
    VIOLATION = 1
    BAD_INPUT = 2
    DEMAND_NOT_MET = 3
    BUG = 4
    INTERRUPTED = 130


def say(text: str, *, label: str = "", colour: str | None = None, err: bool = False) -> None:
    """Print a paragraph after its label. Only a terminal gets colour and wrapped lines."""
    line = label + worded(text, TERMINAL)
    if (sys.stderr if err else sys.stdout).isatty():
        width = min(_WIDEST, shutil.get_terminal_size().columns)
        line = textwrap.fill(
            line, width, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False
        )
    styled = len(label) or len(line)
    click.echo(click.style(line[:styled], fg=colour, bold=bool(colour)) + line[styled:], err=err)


def warn(text: str, *, err: bool = False) -> None:
    """Print a warning."""
    say(text, label="Warning: ", colour="yellow", err=err)


def print_json(value: Any) -> None:
    """Print a value as JSON on standard output, with its messages in the terminal's wording."""
    click.echo(json.dumps(map_texts(value, partial(worded, wording=TERMINAL)), indent=2))


def print_index(path: Path) -> None:
    """Print the JSON file of a result, such as plan.json."""
    index = json.loads(path.read_bytes())
    print_json(with_messages(index, index.get("messages", ())))


def print_findings(
    notes: Iterable[str],
    warnings: Iterable[str],
    verdict: str,
    figures: Sequence[tuple[str, str]] = (),
    *,
    colour: str = "green",
    err: bool,
) -> None:
    """Print what every kind of result begins with: notes, warnings, its verdict and figures."""
    for note in notes:
        say(note, err=err)
    for warning in warnings:
        warn(warning, err=err)
    say("", err=err)
    say(verdict, colour=colour, err=err)
    width = max((len(label) for label, _ in figures), default=0)
    for label, value in figures:
        say(f"  {label:<{width}}  {value}", err=err)


def print_files(folder: Path, noun: str, names: Iterable[str], *, err: bool) -> None:
    """Print which of a result's main files were written, and the command that shows its pages."""
    written = [name for name in names if (folder / name).exists()]
    say("", err=err)
    say(f"The {noun} is in {folder}: {', '.join(written)}.", err=err)
    if "report.html" in written:
        suggest("view", folder, err=err)


def suggest(*words: object, err: bool = False, **options: Any) -> None:
    """Print the command to run next, ready to paste."""
    click.echo(f"Next: {command_line(*words, **options)}", err=err)


@contextmanager
def stdout_to_stderr() -> Iterator[None]:
    """Keep standard output for results, even from solvers that print from C."""
    _flush()
    original = os.dup(1)
    os.dup2(2, 1)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        _flush()
        os.dup2(original, 1)
        os.close(original)


def _flush() -> None:
    sys.stdout.flush()
    if os.name == "posix":
        ctypes.CDLL(None).fflush(None)
