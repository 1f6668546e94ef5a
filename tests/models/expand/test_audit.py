"""Each rule, broken by an edit to a plan that holds."""

import numpy as np
import pytest
from shapely import Point

from planner.models.dispatch import check
from tests.models.expand.instances import points, solve, write_points


def plan_with(**settings):
    """Row 0 exists; rows 1 and 2 are new, and serve users 1 and 2."""
    users = points([(10, 0), (30, 10)], demand=[2, 1])
    settings = {"grid_m": 1, "spacing_m": 3, "coverage": 1} | settings
    return solve(points([(0, 0)]), users, "greedy", **settings)


def faults(plan):
    return " ".join(check(plan).violations)


@pytest.mark.parametrize(
    ("column", "value", "fault"),
    [
        ("geometry", Point(3, 0), "within 3 m of another site: new-1"),
        ("geometry", Point(29, 9), "within 3 m of another site: new-1, new-2"),
        ("geometry", Point(10.5, 0), "off the grid"),
        ("geometry", Point(10, -1), "outside the inputs' bounding box"),
        ("geometry", Point(13, 0), "outside their site's radius_m: 1"),
        ("geometry", None, "no position"),
        ("radius_m", 4, "radius_m is not their type's"),
        ("cost", 0.5, "cost is not their type's"),
        ("type", "huge", "type is not one of big, small"),
        ("on", False, "site is off"),
    ],
)
def test_an_edited_site_is_caught(column, value, fault):
    plan = plan_with()
    plan.sites.loc[1, column] = value
    assert fault in faults(plan)


@pytest.mark.parametrize(
    ("azimuths", "fault"),
    [
        ((340, 20, 180), "less than 45 degrees apart"),
        ((0, np.nan, 180), "without three azimuths"),
        ((200, 270, 340), "outside their site's sectors"),
        ((59, 200, 270), "outside their site's sectors"),
        ((60, 200, 270), ""),
    ],
)
def test_sectors_are_checked(azimuths, fault):
    """The user is due east at three quarters of the radius, which allows 30 degrees."""
    plan = plan_with(sectors=3, grid_m=0.5)
    plan.sites.loc[1, "geometry"] = Point(8.5, 0)
    plan.sites.loc[1, ["azimuth_1_deg", "azimuth_2_deg", "azimuth_3_deg"]] = azimuths
    assert fault in faults(plan) if fault else not faults(plan)


def test_the_target_and_the_budget_are_checked():
    short, dear = plan_with(), plan_with(budget=2)
    short.users.loc[1, "site"] = None
    dear.settings["budget"] = 1.5
    assert "coverage asks for 100" in faults(short)
    assert "the budget is 1.5" in faults(dear)


def test_a_site_must_stand_at_a_candidate(tmp_path):
    plan = plan_with(candidates=write_points(tmp_path / "c.csv", [(9, 0), (30, 9)]))
    plan.sites.loc[1, "geometry"] = Point(10, 0)
    assert "at no candidate: new-1" in faults(plan)
