"""A site of a plan by link budget has one cell for each of its sectors."""

from dataclasses import replace

import geopandas as gpd
import numpy as np
import pandas as pd

from planner.core.arrays import Flags, Rows
from planner.models.expand.base import EXISTING, SECTOR_COLUMNS
from planner.models.planned_cells import PlannedCells
from planner.network.settings import NetworkSettings
from planner.plan.plan import Plan


def planned_cells(plan: Plan) -> PlannedCells:
    """Return the cells of the existing sites and of the new ones."""
    planned = PlannedCells.of_sites(plan, NetworkSettings.of(plan.settings), has_link_budget=True)
    cells, site = cells_of(plan.sites)
    if "hops" in plan.tables:  # So that a later plan does not take these sites for hubs.
        is_wireless = plan.sites["id"].isin(plan.tables["hops"]["site"]).to_numpy()
        cells["needs_backhaul"] = is_wireless[site]
    return replace(planned, cells=cells, site=site, on=planned.on[:, site] & ~is_relay(cells))


def is_relay(sites: pd.DataFrame) -> Flags:
    """Return which sites only carry backhaul. Their cells are never on."""
    return sites.reindex(columns=["relay"])["relay"].eq(True).to_numpy(bool, na_value=False)


def cells_of(sites: gpd.GeoDataFrame) -> tuple[gpd.GeoDataFrame, Rows]:
    """Return a row for each sector, as a `Network` reads cells, and the row of its site."""
    azimuths = sites.reindex(columns=SECTOR_COLUMNS).to_numpy(float, copy=True)
    is_sectored = np.isfinite(azimuths).any(axis=1)
    azimuths[~is_sectored, 0] = sites.reindex(columns=["azimuth_deg"]).iloc[~is_sectored, 0]
    site, sector = np.nonzero(np.isfinite(azimuths) | np.outer(~is_sectored, [1, 0, 0, 0, 0, 0]))
    cells = sites.iloc[site].reset_index(drop=True)
    ids = cells["id"].astype(str)
    cells["id"] = ids.mask(is_sectored[site], ids + "." + pd.Series(sector + 1).astype(str))
    cells["azimuth_deg"] = azimuths[site, sector]
    if "cell_type" in cells:
        cells["type"] = cells["type"].mask(cells["type"] == EXISTING, cells["cell_type"])
    return cells, site
