"""Whole solves: the reference values, every method under every limit, and what goes wrong."""

import pandas as pd
import pytest

import planner
from planner.api.pipeline import solve_inputs
from planner.core.errors import InputError
from planner.core.run import Run
from planner.models.offload import ENERGY_PARTS, MODEL
from tests.models.offload.instances import Plain, inputs_of, random_inputs

PAPER_METHODS = ["greedy", "primal-dual"]


def solve(inputs, method, **run):
    """`solve_inputs` audits each plan, so returning at all shows that the plan is valid."""
    return solve_inputs(MODEL, inputs, method, Run(time_limit_s=300, **run))


@pytest.mark.parametrize("method", ["auto", "exact"])
def test_worked_example_is_solved_to_its_optimum(example, method):
    plan = solve(example, method)
    assert plan.status == "optimal"
    assert plan.objective == pytest.approx(6119.78, abs=0.005)
    assert plan.sites["on"].tolist() == [False, True, True, True]
    assert plan.sites["radius_m"].tolist() == pytest.approx([0, 49.50, 23.02, 21.38], abs=0.005)


@pytest.mark.parametrize(
    ("case", "optimum"), [("offload-1-25-100", 133938.37), ("offload-2-25-200", 290517.78)]
)
def test_auto_proves_the_reference_cases(public_data, case, optimum):
    folder = public_data.parent / "cases" / case
    if not folder.is_dir():
        pytest.skip("needs the offload cases, in a folder `cases` beside PLANNER_DATA")
    files = folder / "sites.csv", folder / "users.csv"
    plan = planner.solve(*files, model="offload", crs="local", time_limit=300)
    assert plan.status == "optimal"
    assert plan.objective == pytest.approx(optimum, rel=1e-4)
    assert plan.lower_bound <= optimum + 0.01


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("limits", [False, True])
def test_methods_against_brute_force(seed, limits):
    inputs = random_inputs(seed, 3, 4, limits=limits)
    optimum = Plain(inputs).optimum()
    for method in MODEL.methods:
        plan = solve(inputs, method)
        if optimum is None:
            assert plan.status == "partial"
        elif method in PAPER_METHODS:
            assert plan.status == "partial" or plan.objective >= optimum * (1 - 1e-9)
        else:
            assert (plan.status, plan.objective) == ("optimal", pytest.approx(optimum, rel=1e-4))


def test_energy_of_two_tasks_by_hand():
    """The CPU holds one task: 1 MB at 10 m stays, since relaying 0.5 MB at 20 m costs less."""
    sites = {"x": [0], "y": [0], "cpu_gcycles": 4.0, "cpu_ghz": 2.0, "cpu_w": 50.0}
    users = {"x": [10, 20], "y": [0, 0], "data_mb": [1, 0.5], "cpu_gcycles": 4.0}
    plan = solve(inputs_of(sites, users), "exact")
    assert plan.users["place"].tolist() == ["edge", "cloud"]
    by_hand = {
        "coverage_j": 20**2,
        "uplink_j": 8e6 * (50 + 10 * 10**2) / 1e9 + 4e6 * (50 + 10 * 20**2) / 1e9,
        "edge_j": 50 * 4 / 2,
        "wired_j": 0.0005 * 0.06 * 3.6e6,
        "cloud_j": 120 * 4 / 3.2,
    }
    assert {part: plan.details[part] for part in by_hand} == pytest.approx(by_hand)


def test_parts_add_up_by_site_and_in_total(example):
    plan = solve(example, "greedy")
    parts = [part for part in ENERGY_PARTS if part in plan.details]
    assert sum(plan.details[part] for part in parts) == pytest.approx(plan.objective)
    assert plan.sites["energy_j"].sum() == pytest.approx(plan.objective)
    of_tasks = plan.users.groupby("site")["energy_j"].sum().to_numpy()
    assert (plan.sites["energy_j"] - plan.sites["coverage_j"]).tolist() == pytest.approx(of_tasks)


def test_the_papers_measures_are_over_the_sites_that_are_on(example):
    details = solve(example, "exact").details
    assert details["sites_on"] == 3
    assert details["mean_radius_m"] == pytest.approx(31.3, abs=0.01)
    assert details["largest_radius_m"] == pytest.approx(49.5, abs=0.01)
    assert details["cpu_use"] == pytest.approx((20 / 20 + 6 / 30 + 7 / 40) / 3)
    assert details["bandwidth_use"] == pytest.approx((13.1 / 15.7 + 1.39 / 15.2 + 3.66 / 18.7) / 3)


