"""Templates, assets and SVG elements. Whatever is not `Markup` is escaped on its way in."""

import re
from collections.abc import Iterable
from functools import cache
from pathlib import Path

import jinja2
from markupsafe import Markup, escape

FONT = "Inter, 'Segoe UI', Roboto, 'Helvetica Neue', 'Liberation Sans', Arial, sans-serif"
_HERE = Path(__file__).parent
_LONGEST_PLAIN_FIGURE = 12


def render(template: str, **context: object) -> Markup:
    return Markup(_environment().get_template(template).render(context))


def _asset(name: str) -> Markup:
    return Markup((_HERE / "assets" / name).read_text(encoding="utf-8"))


def _first_sentence(text: str) -> tuple[str, str]:
    """The first sentence, and the rest."""
    first, *rest = re.split(r"(?<=\.) (?=[A-Z])", text, maxsplit=1)
    return first, "".join(rest)


def _main_number(value: str) -> tuple[str, str]:
    """What a long figure leads with, and the rest: `18.8%` and `of 1,279,853`."""
    if len(value) <= _LONGEST_PLAIN_FIGURE:
        return value, ""
    first, *rest = re.split(r"[,:;] | (?=of |\()", value, maxsplit=1)
    return first, "".join(rest)


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(_HERE / "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals["asset"] = _asset
    environment.filters |= {"first_sentence": _first_sentence, "main_number": _main_number}
    return environment


def tag(name: str, content: str | Iterable[Markup] = "", **attributes: object) -> Markup:
    """An SVG element. `stroke_width=2` is `stroke-width="2"`, and None leaves an attribute out."""
    written = "".join(
        f' {key.rstrip("_").replace("_", "-")}="{escape(_brief(value))}"'
        for key, value in attributes.items()
        if value is not None
    )
    inside = escape(content) if isinstance(content, str) else Markup("").join(content)
    return Markup(f"<{name}{written}>{inside}</{name}>")


def _brief(value: object) -> object:
    return f"{round(value, 2):g}" if isinstance(value, float) else value


def svg(title: str, content: Iterable[Markup], width: float, height: float) -> Markup:
    """A picture that scales with its container, and that is also a valid `.svg` file."""
    return tag(
        "svg",
        content,
        xmlns="http://www.w3.org/2000/svg",
        viewBox=f"0 0 {width:.0f} {height:.0f}",
        role="img",
        aria_label=title,
        font_family=FONT,
        font_size=12,
    )


def shorten(text: str, most: int) -> str:
    return text if len(text) <= most else text[: most - 1] + "…"


def sentence_case(text: str) -> str:
    """Unlike `str.capitalize`, this keeps `UAV` as it is."""
    return text[:1].upper() + text[1:]
