"""Each reason for a partial plan, in the words that a planner reads."""

import pandas as pd
import pytest

from tests.models.power.street import sites_at, solve, users_at


def reasons(*arguments, **options):
    plan = solve(*arguments, **options)
    assert plan.status == "partial"
    return " ".join(plan.shortfalls)


def test_out_of_reach_gives_a_radius_that_works():
    """The nearer site is out of service, so it is no help."""
    sites, users = sites_at(0, 30, status=["candidate", "off"]), users_at(5, 12, 25.01)
    said = reasons(sites.assign(max_radius_m=10), users)
    assert "2 users (u2, u3). The furthest, u3, needs a radius of 25.1 m at site s1." in said
    assert solve(sites.assign(max_radius_m=25.1), users).status == "optimal"


@pytest.mark.parametrize("method", ["auto", "exact", "nearest", "primal-dual"])
def test_short_capacity_is_placed_and_measured(method):
    """There is room enough in all, but not where the demand is."""
    sites = sites_at(0, 2, 100, capacity=[1, 2, 50], max_radius_m=10)
    said = reasons(sites, users_at(0, 1, 2, 3, 4, 100), method)
    assert "Short of capacity by 2 at 2 sites (s1, s2): there is 3, against 5 from 5 users" in said
    assert "may exist" not in said


def test_a_demand_larger_than_any_site():
    said = reasons(sites_at(0, 1, capacity=5), users_at(0, 1, demand=[1, 6]))
    assert "capacity of any site in reach: 1 user (u2)" in said
    assert "Short of" not in said


def test_demands_that_do_not_pack():
    """Only a method that proves it may say that no plan serves more."""
    sites, users = sites_at(0, 1, capacity=3), users_at(0, 1, 2, demand=2)
    assert "No plan serves more." in reasons(sites, users)
    assert 'may exist. To look for it, pass method="auto".' in reasons(sites, users, "nearest")


def test_too_few_sites_allowed():
    said = reasons(sites_at(0, 50, max_radius_m=5), users_at(0, 50, demand=[1, 3]), max_sites=1)
    assert "serves 75% of the demand" in said
    assert "max_sites allows 1 site, and no choice of them serves more" in said


def test_a_near_miss_is_not_rounded_up():
    said = reasons(sites_at(0, max_radius_m=5), users_at(0, 50, demand=[1e6, 1]))
    assert "serves 99.99% of the demand, and 100% is asked for" in said


@pytest.mark.parametrize("method", ["auto", "exact"])
def test_a_user_of_no_demand_is_still_served(method):
    plan = solve(sites_at(0, max_radius_m=5), users_at(1, 4, 50, demand=[1, 0, 1]), method)
    assert plan.users["site"].notna().tolist() == [True, True, False]
    assert len(plan.shortfalls) == 2


def test_no_link_and_no_site():
    links = pd.DataFrame({"site": ["s1"], "user": ["u1"], "distance_m": [1]})
    said = reasons(sites_at(0), users_at(0, 1), links=links)
    assert "No link to a site in service: 1 user (u2)." in said
    assert "No site is in service" in reasons(sites_at(0, status="off"), users_at(0))
