"""The reference lists each model's methods, columns and settings, from its declaration."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

from planner.cli.flags import as_flag
from planner.core.declaration import Model
from planner.core.fields import Field
from planner.core.wording import number
from planner.models import NAMES, get_model
from planner.models.settings import setting_fields

_INTRODUCTION = """# Reference

Every model's methods, columns and settings. `planner models NAME` prints the same in a terminal.

A column's value for rows that have none is given as `--set sites.COLUMN=VALUE` or
`--set users.COLUMN=VALUE`. Generator options go to `planner generate --set`.

<!-- Written by `make reference` from each model's declaration. Edit those, not this page. -->
"""


class ReferenceTable(NamedTuple):
    """A `ReferenceTable` is one titled table of the reference."""

    title: str
    header: tuple[str, ...]
    rows: list[tuple[str, ...]]


def sections(model: Model) -> list[ReferenceTable]:
    """Return a model's tables of methods, columns, settings and generator options."""
    settings = {
        key: field
        for key, field in setting_fields(model).items()
        if not key.startswith(("sites.", "users."))
    }
    methods: list[tuple[str, ...]] = [
        (name, text, ", ".join(_options_of(model, name))) for name, text in model.methods.items()
    ]
    found = [
        ReferenceTable("Methods", ("method", "what it does", "also takes"), methods),
        _field_section("Site columns", _by_name(model.site_columns)),
        _field_section("User columns", _by_name(model.user_columns)),
        _field_section("Settings", settings),
        _field_section("Generator options", _by_name(model.generator)),
    ]
    return [section for section in found if section.rows]


def reference_page() -> str:
    """Return the text of docs/reference.md."""
    parts = [_INTRODUCTION]
    for model in map(get_model, NAMES):
        parts.append(f"## {model.name}\n\n{headline(model)}\n")
        parts += [_markdown(section) for section in sections(model)]
    return "\n".join(parts)


def headline(model: Model) -> str:
    """Return what a model does and what it minimises, in two sentences."""
    return f"{model.summary.rstrip('.')}. Objective: {model.objective}."


def _options_of(model: Model, method: str) -> list[str]:
    used = (option for option, methods in model.run_options.items() if method in methods)
    return [f"`{as_flag(option, None)}`" for option in used]


def _by_name(fields: Iterable[Field]) -> dict[str, Field]:
    return {field.name: field for field in fields}


def _field_section(title: str, fields: Mapping[str, Field]) -> ReferenceTable:
    rows: list[tuple[str, ...]] = [
        (key, _default(field), _meaning(field)) for key, field in fields.items()
    ]
    return ReferenceTable(title, ("name", "default", "meaning"), rows)


def _default(field: Field) -> str:
    if field.default is None:
        return "none" if field.optional else "required"
    if isinstance(field.default, bool):
        return str(field.default).lower()
    if isinstance(field.default, int | float):
        return number(field.default).replace(",", "")
    return str(field.default)


def _meaning(field: Field) -> str:
    limits = [rule for _, rule in field.limits()]
    meaning = field.help.rstrip(".") + (f" ({', '.join(limits)})" if limits else "")
    if any(choice not in field.help for choice in field.choices):
        meaning += f"; one of {_quoted(field.choices)}"
    return meaning + (f"; also read from {_quoted(field.aliases)}" if field.aliases else "")


def _quoted(words: Iterable[str]) -> str:
    return ", ".join(f"`{word}`" for word in words)


def _markdown(section: ReferenceTable) -> str:
    rows = [(f"`{name}`", *rest) for name, *rest in section.rows]
    table = [section.header, ("---",) * len(section.header), *rows]
    lines = ["| " + " | ".join(cell.replace("|", r"\|") for cell in row) + " |" for row in table]
    return f"### {section.title}\n\n" + "\n".join(lines) + "\n"
