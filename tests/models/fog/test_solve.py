"""Each method against the known cases, an independent solver and exact arithmetic."""

import numpy as np
import pytest
from scipy.special import lambertw

import planner
from planner.api.generation import generate
from planner.models.fog import MODEL, branch_and_bound
from planner.models.fog.branch_and_bound import lower_bound
from planner.models.fog.subproblem import best_nats
from tests.models.fog.instances import assert_limits_hold_exactly, solve, uneven_cells
from tests.models.fog.reference import local_optima_j

BEST_KNOWN_J = {"mesh": 0.046790582, "ring": 0.046861948, "none": 0.066188464}


@pytest.mark.parametrize(("backhaul", "best_j"), BEST_KNOWN_J.items())
def test_the_known_values_are_proved_and_dual_comes_close(four_cells, backhaul, best_j):
    auto, dual = (solve(*four_cells, method, backhaul=backhaul) for method in ("auto", "dual"))
    assert auto.status == "optimal"
    assert auto.objective == pytest.approx(best_j, rel=1e-6)
    assert dual.objective == pytest.approx(best_j, rel=1e-3)
    assert dual.lower_bound is None


def test_greedy_lies_between_isolated_cells_and_the_optimum(four_cells):
    greedy, isolated = (solve(*four_cells, method) for method in ("greedy", "isolated"))
    assert isolated.objective == pytest.approx(BEST_KNOWN_J["none"], rel=1e-6)
    assert isolated.lower_bound is None  # Its bound would not hold for the mesh.
    assert BEST_KNOWN_J["mesh"] < greedy.objective < 0.95 * isolated.objective


@pytest.mark.parametrize("seed", range(5))
def test_an_independent_solver_finds_the_same_energy_and_none_below_any_bound(seed, monkeypatch):
    sites, users, settings = uneven_cells(seed, site_count=2, user_count=4)
    sites["cpu_ghz"] *= 0.2
    best_j = min(local_optima_j(sites, users, **settings))
    rng, bounds_j = np.random.default_rng(seed), []

    def also_at_other_prices(problem, cpu_price, tolerance_j, run):
        for spread in np.repeat([0.01, 0.3, 3.0], 3):
            price = cpu_price * rng.lognormal(0, spread, len(cpu_price))
            bounds_j.append(lower_bound(problem, price, tolerance_j, run).energy_j)
        return lower_bound(problem, cpu_price, tolerance_j, run)

    monkeypatch.setattr(branch_and_bound, "lower_bound", also_at_other_prices)
    monkeypatch.setattr("planner.models.fog.solve._isolated", lambda *_: None)  # Another problem.
    plan = solve(sites, users, **settings)
    assert plan.objective == pytest.approx(best_j, rel=1e-4)
    assert plan.status == "optimal"
    assert max(plan.lower_bound, *bounds_j[:9]) <= best_j * (1 + 1e-7)


@pytest.mark.parametrize("seed", [230, 253])
def test_branching_closes_a_gap_that_prices_alone_leave(seed):
    sites, users, settings = uneven_cells(seed, site_count=2, user_count=4)
    sites["cpu_ghz"] *= 0.1
    users[["data_mb", "deadline_s"]] *= [8, 1.5]
    plan = solve(sites, users, **settings)
    best_j = min(local_optima_j(sites, users, start_count=4, **settings))
    assert plan.details["nodes"] > 1
    assert plan.status == "optimal"
    assert plan.lower_bound <= best_j <= plan.objective * (1 + 1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_more_links_never_cost_more(seed):
    sites, users, settings = uneven_cells(seed, site_count=4 + seed % 2, user_count=12)
    mesh, ring, star, none = (
        solve(sites, users, backhaul=backhaul, **settings).objective
        for backhaul in ("mesh", "ring", ("star-max", "star-min")[seed % 2], "none")
    )
    rounding = 1 + 1e-6
    assert mesh <= min(ring, star) * rounding
    assert max(ring, star) <= none * rounding


@pytest.mark.parametrize("seed", [6, 12, 15])
def test_every_method_meets_every_limit_exactly_and_none_beats_the_bound(seed):
    sites, users, settings = uneven_cells(seed, site_count=2 + seed % 4, user_count=4 + seed)
    sites["cpu_ghz"] *= 0.2
    plans = {method: solve(sites, users, method, **settings) for method in MODEL.methods}
    for plan in plans.values():
        assert_limits_hold_exactly(plan.sites, plan.users, plan.tables["flows"], **settings)
        assert plan.status == "partial" or plan.objective >= plans["auto"].lower_bound
    assert plans["dual"].objective == pytest.approx(plans["auto"].objective, rel=0.02)


@pytest.mark.parametrize("factor", [1e-9, 1e9])
def test_the_scale_of_the_energy_does_not_matter(four_cells, factor):
    sites, users = four_cells
    plan = solve(sites, users.assign(weight=factor))
    assert plan.status == "optimal"
    assert plan.objective / factor == pytest.approx(BEST_KNOWN_J["mesh"], rel=1e-6)


def test_the_bound_is_tight_for_an_idle_cell_with_no_cpu_of_its_own():
    sites, users, settings = uneven_cells(113, site_count=2, user_count=2)
    users = users.assign(site=["s1", "s0"], cpu_gcycles=[0.04, 0.015], deadline_s=[0.067, 0.083])
    plan = solve(sites.assign(cpu_ghz=[0, 0.14]), users.assign(cpu_ghz=0.55), **settings)
    assert plan.users["place"].tolist() == ["split", "local"]
    assert (plan.status, plan.details["nodes"]) == ("optimal", 1)


def test_the_bound_needs_no_branching_when_no_task_is_urgent():
    instance = generate(MODEL, {"deadline_s": 0.125}, seed=1)
    plan = solve(instance.sites, instance.users)
    assert (plan.status, plan.details["nodes"]) == ("optimal", 1)


@pytest.mark.parametrize("method", MODEL.methods)
def test_with_no_time_the_plan_still_holds(four_cells, method):
    plan = planner.solve(*four_cells, "fog", method, crs="local", time_limit=1e-9)
    assert plan.status == "feasible"
    if method == "auto":
        assert plan.lower_bound <= BEST_KNOWN_J["mesh"]
    else:
        assert plan.lower_bound is None
    assert_limits_hold_exactly(plan.sites, plan.users, plan.tables["flows"], backhaul_mbps=2)


@pytest.mark.parametrize("relative_price", np.logspace(-6, 30, 13))
def test_the_slot_step_is_the_lambert_w_formula(relative_price):
    expected = 1 + lambertw((relative_price - 1) / np.e).real
    assert best_nats.py_func(relative_price) == pytest.approx(expected, rel=1e-8)


def test_the_generator_has_the_papers_figures():
    instance = generate(MODEL, {}, seed=3)
    sites, users = instance.sites.set_index("id"), instance.users
    assert users.equals(generate(MODEL, {}, seed=3).users)
    assert sites["cpu_ghz"].tolist() == [1.7, 3.6, 3.8, 4.5]
    assert users["site"].value_counts().tolist() == [7] * 4
    assert users.distance(sites.geometry[users["site"]], align=False).between(49.9, 200.1).all()
    assert (users["cpu_gcycles"] / users["data_mb"] * 125).round().between(500, 1500).all()
