"""Settings are typed: a class's attributes are at once their declaration and their values.

    class PriceSettings(Settings):
        price_per_kwh: float = setting("Price of electricity", 0.2, at_least=0)

An attribute's annotation gives its kind, its choices and whether it may be unset, so the type
checker, the validation, `--help` and the workbench's forms all follow from that one line.
Like every declaration, this imports nothing heavy.
"""

import dataclasses
from collections.abc import Mapping
from types import NoneType, UnionType
from typing import Any, ClassVar, Literal, Self, Union, dataclass_transform, get_args, get_origin

from planner.core.fields import Field

_KINDS: dict[Any, str] = {float: "number", int: "integer", bool: "flag", str: "text", dict: "table"}


def setting(help: str, default: Any = None, **rules: Any) -> Any:
    """Declare one attribute of a class of settings. The `rules` are those of a `Field`."""
    return dataclasses.field(default=default, metadata={"help": help, **rules})


@dataclass_transform(kw_only_default=True, frozen_default=True)
class Options:
    """This is the base of every class of declared values, such as a generator's options."""

    fields: ClassVar[tuple[Field, ...]] = ()
    """These are the declarations: the class's own first, and then those of its bases."""

    def __init_subclass__(cls) -> None:
        dataclasses.dataclass(frozen=True, kw_only=True)(cls)
        declared = {each.name: each for each in dataclasses.fields(cls) if each.metadata}  # type: ignore[arg-type]
        names = (name for base in cls.__mro__ for name in vars(base).get("__annotations__", ()))
        cls.fields = tuple(_field(declared[n]) for n in dict.fromkeys(names) if n in declared)

    @classmethod
    def of(cls, values: "Mapping[str, Any] | Options") -> Self:
        """Return these settings as they stand among others, such as a plan's or another model's.

        Those that `values` lacks, or leaves unset, get their defaults.
        """
        given = vars(values) if isinstance(values, Options) else values
        names = (each.name for each in dataclasses.fields(cls))  # type: ignore[arg-type]
        return cls(**{name: given[name] for name in names if given.get(name) is not None})

    def as_dict(self) -> dict[str, Any]:
        """Return the values by name, as a plan stores them."""
        return {each.name: getattr(self, each.name) for each in self.fields} | vars(self)

    def changed(self, among: "type[Options]") -> list[str]:
        """Return the names of one class's settings that are not at their defaults here."""
        return [f.name for f in among.fields if getattr(self, f.name) not in (f.default, {})]


def _field(attribute: dataclasses.Field[Any]) -> Field:
    is_union = get_origin(attribute.type) in (Union, UnionType)
    options = get_args(attribute.type) if is_union else (attribute.type,)
    rules: dict[str, Any] = {"optional": NoneType in options}
    if get_origin(options[0]) is Literal:
        rules["choices"] = tuple(map(str, get_args(options[0])))
        rules["kind"] = _KINDS[type(get_args(options[0])[0])]
    else:
        rules["kind"] = _KINDS[get_origin(options[0]) or options[0]]
    return Field(attribute.name, default=attribute.default, **rules | dict(attribute.metadata))


class Settings(Options):
    """This is the base of a model's settings."""

    sites: dict[str, Any] = dataclasses.field(default_factory=dict)
    """These are the values, by column, for the sites that have none of their own."""
    users: dict[str, Any] = dataclasses.field(default_factory=dict)
    """These are the values, by column, for the users that have none of their own."""
