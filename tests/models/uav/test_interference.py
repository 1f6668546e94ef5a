"""Channels, and the real SINR."""

import pytest

from tests.models.uav.instances import crowd, recomputed_sinr_db, solve, table


def test_neighbours_take_different_channels():
    xy = [(0, 0), (900, 0), (9000, 0), (9900, 0)]
    channel = solve(table("a", xy), table("u", xy), channels=2).sites["channel"]
    assert {*channel[:2]} == {*channel[2:]} == {1, 2}


def test_users_short_in_reality_are_counted_and_warned_of():
    plan = solve(crowd(150, 1500), iterations=3, channels=2)
    short = (recomputed_sinr_db(plan)[1] < 0).sum()
    assert plan.details["users_short"] == short > 0
    assert any(f"below 0 dB for {short} of 150" in line for line in plan.warnings)


@pytest.mark.parametrize("environment", ["los", "suburban"])
def test_actual_iterates_until_every_link_holds(environment):
    settings = {"interference": "actual", "environment": environment, "channels": 2}
    plan = solve(crowd(130, 1500), method="greedy", iterations=3000, **settings)
    log = plan.tables["interference"]
    assert plan.served_share == 1
    assert recomputed_sinr_db(plan).min() >= -1e-6
    assert log["users_short"].iloc[0] > log["users_short"].iloc[-1] == 0
    preset_db, real_db = recomputed_sinr_db(plan)
    assert log["mean_gap_db"].iloc[-1] == pytest.approx(abs(preset_db - real_db).mean())


def test_actual_names_those_who_cannot_be_served():
    """Two UAVs on one spot and one channel drown each other, so only one can fly."""
    sites = table("a", [(0, 0), (1, 0)], bandwidth_mhz=5)
    users = table("u", [(0, 50), (0, 60)], bandwidth_mhz=[4, 3])
    plan = solve(sites, users, interference="actual", channels=1, min_sinr_db=3)
    assert (plan.status, plan.objective) == ("partial", 1)
    assert plan.users["site"].notna().tolist() == [True, False]
    assert any("real interference: u1" in line for line in plan.shortfalls)


def test_actual_keeps_to_the_fleet():
    settings = {"interference": "actual", "max_sites": 4, "channels": 2}
    plan = solve(crowd(100, 1300), method="greedy", iterations=200, **settings)
    assert plan.objective <= 4
    assert plan.served_share > 0.5
    assert recomputed_sinr_db(plan).min() >= -1e-6
