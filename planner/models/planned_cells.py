"""Every plan states its cells in one form, which its folder, maps and predictions use."""

from collections.abc import Sequence
from dataclasses import dataclass

import geopandas as gpd
import numpy as np
import pandas as pd

from planner.core.arrays import Flags, Floats, Rows
from planner.core.errors import InputError, unknown_name
from planner.network.columns import CELL_COLUMNS, SUBCHANNEL
from planner.network.network import Network
from planner.network.settings import NetworkSettings
from planner.network.snapshot import Snapshot
from planner.plan.plan import Plan

_COLUMNS = (*(each.name for each in (*CELL_COLUMNS, SUBCHANNEL)), "capacity")
_COLUMNS += ("has_backhaul", "needs_backhaul")


@dataclass(frozen=True, eq=False, kw_only=True)
class PlannedCells:
    """`PlannedCells` holds every cell of a plan's sites, and the periods in which each is on."""

    plan: Plan
    cells: gpd.GeoDataFrame
    """This has a row for each cell, on or off, with the columns that a `Network` reads."""
    site: Rows
    """This is each cell's row in the plan's sites, in rising order.

    A site may have several sectors.
    """
    on: Flags
    """This has a row for each period, or one for a plan without periods, and a column for each
    cell.
    """
    settings: NetworkSettings | None = None
    """This is the radio that the cells work under, or None if the model has none."""
    has_link_budget: bool = False
    """This is true if the plan serves its users by the signals that `network` gives."""
    min_sinr_db: float | None = None
    """A user also needs this SINR, if the plan counts it as served only then."""
    periods: Sequence[str] = ()
    traffic_mbps: dict[str, Floats] | None = None
    """If the plan is made for traffic, this has each layer's part, by period and user.

    The part under the name "" belongs to no layer, and goes to the strongest cell.
    """

    @classmethod
    def of_sites(
        cls, plan: Plan, settings: NetworkSettings | None = None, *, has_link_budget: bool = False
    ) -> "PlannedCells":
        """Return the cells of a plan in which each site is one cell, and there are no periods."""
        return cls(
            plan=plan,
            cells=plan.sites,
            site=np.arange(len(plan.sites)),
            on=plan.sites["on"].to_numpy(bool)[None],
            settings=settings,
            has_link_budget=has_link_budget,
        )

    def row_of(self, period: str) -> int:
        """Return a period's row in `on`. As spreadsheets drop a zero, `4` also finds `04`."""
        if not self.periods:
            raise InputError(f"A plan of the {self.plan.model} model has no periods.")
        names = [name for name in self.periods if period in (name, name.removeprefix("0"))]
        if not names:
            raise unknown_name("period", period, self.periods)
        return self.periods.index(period if period in names else names[0])

    def on_in(self, period: str | None = None) -> Flags:
        """Return whether each cell is on in a period, or else in any period."""
        return np.asarray(self.on.any(axis=0) if period is None else self.on[self.row_of(period)])

    def table(self, period: str | None = None) -> gpd.GeoDataFrame:
        """Return the cells that are on in a period, or else in any, as `cells.csv` holds them."""
        on = self.on_in(period)
        cells = self.cells[on].reset_index(drop=True)
        own = [n for n in _COLUMNS if self.settings and n in cells and cells[n].notna().any()]
        table = cells[["id", *own, cells.geometry.name]].copy()
        table.insert(1, "site", self.plan.sites["id"].array[self.site[on]])
        labels = np.array(self.periods)
        times = ("all" if each.all() else "; ".join(labels[each]) for each in self.on.T[on])
        table.insert(2, "periods", pd.array(list(times), "str"))
        return table

    def network(self) -> Network:
        """Return all the cells over the terrain that the plan keeps, with its users."""
        assert self.settings is not None
        saved = Snapshot.from_archives(self.plan.archives)
        return Network.of(self.cells, self.settings, self.plan.users, saved=saved)
