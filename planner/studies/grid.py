"""A grid has a run for each combination of values. `compare` is one that varies only the method."""

import itertools
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import pandas as pd

from planner.api.fingerprint import fingerprint
from planner.api.generation import generate
from planner.api.request import LIMITS, Request
from planner.core.declaration import Model
from planner.core.errors import InputError, unknown_name
from planner.core.fields import Field
from planner.core.messages import Fix, Message, Option, sentences
from planner.models import get_model
from planner.models.headline import caveats_of
from planner.models.settings import checked_value, entry_of, setting_fields
from planner.plan.plan import Plan
from planner.reading.attributes import names_read
from planner.reading.inputs import Inputs
from planner.reading.options import ReadOptions
from planner.reading.sources import Sources, declared_columns, read_sources
from planner.studies.folder import Row, with_its_files
from planner.studies.runner import (
    PLAN_COLUMNS,
    Setup,
    Study,
    Task,
    plan_row,
    run_tasks,
    solve_with,
    table_of,
)

Measure = Callable[[Plan], Mapping[str, Any]]

_SCALE = "scale."
_REQUEST_KEYS = ("method", *(limit.name for limit in LIMITS))


@dataclass(frozen=True)
class Point:
    """A `Point` is one run of a grid.

    With no `sources`, its instance is generated from its seed.
    """

    request: Request
    sources: Sources | None
    generator: dict[str, Any]
    scales: dict[str, float]
    """These columns, such as `users.demand`, are each multiplied by a factor."""

    def problem(self) -> tuple[Request, Sources]:
        """Return the run's request and its tables, which are generated if none were given."""
        if self.sources is not None:
            return self.request, self.sources
        model = get_model(self.request.model)
        instance = generate(model, self.generator | self.request.settings, self.request.seed)
        sites = instance.sites if len(instance.sites) else None
        reading = ReadOptions(crs="local" if instance.users.crs is None else None)
        sources = read_sources(sites, instance.users, model.under(instance.settings), reading)
        return replace(self.request, settings=instance.settings), sources

    def inputs(self) -> Inputs:
        """Return the run's inputs, with their columns scaled."""
        request, sources = self.problem()
        inputs = request.prepare(sources)
        for key, factor in self.scales.items():
            table, _, name = key.partition(".")
            frame = getattr(inputs, table)
            read = inputs.user_headers if table == "users" else {}
            fields = declared_columns(get_model(request.model))[table]
            labelled = (each for each, kind in names_read(read, fields).items() if kind == name)
            for each in {name, *labelled}:
                # Zero times an unlimited capacity is zero.
                frame[each] = (frame[each] * factor).fillna(0.0).where(frame[each].notna())
        return inputs


def run_grid(
    request: Request,
    sources: Sources | None,
    vary: Mapping[str, Iterable[Any]],
    setup: Setup,
    measure: Measure | None = None,
) -> Study:
    """Run every combination of the values in `vary`, and return the finished study."""
    model = get_model(request.model)
    axes = {key: _axis(model, key, values, sources is None) for key, values in vary.items()}
    labels = [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]
    unused = request.check_options(axes.get("method", [request.method]))
    points = [_point(request, sources, cell) for cell in labels]
    first_request, first_sources = points[0].problem()
    first = first_request.prepare(first_sources)  # refuses here what every run would refuse
    warnings = [*first_sources.warnings, *unused, *_idle_keys(first_sources, axes)]
    # A message about the inputs holds for all runs if other values of the columns give it too.
    last = {key: axes[key][-1] for key in axes if key.startswith(("sites.", "users."))}
    changed = replace(first_request, settings=first_request.settings | last)
    other = changed.prepare(first_sources) if last else first
    warnings += [each for each in first.warnings if each in other.warnings and each not in warnings]

    shared = fingerprint(sources, getattr(measure, "__qualname__", None))
    tasks = [
        _task(cell, point, shared, measure) for cell, point in zip(labels, points, strict=True)
    ]
    results, tally = run_tasks(tasks, setup, partial(_tabulate, list(axes)))
    notes = ["The instances are generated, each from its run's seed."]
    if sources is not None:
        notes = [note for note in first.notes if note in other.notes]
    return Study(
        model=model,
        results=results,
        tally=tally,
        varied=list(axes),
        objectives=[model.objective_under(first.settings.as_dict() | cell) for cell in labels],
        notes=notes,
        warnings=warnings,
        fingerprint=fingerprint([task.key for task in tasks]),
    )


