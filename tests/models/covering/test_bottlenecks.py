import itertools

import numpy as np
import pytest

from planner.models.covering.bottlenecks import bottlenecks
from tests.solver.brute_force import random_problem


@pytest.mark.parametrize("seed", range(100))
def test_shortages_add_up_to_the_worst_set_of_sites(seed):
    """Hall's theorem: the demand that must go unserved is the largest excess of any set."""
    problem = random_problem(seed, most_sites=6, most_users=25)
    problem.capacity[:] *= 0.7
    links = problem.usable_links()
    options = [set(links.site[links.user == user]) for user in range(problem.user_count)]

    def excess(sites):
        confined = [bool(own) and own <= set(sites) for own in options]
        return problem.demand[confined].sum() - problem.capacity[list(sites)].sum()

    everything = range(problem.site_count)
    subsets = (itertools.combinations(everything, size) for size in range(len(everything) + 1))
    groups = bottlenecks(problem, np.array([bool(own) for own in options]))
    assert sum(group.demand - group.capacity for group in groups) == pytest.approx(
        max(map(excess, itertools.chain(*subsets))), abs=1e-6
    )
    assert all(options[user] <= set(group.sites) for group in groups for user in group.users)
