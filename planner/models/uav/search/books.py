"""Which UAVs fly and whom they serve, in arrays that kernels can change and change back."""

from typing import NamedTuple

import numba
import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from planner.core.arrays import Flags, Floats
from planner.core.jit import inner
from planner.models.uav.formulation import FIT
from planner.solver.problem import CoverProblem

Indices = NDArray[np.int32]
NOTHING = -1
WORK, LOGGED = 0, 1
"""Places in `Books.counters`: the links visited, and the length of the log."""


class Lists(NamedTuple):
    """A list for each row, with room to grow as far as the next row's start."""

    start: Indices
    size: Indices
    items: Indices


class Books(NamedTuple):
    """Users who wait are members of the pool, a site after the last."""

    pool: int
    demand_mhz: Floats
    forced_on: Flags
    reached: Lists
    """Per site, the users that it could serve."""
    options: Lists
    """Per user, the sites that could serve it."""
    flying_options: Lists
    members: Lists
    place: Indices
    """Of each user, among `members.items`."""
    user_site: Indices
    flying: Flags
    room_mhz: Floats
    weight: Floats
    """What it costs to leave each user waiting."""
    log: Indices
    """The users moved since the last `commit`."""
    came_from: Indices
    """Per user in the log, its site before; `NOTHING` for the others."""
    counters: NDArray[np.int64]


def empty_books(problem: CoverProblem, links: sparse.csr_array) -> Books:
    """No UAV flies, and everyone waits."""
    sites, users = links.shape
    reached, options = _lists_of(links), _lists_of(links.tocsc())
    everyone = np.arange(users, dtype=np.int32)
    return Books(
        pool=sites,
        demand_mhz=problem.demand.copy(),
        forced_on=problem.forced_on.copy(),
        reached=reached,
        options=options,
        flying_options=Lists(options.start, np.zeros_like(options.size), options.items.copy()),
        members=Lists(
            reached.start,
            np.array([0] * sites + [users], np.int32),
            np.append(reached.items, everyone),
        ),
        place=everyone + reached.start[-1],
        user_site=np.full(users, sites, np.int32),
        flying=np.zeros(sites, bool),
        room_mhz=np.append(problem.capacity * FIT, 0.0),
        weight=np.ones(users),
        log=np.empty(users, np.int32),
        came_from=np.full(users, NOTHING, np.int32),
        counters=np.zeros(2, np.int64),
    )


def _lists_of(matrix: sparse.csr_array | sparse.csc_array) -> Lists:
    start = matrix.indptr.astype(np.int32)
    return Lists(start, np.diff(start), matrix.indices.astype(np.int32))


@numba.njit(inline="always")  # An `inner` function cannot return a view.
def row(lists: Lists, index: int) -> Indices:
    return lists.items[lists.start[index] : lists.start[index] + lists.size[index]]


@inner
def launch(books: Books, site: int) -> None:
    books.flying[site] = True
    lists = books.flying_options
    for user in row(books.reached, site):
        lists.items[lists.start[user] + lists.size[user]] = site
        lists.size[user] += 1
    books.counters[WORK] += books.reached.size[site]


@inner
def ground(books: Books, site: int) -> None:
    """Its users must be moved before or after."""
    books.flying[site] = False
    lists = books.flying_options
    for user in row(books.reached, site):
        lists.size[user] -= 1
        place = last = lists.start[user] + lists.size[user]
        while lists.items[place] != site:
            place -= 1
        lists.items[place] = lists.items[last]
    books.counters[WORK] += books.reached.size[site]


@inner
def move(books: Books, user: int, site: int) -> None:
    members, old = books.members, books.user_site[user]
    if books.came_from[user] == NOTHING:
        books.came_from[user] = old
        books.log[books.counters[LOGGED]] = user
        books.counters[LOGGED] += 1
    members.size[old] -= 1
    last = members.items[members.start[old] + members.size[old]]
    members.items[books.place[user]], books.place[last] = last, books.place[user]
    books.place[user] = members.start[site] + members.size[site]
    members.items[books.place[user]] = user
    members.size[site] += 1
    books.user_site[user] = site
    books.room_mhz[old] += books.demand_mhz[user]
    books.room_mhz[site] -= books.demand_mhz[user]


@inner
def commit(books: Books) -> None:
    for user in books.log[: books.counters[LOGGED]]:
        books.came_from[user] = NOTHING
    books.counters[LOGGED] = 0


@inner
def undo(books: Books) -> None:
    """Put the users back where they were at the last `commit`."""
    for user in books.log[: books.counters[LOGGED]]:
        move(books, user, books.came_from[user])
    commit(books)
