"""The covering problem that `power`, `offload` and `uav` all pose, and its solution.

Each site picks a reach, at a cost that never falls as the reach grows. Each user picks one link
within its site's reach, and takes its demand from that site's capacity. A user may also take an
upgrade there, which saves cost and draws on a second resource.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from planner.core.arrays import Flags, Floats, Rows
from planner.geo.space import Positions

UNSERVED = -1

ReachCost = Callable[[Rows, Floats], Floats]
"""(site rows, reaches) -> what each reach costs its site, on top of the fixed cost; at least 0."""
LinkValue = Callable[[Rows, Rows, Floats], Floats]
"""(site rows, user rows, reaches) -> a figure for each of those links."""


class LinkTable(NamedTuple):
    """The only pairs that may be used, each once, in any order."""

    site: Rows
    user: Rows
    reach: Floats
    """What the site must reach to serve the user: a distance, or a path loss."""
    cost: Floats | None = None


class Upgrade(NamedTuple):
    """An option on each link that draws on a second resource, such as running at the edge."""

    capacity: Floats
    demand: Floats
    saving: LinkValue
    """Taken off the link's cost. An upgrade that saves nothing is never taken."""


@dataclass(frozen=True, kw_only=True)
class CoverProblem:
    links: Positions | LinkTable
    """With positions, any pair may be used and its reach is its distance in metres."""
    fixed_cost: Floats
    capacity: Floats
    """May be infinite."""
    max_reach: Floats
    """May be infinite. Negative for a site that is out of service."""
    forced_on: Flags
    demand: Floats
    weight: Floats
    """What serving each user counts for: towards `coverage`, and in a partial plan."""
    reach_cost: ReachCost | None = None
    link_cost: LinkValue | None = None
    """At least 0, even less an upgrade's saving. Added to a `LinkTable`'s own costs."""
    upgrade: Upgrade | None = None
    constant_cost: float = 0.0
    coverage: float = 1.0
    """The share of the weight to serve. At 1 every user is served, even one of no weight."""
    max_sites: int | None = None

    @property
    def site_count(self) -> int:
        return len(self.fixed_cost)

    @property
    def user_count(self) -> int:
        return len(self.demand)


@dataclass(kw_only=True)
class CoverSolution:
    """When the demand cannot be met: the most weight found, at the least cost found for it."""

    user_site: NDArray[np.int64]
    """A site row, or `UNSERVED`."""
    user_reach: Floats
    """The reach of each user's link; NaN if unserved."""
    upgraded: Flags
    site_on: Flags
    site_reach: Floats
    objective: float
    complete: bool
    """Whether the plan serves what `coverage` asks for."""
    lower_bound: float | None = None
    """On the cost of any complete plan; None for a plan that is not complete."""
    servable_weight: float | None = None
    """For a plan that is not complete: no plan serves more weight than this.

    None while a complete plan may exist that differs only by users of no weight.
    """
