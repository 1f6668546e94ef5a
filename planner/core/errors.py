"""The package raises these errors on purpose."""

import difflib
from collections.abc import Iterable

from planner.core.messages import Message, Part


class InputError(ValueError):
    """The input or the usage is at fault. The message names the place, the cause and the fix.

    It takes the arguments of a `Message`. Its `message` has the `text`, the `subject` and the
    `fixes` as data.
    """

    def __init__(self, *parts: Part, subject: str | None = None) -> None:
        self.message = Message(*parts, subject=subject)
        super().__init__(self.message)


class AuditError(RuntimeError):
    """A solver returned a plan that breaks its own model: a bug, never the user's fault."""


class KeptWarning(UserWarning):
    """A file of the user's was in the way of a result, and is kept under another name."""


def unknown_name(what: Part, name: str, known: Iterable[str]) -> InputError:
    """Return the error for a mistyped name, which suggests the nearest known one."""
    by_lower_case = {candidate.lower(): candidate for candidate in known}
    nearest = difflib.get_close_matches(name.lower(), by_lower_case, n=1, cutoff=0.5)
    choices = f"Choose from: {', '.join(by_lower_case.values())}."
    advice = f"Did you mean '{by_lower_case[nearest[0]]}'?" if nearest else choices
    return InputError("Unknown ", what, f" '{name}'. {advice}")
