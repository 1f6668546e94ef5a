"""Each way of breaking a plan by hand is caught and named."""

import pytest

from planner.api.folder import check_folder
from planner.models.dispatch import check


def test_a_saved_plan_passes(greedy_plan, tmp_path):
    _, audit = check_folder(greedy_plan.save(tmp_path / "plan", tables_only=True))
    assert audit.violations == []
    assert audit.objective == pytest.approx(6357.08, abs=0.005)


@pytest.mark.parametrize(
    ("table", "row", "column", "value", "violation"),
    [
        ("users", 9, "place", "edge", "over their cpu_gcycles: b (21 of 20)"),
        ("users", 0, "place", "cloud", "The tables give an objective of"),
        ("users", 0, "place", "fog", "neither edge nor cloud: 0"),
        ("users", 0, "place", None, "neither edge nor cloud: 0"),
        ("users", 9, "bandwidth_mhz", 9, "over their bandwidth_mhz: b"),
        ("users", 1, "site", "a", "outside their site's radius_m: 1"),
        ("users", 1, "site", "z", "site is not in the plan: 1"),
        ("users", 1, "site", None, "Users with no site: 1"),
        ("users", 1, "data_mb", "much", "data_mb is not a number: 1"),
        ("users", 1, "cpu_gcycles", -7, "cpu_gcycles is negative: 1"),
        ("sites", 1, "radius_m", 48, "outside their site's radius_m: 5"),
        ("sites", 1, "radius_m", None, "no valid radius_m: b"),
        ("sites", 3, "on", False, "site is off: 1"),
        ("sites", 3, "cpu_ghz", 0, "cpu_ghz is not above 0: 1"),
    ],
)
def test_an_edit_is_caught(greedy_plan, table, row, column, value, violation):
    frame = getattr(greedy_plan, table)
    frame[column] = frame[column].astype(object)
    frame.loc[row, column] = value
    assert violation in " ".join(check(greedy_plan).violations)
