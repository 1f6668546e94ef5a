"""This module holds `planner.solve`, the way to make a plan from Python."""

from collections.abc import Mapping
from dataclasses import fields
from os import PathLike
from typing import Any, Unpack

from planner.api.folder import Plan
from planner.api.keywords import SolveKeywords, Source
from planner.api.request import Request
from planner.core.errors import unknown_name
from planner.models import get_model
from planner.models.settings import gather_settings
from planner.reading.options import ReadOptions
from planner.reading.sources import Sources, read_sources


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
    **options: Unpack[SolveKeywords],
) -> Plan:
    """Make an audited plan. Demand that cannot be met gives a plan whose status is `partial`.

    Args:
        sites: The sites, as a path or a table. It also holds the users if it has a `role` column.
        users: The users, as a path or a table.
        model: The model's name. It is `power`, unless this or the scenario names another.
        method: One of the model's methods.
        time_limit: The solver's share of the time, in seconds. Reading is not counted.
        seed: The seed of every random choice.
        settings: The model's settings, nested as in a scenario or dotted, such as
            `{"alpha": 3, "sites.capacity": 10}`. A setting's name ends in its unit.
        scenario: A TOML file of settings. `settings` wins over it.
        scheduler: The address of a Dask scheduler, for a method that can share out its work.
        **options: The keywords that `SolveKeywords` and `ReadKeywords` describe, such as
            `iterations`, `threads`, `warm_start`, `crs`, `columns` and `clip`.

    Raises:
        InputError: The input is at fault. Its `message` has the place, the cause and the fix.
    """
    request, reading = split_options(
        model, settings, scenario, method=method, time_limit=time_limit, seed=seed, **options
    )
    return request.checked().solve(read(sites, users, request, reading), scheduler)


def split_options(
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
    """Read the sites and the users with the columns that the request's model declares."""
    return read_sources(sites, users, get_model(request.model).under(request.settings), reading)
