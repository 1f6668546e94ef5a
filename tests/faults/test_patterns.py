"""Antenna pattern files in each format give the same signals, or a stop that can be mended."""

from pathlib import Path

import numpy as np
import pytest

from planner.core.errors import InputError
from planner.reading.patterns import find_pattern, read_pattern
from tests.network.landscapes import msi_text

DEGREES = np.arange(360)
HORIZONTAL_DB = np.minimum(0.1 * DEGREES, 0.2 * (360 - DEGREES))
VERTICAL_DB = np.minimum(np.abs((DEGREES - 4 + 180) % 360 - 180), 30)
FRONT = np.arange(-10, 90)


def signals(run, sites):
    return list(run(f"predict {sites} users.csv --tables-only").table()["signal_dbm"])


def pattern_of(tmp_path, text, name="a.msi"):
    (tmp_path / name).write_text(text)
    return read_pattern(tmp_path / name)


def test_a_gain_whose_unit_touches_its_label(fault):
    run = fault("pattern-misread")
    assert signals(run, "gain.csv --crs local") == signals(run, "right.csv --crs local")


@pytest.mark.parametrize(
    "line",
    [
        *("GAIN_DBI 18", "Gain[dBi]=18,0", "GAIN(dBd) 15.85", "MAX_GAIN 18dBi"),
        *("GAIN 15.85 dBd (18 dBi)", "GAIN 18\nGAIN_UNIT dBi", "Antenna Gain: 18 dBi"),
    ],
)
def test_spellings_of_the_gain(tmp_path, line):
    assert pattern_of(tmp_path, msi_text(line))[0] == pytest.approx(18)


def test_a_cut_that_peaks_against_its_tilt_is_mended_as_advised(fault):
    run = fault("pattern-misread")
    said = run("predict upwards.csv users.csv --crs local").said
    assert "says 'ELECTRICAL_TILT 6', but its VERTICAL cut peaks 6° above" in said
    head, cut = Path("upwards.msi").read_text().split("VERTICAL 360\n")
    negated = "".join(f"-{line}\n" for line in cut.splitlines())
    Path("upwards.msi").write_text(f"{head}VERTICAL 360\n{negated}")
    assert signals(run, "upwards.csv --crs local") == signals(run, "right.csv --crs local")
    Path("upwards.msi").write_text(f"{head.replace('ELECTRICAL_TILT 6', 'TILT -6')}VERTICAL\n{cut}")
    assert read_pattern(Path("upwards.msi"))[2].argmin() == 354


@pytest.mark.parametrize(
    ("line", "peak_deg", "is_refused"),
    [
        *(("TILT 6", -6, True), ("E-Tilt: 2", -2, True), ("DOWNTILT 10", 0, True)),
        *(("", -6, True), ("", 96, True), ("GAIN 1750", 0, True)),
        *(("TILT -6", 6, False), ("TILT 0", 6, False), ("TILT 6", 5, False), ("", -1, False)),
        *(("MECHANICAL_TILT 9", 0, False), ("TILT MECHANICAL 9", 0, False)),
    ],
)
def test_the_cut_is_checked_against_the_header(tmp_path, line, peak_deg, is_refused):
    text = msi_text(line, peak_deg)
    if is_refused:
        with pytest.raises(InputError, match=r"horizon|no antenna has"):
            pattern_of(tmp_path, text)
    else:
        assert pattern_of(tmp_path, text)[2].argmin() == peak_deg % 360


@pytest.mark.parametrize("level", [lambda db: 35 - db, lambda db: 10 ** (-db / 20)])
def test_gains_and_fields_are_not_taken_for_attenuations(tmp_path, level):
    cuts = {"HORIZONTAL": HORIZONTAL_DB, "VERTICAL": VERTICAL_DB}
    text = "".join(f"{name} 360\n{pairs(DEGREES, level(db))}" for name, db in cuts.items())
    with pytest.raises(InputError, match="attenuations from the peak"):
        pattern_of(tmp_path, text)


def pairs(angles_deg, levels):
    return "".join(f"{angle}\t{level}\n" for angle, level in zip(angles_deg, levels, strict=True))


@pytest.mark.parametrize("sites", ["ant.csv", "az.csv", "msi.csv"])
def test_each_format_gives_the_same_signals(fault, sites):
    assert signals(fault("pattern-formats-refused"), sites) == pytest.approx([-80, -92], abs=0.06)


@pytest.mark.parametrize("lines", [360, 540, 541, 720])
def test_each_version_of_radio_mobile(tmp_path, lines):
    # Its horizontal cut is level, and so lies 4 dB under the peak of this tilted beam.
    levels = -np.hstack([HORIZONTAL_DB + 4, np.roll(VERTICAL_DB, 90)])[:lines]
    text = "".join(f"{level:.2f}\r\n".replace(".", ",") for level in levels)
    _, horizontal_db, vertical_db = pattern_of(tmp_path, text, "a.ant")
    assert horizontal_db == pytest.approx(HORIZONTAL_DB)
    assert vertical_db[FRONT] == pytest.approx(VERTICAL_DB[FRONT] * (lines > 360))
    with pytest.raises(InputError, match="has 360, 540, 541 or 720"):
        pattern_of(tmp_path, text + "0\n0\n", "a.ant")


def test_splat_files_are_read_as_a_pair_and_must_not_turn_the_antenna(tmp_path):
    azimuths = pairs(DEGREES, 10 ** (-HORIZONTAL_DB / 20))
    angles_deg = np.arange(-10, 91)
    elevations = pairs(angles_deg, 10 ** (-VERTICAL_DB[angles_deg] / 20))
    assert not pattern_of(tmp_path, f"0.0 ; north\n{azimuths}", "A.AZ")[2].any()
    pattern_of(tmp_path, f"0 130\n{elevations}", "A.EL")
    _, horizontal_db, vertical_db = read_pattern(find_pattern("a", str(tmp_path)))
    assert horizontal_db == pytest.approx(HORIZONTAL_DB)
    assert vertical_db[FRONT] == pytest.approx(VERTICAL_DB[FRONT])
    with pytest.raises(InputError, match="2 in the sites' mechanical_tilt_deg"):
        pattern_of(tmp_path, f"2 130\n{elevations}", "A.EL")
    with pytest.raises(InputError, match="183 in the sites' azimuth_deg"):
        pattern_of(tmp_path, f"183.0\n{azimuths}", "A.AZ")
    for text in ("", "0\n0 1\n1 0.9\n", f"0\n{pairs(DEGREES, -HORIZONTAL_DB)}"):
        with pytest.raises(InputError, match="cut short"):
            pattern_of(tmp_path, text, "A.AZ")


def test_a_missing_pattern_is_found_or_ignored_as_advised(fault):
    run = fault("pattern-formats-refused")
    Path("FOLDER").mkdir()
    Path("panel.msi").rename("FOLDER/panel.msi")
    ran = run("predict msi.csv users.csv --tables-only")
    assert list(ran.follow(0).table()["signal_dbm"]) == pytest.approx([-80, -92], abs=0.06)
    front, side = ran.follow(1).table()["signal_dbm"]
    assert front - side == pytest.approx(12 * (70 / 65) ** 2, abs=0.2)
