"""Tasks that cannot be planned are named, with deadlines that would work."""

import pytest

from planner.api.generation import generate
from planner.models.fog import MODEL
from tests.models.fog.instances import solve


def test_the_papers_20_mbit_tasks_are_impossible():
    instance = generate(MODEL, {"data_mb": 2.5}, seed=0)
    sites, users = instance.sites, instance.users
    plan = solve(sites, users)
    assert (plan.status, plan.served_share) == ("partial", 0)
    assert plan.shortfalls[0].startswith("28 tasks cannot finish in time")
    assert f"u1 {plan.users['shortest_deadline_s'][0]} s (has 0.1 s)" in plan.shortfalls[0]
    stretched = users.assign(deadline_s=0.1 * plan.details["deadline_factor"])
    assert solve(sites, stretched, "dual").served_share == 1


@pytest.mark.parametrize(
    ("gcycles", "cause"), [(2.0, "cannot finish in time"), (0.19, "found no room")]
)
def test_the_shortest_deadline_works_and_a_shorter_one_does_not(four_cells, gcycles, cause):
    sites, users = four_cells
    users.loc[[0, 1], "cpu_gcycles"] = [gcycles, 0.15]
    plan = solve(sites, users, "dual", backhaul="ring", backhaul_mbps=0.02)
    shortest_s = plan.users["shortest_deadline_s"][0]
    assert plan.users["id"][plan.users["site"].isna()].tolist() == ["u1"]
    assert cause in plan.shortfalls[0]
    for factor, works in ((1.0, True), (0.99, False)):
        users.loc[0, "deadline_s"] = factor * shortest_s
        again = solve(sites, users, "dual", backhaul="ring", backhaul_mbps=0.02)
        assert (again.status != "partial") == works


def test_a_task_that_needs_the_backhaul_is_beyond_isolated_cells(four_cells):
    sites, users = four_cells
    users.loc[0, "cpu_gcycles"] = 0.3
    assert solve(sites, users).status == "optimal"
    assert 'may fit more, pass method="auto"' in solve(sites, users, "isolated").shortfalls[-1]


def test_with_every_site_off_the_devices_do_the_work(four_cells):
    sites, users = four_cells
    plan = solve(sites.assign(status="off"), users.assign(deadline_s=1.0))
    assert set(plan.users["place"]) == {"local"}
    assert plan.objective == pytest.approx(10 * (users["cpu_gcycles"] ** 3).sum())


def test_a_power_beyond_any_handset_is_pointed_out(four_cells):
    sites, users = four_cells
    users.loc[5, "gain_db"] = -160
    assert "u6 would transmit at more than 2 W" in solve(sites, users).warnings[0]
