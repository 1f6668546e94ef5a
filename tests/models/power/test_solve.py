import pandas as pd
import pytest

import planner
from planner.core.errors import InputError
from planner.models.dispatch import present
from planner.models.power import MODEL
from tests.models.power.street import sites_at, solve, users_at

METHODS = list(MODEL.methods)


@pytest.mark.parametrize("method", ["auto", "exact"])
def test_one_disk_beats_two(method):
    """Nearest pays 4^2 + 4^2; the first site alone pays 5^2."""
    plan = solve(sites_at(0, 9), users_at(-4, 5), method)
    assert (plan.status, plan.objective) == ("optimal", pytest.approx(25))
    assert plan.sites["radius_m"].tolist() == [5, 0]
    assert plan.sites["baseline_radius_m"].tolist() == [4, 4]
    assert plan.details["baseline"] == {"method": "nearest", "objective": 32, "served_share": 1}
    assert present(plan).verdict.startswith(
        "Run 1 of 2 sites to serve all 2 users. That costs 21.9%"
    )


@pytest.mark.parametrize("method", METHODS)
def test_status_is_honoured(method):
    """The best-placed site is out of service, and a useless one must stay on and is paid for."""
    sites = sites_at(0, 3, 500, status=["off", "candidate", "on"], fixed_cost=[0, 1, 7])
    plan = solve(sites, users_at(0, 1), method, c=2, alpha=3)
    assert plan.sites["on"].tolist() == [False, True, True]
    assert plan.objective == pytest.approx(1 + 2 * 3**3 + 7)


@pytest.mark.parametrize("method", METHODS)
def test_coverage_leaves_out_the_far_user(method):
    plan = solve(sites_at(0), users_at(1, 2, 100, demand=[4, 5, 1]), method, coverage=0.9)
    assert (plan.objective, plan.served_share) == (pytest.approx(4), pytest.approx(0.9))
    assert plan.status != "partial"


@pytest.mark.parametrize("method", METHODS)
def test_max_sites_is_kept_and_a_repair_is_reported(method):
    plan = solve(sites_at(0, 10), users_at(-1, 1, 10), method, max_sites=1)
    assert (plan.sites["on"].tolist(), plan.objective) == ([True, False], pytest.approx(100))
    assert any("max_sites" in line for line in plan.warnings) == (method not in ("auto", "exact"))


@pytest.mark.parametrize("method", ["nearest", "primal-dual"])
def test_a_stranded_user_is_given_room(method):
    """u1 takes the only site that reaches u2."""
    plan = solve(sites_at(0, 4, capacity=1, max_radius_m=3), users_at(1, -2), method)
    assert plan.users["site"].tolist() == ["s2", "s1"]
    assert any(line.startswith("Repaired") for line in plan.warnings)


@pytest.mark.parametrize("method", METHODS)
def test_links_replace_distances_and_add_costs(method):
    """The unlisted pair s1-u2 is never used. With no distance_m, a link is a straight line."""
    sites, users = sites_at(0, 7), users_at(1, 2)
    links = pd.DataFrame({"site": ["s1", "s2"], "user": ["u1", "u2"], "cost": [10, 20]})
    assert solve(sites, users, method, links=links).objective == pytest.approx(1 + 10 + 5**2 + 20)
    by_road = solve(sites, users, method, links=links.assign(distance_m=[3, 6]))
    assert by_road.objective == pytest.approx(3**2 + 10 + 6**2 + 20)


@pytest.mark.parametrize("method", METHODS)
def test_a_plain_cost_table_needs_no_positions(method):
    sites, users = pd.DataFrame({"id": ["a", "b"], "fixed_cost": 5}), pd.DataFrame({"id": ["u"]})
    links = pd.DataFrame({"site": ["a", "b"], "user": "u", "cost": [4, 2]})
    assert solve(sites, users, method, links=links, c=0).objective == 7
    with pytest.raises(InputError, match="max_radius_m needs the length of every link"):
        solve(sites.assign(max_radius_m=9), users, method, links=links, c=0)


@pytest.mark.parametrize("method", ["auto", "exact"])
def test_a_warm_start_survives_changed_inputs(method):
    """Since the earlier plan, a site has gone, another has less room, and a user is new."""
    earlier = solve(sites_at(0, 9, 50), users_at(-4, 5, 50))
    plan = solve(
        sites_at(0, 9, capacity=[1, 9]), users_at(-4, 5, 50, 8), method, warm_start=earlier
    )
    assert plan.objective == pytest.approx(41**2)


def test_a_warm_start_is_the_plan_when_there_is_no_search():
    """Unless it is dearer than the nearest sites."""
    sites, users = sites_at(0, 9), users_at(-4, 5)
    options = {"crs": "local", "iterations": 0, "time_limit": 600}
    good, bad = solve(sites, users), solve(sites.assign(status=["off", "on"]), users)
    plan = planner.solve(sites, users, warm_start=good, **options)
    assert plan.objective == 25
    assert "Warm start: the earlier site still suits 2 of 2 users." in plan.notes
    assert planner.solve(sites, users, warm_start=bad, **options).objective <= 32 < bad.objective


@pytest.mark.parametrize("method", ["auto", "exact"])
def test_users_take_the_nearest_disk_that_holds_them(method):
    """Both disks hold the two in the middle, which the coverage does not need."""
    users = users_at(-7, 4, 6, 17, demand=[10, 1, 1, 10])
    plan = solve(sites_at(0, 10), users, method, coverage=0.9)
    assert plan.users["site"].tolist() == ["s1", "s1", "s2", "s2"]


def test_settings_that_play_no_part_are_named():
    sites, users = sites_at(0), users_at(1)
    assert not solve(sites, users).warnings
    assert solve(sites, users, frequency_ghz=3.5).warnings == [
        'Settings that count only with settings={"energy": "earth"}: frequency_ghz.'
    ]
    assert solve(sites, users, energy="earth", alpha=3).warnings[0].endswith('"radius"}: alpha.')


def test_impossible_settings_are_refused():
    with pytest.raises(InputError, match="max_sites is 1, but 2 sites have the status 'on'"):
        solve(sites_at(0, 1, status="on"), users_at(0), max_sites=1)
    with pytest.raises(InputError, match="too large to compute"):
        solve(sites_at(0), users_at(1000), alpha=200)


@pytest.mark.parametrize(
    ("method", "capacity", "cost"),
    [
        ("nearest", "inf", 1_169_424),
        ("nearest", 10, 1_885_361),
        ("primal-dual", "inf", 1_179_613),
        ("primal-dual", 10, 1_757_013),
    ],
)
def test_the_papers_methods_on_melbourne(public_data, method, capacity, cost):
    """The values come from a separate implementation."""
    files = sorted((public_data / "melbourne").glob("*.csv"))
    plan = planner.solve(
        *files, method=method, time_limit=600, settings={"sites.capacity": capacity}
    )
    assert plan.objective == pytest.approx(cost, abs=1)
