"""The command group finds each command, and turns errors into messages and exit statuses."""

import importlib
import io
import sys
import traceback
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any, NoReturn

import click

from planner.cli.flags import TERMINAL
from planner.cli.terminal import Exit, warn
from planner.core.errors import InputError, KeptWarning, unknown_name
from planner.core.messages import worded

COMMANDS = {
    "app": "planner.cli.app",
    **dict.fromkeys(("solve", "check", "view"), "planner.cli.solve"),
    **dict.fromkeys(("inspect", "generate", "models"), "planner.cli.inputs"),
    **dict.fromkeys(("compare", "sweep", "outage"), "planner.cli.studies"),
    "predict": "planner.cli.predict",
    "link": "planner.cli.link",
    "calibrate": "planner.cli.calibrate",
    "compile": "planner.cli.compile",
}
"""Each command's module is imported only when it is needed."""


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command:
        if cmd_name not in COMMANDS:
            raise click.UsageError(str(unknown_name("command", cmd_name, COMMANDS)), ctx)
        module = importlib.import_module(COMMANDS[cmd_name])
        command: click.Command = getattr(module, f"{cmd_name}_command")
        command.name = cmd_name
        return command

    def invoke(self, ctx: click.Context) -> Any:
        try:
            with warnings.catch_warnings(action="always", category=KeptWarning):
                warnings.showwarning = partial(_show_warning, warnings.showwarning)
                return super().invoke(ctx)
        except (click.ClickException, click.Abort, click.exceptions.Exit, BrokenPipeError):
            raise
        except InputError as error:
            _fail(f"Error: {worded(error.message, TERMINAL)}", Exit.BAD_INPUT)
        except OSError as error:
            place = f"{error.filename}: " if error.filename else ""
            _fail(f"Error: {place}{error.strerror or error}.", Exit.BAD_INPUT)
        except MemoryError:
            _fail("Error: out of memory. Cut the input down with --clip.", Exit.BAD_INPUT)
        except KeyboardInterrupt:
            _fail("Interrupted.", Exit.INTERRUPTED)
        except Exception:
            # Python's own status for a traceback is 1, which scripts would read as a violation.
            _fail(f"{traceback.format_exc()}This is a bug in planner.", Exit.BUG)


def _show_warning(usual: Callable[..., None], message: Warning | str, *place: Any) -> None:
    if isinstance(message, KeptWarning):
        warn(message.args[0], err=True)
    else:
        usual(message, *place)


def _fail(message: str, status: Exit) -> NoReturn:
    click.echo(message, err=True)
    raise click.exceptions.Exit(status)


@click.group(
    cls=_Commands,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(package_name="planner")
def main() -> None:
    """Plan radio and edge networks: which sites to run, how far each reaches, whom it serves.

    \b
    To try it:
      planner generate --out example
      planner solve example/sites.csv example/users.csv --scenario example/scenario.toml
      planner view plan
    """
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # ids can be in any script