@pytest.mark.parametrize("method", MODEL.methods)
def test_links_replace_distances_and_add_their_cost(method):
    links = pd.DataFrame(
        {
            "site": ["a", "b", "b"],
            "user": ["1", "1", "2"],
            "distance_m": [5, 6, 7],
            "cost": [900, 3, 4],
        }
    )
    sites, users = pd.DataFrame({"id": ["a", "b"]}), pd.DataFrame({"id": ["1", "2"]})
    plan = planner.solve(sites, users, "offload", method, links=links, time_limit=300)
    assert plan.users["site"].tolist() == ["b", "b"]
    assert (plan.details["coverage_j"], plan.details["link_cost_j"]) == (49, 7)


@pytest.mark.parametrize("method", MODEL.methods)
def test_too_little_bandwidth_says_where_and_by_how_much(method):
    sites = {
        "id": ["west", "east"],
        "x": [0, 900],
        "y": 0,
        "bandwidth_mhz": 4.0,
        "max_radius_m": 50,
    }
    plan = solve(inputs_of(sites, {"x": [1, 2, 3, 901], "y": 0}), method)
    assert (plan.status, plan.served_share, plan.lower_bound) == ("partial", 0.75, None)
    assert "Short of bandwidth by 2 MHz at 1 site (west)" in " ".join(plan.shortfalls)


@pytest.mark.parametrize("method", MODEL.methods)
@pytest.mark.parametrize(
    "site", [{"status": "off"}, {"max_radius_m": 1}, {"bandwidth_mhz": 0.0}], ids=str
)
def test_a_plan_that_can_serve_nobody_is_partial(method, site):
    plan = solve(inputs_of({"x": [0], "y": [0]} | site, {"x": [5, 6], "y": 0}), method)
    assert (plan.status, plan.served_share, plan.objective) == ("partial", 0, 0)


def test_a_stranded_task_is_repaired_and_reported():
    """The greedy gives the west site to the task next to it, which alone could go east."""
    sites = {"x": [0, 30], "y": 0, "bandwidth_mhz": 2.0, "max_radius_m": 30}
    plan = solve(inputs_of(sites, {"x": [1, -20], "y": 0}), "greedy")
    assert plan.users["site"].tolist() == ["1", "0"]
    assert "Repaired: found room for 1 task" in plan.warnings[0]


@pytest.mark.parametrize("method", PAPER_METHODS)
def test_a_method_that_runs_out_of_time_says_so_and_still_serves_all(example, method):
    plan = solve_inputs(MODEL, example, method, Run(time_limit_s=0))
    assert plan.served_share == 1
    assert any("ran out of time" in line or "was stopped" in line for line in plan.warnings)


def test_auto_with_no_time_is_not_behind_its_baseline():
    plan = solve_inputs(MODEL, random_inputs(0, 5, 40), "auto", Run(time_limit_s=0))
    assert plan.objective <= plan.details["baseline"]["objective"]


def test_a_warm_start_is_never_made_worse():
    inputs = random_inputs(0, 5, 40)
    earlier = solve(inputs, "exact")
    plan = solve(inputs, "auto", warm_start=earlier, iteration_limit=1)
    assert plan.objective <= earlier.objective * (1 + 1e-9)


@pytest.mark.parametrize(("cell", "cause"), [("-1", "at least 0|negative"), ("", "empty")])
def test_a_negative_or_missing_figure_is_an_error(tmp_path, cases, cell, cause):
    users = tmp_path / "users.csv"
    users.write_text(f"id,x,y,data_mb\nu1,5,5,1\nu2,9,9,{cell}\n")
    with pytest.raises(InputError, match=cause) as error:
        planner.solve(cases / "offload-example" / "sites.csv", users, "offload", crs="local")
    assert "users.csv" in str(error.value)
    assert "data_mb" in str(error.value)


def test_missing_columns_take_the_middle_of_the_papers_ranges():
    points = pd.DataFrame({"x": [0.0], "y": [0.0]})
    plan = planner.solve(points, points, "offload", "greedy", crs="local")
    assert plan.sites.loc[0, ["cpu_gcycles", "cpu_w"]].tolist() == [182, 85]
    assert any("data_mb 2.55" in note for note in plan.notes)
