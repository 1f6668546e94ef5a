"""The `auto` method.

The linear relaxation gives a bound, a price for demand, and a pool of good sites. At that price
the problem falls apart into local ones. Each round re-solves neighbourhoods exactly from the
pool, anneals to find sites that the pool lacks, and then adds or closes sites to meet the goal.
"""

import itertools
from concurrent.futures import Executor
from dataclasses import replace

import numpy as np

from planner.core.run import Run
from planner.models.expand.anneal import Climate, anneal
from planner.models.expand.bound import Relaxation
from planner.models.expand.exact import prove
from planner.models.expand.greedy import settle
from planner.models.expand.incumbent import Incumbent
from planner.models.expand.layout import Layout
from planner.models.expand.milp import Choice
from planner.models.expand.neighbourhoods import Resolver
from planner.models.expand.problem import Sites, as_disks

_RELAXATION_SHARE = 0.35
_WARM, _HOT, _FROZEN = 0.003, 0.03, 0.0003
"""Temperatures, as shares of what a site costs."""
_STAGES = 12
_VISITS_PER_CALL = 2000
_PROOF_ROUNDS = (1, 10)
_MOST_IDLE_ROUNDS = 60
_REMEMBERED_LAYOUTS = 8
_FEW_SITES = 60
_MOST_OPTIONS = 500


def search(best: Incumbent, price: float, run: Run) -> None:
    """Improve on a greedy plan, whose last site paid `price` for a unit of weight."""
    run = replace(run, solver="HiGHS")
    with run.thread_pool(run.threads) as workers:
        _Search(best, price, run, workers).run()


class _Search:
    def __init__(self, best: Incumbent, price: float, run: Run, workers: Executor) -> None:
        self._best, self._problem, self._goal = best, best.problem, best.goal
        self._whole_run, self._workers = run, workers
        self._run = run.stage(run.remaining_s)
        self._random = np.random.default_rng(run.seed)
        self._bounding = Relaxation(as_disks(best.problem), best.goal, best.sites, price)
        self._guide = self._bounding
        if best.problem.rules.sectored:
            self._guide = Relaxation(best.problem, best.goal, best.sites, price)
        self._price = price
        self._seen: list[Sites] = [best.sites]

    def run(self) -> None:
        best = self._best
        self._relax(self._run.stage(_RELAXATION_SHARE * self._run.remaining_s))
        self._price = self._guide.price
        layout = Layout.of(self._problem, self._guide.ranked_sites(least_share=0.4))
        self._cool(layout, _WARM, 20, self._random)
        started_s = self._run.elapsed_s
        self._settle(layout.sites())
        # Keep back the time to turn the last round's layout into a plan.
        self._run.time_limit_s -= 1.5 * (self._run.elapsed_s - started_s)
        idle_rounds = 0
        for round_number in itertools.count(1):
            before = best.is_met, best.objective if best.is_met else best.uncovered
            self._round(layout)
            if round_number in _PROOF_ROUNDS and not best.is_proved:
                prove(best, self._bounding.safe_charge, self._run.stage(self._run.remaining_s / 3))
            improved = before != (best.is_met, best.objective if best.is_met else best.uncovered)
            idle_rounds = 0 if improved else idle_rounds + 1
            at_limit = round_number == self._run.iteration_limit or idle_rounds == _MOST_IDLE_ROUNDS
            if best.is_proved or at_limit or self._run.expired:
                return
            self._price *= self._goal.pressure(*layout.totals(self._problem)) ** 0.5
            self._price = min(self._price, self._guide.highest_price)
            self._explore(layout)

    def _relax(self, run: Run) -> None:
        def converge(relaxation: Relaxation) -> None:
            while not (relaxation.has_converged or run.expired or self._best.is_proved):
                relaxation.improve(run)
                if relaxation is self._bounding:
                    self._best.raise_bound(relaxation.bound)

        list(self._workers.map(converge, dict.fromkeys([self._bounding, self._guide])))

    def _round(self, layout: Layout) -> None:
        pool = np.concatenate([*reversed(self._seen), self._guide.ranked_sites()])
        pool = pool[np.sort(np.unique(pool, axis=0, return_index=True)[1])]
        resolver = Resolver(self._problem, layout, pool, self._price)
        resolver.sweep(self._run, self._workers, self._random)
        self._cool(layout, _FROZEN, 10, self._random)
        self._settle(layout.sites())
        if len(self._best.sites) <= _FEW_SITES and not self._best.is_proved:
            self._choose_from(pool[:_MOST_OPTIONS])

    def _explore(self, layout: Layout) -> None:
        """Anneal copies of the layout, for the sake of the sites that they find."""
        copies = [Layout.of(self._problem, layout.sites()) for _ in range(2)]
        heats = _HOT * self._random.uniform(0.2, [1.0, 2.0])
        list(self._workers.map(self._cool, copies, heats, [80, 80], self._random.spawn(2)))
        self._seen = [*self._seen, *(copy.sites() for copy in copies)][-_REMEMBERED_LAYOUTS:]

    def _settle(self, sites: Sites) -> None:
        """Turn a layout that is good at the price into one that meets the goal, and offer it."""
        problem, goal, run = self._problem, self._goal, self._whole_run
        layout = Layout.of(problem, settle(problem, goal, sites, run))
        self._best.offer(layout.sites())
        self._cool(layout, _FROZEN, 10, self._random, may_spend=False)
        if not self._run.expired:
            self._best.offer(settle(problem, goal, layout.sites(), run))

    def _choose_from(self, pool: Sites) -> None:
        """Among few sites no price may lead to the goal exactly, so impose the goal itself."""
        best = self._best
        choice = Choice(best.problem, np.unique(np.vstack([best.sites, pool]), axis=0), best.weight)
        run = self._run.stage(self._run.time_limit_s / 10)
        if best.offer(choice.solve(choice.for_goal(best.goal), best.sites, run)[0]):
            self._settle(best.sites)

    def _cool(
        self,
        layout: Layout,
        heat: float,
        visits_per_site: int,
        random: np.random.Generator,
        may_spend: bool = True,
    ) -> None:
        """Anneal from `heat` down to frozen."""
        site_cost = max(
            self._best.cost / (len(self._best.sites) or 1), self._problem.rules.cost.min()
        )
        state = random.integers(2**63, size=1, dtype=np.uint64)
        visits = (int(layout.size[0]) + 10) * visits_per_site // _STAGES
        for temperature in site_cost * np.geomspace(heat, _FROZEN / 3, _STAGES):
            climate = Climate(float(self._price), float(temperature), may_spend)
            for done in range(0, visits, _VISITS_PER_CALL):
                if self._run.expired:
                    return
                anneal(self._problem, layout, climate, min(_VISITS_PER_CALL, visits - done), state)
