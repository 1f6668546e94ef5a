"""Errors, warnings and notes are data: a text, a subject, and the settings that would fix it.

A message names an option by its keyword in `planner.solve`, and never spells it. Each interface
has its own `Wording`: the terminal writes a flag, Python a keyword, and the workbench a button.

    Message(
        "The terrain has no heights north of 47°.",
        Fix("If it is sea", settings={"missing_terrain": "sea"}),
        subject="terrain",
    )

A `Message` is also a string, in Python's wording. Formatting it into another string keeps only
that wording, so pass it as a part of a new `Message` instead.
"""

import json
from collections.abc import Callable, Iterable, Iterator, Mapping
from itertools import groupby
from typing import Any, NamedTuple, TypeAlias, cast

from planner.core.wording import sentence_case


class Blank(str):
    """A `Blank` is a value that only the user can supply.

    Its text says what kind, such as `FILE`.
    """


class Option(NamedTuple):
    """An `Option` is one that a sentence mentions, such as `Option("method", "exact")`."""

    name: str
    """The name is its keyword in Python, such as `clip`, `settings` or `time_limit`."""
    value: Any = None
    """The value is as Python takes it, or None to name the option alone."""


def named(key: str) -> Option:
    """Return the mention of a setting. A form shows its label, and other interfaces its key."""
    return Option("settings", {key: None})


class Fix:
    """A `Fix` is a change of options that settles what a message is about.

    It is worded as a sentence.

    Args:
        purpose: The words that open the sentence, such as "If it is sea". They may be empty.
        **options: Keywords of `planner.solve`. The value None asks to leave that option, or that
            key of a mapping, out.
    """

    def __init__(self, purpose: str = "", /, **options: Any) -> None:
        self.purpose, self.options = purpose, options

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Fix) and vars(self) == vars(other)

    def __repr__(self) -> str:
        return f"Fix({self.purpose!r}, **{self.options!r})"

    def worded(self, wording: "Wording") -> str:
        """Return the sentence that tells a user of one interface to make this change."""
        added, removed = [], []
        for name, value in self.options.items():
            if isinstance(value, Mapping):
                removed += [wording.spell(name, {k: v}) for k, v in value.items() if v is None]
                kept = {key: each for key, each in value.items() if each is not None}
                added += [wording.spell(name, kept)] if kept else []
            else:
                (removed if value is None else added).append(wording.spell(name, value))
        steps = [f"leave out {' and '.join(removed)}"] if removed else []
        steps += [f"{wording.verb} {wording.separator.join(added)}"] if added else []
        return sentence_case(", ".join(filter(None, [self.purpose, " and ".join(steps)]))) + "."


class Wording(NamedTuple):
    """A `Wording` says how one interface writes options."""

    spell: Callable[[str, Any], str]
    """This writes an option from its name and its value, which is None if it is only named."""
    verb: str
    """The verb says what a user does with an option, such as "add"."""
    separator: str
    """The separator stands between two options that are given together."""
    shows_keys: bool = False
    """If so, a setting that is only `named` stands as its bare key."""


Part: TypeAlias = str | Option | Fix


class Message(str):
    """A `Message` is an error, a warning or a note. As a string, it is in Python's wording.

    Args:
        *parts: Text, options that the text mentions, fixes and other messages, in reading order.
            Text is joined as it is, and a fix is set apart by spaces.
        subject: What the message is about: a file's role (`sites`), a column (`sites.cpu_ghz`),
            a setting (`terrain`) or an option (`threads`). By default it is what the first
            message, option or fix among the parts is about.
    """

    parts: tuple[Part, ...]
    subject: str | None

    def __new__(cls, *parts: Part, subject: str | None = None) -> "Message":
        flat = tuple(_flattened(parts))
        self = super().__new__(cls, _joined(flat, PYTHON))
        self.parts, self.subject = flat, subject or next(filter(None, map(subject_of, parts)), None)
        return self

    def __getnewargs__(self) -> tuple[Any, ...]:
        return self.parts

    @property
    def text(self) -> str:
        """Return what the message says, without its fixes."""
        pieces = worded_parts(self, PLAIN)
        return " ".join(filter(None, (each.strip(" ") for each in pieces if isinstance(each, str))))

    @property
    def fixes(self) -> list[Fix]:
        """Return the changes of options that the message offers."""
        return [part for part in self.parts if isinstance(part, Fix)]


def worded(message: str, wording: Wording) -> str:
    """Return a message in the words of one interface. A plain string stays as it is."""
    return _joined(message.parts, wording) if isinstance(message, Message) else message


def worded_parts(message: str, wording: Wording) -> list[str | Fix]:
    """Return a message's fixes, and the text between them in the words of one interface."""
    pieces: list[str | Fix] = []
    for is_fix, group in groupby(_flattened([message]), lambda part: isinstance(part, Fix)):
        run = list(group)
        pieces += cast(list[Fix], run) if is_fix else [_joined(run, wording)]
    return pieces


