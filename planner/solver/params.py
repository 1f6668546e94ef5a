"""Each strategy of the engine has a class of parameters. They change speed, never what is proved.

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
class RelaxedStartParams:
    """These parameters say when and for how long a problem is first planned without capacities."""

    least_capacity_per_demand: float = 3.0
    """With less capacity, a plan that ignores it is too far from one that keeps it."""
    time_share: float = 0.45
    """The start takes this share of the time, and the rest fits it to the capacities."""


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
class VolumeParams:
    """These parameters say when the volume algorithm has stalled."""

    iterations_per_review: int = 100
    """This many steps pass between tests for a stall. Fewer would take noise for one."""
    least_step: float = 2e-4
    """Shorter steps no longer repay their time."""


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
class CoreParams:
    """These parameters give the size of the core to which a set cover's search keeps."""

    sites_per_user: tuple[int, int] = (6, 15)
    """The jobs in turn keep this many sites of least reduced cost for each user.

    Fewer make steps quicker, and may leave out a site of the optimum.
    """


@dataclass(frozen=True)
class FacilityParams:
    """These parameters give the sizes of problem that the search over sets of sites takes."""

    least_pairs: int = 2_000
    """With fewer pairs of a site and a user, the tree is done before more kernels would load."""
    most_pairs: int = 4_000_000
    """Each pair takes 16 bytes for each job, whether it is linked or not."""
    most_open_pairs: int = 100_000
    """With more pairs of an open site and a user, too few sets could be valued in the time."""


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
    relaxed_start: RelaxedStartParams = RelaxedStartParams()
    transport: TransportParams = TransportParams()
    volume: VolumeParams = VolumeParams()
    row_generation: RowGenerationParams = RowGenerationParams()
    regions: RegionParams = RegionParams()
    core: CoreParams = CoreParams()
    facilities: FacilityParams = FacilityParams()
    branching: BranchParams = BranchParams()
    serving_time_share: float = 0.7
    """If the first plan serves too little, this share of the time goes to serving more."""
    root_work_share: float = 0.85
    """The root bound is cut short here, to leave time for pricing and for rounding it."""
    has_fallback: bool = False
    """The caller has a plan already. If the links are not listed in time, it gets an empty one."""

    def listing_deadline(self, run: Run) -> Deadline:
        """Return when to give up on the work that comes before the first plan."""
        return run.grace_deadline if self.has_fallback else NEVER


DEFAULT_PARAMS = SolverParams()
