"""The methods against brute force, and the answers when a target cannot be met."""

import numpy as np
import pytest

from planner.core.errors import InputError
from planner.models.expand.disks import formulation
from tests.models.expand.instances import (
    TYPES,
    every_plan,
    grid_points,
    in_sectors,
    new_sites,
    points,
    scattered,
    solve,
    write_points,
)


def with_candidates(seed, tmp_path):
    sites, users = scattered(seed)
    positions = np.random.default_rng([seed, 1]).integers(13, size=(8, 2)).tolist()
    spacing_m = seed % 5
    settings = {"candidates": write_points(tmp_path / "c.csv", positions), "spacing_m": spacing_m}
    return sites, users, settings, every_plan(sites, users, positions, spacing_m)


@pytest.mark.parametrize("method", ["auto", "exact"])
@pytest.mark.parametrize("seed", range(12))
def test_least_cost_or_else_most_coverage_matches_brute_force(method, seed, tmp_path):
    sites, users, settings, plans = with_candidates(seed, tmp_path)
    coverage, total = (0.6, 0.8, 1.0)[seed % 3], users["demand"].sum()
    plan = solve(sites, users, method, coverage=coverage, **settings)
    enough = [cost for cost, left in plans if left <= (1 - coverage) * total + 1e-9]
    if enough:
        assert (plan.status, plan.objective) == ("optimal", min(enough))
    else:
        left, cost = min((left, cost) for cost, left in plans)
        assert (plan.status, plan.objective) == ("partial", cost)
        assert plan.served_share == pytest.approx(1 - left / total)
        assert plan.details["reachable_share"] >= plan.served_share - 1e-12


@pytest.mark.parametrize("method", ["auto", "exact"])
@pytest.mark.parametrize("seed", range(10))
def test_most_demand_for_a_budget_matches_brute_force(method, seed, tmp_path):
    sites, users, settings, plans = with_candidates(seed, tmp_path)
    budget = 0.75 * seed
    plan = solve(sites, users, method, budget=budget, **settings)
    assert plan.objective == min(left for cost, left in plans if cost <= budget)
    assert plan.status == "optimal"


@pytest.mark.parametrize("seed", range(4))
def test_on_a_grid_every_multiple_in_the_bounding_box_is_a_position(seed):
    sites, users = scattered(seed, side=11)
    plans = every_plan(sites, users, grid_points(sites, users, 4), spacing_m=4)
    plan = solve(sites, users, budget=4.5, grid_m=4, spacing_m=4)
    assert plan.objective == min(left for cost, left in plans if cost <= 4.5)


@pytest.mark.parametrize("goal", [{"coverage": 0.8}, {"budget": 6}])
def test_the_bound_of_a_thinned_grid_holds_for_the_whole_grid(goal, monkeypatch):
    sites, users = scattered(3, side=24, users=40)
    best = solve(sites, users, "exact", grid_m=1, **goal)
    monkeypatch.setattr(formulation, "MOST_POSITIONS", 200)
    thinned = solve(sites, users, grid_m=1, **goal)
    assert "too many points" in thinned.warnings[0]
    assert 0 < thinned.lower_bound <= best.objective <= thinned.objective


def test_greedy_takes_the_most_demand_for_the_money_even_when_that_is_a_mistake(tmp_path):
    users = points([(0, 0), (4, 0), (8, 0), (12, 0)], demand=[2, 3, 3, 2])
    settings = {
        "types": {"small": TYPES["small"]},
        "candidates": write_points(tmp_path / "c.csv", [(2, 0), (6, 0), (10, 0)]),
        "coverage": 1,
    }
    greedy, auto = (solve(users, users, method, **settings) for method in ("greedy", "auto"))
    assert (greedy.objective, greedy.lower_bound, auto.objective) == (3, None, 2)
    assert sorted(new_sites(auto)["candidate"]) == ["1", "3"]


@pytest.mark.parametrize(("spacing_m", "status"), [(4.99, "optimal"), (5, "partial")])
def test_a_new_site_is_strictly_further_than_the_spacing(spacing_m, status, tmp_path):
    candidates = write_points(tmp_path / "c.csv", [(3, 4)])
    plan = solve(points([(0, 0)]), points([(3, 5)]), candidates=candidates, spacing_m=spacing_m)
    assert plan.status == status


def test_an_existing_site_covers_only_with_a_radius_and_while_in_service():
    places = [(0, 0), (20, 0), (40, 0)]
    sites = points(places, radius_m=[3, np.nan, 3], status=["on", "on", "off"])
    plan = solve(sites, points(places), coverage=1, grid_m=1)
    assert [site.startswith("new") for site in plan.users["site"]] == [False, True, True]