def _task(labels: Row, point: Point, shared: str, measure: Measure | None) -> Task:
    request = replace(point.request, settings=point.request.settings | point.generator)
    request = with_its_files(request, None if point.sources is None else point.sources.sites)
    key = fingerprint(shared, request, point.scales)
    return Task(labels, key, partial(_run_point, point, measure), request.settings)


def _axis(model: Model, key: str, values: Iterable[Any], generated: bool) -> list[Any]:
    field = _variable(model, key, generated)
    checked = list(dict.fromkeys(checked_value(field, value, key) for value in values))
    if not checked:
        raise InputError(Option("vary", key), " has no values.")
    return checked


def _variable(model: Model, key: str, generated: bool) -> Field:
    fields = setting_fields(model, entry_of(key))
    factor = Field("scale", "a factor for the column", at_least=0)
    for name, field in list(fields.items()):
        if name.startswith(("sites.", "users.")) and field.kind == "number":
            fields[_SCALE + name] = factor
    generator = {field.name: field for field in model.generator}
    if generated:
        fields |= generator
    elif key in generator and key not in fields:
        raise InputError(f"{key} is an option of the generator. To vary it, give no SITES.")
    fields |= {limit.name: limit for limit in LIMITS}
    fields["method"] = Field("method", "", kind="text", choices=tuple(model.methods))
    if key not in fields:
        raise unknown_name(f"{model.name} key to vary", key, fields)
    return fields[key]


def _point(request: Request, sources: Sources | None, cell: Row) -> Point:
    model = get_model(request.model)
    limits = {key: value for key, value in cell.items() if key in _REQUEST_KEYS}
    scales = {key: value for key, value in cell.items() if key.startswith(_SCALE)}
    given = request.settings | {k: v for k, v in cell.items() if k not in limits | scales}
    options = {field.name for field in model.generator} if sources is None else set()
    request = replace(request, **limits, settings={k: given[k] for k in given if k not in options})
    dropped: dict[str, Any] = dict.fromkeys(request.ignored())
    request = replace(request, **dropped)
    return Point(
        # A generator may supply settings that are required, so those are checked with it.
        request=request.with_checked_limits() if sources is None else request.checked(),
        sources=sources,
        generator={key: given[key] for key in given if key in options},
        scales={key.removeprefix(_SCALE): factor for key, factor in scales.items()},
    )


def _idle_keys(sources: Sources, keys: Iterable[str]) -> Iterable[str]:
    """Warn of a varied column that every row already has, which would give a flat line."""
    frames = {"sites": sources.sites, "users": sources.users}
    for key in keys:
        table, _, column = key.partition(".")
        if column in frames.get(table, ()) and frames[table][column].notna().all():
            yield Message(
                f"Varying {key} changes nothing: it only fills blanks, and all {table} have a "
                f"{column}.",
                Fix("To multiply theirs", vary={_SCALE + key: [0.5, 1, 2]}),
                subject=key,
            )


def _run_point(point: Point, measure: Measure | None, threads: int, moved: dict[str, str]) -> Row:
    options = {key: moved.get(key, value) for key, value in point.generator.items()}
    settings = point.request.settings | {k: v for k, v in moved.items() if k not in options}
    point = replace(point, request=replace(point.request, settings=settings), generator=options)
    inputs = point.inputs()
    plan = solve_with(point.request, inputs, threads)
    own_warnings = [warning for warning in plan.warnings if warning not in inputs.warnings]
    assumed = [caveat.text for caveat in caveats_of(plan)] or None
    row = plan_row(plan) | {"assumed": assumed, "warnings": sentences(own_warnings) or None}
    return row | dict(measure(plan)) if measure else row


def _tabulate(varied: list[str], rows: list[Row]) -> pd.DataFrame:
    """With several methods, add how far each is above the best on the same problem."""
    results = table_of(rows, [*varied, *PLAN_COLUMNS])
    if "method" in varied:
        complete = results["objective"].where(results["status"] != "partial")
        problem = [results[key] for key in varied if key != "method"] or [0] * len(results)
        best = complete.groupby(problem).transform("min") if rows else complete
        above = ((complete - best) / best.abs()).mask(complete == best, 0.0)
        results.insert(results.columns.get_loc("gap") + 1, "above_best", above)
    return results
