"""Text beyond ASCII in a plan's tables, after a spreadsheet has saved them.

A spreadsheet may write a local code page, with `?` or a plain letter for what that lacks, or may
have read the UTF-8 as a code page. One conversion affects a whole file, so we look for the one
that explains most of the words that the file is known to have held, and undo only that.
"""

import codecs
import json
import re
import unicodedata
from collections.abc import Callable, Collection, Mapping
from functools import partial
from itertools import islice
from pathlib import Path

import pandas as pd

from planner.core.errors import InputError
from planner.plan.folder import as_json

SPELLINGS = "spellings.json"

Respell = Callable[[str], set[str]]
"""The forms that a conversion may have given a word."""

_CODE_PAGES = (
    *(f"cp{n}" for n in (1252, 1250, 1251, *range(1253, 1259), 874, 932, 936, 949, 950)),
    *(f"cp{n}" for n in (437, 720, 737, 775, 850, 852, 855, 857, *range(860, 867), 869)),
    *(f"iso8859-{n}" for n in (*range(1, 12), *range(13, 17))),
    *(f"mac-{name}" for name in ("roman", "latin2", "cyrillic", "greek", "turkish", "iceland")),
    *("gb18030", "big5hkscs", "shift_jis", "euc-jp", "johab", "koi8-r", "koi8-u", "ascii"),
)
_UNSTROKED = str.maketrans("ŁłĐđØøĦħı–—‘’", "LlDdOoHhi--''")
_SEPARATORS = re.compile(rb"""["',;\t\r\n]""")
_SAMPLE_WORDS = 200


def id_columns(table: pd.DataFrame) -> list[str]:
    named = [name for name in table if re.fullmatch("id|(.+_)?(site|user)", str(name))]
    return [name for name in named if pd.api.types.is_string_dtype(table[name].dropna())]


def ids_in(table: pd.DataFrame) -> set[str]:
    return {word for name in id_columns(table) for word in table[name].dropna().unique()}


def write_spellings(tables: Mapping[str, pd.DataFrame], folder: Path) -> None:
    """Copy the ids of each table that has any beyond ASCII, with two numbers to tell rows apart."""
    copies = {
        name: table[[*id_columns(table), *table.select_dtypes("float").columns[:2]]]
        for name, table in tables.items()
        if not all(map(str.isascii, ids_in(table)))
    }
    if copies:
        lists = {
            name: copy.astype(object).where(copy.notna(), None).to_dict("list")
            for name, copy in copies.items()
        }
        (folder / SPELLINGS).write_text(json.dumps(as_json(lists)), encoding="ascii")


def read_spellings(folder: Path) -> dict[str, pd.DataFrame]:
    path = folder / SPELLINGS
    try:
        return {name: pd.DataFrame(copy) for name, copy in json.loads(path.read_bytes()).items()}
    except FileNotFoundError:
        return {}
    except (ValueError, AttributeError):
        raise InputError(f"{path} is damaged. Delete it: the plan opens without it.") from None


def is_utf8(content: bytes) -> bool:
    try:
        content.decode()
    except UnicodeDecodeError:
        return False
    return True


def as_utf8(content: bytes, known: Collection[str]) -> tuple[bytes, Respell | None]:
    """The file as UTF-8, and how its words were changed, if anything. It held some of `known`."""
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        content = content.decode("utf-16", errors="replace").encode()
    content = content.removeprefix(codecs.BOM_UTF8)
    unicode = is_utf8(content)
    words = list(islice((word for word in known if not word.isascii()), _SAMPLE_WORDS))
    if unicode and all(word.encode() in content for word in words):
        return content, None
    cells = set(_SEPARATORS.split(content)) | {b""}

    def explained(conversion: tuple[str, Respell | None]) -> int:
        encoding, respell = conversion
        return sum(
            any(cells.issuperset(_SEPARATORS.split(f.encode(encoding, "replace"))) for f in forms)
            for forms in (respell(word) if respell else [word] for word in words)
        )

    conversions: list[tuple[str, Respell | None]] = []  # on a tie the earlier wins
    if unicode:
        conversions += [
            ("utf-8", None),
            *(("utf-8", partial(_misread, page)) for page in _CODE_PAGES),
        ]
    conversions += [
        (page, partial(how, page)) for how in (_narrowed, _misread) for page in _CODE_PAGES
    ]
    for encoding, respell in sorted(conversions, key=explained, reverse=True):
        try:
            return content.decode(encoding).encode(), respell
        except UnicodeDecodeError:
            continue
    raise AssertionError("ISO 8859-1 decodes anything")


def _narrowed(page: str, word: str) -> set[str]:
    """Saved in a code page. Windows counts an emoji twice, and gives some letters a best fit."""
    marks = word.encode(page, "replace").decode(page)
    if marks == word:
        return {word}
    best_fit = ""
    for letter in word:
        if not letter.encode(page, "ignore"):
            plain = unicodedata.normalize("NFKD", letter.translate(_UNSTROKED))[0]
            letter = plain if plain.isascii() else "??" if letter > "\uffff" else "?"
        best_fit += letter
    return {marks, best_fit}


def _misread(page: str, word: str) -> set[str]:
    """UTF-8 read as a code page. Windows reads an unassigned byte as a control character."""
    text = word.encode().decode(page, "surrogateescape")
    controls = re.sub("[\udc80-\udcff]", lambda byte: chr(ord(byte[0]) - 0xDC00), text)
    return {controls, *(re.sub("[\udc80-\udcff]", mark, text) for mark in "?\ufffd")}


def restore_header(header: list[str], names: Collection[str], respell: Respell) -> list[str]:
    header = header.copy()
    for name in names:
        found = [cell for cell in header if cell in respell(name) and cell not in names]
        if name not in header and found:
            header[header.index(found[0])] = name
    return header


def restore_ids(
    table: pd.DataFrame, known: Collection[str], respell: Respell, copy: pd.DataFrame | None
) -> pd.DataFrame:
    """Give back each id that only one known id can have become, and the rest by their rows."""
    origins: dict[str, list[str]] = {}
    for word in known:
        for form in {word} if word.isascii() else respell(word):
            origins.setdefault(form, []).append(word)
    certain = {form: words[0] for form, words in origins.items() if len(words) == 1}
    names = [name for name in id_columns(table) if copy is None or name in copy]
    restored = _renamed(table, names, certain)
    if copy is None or not names or not set(copy) <= set(table):
        return restored
    # Rows whose ids have become alike are paired with the copy's in the order of their numbers.
    present = ids_in(table)
    became = {word: form for form, words in origins.items() if form in present for word in words}
    damaged = _renamed(copy, names, became)

    def keys(rows: pd.DataFrame) -> pd.DataFrame:
        ids = rows.sort_values([*copy], kind="stable")[names].astype("str").fillna("")
        return ids.assign(turn=ids.groupby(names).cumcount())

    pairs = keys(table).reset_index().merge(keys(damaged).reset_index(), on=[*names, "turn"])
    restored.loc[pairs["index_x"], names] = copy.loc[pairs["index_y"], names].to_numpy()
    return restored


def _renamed(table: pd.DataFrame, names: list[str], new: dict[str, str]) -> pd.DataFrame:
    return table.assign(**{n: table[n].map(new).astype("str").fillna(table[n]) for n in names})
