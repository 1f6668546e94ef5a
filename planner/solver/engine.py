"""The engine returns the best plan found in the time, and a bound on the best there is.

1. A relaxation may give a start and a first bound (`STARTS`).
2. The links to work on are listed (`shortlist`), and the start is completed over them.
3. If that serves too little, the served weight is maximised, with cost ignored.
4. The cost is minimised, among the plans that serve enough or else as much (`rounds`).
"""

import logging
import math
from dataclasses import replace
from functools import partial

import numpy as np

from planner.core.arrays import NONE, Floats
from planner.core.run import Run
from planner.links.source import LinkTable
from planner.solver.bound.key_users import LEAST_LINKS
from planner.solver.build import servable_weight, unavoidable_cost
from planner.solver.compiling import compile_side_by_side
from planner.solver.connected import by_backbones, is_proved, reachable
from planner.solver.evaluate import evaluate, required_weight, with_stronger_bounds
from planner.solver.incumbent import Incumbent
from planner.solver.link_arrays import ArrayPlan, new_incumbent, serving_arrays
from planner.solver.milp.shares import reach_of, split_demand
from planner.solver.milp.solve import solve_milp
from planner.solver.nearest import nearest_capable
from planner.solver.params import DEFAULT_PARAMS, SolverParams
from planner.solver.parts import Parts, backed_first
from planner.solver.problem import UNSERVED, CoverProblem, CoverSolution, OnPlan, SolverState
from planner.solver.rounds import Rounds
from planner.solver.search.annealing import PlanAnnealer
from planner.solver.shortlist import NearLinks, Shortlist, list_links
from planner.solver.transport import RelaxedStart, TransportStart

_log = logging.getLogger(__name__)
_NEARLY_FULL = 0.999  # Of all capacity. Longer lists would then serve next to nobody more.
_AMPLE_CAPACITY = 3.0  # Times the demand. With less, a plan that ignores it is too far off.
_RELAXED_TIME_SHARE = 0.45  # For a relaxation. The rest of the time fits its plan to the limits.
_CONNECTING_TIME_SHARE = 0.3  # For a start, where the MILP is to finish a problem with hops.
_ROUNDS_BEFORE_MILP = 15  # Of annealing, which by then has seldom more to give a small problem.
_NODES_PER_ROUND = 20  # The MILP's, where a count of rounds is to end the run.
_SERVING_TIME_SHARE = 0.7  # For serving more, if the first plan serves too little.


class UncapacitatedStart:
    """Dense demand with ample capacity is planned as if it had no limit, which is far quicker.

    Dropping constraints cannot raise the optimum, so that bound holds with the capacities too.
    """

    @staticmethod
    def supports(problem: CoverProblem, params: SolverParams) -> bool:
        """Return whether the demand is dense and the capacity ample."""
        capacity, demand = problem.capacity[problem.in_service], problem.demand.sum()
        no_rows = np.empty(0, np.int64)
        # Only a long table repays it for a partial cover: there the search by levels takes over.
        is_long = isinstance(problem.links, LinkTable) and len(problem.links) >= LEAST_LINKS
        return bool(
            (replace(problem, coverage=1.0) if is_long else problem).serves_all_freely
            and problem.links.costs(no_rows, no_rows) is None
            and (capacity < demand).any()
            and capacity.sum() >= _AMPLE_CAPACITY * demand
            and params.row_generation.is_dense(problem.user_count, problem.site_count)
        )

    @staticmethod
    def solve(
        problem: CoverProblem, params: SolverParams, run: Run, start: CoverSolution | None
    ) -> RelaxedStart:
        """Return a plan and a bound for the problem without its capacities."""
        unlimited = replace(problem, capacity=np.full(problem.site_count, np.inf))
        stage = run.stage(_RELAXED_TIME_SHARE * run.remaining_s)
        return RelaxedStart(replace(_solve_posed(unlimited, stage, start, params), state=None))


STARTS = (TransportStart, UncapacitatedStart)
"""The first that supports a problem is used."""


