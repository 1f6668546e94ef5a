"""`planner.predict`."""

import re
import threading
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, field, replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple, Unpack

import geopandas as gpd
import numpy as np

from planner.api.fingerprint import inputs_fingerprint
from planner.api.folder import load
from planner.api.keywords import ReadKeywords
from planner.api.request import LIMITS
from planner.api.solve import Source
from planner.api.workers import DaskWorkers, undone_warning
from planner.core.arrays import Flags
from planner.core.clock import Deadline
from planner.core.errors import InputError
from planner.core.wording import count, name_some
from planner.geo.area import Area
from planner.geo.space import Space, coordinates
from planner.links.cells import describe_cells
from planner.links.snapshot import Snapshot
from planner.models import get_model
from planner.models.headline import area_of, find_caveats
from planner.models.settings import (
    checked_value,
    dotted,
    entry_of,
    files_named,
    gather_for_command,
    resolve_settings,
    setting_fields,
)
from planner.network.columns import POWER
from planner.network.settings import RadioSettings
from planner.plan.folder import MANIFEST
from planner.plan.plan import Plan
from planner.plan.tables import DEGREES, METRES
from planner.prediction import PREDICT, files
from planner.prediction.cluster import over_workers
from planner.prediction.compute import Coverage, Work, compute
from planner.prediction.kept import kept_parts, outdated_settings
from planner.reading.cell_sheet import as_checked
from planner.reading.defaults import prepare
from planner.reading.options import LOCAL, ReadOptions
from planner.reading.sources import Sources, read_sources


@dataclass(kw_only=True, eq=False, repr=False)
class Prediction(Coverage):
    """The signal at each user and, unless it is only tables, at each pixel."""

    fingerprint: str | None = None
    """A digest of all that the prediction was made from, and of the version that made it."""
    _inputs: list[str | PathLike[str]] = field(default_factory=list)

    def save(
        self, folder: str | PathLike[str], *, tables_only: bool = False, tiles: str | None = None
    ) -> Path:
        """Write the folder, over nothing but an earlier prediction."""
        files.save(
            self, Path(folder), self.fingerprint, self._inputs, tables_only=tables_only, tiles=tiles
        )
        return Path(folder)

    def __repr__(self) -> str:
        shares = {"demand": self.covered_share, "area": self.area_share}
        said = [f"{share:.1%} of the {what}" for what, share in shares.items() if share is not None]
        return f"<Prediction for {count(len(self.sites), 'cell')}: {' and '.join(said)} covered>"


