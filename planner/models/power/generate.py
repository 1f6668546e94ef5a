"""This module generates the paper's uniform square, a town in degrees, or a city of pixels."""

import numpy as np
from scipy.cluster.vq import kmeans2
from scipy.spatial import KDTree

from planner.core.arrays import Floats
from planner.geo.space import LOCAL_PLANE, Space
from planner.models.power import PowerGenerator
from planner.reading.inputs import Instance

_TOWN_CENTRE = np.array([[1.72, 48.27]])  # Open farmland, so that no real town is under it.
_CITY_SITES, _CITY_CELLS, _CITY_SIDE_M = 1474, 182_807, 2500.0


def generate(options: PowerGenerator, seed: int) -> Instance:
    """Return a seeded instance of the chosen layout."""
    layouts = {"uniform": _uniform, "town": _town, "city": _city}
    return layouts[options.layout](options, np.random.default_rng(seed))


def _uniform(options: PowerGenerator, rng: np.random.Generator) -> Instance:
    """Follow section IV of the paper. Users are drawn first, so a seed keeps them as sites vary."""
    side_m = options.side_m or 100.0
    user_xy = rng.uniform(0, side_m, (options.users or 100, 2))
    site_xy = _spread(rng.uniform(0, side_m, (options.sites or 10, 2)), side_m, options)
    shares = rng.uniform(0.5, 1.5, len(site_xy))
    capacity = _capacities(shares, options, demand=len(user_xy), usual_mean=50.0)
    return Instance(
        LOCAL_PLANE.numbered("s", site_xy.round(4), capacity=capacity),
        LOCAL_PLANE.numbered("u", user_xy.round(4)),
    )


def _town(options: PowerGenerator, rng: np.random.Generator) -> Instance:
    """Return a centre with roads out to suburbs. Macro sites stand where people are sparse."""
    side_m, site_count = options.side_m or 3000.0, options.sites or 40
    user_count = options.users or 600
    homes = _homes(rng, 20 * max(user_count, site_count))
    spots = kmeans2(homes[: 20 * site_count], homes[:site_count], missing="warn")[0]
    spots = (spots + rng.normal(0, 0.012, spots.shape)) * options.site_spread
    crowding = KDTree(homes).query(spots, k=[len(homes) // 20])[0][:, 0]
    macro = crowding >= np.quantile(crowding, 0.6)
    max_radius_m = np.where(macro, 0.2, 0.11) * side_m * np.sqrt(max(40 / site_count, 1))

    in_reach = KDTree(spots).query(homes)[0] * side_m < 0.75 * max_radius_m.min()
    homes = homes[np.argsort(~in_reach, kind="stable")[:user_count]]
    shares = np.where(macro, 1.5, 1.0)
    usual_mean = 3.2 * user_count / site_count
    capacity = _capacities(shares, options, demand=user_count, usual_mean=usual_mean)
    if not (options.mean_capacity or options.total_capacity):
        # Room for its nearest users at every site, so that the town can always be served.
        capacity = np.maximum(
            capacity, np.bincount(KDTree(spots).query(homes)[1], None, site_count)
        )
    space = Space(geographic=True)
    plane = space.plane_around(_TOWN_CENTRE)
    site_xy, user_xy = (plane.from_metres(xy * side_m).round(6) for xy in (spots, homes))
    kind = np.where(macro, "macro", "micro")
    return Instance(
        space.numbered(
            "s", site_xy, type=kind, capacity=capacity, max_radius_m=max_radius_m.round()
        ),
        space.numbered("u", user_xy),
    )


def _homes(rng: np.random.Generator, count: int) -> Floats:
    """Return points in a square of about one unit, around the origin."""
    suburb_count = 6
    angle = 2 * np.pi * (np.arange(suburb_count) + rng.uniform(0, 0.5, suburb_count)) / suburb_count
    suburbs = rng.uniform(0.27, 0.42, (suburb_count, 1)) * np.column_stack(
        [1.15 * np.cos(angle), 0.8 * np.sin(angle)]
    )
    part = rng.choice(3, count, p=[0.33, 0.17, 0.5])  # the centre, a road or a suburb
    along = np.choose(part, [0.0, rng.uniform(0.2, 1, count), 1.0])
    scatter = np.array([0.075, 0.012, 0.042])[part, None]
    offset = np.clip(rng.normal(0, 1, (count, 2)), -2.5, 2.5) * scatter
    return along[:, None] * suburbs[rng.integers(suburb_count, size=count)] + offset


def _city(options: PowerGenerator, rng: np.random.Generator) -> Instance:
    """Return patches of one-metre cells with heavy-tailed traffic, as dense as MathorCup's at any
    size.
    """
    cell_count = options.users or _CITY_CELLS
    site_count = options.sites or max(1, round(_CITY_SITES * cell_count / _CITY_CELLS))
    side_m = options.side_m or np.ceil(_CITY_SIDE_M * np.sqrt(cell_count / _CITY_CELLS))
    districts = rng.uniform(0, side_m, (1 + cell_count // 8000, 2))

    def places(count: int, *, in_districts: float) -> Floats:
        near = districts[rng.integers(len(districts), size=count)] + rng.normal(0, 130, (count, 2))
        anywhere = rng.uniform(0, side_m, (count, 2))
        return np.where(rng.random((count, 1)) < in_districts, near, anywhere) % side_m

    centres = places(1 + cell_count // 60, in_districts=0.6)
    size = rng.lognormal(0, 1.5, len(centres))
    size *= cell_count / size.sum()
    patch = rng.choice(len(centres), 2 * cell_count, p=size / size.sum())
    scatter_m = 0.7 * np.sqrt(size[patch, None]) + 1
    cells = np.floor((centres[patch] + scatter_m * rng.normal(0, 1, (len(patch), 2))) % side_m)
    repeated = np.ones(len(cells), bool)
    repeated[np.unique(cells @ [np.ceil(side_m), 1], return_index=True)[1]] = False
    kept = np.argsort(repeated, kind="stable")[:cell_count]
    kept = kept[np.lexsort(cells[kept].T)]
    busyness = rng.normal(1, 1.3, len(centres))[patch[kept]]
    traffic = rng.lognormal(busyness, 1.2).round(3)

    site_xy = _spread(np.floor(places(site_count, in_districts=0.25)), side_m, options)
    sites = LOCAL_PLANE.numbered("s", site_xy)
    if options.mean_capacity or options.total_capacity:
        shares = rng.uniform(0.5, 1.5, site_count)
        sites["capacity"] = _capacities(shares, options, demand=traffic.sum(), usual_mean=0.0)
    return Instance(sites, LOCAL_PLANE.numbered("u", cells[kept], demand=traffic))


def _spread(xy: Floats, side_m: float, options: PowerGenerator) -> Floats:
    """Draw the sites in towards the middle: the paper's lambda."""
    return side_m / 2 + (xy - side_m / 2) * options.site_spread


def _capacities(
    shares: Floats, options: PowerGenerator, *, demand: float, usual_mean: float
) -> Floats:
    """Return whole numbers in these proportions.

    As in the paper, they add up to at least the demand.
    """
    total = options.total_capacity or len(shares) * (options.mean_capacity or usual_mean)
    running = np.cumsum(shares) / shares.sum() * np.ceil(max(total, demand))
    return np.diff(running.round(), prepend=0).astype(np.int64)
