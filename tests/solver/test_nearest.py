from dataclasses import replace

import numpy as np
import pytest

from planner.geo.space import Positions, Space
from planner.links.source import LinkTable
from planner.links.spatial import DistanceLinks
from planner.solver.nearest import nearest_capable, within_max_sites
from tests.solver.brute_force import assert_valid, random_problem


def closest_pairs_in_turn(problem):
    """The rule as the paper states it, over a list of every pair."""
    links = problem.links
    if not isinstance(links, LinkTable):
        site, user = np.indices((problem.site_count, problem.user_count)).reshape(2, -1)
        links = LinkTable(site, user, links.positions.distance_m(site, user))
    cost = np.zeros(len(links.site)) if links.cost is None else links.cost
    user_site, room = np.full(problem.user_count, -1), problem.capacity.copy()
    for reach, _, user, site in sorted(zip(links.level, cost, links.user, links.site, strict=True)):
        served = problem.weight[user_site >= 0].sum()
        if problem.coverage < 1 and served >= problem.coverage * problem.weight.sum() - 1e-9:
            break
        fits = problem.demand[user] <= room[site] and reach <= problem.reach_limit[site]
        if user_site[user] < 0 and fits:
            user_site[user] = site
            room[site] -= problem.demand[user]
    return user_site


@pytest.mark.parametrize("seed", range(100))
def test_follows_the_plain_rule(seed):
    """The tree and the heap give what sorting all pairs gives, ties included."""
    problem = random_problem(seed, most_sites=20, most_users=60)
    assert nearest_capable(problem).user_site.tolist() == closest_pairs_in_turn(problem).tolist()
    assert_valid(problem, within_max_sites(problem, nearest_capable))


def test_follows_the_plain_rule_across_the_antimeridian():
    """Radii of tens of kilometres, where a chord is no longer the distance."""
    problem = random_problem(3, most_sites=20, most_users=60)
    xy = np.random.default_rng(0).uniform(-1, 1, (problem.site_count + problem.user_count, 2))
    xy[:, 0] = xy[:, 0] % 360 - 180
    links = DistanceLinks(Positions(Space(geographic=True), *np.split(xy, [problem.site_count])))
    problem = replace(problem, links=links, max_reach=np.linspace(1e4, 9e4, problem.site_count))
    assert nearest_capable(problem).user_site.tolist() == closest_pairs_in_turn(problem).tolist()


def test_keeps_the_users_that_are_placed():
    """A given assignment is finished, on the capacity that it leaves."""
    problem = replace(random_problem(3, most_sites=20, most_users=60), max_sites=None, coverage=1)
    backwards = replace(problem, demand=problem.demand + 1, capacity=problem.capacity / 2)
    given = nearest_capable(backwards).user_site
    finished = nearest_capable(problem, given)
    assert (finished.user_site == given)[given >= 0].all()
    assert (finished.user_site >= 0).sum() > (given >= 0).sum() > 0
    assert_valid(problem, finished)
