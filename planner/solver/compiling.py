"""Small problems make the engine compile its kernels, ahead of their use or side by side.

Numba compiles one function at a time in a process, so processes share the work through its cache.
"""

from contextlib import closing
from dataclasses import replace

import numpy as np

from planner.core.jit import awaits_compiling
from planner.core.run import Run
from planner.core.workers import Process, core_count
from planner.geo.space import LOCAL_PLANE, Positions
from planner.links.spatial import DistanceLinks
from planner.solver.bound.volume import PriceAscent, ascend_prices
from planner.solver.build import build_arrays
from planner.solver.link_arrays import LinkArrays
from planner.solver.problem import CoverProblem
from planner.solver.search.annealing import Cooling, PlanAnnealer


def trial_problem(sites: int = 30, users: int = 150) -> CoverProblem:
    """Return a small seeded problem with no capacities, whose cost is the square of the reach."""
    random = np.random.default_rng(0)
    site_xy, user_xy = 100 * random.random((sites, 2)), 100 * random.random((users, 2)) ** 2
    return CoverProblem(
        links=DistanceLinks(Positions(LOCAL_PLANE, site_xy, user_xy)),
        fixed_cost=random.uniform(50, 100, sites),
        capacity=np.full(sites, np.inf),
        max_reach=np.full(sites, np.inf),
        in_service=np.ones(sites, np.bool_),
        forced_on=np.zeros(sites, np.bool_),
        demand=np.ones(users),
        weight=np.ones(users),
        reach_cost=lambda _, reach: reach**2,
    )


def trial_arrays(problem: CoverProblem | None = None) -> LinkArrays:
    """Return the arrays of a problem, by default of a tiny one with capacities."""
    problem = problem or replace(trial_problem(3, 6), capacity=np.full(3, 3.0))
    links = problem.links.within(problem.reach_limit)
    return build_arrays(problem, links, np.arange(problem.user_count))


def compile_bound() -> None:
    """Call each kernel of the general bound once."""
    ascent = PriceAscent(trial_arrays())
    ascent.evaluate_at(ascent.prices)
    ascent.reduced_costs()


def compile_side_by_side(arrays: LinkArrays, run: Run) -> None:
    """On first use, have a second process compile the bound while this one compiles the search."""
    if not awaits_compiling(ascend_prices) or min(run.threads, core_count()) < 2:
        return
    # Should it fail, this process compiles the bound when it needs it.
    with run.clock.paused(), closing(Process(lambda _: compile_bound(), quiet=True)) as other:
        search = PlanAnnealer(trial_arrays(), seed=0)
        plan = search.complete()
        if not (arrays.is_pure_cover or arrays.is_flat):
            Cooling(search, plan, work=1.0).advance(1.0)
        list(other)  # It sends nothing, so this waits for its end.