@pytest.mark.parametrize("method", ["auto", "greedy", "exact"])
def test_nothing_is_built_when_the_target_is_already_met(method):
    plan = solve(points([(0, 0)], radius_m=[9]), points([(1, 1), (2, 5)]), method)
    assert (plan.status, plan.objective, len(plan.sites)) == ("optimal", 0, 1)


def test_an_unreachable_target_states_the_share_that_can_be_reached(tmp_path):
    users = points([(0, 0), (50, 0)], demand=[3, 1])
    plan = solve(points([(9, 9)]), users, candidates=write_points(tmp_path / "c.csv", [(1, 0)]))
    assert (plan.status, plan.objective, plan.served_share) == ("partial", 1, 0.75)
    assert "At most 75% can be covered" in plan.shortfalls[0]


@pytest.mark.parametrize("method", ["greedy", "auto"])
def test_sectors_cover_exactly_the_users_in_their_lobes(method):
    sites, users = scattered(1, side=20, users=120)
    plan = solve(sites.assign(radius_m=np.nan), users, method, 1, sectors=3, grid_m=2, coverage=0.6)
    built = list(new_sites(plan).itertuples())
    covered = [any(in_sectors(site, place) for site in built) for place in users.geometry]
    assert plan.users["site"].notna().tolist() == covered
    assert plan.served_share >= 0.6


@pytest.mark.parametrize("method", ["greedy", "auto"])
@pytest.mark.parametrize("law", [(25, 1, 0), (100, 0.2, 120), (180, 0, 100)])
def test_the_sector_law_and_the_separation_are_settings(method, law):
    names = "sector_edge_deg", "sector_edge_reach", "azimuth_separation_deg"
    sites, users = scattered(1, side=20, users=120)
    settings = dict(zip(names, law, strict=True), sectors=3, grid_m=2, budget=8)
    plan = solve(sites.assign(radius_m=np.nan), users, method, 1, **settings)
    built = list(new_sites(plan).itertuples())
    covered = [any(in_sectors(site, place, *law[:2]) for site in built) for place in users.geometry]
    assert plan.users["site"].notna().tolist() == covered
    azimuths = new_sites(plan).filter(like="azimuth").to_numpy()
    assert np.diff(azimuths, append=azimuths[:, :1] + 360).min() >= law[2]


@pytest.mark.parametrize("method", ["greedy", "auto", "exact"])
def test_sectors_are_aimed_at_the_demand(method, tmp_path):
    bearing = np.radians([30, 90, 240])
    users = points(4.9 * np.column_stack([np.sin(bearing), np.cos(bearing)]))
    candidates = write_points(tmp_path / "c.csv", [(0, 0)])
    plan = solve(points([(9, 9)]), users, method, sectors=3, candidates=candidates, coverage=1)
    azimuths = new_sites(plan).filter(like="azimuth").to_numpy()[0]
    assert azimuths == pytest.approx([30, 90, 240], abs=2.4)


def test_a_seed_and_an_iteration_limit_repeat_the_plan():
    sites, users = scattered(2, side=40, users=150)
    one, other = (solve(sites, users, iterations=1, grid_m=2, spacing_m=3) for _ in range(2))
    assert one.sites.equals(other.sites)


def test_a_warm_start_is_the_first_plan_to_beat(monkeypatch):
    sites, users = scattered(2, side=30, users=80)
    earlier = solve(sites, users, "exact", grid_m=2)
    monkeypatch.setattr("planner.models.expand.disks.solve.search", lambda *_: None)
    cold, warm = (solve(sites, users, grid_m=2, warm_start=start) for start in (None, earlier))
    assert warm.objective == earlier.objective < cold.objective


@pytest.mark.parametrize(
    ("method", "settings", "message"),
    [
        ("auto", {"types": {}}, "types"),
        ("auto", {"types": {"existing": TYPES["big"]}}, "Choose another name"),
        ("auto", {"sectors": 2}, "must be 1"),
        ("auto", {"grid_m": 1e-12}, "too fine"),
        ("auto", {"candidates": "nowhere.csv"}, "nowhere.csv"),
        ("exact", {"grid_m": 0.02}, "too many positions"),
    ],
)
def test_bad_settings_are_refused_with_the_cause(method, settings, message):
    with pytest.raises(InputError, match=message):
        solve(*scattered(0), method, **settings)
