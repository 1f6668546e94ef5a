"""This audit step walks every hop of a plan again, and follows each site to its hub."""

import numpy as np
import pandas as pd

from planner.core.arrays import Flags
from planner.core.wording import number
from planner.geo.space import Space, coordinates
from planner.models.backhaul import BackhaulSettings
from planner.models.covering.audit import Assignment, numbers, rows_of, texts
from planner.network.recheck_ground import clearance
from planner.network.snapshot import Snapshot
from planner.plan.audit import exceeds

_TOLERANCE = 1e-4
"""A clearance may be this much too low, as the lengths of a hop differ by rounding."""


def check_hops(assignment: Assignment, needs_hop: Flags, is_hub: Flags, height: str) -> None:
    """Check that each site that `needs_hop` reaches a hub, if the plan has backhaul.

    `is_hub` marks the sites that are hubs, and `height` names the column of the antennas' heights.
    """
    plan, settings = assignment.plan, BackhaulSettings.of(assignment.plan.settings)
    if settings.hop_limit is None:
        return
    space, sites = Space.of(plan.users), plan.sites
    hubs, hops = (plan.tables.get(name, pd.DataFrame()) for name in ("hubs", "hops"))
    ids = pd.Index([*texts(sites, "id"), *texts(hubs, "id")])
    xy = np.vstack([coordinates(sites), np.column_stack([numbers(hubs, a) for a in space.axes])])
    height_m = np.append(numbers(sites, height), numbers(hubs, "antenna_height_m"))
    is_hub = np.append(is_hub, np.ones(len(hubs), bool))
    is_sound = np.isfinite(xy.sum(axis=1) + height_m)
    row = rows_of(ids[: len(sites)], pd.Index(texts(hops, "site")))
    parent = np.append(rows_of(pd.Index(texts(hops, "parent")), ids), -1)[row]
    has_hop = needs_hop & (parent >= 0) & is_sound[parent] & is_sound[: len(sites)]
    assignment.flag_sites(needs_hop & ~has_hop, "Sites with no hop to a site or a hub of the plan")

    site = np.flatnonzero(has_hop)
    length_m, share = np.zeros(len(sites)), np.full(len(sites), np.inf)
    length_m[site] = space.distance_m(xy[site], xy[parent[site]])
    ground = Snapshot.from_archives(plan.archives).ground
    start, end = (
        ground.ends(xy[rows], height_m[rows]) if ground else height_m[rows, None]
        for rows in (site, parent[site])
    )
    share[site] = clearance(ground, start, end, length_m[site], settings.backhaul_ghz)
    too_long = exceeds(length_m, settings.backhaul_range_m)
    assignment.flag_sites(too_long, "Sites whose hop is longer than backhaul_range_m")
    blocked = ~(share >= settings.fresnel - _TOLERANCE)
    assignment.flag_sites(
        blocked, f"Sites whose hop has a clearance under {number(settings.fresnel)}"
    )

    count = np.where(is_hub, 0.0, np.inf)
    for _ in range(settings.hop_limit):
        count[site] = count[parent[site]] + 1
    count = count[: len(sites)]
    fault = f"Sites that reach no hub within {settings.hop_limit} hops"
    assignment.flag_sites(has_hop & np.isinf(count), fault)
    misstated = np.append(numbers(hops, "hops"), np.nan)[row] != count
    assignment.flag_sites(
        has_hop & np.isfinite(count) & misstated, "Sites whose hops are miscounted"
    )
