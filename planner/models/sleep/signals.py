"""Every cell's signal at every user, in tiles of neighbouring users.

The pairs grow with the square of a network's size. So beyond `EXACT_PAIRS`, a cell that is far from
a tile, and could serve none of its users, is heard by them all as it is by the one in the middle.
No interferer within its `max_radius_m` is ever left out.
"""

from collections.abc import Iterator
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from planner.core.arrays import Floats, Rows
from planner.core.errors import InputError
from planner.geo.neighbours import MAX_LINKS
from planner.network.network import Network
from planner.network.reception import Carriers
from planner.radio.units import db_to_ratio

EXACT_PAIRS = 40_000_000
"""More are more exact, and take 8 bytes each."""
_LEAST_NEAR_CELLS = 384  # In a city, all the cells beyond these make under 1% of the interference.
_TILE_USERS = 64  # Larger tiles are quicker, and hear their far cells more coarsely.


class Tile(NamedTuple):
    users: Rows
    cells: Rows
    gain_mw: Floats
    """Users by `cells`; 0 beyond a cell's `max_radius_m`."""
    contenders: Rows
    """The cells that could be a covered user's server, or keep a user from one. In row order."""
    contender_dbm: Floats
    far_cells: Rows
    far_mw: Floats


def tiles(radio: Network, threads: Executor) -> list[Tile]:
    groups = list(_groups(radio.positions.user_points_m, np.arange(len(radio.user_height_m))))
    near_count = max(_LEAST_NEAR_CELLS, EXACT_PAIRS // len(radio.user_height_m))
    found, pairs = [], 0
    for tile in threads.map(partial(_tile, replace(radio, threads=1), near_count), groups):
        found.append(tile)
        if (pairs := pairs + tile.gain_mw.size + len(tile.far_mw)) > MAX_LINKS:
            threads.shutdown(cancel_futures=True)
            raise InputError(
                f"This needs over {MAX_LINKS:,} signals. Limit how far a cell is heard (such as "
                "--set sites.max_radius_m=10000), use fewer users (--cell-m), or --clip the area."
            )
    return found


def _groups(points_m: Floats, rows: Rows) -> Iterator[Rows]:
    """The leaves of a k-d tree."""
    if len(rows) <= _TILE_USERS:
        yield rows
        return
    along = points_m[rows, np.ptp(points_m[rows], axis=0).argmax()]
    for half in np.array_split(rows[np.argsort(along, kind="stable")], 2):
        yield from _groups(points_m, half)


def _tile(radio: Network, near_count: int, users: Rows) -> Tile:
    positions, bias_db = radio.positions, Carriers.of(radio.cells, radio.settings).bias_db
    radius_m = radio.cells["max_radius_m"].to_numpy()
    points_m = positions.user_points_m[users]
    middle = users[np.linalg.norm(points_m - points_m.mean(axis=0), axis=1).argmin()]
    width_m = np.linalg.norm(points_m - positions.user_points_m[middle], axis=1).max()
    every = np.arange(len(radius_m))
    distance_m = positions.distance_m(every, np.full(len(every), middle))
    least_m = np.maximum(distance_m - 1.01 * width_m, 0)
    # A cell with less than this loses every user that some awake cell covers.
    contending_dbm = radio.settings.least_signal_dbm + bias_db.min() - bias_db

    is_near = least_m <= radius_m
    if is_near.sum() > near_count:
        eirp_dbm = radio.cells["eirp_dbm"].to_numpy()
        may_contend = eirp_dbm - radio.propagation.least_loss_db(every, least_m) >= contending_dbm
        is_near &= may_contend | (distance_m <= np.sort(distance_m[is_near])[near_count - 1])
    cells, far_cells = every[is_near], every[~is_near & (distance_m <= radius_m)]
    far_dbm = radio.links(far_cells, np.full(len(far_cells), middle)).signal_dbm

    cell, user = np.tile(cells, len(users)), np.repeat(users, len(cells))
    heard: Rows | slice = slice(None)
    if np.isfinite(radius_m[cells]).any():
        heard = np.flatnonzero(positions.distance_m(cell, user) <= radius_m[cell])
    signal_dbm = np.full((len(users), len(cells)), -np.inf)
    signal_dbm.ravel()[heard] = radio.links(cell[heard], user[heard]).signal_dbm
    contends = (signal_dbm >= contending_dbm[cells]).any(axis=0)
    contenders = cells[contends], signal_dbm[:, contends]
    return Tile(users, cells, db_to_ratio(signal_dbm), *contenders, far_cells, db_to_ratio(far_dbm))
