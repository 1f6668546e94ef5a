"""This module offers the studies to Python.

Each takes the options of `planner.solve`, and returns the table that results.csv holds. Besides:

- `out`: a folder for results.csv and the pages. A study that has one can be resumed.
- `workers`: how many local processes to use; by default, one for each core.
- `scheduler`: the address of a Dask scheduler, to use in their place.
- `tables_only` and `tiles`, as for `Plan.save`.
"""

import math
import warnings
from collections.abc import Callable, Iterable, Mapping, Sized
from contextlib import nullcontext
from dataclasses import dataclass, fields, replace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from planner.api.keywords import Source
from planner.api.request import Request, check_run_count
from planner.api.sending import for_sending
from planner.api.solve import read, split_options
from planner.core.errors import InputError
from planner.core.messages import PLAIN, PYTHON, Fix, Option
from planner.core.private_paths import short_names, without_paths
from planner.models import get_model
from planner.models.settings import files_named
from planner.plan.atomic import LockedError
from planner.plan.tables import write_table
from planner.plan.writer import STUDY, claiming, writing
from planner.reading.options import ReadOptions
from planner.reading.sources import Sources
from planner.render.maps.basemap import choose_basemap
from planner.studies.folder import RESULTS, results_for_sending, worded_results
from planner.studies.grid import Measure, run_grid
from planner.studies.outages import run_outages
from planner.studies.report import write_study_pages
from planner.studies.runner import Setup, Study


def compare(
    sites: Source, users: Source | None = None, *, methods: Iterable[str] = (), **options: Any
) -> pd.DataFrame:
    """Run every method of the model, or only `methods`, on one input."""
    return _results(StudyRequest.of(sites, users, options).compare(methods))


def sweep(
    sites: Source | None = None,
    users: Source | None = None,
    *,
    vary: Mapping[str, Iterable[Any]],
    measure: Measure | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Run every combination of the values in `vary`. With no `sites`, on generated instances.

    Args:
        vary: Values by key: a setting, `method`, `seed`, `time_limit`, a generator option, or
            a factor for a column, such as `scale.users.demand`.
        measure: Gives further columns for a run's row, from its plan.
    """
    return _results(StudyRequest.of(sites, users, options).sweep(vary, measure))


def outage(
    sites: Source,
    users: Source | None = None,
    *,
    outage_time_limit: float | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Take out each site that is on in the best plan, and plan again for `outage_time_limit` s."""
    return _results(StudyRequest.of(sites, users, options).outage(outage_time_limit))


def _results(study: Study) -> pd.DataFrame:
    for message in study.locked:
        warnings.warn(message, stacklevel=3)
    return worded_results(study.results, PYTHON)


@dataclass(frozen=True)
class StudyRequest:
    """A `StudyRequest` holds what every study is given, from Python or the command line."""

    sites: Source | None
    users: Source | None
    request: Request
    reading: ReadOptions
    setup: Setup

    @classmethod
    def of(
        cls, sites: Source | None, users: Source | None, options: dict[str, Any]
    ) -> "StudyRequest":
        """Return the request for the keywords of `compare`, `sweep` or `outage`."""
        setup = {f.name: options.pop(f.name) for f in fields(Setup) if f.name in options}
        if setup.get("out") is not None:
            setup["out"] = Path(setup["out"])
        return cls(sites, users, *split_options(**options), Setup(**setup))

    def compare(self, methods: Iterable[str]) -> Study:
        """Run each of these methods, or all of the model's if none is named."""
        if self.request.method != Request.method:
            raise InputError("compare runs several methods: name them in `methods`.")
        return self.sweep({"method": methods or get_model(self.request.model).methods})

    def sweep(self, vary: Mapping[str, Iterable[Any]], measure: Measure | None = None) -> Study:
        """Run every combination of the values in `vary`."""
        if not vary:
            example = Option("vary", {"sites.capacity": [10, 20, 40]})
            raise InputError("Say what to vary, such as ", example, ".")
        axes = {key: _listed(values) for key, values in vary.items()}
        check_run_count(math.prod(map(len, axes.values())))
        model, given = get_model(self.request.model), self.request.settings
        # The files are read once, so as the run that reads the most columns would read them.
        each = [given | {key: value} for key, values in axes.items() for value in values]
        widest = max([*each, given], key=lambda settings: len(model.under(settings).site_columns))
        # Every run has a value for a varied key, so no default is assumed for it.
        firsts = {key: values[0] for key, values in axes.items() if values}
        return self._run(partial(run_grid, vary=axes, measure=measure), firsts | widest, each)

    def outage(self, time_limit_s: float | None) -> Study:
        """Plan again without each site that is on, for up to `time_limit_s` each."""
        return self._run(
            partial(run_outages, outage_time_limit=time_limit_s), self.request.settings
        )

    def _run(
        self,
        run: Callable[..., Study],
        read_under: dict[str, Any],
        varied: Iterable[dict[str, Any]] = (),
    ) -> Study:
        setup, request = self.setup, self.request
        if request.export is not None:
            raise InputError("A study cannot export a MILP, but a solve can.", Fix(export=None))
        choose_basemap(setup.tiles)
        model, out = get_model(request.model), setup.out
        readers = model.with_generator()
        paths = {path for each in (read_under, *varied) for path in files_named(readers, each)}
        inputs = (self.sites, self.users, self.reading.links, self.reading.clip, *paths)
        names = short_names(paths)
        setup = replace(setup, short_names=names)
        with claiming(out, STUDY, inputs) if out else nullcontext():
            study = run(request.with_plans_loaded(), self._sources(read_under), setup=setup)
            if out is not None:
                self._write(study, out, names)
        return study

    def _write(self, study: Study, folder: Path, names: dict[str, str]) -> None:
        study.folder = folder
        sent = replace(
            study,
            results=results_for_sending(study.results, names),
            base=study.base and for_sending(study.base, study.model, folder),
            notes=without_paths(study.notes, names),
            warnings=without_paths(study.warnings, names),
        )
        try:
            with writing(folder, STUDY, study.fingerprint) as draft:
                write_table(worded_results(sent.results, PLAIN), draft / RESULTS)
                if not self.setup.tables_only:
                    write_study_pages(sent, draft, self.setup.tiles)
        except LockedError as error:
            study.folder = sent.folder = error.kept
            study.locked.append(error.message)
            if not self.setup.tables_only:  # again, without links to what stayed behind
                write_study_pages(sent, error.kept, self.setup.tiles)

    def _sources(self, settings: dict[str, Any]) -> Sources | None:
        if self.sites is not None:
            return read(
                self.sites, self.users, replace(self.request, settings=settings), self.reading
            )
        if any(map(_is_given, (self.users, *vars(self.reading).values()))):
            raise InputError("With no SITES the instances are generated, so no file is read.")
        return None


def _listed(values: Any) -> list[Any]:
    """Return values as a list. A single value becomes a list of one."""
    is_several = isinstance(values, Iterable) and not isinstance(values, str)
    return list(values) if is_several else [values]


def _is_given(option: object) -> bool:
    return bool(len(option)) if isinstance(option, Sized) else bool(option)
