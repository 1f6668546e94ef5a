import pandas as pd
import pytest

from planner.api.folder import check_folder
from planner.models.dispatch import check
from tests.models.power.street import sites_at, solve, users_at


@pytest.fixture
def plan():
    """s1 serves u1 and u2, s2 serves u3, and s3 is off."""
    sites = sites_at(0, 10, 90, capacity=2, max_radius_m=20, status=["on", "candidate", "off"])
    return solve(sites, users_at(-1, 2, 11), max_sites=2)


@pytest.mark.parametrize(
    ("table", "row", "column", "value", "fault"),
    [
        ("sites", 0, "radius_m", "1", "Users outside their site's radius_m: u2."),
        ("sites", 0, "radius_m", "3", "The tables give an objective of 10"),
        ("sites", 0, "radius_m", "21", "over max_radius_m: s1."),
        ("sites", 0, "radius_m", "", "no valid radius_m: s1."),
        ("sites", 0, "radius_m", "wide", "radius_m"),
        ("sites", 0, "on", "false", "Sites that must stay on, but are off: s1."),
        ("sites", 1, "on", "false", "Users whose site is off: u3."),
        ("sites", 2, "on", "true", "out of service, but on: s3."),
        ("sites", 2, "on", "true", "3 sites on, and max_sites is 2."),
        ("users", 2, "site", "s1", "Sites over their capacity: s1 (3 of 2)."),
        ("users", 2, "site", "s9", "u3"),
        ("users", 2, "site", "", "Users with no site: u3."),
        ("users", 2, "x", "15", "Users outside their site's radius_m: u3."),
    ],
)
def test_an_edited_folder_fails_with_the_reason(plan, tmp_path, table, row, column, value, fault):
    folder = plan.save(tmp_path / "plan", tables_only=True)
    assert not check_folder(folder)[1].violations
    cells = pd.read_csv(folder / f"{table}.csv", dtype=str, keep_default_na=False)
    cells.loc[row, column] = value
    cells.to_csv(folder / f"{table}.csv", index=False)
    assert fault in " ".join(check_folder(folder)[1].violations)


def test_a_pair_that_is_not_linked():
    links = pd.DataFrame({"site": ["s1", "s2"], "user": ["u1", "u2"], "distance_m": 5})
    plan = solve(sites_at(0, 1), users_at(0, 1), links=links)
    plan.users.loc[1, "site"] = "s1"
    assert "Users with no link to their site: u2." in check(plan).violations
