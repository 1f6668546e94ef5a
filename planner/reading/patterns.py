"""Antenna patterns from MSI/Planet files."""

import math
import re
from pathlib import Path

import numpy as np

from planner.core.arrays import Floats
from planner.core.errors import InputError, unknown_name
from planner.reading.formats import local_path

_SUFFIXES = (".msi", ".pln", ".ant", ".txt", ".prn")
_CUTS = ("HORIZONTAL", "VERTICAL")
_MOST_BYTES = 2**22
_DIPOLE_DBI = 2.15
_NUMBER = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"


def find_pattern(name: str, folder: str | None) -> Path:
    """A path, or a file in the folder of patterns, in any case, with or without its suffix."""
    if folder is None:
        if not local_path(name).is_file():
            raise InputError(
                f"There is no antenna pattern {name}. Name its folder with --set patterns=FOLDER, "
                "or ignore the column with --column 'sites.pattern='."
            )
        return local_path(name)
    root = local_path(folder)
    if not root.is_dir():
        raise InputError(f"patterns: there is no folder {folder}.")
    if (root / name).is_file():
        return root / name
    files = [file for file in sorted(root.rglob("*")) if file.suffix.lower() in _SUFFIXES]
    wanted = re.split(r"[\\/]", name)[-1].lower()
    for file in files:
        if wanted in (file.name.lower(), file.stem.lower()) and file.is_file():
            return file
    if not files:
        raise InputError(f"patterns: {folder} holds no {name}, and no other .msi or .pln file.")
    raise unknown_name("antenna pattern", name, [file.name for file in files[:1000]])


def read_pattern(path: Path) -> tuple[float, Floats, Floats]:
    """The gain in dBi (NaN if not stated), and each cut's attenuation at 0 to 359 degrees."""
    gain_dbi, cut = math.nan, None
    points: dict[str, list[list[float]]] = {}
    stated: dict[str, float] = {}
    for row, line in enumerate(_lines(path), start=1):
        word = re.split(r"[\s:=;,]", line.strip().upper())[0]
        numbers = _numbers(line)
        if word in _CUTS and word not in points:
            cut, points[word], stated[word] = word, [], numbers[0] if numbers else 0
        elif word == "GAIN" and numbers:
            gain_dbi = numbers[0] + (0 if "dbi" in line.lower() else _DIPOLE_DBI)
        elif cut and (word in _CUTS or re.match(_NUMBER, word)):
            if len(numbers) != 2 or not np.isfinite(numbers).all():
                raise InputError(
                    f"{path.name}, line {row}: '{line.strip()[:40]}' is not an angle and an "
                    "attenuation. A file holds one pattern, with a pair on each line."
                )
            points[cut].append(numbers)
    for name in _CUTS:
        found = len(points.get(name, ()))
        if not found or found < stated[name]:
            has = f"{found} of its {stated[name]:g} {name} lines" if found else f"no {name} cut"
            raise InputError(
                f"{path.name} has {has}: it is cut short, or not an MSI/Planet file. "
                "Fetch it again in that format."
            )
    horizontal_db, vertical_db = (_every_degree(path, np.array(points[name])) for name in _CUTS)
    return gain_dbi, horizontal_db, vertical_db


def _numbers(line: str) -> list[float]:
    """A comma is a decimal mark, unless the line has points for that."""
    marked = line if "." in line else line.replace(",", ".")
    return [float(each) for each in re.findall(_NUMBER, marked)]


def _lines(path: Path) -> list[str]:
    try:
        with path.open("rb") as file:
            content = file.read(_MOST_BYTES)
    except OSError as error:
        raise InputError(f"Cannot read the antenna pattern {path}: {error.strerror}.") from None
    is_utf16 = content[:2] in (b"\xff\xfe", b"\xfe\xff")
    return content.decode("utf-16" if is_utf16 else "utf-8-sig", "replace").splitlines()


def _every_degree(path: Path, points: Floats) -> Floats:
    angle_deg, level_db = points.T
    if level_db.max() <= 0:  # Some vendors write gains relative to the peak.
        level_db = -level_db
    if level_db.min() < -0.5:
        raise InputError(
            f"{path.name} has values from {level_db.min():g} to {level_db.max():g} dB, but an "
            "MSI/Planet file holds attenuations from the peak. Export it so."
        )
    return np.interp(np.arange(360.0), angle_deg, np.maximum(level_db, 0), period=360)
