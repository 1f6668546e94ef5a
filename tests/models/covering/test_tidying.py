from dataclasses import replace

import pytest

from planner.models.covering.tidying import tidy
from planner.solver.nearest import nearest_capable, within_max_sites
from tests.solver.brute_force import assert_valid, random_problem


@pytest.mark.parametrize("seed", range(60))
def test_a_tidied_plan_is_valid_and_no_worse(seed):
    """The plan to tidy is made on half the capacity, so that users are far off or left out."""
    problem = replace(random_problem(seed, most_sites=8, most_users=30), upgrade=None)
    rough = within_max_sites(replace(problem, capacity=problem.capacity / 2), nearest_capable)
    tidied = tidy(problem, rough)
    assert_valid(problem, tidied)
    assert (tidied.user_site >= 0)[rough.user_site >= 0].all()
    assert not rough.complete or tidied.objective <= rough.objective
