"""The errors that the package raises on purpose."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """Bad input or usage. The message names the place, the cause and the fix."""


class AuditError(RuntimeError):
    """A solver returned a plan that breaks its own model: a bug, never the user's fault."""


class KeptWarning(UserWarning):
    """A file of the user's was in the way of a result, and is kept under another name."""


def unknown_name(what: str, name: str, known: Iterable[str]) -> InputError:
    """The error for a mistyped name, with the nearest known one."""
    by_lower_case = {candidate.lower(): candidate for candidate in known}
    nearest = difflib.get_close_matches(name.lower(), by_lower_case, n=1, cutoff=0.5)
    if nearest:
        return InputError(f"Unknown {what} '{name}'. Did you mean '{by_lower_case[nearest[0]]}'?")
    return InputError(f"Unknown {what} '{name}'. Choose from: {', '.join(by_lower_case.values())}.")
