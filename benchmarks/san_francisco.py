"""The San Francisco example of spopt, with its road distances, as `power` inputs."""

from pathlib import Path

import pandas as pd

ROAD_LIMIT_M = 5000
SETTINGS = {"c": 0, "sites.fixed_cost": 1, "sites.max_radius_m": ROAD_LIMIT_M}
"""The cost is the number of sites."""


def read_tables(folder: Path) -> dict[str, pd.DataFrame]:
    """`sites`, `users` and `links` for `planner.solve`."""

    def read(name: str, **columns: str) -> pd.DataFrame:
        table = pd.read_csv(folder / f"SF_{name}.csv", dtype={"NAME": str, "DestinationName": str})
        return pd.DataFrame({key: table[header] for key, header in columns.items()})

    return {
        "sites": read("store_site_16_longlat", id="NAME"),
        "users": read("demand_205_centroid_uniform_weight", id="NAME", demand="POP2000"),
        "links": read(
            "network_distance_candidateStore_16_censusTract_205_new",
            site="name",
            user="DestinationName",
            distance_m="distance",
        ),
    }