def solve_cover(
    problem: CoverProblem,
    run: Run,
    start: CoverSolution | None = None,
    params: SolverParams = DEFAULT_PARAMS,
    on_plan: OnPlan | None = None,
) -> CoverSolution:
    """Serve what is required, or else as much as can be found, at the least cost.

    `start` need not be complete, nor keep to the limits: what fits of it is kept, and the solve
    goes on from its `state`. `on_plan` hears of each better plan. `run.interrupt` stops the solve.
    """
    if not problem.user_count or not problem.site_count:
        return _serve_nobody(problem)
    if problem.backhaul:
        return _solve_connected(problem, run, start, params, on_plan)
    if problem.backup is not None and (problem.backup > 1).any() and problem.coverage < 1:
        return backed_first(problem, lambda posed: _solve_some_with_backups(posed, run, params))
    parts = Parts(problem)
    listener = on_plan and (lambda plan: on_plan(parts.to_users(plan)))
    solution = _solve_posed(parts.posed, run, start and parts.to_parts(start), params, listener)
    run.abandon_at.check()
    return parts.to_users(solution)


def _solve_connected(
    problem: CoverProblem,
    run: Run,
    start: CoverSolution | None,
    params: SolverParams,
    on_plan: OnPlan | None,
) -> CoverSolution:
    """Search for a connected plan, and leave what remains of a small problem's gap to the MILP."""
    problem = reachable(problem)
    is_small = not problem.links.has_more_than(params.branching.most_links, problem.reach_limit)
    stage = run.stage(_CONNECTING_TIME_SHARE * run.remaining_s) if is_small else run
    rounds = _ROUNDS_BEFORE_MILP if is_small else None
    best = by_backbones(problem, stage, start, partial(solve_cover, params=params), on_plan, rounds)
    if not is_small or run.expired or is_proved(problem, best):
        return best
    if run.iteration_limit is not None:
        run = replace(run, node_limit=_NODES_PER_ROUND * run.iteration_limit)
    return with_stronger_bounds(problem, solve_milp(problem, run, best), best)


def _solve_some_with_backups(
    problem: CoverProblem, run: Run, params: SolverParams
) -> CoverSolution:
    """Plan a partial cover in which whoever is served needs all its backups.

    The search cannot tie users together like that.

    Sharing each user's weight among its parts relaxes the tie, for a bound and a choice of users.
    Those are then planned for in full, and the MILP closes the gap of a small problem.
    """
    parts = Parts(problem)
    if parts.posed.backup_group is None:
        return parts.to_users(_solve_posed(parts.posed, run, None, params))
    size = np.bincount(parts.user)
    part_weight = (problem.weight / size)[parts.user]
    stage = run.stage(_RELAXED_TIME_SHARE * run.remaining_s)
    relaxed = _solve_posed(replace(parts.posed, weight=part_weight), stage, None, params)
    served = np.bincount(parts.user, relaxed.assignments.served_shares(len(parts.user))) / size
    is_able = (problem.able_sites()[0] != UNSERVED) & (problem.weight > 0)
    ranking = np.lexsort((-problem.weight, -served, ~is_able))[: is_able.sum()]
    enough = np.searchsorted(np.cumsum(problem.weight[ranking]), required_weight(problem))
    users = np.sort(ranking[: enough + 1])
    stage = run.stage(_SERVING_TIME_SHARE * run.remaining_s)
    table = solve_cover(problem.of_users(users), stage, None, params).assignments
    plan = evaluate(problem, table._replace(user=users[table.user]))
    if not parts.posed.links.has_more_than(params.branching.most_links, problem.reach_limit):
        plan = solve_milp(problem, run, plan)
    bounds = [each.lower_bound for each in (plan, relaxed) if each.lower_bound is not None]
    return replace(plan, lower_bound=max(bounds, default=None) if plan.complete else None)


def _solve_posed(
    problem: CoverProblem,
    run: Run,
    start: CoverSolution | None,
    params: SolverParams,
    on_plan: OnPlan | None = None,
) -> CoverSolution:
    with run.clock.in_use():
        try:
            relaxed = _relaxed_start(problem, params, run, start)
            state = (start and start.state) or (relaxed.plan.state if relaxed else None)
            far_links = relaxed.far_links if relaxed else None
            is_outdone = relaxed and start and start.objective > relaxed.plan.objective
            if far_links is not None and is_outdone:
                start = None  # Its few very long links would be listed, and then used in repairs.
            starts = [plan for plan in (start, relaxed and relaxed.plan) if plan]
            deadline = params.listing_deadline(run)
            shortlist = list_links(problem, params.shortlist, starts, far_links, deadline)
        except InterruptedError:
            return evaluate(problem, np.full(problem.user_count, UNSERVED))
        if not len(shortlist.users):
            return _serve_nobody(problem)
        compile_side_by_side(shortlist.arrays, run)
        known_bound = relaxed.plan.lower_bound if relaxed else None
        solve = _Solve(shortlist, params, run, on_plan)
        solution = solve.solution_from(starts, known_bound, state)
    if far_links is not None and not solution.complete and solution.assignments.is_whole:
        # With almost no spare capacity, the last room may lie beyond every listed link.
        sites = solution.site_on if problem.limits_sites else problem.in_service
        mended = nearest_capable(problem.only(sites), solution.user_site)
        if mended.complete:
            return replace(mended, lower_bound=known_bound)
    return solution


