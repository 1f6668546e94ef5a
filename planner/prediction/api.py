"""`planner.predict` reads cells or a plan, and returns a `Prediction`."""

import threading
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from os import PathLike
from pathlib import Path
from typing import Any, Literal, Unpack

import pandas as pd

from planner.api.fingerprint import inputs_fingerprint
from planner.api.folder import load
from planner.api.keywords import ReadKeywords, Source
from planner.api.request import LIMITS
from planner.api.sending import for_sending
from planner.api.workers import cluster_at
from planner.core.clock import Deadline
from planner.core.errors import InputError
from planner.core.messages import Fix, Message, Option, subject_of
from planner.core.wording import count, name_some
from planner.models.dispatch import planned_cells
from planner.models.headline import Caveat, find_caveats
from planner.models.settings import checked_value, files_named, gather_for_command, resolve_settings
from planner.plan.folder import MANIFEST
from planner.plan.plan import Plan
from planner.plan.writer import PREDICTION, writing
from planner.prediction import PREDICT, files
from planner.prediction.compute import Coverage, Work, compute
from planner.prediction.of_plan import Asked, of_plan
from planner.prediction.outage.choice import Lose
from planner.prediction.outage.failure import failure_of
from planner.prediction.outage.hand_over import write_inputs
from planner.reading.defaults import prepare
from planner.reading.options import ReadOptions
from planner.reading.sources import Sources, read_sources


@dataclass(kw_only=True, eq=False, repr=False)
class Prediction(Coverage):
    """A `Prediction` holds the signal at each user and, unless it is only tables, each pixel."""

    fingerprint: str | None = None
    """This is a digest of all that the prediction was made from, and of the version that made it.
    """
    _inputs: list[str | PathLike[str]] = field(default_factory=list)

    def save(
        self, folder: str | PathLike[str], *, tables_only: bool = False, tiles: str | None = None
    ) -> Path:
        """Write the folder, over nothing but an earlier prediction."""
        folder = Path(folder)
        with writing(folder, PREDICTION, self.fingerprint, self._inputs) as draft:
            sent = for_sending(self, PREDICT, folder)
            files.write_tables(sent, draft)
            if sent.outage:
                write_inputs(sent.outage, self.settings, draft, folder)
            if self.pixels and not tables_only:
                from planner.prediction.report import write_pages

                files.write_gis_files(sent, draft)
                write_pages(sent, draft, tiles)
            files.write_summary(sent, draft, self.fingerprint)
        return folder

    def __repr__(self) -> str:
        shares = {"demand": self.covered_share, "area": self.area_share}
        said = [f"{share:.1%} of the {what}" for what, share in shares.items() if share is not None]
        return f"<Prediction for {count(len(self.sites), 'cell')}: {' and '.join(said)} covered>"


def predict(
    sites: Source | Plan | Sources,
    users: Source | None = None,
    *,
    settings: Mapping[str, Any] | None = None,
    scenario: str | PathLike[str] | None = None,
    lose: Lose | None = None,
    by: Literal["mast"] | None = None,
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
        settings, scenario: As for `planner.solve`. Both win over a plan's own settings. The
            setting `period` chooses one of a `sleep` plan's periods.
        lose: These fail together: the names of masts or the ids of cells, a polygon, or a file or
            a frame of either. The result's `outage` then says who loses cover.
        by: With "mast", each mast fails in turn, and `outage` ranks them.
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
        work.threads = checked_value(limit, threads, "threads")
    given, unused = gather_for_command(PREDICT, scenario, settings)
    resolve_settings(PREDICT, given)
    named = [sites, users, scenario, lose, reading.clip, *files_named(PREDICT, given)]
    asked = Asked(sites, users, given, reading)
    if (plan := as_plan(sites)) is not None:
        asked = of_plan(plan, asked)
    elif "period" in given:
        fix = Fix(settings={"period": None})
        raise InputError("Only a plan has periods, and a table of cells has none.", fix)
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
    if by not in (None, "mast") or (by and lose is not None):
        raise InputError("Give either ", Option("lose"), " or ", Option("by", "mast"), ".")
    failure = failure_of(inputs, lose, plan) if by or lose is not None else None
    failing = failure and (failure.down, failure.needs.nonzero())
    fingerprint = inputs_fingerprint(PREDICT, inputs, asked.saved, failing)
    rasters = not (tables_only and len(inputs.users))
    undone: list[str] = []
    with cluster_at(scheduler, undone) as work.cluster:
        found = compute(
            inputs, asked.saved, work, rasters=rasters, parts_mbps=asked.parts_mbps, failure=failure
        )
    found.warnings += undone
    found.caveats = find_caveats(PREDICT, inputs, found.sites, found.users)
    if failure and plan and not planned_cells(plan).has_link_budget:
        text = "The plan served by distance or by given links, but this goes by its cells' signal."
        fix = Fix("To plan again without each site, give its inputs", lose=None, by=None)
        found.caveats.insert(0, Caveat(text, Message(fix)))
    return Prediction(
        **vars(found),
        fingerprint=fingerprint,
        _inputs=[e for e in named if isinstance(e, str | PathLike)],
    )


def _read(asked: Asked) -> Sources:
    """Read the cells and any users. Cells that are off neither serve nor interfere."""
    reading = asked.reading if asked.users is not None else replace(asked.reading, cell_m=None)
    # A plan may have what would be a mistake in a sheet, such as a UAV at 1,000 m.
    limits: dict[str, Any] = dict.fromkeys(("at_least", "above", "at_most", "below"))
    lenient = (replace(each, **limits, no_reading=()) for each in PREDICT.site_columns)
    model = replace(PREDICT, site_columns=tuple(lenient)) if asked.of_plan else PREDICT
    if not isinstance(sources := asked.sites, Sources):
        sources = read_sources(asked.sites, asked.users, model.under(asked.settings), reading)
    if asked.of_plan:
        own = ("sites", "users") if isinstance(asked.users, pd.DataFrame) else ("sites",)
        sources.notes = [note for note in sources.notes if subject_of(note) not in own]
    status = sources.sites.reindex(columns=["status"])["status"].astype(object)
    is_off = status.fillna(asked.settings.get("sites.status", "")) == "off"
    if is_off.all():
        raise InputError(
            sources.names.get("sites", "The sites"),
            ": every cell has the status off, so there is no signal.",
            Fix("To ignore that column", columns={"sites.status": ""}),
        )
    if is_off.any():
        off = f"{count(is_off.sum(), 'cell')} ({name_some(sources.sites['id'][is_off])})"
        sources.notes.append(f"Left out, with the status off: {off}.")
        sources.sites = sources.sites[~is_off].reset_index(drop=True)
    return sources


def as_plan(sites: object) -> Plan | None:
    """Return the plan that is given in place of a table of sites, if it is one."""
    if isinstance(sites, str | PathLike):
        path = Path(sites)
        return load(path) if path.name == MANIFEST or (path / MANIFEST).is_file() else None
    return sites if isinstance(sites, Plan) else None
