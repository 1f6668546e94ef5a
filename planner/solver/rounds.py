"""The engine's main loop: rounds of two jobs, which bound, branch or search side by side.

Jobs share nothing while they run, and their results are merged in a fixed order, so the outcome
does not depend on the number of threads or on their timing.
"""

import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np

from planner.core.run import Run
from planner.solver.bound.crowd import CrowdBound
from planner.solver.bound.root import VolumeBound
from planner.solver.key_users import is_a_crowd
from planner.solver.network import Network
from planner.solver.proof.closing import FEW_LINKS, SMALL_WORK, Proof
from planner.solver.search.searchers import Job, choose_searchers
from planner.solver.search.walk import Search
from planner.solver.shortlist import Shortlist
from planner.solver.standing import JOBS_PER_ROUND, Pace, Standing

_MOST_BUSY_SITES_TO_BRANCH = 300
_MOST_ROOT_SHARE = 0.85
_MOST_WIDENING_SHARE = 0.5
_TRIAL_WORK = 2e9
_GRACE_WORK = 2e8


class Rounds:
    def __init__(
        self, network: Network, standing: Standing, run: Run, shortlist: Shortlist | None
    ) -> None:
        """`shortlist` is given when links are left out of `network`."""
        self.standing, self.run, self.shortlist = standing, run, shortlist
        self.pace = Pace(run)
        is_crowded = network.is_pure_cover and is_a_crowd(network.user_count, network.site_count)
        bound_kind = CrowdBound if is_crowded else VolumeBound
        self.root = bound_kind(network, standing.best, shortlist)
        self.searchers = choose_searchers(self.root, standing, self.pace)
        self.proof: Proof | None = None
        self._is_root_spent = False
        self._improved_at_work = 0.0
        self._near_at_work = math.inf

    def play(self, after_round: Callable[[], bool]) -> None:
        """Go on until the gap is closed, the run is over, or `after_round` returns True."""
        try:
            with ThreadPoolExecutor(1) as pool:
                while not self.pace.is_over and not self._is_settled() and not after_round():
                    self._play_round(pool)
        finally:
            if self.proof:
                self.proof.close()
        if self.root.bound == -math.inf and not self.run.expired:
            self.root.finish()
        self.standing.raise_bound(self.root.bound)

    def _is_settled(self) -> bool:
        """A plan within the gap that counts as optimal gets a little longer to become exact."""
        standing, spent_work = self.standing, self.pace.spent_work
        if self.proof and self.proof.threads_in_background:
            return False
        if standing.is_near_enough:
            self._near_at_work = min(self._near_at_work, spent_work)
        is_overdue = spent_work > 1.5 * self._near_at_work + _GRACE_WORK
        return standing.is_final or standing.is_closed or is_overdue

    def _play_round(self, pool: ThreadPoolExecutor) -> None:
        standing, before, work = self.standing, self.standing.best, self.searchers.round_work
        jobs = self._bounding_jobs(work)
        busy = len(jobs) + (self.proof.threads_in_background if self.proof else 0)
        jobs += self.searchers.jobs(JOBS_PER_ROUND - busy, work)
        if len(jobs) > 1 and self.run.threads > 1:
            second = pool.submit(jobs[1])
            plans = [jobs[0](), second.result()]
        else:
            plans = [job() for job in jobs]
        self.pace.end_round(work)

        self.searchers.collect(plans)
        standing.raise_bound(self.root.bound)
        if not self._is_root_spent:
            self._follow_root()
        if self.proof and not self.run.expired:
            self._follow_proof(self.proof)
        if standing.best.beats(before):
            self._improved_at_work = self.pace.spent_work

    def _bounding_jobs(self, work: float) -> list[Job]:
        standing, pace, proof = self.standing, self.pace, self.proof
        if not self.root.is_done:
            return [partial(self.root.advance, work, standing.cost, standing.cutoff())]
        if not proof:
            return []
        # Effort follows the outlook: a tree that is closing in on a settled plan gets most of it.
        hands, is_flexible = 1, pace.round % 4 > 0
        if is_flexible and proof.share_closed > 0.4:
            hands += pace.spent_work > 2 * self._improved_at_work
        elif is_flexible and proof.share_closed < 0.1 and pace.spent_work > _TRIAL_WORK:
            return []
        return list(proof.jobs(hands, work))

    def _follow_root(self) -> None:
        """Steer the search by the latest prices, and once they are final, round them to a plan."""
        root, standing = self.root, self.standing
        if self.run.expired:
            return
        self.searchers.follow_root()
        if self.pace.share_spent <= _MOST_WIDENING_SHARE:
            self._widen_shortlist()
        is_small = not self.shortlist and root.network.link_count <= FEW_LINKS
        is_late = self.pace.share_spent > _MOST_ROOT_SHARE
        if not root.is_done and (is_late or (is_small and self.pace.spent_work > SMALL_WORK)):
            root.finish()
            standing.raise_bound(root.bound)
        if not root.is_done:
            return
        self._is_root_spent = True
        if not root.network.is_pure_cover:
            search = Search(root.network, 0)
            search.guide(root.upgrade_price)
            paid = np.median(root.hints(), axis=0)
            standing.offer(search.complete(paid=paid, should_stop=lambda: self.run.expired))
        if not self.shortlist and standing.busy_sites <= _MOST_BUSY_SITES_TO_BRANCH:
            self.proof = Proof(root, standing, self.run)

    def _widen_shortlist(self) -> None:
        root, shortlist = self.root, self.shortlist
        unlisted, root.unlisted = root.unlisted, None
        if not shortlist or not unlisted:
            return
        matters = unlisted.gain.sum() > 0.01 * (self.standing.cost - root.ascent.bound)
        if matters and shortlist.widen(
            shortlist.spread_out(unlisted.reach, unlisted.gain), unlisted.gain
        ):
            root.widen(shortlist)
            self.searchers.widen(shortlist.network)
            self.shortlist = None if shortlist.is_complete else shortlist

    def _follow_proof(self, proof: Proof) -> None:
        reduced = proof.reduced
        proof.review(self.pace.spent_work, self.searchers.key_users)
        if proof.reduced is not None and proof.reduced is not reduced:
            self.searchers.narrow(proof.reduced)
