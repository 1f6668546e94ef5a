"""`planner.solve`."""

from collections.abc import Mapping
from dataclasses import fields
from os import PathLike
from typing import Any, TypeAlias

import pandas as pd

from planner.api.folder import Plan
from planner.api.request import Request
from planner.core.errors import unknown_name
from planner.models import get_model
from planner.models.settings import gather_settings
from planner.reading.options import ReadOptions
from planner.reading.sources import Sources, read_sources

Source: TypeAlias = pd.DataFrame | str | PathLike[str]


def solve(
    sites: Source,
    users: Source | None = None,
    model: str | None = None,
    method: str = "auto",
    *,
    time_limit: float = Request.time_limit,
    seed: int = 0,
    settings: Mapping[str, Any] | None = None,
    scenario: str | PathLike[str] | None = None,
    scheduler: str | None = None,
    **options: Any,
) -> Plan:
    """Make an audited plan. Demand that cannot be met gives a plan whose status is `partial`.

    Args:
        sites, users: GeoDataFrames or paths. One will do if its `role` column tells them apart.
        model: `power`, unless this or the scenario names another.
        method: One of the model's methods.
        time_limit: The solver's share of the time, in seconds.
        seed: Seeds every random choice.
        settings: Nested as in a scenario, or dotted: `{"alpha": 3, "sites.capacity": 10}`.
        scenario: A TOML file of settings. `settings` wins over it.
        scheduler: The address of a Dask scheduler, for a method that can share out its work.
        **options: The other options of `planner solve`: `iterations`, `threads`, `solver`,
            `export`, `warm_start` and `from_plan` (each a `Plan` or its folder), and those for
            reading, such as `links`, `crs`, `columns`, `clip` and `where`.

    Raises:
        InputError: With the place, the cause and the fix.
    """
    options |= {"method": method, "time_limit": time_limit, "seed": seed}
    request, reading = split_options(model=model, settings=settings, scenario=scenario, **options)
    return request.checked().solve(read(sites, users, request, reading), scheduler)


def split_options(
    *,
    model: str | None = None,
    settings: Mapping[str, Any] | None = None,
    scenario: str | PathLike[str] | None = None,
    **options: Any,
) -> tuple[Request, ReadOptions]:
    """Sort `solve`'s keywords into what to solve and how to read."""
    solving, reading = ({field.name for field in fields(kind)} for kind in (Request, ReadOptions))
    for name in options.keys() - solving - reading:
        raise unknown_name("option", name, sorted(solving | reading))
    declared, given = gather_settings(model, scenario, settings)
    chosen = {name: value for name, value in options.items() if value is not None}
    return (
        Request(model=declared.name, settings=given, **{n: chosen[n] for n in solving & {*chosen}}),
        ReadOptions(**{name: chosen[name] for name in reading & {*chosen}}),
    )


def read(sites: Source, users: Source | None, request: Request, reading: ReadOptions) -> Sources:
    return read_sources(sites, users, get_model(request.model).under(request.settings), reading)
