from dataclasses import replace

import numpy as np
import pytest

from planner.links.source import LinkTable
from planner.solver.nearest import make_room, nearest_capable
from tests.solver.brute_force import assert_valid, brute_force, random_problem


def crowded(seed):
    """Few links and little room, so that the nearest sites strand users."""
    problem = random_problem(seed, most_sites=5, most_users=8)
    rng = np.random.default_rng(seed)
    site, user = np.nonzero(rng.random((problem.site_count, problem.user_count)) < 0.5)
    capacity = np.full(problem.site_count, np.ceil(problem.demand.sum() / problem.site_count))
    links = LinkTable(site, user, rng.uniform(0, 4, len(site)))
    return replace(problem, links=links, capacity=capacity, max_sites=None, upgrade=None)


def test_repairs_are_valid_and_drop_nobody():
    rescued = 0
    for problem in map(crowded, range(150)):
        plain = nearest_capable(problem)
        mended = make_room(problem, plain)
        assert_valid(problem, mended)
        assert (mended.user_site >= 0)[plain.user_site >= 0].all()
        rescued += (mended.user_site >= 0).sum() - (plain.user_site >= 0).sum()
    assert rescued > 10


@pytest.mark.parametrize("seed", range(60))
def test_equal_demands_are_served_as_far_as_they_can_be(seed):
    problem = crowded(seed)
    ones = np.ones(problem.user_count)
    problem = replace(problem, demand=ones, weight=ones, coverage=1.0)
    mended = make_room(problem, nearest_capable(problem))
    assert (mended.user_site >= 0).sum() == brute_force(problem).weight
