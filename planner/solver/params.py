"""These parameters choose among the engine's strategies. They change speed, never what is proved.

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
    """A problem with more links than either of these allows starts with each site's nearer users
    only.
    """
    most_links: int = 8_000_000
    most_links_per_user: int = 40
    """Pricing may lengthen the lists up to the larger of these two, which limits memory."""
    widen_until_share: float = 0.5
    """Lists grow only within this share of the budget. Later, the prices could not settle again."""


@dataclass(frozen=True)
class TransportParams:
    """These parameters say when a transport problem gives the start, and how fine it is."""

    least_overflow: float = 0.04
    """This share of demand must overflow its nearest site. Below it, short lists do better."""
    groups_per_site: float = 12.0
    most_group_pairs: int = 600_000_000
    """More groups of users give a tighter bound. Each pass compares every group with every site."""
    sites_per_user: int = 16
    """More sites leave the search more choice, and make each move slower."""


@dataclass(frozen=True)
class RowGenerationParams:
    """These parameters say when the bound keeps to key users, and how often they change."""

    least_users: int = 2_000
    least_users_per_site: int = 5
    """With fewer users than either allows, too few lie deep inside a disk to be worth dropping."""
    steps_per_review: int = 30
    """This many steps pass between changes of the key users, each of which reads all links."""
    reviews_to_stall: int = 6
    """A higher number waits longer for a last rise of the bound."""

    def is_dense(self, user_count: int, site_count: int) -> bool:
        """Return whether there are enough users for row generation to pay."""
        return user_count > max(self.least_users, self.least_users_per_site * site_count)


@dataclass(frozen=True)
class RegionParams:
    """These parameters say when a plan is annealed by regions, and how large those are."""

    least_busy_sites: int = 150
    """With up to this many sites in use, annealing the whole plan beats annealing its parts."""
    sites_per_region: int = 40
    """Larger regions allow larger changes, and are visited less often."""
    sites_per_cover_region: int = 150
    """A pure cover has larger regions, since its moves are quicker and its disks need room."""


@dataclass(frozen=True)
class BranchParams:
    """These parameters say when to branch, and when to hand the problem to HiGHS."""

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
    """`SolverParams` gathers the parameters of all the engine's strategies."""

    shortlist: ShortlistParams = ShortlistParams()
    transport: TransportParams = TransportParams()
    row_generation: RowGenerationParams = RowGenerationParams()
    regions: RegionParams = RegionParams()
    branching: BranchParams = BranchParams()
    has_fallback: bool = False
    """The caller has a plan already. If the links are not listed in time, it gets an empty one."""

    def listing_deadline(self, run: Run) -> Deadline:
        """Return when to give up on the work that comes before the first plan."""
        return run.grace_deadline if self.has_fallback else NEVER


DEFAULT_PARAMS = SolverParams()
