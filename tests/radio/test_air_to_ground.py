"""Air-to-ground path loss, against figures worked by hand and against published angles."""

import math

import numpy as np
import pytest

from planner.radio.air_to_ground import ENVIRONMENTS, AirToGround, Environment, rate_mbps
from planner.radio.units import dbm_to_watts, watts_to_dbm

CLEAR = AirToGround(2.0, Environment.named("los", 1.0))


def test_line_of_sight_loss_is_over_the_slant_distance():
    """400 m out and 300 m up is 500 m: 53.979 + 38.468 dB at 2 GHz, and 1 dB more."""
    assert CLEAR.loss_db(400, 300) == pytest.approx(93.448, abs=1e-3)


def test_urban_loss_mixes_the_two_excess_losses_by_an_angle_in_degrees():
    clear = 1 / (1 + 9.61 * math.exp(-0.16 * (30 - 9.61)))
    expected_db = 20 * math.log10(200) + 38.468 + clear * 1 + (1 - clear) * 20
    urban = AirToGround(2.0, ENVIRONMENTS["urban"])
    assert urban.loss_db(100 * math.sqrt(3), 100) == pytest.approx(expected_db, abs=1e-3)


@pytest.mark.parametrize("path", [CLEAR, *(AirToGround(2.0, e) for e in ENVIRONMENTS.values())])
def test_reach_is_where_the_loss_meets_the_budget(path):
    heights_m = np.array([30.0, 100.0, 300.0])
    reach_m = path.reach_m(105.0, heights_m)
    assert path.loss_db(reach_m, heights_m) == pytest.approx(105.0)
    assert (path.loss_db(reach_m, heights_m) <= 105.0).all()


def test_no_reach_when_even_straight_down_loses_too_much():
    assert CLEAR.reach_m(70.0, 100.0) == -1


@pytest.mark.parametrize(
    ("name", "elevation_deg"),
    [("suburban", 20.34), ("urban", 42.44), ("dense-urban", 54.62), ("high-rise", 75.52)],
)
def test_widest_disk_is_at_the_known_elevation_angle(name, elevation_deg):
    path = AirToGround(2.0, ENVIRONMENTS[name])
    height_m = path.widest_height_m(110.0)
    angle_deg = math.degrees(math.atan2(height_m, path.reach_m(110.0, height_m)))
    assert angle_deg == pytest.approx(elevation_deg, abs=0.1)


def test_rate_is_one_bit_per_hertz_at_0_db():
    assert rate_mbps(3.0, [0.0, 10 * math.log10(3)]) == pytest.approx([3.0, 6.0])


def test_40_dbm_is_10_watts():
    assert dbm_to_watts(40) == pytest.approx(10)
    assert watts_to_dbm(10) == pytest.approx(40)
