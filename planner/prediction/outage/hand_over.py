"""An outage's folder holds the inputs of the plans that would serve those who are cut off."""

from pathlib import Path
from typing import Any

from planner.api.sending import portable_scenario
from planner.models import get_model
from planner.models.backhaul import USUAL_HOPS
from planner.models.settings import chosen_settings
from planner.plan.tables import with_position_columns, write_table
from planner.prediction.outage.failure import Outage
from planner.reading.settings import TerrainSettings


def write_inputs(outage: Outage, settings: dict[str, Any], draft: Path, folder: Path) -> None:
    """Write an outage's tables, and its scenarios for `uav` and `expand`, to a folder's draft."""
    names = ("masts",) if outage.is_exact is None else ("masts", "lost", "surviving", "hubs")
    for name in names:
        write_table(with_position_columns(getattr(outage, name)), draft / f"{name}.csv")
    ground = [*(each.name for each in TerrainSettings.fields), "mbps_per_person"]
    shared = {"uav": {key: settings[key] for key in ground}}
    shared["expand"] = settings | {"sites": None, "users": None}
    for name, own in outage.settings.items():
        given, hubs = shared[name] | own, ""
        if not len(outage.hubs):
            given["max_hops"] = None
        elif name == "expand" and outage.hubs.geometry.isin(outage.surviving.geometry).all():
            given["max_hops"] = given["max_hops"] or USUAL_HOPS  # Its existing sites are the hubs.
        else:
            hubs = 'hubs = "hubs.csv"\n'
        text = portable_scenario(model := get_model(name), chosen_settings(model, given), folder)
        (draft / f"{name}.toml").write_text(text + hubs, "utf-8")
