"""The engine's parameters, a class for each strategy. They change speed, never what is proved.

Effort is counted in units of *work*, each about a nanosecond, so that a seed repeats.
"""

from dataclasses import dataclass

from planner.core.clock import NEVER, Deadline
from planner.core.run import Run


@dataclass(frozen=True)
class ShortlistParams:
    """More links make the bound tighter and the plans freer, and every pass over them slower."""

    list_all_up_to: int = 600_000
    first_links_per_user: int = 18
    """Past both of these, each site starts with its nearer users only."""
    most_links: int = 8_000_000
    most_links_per_user: int = 40
    """Pricing may lengthen the lists up to the larger of these two, which limits memory."""
    widen_until_share: float = 0.5
    """Of the budget. Later than that, the prices would have no time to settle again."""


@dataclass(frozen=True)
class RelaxedStartParams:
    least_capacity_per_demand: float = 3.0
    """With less, a plan that ignores capacities is too far from one that keeps them."""
    time_share: float = 0.45
    """What the start takes; the rest fits it to the capacities."""


@dataclass(frozen=True)
class TransportParams:
    least_overflow: float = 0.04
    """The share of demand that must overflow its nearest site. Below it, short lists do better."""
    groups_per_site: float = 12.0
    most_group_pairs: int = 600_000_000
    """More groups of users give a tighter bound. Each pass compares every group with every site."""
    sites_per_user: int = 16
    """More leave the search more choice, and make each move slower."""


@dataclass(frozen=True)
class VolumeParams:
    iterations_per_review: int = 100
    """Between tests for a stall. Fewer would take noise for one."""
    least_step: float = 2e-4
    """Shorter steps no longer repay their time."""


@dataclass(frozen=True)
class RowGenerationParams:
    least_users: int = 2_000
    least_users_per_site: int = 5
    """With fewer users than either allows, too few lie deep inside a disk to be worth dropping."""
    steps_per_review: int = 30
    """Between changes of the key users, each of which takes a pass over all links."""
    reviews_to_stall: int = 6
    """More wait longer for a last rise of the bound."""

    def is_dense(self, user_count: int, site_count: int) -> bool:
        return user_count > max(self.least_users, self.least_users_per_site * site_count)


@dataclass(frozen=True)
class RegionParams:
    least_busy_sites: int = 150
    """Up to here, annealing the whole plan cools slowly enough to beat annealing its parts."""
    sites_per_region: int = 40
    """Larger regions allow larger changes, and are visited less often."""
    sites_per_cover_region: int = 150
    """The same for a pure cover, whose moves are quicker and whose large disks need room."""


@dataclass(frozen=True)
class CoreParams:
    sites_per_user: tuple[int, int] = (6, 15)
    """For the jobs in turn, the sites of least reduced cost to keep. Fewer make steps quicker,
    and may leave out a site of the optimum."""


@dataclass(frozen=True)
class FacilityParams:
    least_pairs: int = 2_000
    """Of a site and a user. With fewer, the tree is done before more kernels would have loaded."""
    most_pairs: int = 4_000_000
    """Each takes 16 bytes for each job, linked or not."""
    most_open_pairs: int = 100_000
    """With more, too few sets of sites could be valued in the time."""


@dataclass(frozen=True)
class BranchParams:
    most_busy_sites: int = 300
    most_links: int = 150_000
    """Past either, a tree closes too little of the gap to be worth a thread."""
    retry_at_gap_share: float = 0.8
    """Too many links are reduced again once the gap has shrunk to this share."""
    most_milp_links: int = 12_000
    work_before_milp: float = 3e8
    """Where knapsacks would remain at the leaves, HiGHS takes over if the tree is not done soon."""
    small_links: int = 300
    small_users: int = 40
    work_before_small_milp: float = 1e7
    """HiGHS settles so few of both in a fraction of a second, however demands have to be packed."""
    small_milp_nodes: int = 1_000
    """If it has not by then, the tree and the search go on."""


@dataclass(frozen=True)
class SolverParams:
    shortlist: ShortlistParams = ShortlistParams()
    relaxed_start: RelaxedStartParams = RelaxedStartParams()
    transport: TransportParams = TransportParams()
    volume: VolumeParams = VolumeParams()
    row_generation: RowGenerationParams = RowGenerationParams()
    regions: RegionParams = RegionParams()
    core: CoreParams = CoreParams()
    facilities: FacilityParams = FacilityParams()
    branching: BranchParams = BranchParams()
    serving_time_share: float = 0.7
    """When the first plan serves too little: for serving more. The rest lowers the cost."""
    root_work_share: float = 0.85
    """The root bound is cut short here, to leave time for pricing and for rounding it."""
    has_fallback: bool = False
    """The caller has a plan already. If the links are not listed in time, it gets an empty one."""

    def listing_deadline(self, run: Run) -> Deadline:
        """Return when to give up on the work that comes before the first plan."""
        return run.grace_deadline if self.has_fallback else NEVER


DEFAULT_PARAMS = SolverParams()
