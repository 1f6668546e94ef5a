"""This script writes the types of all that the workbench's page gets, for TypeScript to check."""

import json
import sys
from pathlib import Path

from msgspec import inspect

from planner.app import view
from planner.reading.description import TableDescription

_PLAIN = {
    inspect.AnyType: "unknown",
    inspect.NoneType: "null",
    inspect.BoolType: "boolean",
    inspect.IntType: "number",
    inspect.FloatType: "number",
    inspect.StrType: "string",
}


def spelled(kind: inspect.Type, declared: dict[str, str]) -> str:
    """Return a type in TypeScript. Each class that it names is added to `declared`."""
    match kind:
        case inspect.LiteralType(values=values):
            return " | ".join(map(json.dumps, values))
        case inspect.UnionType(types=types):
            return " | ".join(spelled(each, declared) for each in types)
        case inspect.ListType(item_type=item):
            return f"Array<{spelled(item, declared)}>"
        case inspect.TupleType(item_types=items):
            return f"[{', '.join(spelled(each, declared) for each in items)}]"
        case inspect.DictType(value_type=value):
            return f"{{ [key: string]: {spelled(value, declared)} }}"
        case inspect.TypedDictType() | inspect.DataclassType():
            name, is_whole = kind.cls.__name__, isinstance(kind, inspect.DataclassType)
            if name not in declared:
                declared[name] = ""  # A class may name itself.
                for each in kind.fields:
                    mark = "" if each.required or is_whole else "?"
                    declared[name] += f"  {each.name}{mark}: {spelled(each.type, declared)};\n"
            return name
    return _PLAIN[type(kind)]


def main(file: Path) -> None:
    declared: dict[str, str] = {}
    aliases = {
        name: spelled(inspect.type_info(each), declared)
        for name, each in (vars(view) | {"TableDescription": TableDescription}).items()
        if name[0].isupper() and getattr(each, "__module__", "") != "typing"
    }
    types = aliases | {name: f"{{\n{fields}}}" for name, fields in declared.items()}
    file.parent.mkdir(exist_ok=True)
    file.write_text("".join(f"type {name} = {body};\n" for name, body in types.items()))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
