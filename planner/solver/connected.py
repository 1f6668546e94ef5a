"""This module solves covers in which every site that is on must reach a hub by a few hops.

1. The problem without its hops is solved on the sites that could reach a hub at all. That is a
   relaxation, so its bounds hold.
2. Its sites are joined to a hub, the busiest first, each by the cheapest way that the limits allow.
3. With no capacities or backups, a plan is just a connected set of sites, and those are annealed.
4. The sites that carry others' hops are a *backbone*. While that stays on, any set of the sites
   that see it is connected. So the rest is a cover with no hops, which any method can solve. Its
   plan has another backbone, and when that gains nothing, ways at random prices give a new one.
5. The MILP, with a level for each hop, finishes a small problem.
"""

import logging
import math
from collections.abc import Callable, Iterator
from contextlib import suppress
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

# Each step has this share of the time that is left: the relaxation, annealing, and each backbone.
_RELAXED_TIME_SHARE, _ANNEALING_TIME_SHARE, _BACKBONE_TIME_SHARE = 0.5, 0.9, 0.25
_PATIENCE, _LONG_PATIENCE = 4, 200  # So many backbones in a row may fail to give a better plan.
_WANTED_COST = 1e-6  # A way prefers the sites that the plan wants anyway.


def reachable(problem: CoverProblem) -> CoverProblem:
    """Return the problem without the sites that could reach no hub, whatever else were on."""
    assert problem.backhaul
    return problem.only(problem.backhaul.attached(problem.in_service))


def joined(
    problem: CoverProblem, plan: CoverSolution, noise: Floats | float = 1.0
) -> CoverSolution:
    """Return a plan whose sites all reach a hub, by adding relays or else by dropping sites.

    Relays are chosen by their cost times `noise`.
    """
    graph, cost = problem.backhaul, problem.fixed_cost * noise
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
    node_site, node_price = np.zeros(size + 1, int), np.full(size + 1, np.inf)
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
    is_cheapest = bound is not None and bound >= plan.objective * (1 - OPTIMAL_GAP)
    return is_cheapest and _serves_enough(problem, plan)


def _serves_enough(problem: CoverProblem, plan: CoverSolution) -> bool:
    most = math.inf if plan.servable_weight is None else plan.servable_weight
    return plan.complete or served_weight(problem, plan) >= most * (1 - 1e-9)


def by_backbones(
    problem: CoverProblem,
    run: Run,
    start: CoverSolution | None,
    method: Method,
    on_plan: OnPlan | None = None,
    rounds: int | None = 0,
) -> CoverSolution:
    """Return a connected plan by a method that knows no hops, with that method's bounds.

    A plain cover is also annealed for so many `rounds`. None asks for as long a search as the run
    allows.
    """
    problem = reachable(problem)
    stage = run.stage(_RELAXED_TIME_SHARE * run.remaining_s)
    relaxed = method(replace(problem, backhaul=None), stage, start)
    best = joined(problem, relaxed)
    if start is not None:
        best = better(problem, best, joined(problem, start))
    best = with_bounds_of(problem, relaxed, best)

    def offer(plan: CoverSolution) -> None:
        nonlocal best
        if plan is best or better(problem, best, plan) is not best:
            best = with_bounds_of(problem, best, plan)
            _log.info("Connected: cost %.8g", best.objective)
            run.report(best.objective, best.lower_bound)
            if on_plan:
                on_plan(best)

    offer(best)
    if rounds != 0 and not is_proved(problem, best):
        stage = run.stage(_ANNEALING_TIME_SHARE * run.remaining_s)
        stage.iteration_limit = run.iteration_limit or rounds
        for plan in _annealed(problem, stage, lambda: best):
            offer(plan)
    failures, tried, current, random = 0, set(), best, np.random.default_rng(run.seed)
    patience = _PATIENCE if rounds is not None else run.iteration_limit or _LONG_PATIENCE
    while failures < patience and not run.expired and not is_proved(problem, best):
        on = current.site_on
        if failures > 1:  # Other ways give another backbone, unless they break a limit.
            busy = evaluate(problem, current.assignments)
            with suppress(InputError):
                on = joined(problem, busy, random.random(len(on)) ** 3).site_on
        # To serve more, any site may have to carry.
        is_whole = failures % 2 and not current.complete
        backbone = on if is_whole else backbone_of(problem, on, int(random.integers(2**31)))
        failures, before = failures + 1, best
        if backbone.tobytes() not in tried:
            tried.add(backbone.tobytes())
            stage = run.stage(_BACKBONE_TIME_SHARE * run.remaining_s)
            found = method(around(problem, backbone), stage, current)
            found = with_relays(problem, evaluate(problem, found.assignments), found.site_on)
            offer(current := better(problem, found, current))
        failures *= best is before
    return best


def _annealed(
    problem: CoverProblem, run: Run, best: Callable[[], CoverSolution]
) -> Iterator[CoverSolution]:
    """Yield plans from annealing sites and hops together, if a plan is just a set of sites."""
    assert problem.backhaul
    is_plain = problem.backup is None and np.isinf(problem.capacity).all() and not problem.link_cost
    may_drop_any = ((problem.backhaul.node == NONE) == problem.forced_on).all()
    links = problem.usable_links() if is_plain and may_drop_any else None
    if links is None or links.cost is not None or not len(links):
        return
    arrays, budget = build_arrays(problem, links, np.arange(problem.user_count)), WorkBudget(run)
    is_done = is_proved
    if not best().complete:
        arrays, is_done = serving_arrays(arrays), _serves_enough
    seeds = range(1000 * run.seed, 1000 * run.seed + budget.jobs)
    searchers = [SetCoverSearcher(arrays, seed, problem) for seed in seeds]
    with run.thread_pool(run.threads) as pool:
        while not budget.is_over and not is_done(problem, best()):
            work, cost = (
                budget.affordable(budget.round_work),
                best().objective - unavoidable_cost(problem),
            )
            given = best().site_on, cost, work, budget.remaining_work
            for job in [pool.submit(each.advance_from, *given) for each in searchers]:
                if (on := job.result()) is not None:
                    plan = covering_plan(arrays, np.flatnonzero(on[arrays.link_site]))
                    yield with_relays(problem, evaluate(problem, plan.user_site), on)
            budget.end_round(work)
