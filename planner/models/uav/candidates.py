"""A run's candidates are the given ones outside the keep-out areas, preset ones, or both.

The paper names its centre-of-gravity presetting without giving it. Here it is recursive bisection
along the principal axis, until each cluster suits one UAV. The candidates are the centres of every
level, those that `packing` finds for fewer clusters, and for a fleet that is too small the disks
that hold the most demand.

Over terrain, users that their cluster's centre cannot reach are clustered again with half the
radius, until each has a link. A grid of points and hilltops gives the search more to choose
from. With hubs, so do places for relays, and places around the users that no hub sees directly.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from scipy.spatial import KDTree

from planner.core.arrays import Flags, Floats, Rows
from planner.core.errors import InputError
from planner.core.messages import Blank, Fix, Message
from planner.core.run import Run
from planner.core.wording import count, name_some
from planner.geo.space import Space, coordinates
from planner.models.backhaul.backhaul import Antennas, Backhaul
from planner.models.covering.high_points import high_points
from planner.models.covering.lazy_greedy import best_first
from planner.models.uav import MODEL, UavSettings
from planner.models.uav.airspace import Airspace
from planner.models.uav.batteries import sorties
from planner.models.uav.bounds import bandwidth_bound, spread_bound
from planner.models.uav.cells import air_network
from planner.models.uav.formulation import FIT, flat_reach_m
from planner.models.uav.packing import Clusters, DiskCover, fewer_disks
from planner.models.uav.people import most_weight_within, user_weights
from planner.models.uav.pieces import Pieces
from planner.models.uav.terrain import TerrainLinks
from planner.reading.extras import read_area
from planner.reading.inputs import Inputs
from planner.solver.problem import UNSERVED, Assignments

_SAFE_REACH = 1 - 1e-6  # Packing puts users on a disk's very rim, where rounding could lose them.
# The disks weighed for a small fleet, and the users counted in each. More take more memory.
_MOST_DISKS, _MOST_MEMBERS = 30_000, 64
# The grid over terrain. More points save UAVs, and take more paths to work out.
_GRID_PAIRS, _GRID_POINTS, _LEAST_GRID_M = 6e5, (200, 2_000), 50.0
_SAMPLES_ACROSS_CELL = 4
# Around hidden users, places are sought this near and then as far as a UAV reaches.
_NEAR_HIDDEN_M, _HIDDEN_BLOCKS = 1_500.0, (50, 500)


class Connection(NamedTuple):
    """A `Connection` joins the candidates to the hubs, and explains those that it cannot."""

    backhaul: Backhaul
    is_brief: Flags
    """A battery leaves only a brief stay at these places, which are best avoided."""
    unreached: pd.DataFrame
    user_place: np.ndarray
    """A user that only `unreached` places could serve has the id of one, and any other None."""
    shortfalls: list[Message]


class Candidates(NamedTuple):
    """`Candidates` holds the places where UAVs may fly, and how they were found."""

    inputs: Inputs[UavSettings]
    """The candidates are its sites. Those in a keep-out area have the status `off`."""
    airspace: Airspace
    keep_out: shapely.Geometry | None
    preset_plan: Assignments | None
    """Presetting found this plan. It is None if all the candidates were given."""
    notes: list[str]
    were_cut_short: bool = False
    """This is true if presetting ran out of time, so that another run might preset others."""
    connection: Connection | None = None

    @property
    def are_preset(self) -> Flags:
        """This says of each candidate whether it was preset, and not given."""
        sites = self.inputs.sites
        return np.full(len(sites), sites.get("is_preset", self.preset_plan is not None))


def candidates_for(
    inputs: Inputs[UavSettings], run: Run, backhaul: Backhaul | None = None
) -> Candidates:
    """Return the given candidates that may be used, and preset ones if none or `anywhere`."""
    path = inputs.settings.keep_out
    keep_out = read_area(path, inputs) if path else None
    airspace = Airspace(Space.of(inputs.users), coordinates(inputs.users), keep_out)
    given, notes = inputs.sites, []
    if keep_out is not None and len(given):
        barred = shapely.intersects_xy(keep_out, *coordinates(given).T) & (given["status"] != "off")
        if (clash := barred & (given["status"] == "on")).any():
            raise InputError(
                f"Sites with the status 'on' are in a keep-out area of {path}: "
                f"{name_some(given['id'][clash])}. Move them, or change their status."
            )
        ids = f", now 'off': {name_some(given['id'][barred])}" if barred.any() else ""
        notes.append(f"The keep-out areas rule out {count(barred.sum(), 'candidate')}{ids}.")
        given = given.assign(status=given["status"].mask(barred, "off"))
    if len(given) and not inputs.settings.anywhere:
        return Candidates(replace(inputs, sites=given), airspace, keep_out, None, notes)

    sites, plan = preset_candidates(inputs, airspace, run, backhaul)
    uav = sites.iloc[0]
    why = "UAVs may fly anywhere" if len(given) else "No candidates were given"
    note = (
        f"{why}, so {len(sites):,} positions were preset, for UAVs of "
        f"{uav.power_dbm:g} dBm and {uav.bandwidth_mhz:g} MHz at {uav.height_m:g} m."
    )
    own = {f"sites.{each}": Blank("VALUE") for each in ("power_dbm", "bandwidth_mhz", "height_m")}
    notes.append(Message(note, Fix("For other UAVs", settings=own)))
    if len(given):
        ids = pd.Index([f"uav-{row + 1}" for row in range(len(given) + len(sites))])
        sites["id"] = ids.difference(given["id"], sort=False)[: len(sites)]
        both = [given.assign(is_preset=False), sites.assign(is_preset=True)]
        sites, plan = pd.concat(both, ignore_index=True), plan._replace(site=plan.site + len(given))
    return Candidates(replace(inputs, sites=sites), airspace, keep_out, plan, notes, run.expired)


def preset_candidates(
    inputs: Inputs[UavSettings], airspace: Airspace, run: Run, backhaul: Backhaul | None = None
) -> tuple[gpd.GeoDataFrame, Assignments]:
    """Return candidates, and a plan on them that serves all who can be with a fleet of any size."""
    space, uav = Space.of(inputs.users), _uav_columns(inputs.settings)
    reach_m = float(flat_reach_m(inputs.settings, uav["power_dbm"], uav["height_m"]))
    demand_mhz = inputs.users["bandwidth_mhz"].to_numpy(float)
    pieces = Pieces.whole(len(demand_mhz))
    if inputs.settings.split and uav["bandwidth_mhz"]:
        pieces = Pieces.for_presetting(demand_mhz, uav["bandwidth_mhz"])
    user_xy = coordinates(inputs.users)[pieces.user]
    xy_m, demand_mhz = airspace.plane.to_metres(user_xy), pieces.share * demand_mhz[pieces.user]
    overhead_m = airspace.nearest_open(xy_m)
    servable = np.hypot(*(overhead_m - xy_m).T) <= reach_m * _SAFE_REACH
    servable &= demand_mhz <= uav["bandwidth_mhz"] * FIT
    cover = DiskCover(
        xy_m[servable], demand_mhz[servable], reach_m * _SAFE_REACH, float(uav["bandwidth_mhz"])
    )
    bound = max(
        bandwidth_bound(cover.demand_mhz, np.full(servable.sum(), cover.bandwidth_mhz)),
        spread_bound(cover.xy_m, reach_m),
    )

    leaves, centroids_m = split_hierarchically(cover, airspace)
    packed = fewer_disks(cover, leaves, airspace, fewest=bound, run=run)
    grid_m = np.empty((0, 2))
    if inputs.settings.terrain and servable.any():
        overhead = space.numbered("uav-", airspace.plane.from_metres(overhead_m[servable]), **uav)
        # Each user gets a UAV of its own, which can then be tried anywhere.
        links = TerrainLinks.of(air_network(overhead, inputs.settings, user_xy[servable]), 1e-6)
        grid_m = _grid_and_hilltops(cover, airspace, links)
        packed = _with_every_link_holding(cover, packed, airspace, links)
    # The nearest open spot to one who cannot be served lets the plan say by how much it misses.
    offers_m = [packed.centres_m, centroids_m, np.unique(overhead_m[~servable][:100], axis=0)]
    offers_m.append(grid_m)
    if backhaul and servable.any():
        offers_m.append(_towards_hubs(backhaul, inputs.settings, airspace, cover, packed))
    fleet = inputs.settings.max_sites
    if fleet is not None and fleet - (inputs.sites["status"] == "on").sum() < len(packed.centres_m):
        weight = (pieces.share * user_weights(inputs)[pieces.user])[servable]
        centres_m = _disks_through_pairs(cover, np.random.default_rng(run.seed))
        if inputs.settings.interference_dbm is None:  # A disk of 75 km would fit from far away.
            centres_m = centres_m.clip(cover.xy_m.min(axis=0), cover.xy_m.max(axis=0))
        offers_m.append(_fullest_disks(cover, weight, airspace.nearest_open(centres_m), 2 * fleet))
    site_xy = airspace.plane.from_metres(_without_repeats(offers_m))

    user_site = np.full(len(xy_m), UNSERVED)
    user_site[servable] = packed.of_user
    return space.numbered("uav-", site_xy, **uav), pieces.assignments(user_site)


def _towards_hubs(
    backhaul: Backhaul, settings: UavSettings, airspace: Airspace, cover: DiskCover, of: Clusters
) -> Floats:
    """Return more places for the users whose cluster sees no hub, or is too far for a battery."""
    plane, height_m = airspace.plane, _uav_columns(settings)["height_m"]
    hub_tree = KDTree(plane.to_metres(coordinates(backhaul.hubs)))

    def is_allowed(xy: Floats) -> Flags:
        is_brief = sorties(settings, backhaul.hubs, Antennas.alike(xy, height_m))["is_brief"]
        hops = hub_tree.query(xy_m := plane.to_metres(xy))[0] / settings.backhaul_range_m
        return (airspace.leeway_m(xy_m) > 0) & (hops <= backhaul.max_hops) & ~is_brief.to_numpy()

    centres = Antennas.alike(plane.from_metres(of.centres_m), height_m)
    is_hidden = ~(backhaul.could_join(centres, centres.take(np.arange(0))) & is_allowed(centres.xy))
    if not len(xy := plane.from_metres(cover.xy_m[is_hidden[of.of_user]])):
        return xy
    blocks = int(np.clip(2 * is_hidden.sum(), *_HIDDEN_BLOCKS))
    spans_m = np.clip([0, hub_tree.query(of.centres_m)[0].max()], _NEAR_HIDDEN_M, cover.reach_m)
    found = [high_points(plane, xy, each, blocks, backhaul.ground, is_allowed) for each in spans_m]
    found.append(backhaul.relay_places(xy, is_allowed))
    return plane.to_metres(np.unique(np.vstack(found), axis=0))


def _uav_columns(settings: UavSettings) -> dict[str, Any]:
    given = settings.sites
    columns = {column.name: given.get(column.name, column.default) for column in MODEL.site_columns}
    return columns | {"status": "candidate"}


def _without_repeats(offers_m: list[Floats]) -> Floats:
    """Keep a point as often as any one offer has it, since a dense crowd needs several UAVs."""
    offers = [pd.DataFrame(offer_m, columns=["x", "y"]) for offer_m in offers_m]
    numbered = [offer.assign(copy=offer.groupby(["x", "y"]).cumcount()) for offer in offers]
    return pd.concat(numbered).drop_duplicates()[["x", "y"]].to_numpy(float)


def split_hierarchically(cover: DiskCover, airspace: Airspace) -> tuple[Clusters, Floats]:
    """Return the clusters at the foot of the hierarchy, and the centroids of every level."""
    of_user = np.empty(len(cover.xy_m), np.int64)
    leaves_m, levels_m = np.empty((0, 2)), [np.empty((0, 2))]
    users, cluster = np.arange(len(of_user)), np.zeros(len(of_user), np.int64)
    while len(users):
        level = cover.among(users)
        centres_m = airspace.nearest_open(_centroids(level.xy_m, cluster))
        levels_m.append(centres_m)
        suits = _suits_one_uav(level, Clusters(cluster, centres_m))
        done = suits[cluster]
        of_user[users[done]] = len(leaves_m) + (np.cumsum(suits) - 1)[cluster[done]]
        leaves_m = np.vstack([leaves_m, centres_m[suits]])
        halves = 2 * cluster + _in_second_half(level, cluster)
        users, cluster = users[~done], np.unique(halves[~done], return_inverse=True)[1]
    return Clusters(of_user, leaves_m), np.vstack(levels_m)


def _centroids(xy_m: Floats, cluster: Rows) -> Floats:
    sums = np.column_stack([np.bincount(cluster, axis_m) for axis_m in xy_m.T])
    return sums / np.bincount(cluster)[:, None]


def _suits_one_uav(cover: DiskCover, clusters: Clusters) -> Flags:
    too_far = np.hypot(*(cover.xy_m - clusters.centres_m[clusters.of_user]).T) > cover.reach_m
    fits = np.bincount(clusters.of_user, cover.demand_mhz) <= cover.bandwidth_mhz * FIT
    alone = np.bincount(clusters.of_user) == 1
    return alone | (fits & (np.bincount(clusters.of_user, too_far) == 0))


def _in_second_half(cover: DiskCover, cluster: Rows) -> Flags:
    """Cut each cluster across its longest axis.

    A cluster with the demand of five UAVs is cut two to three, not in half, so that the clusters
    at the foot come out nearly full. One that is merely too wide is cut at its centre of gravity.
    """
    along_m = _along_longest_axis(cover.xy_m, cluster)
    order = np.lexsort((along_m, cluster))
    size, total_mhz = np.bincount(cluster), np.bincount(cluster, cover.demand_mhz)
    sorted_cluster, sorted_mhz = cluster[order], cover.demand_mhz[order]
    before_mhz = np.cumsum(sorted_mhz) - (np.cumsum(total_mhz) - total_mhz)[sorted_cluster]

    # Whole users leave part of a UAV's bandwidth unused, about half a user's worth.
    usable_mhz = np.maximum(cover.bandwidth_mhz - 0.6 * total_mhz / size, 1e-300)
    uavs = np.maximum(np.ceil(total_mhz / usable_mhz), 2)
    first_half_mhz = total_mhz * (uavs // 2) / uavs
    by_demand = before_mhz - sorted_mhz / 2 < first_half_mhz[sorted_cluster]
    overfull = (total_mhz > cover.bandwidth_mhz * FIT)[sorted_cluster]
    first_size = np.bincount(sorted_cluster, np.where(overfull, by_demand, along_m[order] < 0))

    rank = np.empty(len(cluster), np.int64)
    rank[order] = np.arange(len(cluster)) - (np.cumsum(size) - size)[sorted_cluster]
    return rank >= np.clip(first_size, 1, size - 1)[cluster]


def _along_longest_axis(xy_m: Floats, cluster: Rows) -> Floats:
    east_m, north_m = (xy_m - _centroids(xy_m, cluster)[cluster]).T
    skew = np.bincount(cluster, 2 * east_m * north_m)
    angle = np.arctan2(skew, np.bincount(cluster, east_m**2 - north_m**2))[cluster] / 2
    return east_m * np.cos(angle) + north_m * np.sin(angle)


def _fullest_disks(cover: DiskCover, weight: Floats, centres_m: Floats, count: int) -> Floats:
    """Return up to `count` centres, each the best for the demand that those before it leave."""
    tree = KDTree(cover.xy_m)
    # A missing neighbour is the row past the last user, whose demand is the appended zero.
    members = tree.query(centres_m, _MOST_MEMBERS, distance_upper_bound=cover.reach_m * FIT)[1]
    left_mhz, left = np.append(cover.demand_mhz, 0.0), np.append(weight, 0.0)

    def gain(disk: int) -> float:
        return most_weight_within(cover.bandwidth_mhz, left_mhz[members[disk]], left[members[disk]])

    chosen: list[int] = []
    for disk in best_first(range(len(centres_m)), gain):
        if len(chosen) == count or not gain(disk):
            break
        chosen.append(disk)
        taken = members[disk][np.cumsum(left_mhz[members[disk]]) <= cover.bandwidth_mhz]
        left_mhz[taken] = left[taken] = 0.0
    return centres_m[chosen]


def _disks_through_pairs(cover: DiskCover, rng: np.random.Generator) -> Floats:
    """Return centres to try. A best disk can slide until two users are on its rim."""
    users = rng.permutation(len(cover.xy_m))[:_MOST_DISKS]
    apart_m, others = KDTree(cover.xy_m).query(cover.xy_m[users], _MOST_MEMBERS)
    row, column = np.nonzero((apart_m > 0) & (apart_m < 2 * cover.reach_m))
    sample = rng.permutation(len(row))[:_MOST_DISKS]
    row, column = row[sample], column[sample]
    half_m = (cover.xy_m[others[row, column]] - cover.xy_m[users[row]]) / 2
    aside = np.sqrt((2 * cover.reach_m / apart_m[row, column]) ** 2 - 1)[:, None]
    through_pairs_m = cover.xy_m[users[row]] + half_m + aside * half_m[:, ::-1] * [-1, 1]
    return np.vstack([cover.xy_m[users], through_pairs_m])


def _with_every_link_holding(
    cover: DiskCover, clusters: Clusters, airspace: Airspace, links: TerrainLinks
) -> Clusters:
    """Split clusters until each user has a link, if the nearest open spot gives it one."""
    of_user, centres_m = np.empty(len(cover.xy_m), np.int64), np.empty((0, 2))
    users = np.arange(len(of_user))
    while True:
        of_user[users] = len(centres_m) + clusters.of_user
        centres_m = np.vstack([centres_m, clusters.centres_m])
        site_xy = links.positions.site_xy.copy()
        site_xy[users] = airspace.plane.from_metres(centres_m[of_user[users]])
        users = users[np.isinf(links.with_sites_at(site_xy).levels(users, users))]
        cover = cover._replace(reach_m=cover.reach_m / 2)
        if not len(users) or cover.reach_m < 0.5:
            used, of_user = np.unique(of_user, return_inverse=True)
            return Clusters(of_user, centres_m[used])
        clusters = split_hierarchically(cover.among(users), airspace)[0]


def _grid_and_hilltops(cover: DiskCover, airspace: Airspace, links: TerrainLinks) -> Floats:
    """Return the middle and the highest point of each square of a grid within a user's reach."""
    tree, low_m, extent_m = KDTree(cover.xy_m), cover.xy_m.min(axis=0), np.ptp(cover.xy_m, axis=0)
    some_m = cover.xy_m[:: 1 + len(cover.xy_m) // 1_000]
    in_reach = tree.query_ball_point(some_m, cover.reach_m, return_length=True)
    points = np.clip(_GRID_PAIRS / in_reach.mean(), *_GRID_POINTS)
    disks = len(cover.xy_m) * np.mean(1 / in_reach)
    area_m2 = min(np.prod(extent_m), disks * np.pi * cover.reach_m**2)
    side_m = max(np.sqrt(2 * area_m2 / points), extent_m.max() / 500, _LEAST_GRID_M)
    cells = np.indices(1 + (extent_m // side_m).astype(int)).reshape(2, -1).T
    middles_m = low_m + extent_m % side_m / 2 + side_m * cells
    middles_m = middles_m[tree.query(middles_m)[0] <= cover.reach_m]
    if not len(middles_m):
        return middles_m
    across = np.indices((_SAMPLES_ACROSS_CELL,) * 2).reshape(2, -1).T
    samples_m = middles_m[:, None] + side_m * ((across + 0.5) / _SAMPLES_ACROSS_CELL - 0.5)

    def ground_m(xy_m: Floats) -> Floats:
        return links.ground_m(airspace.plane.from_metres(xy_m))

    heights_m = ground_m(samples_m.reshape(-1, 2)).reshape(len(middles_m), -1)
    highest = np.nan_to_num(heights_m, nan=-np.inf).argmax(axis=1)
    tops_m = samples_m[np.arange(len(middles_m)), highest]
    points_m = np.unique(airspace.nearest_open(np.vstack([middles_m, tops_m])), axis=0)
    return points_m[np.isfinite(ground_m(points_m))]
