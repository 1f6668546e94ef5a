"""Refuse what the types have no use for, and solve by disks or by link budget."""

from collections.abc import Iterable, Mapping
from typing import Any

from planner.core.errors import InputError
from planner.core.fields import Field
from planner.core.run import Run
from planner.core.wording import count, name_some
from planner.models.expand import (
    EXISTING,
    MODEL,
    RADIO_ENTRIES,
    RadioOnlySettings,
    SectorSettings,
    has_radii,
)
from planner.plan.plan import Outcome
from planner.reading.inputs import Inputs


def solve(inputs: Inputs, method: str, run: Run) -> Outcome:
    settings = inputs.settings
    if EXISTING in settings["types"]:
        raise InputError(f"The type name '{EXISTING}' marks the old sites. Choose another name.")
    if settings["sectors"] not in (1, 3):
        raise InputError("The setting 'sectors' must be 1 (round coverage) or 3.")
    # Each imports its own kernels, which take a while to load.
    if has_radii(settings):
        from planner.models.expand.disks.solve import solve as solve_with

        warnings = _check_disks(inputs)
    else:
        from planner.models.expand.link_budget.solve import solve as solve_with

        warnings = _check_radios(inputs)
    outcome = solve_with(inputs, method, run)
    outcome.warnings += warnings
    return outcome


def _check_disks(inputs: Inputs) -> list[str]:
    settings, types = inputs.settings, inputs.settings["types"]
    if radios := [name for name, entry in types.items() if entry["radius_m"] is None]:
        raise InputError(
            f"Some types have a radius_m, but not {name_some(radios)}. Give one to all, such as "
            f"--set types.{radios[0]}.radius_m=500, or to none, to plan by link budget."
        )
    unusable = [name for name in ("terrain", "propagation") if settings[name]]
    unusable += ["backup"] * bool(settings["backup"] > 1 or (inputs.users["backup"] > 1).any())
    for name, entry in types.items():
        unusable += [f"types.{name}.{key}" for key in _changed(RADIO_ENTRIES, entry)]
    if unusable:
        raise InputError(
            f"Types with a radius_m are plain disks, and cannot take {name_some(unusable)}. "
            "Remove that, or remove every type's radius_m to plan by link budget."
        )
    sites = inputs.sites
    ids = sites["id"][sites["radius_m"].isna() & (sites["status"] != "off")]
    # On a plane, as in the MathorCup problem, existing sites may be there for the spacing alone.
    is_for_spacing = sites.crs is None and settings["spacing_m"]
    if len(ids) and sites["radius_m"].isna().all() and not is_for_spacing:
        usual_m = max(entry["radius_m"] for entry in types.values())
        raise InputError(
            f"The types have a radius_m, but {count(len(ids), 'existing site')} "
            f"({name_some(ids, 3)}) would cover nothing without one. Say how far they reach, in a "
            f"radius_m column or with --set sites.radius_m={usual_m:g}. If they are to count only "
            "for the spacing, add --set sites.radius_m=0."
        )
    cells = [
        field for field in MODEL.site_columns if field not in MODEL.under(settings).site_columns
    ]
    idle = _changed(RadioOnlySettings.fields, settings)
    idle += [f"sites.{name}" for name in _changed(cells, settings["sites"])]
    warnings = _no_effect(idle, "types with a radius_m are plain disks, with no radio or capacity")
    if settings["sectors"] == 1:
        warnings += _no_effect(_changed(SectorSettings.fields, settings), "sectors is 1")
    return warnings


def _check_radios(inputs: Inputs) -> list[str]:
    settings = inputs.settings
    idle = _changed(SectorSettings.fields, settings) + ["grid_m"] * (settings["grid_m"] is not None)
    idle += ["the sites' radius_m"] * bool(inputs.sites["radius_m"].notna().any())
    warnings = _no_effect(idle, "the types have no radius_m, so the plan is by link budget")
    if settings["candidates"] is not None and settings["proposals"] is not None:
        warnings += _no_effect(["proposals"], "new sites stand at the candidates")
    return warnings


def _changed(fields: Iterable[Field], values: Mapping[str, Any]) -> list[str]:
    return [field.name for field in fields if values.get(field.name) not in (None, field.default)]


def _no_effect(names: list[str], reason: str) -> list[str]:
    return [f"No use is made of {name_some(names)}: {reason}."] if names else []
