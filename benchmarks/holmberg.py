"""The single-source location problems of Holmberg, Rönnqvist and Yuan, as `power` inputs."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray


class Problem(NamedTuple):
    capacity: NDArray[np.float64]
    fixed_cost: NDArray[np.float64]
    demand: NDArray[np.float64]
    cost: NDArray[np.float64]
    """Sites by users."""
    optimum: float

    def tables(self) -> dict[str, pd.DataFrame]:
        """`sites`, `users` and `links` for `planner.solve`. Ids are row numbers, from 1."""
        site, user = np.indices(self.cost.shape).reshape(2, -1) + 1
        return {
            "sites": pd.DataFrame({"capacity": self.capacity, "fixed_cost": self.fixed_cost}),
            "users": pd.DataFrame({"demand": self.demand}),
            "links": pd.DataFrame({"site": site, "user": user, "cost": self.cost.ravel()}),
        }


def read_problem(folder: Path, number: int) -> Problem:
    """The file `p<number>`, with its published optimum from the file `os`."""
    words = (folder / f"p{number}").read_text(encoding="latin-1").split()
    sites, users = int(words[0]), int(words[1])
    values = np.array(words[2 : 2 + 2 * sites + users + sites * users], float)
    per_site, demand, cost = np.split(values, [2 * sites, 2 * sites + users])
    optimum = float((folder / "os").read_text(encoding="latin-1").split()[number - 1])
    capacity, fixed_cost = per_site.reshape(sites, 2).T.copy()
    return Problem(capacity, fixed_cost, demand, cost.reshape(sites, users), optimum)
