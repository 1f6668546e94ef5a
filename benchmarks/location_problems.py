"""Public facility location problems as `power` inputs: Holmberg's, and five other families."""

import gzip
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.sparse.csgraph import shortest_path

Floats = NDArray[np.float64]


class Problem(NamedTuple):
    capacity: Floats
    fixed_cost: Floats
    demand: Floats
    cost: Floats
    """Sites by users; infinite where there is no link."""
    optimum: float
    max_sites: int | None = None

    def tables(self) -> dict[str, pd.DataFrame]:
        """`sites`, `users` and `links` for `planner.solve`. Ids are row numbers, from 1."""
        site, user = np.nonzero(np.isfinite(self.cost))
        sites = pd.DataFrame({"capacity": self.capacity, "fixed_cost": self.fixed_cost})
        sites = sites if np.isfinite(self.capacity).all() else sites[["fixed_cost"]]
        users = pd.DataFrame({"demand": self.demand})
        return {
            "sites": sites.assign(id=sites.index + 1),
            "users": users.assign(id=users.index + 1),
            "links": pd.DataFrame(
                {"site": site + 1, "user": user + 1, "cost": self.cost[site, user]}
            ),
        }

    def settings(self) -> dict[str, Any]:
        return {"c": 0, "max_sites": self.max_sites}


def read_problem(folder: Path, number: int) -> Problem:
    """Holmberg's file `p<number>`, with its published optimum from the file `os`."""
    optimum = float(_words(folder / "os")[number - 1])
    return _capacitated(_words(folder / f"p{number}"), optimum)


def read_or_library(folder: Path, name: str, optimum: float) -> Problem:
    """A file such as `scp/scp41.txt.gz`, in the format of the folder that it is in."""
    readers = {"scp": _set_cover, "pmed": _medians, "tbed": _tbed}
    return readers.get(Path(name).parent.name, _capacitated)(_words(folder / name), optimum)


def _words(path: Path) -> list[str]:
    content = gzip.decompress(path.read_bytes()) if path.suffix == ".gz" else path.read_bytes()
    return content.decode("latin-1").split()


def _capacitated(words: list[str], optimum: float) -> Problem:
    sites, users = int(words[0]), int(words[1])
    values = np.array(words[2 : 2 + 2 * sites + users + sites * users], float)
    per_site, demand, cost = np.split(values, [2 * sites, 2 * sites + users])
    capacity, fixed_cost = per_site.reshape(sites, 2).T.copy()
    return Problem(capacity, fixed_cost, demand, cost.reshape(sites, users), optimum)


def _tbed(words: list[str], optimum: float) -> Problem:
    sites, users = int(words[0]), int(words[1])
    ends = np.cumsum([users, sites, sites, sites * users])
    demand, capacity, fixed_cost, rate, _ = np.split(np.array(words[2:], float), ends)
    return Problem(capacity, fixed_cost, demand, rate.reshape(sites, users) * demand, optimum)


def _set_cover(words: list[str], optimum: float) -> Problem:
    users, sites = int(words[0]), int(words[1])
    values, cost, place = np.array(words[2:], int), np.full((sites, users), np.inf), sites
    for user in range(users):
        cost[values[place + 1 : place + 1 + values[place]] - 1, user] = 0.0
        place += 1 + values[place]
    return Problem(np.full(sites, np.inf), 1.0 * values[:sites], np.ones(users), cost, optimum)


def _medians(words: list[str], optimum: float) -> Problem:
    nodes, edges, medians = map(int, words[:3])
    length = np.zeros((nodes, nodes))
    for i, j, each in np.array(words[3 : 3 + 3 * edges], int).reshape(-1, 3):
        length[i - 1, j - 1] = length[j - 1, i - 1] = each
    unlimited, free = np.full(nodes, np.inf), np.zeros(nodes)
    return Problem(unlimited, free, np.ones(nodes), shortest_path(length), optimum, medians)
