"""This module solves covers in which every site that is on must reach a hub by a few hops.

1. The problem without its hops is solved on the sites that could reach a hub at all. That is a
   relaxation, so its bounds hold.
2. Its sites are joined to a hub, the busiest first, each by the cheapest way that the limits allow.
3. The sites that carry others' hops are a *backbone*. While that stays on, any set of the sites
   that see it is connected. So the rest is a cover with no hops, which any method can solve. Its
   plan has another backbone, and so on.
4. The MILP, with a level for each hop, finishes a small problem.
"""

import itertools
import logging
import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from planner.core.arrays import NONE, Flags, Floats
from planner.core.errors import InputError
from planner.core.run import OPTIMAL_GAP, Run
from planner.solver.budget import WorkBudget
from planner.solver.build import build_arrays, unavoidable_cost
from planner.solver.evaluate import better, evaluate, served_weight, with_bounds_of, with_relays
from planner.solver.link_arrays import covering_plan, serving_arrays
from planner.solver.parts import with_backups
from planner.solver.problem import CoverProblem, CoverSolution, OnPlan
from planner.solver.search.set_cover import SetCoverSearcher

_log = logging.getLogger(__name__)

Method = Callable[[CoverProblem, Run, CoverSolution | None], CoverSolution]
"""A `Method` solves a problem that has no hops, from a start that need not fit it."""

_RELAXED_TIME_SHARE = 0.35
_BACKBONE_TIME_SHARE = 0.25  # Of the time that is left, for the plan around each backbone.
_MOST_LINKS = 60_000_000
_PATIENCE = 3  # So many backbones in a row may fail to give a better plan.
_WANTED_COST = 1e-6  # A way prefers the sites that the plan wants anyway.


def reachable(problem: CoverProblem) -> CoverProblem:
    """Return the problem without the sites that could reach no hub, whatever else were on."""
    assert problem.backhaul
    return problem.only(problem.backhaul.attached(problem.in_service))


def joined(problem: CoverProblem, plan: CoverSolution) -> CoverSolution:
    """Return a plan whose sites all reach a hub, by adding relays or else by dropping sites."""
    graph, cost = problem.backhaul, problem.fixed_cost
    if graph is None:
        return plan
    if graph.attached(plan.site_on)[plan.site_on].all():
        return with_relays(problem, plan, plan.site_on)
    on, wanted = problem.forced_on.copy(), plan.site_on & problem.in_service
    weight = plan.assignments.by_site(problem.weight, problem.site_count)
    price = np.where(wanted, _WANTED_COST, 1.0) * (cost + _WANTED_COST * cost.mean())
    for site in np.lexsort((-weight, ~on, ~wanted))[: wanted.sum()]:
        if (way := way_to(problem, on, site, price)) is not None:
            grown = on.copy()
            grown[[site, *way]] = True
            on = grown if _keeps_limits(problem, grown) else on
    if not graph.attached(on)[on].all():
        raise InputError(
            "No way to a hub was found for the sites that must stay on, within the limits. "
            "Raise max_hops or max_sites, or add a hub.",
            subject="hubs",
        )
    table = plan.assignments.where(on[plan.assignments.site] & (plan.assignments.rank == 1))
    served = with_backups(problem, table, np.where(on, problem.reach_limit, -np.inf))
    return with_relays(problem, served, on)


def way_to(problem: CoverProblem, on: Flags, site: int, price: Floats) -> list[int] | None:
    """Return the further sites of least `price` that join a site to a hub, or None if none do."""
    graph = problem.backhaul
    if graph is None or graph.attached(on)[site]:
        return []
    # Each node stands for its site that is on, or else for its cheapest that is free.
    price = np.where(on, 0.0, np.where(_is_free(problem, on), price, np.inf))
    order, size = np.lexsort((on, -price)), len(graph.at_hub)
    node_site, node_price = np.zeros(size + 1, int), np.zeros(size + 1)
    node_site[graph.node[order]], node_price[graph.node[order]] = order, price[order]
    nodes = graph.cheapest_way(graph.node[site], node_price[:size])
    return nodes and [each for each in node_site[nodes].tolist() if not on[each]]


def _is_free(problem: CoverProblem, on: Flags) -> Flags:
    """Return the sites in service whose mast has room for them beside those that are on."""
    is_taken = np.isin(problem.site_mast, problem.site_mast[on & ~problem.forced_on])
    return problem.in_service & ~(is_taken & problem.exclusive)


def _keeps_limits(problem: CoverProblem, on: Flags) -> bool:
    masts = problem.site_mast[on & ~problem.forced_on]
    return bool(
        (problem.max_sites is None or on.sum() <= problem.max_sites)
        and (problem.budget is None or problem.budget_cost[on].sum() <= problem.budget)
        and not (problem.exclusive and len(np.unique(masts)) < len(masts))
    )


