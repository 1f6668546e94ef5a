import numpy as np
import pytest

from planner.radio.tr38901 import SITE_HEIGHT_M, path_loss_db

# Each is Table 7.4.1-1's formula written out term by term, for a user at 1.5 m.
WORKED = [
    # UMa at 2 GHz: d'BP = 4 * 24 * 0.5 * 2e9 / 3e8 = 320 m, and 20 log fc = 6.021.
    ("uma", 2.0, True, 100, 28 + 22 * 2.01167 + 6.021),
    ("uma", 2.0, True, 1000, 28 + 40 * 3.00012 + 6.021 - 9 * 5.01264),
    ("uma", 2.0, False, 500, 13.54 + 39.08 * 2.69945 + 6.021),
    # UMi at 3.5 GHz: d'BP = 4 * 9 * 0.5 * 3.5e9 / 3e8 = 210 m, and log fc = 0.54407.
    ("umi", 3.5, True, 100, 32.4 + 21 * 2.00156 + 20 * 0.54407),
    ("umi", 3.5, True, 500, 32.4 + 40 * 2.69903 + 20 * 0.54407 - 9.5 * 4.64515),
    ("umi", 3.5, False, 100, 35.3 * 2.00156 + 22.4 + 21.3 * 0.54407),
    # RMa at 0.7 GHz: dBP = 2 pi * 35 * 1.5 * 0.7e9 / 3e8 = 769.7 m, and 5^1.72 = 15.93.
    ("rma", 0.7, True, 500, 83.343 + 1.290 - 0.701 + 0.701),
    ("rma", 0.7, True, 2000, 87.070 + 1.379 - 0.701 + 1.076 + 40 * 0.41478),
    ("rma", 0.7, False, 2000, 161.04 - 9.237 + 5.242 - 37.512 + 11.632 - 3.098 + 0.001),
]


def loss_db(environment, ground_m, **options):
    options = {"frequency_ghz": 2.0, "site_height_m": SITE_HEIGHT_M[environment]} | options
    return path_loss_db(environment, ground_m, **options)


@pytest.mark.parametrize(("environment", "ghz", "line_of_sight", "ground_m", "expected"), WORKED)
def test_worked_values(environment, ghz, line_of_sight, ground_m, expected):
    """Both sides of each breakpoint, and each formula without line of sight."""
    found = loss_db(environment, ground_m, frequency_ghz=ghz, line_of_sight=line_of_sight)
    assert found == pytest.approx(expected, abs=0.005)


def test_a_higher_user_loses_less():
    """UMa at 500 m to a user at 11.5 m: d3D = 500.18 m, and 0.6 dB less for each metre up."""
    expected = 13.54 + 39.08 * 2.69913 + 6.021 - 6
    assert loss_db("uma", 500, user_height_m=11.5) == pytest.approx(expected, abs=0.005)


@pytest.mark.parametrize("environment", SITE_HEIGHT_M)
def test_loss_never_falls_with_distance(environment):
    """The engine relies on it. It is flat under 10 m, and line of sight is never the worse."""
    ground_m = np.append(0, np.geomspace(1, 10_000, 2000))
    clear, blocked = (
        loss_db(environment, ground_m, line_of_sight=sight) for sight in (True, False)
    )
    assert (np.diff(clear) >= 0).all() and (np.diff(blocked) >= 0).all()
    assert (blocked >= clear).all()
    assert blocked[0] == loss_db(environment, 10)
