"""The search's two aims: a smaller fleet that serves everyone, or more demand for a given one."""

from collections.abc import Iterable, Iterator
from itertools import count, cycle, repeat, takewhile

import numpy as np
from scipy import sparse

from planner.core.arrays import Flags, Floats, Rows
from planner.core.run import Run
from planner.models.uav.bounds import bound_anywhere
from planner.models.uav.formulation import only_for
from planner.models.uav.search.books import empty_books
from planner.models.uav.search.chains import chains_for
from planner.models.uav.search.moves import Temper, adopt, serve_waiting
from planner.solver.evaluate import evaluate
from planner.solver.problem import UNSERVED, CoverProblem, CoverSolution

_ROUND_WORK = 1_000_000
"""Links visited in a round: about a hundredth of a second."""
_WORK_PER_LINK = 300
"""Rounds are shorter than that on a tiny problem."""
_INSISTENT = Temper(growth=0.1, heat=0.0)
_FIRST_HEAT, _LAST_HEAT = 0.3, 0.001
"""In average users."""
_HEATS = 60
_MOVABLE_SHARE = 0.3
"""What a user counts for against grounding its UAV, if another flying UAV reaches it."""


class FleetSearch:
    """`best` only ever improves. Each method returns after `patience` rounds with no gain."""

    def __init__(
        self, problem: CoverProblem, links: sparse.csr_array, start: CoverSolution, seed: int
    ) -> None:
        self.best = start
        self._problem, self._links = problem, links
        self._books, self._chains = empty_books(problem, links), chains_for(problem.site_count)
        self._rng = np.random.default_rng(seed)
        self._work = min(_ROUND_WORK, _WORK_PER_LINK * links.nnz)

    def shrink(self, fewest: float, run: Run, patience: float) -> None:
        """Ground a UAV, serve its users with the others, and repeat. `best` must be complete.

        A user weighs more each time it is left waiting, so the hard ones end up deciding where
        the UAVs are.
        """
        self._books.weight[:] = 1.0
        self._adopt(self.best.site_on, self.best.user_site)
        gained_at = 0
        for done in _rounds(run):
            if self.best.objective <= fewest or done - gained_at >= patience:
                return
            if not self._waiting.any():
                self._ground_least_missed()
            if self._play(_INSISTENT):
                gained_at = done
                run.report(self.best.objective, fewest)

    def shrink_for_the_served(self, run: Run, patience: float) -> None:
        """Fewer UAVs for the users that a partial plan serves."""
        user_site = self.best.user_site.copy()
        served = user_site != UNSERVED
        if served.any():
            part = only_for(self._problem, served)
            start = evaluate(part, user_site[served])
            search = FleetSearch(part, self._links[:, served], start, run.seed)
            search.shrink(bound_anywhere(part), run, patience)
            user_site[served] = search.best.user_site
            self.best = evaluate(self._problem, user_site)

    def serve_everyone(self, run: Run, patience: float) -> None:
        """Try to complete a partial plan, with the largest fleet allowed."""
        self._fill_fleet(np.ones(self._problem.user_count), repeat(_INSISTENT), run, patience)

    def serve_more(self, most_weight: float, run: Run, patience: float) -> None:
        """Anneal a partial plan, with the largest fleet allowed, until it serves `most_weight`."""
        weight = self._problem.weight
        # A large problem needs more rounds at each heat.
        dwell = 1 + len(weight) // 1_000
        # The first rounds are cold, so that even a short run gains.
        heats = np.roll(np.geomspace(_FIRST_HEAT, _LAST_HEAT, _HEATS), 3).repeat(dwell)
        tempers = takewhile(
            lambda _: weight[self.best.user_site != UNSERVED].sum() < most_weight * (1 - 1e-6),
            cycle(Temper(growth=0.0, heat=heat) for heat in heats.tolist()),
        )
        self._fill_fleet(weight / weight.mean() + 1e-6, tempers, run, patience * dwell)

    def _fill_fleet(
        self, weight: Floats, tempers: Iterable[Temper], run: Run, patience: float
    ) -> None:
        if self.best.complete:
            return
        self._books.weight[:] = weight
        self._adopt(self._filled_up(self.best.site_on), self.best.user_site)
        gained_at = 0
        for done, temper in zip(_rounds(run), tempers, strict=False):
            if self._play(temper):
                gained_at = done
            if self.best.complete or done - gained_at >= patience:
                return

    @property
    def _waiting(self) -> Flags:
        return self._books.user_site == self._books.pool

    def _play(self, temper: Temper) -> bool:
        """One round. Returns whether it found a better plan."""
        serve_waiting(self._books, self._chains, temper, self._work, self._rng)
        waiting, weight = self._waiting, self._problem.weight
        missed = weight[self.best.user_site == UNSERVED].sum()
        if waiting.any() and weight[waiting].sum() >= missed * (1 - 1e-12):
            return False
        self.best = evaluate(self._problem, np.where(waiting, UNSERVED, self._books.user_site))
        return True

    def _adopt(self, flying: Flags, user_site: Rows) -> None:
        served = (user_site != UNSERVED) & flying[user_site]
        adopt(self._books, flying, np.where(served, user_site, self._books.pool).astype(np.int32))

    def _ground_least_missed(self) -> None:
        books, flying = self._books, self.best.site_on.copy()
        share = np.where(books.flying_options.size == 1, 1.0, _MOVABLE_SHARE)
        missed = np.bincount(books.user_site, books.weight * share, len(flying))
        flying[np.where(flying & ~books.forced_on, missed, np.inf).argmin()] = False
        self._adopt(flying, self.best.user_site)

    def _filled_up(self, flying: Flags) -> Flags:
        """With as many more UAVs as are allowed, those that reach the most unserved users first."""
        useful = np.flatnonzero(~flying & (self._books.reached.size > 0))
        unserved = self._links[useful] @ (self.best.user_site == UNSERVED).astype(float)
        limit = self._problem.max_sites
        spare = len(useful) if limit is None else limit - int(flying.sum())
        filled = flying.copy()
        filled[useful[np.argsort(-unserved, kind="stable")[:spare]]] = True
        return filled


def _rounds(run: Run) -> Iterator[int]:
    for done in count():
        if run.expired or done == run.iteration_limit:
            return
        yield done
