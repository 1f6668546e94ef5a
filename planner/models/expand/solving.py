"""Both variants take these steps around their searches."""

import math

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from planner.core.arrays import Floats
from planner.core.declaration import S
from planner.core.errors import InputError
from planner.core.messages import Blank, Fix, Message, Option
from planner.core.run import Run
from planner.geo.space import Space
from planner.models.expand import MODEL
from planner.models.expand.base import EXISTING, BuildSettings
from planner.models.settings import settings_of_other_variants
from planner.reading.extras import read_area
from planner.reading.inputs import Inputs

LEAST_COST = 1e-100
"""A free site is taken to cost this much, where sites are ranked by their gain for the money."""
TIME_RAN_OUT = Message("The time ran out; a longer ", Option("time_limit"), " may cover more.")


def foreign_settings(settings: BuildSettings) -> list[str]:
    """Check the types' names, and return the given settings that belong to the other variant."""
    if EXISTING in settings.types:
        text = f"The type name '{EXISTING}' marks the old sites. Choose another name."
        raise InputError(text, subject="types")
    return settings_of_other_variants(MODEL, settings.as_dict())


def demand_of(users: pd.DataFrame) -> Floats:
    """Return each user's demand, and refuse users that have none between them."""
    if not (demand := users["demand"].to_numpy(dtype=float)).any():
        fix = Fix("To name its column", columns={"users.demand": Blank("HEADER")})
        raise InputError("Every user's demand is 0.", fix, subject="users.demand")
    return demand


def read_keep_out(path: str | None, inputs: Inputs[S]) -> shapely.Geometry | None:
    """Return the areas that are closed to new sites, or None, which intersects no point."""
    shapely.prepare(area := None if path is None else read_area(path, inputs))
    return area


def earlier_sites(run: Run, space: Space) -> gpd.GeoDataFrame:
    """Return the new sites of the warm start, or no rows if there is none."""
    if run.warm_start is None or Space.of(run.warm_start.users) != space:
        return gpd.GeoDataFrame({"type": []}, geometry=space.points(np.empty((0, 2))))
    sites = run.warm_start.sites
    return sites[(sites["type"] != EXISTING) & sites.geometry.notna() & sites["on"].astype(bool)]


def time_for_tables_s(run: Run, setup_s: float) -> float:
    """Return the time to keep back for the tables, whose work grows with that of the setting up."""
    return min(setup_s / 4, run.remaining_s / 10)


def share_text(share: float) -> str:
    """Return a share in percent, rounded down so that a near miss never reads as the target."""
    return f"{math.floor(share * 1e5 + 1e-6) / 1e3:g}%"


def short_of_goal(share: float, wanted: float, how: str = "") -> str:
    """Return the sentence that a plan covers less of the demand than `coverage` asks for."""
    covered = f"{share_text(share)} of the demand{how}"
    return f"The plan covers {covered}, and coverage asks for {share_text(wanted)}."
