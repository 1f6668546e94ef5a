"""Writes this folder's generated drive test: python data/hills/drive_test.py

Nothing here was measured. The signals come from a known `fitted` model, with shadowing.
"""

from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd

from planner.geo.neighbours import pairs_within
from planner.geo.space import Space, coordinates
from planner.network.network import Network
from planner.network.settings import RadioSettings

FOLDER = Path(__file__).parent
TRUTH = {
    "propagation": "fitted",
    "fit_offset_db": 112.0,
    "fit_slope_db": 29.0,
    "fit_diffraction": 0.6,
    "fit_antenna": 0.8,
    "frequency_ghz": 0.8,
    "terrain": str(FOLDER / "terrain.tif"),
}
POINTS, LOOPS, SHADOWING_DB = 500, 7, 6.0


def main():
    random = np.random.default_rng(1)
    cells = pd.read_csv(FOLDER / "sites.csv")
    cells = gpd.GeoDataFrame(cells, geometry=gpd.points_from_xy(cells.lon, cells.lat), crs=4326)
    turn = np.linspace(0, 1, POINTS)
    from_middle_m = 2_100 + 1_500 * np.sin(2 * np.pi * LOOPS * turn)
    xy = Space.of(cells).offset(coordinates(cells).mean(axis=0), 720 * turn, from_middle_m).round(5)
    network = Network.of(cells, RadioSettings.of(TRUTH), xy)
    site, point, _ = pairs_within(network.positions, np.full(len(cells), 2_500.0))
    logged = random.random(len(site)) < 0.25
    site, point = site[logged], point[logged]
    signal_dbm = network.links(site, point).signal_dbm + random.normal(0, SHADOWING_DB, len(site))
    log = {"lon": xy[point, 0], "lat": xy[point, 1], "site": cells["id"].to_numpy()[site]}
    table = pd.DataFrame(log | {"signal_dbm": signal_dbm.round().astype(int)}, index=point)
    table.sort_index(kind="stable").to_csv(FOLDER / "drive-test.csv", index=False)


if __name__ == "__main__":
    main()