def backbone_of(problem: CoverProblem, on: Flags, seed: int = 0) -> Flags:
    """Return few of the sites that are on, through which all of those reach a hub."""
    assert problem.backhaul
    spare = np.random.default_rng(seed).permutation(np.flatnonzero(on & ~problem.forced_on))
    return problem.backhaul.carriers(on, on, spare)


def around(problem: CoverProblem, backbone: Flags) -> CoverProblem:
    """Return a problem with no hops, whose every plan reaches a hub through this backbone."""
    assert problem.backhaul
    usable = problem.backhaul.attached(backbone) & (backbone | _is_free(problem, backbone))
    left = problem.budget and max(0.0, problem.budget - problem.budget_cost[backbone].sum())
    return replace(problem.only(usable), forced_on=backbone, budget=left, backhaul=None)


def is_proved(problem: CoverProblem, plan: CoverSolution) -> bool:
    """Return whether a plan's own bounds leave no room for a better one."""
    bound = plan.lower_bound if plan.complete else plan.partial_bound
    most = math.inf if plan.servable_weight is None else plan.servable_weight
    serves_most = plan.complete or served_weight(problem, plan) >= most * (1 - 1e-9)
    return serves_most and bound is not None and bound >= plan.objective * (1 - OPTIMAL_GAP)


def by_backbones(
    problem: CoverProblem,
    run: Run,
    start: CoverSolution | None,
    method: Method,
    on_plan: OnPlan | None = None,
) -> CoverSolution:
    """Return a connected plan by a method that knows no hops, with that method's bounds."""
    problem = reachable(problem)
    stage = run.stage(_RELAXED_TIME_SHARE * run.remaining_s)
    relaxed = method(replace(problem, backhaul=None), stage, start)
    best = joined(problem, relaxed)
    if start is not None:
        best = better(problem, best, joined(problem, start))
    return improved(problem, run, with_bounds_of(problem, relaxed, best), method, on_plan)


def annealed(
    problem: CoverProblem, run: Run, best: CoverSolution, announce: OnPlan
) -> CoverSolution:
    """Anneal sites and hops together, where a plan is no more than a connected set of sites."""
    assert problem.backhaul
    is_plain = problem.backup is None and np.isinf(problem.capacity).all() and not problem.link_cost
    has_free_start = (problem.backhaul.node == NONE) == problem.forced_on
    links = problem.usable_links(_MOST_LINKS) if is_plain and has_free_start.all() else None
    if links is None or links.cost is not None or is_proved(problem, best):
        return best
    arrays = build_arrays(problem, links, np.arange(problem.user_count))
    is_short, budget = not best.complete, WorkBudget(run)
    arrays = serving_arrays(arrays) if is_short else arrays
    searchers = [
        SetCoverSearcher(arrays, 1000 * run.seed + job, problem) for job in range(budget.jobs)
    ]
    with run.thread_pool(run.threads) as pool:
        while not (budget.is_over or is_proved(problem, best) or (is_short and best.complete)):
            work = budget.affordable(budget.round_work)
            given = (
                best.site_on,
                best.objective - unavoidable_cost(problem),
                work,
                budget.remaining_work,
            )
            for job in [pool.submit(each.advance_from, *given) for each in searchers]:
                if (on := job.result()) is not None:
                    plan = covering_plan(arrays, np.flatnonzero(on[arrays.link_site]))
                    found = with_relays(problem, evaluate(problem, plan.user_site.astype(int)), on)
                    if better(problem, best, found) is found:
                        announce(best := with_bounds_of(problem, best, found))
            budget.end_round(work)
    return best


def improved(
    problem: CoverProblem, run: Run, best: CoverSolution, method: Method, on_plan: OnPlan | None
) -> CoverSolution:
    """Plan again around one backbone after another, while that gains. The bounds are kept."""
    current, failures, tried = best, 0, set()
    for turn in itertools.count():
        if not failures:
            _log.info(
                "Connected: cost %.8g, serving %.8g", best.objective, served_weight(problem, best)
            )
            run.report(best.objective, best.lower_bound)
            if on_plan:
                on_plan(best)
        if failures == _PATIENCE or run.expired or is_proved(problem, best):
            break
        backbone = backbone_of(problem, current.site_on, run.seed + turn)
        if failures % 2 and not current.complete:  # To serve more, any site may have to carry.
            backbone = current.site_on
        failures += 1
        if backbone.tobytes() in tried:
            continue
        tried.add(backbone.tobytes())
        stage = run.stage(_BACKBONE_TIME_SHARE * run.remaining_s)
        found = method(around(problem, backbone), stage, current)
        found = with_relays(problem, evaluate(problem, found.assignments), found.site_on)
        current = better(problem, found, current)
        if better(problem, best, current) is not best:
            best, failures = with_bounds_of(problem, best, current), 0
    return best
