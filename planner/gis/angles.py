"""Degrees, minutes and seconds in their usual spellings."""

import re
import unicodedata

_HEMISPHERE_WORDS = {"东经": "E", "西经": "W", "北纬": "N", "南纬": "S"}
_NUMBER = r"\d+(?:[.,]\d+)?"
_MARKS = r"[\s°˚'′’‘`´\"″”“:\-度分秒]"
# Lower-case d, m and s as units; only with the d, since a lone s means south.
_LETTER_UNITS = re.compile(
    rf"({_NUMBER})\s*(?:deg|d)\s*(?:({_NUMBER})\s*m\s*(?:({_NUMBER})\s*s)?)?"
)
_PACKED = re.compile(r"(\d{2,3})(\d{2})?(\d{2}(?:[.,]\d+)?)")
_SHAPE = re.compile(rf"{_NUMBER}(?:{_MARKS}+{_NUMBER}){{0,2}}{_MARKS}*")


def parse_angle(text: str) -> tuple[float, str | None] | None:
    """Signed degrees and the hemisphere's letter, if there is one; None if it is no angle.

    Reads `52°13'37"N`, `N 52 13.617`, `52N13'37"`, `-52:13:37`, `52d13m37s`, `521337N` and
    `5213.617N`.
    """
    text = unicodedata.normalize("NFKC", text.replace("º", "°").replace("˚", "°").replace("´", "'"))
    for word, initial in _HEMISPHERE_WORDS.items():
        text = text.replace(word, initial)
    text = _LETTER_UNITS.sub(lambda units: " ".join(filter(None, units.groups())) + " ", text)
    text = text.upper().replace("−", "-").strip()
    letters = re.findall("[NSEW]", text)
    body = re.sub("[NSEW]", " ", text).strip()
    negative = body.startswith("-")
    body = body.removeprefix("-").removeprefix("+").strip()
    if len(letters) > 1 or not _SHAPE.fullmatch(body):
        return None
    letter = letters[0] if letters else None
    packed = _PACKED.fullmatch(body) if letter else None
    parts = list(filter(None, packed.groups())) if packed else re.findall(_NUMBER, body)
    values = [float(part.replace(",", ".")) for part in parts]
    if any(value > 60 for value in values[1:]) or not all(map(str.isdigit, parts[:-1])):
        return None
    if negative and letter in ("N", "E"):
        return None
    degrees = sum(value / 60**place for place, value in enumerate(values))
    return (-degrees if negative or letter in ("S", "W") else degrees), letter
