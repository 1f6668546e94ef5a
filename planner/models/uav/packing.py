"""Fewer groups than the hierarchy gives: dissolve one at a time into its neighbours."""

from dataclasses import dataclass

import numpy as np

from planner.core.run import Run
from planner.models.uav.airspace import Airspace
from planner.models.uav.ejection import HOMELESS, house_everyone
from planner.models.uav.formulation import FIT
from planner.models.uav.hierarchy import Crowd, Groups

_EFFORTS = ((8, 30), (16, 150), (24, 600), (40, 2_500), (64, 10_000), (96, 40_000))
"""How many neighbours may make room, and in how many steps. Cheap attempts come first."""
_WORTH_REPEATING = 0.03
"""A pass is repeated at the same effort if it dissolved more than this share of the groups."""


def pack(crowd: Crowd, groups: Groups, airspace: Airspace, *, fewest: int, run: Run) -> Groups:
    """Dissolve groups until `fewest` are left, no effort helps, or the time is up."""
    packing = _Packing(crowd, airspace, groups, np.random.default_rng(run.seed))
    for neighbours, steps in _EFFORTS[: run.iteration_limit]:
        while True:
            before = packing.count
            for group in packing.emptiest_first():
                if packing.count <= fewest or run.expired:
                    return packing.result()
                packing.dissolve(group, neighbours, steps)
            if before - packing.count <= _WORTH_REPEATING * before:
                break
    return packing.result()


@dataclass
class _Packing:
    crowd: Crowd
    airspace: Airspace
    start: Groups
    rng: np.random.Generator

    def __post_init__(self) -> None:
        self.of_user = self.start.of_user.copy()
        self.centres_m = self.start.centres_m.copy()
        self.load_mhz = np.bincount(self.of_user, self.crowd.demand_mhz, len(self.centres_m))
        self.alive = np.arange(len(self.centres_m))

    @property
    def count(self) -> int:
        return len(self.alive)

    def emptiest_first(self) -> np.ndarray:
        return self.alive[np.argsort(self.load_mhz[self.alive], kind="stable")]

    def result(self) -> Groups:
        return Groups(np.searchsorted(self.alive, self.of_user), self.centres_m[self.alive])

    def dissolve(self, group: int, neighbours: int, steps: int) -> None:
        """Share a group's users among its nearest neighbours, if the search finds a way."""
        others = self.alive[self.alive != group]
        east_m, north_m = (self.centres_m[others] - self.centres_m[group]).T
        nearest = np.argpartition(east_m**2 + north_m**2, min(neighbours, len(others)) - 1)
        hosts = others[nearest[:neighbours]]
        room_mhz = len(hosts) * self.crowd.bandwidth_mhz * FIT - self.load_mhz[hosts].sum()
        if room_mhz < self.load_mhz[group]:
            return
        place = np.full(len(self.centres_m), HOMELESS - 1)
        place[hosts], place[group] = np.arange(len(hosts)), HOMELESS
        users = np.flatnonzero((place >= HOMELESS)[self.of_user])
        crowd = self.crowd._replace(
            xy_m=self.crowd.xy_m[users], demand_mhz=self.crowd.demand_mhz[users]
        )
        trial = Groups(place[self.of_user[users]], self.centres_m[hosts])
        steps += int((trial.of_user == HOMELESS).sum())
        if house_everyone(crowd, trial, self.airspace.leeway_m(trial.centres_m), steps, self.rng):
            self.of_user[users] = hosts[trial.of_user]
            self.centres_m[hosts] = trial.centres_m
            self.load_mhz[hosts] = np.bincount(trial.of_user, crowd.demand_mhz, len(hosts))
            self.alive = others
