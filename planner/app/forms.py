"""The page's forms follow from the declarations of the models."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, cast

from planner.app.view import Control, Form
from planner.core.fields import Field
from planner.models.settings import entry_of, implied_settings
from planner.plan.folder import as_json
from planner.project.labels import label_and_unit
from planner.project.questions import LINK_BUDGET, Question
from planner.project.state import State


def control(declared: Field, key: str, value: Any, *, main: bool = False) -> Control:
    """Return what the page needs in order to show one field."""
    label, unit = label_and_unit(declared.name)
    unit = unit or ("of 1" if declared.at_most == 1 else "")
    described: Control = {
        "key": key,
        "label": label,
        "unit": unit,
        "help": declared.help,
        "kind": declared.kind,
        "choices": list(declared.choices),
        "takesList": declared.takes_list,
        "default": declared.default,
        "required": declared.default is None and not declared.optional,
        "value": value,
        "main": main,
    }
    return cast(Control, as_json(described, spell_infinity=True))


def form(
    question: Question,
    state: State,
    columns: Mapping[str, Iterable[str]],
    implied: Mapping[str, Any],
) -> Form:
    """Return a question's form.

    `columns` are those that the sites and the users have in full, and `implied` are the settings
    that follow from the project's files.
    """
    given, main = question.given(state), question.main.split()
    if "terrain" in state.roles:
        main += [*LINK_BUDGET.split(), "terrain_is_surface"]
    files = question.files(state)
    model = question.model.under(given | files)
    implied = {**implied_settings(question.model, given | files), **implied}

    def controls(fields: Iterable[Field], prefix: str = "", main_as: str = "") -> list[Control]:
        listed = []
        for each in fields:
            key, is_required = prefix + each.name, each.default is None and not each.optional
            is_main = is_required or (main_as or prefix) + each.name in main
            if each.kind != "path" or not prefix:
                usual = replace(each, default=implied.get(key, each.default))
                listed.append(control(usual, key, given.get(key), main=is_main))
                listed[-1]["file"] = files.get(key)
        return listed

    def blanks(role: str, fields: Iterable[Field]) -> list[Control]:
        full = set(columns.get(role, ()))
        wanted = (f for f in fields if f.name not in full or f"{role}.{f.name}" in given)
        return controls((each for each in wanted if each.name != "status"), f"{role}.")

    def table(declared: Field) -> Control:
        name = declared.name
        entries = dict.fromkeys(entry_of(key) for key in given if key.startswith(f"{name}."))
        return control(replace(declared, default=None), name, None) | {
            "entries": {e: controls(declared.entries, f"{name}.{e}.", f"{name}.") for e in entries},
            "blank": controls(declared.entries, f"{name}.NAME.", f"{name}."),
        }

    return {
        "settings": controls(each for each in model.settings if each.kind != "table"),
        "tables": [table(each) for each in model.settings if each.kind == "table"],
        "sites": blanks("sites", model.site_columns),
        "users": blanks("users", model.user_columns),
        "search": controls(question.search_fields.values()),
    }
