"""Degrees, minutes and seconds in their usual spellings."""

import re
import unicodedata

from planner.reading.headers import plain

_HEMISPHERE_WORDS = {
    "N": "n north northern nord norte noord norden nordlich nordliche 北 北纬 北緯 "
    "с сш с_ш северная",
    "S": "s south southern sud sur sul zuid suden sudlich sudliche sudl zuider 南 南纬 南緯 "
    "ю юш ю_ш южная",
    "E": "e east eastern est este leste l ost oost osten ostlich ostliche 东 東 东经 東経 東經 "
    "в вд в_д восточная",
    "W": "w west western ouest oeste ovest westen westlich westliche westl wester 西 西经 西経 "
    "西經 з зд з_д западная",
}
HEMISPHERE_OF = {word: key for key, words in _HEMISPHERE_WORDS.items() for word in words.split()}
"""A lone O is not here: it is west in French and Spanish, but east in German and Dutch."""
LETTERS = {"lon": "EW", "lat": "NS"}
"""Each coordinate's hemispheres, the positive one first."""
MINUS_SIGNS = "[−–—‐‑‒]"

_NUMBER = r"\d+(?:[.,]\d+)?"
_MARKS = r"[\s°˚'′’‘`´\"″”“:\-度分秒]"
_WORD = re.compile(r"[сюзв]\.\s?[шд]\.?|[^\W\d_度分秒]+", re.IGNORECASE)
# Lower-case d, m and s as units; only with the d, since a lone s means south.
_LETTER_UNITS = re.compile(
    rf"({_NUMBER})\s*(?:deg|d)\s*(?:({_NUMBER})\s*m\s*(?:({_NUMBER})\s*s)?)?"
)
_PACKED = re.compile(r"(\d{2,3})(\d{2})?(\d{2}(?:[.,]\d+)?)")
_SHAPE = re.compile(rf"{_NUMBER}(?:{_MARKS}+{_NUMBER}){{0,2}}{_MARKS}*")
# Any part may carry the sign, as in `0° -30'`. A hyphen between two parts is none.
_MINUS = re.compile(r"^-|\s-\d|-$")


def parse_angle(text: str) -> tuple[float, str | None] | None:
    """Signed degrees and the hemisphere's letter, if there is one; None if it is no angle.

    Reads `52°13'37"N`, `N 52 13.617`, `52N13'37"`, `-52:13:37`, `52d13m37s`, `521337N` and
    `5213.617N`.
    """
    text = unicodedata.normalize("NFKC", text.replace("º", "°").replace("˚", "°").replace("´", "'"))
    text = _LETTER_UNITS.sub(lambda units: " ".join(filter(None, units.groups())) + " ", text)
    letters = [HEMISPHERE_OF.get(plain(word)) for word in _WORD.findall(text)]
    # In `52-13-37-N` and `N-52-13-37`, the hyphen beside the letter is one more separator.
    text = re.sub(r"(?<=\d)-(?=[NSEW]\s*$)|(?<=^[NSEW])-(?=\d+-)", "", text)
    body = _WORD.sub(" ", re.sub(MINUS_SIGNS, "-", text)).strip()
    negative = bool(_MINUS.search(body))
    body = body.removeprefix("-").removeprefix("+").strip()
    if len(letters) > 1 or None in letters or not _SHAPE.fullmatch(body):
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
