"""What somebody changes by hand in a project's own tables or scenario becomes ordinary edits.

Each file is set beside the one that the project would write, so that only the difference is taken
in. The drawn areas and the earlier edits are not baked into it.
"""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from planner.core.errors import InputError
from planner.core.messages import Message
from planner.geo.space import coordinates
from planner.plan.folder import as_json
from planner.project.edits import Editor
from planner.project.intake import Intake
from planner.project.jobs import HUBS, KEEP_OUT, SCENARIO, STUDY_AREA
from planner.project.questions import question_of
from planner.project.reader import read_again, reading_model
from planner.project.state import Row, State
from planner.project.tables import Tables
from planner.project.writer import Writer

_ROUNDING = 1e-9
"""A spreadsheet may change a number by this share of it."""


def take_in(folder: Path, state: State, tables: Tables | None, names: list[str]) -> Intake:
    """Return the intake of these files of a project. `tables` are those that it wrote them from."""
    intake = Intake(folder, state)
    # The tables come first, as they were written under the settings from before.
    for name in names:
        path, role = folder / name, Path(name).stem
        try:
            if name == SCENARIO:
                _take_scenario(intake, tables)
            elif role in ("sites", "users") and tables and len(getattr(tables.sources, role)):
                editor = Editor(folder, intake.state, tables)
                if rows := _changed_rows(path, role, state, tables):
                    intake.state.edits.append(editor.row_edit(rows, role))
            elif role in ("sites", "users") and role in state.roles:
                intake.state.doubts[intake.store(path)] = [role]
            else:
                intake.use("area" if name == STUDY_AREA else role, [path])
                drawn = intake.state.shapes(role)
                intake.state.edits = [each for each in intake.state.edits if each not in drawn]
        except InputError as error:
            kept = f" Your version is kept as {intake.store(path)}."
            intake.remarks.append(Message(error.message, kept))
    return intake


def _changed_rows(path: Path, role: str, state: State, tables: Tables) -> dict[str, Row]:
    with tempfile.TemporaryDirectory() as scratch:
        Writer(path.parent, Path(scratch)).write(state, tables)
        like, model = getattr(tables.sources, role), reading_model(state)
        old, new = (
            getattr(read_again(each, role, model, like), role).set_index("id")
            for each in (Path(scratch, path.name), path)
        )
    rows = {name: Row(deleted=True) for name in old.index.difference(new.index)}
    is_added, xy = ~new.index.isin(old.index), coordinates(new)
    old_xy = coordinates(old.reindex(new.index))
    is_moved = np.asarray(~np.isclose(xy, old_xy, _ROUNDING, 0, equal_nan=True).all(axis=1))
    names = old.columns.union(new.columns).drop("geometry")
    old, new = (pd.DataFrame(each).reindex(new.index, columns=names) for each in (old, new))
    differs = pd.DataFrame({n: _differ(old[n], new[n]) for n in names}, new.index, dtype=bool)
    for at in np.flatnonzero(is_added | is_moved | differs.any(axis=1)):
        cells = (
            new.iloc[at][differs.iloc[at].to_numpy(bool) | is_added[at]].astype(object).fillna("")
        )
        position = tuple(xy[at].tolist()) if is_moved[at] else None
        values = as_json(cells.to_dict(), spell_infinity=True)
        rows[new.index[at]] = Row(values, position, bool(is_added[at]))
    return rows


def _differ(old: pd.Series, new: pd.Series) -> np.ndarray:
    before, after = [pd.to_numeric(each, errors="coerce").astype(float) for each in (old, new)]
    texts = [each.astype("str").fillna("") for each in (old, new)]
    return (texts[0] != texts[1]).to_numpy() & ~np.isclose(before, after, _ROUNDING, 0)


def _take_scenario(intake: Intake, tables: Tables | None) -> None:
    state, folder = intake.state, intake.folder
    question, (asked, theirs) = question_of(state), intake.read_scenario(folder / SCENARIO)
    ours = dict(tables.settings if tables else question.given(state))
    ours |= {key: str(folder / file) for key, file in question.files(state).items()}
    written = str(folder / KEEP_OUT), str(folder / HUBS)
    theirs |= {key: ours.get(key) for key, value in theirs.items() if value in written}
    editor = Editor(folder, state, tables)
    editor.set(dict.fromkeys(ours.keys() - theirs.keys() - question.search_fields.keys()))
    intake.state = editor.state
    is_same = asked.name == question.name or state.question is None
    changed = {k: v for k, v in theirs.items() if v != ours.get(k) or not (is_same or v is None)}
    intake.take_settings(asked, changed, lambda file: file.resolve() if file.exists() else None)
    intake.state.question = asked.name if asked.model.methods else state.question
