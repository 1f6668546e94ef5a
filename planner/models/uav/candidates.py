"""The candidates of a run: the given ones outside the keep-out areas, or preset ones."""

from dataclasses import replace
from typing import NamedTuple

import shapely

from planner.core.errors import InputError
from planner.core.run import Run
from planner.core.wording import count, name_some
from planner.geo.space import Space, coordinates
from planner.models.uav.airspace import Airspace
from planner.models.uav.hierarchy import Labels
from planner.models.uav.preset import preset_candidates
from planner.reading.extras import read_area
from planner.reading.inputs import Inputs


class Candidates(NamedTuple):
    inputs: Inputs
    """With the candidates as its sites; those in a keep-out area have the status `off`."""
    airspace: Airspace
    keep_out: shapely.Geometry | None
    preset_plan: Labels | None
    """Each user's site in the plan that presetting found; None for given candidates."""
    notes: list[str]

    @property
    def are_preset(self) -> bool:
        return self.preset_plan is not None


def candidates_for(inputs: Inputs, run: Run) -> Candidates:
    path = inputs.settings["keep_out"]
    keep_out = read_area(path, inputs) if path else None
    airspace = Airspace.around(Space.of(inputs.users), coordinates(inputs.users), keep_out)
    if inputs.sites.empty:
        sites, user_site = preset_candidates(inputs, airspace, run)
        uav = sites.iloc[0]
        note = (
            f"No candidate positions were given, so {len(sites):,} were preset, for UAVs of "
            f"{uav.power_dbm:g} dBm and {uav.bandwidth_mhz:g} MHz at {uav.height_m:g} m. "
            "For other UAVs, set sites.power_dbm, sites.bandwidth_mhz and sites.height_m."
        )
        return Candidates(replace(inputs, sites=sites), airspace, keep_out, user_site, [note])
    if keep_out is None:
        return Candidates(inputs, airspace, None, None, [])

    sites = inputs.sites
    barred = shapely.intersects_xy(keep_out, *coordinates(sites).T) & (sites["status"] != "off")
    if (clash := barred & (sites["status"] == "on")).any():
        raise InputError(
            f"Sites with the status 'on' are in a keep-out area of {path}: "
            f"{name_some(sites['id'][clash])}. Move them, or change their status."
        )
    note = f"The keep-out areas rule out {count(barred.sum(), 'candidate')}"
    note += f", now 'off': {name_some(sites['id'][barred])}." if barred.any() else "."
    sites = sites.assign(status=sites["status"].mask(barred, "off"))
    return Candidates(replace(inputs, sites=sites), airspace, keep_out, None, [note])