def _relaxed_start(
    problem: CoverProblem, params: SolverParams, run: Run, start: CoverSolution | None
) -> RelaxedStart | None:
    for strategy in STARTS:
        if strategy.supports(problem, params):
            _log.info("Start: %s", strategy.__name__)
            return strategy.solve(problem, params, run, start)
    return None


def _serve_nobody(problem: CoverProblem) -> CoverSolution:
    solution = evaluate(problem, np.full(problem.user_count, UNSERVED))
    if solution.complete:
        return replace(solution, lower_bound=solution.objective)
    return replace(solution, servable_weight=0.0)


class _Solve:
    def __init__(
        self, shortlist: Shortlist, params: SolverParams, run: Run, on_plan: OnPlan | None
    ) -> None:
        self.shortlist, self.problem = shortlist, shortlist.problem
        self.params, self.run, self.on_plan = params, run, on_plan
        self._least_unserved = 0.0
        """No plan leaves out less of the listed users' weight."""

    def solution_from(
        self, starts: list[CoverSolution], known_bound: float | None, state: SolverState | None
    ) -> CoverSolution:
        shortlist, run = self.shortlist, self.run
        plan, *others = [*map(self._first_plan, starts)] or [self._first_plan(None)]
        plan = next((other for other in others if other.beats(plan)), plan)
        listed = "all" if shortlist.is_complete else "the nearer"
        _log.info("Listed %s links: %s", listed, f"{shortlist.arrays.link_count:,}")
        if plan.excess_weight > 0 and not run.expired:
            plan = self._serve_most(self._with_best_split(plan))
        if plan.excess_weight > 0:
            shortlist.spare(plan.unserved_weight(shortlist.arrays))
            plan, known_bound = replace(plan, excess_weight=0.0), None
        return self._minimise_cost(plan, known_bound, state)

    def _first_plan(self, start: CoverSolution | None) -> ArrayPlan:
        """Complete the start, and list more links for as long as that leaves users out."""
        shortlist, problem, run = self.shortlist, self.problem, self.run
        user_site = None if start is None else shortlist.to_arrays(start.user_site)
        while True:
            search = PlanAnnealer(shortlist.arrays, run.seed)
            plan = search.complete(user_site, deadline=run.deadline)
            if plan.excess_weight == 0 or not isinstance(shortlist, NearLinks):
                return plan
            if shortlist.far_links is not None:
                plan = search.complete(plan.user_site, deadline=run.deadline, persist=True)
            user_site, demand = plan.user_site, problem.demand[shortlist.users]
            served = user_site != NONE
            is_full = shortlist.arrays.weight[served].sum() >= _NEARLY_FULL * self._most_that_fits()
            if plan.excess_weight == 0 or shortlist.is_complete or is_full or run.expired:
                return plan
            load = np.bincount(user_site[served], demand[served], problem.site_count)
            room = np.minimum(problem.capacity - load, demand.sum() + 1)
            # Users that stand on their sites leave lists of no length, which doubling would keep.
            least_m = max(np.median(shortlist.radius_m), 1e-3 * shortlist.full_radius_m.max())
            wider_m = 2 * np.maximum(shortlist.radius_m, least_m)
            if not shortlist.widen(np.where(room > 0, wider_m, 0.0), room):
                return plan

    def _serve_most(self, plan: ArrayPlan) -> ArrayPlan:
        """Ignore cost, and leave out as little as possible."""
        if plan.excess_weight == 0:
            return plan
        _log.info("The first plan serves too little: maximising the demand served")
        arrays, run = self.shortlist.arrays, self.run
        costless = serving_arrays(arrays)
        best = replace(plan, cost=0.0, excess_weight=plan.unserved_weight(costless))
        incumbent = new_incumbent(costless, best)
        self._least_unserved = max(0.0, float(arrays.weight.sum()) - self._most_that_fits())
        incumbent.raise_bound(self._least_unserved)
        stage = run.stage(_SERVING_TIME_SHARE * run.remaining_s)
        rounds = Rounds(costless, incumbent, self.params, stage)
        rounds.play(lambda: incumbent.cost <= arrays.spare_weight)
        if self.shortlist.is_complete:
            self._least_unserved = incumbent.bound
        best = incumbent.best
        found = PlanAnnealer(arrays, run.seed).complete(best.user_site, deadline=run.deadline)
        if best.split:
            split = split_demand(arrays, reach_of(costless, best), best.user_site, run)
            found = split if split and split.beats(found) else found
        return plan if plan.beats(found) else found

    def _with_best_split(self, plan: ArrayPlan) -> ArrayPlan:
        """Return the plan with a finer split if that is better, as pieces may waste room."""
        arrays = self.shortlist.arrays
        if not arrays.is_divisible:
            return plan
        usable = reach_of(serving_arrays(arrays), plan) | (not arrays.limits_sites)
        split = split_demand(arrays, usable, plan.user_site, self.run)
        return split if split and split.beats(plan) else plan

    def _most_that_fits(self) -> float:
        """Return the weight that all the capacity could hold, were it in one place."""
        problem, weight = self.problem, self.shortlist.arrays.weight
        demand = problem.demand[self.shortlist.users]
        capacity = np.sort(problem.capacity[problem.in_service])[::-1][: problem.max_sites].sum()
        if capacity >= demand.sum():
            return math.inf
        order = np.argsort(demand / np.maximum(weight, 1e-100))
        load, held = (np.append(0.0, np.cumsum(values[order])) for values in (demand, weight))
        capacity = max(capacity, np.finfo(float).tiny)  # Users of no demand always fit.
        return float(np.interp(capacity * (1 + 1e-9), load, held))

    def _minimise_cost(
        self, plan: ArrayPlan, known_bound: float | None, state: SolverState | None
    ) -> CoverSolution:
        shortlist, run, arrays = self.shortlist, self.run, self.shortlist.arrays
        offset = unavoidable_cost(self.problem)
        incumbent = new_incumbent(arrays, plan, offset, has_all_links=shortlist.is_complete)
        if not len(arrays.link_cost):
            incumbent.raise_bound(0.0)
        if known_bound is not None:
            incumbent.raise_bound(known_bound - offset)
        announced = None

        def report() -> bool:
            nonlocal announced
            bound = incumbent.bound + offset
            run.report(incumbent.cost + offset, bound if math.isfinite(bound) else None)
            if self.on_plan and (announced is None or incumbent.best.beats(announced)):
                announced = incumbent.best
                self.on_plan(self._solution(incumbent))
            return False

        report()
        _log.info("First plan: cost %.8g", incumbent.cost + offset)
        if not run.expired and not incumbent.is_closed:
            near_links = shortlist if isinstance(shortlist, NearLinks) else None
            prices = state and np.append(state.user_price[shortlist.users], state.upgrade_price)
            rounds = Rounds(arrays, incumbent, self.params, run, near_links, prices)
            rounds.play(report)
            report()
            state = self._state(rounds.root.prices)
        _log.info("Done: cost %.8g, bound %.8g", incumbent.cost + offset, incumbent.bound + offset)
        return replace(self._solution(incumbent), state=state)

    def _state(self, prices: Floats) -> SolverState:
        user_price, upgrade_price = np.split(prices, [len(self.shortlist.users)])
        user_price = self.shortlist.to_problem(user_price, np.nan)
        return SolverState(user_price, upgrade_price, np.maximum(self.shortlist.radius_m, 0.0))

    def _solution(self, incumbent: Incumbent[ArrayPlan]) -> CoverSolution:
        shortlist, problem = self.shortlist, self.problem
        user_site, upgraded = incumbent.best.user_site, None
        if problem.upgrade:
            upgraded = (
                shortlist.to_problem(PlanAnnealer(shortlist.arrays, 0).upgraded(user_site), 0) > 0
            )
        split, arrays = incumbent.best.split, shortlist.arrays
        assigned = split._replace(user=shortlist.users[split.user]) if split else None
        solution = evaluate(problem, assigned or shortlist.to_problem(user_site), upgraded)
        bound = incumbent.bound + incumbent.offset if math.isfinite(incumbent.bound) else None
        if solution.complete:
            return replace(solution, lower_bound=bound)
        unserved = incumbent.best.unserved_weight(arrays)
        most = servable_weight(problem, arrays, shortlist.users, unserved, self._least_unserved)
        # With users of no weight, the bound is for plans that also serve as many of those.
        partial_bound = bound if problem.weight.all() else None
        return replace(solution, servable_weight=most, partial_bound=partial_bound)
