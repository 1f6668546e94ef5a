"""A seeded instance has towns of demand on a local plane, and sites that cover some of it."""

import numpy as np

from planner.geo.space import LOCAL_PLANE
from planner.models.expand.base import ExpandGenerator
from planner.reading.inputs import Instance

_SHARE_IN_TOWNS = 0.85


def generate(options: ExpandGenerator, seed: int) -> Instance:
    """Return an instance whose ranges, spacing and grid are in proportion to the square's side."""
    rng, side_m, count = np.random.default_rng(seed), options.side_m, options.users
    centres = rng.uniform(0.1, 0.9, (options.towns, 2))
    widths = rng.uniform(0.02, 0.06, (options.towns, 1))
    xy = rng.random((count, 2))
    town = rng.integers(options.towns, size=int(_SHARE_IN_TOWNS * count))
    xy[: len(town)] = 1 - np.abs(1 - np.abs(rng.normal(centres[town], widths[town])))
    demand = rng.lognormal(np.where(np.arange(count) < len(town), 2.0, 1.0), 0.8)
    users = LOCAL_PLANE.numbered("u", (xy * side_m).round(1), demand=demand.round(2))

    near = rng.normal(xy[rng.integers(count, size=options.sites)], 0.02).clip(0, 1)
    sites = LOCAL_PLANE.numbered("s", (near * side_m).round(1), radius_m=side_m / 32)
    settings = {
        "types": {
            "macro": {"radius_m": side_m / 16, "cost": 5.0},
            "micro": {"radius_m": side_m / 40, "cost": 1.0},
        },
        "spacing_m": side_m / 80,
        "grid_m": side_m / 160,
        "cluster_m": side_m / 32,
    }
    return Instance(sites, users, settings)
