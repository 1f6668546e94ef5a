from dataclasses import replace

import highspy
import numpy as np
import pytest

from planner.core.errors import InputError
from planner.core.run import Run
from planner.geo.space import Positions, Space
from planner.links.spatial import DistanceLinks
from planner.solver.milp import solve, solvers
from planner.solver.milp.program import Program
from planner.solver.milp.solve import solve_milp
from planner.solver.problem import CoverProblem
from tests.solver.brute_force import assert_optimal, assert_valid, brute_force, random_problem

AMPLE_S = 600
COMPLETE_SEEDS = [seed for seed in range(12) if brute_force(random_problem(seed)).complete]


@pytest.fixture
def hard():
    """Tight capacities, which take HiGHS minutes."""
    xy = np.random.default_rng(0).uniform(0, 100, (210, 2))
    return CoverProblem(
        links=DistanceLinks(Positions(Space(geographic=False), xy[:10], xy[10:])),
        fixed_cost=np.zeros(10),
        capacity=np.full(10, 21.0),
        max_reach=np.full(10, np.inf),
        in_service=np.ones(10, bool),
        forced_on=np.zeros(10, bool),
        demand=np.ones(200),
        weight=np.ones(200),
        reach_cost=lambda _, reach: reach**2,
    )


@pytest.mark.parametrize("seed", range(100))
def test_agrees_with_brute_force(seed):
    """Every feature, alone and mixed, including demand that cannot be met."""
    problem = random_problem(seed)
    assert_optimal(problem, solve_milp(problem, Run(time_limit_s=AMPLE_S)))


@pytest.mark.parametrize("unit", [1e-12, 1e15])
def test_the_unit_of_cost_does_not_matter(hard, unit):
    """Costs under the solver's tolerances, or near its infinity, give the same plan."""
    links = DistanceLinks(replace(hard.links.positions, user_xy=hard.links.positions.user_xy[:15]))
    small = replace(hard, links=links, demand=np.ones(15), weight=np.ones(15))
    scaled = replace(small, reach_cost=lambda _, reach: unit * reach**2)
    expected, found = (
        solve_milp(problem, Run(time_limit_s=AMPLE_S)) for problem in (small, scaled)
    )
    assert found.objective / unit == pytest.approx(expected.objective)
    assert found.lower_bound / unit == pytest.approx(expected.objective, rel=1e-4)


@pytest.mark.parametrize("solver", ["HiGHS", "cbc"])
@pytest.mark.parametrize("seed", range(2))
def test_a_solver_in_its_own_process_agrees(seed, solver, monkeypatch):
    monkeypatch.setattr(solvers, "_FEW_VARIABLES", 0)
    problem = random_problem(seed)
    assert_optimal(problem, solve_milp(problem, Run(time_limit_s=AMPLE_S, solver=solver)))


@pytest.mark.parametrize("suffix", [".lp", ".mps"])
@pytest.mark.parametrize("seed", COMPLETE_SEEDS)
def test_an_exported_model_has_the_same_optimum(tmp_path, seed, suffix):
    """Read back with no help from us, constant cost included."""
    problem, path = replace(random_problem(seed), constant_cost=5.0), tmp_path / f"model{suffix}"
    solve_milp(problem, Run(time_limit_s=0, export_path=path))
    highs = highspy.Highs()
    highs.silent()
    highs.readModel(str(path))
    highs.run()
    assert highs.getObjectiveValue() == pytest.approx(brute_force(problem).objective)


def test_a_program_with_no_variables_costs_its_constant():
    answer = solvers.solve_program(Program(constant=7.0), Run(), np.zeros(0, bool), lambda *_: None)
    assert answer.bound == pytest.approx(7.0)


def test_no_time_gives_a_plan_and_claims_nothing(hard):
    solution = solve_milp(hard, Run(time_limit_s=0))
    assert assert_valid(hard, solution).complete
    assert solution.lower_bound is None


@pytest.mark.parametrize("few_variables", [0, 10**6], ids=["apart", "here"])
def test_an_interrupt_keeps_the_plan_and_an_honest_bound(hard, few_variables, monkeypatch):
    """PuLP calls such a run optimal. The interrupt comes once the solver has reported a bound."""
    monkeypatch.setattr(solvers, "_FEW_VARIABLES", few_variables)

    class Impatient(Run):
        def report(self, objective, lower_bound=None):
            if lower_bound:
                self.interrupt.set()

    solution = solve_milp(hard, Impatient(time_limit_s=AMPLE_S))
    assert assert_valid(hard, solution).complete
    assert 0 < solution.lower_bound < 0.99 * solution.objective


def test_refusals_say_what_to_do(hard, monkeypatch, tmp_path):
    with pytest.raises(InputError, match="Did you mean 'HiGHS'"):
        solve_milp(hard, Run(solver="hihgs"))
    with pytest.raises(InputError, match=r"must end in \.lp or \.mps"):
        solve_milp(hard, Run(export_path=tmp_path / "model.txt"))
    monkeypatch.setattr(solve, "MOST_LINKS", 1999)
    with pytest.raises(InputError, match=r"too large.*method=.auto"):
        solve_milp(hard, Run())


def test_cbc_works_in_a_temporary_folder_with_a_space(tmp_path, monkeypatch):
    (folder := tmp_path / "My Files").mkdir()
    monkeypatch.setattr("tempfile.tempdir", str(folder))
    problem = random_problem(COMPLETE_SEEDS[0])
    assert_optimal(problem, solve_milp(problem, Run(time_limit_s=AMPLE_S, solver="cbc")))
