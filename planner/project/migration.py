"""A manifest of format 1 or 2 becomes today's. Those kept one entry of changes for each site's id.

Format 1 also numbered the rows of any file that had none of the usual columns of ids.
"""

import shutil
from contextlib import suppress
from functools import cache
from pathlib import Path
from secrets import token_hex
from typing import Any

import msgspec

from planner.core.errors import InputError
from planner.project.questions import question_of
from planner.project.reader import Files, file_keywords
from planner.project.shapes import SITES_OFF
from planner.project.state import NETWORK, RESULTS, VARIANTS, Manifest, ResultRecord, State, Step
from planner.project.writer import files_digest
from planner.reading.cells import as_text
from planner.reading.headers import find_column, plain
from planner.reading.layer import Log
from planner.reading.options import ReadOptions
from planner.reading.sources import open_table


def migrated(stored: dict[str, Any], folder: Path) -> Manifest:
    """Return the manifest of an earlier format as today's, with its steps and its variants."""

    @cache
    def as_read(how: bytes) -> tuple[dict[str, Any], str | None, bool | None]:
        """Return the options for reading, the sites' register and whether they are on a plane."""
        state = msgspec.json.decode(how, type=State)
        for role in state.roles.keys() & {"sites", "users"}:
            with suppress(InputError):
                if stored["format_version"] == 1 and _was_numbered(folder, state, role):
                    state.reading[f"column.{role}.id"] = ""
        with suppress(InputError):
            files = Files(folder, state)
            return state.reading, files.saved_register("sites"), not files.space.geographic
        return state.reading, None, None

    def state_of(old: dict[str, Any]) -> State:
        sites, shapes = old.pop("sites", {}), old.pop("shapes", [])
        state = msgspec.convert(old | {"files": dict.fromkeys(old.get("files", ()), "")}, State)
        how = State(
            roles=state.within(folder).roles, reading=state.reading, question=state.question
        )
        reading, register, is_local = as_read(msgspec.json.encode(how))
        state.reading, state.settings[NETWORK] = dict(reading), state.settings.pop("radio", {})
        if reading.get("merge") == "position" and state.question:
            state.reading[f"merge@{state.question}"] = state.reading.pop("merge")
        closes = {} if question_of(state).field("keep_out") else {SITES_OFF.name: True}
        state.reading |= closes if "keep_out" in state.roles else {}
        edits = [_shape(each, closes) for each in shapes]
        first = 1 + max((each["number"] for each in shapes), default=0)
        for number, rows in enumerate(_alike(sites), first):
            edits.append({"type": "rows", "number": number, "rows": rows, "register": register})
        for edit in edits:
            xy = edit.get("ring") or [row.get("position", [0, 0]) for row in edit["rows"].values()]
            edit["is_local"] = abs(xy[0][1]) > 90 if is_local is None else is_local
        state.edits = msgspec.convert({"edits": edits}, State).edits
        return state

    done, undone = stored["done"], stored["undone"][::-1]
    states = [each["state"] for each in (*done, stored, *undone)]
    labels = ["", *(str(each["label"]) for each in (*done, *undone))]
    steps = [Step(label, state_of(old)) for label, old in zip(labels, states, strict=True)]
    variants = {}
    for each in stored["variants"]:
        number, step = int(each["number"]), Step(str(each["name"]), state_of(each["state"]))
        if (plan := folder / VARIANTS / str(number)).is_dir():
            name, files = f"{number}-{token_hex(3)}", files_digest(folder, step.state)
            shutil.copytree(plan, folder / RESULTS / name)
            step.result = ResultRecord(name, "", files, is_final=True)
        variants[number] = step
    written = msgspec.convert(stored["written"], dict[str, list[str]])
    return Manifest(0, steps, len(done), variants, [], max(variants, default=0), written)


def _shape(old: dict[str, Any], closes: dict[str, bool]) -> dict[str, Any]:
    values = closes if old["kind"] == "keep_out" else {}
    if old["kind"] == "crowd":
        values = old["values"] | {"people": int(old["people"])}
    return {"type": "shape", "values": values} | {k: old[k] for k in ("number", "kind", "ring")}


def _alike(sites: dict[str, dict[str, Any]]) -> list[dict[str, Any]]:
    """Return the sites' changes in groups of the same change, such as the cells of a moved mast."""
    groups: dict[str, dict[str, Any]] = {}
    for name, change in sites.items():
        if change.get("added") and not change["position"]:
            raise ValueError(name)
        values = {k: "" if v is None else v for k, v in change.get("values", {}).items()}
        groups.setdefault(repr(change), {})[name] = change | {"values": values}
    return list(groups.values())


def _was_numbered(folder: Path, state: State, role: str) -> bool:
    options = ReadOptions(**file_keywords(state, role))
    layer = open_table(folder / state.roles[role], role, options, Log(skip_bad_rows=True))
    if (header := find_column(layer, "id")) is None:
        return True
    ids = as_text(layer.table[header])
    is_stated = "id" in layer.options.columns or plain(header) == "id" or "merge" in state.reading
    return ids.isna().all() or not (is_stated or (ids.notna().all() and ids.is_unique))
