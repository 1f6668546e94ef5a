"""Each method against brute force, the known case and its own rule."""

import numpy as np
import pandas as pd
import pytest

import planner
from planner.api.generation import generate
from planner.core.errors import AuditError
from planner.models.device import MODEL, benders
from tests.models.device.instances import brute_force, choices_of, crowded_cells, solve


@pytest.fixture
def four_tasks():
    """`far` cannot be sent in time, `rushed` must be, and the others are free to choose."""
    sites = pd.DataFrame({"id": ["s"], "x": 0.0, "y": 0.0})
    users = pd.DataFrame(
        {
            "id": ["far", "rushed", "heavy", "light"],
            "x": 50.0,
            "y": 0.0,
            "gain_db": [-140.0, -80.0, -80.0, -80.0],
            "cpu_gcycles": [0.4, 2.0, 0.5, 0.1],
        }
    )
    return sites, users.assign(data_mb=2.0, cpu_ghz=0.5, edge_ghz=10.0, deadline_s=1.0)


@pytest.mark.parametrize("method", ["auto", "benders"])
def test_the_known_optimum_is_proved(cases, method):
    plan = solve(cases / "device-1-30/sites.csv", cases / "device-1-30/users.csv", method)
    assert plan.status == "optimal"
    assert plan.objective == pytest.approx(0.12196635, rel=1e-7)


@pytest.mark.parametrize("seed", range(20))
def test_both_exact_methods_match_brute_force(seed):
    sites, users = crowded_cells(seed)
    left_out, energy_j = brute_force(sites, users)
    for method in ("auto", "benders"):
        plan = solve(sites, users, method)
        assert plan.users["site"].isna().sum() == left_out
        assert plan.objective == pytest.approx(energy_j, rel=1e-7)
        assert plan.status == ("partial" if left_out else "optimal")


def test_benders_learns_both_kinds_of_cut_and_closes_its_bounds(four_tasks):
    sites, users = four_tasks
    plan = solve(sites.assign(cpu_ghz=20), users, "benders")
    trace = plan.tables["benders"]
    assert plan.users["place"].tolist() == ["local", "edge", "edge", "local"]
    assert trace["feasibility_cuts"].iloc[0] == 1  # `rushed` is late on its device.
    assert np.isnan(trace["upper_bound"].iloc[0])
    assert trace["optimality_cuts"].sum() == 2
    assert trace["lower_bound"].is_monotonic_increasing
    assert trace["upper_bound"].dropna().is_monotonic_decreasing
    assert trace.iloc[-1][["lower_bound", "upper_bound"]].tolist() == pytest.approx(
        [plan.objective] * 2
    )


def test_benders_cuts_off_a_task_that_looks_cheap_to_send_but_would_be_late(four_tasks):
    sites, users = four_tasks
    plan = solve(sites, users[2:].assign(max_power_dbm=[-30, 23]), "benders")
    assert plan.users["place"].tolist() == ["local", "edge"]
    assert plan.tables["benders"]["feasibility_cuts"].tolist()[:2] == [0, 1]


def test_benders_proves_200_tasks_whose_savings_follow_their_cpu():
    instance = generate(MODEL, {"users": 200, "sites": 4, "site_ghz": 200}, seed=4)
    users = instance.users.assign(cpu_ghz=0.7, deadline_s=2.0)
    auto, benders = (solve(instance.sites, users, method) for method in ("auto", "benders"))
    assert benders.gap < 1e-7
    assert benders.objective == pytest.approx(auto.objective, rel=1e-7)


def test_benders_out_of_time_still_returns_a_plan_and_says_so(four_tasks):
    plan = planner.solve(*four_tasks, "device", "benders", crs="local", time_limit=1e-9)
    assert plan.status == "feasible"
    assert "this is the plan of `local`" in plan.warnings[0]


@pytest.mark.parametrize(
    ("method", "places", "repaired"),
    [
        ("local", ["local", "edge", "local", "local"], "place is `edge` for rushed."),
        ("edge", ["local", "edge", "edge", "edge"], "place is `local` for far."),
    ],
)
def test_a_fixed_rule_reports_where_it_gave_way(four_tasks, method, places, repaired):
    plan = solve(*four_tasks, method)
    assert plan.users["place"].tolist() == places
    assert plan.warnings[0].endswith(repaired)
    assert plan.lower_bound is None


def test_tasks_that_exactly_fill_a_cpu_fit(four_tasks):
    sites, users = four_tasks
    users = users[2:].assign(edge_ghz=[1.1, 2.2])
    assert solve(sites.assign(cpu_ghz=3.3), users).users["place"].tolist() == ["edge", "edge"]


@pytest.mark.parametrize("method", MODEL.methods)
def test_an_impossible_task_is_named_and_the_rest_are_planned(four_tasks, method):
    sites, users = four_tasks
    users.loc[1, "deadline_s"] = 0.21
    plan = solve(sites, users, method)
    shortest_s = plan.users["shortest_deadline_s"][1]
    assert (plan.status, plan.served_share) == ("partial", 0.75)
    assert f"would work: rushed {shortest_s} s (has 0.21 s)" in plan.shortfalls[0]
    for factor, works in ((1.0, True), (0.999, False)):
        users.loc[1, "deadline_s"] = factor * shortest_s
        assert bool(choices_of(users.assign(max_power_dbm=23).iloc[1])) == works
        assert (solve(sites, users, method).status != "partial") == works


def test_a_task_crowded_out_of_its_site_is_told_apart(four_tasks):
    sites, users = four_tasks
    users.loc[2, "cpu_gcycles"] = 3.0
    plan = solve(sites.assign(cpu_ghz=15), users)
    assert "1 task found no room" in plan.shortfalls[0]
    assert "heavy 6 s (has 1 s)" in plan.shortfalls[0]


def test_the_generator_is_seeded_and_has_the_papers_cell():
    first, again, other = (generate(MODEL, {}, seed).users for seed in (1, 1, 2))
    assert first.equals(again)
    assert not first.equals(other)
    assert np.hypot(first.geometry.x, first.geometry.y).max() <= 100.1
    assert (first["cpu_gcycles"] / first["cpu_ghz"] <= first["deadline_s"]).all()


def test_a_wrong_benders_bound_reaches_the_audit(four_tasks, monkeypatch):
    true_solve = benders._Master.solve
    monkeypatch.setattr(benders._Master, "solve", lambda *given: (true_solve(*given)[0], 1e3))
    with pytest.raises(AuditError, match="lower bound is above"):
        solve(*four_tasks, "benders")
