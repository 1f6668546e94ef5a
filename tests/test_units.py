import numpy as np
import pytest

from planner.core.units import convert, unit_named, unit_of_name


@pytest.mark.parametrize(
    ("value", "given", "to", "right"),
    [
        (120, "feet", "m", 36.576),
        (3937, "US survey foot", "metre", 1200),
        (35, "decimetres", "m", 3.5),
        (2, "Kilometers", "m", 2000),
        (125, "kHz", "MHz", 0.125),
        (1.8, "ГГц", "mhz", 1800),
        (0.5, "Watts", "dBm", 26.9897),
        (13, "dBW", "W", 19.95262),
        (100, "mW", "dBm", 20),
        (3, "dBd", "dBi", 5.15),
        (8, "Mb", "MB", 1),
        (1000, "kb", "mb", 1),
        (1, "GByte", "Mbit", 8000),
        (1, "MiB", "bytes", 1048576),
        (500, "kbps", "Mbit/s", 0.5),
        (1, "MBps", "Mb/s", 8),
        (2000, "Mcycles", "gcycles", 2),
        (np.pi, "radians", "°", 180),
        (6, "deg up", "degrees", -6),
        (250, "milliseconds", "s", 0.25),
        (3, "people/ha", "persons per km²", 300),
        (1, "per square kilometre", "/km^2", 1),
    ],
)
def test_a_spelling_of_a_unit_converts(value, given, to, right):
    assert convert(value, unit_named(given), unit_named(to)) == pytest.approx(right)


def test_a_name_states_its_unit_unless_it_is_a_ratio():
    assert unit_of_name("max_radius_m").name == "m"
    assert unit_of_name("data_mb").name == "MB"
    assert unit_of_name("demand") is unit_of_name("joules_per_mb") is unit_named("AGL") is None
