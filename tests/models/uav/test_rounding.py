"""What each step of the hierarchical rounding promises to the next."""

from copy import deepcopy
from functools import cache

import numpy as np
import pytest

from planner.core.run import Run
from planner.models.uav.flows import Flows, solve_relaxation
from planner.models.uav.greedy import repair
from planner.models.uav.rounding import (
    cluster_servers,
    determine_superior_and_inferior,
    select_final_servers,
    whole_users,
)
from planner.solver.milp.solve import solve_milp
from tests.models.uav.instances import assert_within_limits, problem_of, random_problem

each_setting = pytest.mark.parametrize(
    ("seed", "alpha", "epsilon"),
    [(0, 0.5, 0.5), (1, 0.5, 1.0), (2, 0.375, 0.25), (3, 0.5, 0.1), (4, 0.25, 1.0), (5, 0.5, 0.8)],
)


@cache
def relaxed(seed):
    problem = random_problem(seed)
    return problem, solve_relaxation(
        problem, problem.usable_links(), problem.links.positions.site_xy, 600
    )


def after(step, seed, alpha, epsilon):
    """The problem, and the flows and clusters once Algorithm `step` has run."""
    problem, relaxation = relaxed(seed)
    flows, clusters = deepcopy(relaxation[0]), None
    determine_superior_and_inferior(
        flows, problem.links.positions.user_xy, alpha=alpha, epsilon=epsilon
    )
    if step >= 3:
        clusters = cluster_servers(flows, alpha=alpha)
    if step >= 4:
        select_final_servers(flows, clusters, epsilon=epsilon)
    return problem, flows, clusters


def checked_shares(problem, flows):
    """Sites by users. At every step, open servers carry all of each user, within bandwidth."""
    shares = np.zeros((problem.site_count, problem.user_count))
    for user, servers in enumerate(flows.of_user):
        shares[list(servers), user] = list(servers.values())
    assert shares.sum(axis=0) == pytest.approx(1, abs=1e-5)
    assert not shares[flows.opened == 0].any()
    assert flows.load_mhz == pytest.approx(shares @ problem.demand, abs=1e-6)
    assert (flows.load_mhz <= problem.capacity + 1e-5).all()
    return shares


def stretch(problem, shares):
    site, user = np.nonzero(shares)
    apart_m = np.hypot(
        *(problem.links.positions.site_xy[site] - problem.links.positions.user_xy[user]).T
    )
    return (apart_m / problem.max_reach[site]).max()


@pytest.mark.parametrize("seed", range(3))
def test_the_linear_program_meets_its_constraints(seed):
    problem, (flows, bound) = relaxed(seed)
    shares = checked_shares(problem, flows)
    assert (shares <= flows.opened[:, None] + 1e-6).all()
    assert (flows.load_mhz <= flows.opened * problem.capacity + 1e-5).all()
    assert stretch(problem, shares) <= 1
    assert bound == pytest.approx(flows.opened.sum(), abs=1e-4)
    assert flows.inferior(0.5), "the later steps would have nothing to do"


def test_the_linear_program_bounds_the_integer_one():
    problem = random_problem(0, sites=12, users=25, side_m=700)
    relaxation = solve_relaxation(
        problem, problem.usable_links(), problem.links.positions.site_xy, 600
    )
    fewest = solve_milp(problem, Run(time_limit_s=600)).objective
    assert problem.demand.sum() / 40 - 1e-6 <= relaxation[1] <= fewest + 1e-6


@each_setting
def test_algorithm_2_leaves_superior_servers_and_few_inferior_ones(seed, alpha, epsilon):
    problem, flows, _ = after(2, seed, alpha, epsilon)
    shares = checked_shares(problem, flows)
    inferior = flows.opened <= alpha
    assert (flows.opened[~inferior] == 1).all()
    assert ((flows.opened * inferior) @ (shares > 0) <= alpha + 1e-9).all()
    assert stretch(problem, shares) <= 1 + epsilon


@each_setting
def test_algorithm_3_puts_each_server_in_one_cluster_that_its_head_could_carry(
    seed, alpha, epsilon
):
    problem, flows, clusters = after(3, seed, alpha, epsilon)
    checked_shares(problem, flows)
    members = sorted(server for cluster in clusters.values() for server in cluster)
    assert members == np.flatnonzero(flows.opened).tolist()
    assert sorted(clusters) == flows.superior()
    for head, cluster in clusters.items():
        assert flows.load_mhz[cluster].sum() <= problem.capacity[head] + 1e-5
        apart_m = np.hypot(*(flows.xy_m[cluster] - flows.xy_m[head]).T)
        assert (apart_m <= flows.radius_m[cluster] + flows.radius_m[head]).all()


@each_setting
def test_algorithm_4_opens_whole_servers_and_stretches_links_little(seed, alpha, epsilon):
    problem, flows, clusters = after(4, seed, alpha, epsilon)
    assert stretch(problem, checked_shares(problem, flows)) <= 1 + 2 * epsilon
    assert set(flows.opened) == {0, 1}
    assert all(flows.opened[cluster].any() for cluster in clusters.values())


@each_setting
def test_the_finish_serves_each_user_whole_within_the_stated_limits(seed, alpha, epsilon):
    problem, flows, _ = after(4, seed, alpha, epsilon)
    placed, flying = whole_users(flows, problem, np.arange(problem.user_count), relax=False)
    user_site = repair(problem, problem.usable_links(), placed, flying, Run(time_limit_s=600))
    assert (user_site >= 0).all()
    assert_within_limits(problem, user_site)


def split_user(site_xy, reach_m, shares):
    """One user at the origin, whose servers are each as open as their share of it."""
    problem = problem_of(
        site_xy, [(0, 0)], reach_m=np.array(reach_m), bandwidth_mhz=9, demand_mhz=3
    )
    flows = Flows(problem, np.array(shares), problem.links.positions.site_xy)
    for server, share in enumerate(shares):
        flows.add(server, 0, share)
    return flows


def test_algorithm_2_merges_the_servers_of_a_cell_into_the_largest():
    flows = split_user([(1, 1), (2, 2), (-200, 0)], [390, 400, 400], [0.3, 0.3, 0.4])
    determine_superior_and_inferior(flows, np.zeros((1, 2)), alpha=0.5, epsilon=0.5)
    assert flows.opened.tolist() == [0, 1, 0.4]
    assert flows.of_user[0] == pytest.approx({1: 0.6, 2: 0.4})


def test_algorithm_3_opens_a_server_that_no_superior_one_absorbs():
    flows = split_user([(1, 1), (2, 2)], [400, 400], [0.5, 0.5])
    clusters = cluster_servers(flows, alpha=0.5)
    assert clusters[0] == [0]
    assert flows.of_user[0] == pytest.approx({0: 1})


def test_algorithm_4_hands_a_tiny_server_to_the_head_of_its_cluster():
    flows = split_user([(100, 0), (5, 0)], [400, 50], [0.7, 0.3])
    flows.opened[0] = 1
    select_final_servers(flows, {0: [0, 1]}, epsilon=0.5)
    assert flows.opened.tolist() == [1, 0]
    assert flows.of_user[0] == pytest.approx({0: 1})
