from dataclasses import replace

import numpy as np
import pytest

from planner.core.run import Run
from planner.geo.space import Positions, Space
from planner.links.spatial import DistanceLinks
from planner.models.power import disk_lists
from planner.models.power.primal_dual import primal_dual
from planner.solver.nearest import within_max_sites
from planner.solver.problem import CoverProblem
from tests.models.power.street import sites_at, solve, users_at
from tests.solver.brute_force import assert_valid, random_problem


def papers_problem(seed, sites=6, users=40):
    rng = np.random.default_rng(seed)
    xy = rng.uniform(0, 10, (sites + users, 2)) ** 2
    capacity = rng.integers(users // sites + 1, 3 * users // sites, sites).astype(float)
    return CoverProblem(
        links=DistanceLinks(Positions(Space(geographic=False), xy[:sites], xy[sites:])),
        fixed_cost=rng.uniform(0, 100, sites) * (seed % 3 == 0),
        capacity=capacity if seed % 2 else np.full(sites, np.inf),
        max_reach=np.full(sites, np.inf),
        in_service=np.ones(sites, bool),
        forced_on=np.zeros(sites, bool),
        demand=np.ones(users),
        weight=np.ones(users),
        reach_cost=lambda _, reach: reach**2,
    )


def as_listed(problem):
    """Algorithm 1 word for word, on a dense table of disks, with the capacity lowered."""
    distance = np.linalg.norm(
        problem.links.positions.site_xy[:, None] - problem.links.positions.user_xy, axis=2
    )
    holds = distance[:, :, None] >= distance[:, None, :]  # site, disk, user
    unpaid = problem.fixed_cost[:, None] + distance**2
    user_site, room = np.full(problem.user_count, -1), problem.capacity.copy()
    while (waiting := user_site < 0).any():
        rate = np.minimum((holds & waiting).sum(axis=2), room[:, None])
        wait = np.where(rate > 0, unpaid / np.maximum(rate, 1), np.inf)
        site, disk = np.unravel_index(wait.argmin(), wait.shape)
        unpaid -= rate * wait[site, disk]
        user_site[holds[site, disk] & waiting] = site
        room[site] -= (holds[site, disk] & waiting).sum()
    return user_site


def plan_of(problem, time_limit_s=600):
    departures = []
    return primal_dual(problem, Run(time_limit_s=time_limit_s), departures), departures


def test_the_papers_guarantee_does_not_hold():
    """Two sites, so the paper promises at most twice the optimum. It pays nearly five times."""
    sites, users = sites_at(0, 2, capacity=1), users_at(0.99, -1)
    plan = solve(sites, users, "primal-dual")
    assert (plan.objective, plan.lower_bound) == (pytest.approx(9.9801), None)
    assert solve(sites, users, "exact").objective == pytest.approx(2.0201)


@pytest.mark.parametrize("seed", range(30))
def test_events_give_what_the_listing_gives(seed):
    problem = papers_problem(seed)
    assert plan_of(problem)[0].user_site.tolist() == as_listed(problem).tolist()


@pytest.mark.parametrize("seed", range(12))
def test_leaving_out_large_disks_changes_nothing(seed, monkeypatch):
    problem = papers_problem(seed, sites=25, users=300)
    with_all, _ = plan_of(problem)
    monkeypatch.setattr(disk_lists, "_FEW_LINKS", 0)
    monkeypatch.setattr(disk_lists, "_CELL_COUNT", 100)
    with_some, departures = plan_of(problem)
    assert (with_some.user_site.tolist(), departures) == (with_all.user_site.tolist(), [])


@pytest.mark.parametrize("seed", range(60))
def test_plans_are_valid_beyond_the_paper(seed):
    """Unequal demands, limits, link tables, coverage and max_sites."""
    problem = replace(random_problem(seed, most_sites=8, most_users=30), upgrade=None)
    assert_valid(problem, within_max_sites(problem, lambda part: plan_of(part)[0]))


def test_running_out_of_time_is_reported():
    solution, departures = plan_of(papers_problem(1), time_limit_s=0)
    assert solution.complete
    assert "time ran out" in departures[0]
