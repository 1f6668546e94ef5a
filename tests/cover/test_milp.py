import pytest

from planner.cover.milp import solve_milp
from planner.run import Run
from tests.cover.brute_force import assert_optimal, random_problem


@pytest.mark.parametrize("seed", range(120))
def test_agrees_with_brute_force(seed):
    """Every feature, alone and mixed, including demand that cannot be met."""
    problem = random_problem(seed)
    assert_optimal(problem, solve_milp(problem, Run(time_limit_s=600)))
