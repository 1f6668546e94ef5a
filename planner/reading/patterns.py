"""This module reads antenna patterns from the files of MSI/Planet, Radio Mobile and SPLAT!."""

import math
import re
from pathlib import Path

import numpy as np

from planner.core.arrays import Floats
from planner.core.errors import InputError, unknown_name
from planner.core.messages import Blank, Fix
from planner.core.units import convert, unit_named
from planner.reading.formats import local_path

PATTERN_SUFFIXES = (".msi", ".pln", ".ant", ".az", ".el")
_SUFFIXES = (*PATTERN_SUFFIXES, ".txt", ".prn")
_CUTS = ("HORIZONTAL", "VERTICAL")
_MOST_BYTES = 2**22
_NUMBER = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"
_GAIN = re.compile(r"(?i)\W*((max\w*?|peak|ant\w*?)[\W_]*)?gain")
_TILT = re.compile(r"(?i)\W*(e[a-z]*[\W_]*)?(down|beam)?[\W_]*tilt(?!.*mech)")
_DEGREES = np.arange(360.0)
_LEAST_FIELD = 1e-3
"""A field of 0 is taken as a null of 60 dB."""
_ROUNDING_DB = 0.5
_HALF_POWER_DB = 3


def find_pattern(name: str, folder: str | None) -> Path:
    """Return the file at a path, or in the folder of patterns, in any case and with any suffix."""
    if folder is None:
        if not local_path(name).is_file():
            raise InputError(
                f"There is no antenna pattern {name}.",
                Fix("To name its folder", settings={"patterns": Blank("FOLDER")}),
                Fix("To ignore the column", columns={"sites.pattern": ""}),
                subject="sites.pattern",
            )
        return local_path(name)
    root = local_path(folder)
    if not root.is_dir():
        raise InputError(f"patterns: there is no folder {folder}.", subject="patterns")
    if (root / name).is_file():
        return root / name
    files = [file for file in sorted(root.rglob("*")) if file.suffix.lower() in _SUFFIXES]
    files.sort(key=lambda file: _SUFFIXES.index(file.suffix.lower()))
    wanted = re.split(r"[\\/]", name)[-1].lower()
    for file in files:
        if wanted in (file.name.lower(), file.stem.lower()) and file.is_file():
            return file
    if not files:
        raise InputError(f"patterns: {folder} holds no {name}, and no other pattern file.")
    raise unknown_name("antenna pattern", name, [file.name for file in files[:1000]])


def pattern_files(path: Path) -> list[Path]:
    """Return every file that a pattern is read from. SPLAT! keeps each cut in its own."""
    if path.suffix.lower() not in (".az", ".el"):
        return [path]
    twins = map(path.with_suffix, (".az", ".el") if path.suffix.islower() else (".AZ", ".EL"))
    return [file for file in twins if file.is_file()]


def read_pattern(path: Path) -> tuple[float, Floats, Floats]:
    """Return the gain in dBi (NaN if not stated), and each cut's attenuation at 0 to 359 degrees.

    The horizontal cut runs clockwise, and the vertical one downwards from the horizon.
    """
    gain_dbi, lines = math.nan, _lines(path)
    if path.suffix.lower() in (".az", ".el"):
        found = {file.suffix.lower(): _read_splat(file) for file in pattern_files(path)}
        cuts = [found.get(suffix, np.zeros(360)) for suffix in (".az", ".el")]
    elif lines and all(re.fullmatch(_NUMBER, line.replace(",", ".")) for line in lines.values()):
        cuts = _read_radio_mobile(path, lines)
    else:
        cuts, gain_dbi = _read_msi(path, lines), _stated_gain_dbi(path, lines)
        _check_tilt(path, lines, cuts[1])
    # A level cut through a tilted beam misses the peak, and the other cut holds that loss already.
    return gain_dbi, cuts[0] - cuts[0].min(), cuts[1] - cuts[1].min()


def _read_msi(path: Path, lines: dict[int, str]) -> list[Floats]:
    cut = None
    points: dict[str, list[list[float]]] = {}
    stated: dict[str, float] = {}
    for row, line in lines.items():
        word = re.split(r"[\s:=;,(]", line.upper())[0]
        if word in _CUTS and word not in points:
            cut, points[word], stated[word] = word, [], next(iter(_numbers(line)), 0)
        elif cut and (word in _CUTS or re.match(_NUMBER, word)):
            points[cut].append(_point(path, row, line))
    for name in _CUTS:
        found = len(points.get(name, ()))
        if not found or found < stated[name]:
            has = f"{found} of its {stated[name]:g} {name} lines" if found else f"no {name} cut"
            raise InputError(
                f"{path.name} has {has}: it is cut short, or not a file of MSI/Planet, Radio "
                "Mobile (.ant) or SPLAT! (.az and .el). Fetch it again in one of those formats."
            )
    cuts = [_every_degree(path, *np.array(points[name]).T) for name in _CUTS]
    if min(map(np.min, cuts)) > _HALF_POWER_DB or cuts[0][0] == cuts[1].max() == 1:
        raise _not_from_peak(path, np.hstack(cuts))
    return cuts


def _stated_gain_dbi(path: Path, lines: dict[int, str]) -> float:
    """Return the gain of an MSI/Planet file, which is in dBd unless the file names a unit."""
    stated = " ".join(filter(_GAIN.match, lines.values()))
    if not (numbers := _numbers(stated)):
        return math.nan
    unit, dbi = map(unit_named, (next(iter(re.findall("(?i)db[id]", stated)), "dBd"), "dBi"))
    assert unit and dbi
    gain_dbi = float(convert(numbers[0], unit, dbi))
    if not -30 <= gain_dbi <= 60:
        raise InputError(f"{path.name} says '{stated}', which no antenna has. Correct that line.")
    return gain_dbi


