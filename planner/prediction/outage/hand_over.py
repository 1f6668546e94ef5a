"""An outage's folder holds the inputs of the plans that would serve those who are cut off."""

from pathlib import Path
from typing import Any

import pandas as pd

from planner.api.sending import portable_scenario
from planner.models import get_model
from planner.models.settings import chosen_settings
from planner.plan.tables import with_position_columns, write_table
from planner.prediction.outage.failure import Outage
from planner.reading.settings import TerrainSettings

_OF_A_CELL = ["antenna_height_m", "power_dbm", "antenna_gain_dbi", "frequency_ghz", "bandwidth_mhz"]


def write_inputs(
    outage: Outage, cells: pd.DataFrame, settings: dict[str, Any], draft: Path, folder: Path
) -> None:
    """Write an outage's tables, and its scenarios for `uav` and `expand`, to a folder's draft.

    The type that `expand` may build is like the lost cell of the lowest frequency.
    """
    names = ("masts",) if outage.is_exact is None else ("masts", "lost", "surviving", "hubs")
    for name in names:
        write_table(with_position_columns(getattr(outage, name)), draft / f"{name}.csv")
    if not outage.inputs:
        return
    like = cells.loc[cells["frequency_ghz"][~cells["on"]].idxmin()]
    new = {"cost": 1, "sectors": 1 if pd.isna(like["azimuth_deg"]) else 3, **like[_OF_A_CELL]}
    ground = [*(each.name for each in TerrainSettings.fields), "mbps_per_person"]
    for name, given in {
        "uav": {key: settings[key] for key in ground},
        "expand": settings | {"sites": None, "users": None, "types": {"new": new}},
    }.items():
        text = portable_scenario(model := get_model(name), chosen_settings(model, given), folder)
        (draft / f"{name}.toml").write_text(
            text + 'hubs = "hubs.csv"\n' * (len(outage.hubs) > 0), "utf-8"
        )
