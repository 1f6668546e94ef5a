"""A square window on the user's own files, and a random sample of what lies in it."""

from typing import Any

import geopandas as gpd
import numpy as np
from numpy.typing import NDArray

from planner.core.arrays import Floats
from planner.core.errors import InputError
from planner.core.wording import count, number
from planner.geo.space import Plane, Space, coordinates
from planner.models.offload import MODEL
from planner.reading.sources import ReadOptions, Sources, read_sources

_WINDOWS_TRIED = 2000
_Rows = NDArray[np.intp]


def sample_window(
    options: dict[str, Any], rng: np.random.Generator
) -> tuple[gpd.GeoDataFrame, gpd.GeoDataFrame]:
    """The sampled sites and devices, in file order, with the columns that their files fill."""
    sources = _read(options)
    plane = Space.of(sources.users).plane_around(coordinates(sources.users))
    sites_m, users_m = (plane.to_metres(coordinates(f)) for f in (sources.sites, sources.users))
    side_m, wanted = options["side_m"], (options["sites"], options["users"])
    centres_m = _given_centre_m(options, plane)
    if centres_m is None:
        centres_m = _random_centres_m(rng, sites_m, users_m, side_m)

    fullest = (0, 0)
    for centre_m in centres_m:
        site_rows = _inside(sites_m, centre_m, side_m)
        if len(site_rows) < min(fullest[0], wanted[0]):
            continue
        user_rows = _inside(users_m, centre_m, side_m)
        if len(site_rows) >= wanted[0] and len(user_rows) >= wanted[1]:
            return (
                _sample(sources.sites, rng.choice(site_rows, wanted[0], replace=False)),
                _sample(sources.users, rng.choice(user_rows, wanted[1], replace=False)),
            )
        found = (len(site_rows), len(user_rows))
        fullest = max(fullest, found, key=lambda held: (min(held[0], wanted[0]), held[1]))
    which = "The" if len(centres_m) == 1 else "The fullest"
    raise InputError(
        f"{which} window of {number(side_m)} m holds {count(fullest[0], 'site')} and "
        f"{count(fullest[1], 'device')}, too few to sample {wanted[0]:,} and {wanted[1]:,}. "
        "Raise side_m, or sample fewer with --set sites=N or users=N."
    )


def _read(options: dict[str, Any]) -> Sources:
    if not options["sites_file"]:
        raise InputError("users_file needs sites to go with it: add --set sites_file=FILE.")
    reading = ReadOptions(crs=options["crs"])
    return read_sources(options["sites_file"], options["users_file"], MODEL, reading)


def _given_centre_m(options: dict[str, Any], plane: Plane) -> Floats | None:
    centre = (options["centre_x"], options["centre_y"])
    if centre == (None, None):
        return None
    if None in centre:
        raise InputError("A window's centre needs both centre_x and centre_y: set the other too.")
    if plane.projection and (abs(centre[0]) > 180 or abs(centre[1]) > 90):
        raise InputError("These files are on the globe: give centre_x and centre_y in degrees.")
    return plane.to_metres(np.array([centre], float))


def _random_centres_m(
    rng: np.random.Generator, sites_m: Floats, users_m: Floats, side_m: float
) -> Floats:
    """On random devices, then moved so that no window overhangs the data further than it must."""
    points_m = np.vstack([sites_m, users_m])
    low_m, high_m = points_m.min(axis=0), points_m.max(axis=0)
    middle_m, leeway_m = (low_m + high_m) / 2, np.maximum(high_m - low_m - side_m, 0) / 2
    centres_m = users_m[rng.permutation(len(users_m))[:_WINDOWS_TRIED]]
    return centres_m.clip(middle_m - leeway_m, middle_m + leeway_m)


def _inside(points_m: Floats, centre_m: Floats, side_m: float) -> _Rows:
    near_x, near_y = (np.abs(points_m[:, axis] - centre_m[axis]) <= side_m / 2 for axis in (0, 1))
    return np.flatnonzero(near_x & near_y)


def _sample(frame: gpd.GeoDataFrame, rows: _Rows) -> gpd.GeoDataFrame:
    return frame.iloc[np.sort(rows)].reset_index(drop=True)
