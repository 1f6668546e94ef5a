"""This module writes a project's tables and its scenario, and so poses its job."""

import pickle
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import shapely

from planner.api.fingerprint import content_digest, fingerprint
from planner.core.identity import cached_digest, file_digest
from planner.models.settings import scenario_text
from planner.plan.tables import with_position_columns, write_table
from planner.project.jobs import DAMAGED, HUBS, KEEP_OUT, SCENARIO, STUDY_AREA, WRITTEN, Job
from planner.project.questions import OUTAGE, question_of
from planner.project.reader import file_keywords
from planner.project.state import State
from planner.project.tables import Tables
from planner.reading.options import LOCAL


def files_digest(home: Path, state: State) -> str:
    """Return a digest of the files that a state uses. It stays the same in a later release."""
    return content_digest({role: home / file for role, file in state.roles.items()})


class Writer:
    """A `Writer` writes the tables of the project in `home` to `folder`, which may be another."""

    def __init__(self, home: Path, folder: Path) -> None:
        self.home, self.folder = home, folder
        self._last: Tables | None = None
        self._pickled_users = b""

    def write(
        self,
        state: State,
        tables: Tables,
        before_replacing: Callable[[dict[str, str]], None] = lambda _: None,
    ) -> Job:
        """Write the tables and the scenario, and return their job.

        `before_replacing` is given each new file's digest, so that a kill leaves none unknown.
        """
        question, sources, settings = question_of(state), tables.sources, dict(tables.settings)
        search = {k: settings.pop(k, each.default) for k, each in question.search_fields.items()}
        for key, file in question.files(state).items():
            settings[key] = file if self.folder == self.home else str(self.home / file)
        drafts = {name: self.folder / f".{name}.draft" for name in WRITTEN}
        new, kept = [SCENARIO], []
        areas = {STUDY_AREA: sources.clip.shape} if sources.clip else {}
        if tables.keep_out is not None and question.field("keep_out"):
            settings["keep_out"], areas[KEEP_OUT] = KEEP_OUT, tables.keep_out
        if question is OUTAGE:
            search = {"by": "mast"} if tables.damage is None else {"lose": self.folder / DAMAGED}
            areas |= {} if tables.damage is None else {DAMAGED: tables.damage}
        if len(tables.hubs) and question.field("hubs"):
            settings["hubs"] = HUBS
        for name, area in areas.items():
            drafts[name].write_text(shapely.to_geojson(area), encoding="utf-8")
            new.append(name)
        drafts[SCENARIO].write_text(scenario_text(question.model, settings), encoding="utf-8")
        is_same = self._last is not None and self._last.users_key == tables.users_key
        if is_same and (self.folder / "users.csv").exists():
            kept.append("users.csv")
        frames = {"sites.csv": sources.sites, "users.csv": sources.users, HUBS: tables.hubs}
        for name, frame in frames.items():
            if len(frame) and name not in kept:
                write_table(with_position_columns(frame), drafts[name])
                new.append(name)
        if sources.links is not None:
            write_table(sources.links.drop(columns=["site_row", "user_row"]), drafts["links.csv"])
            new.append("links.csv")
        digests = {name: file_digest(drafts[name]) for name in new}
        digests |= {name: cached_digest(self.folder / name) for name in kept}
        before_replacing(digests)
        self._last = None
        for name in WRITTEN:
            if name in new:
                drafts[name].replace(self.folder / name)
            elif name not in kept:
                (self.folder / name).unlink(missing_ok=True)
        if not kept:
            self._pickled_users = pickle.dumps(sources.users)
        self._last, space, files = tables, tables.files.space, files_digest(self.home, state)

        inputs = [self.folder / name for name in ("sites.csv", "users.csv") if name in digests]
        sides = {"links": "links.csv", "clip": STUDY_AREA}
        keywords = search | {k: self.folder / name for k, name in sides.items() if name in digests}
        keywords["crs"] = not space.geographic and LOCAL
        keywords["cell_m"] = not (len(sources.users) or question.needs) and sources.reading.cell_m
        if question.needs in state.roles:
            inputs = [self.home / state.roles[question.needs], self.folder / "sites.csv"]
            own = file_keywords(state, question.needs)
            keywords |= own | {"crs": [*own["crs"], f"sites={space.crs or LOCAL}"]}
        keywords = {k: v for k, v in keywords.items() if v and v != "auto"}
        return Job(
            question.name,
            question.result.verb,
            inputs,
            self.folder / SCENARIO,
            keywords,
            replace(sources, users=sources.users.iloc[:0], source_crs=space.crs),
            self._pickled_users,
            fingerprint(question.name, digests, keywords | {"time_limit": None}, files),
            files,
        )