def predict(
    sites: Source | Plan,
    users: Source | None = None,
    *,
    settings: Mapping[str, Any] | None = None,
    scenario: str | PathLike[str] | None = None,
    tables_only: bool = False,
    threads: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[int, int], None] | None = None,
    stop: threading.Event | None = None,
    **options: Unpack[ReadKeywords],
) -> Prediction:
    """Predict the signal, the best server and the SINR, of a list of cells or of a plan.

    Args:
        sites: The cells, as a frame or a path; or a plan or its folder, for the cells that are on.
        users: A frame or a path. A plan has its own, which these replace.
        settings, scenario: As for `planner.solve`. Both win over a plan's own settings.
        tables_only: With users, compute no rasters.
        threads: How many to use on this machine, if not one for each core.
        scheduler: The address of a Dask cluster to use in their place.
        progress: Called with the steps done and the steps in all.
        stop: Once it is set, `InterruptedError` is raised.
        **options: Those for reading, such as `crs`, `columns`, `clip` and `where`.
    """
    reading = ReadOptions.of(options)
    work = Work(progress=progress, deadline=Deadline(stop=stop))
    if threads is not None:
        [limit] = (each for each in LIMITS if each.name == "threads")
        work.threads = checked_value(limit, threads, "--threads")
    given, unused = gather_for_command(PREDICT, scenario, settings)
    resolve_settings(PREDICT, given)
    named = [sites, users, scenario, reading.clip, *files_named(PREDICT, given)]
    asked = _Asked(sites, users, given, reading)
    if (plan := _as_plan(sites)) is not None:
        asked = _of_plan(plan, asked)
    sources = _read(asked)
    inputs = prepare(
        sources, PREDICT.under(asked.settings), resolve_settings(PREDICT, asked.settings)
    )
    inputs.clip = inputs.clip or asked.area
    inputs.warnings += asked.warnings
    inputs.settings = replace(inputs.settings, pixel_m=inputs.settings.pixel_m or reading.cell_m)
    inputs.notes[:] = filter(None, [asked.of_plan, *sources.notes])
    if unused:
        inputs.notes.append(
            f"Not used from the scenario, as not of the radio: {name_some(unused)}."
        )
    fingerprint = inputs_fingerprint(PREDICT, inputs, asked.saved)
    rasters = not (tables_only and len(inputs.users))
    if scheduler is None:
        found = compute(inputs, asked.saved, work, rasters=rasters)
    else:
        with closing(DaskWorkers(scheduler)) as workers:
            work.spread = partial(over_workers, workers)
            found = compute(inputs, asked.saved, work, rasters=rasters)
        found.warnings += [undone_warning(workers.jobs_lost)] * bool(workers.jobs_lost)
    found.caveats = find_caveats(PREDICT, inputs, found.sites, found.users)
    return Prediction(
        **vars(found),
        fingerprint=fingerprint,
        _inputs=[e for e in named if isinstance(e, str | PathLike)],
    )


class _Asked(NamedTuple):
    sites: Any
    users: Any
    settings: dict[str, Any]
    reading: ReadOptions
    saved: Snapshot | None = None
    of_plan: str = ""
    """Which plan the cells are of, in a sentence."""
    area: Area | None = None
    """The area of a plan that was made without users."""
    warnings: Sequence[str] = ()


def _read(asked: _Asked) -> Sources:
    """Read the cells and any users. Cells that are off neither serve nor interfere."""
    reading = asked.reading if asked.users is not None else replace(asked.reading, cell_m=None)
    # A plan may give a cell less power than a sheet could hold without a mistake.
    lenient = (replace(c, at_least=None) if c is POWER else c for c in PREDICT.site_columns)
    model = replace(PREDICT, site_columns=tuple(lenient)) if asked.of_plan else PREDICT
    sources = read_sources(asked.sites, asked.users, model.under(asked.settings), reading)
    if asked.of_plan:
        sources.notes = [note for note in sources.notes if not re.match(r"Read .*s frame\.", note)]
    status = sources.sites.reindex(columns=["status"])["status"].astype(object)
    is_off = status.fillna(asked.settings.get("sites.status", "")) == "off"
    if is_off.all():
        raise InputError(
            f"{sources.names['sites']}: every cell has the status off, so there is no signal. "
            "To ignore that column, add --column 'sites.status='."
        )
    if is_off.any():
        off = f"{count(is_off.sum(), 'cell')} ({name_some(sources.sites['id'][is_off])})"
        sources.notes.append(f"Left out, with the status off: {off}.")
        sources.sites = sources.sites[~is_off].reset_index(drop=True)
    return sources


def _as_plan(sites: Source | Plan) -> Plan | None:
    if isinstance(sites, str | PathLike):
        path = Path(sites)
        return load(path) if path.name == MANIFEST or (path / MANIFEST).is_file() else None
    return sites if isinstance(sites, Plan) else None


