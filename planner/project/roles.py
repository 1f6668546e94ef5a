"""When a file takes another's role, the user's choices for reading stay as far as they fit it."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from planner.calibration import CALIBRATE
from planner.core.errors import InputError
from planner.project.reader import columns_of, file_keywords, reading_model
from planner.project.state import State
from planner.reading.description import Description, describe
from planner.reading.formats import layer_names
from planner.reading.options import LOCAL, MEASUREMENTS, ReadOptions, usual_role


def give_role(folder: Path, state: State, role: str, file: str | None) -> None:
    """Give a role to one of the files of the project in `folder`, or to none."""
    old, own = state.roles.get(role), [k for k in state.reading if role in k.split(".")[1:2]]
    if own and old != file:
        fitting = _fitting(folder / old, folder / file, state, role, own) if old and file else []
        state.reading = {k: v for k, v in state.reading.items() if k in fitting or k not in own}
    state.roles = {each: used for each, used in (state.roles | {role: file}).items() if used}
    state.doubts.pop(file or "", None)


def described_file(path: Path, state: State, role: str, *left_out: str) -> Description:
    """Return how a file would be read in a role, without the options that are `left_out`."""
    keywords: dict[str, Any] = file_keywords(state, role) | {"skip_bad_rows": True}
    model = CALIBRATE if role == MEASUREMENTS else replace(reading_model(state), takes_links=True)
    keywords["columns"] = columns_of(model, keywords["columns"])
    options = ReadOptions(**{name: v for name, v in keywords.items() if name not in left_out})
    return describe(path, usual_role(role), model, options)


def _fitting(old: Path, new: Path, state: State, role: str, keys: list[str]) -> list[str]:
    """Return those of an earlier file's options for reading that fit a new one."""
    with suppress(InputError):
        has_layer = state.reading.get(f"layer.{role}") in layer_names(new)
        before, after = (
            described_file(path, state, role, "crs", "columns", *["layer"] * lacks).tables[0]
            for path, lacks in ((old, False), (new, not has_layer))
        )
        old_headers, headers = ({each.header for each in t.columns} for t in (before, after))
        # A CRS was given for what the earlier file stated, or failed to state.
        fits = {"layer": has_layer, "crs": (before.crs or LOCAL) == (after.crs or LOCAL)}
        return [
            key
            for key in keys
            if fits.get(name := key.partition(".")[0], name == "column" or old_headers <= headers)
            if name != "column" or _header(str(state.reading[key]), old_headers) in {"", *headers}
        ]
    return keys


def _header(choice: str, headers: set[str]) -> str:
    """Return the header in a choice of column, which may end in a unit such as `[ft]`."""
    return choice if choice in headers else choice.rpartition(" [")[0] or choice