def _check_tilt(path: Path, lines: dict[int, str], vertical_db: Floats) -> None:
    """Stop if the vertical cut contradicts the stated tilt, which may have either sign."""
    line = next((each for each in lines.values() if _TILT.match(each) and _numbers(each)), "")
    tilt_deg = _numbers(line)[0] if line else 0
    angles_deg = [tilt_deg, abs(tilt_deg), -abs(tilt_deg)]
    stated_db, down_db, up_db = np.interp(angles_deg, _DEGREES, vertical_db, period=360)
    front_db = vertical_db[np.arange(-90, 91)]
    peak_deg = int(front_db.argmin()) - 90
    if not tilt_deg and 0 <= peak_deg < 90:  # Many files leave their tilt at 0, or out.
        return
    if min(stated_db, down_db) > min(front_db.min() + _HALF_POWER_DB, up_db + 0.5):
        claim = f"says '{line}'" if line else "states no tilt"
        raise InputError(
            f"{path.name} {claim}, but its VERTICAL cut peaks {abs(peak_deg)}° "
            f"{'above' if peak_deg < 0 else 'below'} the horizon. Its angles must run downwards "
            "from the horizon: if they run upwards, negate them. If the cut is right, make the "
            f"file say 'TILT {peak_deg}'."
        )


def _read_radio_mobile(path: Path, lines: dict[int, str]) -> list[Floats]:
    """Read one level in dB from each line: 360 clockwise, and then any others from the zenith."""
    level_db = np.array([_numbers(line)[0] for line in lines.values()])
    if len(level_db) not in (360, 540, 541, 720):
        raise InputError(
            f"{path.name} has {len(level_db)} values, but a Radio Mobile pattern has 360, 540, 541 "
            "or 720. Fetch it again."
        )
    vertical_db = level_db[360:] if len(level_db) > 360 else np.zeros(1)
    return [
        _every_degree(path, _DEGREES, level_db[:360]),
        _every_degree(path, np.arange(-90.0, len(vertical_db) - 90, dtype=float), vertical_db),
    ]


def _read_splat(path: Path) -> Floats:
    """Read one cut: how the antenna is turned, and then pairs of angle and relative field."""
    lines = {row: bare for row, line in _lines(path).items() if (bare := line.split(";")[0])}
    turn_deg = next(iter(_numbers(lines.pop(min(lines, default=0), ""))), 0)
    column = "azimuth_deg" if path.suffix.lower() == ".az" else "mechanical_tilt_deg"
    if turn_deg % 360:
        raise InputError(
            f"{path.name} turns the antenna by {turn_deg:g}° in its first line, but the sites say "
            f"where each antenna points. Write 0 there, and {turn_deg:g} in the sites' {column}."
        )
    angle_deg, field = np.reshape([_point(path, *each) for each in lines.items()], (-1, 2)).T
    is_whole = len(field) and np.ptp(angle_deg) >= (315 if column == "azimuth_deg" else 90)
    if not (is_whole and field.min() >= 0 and 0 < field.max() <= 1.001):
        raise InputError(
            f"{path.name} is cut short, or is not SPLAT!'s. That format has fields from 0 to 1, at "
            "azimuths from 0 to 360 in its .az file, and at -10 to 90 in its .el. Fetch it again."
        )
    return _every_degree(path, angle_deg, 20 * np.log10(np.maximum(field, _LEAST_FIELD)))


def _point(path: Path, row: int, line: str) -> list[float]:
    numbers = _numbers(line)
    if len(numbers) != 2 or not np.isfinite(numbers).all():
        raise InputError(
            f"{path.name}, line {row}: '{line[:40]}' is not an angle and a level. "
            "A file holds one pattern, with a pair on each line."
        )
    return numbers


def _numbers(line: str) -> list[float]:
    """Return a line's numbers. A comma is a decimal mark, unless the line has points for that."""
    marked = line if "." in line else line.replace(",", ".")
    return [float(each) for each in re.findall(_NUMBER, marked)]


def _lines(path: Path) -> dict[int, str]:
    """Return the lines that are not blank, by their numbers."""
    try:
        with path.open("rb") as file:
            content = file.read(_MOST_BYTES)
    except OSError as error:
        raise InputError(f"Cannot read the antenna pattern {path}: {error.strerror}.") from None
    is_utf16 = content[:2] in (b"\xff\xfe", b"\xfe\xff")
    lines = content.decode("utf-16" if is_utf16 else "utf-8-sig", "replace").splitlines()
    return {row: line.strip() for row, line in enumerate(lines, start=1) if line.strip()}


def _every_degree(path: Path, angle_deg: Floats, level_db: Floats) -> Floats:
    """Return a cut's attenuations, from those or from gains relative to the peak."""
    attenuation_db = -level_db if level_db.max() < -level_db.min() else level_db
    if attenuation_db.min() < -_ROUNDING_DB:
        raise _not_from_peak(path, level_db)
    return np.interp(_DEGREES, angle_deg, np.maximum(attenuation_db, 0), period=360)


def _not_from_peak(path: Path, level_db: Floats) -> InputError:
    return InputError(
        f"{path.name} has values from {level_db.min():g} to {level_db.max():g}, but a pattern "
        "holds attenuations from the peak, in dB. Export it so."
    )