def _of_plan(plan: Plan, asked: _Asked) -> _Asked:
    """The cells that are on, as the plan leaves them, with its radio and the terrain it keeps."""
    model = get_model(plan.model)
    if "threshold_dbm" not in plan.settings:
        raise InputError(
            f"A plan of the {plan.model} model has no cells with a link budget to predict from. "
            "Give a table of cells in its place."
        )
    on = plan.sites[plan.sites["on"].astype(bool)]
    if not len(on):
        raise InputError("The plan has no site that is on, so there is no signal to predict.")
    if "cells" in plan.tables:  # A site of such a plan may have several.
        axes = list(METRES if plan.users.crs is None else DEGREES)
        points = Space.of(plan.users).points(plan.tables["cells"][axes].to_numpy(float))
        on = gpd.GeoDataFrame(plan.tables["cells"], geometry=points)
    radio = {
        f.name: v for f in RadioSettings.fields if (v := plan.settings.get(f.name)) != f.default
    }
    own = {k: v for k, v in dotted(radio).items() if k in setting_fields(PREDICT, entry_of(k))}
    resolved = resolve_settings(PREDICT, asked.settings)
    given = {key: resolved[key] for key in asked.settings.keys() & resolved.keys()}
    for key in outdated_settings(plan, given):
        own.pop(key, None)
    warnings: list[str] = []
    saved = kept_parts(plan, given, warnings)
    cells = _only(on, [each.name for each in PREDICT.site_columns])
    for name, is_filled in _filled_in(cells, plan).items():
        cells[name] = cells[name].mask(is_filled)
        own |= dotted({"sites": {name: plan.settings["sites"].get(name)}})
    cells = _only(cells, [each.name for each in PREDICT.site_columns])
    changed = [
        k for k, v in asked.settings.items() if str(v) != str(own.get(k)) and "sites." not in k
    ]
    warnings += [
        f"{key} does not change the cells that have their own {name}. To ignore theirs, add "
        f"--column 'sites.{name}='."
        for key in changed
        for name in cells.columns.difference([k.rpartition(".")[2] for k in asked.reading.columns])
        if key.rpartition(".")[2] in (name, name.replace("frequency_mhz", "frequency_ghz"))
    ]
    users, area = asked.users, None
    if users is None and (pixels := area_of(plan)):
        space, half_m = Space.of(plan.users), np.full(len(plan.users), pixels.half_diagonal_m)
        area = Area(space.disks(coordinates(plan.users), half_m, 8).union_all(), space, "the plan")
    elif users is None:
        users = _only(plan.users, [model.demand_column or "", "site"])
        users = users.rename(columns={model.demand_column: "demand", "site": "planned_site"})
        if "cells" in plan.tables:  # Its users are planned on sites, and not on their cells.
            users = users.drop(columns="planned_site", errors="ignore")
    reading = replace(asked.reading, columns=as_checked(cells) | dict(asked.reading.columns))
    if plan.users.crs is None and not reading.crs:
        reading = replace(reading, crs=LOCAL)
    power = "at their power there" if "power_dbm" in cells else "at full power, as it sets none"
    note = (
        f"The cells are the {len(on):,} that are on in a plan of the {plan.model} model, {power}."
    )
    return _Asked(cells, users, own | asked.settings, reading, saved, note, area, warnings)


def _filled_in(cells: gpd.GeoDataFrame, plan: Plan) -> dict[str, Flags]:
    """Return, by column, the cells whose figure only repeats what the plan's settings give.

    Left in the table, such a figure would win over a new setting.
    """
    found, chosen = {}, {"power_dbm"} & set(get_model(plan.model).result_columns)
    for name in cells.select_dtypes("number").columns.difference(list(chosen)):
        without = cells.assign(**{name: plan.settings["sites"].get(name, np.nan)})
        with suppress(InputError):  # The cell's type has no such figure, so it is the cell's own.
            usual = describe_cells(without, plan.settings, {}).get(name, without[name])
            if (is_filled := np.isclose(cells[name], usual)).any():
                found[name] = is_filled
    return found


def _only(frame: gpd.GeoDataFrame, names: list[str]) -> gpd.GeoDataFrame:
    """The id, the position, and those of the columns that have a value."""
    filled = [name for name in names if name in frame and frame[name].notna().any()]
    return frame[["id", *filled, frame.geometry.name]].reset_index(drop=True)
