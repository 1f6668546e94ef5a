"""These links let a benchmark or a test pose a problem by any path loss."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from planner.core.arrays import Floats, Rows
from planner.links.spatial import SpatialLinks
from planner.radio.link_budget import range_m


@dataclass(frozen=True, eq=False)
class PathLossLinks(SpatialLinks):
    """Any pair may be used, and its level is its path loss in dB."""

    loss_db: Callable[[Rows, Rows], Floats]
    """(site rows, user rows) -> the loss of each pair; infinite where there is no link."""
    least_loss_db: Callable[[Rows, Floats], Floats]
    """(site rows, distances in metres) -> an optimistic loss, such as that of free space."""

    def levels(self, site: Rows, user: Rows) -> Floats:
        return self.loss_db(site, user)

    def optimistic_levels(self, site: Rows, distance_m: Floats) -> Floats:
        return self.least_loss_db(site, distance_m)

    def of_users(self, users: Rows, cost_share: Floats | None = None) -> Self:
        moved = super().of_users(users)
        return replace(moved, loss_db=lambda site, user: self.loss_db(site, users[user]))

    def range_m(self, reach: Floats) -> Floats:
        sites = np.arange(len(reach))
        found_m = range_m(lambda distance_m: self.least_loss_db(sites, distance_m), reach)
        return np.minimum(found_m * (1 + 1e-9), self.furthest_user_m())

    def highest_level(self) -> float:
        return np.inf