def map_texts(value: Any, change: Callable[[str], Any]) -> Any:
    """Apply `change` to a string, or to each string among the values of lists and mappings."""
    if isinstance(value, Mapping):
        return {key: map_texts(item, change) for key, item in value.items()}
    if isinstance(value, list):
        return [map_texts(item, change) for item in value]
    return change(value) if isinstance(value, str) else value


def edited(message: str, change: Callable[[str], str]) -> str:
    """Apply `change` to a message's text and to the values of its options, and keep its data."""
    if not isinstance(message, Message):
        return change(message)
    parts = map_texts(_stored(list(message.parts)), change)
    return Message(*_restored(parts), subject=message.subject)


def stored_messages(value: Any) -> list[dict[str, Any]]:
    """Return the data of each `Message` within a value, for JSON to hold beside their strings."""
    texts: list[str] = []
    map_texts(value, texts.append)
    return [
        {"text": each, "subject": each.subject, "parts": _stored(list(each.parts))}
        for each in dict.fromkeys(text for text in texts if isinstance(text, Message))
        if each.subject or not all(isinstance(part, str) for part in each.parts)
    ]


def with_messages(value: Any, stored: Iterable[Mapping[str, Any]]) -> Any:
    """Return a value in which each string that `stored_messages` listed is a `Message` again."""
    known = {
        each["text"]: Message(*_restored(each["parts"]), subject=each["subject"]) for each in stored
    }
    return map_texts(value, lambda text: known.get(text, text))


def sentences(messages: Iterable[str | Fix], subject: str | None = None) -> Message:
    """Join sentences and fixes into one message, with a space between any two."""
    spaced = [part for each in messages if each for part in (" ", each)]
    return Message(*spaced[1:], subject=subject)


def no_use(names: list[str], reason: str) -> list[str]:
    """Return a warning that these settings or columns have no effect, if there are any."""
    listed = [part for name in names for part in (", ", named(name))][1:]
    return [Message("No use is made of ", *listed, f": {reason}.")] if names else []


def subject_of(part: Part) -> str | None:
    """Return what a message or one of its parts is about, or None if it does not say."""
    if isinstance(part, Option | Fix):
        name, value = part if isinstance(part, Option) else next(iter(part.options.items()))
        return next(iter(value)) if name in ("settings", "columns") and value else name
    return part.subject if isinstance(part, Message) else None


def _flattened(parts: Iterable[Part]) -> Iterator[Part]:
    for part in parts:
        yield from part.parts if isinstance(part, Message) else [part] if part else []


def _stored(value: Any) -> Any:
    """Return parts of a message as lists, mappings and plain values."""
    match value:
        case Fix():
            return {"fix": _stored(value.options), "purpose": value.purpose}
        case Option():
            return {"option": value.name, "value": _stored(value.value)}
        case list():
            return [*map(_stored, value)]
    return map_texts(value, lambda text: {"blank": text} if isinstance(text, Blank) else text)


def _restored(value: Any) -> Any:
    """Undo `_stored`."""
    match value:
        case {"fix": options, "purpose": purpose}:
            return Fix(purpose, **_restored(options))
        case {"option": name, "value": given}:
            return Option(name, _restored(given))
        case {"blank": text}:
            return Blank(text)
        case dict():
            return {key: _restored(item) for key, item in value.items()}
    return [*map(_restored, value)] if isinstance(value, list) else value


def _joined(parts: Iterable[Part], wording: Wording) -> str:
    text, follows_fix = "", False
    for part in parts:
        if isinstance(part, Option):
            key = subject_of(part) or ""
            words = key if wording.shows_keys and part == named(key) else wording.spell(*part)
        else:
            words = part.worded(wording) if isinstance(part, Fix) else part
        if text and (follows_fix or isinstance(part, Fix)):
            text, words = text.rstrip(" ") + " ", words.lstrip(" ")
        text, follows_fix = text + words, isinstance(part, Fix)
    return text


def _literal(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{_literal(k)}: {_literal(v)}" for k, v in value.items()) + "}"
    if isinstance(value, Blank) or not isinstance(value, str):
        return str(value)
    return json.dumps(value, ensure_ascii=False)


def _as_keyword(name: str, value: Any) -> str:
    if isinstance(value, Mapping) and all(each is None for each in value.values()):
        return f"{' and '.join(map(_literal, value))} of `{name}`"
    return f"`{name}`" if value is None else f"{name}={_literal(value)}"


def _as_words(name: str, value: Any) -> str:
    label = name.replace("_", " ")
    if isinstance(value, Mapping):
        noun = {"settings": "the setting", "columns": "the column"}.get(name, f"the {label} of")
        return " and ".join(f"{noun} {_as_value(key, each)}" for key, each in value.items())
    return f"the option {_as_value(label, None if value is True else value)}"


def _as_value(label: str, value: Any) -> str:
    return label if value is None else f"{label} = {'none' if value == '' else value}"


PYTHON = Wording(_as_keyword, "pass", ", ", shows_keys=True)
"""A caller of `planner.solve` reads `pass settings={"missing_terrain": "sea"}`."""
PLAIN = Wording(_as_words, "use", " and ", shows_keys=True)
"""The reader of a report reads `use the setting missing_terrain = sea`."""
