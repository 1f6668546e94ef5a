"""This module reads the hubs, and keeps those that could matter."""

from os import PathLike

import geopandas as gpd
import numpy as np
from scipy.spatial import KDTree

from planner.core.arrays import Flags, Floats, Rows
from planner.core.messages import Message
from planner.core.wording import count, name_some, number
from planner.geo.space import Space, coordinates
from planner.models.backhaul import HUB_HEIGHT_M, BackhaulSettings
from planner.network.columns import CELL_COLUMNS
from planner.plan.plan import Plan
from planner.reading.extras import read_points
from planner.reading.inputs import Inputs

_HEIGHT = next(each for each in CELL_COLUMNS if each.name == "antenna_height_m")
_COLUMNS = ["id", _HEIGHT.name, "geometry"]


def hubs_in(path: str | PathLike[str], like: Inputs) -> gpd.GeoDataFrame:
    """Return the `id`, `antenna_height_m` and position of each hub in a file."""
    hubs = read_points(path, like, [_HEIGHT]).reindex(columns=_COLUMNS)
    return hubs.astype({_HEIGHT.name: float}).fillna({_HEIGHT.name: HUB_HEIGHT_M})


def hubs_of(plan: Plan) -> gpd.GeoDataFrame:
    """Return the hubs of a plan with backhaul, but for those that are its sites."""
    hubs, space = plan.tables["hubs"], Space.of(plan.users)
    return gpd.GeoDataFrame(hubs, geometry=space.points(hubs[space.axes].to_numpy()))[_COLUMNS]


def with_backhaul(cells: gpd.GeoDataFrame, mast: Rows, is_wireless: Flags) -> Flags:
    """Return the cells that are on and are hubs, as no cell of their mast lacks a backhaul."""
    lacks = cells["has_backhaul"].isin([False]) | is_wireless
    return cells["on"].to_numpy(bool) & ~np.isin(mast, mast[lacks])


def read_hubs(inputs: Inputs, near_xy: Floats, margin_m: float = 0.0) -> gpd.GeoDataFrame:
    """Return the hubs in the setting's file, as `hubs_in` does.

    A hub is left out if no hops could lead from it to within `margin_m` of a point in `near_xy`,
    so that no terrain is read for it. The nearest always stays, to explain why it is of no use.
    """
    settings, space = BackhaulSettings.of(inputs.settings), Space.of(inputs.users)
    if settings.hubs is None:
        return space.numbered("", np.empty((0, 2)), antenna_height_m=np.empty(0))
    hubs = hubs_in(settings.hubs, inputs)
    away_m = KDTree(space.cartesian_m(near_xy)).query(space.cartesian_m(coordinates(hubs)))[0]
    most_m = (settings.hop_limit or 0) * settings.backhaul_range_m + margin_m
    if (is_far := away_m > max(most_m, away_m.min())).any():
        note = (
            f"Left out {count(is_far.sum(), 'hub')} over {number(most_m / 1000)} km away, which no "
            f"hops could reach: {name_some(hubs['id'][is_far])}."
        )
        inputs.notes.append(Message(note, subject="hubs"))
    return hubs[~is_far].reset_index(drop=True)
