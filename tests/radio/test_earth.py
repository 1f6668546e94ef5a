import pytest

from planner.radio.earth import STATIONS


@pytest.mark.parametrize(
    ("kind", "full_w", "silent_w", "asleep_w"),
    [("macro", 1344, 780, 450), ("micro", 144.76, 112, 78), ("pico", 14.64, 13.6, 8.6)],
)
def test_draw_of_each_type(kind, full_w, silent_w, asleep_w):
    """A macro site at full power draws 6 * (130 + 4.7 * 20) W, and so on."""
    station = STATIONS[kind]
    assert station.draw_w(station.max_power_w) == pytest.approx(full_w)
    assert station.draw_w(0.0) == pytest.approx(silent_w)
    assert station.asleep_w() == pytest.approx(asleep_w)
