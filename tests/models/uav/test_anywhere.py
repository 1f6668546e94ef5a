"""With `anywhere`, a given site is one more place to fly from."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import planner
from planner.api.what_if import problem_of
from planner.models.dispatch import check
from tests.models.uav.instances import brute_force, crowd, served_mhz, solve, table, tiny

EVENT = Path(__file__).parents[3] / "data" / "uav"
METHODS = ["auto", "exact", "rounding", "greedy"]


@pytest.mark.parametrize("status", ["candidate", "on"])
def test_a_site_added_to_the_event_does_not_become_its_fleet(status, tmp_path):
    how = {"scenario": EVENT / "scenario.toml", "iterations": 200, "time_limit": 600}
    alone = planner.solve(EVENT / "people.geojson", **how)
    spot = alone.sites[alone.sites["on"]].geometry.iloc[0]
    site = {"id": "uav-2", "lon": spot.x, "lat": spot.y, "status": status, "crew": 3, "lit": True}
    plan = planner.solve(
        pd.DataFrame([site]), EVENT / "people.geojson", settings={"anywhere": True}, **how
    )
    assert plan.served_share >= alone.served_share - 0.02
    assert abs(plan.objective - alone.objective) <= 1 < alone.objective
    plan.save(tmp_path / "plan")
    plan = planner.load(tmp_path / "plan")
    assert not check(plan).violations and plan.sites["id"].is_unique
    (given,) = plan.sites[~plan.sites["is_preset"]].itertuples()
    assert (given.id, given.geometry, given.moved_m) == ("uav-2", spot, 0)
    assert given.on or status == "candidate"
    tables, settings = problem_of(plan)
    assert tables["sites"]["id"].tolist() == ["uav-2"] and settings["anywhere"]
    assert "is_preset" not in tables["sites"]


@pytest.mark.parametrize("method", METHODS)
def test_a_site_that_must_fly_counts_towards_the_fleet(method):
    users = table("u", [(0, 0), (5000, 0), (10_000, 0)], bandwidth_mhz=[1, 2, 3])
    site = table("a", [(50, 0)], status="on")
    plan = solve(site, users, method, anywhere=True, max_sites=2)
    assert (plan.objective, served_mhz(plan), plan.users["site"][0]) == (2, 4, "a0")
    whole = solve(site, users, method, anywhere=True)
    assert (whole.objective, whole.lower_bound, whole.users["site"][0]) == (3, 3, "a0")


@pytest.mark.parametrize("method", ["auto", "greedy"])
def test_a_user_that_only_a_far_given_site_can_carry_is_served(method):
    users = pd.concat([crowd(300, 1000), table("big", [(3000, 0)], bandwidth_mhz=90)])
    site = table("a", [(-300, 0)], bandwidth_mhz=90)
    settings = {"interference": "actual", "channels": 1, "min_sinr_db": -40}
    plan = solve(site, users, method, anywhere=True, **settings)
    assert (plan.served_share, plan.users["site"].iloc[-1]) == (1, "a0")


@pytest.mark.parametrize("seed", range(12))
def test_more_places_never_take_more_uavs(seed):
    sites, users = tiny(seed)
    most_mhz, uavs = brute_force(sites, users)
    earlier = solve(sites, users)
    settings = {"interference": "preset", "anywhere": True, "sites.bandwidth_mhz": 5}
    how = {"settings": settings, "crs": "local", "iterations": 30, "time_limit": 600}
    plan = planner.solve(sites, users, "uav", warm_start=earlier, **how)
    assert plan.served_share == 1 and plan.lower_bound <= plan.objective
    if most_mhz == pytest.approx(users["bandwidth_mhz"].sum()):
        assert plan.objective <= uavs
    given = plan.sites[~plan.sites["is_preset"]]
    assert given["id"].tolist() == sites["id"].tolist()
    assert np.array_equal(given.get_coordinates(), sites[["x", "y"]])
    how["settings"] = {"interference": "preset"}
    assert planner.solve(sites, users, "uav", warm_start=plan, **how).objective == uavs
