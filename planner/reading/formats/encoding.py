"""Which encoding a text file is in."""

import codecs
import re
from itertools import islice

from planner.reading.layer import Layer

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# What one language would use beyond ASCII. On a tie the earlier code page wins.
_ALPHABETS = (
    ("cp1252", "äöüßéèàç"),
    ("cp1252", "àâæçéèêëîïôœùûü"),
    ("cp1252", "áàâãçéêíñóôõúüìòù"),
    ("cp1252", "åäæöøé"),
    ("cp1250", "ąćęłńóśźż"),
    ("cp1250", "áäčďéěíľňóôřšťúůýž"),
    ("cp1250", "áéíóöőúüű"),
    ("cp1254", "çğıöşü"),
)
# The everyday characters of each double-byte code, as its own bytes. Other text often decodes too,
# but to rare characters. Korean's are among Chinese's, so it must explain a good many, and all.
_EVERYDAY = (
    ("cp949", rb"[\xb0-\xc8][\xa1-\xfe]", 1.0, 20),
    ("gb18030", rb"[\xa1-\xa3\xb0-\xd7][\xa1-\xfe]", 0.75, 1),
    ("cp932", rb"[\x81-\x83\x88-\x98][\x40-\xfc]", 0.9, 4),
    ("cp950", rb"[\xa1-\xc6][\x40-\xfe]", 0.9, 4),
)
_SAMPLE_WORDS = 2_000
_SAMPLE_BYTES = 2**24


def detect_encoding(layer: Layer, data: bytes) -> str:
    """What the bytes prove, or --encoding says. Failing both, a guess, with a warning."""
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding := marked or layer.options.encoding or _unmarked_utf16(data):
        _check_decodes(layer, data, encoding)
        return encoding
    if data.isascii() or _decodes(data, "utf-8"):
        return "utf-8"
    lenient = data[:_SAMPLE_BYTES].decode("utf-8", "replace")
    faults = lenient.count("\ufffd")
    if faults and len(re.findall(r"[^\0-\x7f]", lenient)) >= 4 * faults:
        _check_decodes(layer, data, "utf-8")  # mostly sound, so it is damaged UTF-8
    matches = re.finditer(rb"[A-Za-z]{0,20}[\x80-\xff][@-\xff]{0,60}", data)
    words = [match[0] for match in islice(matches, _SAMPLE_WORDS)]
    encoding = _guess_code_page(data, words)
    layer.warn(
        f"it is not UTF-8, and is read as {encoding}, which gives "
        f"'{words[0].decode(encoding, 'replace')[:30]}'. If that looks wrong, use --encoding."
    )
    return encoding


def _decodes(data: bytes, encoding: str) -> bool:
    try:
        data.decode(encoding)
    except UnicodeError:
        return False
    return True


def _check_decodes(layer: Layer, data: bytes, encoding: str) -> None:
    try:
        data.decode(encoding)
    except LookupError:
        raise layer.error(f"unknown encoding '{encoding}'. Try utf-8, gbk or cp1252.") from None
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise layer.error(
            f"line {line} is not valid {encoding}. Correct it, or use --encoding."
        ) from None


def _unmarked_utf16(data: bytes) -> str | None:
    """Digits and separators leave every other byte zero."""
    start = data[:4096]
    for encoding, high_bytes, low_bytes in (
        ("utf-16-le", start[1::2], start[::2]),
        ("utf-16-be", start[::2], start[1::2]),
    ):
        if high_bytes.count(0) > len(start) / 4 > 20 * low_bytes.count(0):
            return encoding
    return None


def _guess_code_page(data: bytes, words: list[bytes]) -> str:
    sample = b" ".join(words)
    high_bytes = sum(byte > 127 for byte in sample)
    in_runs = sum(map(len, re.findall(rb"[\x80-\xff]{3,}", sample))) / high_bytes
    for encoding, everyday, least_share, fewest in _EVERYDAY:
        # In Big5, an accented letter and the plain one after it would pass for a character.
        if _decodes(data, encoding) and (encoding != "cp950" or in_runs > 0.25):
            wide = [c for c in sample.decode(encoding, "ignore") if not c.isascii()]
            usual = sum(bool(re.fullmatch(everyday, c.encode(encoding))) for c in wide)
            if usual >= max(fewest, least_share * len(wide)):
                return encoding
    if in_runs > 0.6 and _decodes(data, "cp1251"):
        return "cp1251"

    def letters_explained(candidate: tuple[str, str]) -> int:
        encoding, alphabet = candidate
        return sum(letter in alphabet for letter in sample.decode(encoding).lower())

    possible = {encoding for encoding in dict(_ALPHABETS) if _decodes(data, encoding)}
    candidates = [candidate for candidate in _ALPHABETS if candidate[0] in possible]
    return max(candidates, key=letters_explained)[0] if candidates else "latin-1"
