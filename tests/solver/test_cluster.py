"""One problem spread over a cluster: regions searched apart, and sites priced apart."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import planner
from planner.api.workers import DaskWorkers
from planner.core.run import Run
from planner.solver.bound.lagrangian import SiteTerms
from planner.solver.bound.pricing import KnapsackPricer, MarginPricer
from planner.solver.engine import solve_cover
from planner.solver.params import RegionParams
from planner.solver.shortlist import NearLinks
from tests.clusters import PicklingCluster, local_cluster
from tests.solver.brute_force import assert_valid, brute_force, random_problem
from tests.solver.test_transport import CITY, hot_spot

IN_REGIONS = replace(CITY, regions=RegionParams(0, sites_per_region=2, sites_per_cover_region=2))


def test_plans_and_bounds_from_a_cluster_agree_with_brute_force():
    cluster = PicklingCluster(cores=3)
    for seed in range(150):
        problem = random_problem(seed)
        best = brute_force(problem)
        solution = solve_cover(problem, Run(iteration_limit=4, cluster=cluster), None, IN_REGIONS)
        assert_valid(problem, solution)
        if solution.complete:
            assert solution.lower_bound <= best.objective * (1 + 1e-9) + 1e-9
    assert cluster.jobs > 50


@pytest.mark.parametrize("slack", [1.5, np.inf])
def test_lost_jobs_change_nothing(slack):
    problem, found = hot_spot(0, 60, 500, slack), []
    for lost in ((), (0, 2)):
        run = Run(iteration_limit=6, cluster=PicklingCluster(3, lost))
        found.append(solve_cover(problem, run, None, IN_REGIONS))
        assert run.cluster.jobs > 6
    first = solve_cover(problem, Run(iteration_limit=0), None, IN_REGIONS)
    assert assert_valid(problem, found[0]).complete
    assert found[0].objective == found[1].objective < first.objective
    assert found[0].lower_bound == found[1].lower_bound > 0


@pytest.mark.parametrize("kind", [MarginPricer, KnapsackPricer])
def test_sites_priced_apart_have_the_terms_that_they_have_together(kind):
    listed = NearLinks(hot_spot(0, 1600, 300), CITY.shortlist, [])
    price, terms = np.random.default_rng(0).uniform(0, 300, 300), SiteTerms(*np.zeros((4, 1600)))
    cluster = PicklingCluster(cores=3)
    apart, together = (
        kind(listed, run).price(price, terms) for run in (Run(cluster=cluster), Run(threads=1))
    )
    assert cluster.jobs == 3
    assert together.profit.any()
    assert all(map(np.array_equal, apart, together))


def town():
    random = np.random.default_rng(0)
    sites, users = (
        pd.DataFrame(random.uniform(0, 1e4, (count, 2)), columns=["x", "y"])
        for count in (400, 1500)
    )
    return sites, users


@pytest.mark.parametrize(("victims", "warns"), [([1], False), ([1, 2], True), ([0], True)])
def test_no_plan_is_lost_with_a_worker_or_the_scheduler(tmp_path, monkeypatch, victims, warns):
    options = {"crs": "local", "settings": {"sites.capacity": 8}, "iterations": 5}
    first = planner.solve(*town(), **options | {"iterations": 0})
    submit = DaskWorkers.submit
    with local_cluster(tmp_path) as (address, processes):

        def submit_and_kill(workers, job):
            future = submit(workers, job)
            while workers.jobs_done >= 2 and victims:
                processes[victims.pop()].kill()
            return future

        monkeypatch.setattr(DaskWorkers, "submit", submit_and_kill)
        plan = planner.solve(*town(), **options, scheduler=address)
    assert not victims
    assert plan.lower_bound < plan.objective < first.objective
    assert any("The cluster did not finish" in each for each in plan.warnings) == warns


def test_a_cluster_that_was_of_no_use_is_reported(street, cluster):
    plan = planner.solve(*street, scheduler=cluster)
    assert plan.objective == pytest.approx(4100)
    assert "The cluster did none of the work" in plan.warnings[-1]
