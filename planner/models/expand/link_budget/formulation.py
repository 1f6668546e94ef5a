"""The choice among the options is a `CoverProblem`, in which each option is a site.

With y_s = 1 if option s is built, and x_su the share of user u that site s serves:

    minimise    sum_s cost_s y_s
    subject to  x_su <= y_s,  sum_s x_su <= 1,  sum_u d_u x_su <= capacity_s
                sum_su d_u x_su >= coverage * sum_u d_u
                sum_{s on mast m} y_s <= 1
                each option that is built reaches a hub within max_hops, with backhaul

With a budget the cost is limited and the demand served is maximised (Church and ReVelle, "The
maximal covering location problem"). Existing sites stay on and cost nothing. Users that they serve
whatever happens are left out, and where no capacity can bind, users with the same links are one.
"""

import logging
from dataclasses import dataclass

import geopandas as gpd
import numpy as np
import pandas as pd
from scipy.sparse import csr_array
from scipy.spatial import KDTree

from planner.core.arrays import NONE, Floats, Rows
from planner.geo.space import Space, coordinates
from planner.links.masts import mast_counts
from planner.models.expand.base import EXISTING
from planner.models.expand.link_budget.listing import OptionListing
from planner.models.expand.link_budget.signals import CoveringLinks
from planner.network.cells import mast_numbers
from planner.solver.problem import CoverProblem

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class PosedCover:
    """A `PosedCover` is a problem over a listing's sites, with the way back to the users."""

    listing: OptionListing
    problem: CoverProblem
    links: CoveringLinks
    """These are the problem's links, with their signals."""
    possible_masts: Rows
    """So many masts could reach each of the listing's pending users, up to its backup."""
    first_rows: Rows
    """Each of the problem's users stands for some of the input's, of which this is the first."""
    conflicts: csr_array
    """These pairs of masts cannot both be built on. Each mast is paired with itself too."""


def pose(listing: OptionListing) -> PosedCover:
    """Return the problem of choosing among a listing's options."""
    settings, sites, pending = listing.settings, listing.sites, listing.pending
    capacity = np.append(listing.existing_capacity, listing.options["capacity"].to_numpy(float))
    mast, is_on, budget = mast_numbers(sites), sites["on"].to_numpy(bool), settings.budget
    has_links = np.bincount(listing.links.site, minlength=len(sites)) > 0
    capacity[~has_links] = np.inf
    is_usable = (
        np.isfinite(listing.hops) & (listing.hops > 0) | has_links if listing.graph else has_links
    )
    possible = _possible_masts(listing, mast)
    is_vital, is_able = listing.is_vital[pending], possible == listing.backup[pending]
    can_meet = listing.demand[pending[is_able]].sum() >= listing.required
    # A user that cannot have its backup does not count towards a goal that the others can meet.
    is_kept = (possible > 0) & (is_able | is_vital | (not can_meet) | (budget is not None))
    kind = np.arange(len(pending)) if np.isfinite(capacity).any() else listing.backup[pending]
    group, first = _user_groups(listing.links, kind, np.flatnonzero(is_kept))
    links, first_rows = listing.links.among(first, len(pending)), pending[first]
    reached = group != NONE
    demand = np.bincount(group[reached], listing.demand[pending[reached]], len(first)).astype(float)
    _log.info("%s links to %s groups of users", f"{len(links.site):,}", f"{len(first):,}")

    spare = demand.sum() - listing.required if can_meet and budget is None else 0.0
    weight, coverage = _weights(listing, demand, first_rows, float(spare))
    backup = listing.backup[first_rows]
    problem = CoverProblem(
        links=links.table(by_signal=bool(np.isfinite(capacity).any())),
        fixed_cost=sites["cost"].to_numpy(float),
        capacity=capacity,
        max_reach=np.full(len(sites), np.inf),
        in_service=is_on | is_usable,
        forced_on=is_on,
        demand=demand,
        weight=weight,
        coverage=coverage,
        budget=None if budget is None else budget * (1 + 1e-12),
        mast=mast,
        exclusive=bool(np.bincount(mast[is_usable & ~is_on]).max(initial=0) > 1),
        split=settings.split and bool(np.isfinite(capacity).any()),
        backup=backup if (backup > 1).any() else None,
        backhaul=listing.graph,
    )
    conflicts = _conflicts(sites, mast, settings.spacing_m)
    return PosedCover(listing, problem, links, possible, first_rows, conflicts)


def _possible_masts(listing: OptionListing, mast: Rows) -> Rows:
    (site, user, _), asked = listing.links, listing.backup[listing.pending]
    if (asked > 1).any():
        return np.asarray(np.minimum(mast_counts(site, user, mast, len(asked)), asked))
    return np.minimum(np.bincount(user, minlength=len(asked)), 1)


def _user_groups(links: CoveringLinks, kind: Rows, kept: Rows) -> tuple[Rows, Rows]:
    """Group the users of one kind with the same sites.

    Return each one's group, and each group's first.
    """
    # A sum of 64 random bits for each site stands for the set of them.
    random = np.random.default_rng(0)
    key = random.integers(-(2**63), 2**63, kind.max(initial=0) + 1)[kind]
    bits = random.integers(-(2**63), 2**63, links.site.max(initial=0) + 1)
    np.add.at(key, links.user, bits[links.site])
    group = np.full(len(kind), NONE)
    group[kept] = pd.factorize(key[kept])[0]
    return group, kept[np.unique(group[kept], return_index=True)[1]]


def _weights(
    listing: OptionListing, demand: Floats, rows: Rows, spare: float
) -> tuple[Floats, float]:
    """Return what each user counts for, never less than its demand, and the share of that to serve.

    `spare` is the demand that may be left out.
    """
    if spare <= 1e-12 * demand.sum() or listing.is_vital[rows].all():
        return np.where(demand > 0, demand, 1e-9 * listing.demand.mean()), 1.0
    # Too heavy for even one of its backups to be left out.
    weight = demand + listing.is_vital[rows] * 2 * listing.backup[rows] * spare
    return weight, 1 - spare / float(weight.sum())


def _conflicts(sites: gpd.GeoDataFrame, mast: Rows, spacing_m: float) -> csr_array:
    is_build = ((sites["type"] != EXISTING) & sites["upgrade_of"].isna()).to_numpy()
    spots = pd.DataFrame(coordinates(sites)).assign(mast=mast)[is_build].drop_duplicates()
    tree = KDTree(Space.of(sites).cartesian_m(spots[[0, 1]].to_numpy()))
    pairs = spots["mast"].to_numpy()[
        tree.query_pairs(spacing_m * (1 + 1e-9), output_type="ndarray")
    ]
    each = np.arange(mast.max(initial=NONE) + 1)
    ends = np.concatenate([pairs, pairs[:, ::-1], np.column_stack([each, each])]).T
    return csr_array((np.ones(ends.shape[1], bool), tuple(ends)), shape=(len(each), len(each)))
