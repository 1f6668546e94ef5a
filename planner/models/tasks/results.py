"""The columns and messages that both task models put in a plan."""

import geopandas as gpd
import numpy as np

from planner.core.arrays import Floats
from planner.core.wording import count, name_some, number
from planner.models.tasks.attach import Attachment, Mask
from planner.reading.inputs import Inputs


def user_frame(inputs: Inputs, attachment: Attachment, planned: Mask) -> gpd.GeoDataFrame:
    """The users with their channel. A task that is not planned has no site."""
    site_ids = inputs.sites["id"].take(attachment.site).reset_index(drop=True)
    return inputs.users.assign(
        site=site_ids.where(planned),
        distance_m=np.where(planned, attachment.distance_m, np.nan),
        gain_db=attachment.gain_db,
    )


def site_frame(
    inputs: Inputs, attachment: Attachment, *, sending: Mask, load_ghz: Floats
) -> gpd.GeoDataFrame:
    """The sites with their CPU load, and a radius that holds each device that sends to them."""
    radius_m = np.zeros(len(inputs.sites))
    np.fmax.at(radius_m, attachment.site[sending], attachment.distance_m[sending])
    receiving = np.bincount(attachment.site[sending], minlength=len(radius_m)) > 0
    on = receiving | (load_ghz > 0) | (inputs.sites["status"] == "on")
    return inputs.sites.assign(on=on, radius_m=radius_m, load=load_ghz)


def round_up(seconds: Floats, digits: int = 4) -> Floats:
    """A deadline that works must still work as printed."""
    unit = 10 ** (np.floor(np.log10(seconds)) - digits + 1)
    rounded = np.ceil(seconds / unit * (1 - 1e-14)) * unit
    return np.array([float(f"{value:.{digits}g}") for value in rounded])


def name_unplanned(users: gpd.GeoDataFrame, which: Mask, cause: str) -> list[str]:
    """A shortfall that names these tasks with their shortest deadlines, if there are any."""
    if not which.any():
        return []
    late = users[which]
    names = name_some(
        f"{name} {number(shortest_s)} s (has {number(deadline_s)} s)"
        for name, shortest_s, deadline_s in zip(
            late["id"], late["shortest_deadline_s"], late["deadline_s"], strict=True
        )
    )
    return [
        f"{count(len(late), 'task')} {cause}. The shortest deadline that would work: {names}. "
        "users.csv gives each in shortest_deadline_s."
    ]
