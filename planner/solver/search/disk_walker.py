"""Annealing a whole network of disks, and keeping what is better wherever it is better."""

import numpy as np

from planner.core.arrays import Flags, Floats
from planner.solver.network import Network, among_users
from planner.solver.search.disks import anneal_disks, load_disks, new_disks
from planner.solver.search.layout import Layout, Painter
from planner.solver.search.walk import Candidate

_FIRST_WORK_PER_SITE = 1e5
_STAGE_WORK_PER_LINK = 100
_STEPS_PER_WALK = 10
# As shares of what the disks nearby cost.
_HOTTEST, _COLDEST = 0.1, 0.01


class DiskWalker:
    """Anneals for the key users alone, in stages. After each, it takes in the users it missed.

    Each cooling starts from the best plan, and is longer than the last.
    """

    def __init__(self, network: Network, key_users: Flags, plan: Candidate, seed: int) -> None:
        self.key_users = key_users.copy()
        self._random = np.random.default_rng(seed)
        self._hints = np.zeros((0, network.site_count))
        self.use(network)
        self._best, self._shared = self._painter.layout_of(plan.user_site), plan
        self._progress = self._work_left = self._stage_work_left = 0.0
        self._next_work = _FIRST_WORK_PER_SITE * network.site_count

    def use(self, network: Network) -> None:
        """Take up more links."""
        self._painter = Painter(network, self._seed())

    def guide(self, hints: Floats, key_users: Flags) -> None:
        self._hints = hints
        self.key_users |= key_users

    def walk(self, best: Candidate, work: float, remaining_work: float) -> Candidate:
        if self._work_left <= 0:
            is_last = remaining_work < 4 * self._next_work
            self._work_left = max(work, remaining_work if is_last else self._next_work)
            self._progress, self._next_work = 0.0, 3 * self._work_left
            self._mix_in(best)
            self._begin_stage(self._best)
        self._work_left = min(self._work_left, max(work, remaining_work))
        self._cool(min(work, self._work_left))
        if self._stage_work_left <= 0 or self._work_left <= 0:
            layout = self._painter.layout(self._disks.sites["paid"].copy(), self.key_users)
            self._mix_in(best)
            self._best = self._painter.mix(self._best, layout)
            self._begin_stage(layout)
        return self._best.candidate

    def _cool(self, work: float) -> None:
        until = self._progress + (1 - self._progress) * work / self._work_left
        for progress in np.linspace(self._progress, until, _STEPS_PER_WALK):
            temperature = _HOTTEST * (_COLDEST / _HOTTEST) ** progress * self._local_cost
            step_work = work / _STEPS_PER_WALK
            anneal_disks(self._keyed, self._disks, self._hints, temperature, step_work)
        self._progress = until
        self._work_left -= work
        self._stage_work_left -= work

    def _mix_in(self, shared: Candidate) -> None:
        if shared is not self._shared and shared is not self._best.candidate:
            self._shared = shared
            self._best = self._painter.mix(self._best, self._painter.layout_of(shared.user_site))

    def _begin_stage(self, layout: Layout) -> None:
        network = self._painter.network
        self._keyed = keyed = among_users(network, self.key_users)
        self._disks = new_disks(keyed, self._seed())
        load_disks(keyed, self._disks, layout.paid, np.zeros(keyed.user_count, np.bool_))
        # A town and the country around it need temperatures of their own.
        own = layout.paid[layout.candidate.user_site[self.key_users]]
        self._local_cost = np.sqrt(own * np.median(own))
        self._stage_work_left = _STAGE_WORK_PER_LINK * network.link_count

    def _seed(self) -> int:
        return int(self._random.integers(2**31))
