"""This module reads a project's files as its question would, and finds edited rows in them."""

import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from planner.api.fingerprint import content_digest, fingerprint
from planner.core.arrays import Floats
from planner.core.declaration import FREQUENCY_FORMS, SITE_STATUS, Model
from planner.core.errors import InputError
from planner.core.fields import Field
from planner.geo.space import Space
from planner.project.jobs import WITHOUT_SITES
from planner.project.questions import question_of
from planner.project.registers import Following, register_of
from planner.project.shapes import polygon_of
from planner.project.state import REGISTERS, State
from planner.reading.cell_sheet import as_checked
from planner.reading.crs import project
from planner.reading.formats import open_layer
from planner.reading.headers import POSITION_KEYS, plain, usual_names
from planner.reading.layer import Log
from planner.reading.matching import could_mean
from planner.reading.options import LOCAL, FileOptions, ReadOptions
from planner.reading.sources import Sources, declared_columns, read_sources

PER_FILE = ("crs", "layer", "encoding", "decimal")
# A code, or a PROJ string. Neither can name a file.
_CRS = re.compile(r"local|\w+:\w+|(\+(?!init|\w*grids|file)\w+(=[\w.,+-]+)?\s*)+", re.IGNORECASE)


def reading_model(state: State) -> Model:
    """Return the model whose columns are read."""
    question = question_of(state)
    model = question.model.under(question.given(state) | question.files(state))
    return replace(model, lone_file="sites" if "sites" in state.roles else "users")


def file_keywords(state: State, *roles: str) -> dict[str, Any]:
    """Return the keywords of `planner.solve` that say how to read the files in these roles."""
    reading: dict[str, Any] = state.own_reading()
    for key, crs in reading.items():
        if key.startswith("crs") and not _CRS.fullmatch(crs):
            raise InputError(f"'{crs}' is not a CRS. Give a code such as EPSG:2056, or local.")
    keywords: dict[str, Any] = {
        name: [reading[name]] if name in reading else [] for name in PER_FILE
    }
    keywords |= {"columns": {}, "swap_xy": None, "skip_bad_rows": "skip_bad_rows" in reading}
    for key, value in reading.items():
        name, role, *column = [*key.split("."), ""][:3]
        if role in roles and name == "column":
            keywords["columns"][f"{role}.{column[0]}"] = value
        elif role in roles and name == "swap_xy":
            keywords[name] = "both" if keywords[name] else role
        elif role in roles:
            keywords[name].append(f"{role}={value}")
    return keywords


def columns_of(model: Model, chosen: Mapping[str, str]) -> dict[str, str]:
    """Return the choices of columns, without those of sites and users that a model cannot take."""
    declared = declared_columns(model)
    known = {
        f"{role}.{name}"
        for role, fields in declared.items()
        for name in ("id", "role", *POSITION_KEYS, *names_of(fields))
    }
    # A question that reads every period is not held to the one that another question took.
    periods = tuple(f"{each.name}_" for each in model.user_columns if each.labelled)
    return {
        key: header
        for key, header in chosen.items()
        if key in known or key.partition(".")[0] not in declared
        if not plain(header).startswith(periods)
    }


def read_options(state: State, model: Model, folder: Path = Path()) -> ReadOptions:
    """Return the options with which the sites and users of the project in `folder` are read."""
    reading: dict[str, Any] = state.own_reading()
    has_links = "links" in state.roles and model.takes_links
    keywords = file_keywords(state, "sites", "users", *["links"] * has_links)
    keywords["columns"] = columns_of(model, keywords["columns"])
    if not re.fullmatch(r"[-+\d.,;\s]*", reading.get("clip", "")):
        raise InputError("A box is four numbers: west, south, east, north.")
    clip = reading.get("clip", "").replace(";", ",") or None
    if "area" in state.roles:
        clip = folder / state.roles["area"]
    for drawn in state.shapes("study_area"):
        ring = in_degrees(np.array(drawn.ring), state) if drawn.is_local else None
        clip = polygon_of(drawn.ring if ring is None else ring)
    return ReadOptions(
        links=folder / state.roles["links"] if has_links else None,
        clip=clip,
        where=[rule for rule in reading.get("where", "").split(";") if rule.strip()],
        merge="id" if reading.get("merge") == "id" else None,
        cell_m=reading.get("cell_m"),
        **keywords,
    )


def names_of(fields: Iterable[Field]) -> list[str]:
    """Return the names of some fields."""
    return [each.name for each in fields]


def in_degrees(xy: Floats, state: State) -> Floats | None:
    """Return positions on a plane in the CRS that has been stated since, or None if none has."""
    crs = next(filter(None, map(state.reading.get, ("crs.sites", "crs", "crs.users"))), LOCAL)
    return None if str(crs).lower() == LOCAL else project(xy, str(crs))


def read_again(
    source: Any, role: str, model: Model, like: gpd.GeoDataFrame, **options: Any
) -> Sources:
    """Read a file or a frame of our own, whose columns and space are `like` those of a table."""
    crs = None if like.crs else LOCAL
    columns = as_checked(like.filter(names_of(model.site_columns))) if role == "sites" else {}
    sites, users = (source, None) if role == "sites" else (None, source)
    # Cells that are alike in all but their ids stay two, as they do where ids are joined on.
    lone = replace(
        model, lone_file="users" if sites is None else "sites", joins_on_ids=users is None
    )
    return read_sources(sites, users, lone, ReadOptions(crs=crs, columns=columns, **options))


class Files:
    """`Files` holds a project's sites and users as its files give them, before any edit."""

    def __init__(self, folder: Path, state: State) -> None:
        self.folder, self._state, model = folder, state, reading_model(state)
        paths = {role: folder / file for role, file in state.roles.items()}
        is_unused = WITHOUT_SITES in state.own_reading()
        self.places_only = bool(question_of(state).own_sites) and (
            is_unused or _are_cells(folder, state)
        )
        """The question's sites are not cells, so it takes no figure of the file's cells."""
        model = replace(model, site_columns=(SITE_STATUS,)) if self.places_only else model
        self._options = read_options(state, model, folder)
        self.sources = read_sources(
            paths.get("sites"), paths.get("users"), model, self._options, records=True
        )
        for role, fields in declared_columns(model).items():
            setattr(self.sources, role, _unmistakable(getattr(self.sources, role), role, fields))
        if self.places_only:
            self.sources.sites = self.sources.sites.filter(["id", "status", "geometry"])
            self.sources.sites = self.sources.sites.iloc[: 0 if is_unused else None]
        self._records, self.sources.site_records = self.sources.site_records, None
        self.space = Space.of(self.sources.users)
        self.register, self.following = cache(self._register), cache(self._follow)
        self.outages: dict[str, Any] = {}
        """The last outage of these files is kept here, under the edits and settings it is for."""

    @staticmethod
    def key(folder: Path, state: State) -> str:
        """Return a fingerprint of the project's files and of how they are read."""
        model, files = reading_model(state), [folder / name for name in state.roles.values()]
        how = (
            state.roles,
            state.own_reading(),
            state.shapes("study_area"),
            declared_columns(model),
        )
        return fingerprint(repr(how), model.takes_links, model.joins_on_ids, files)

    @classmethod
    def any(cls, folder: Path, state: State) -> Sources | None:
        """Return as much of the files as can be read, without the study area or one of the two."""
        reading = {key: value for key, value in state.reading.items() if key != "clip"}
        for roles in (("sites", "users"), ("sites",), ("users",)):
            with suppress(InputError, KeyError):
                return cls(
                    folder, State(roles={r: state.roles[r] for r in roles}, reading=reading)
                ).sources
        return None

    def placed(self, xy: Any, is_local: bool) -> Floats | None:
        """Return an edit's positions in the tables' space, or None if they have none there."""
        if is_local != self.space.geographic:
            return np.array(xy, float)
        return in_degrees(np.array(xy, float), self._state) if is_local else None

    def _register(self, role: str) -> tuple[str, pd.DataFrame]:
        """Return a register and its name, which begins with the digest of its file."""
        frame, file = getattr(self.sources, role), self._state.roles.get(role)
        records, has_ids = frame.iloc[:, :0], "id" in self.sources.user_headers
        if role == "sites" and self._records and len(frame):
            records, has_ids = self._records
        register = register_of(frame, records, has_ids=has_ids)
        # Only the sites keep their rows in the file, so the users are matched afresh each time.
        layer = self._options.for_file(role).layer if role == "sites" else fingerprint(register)
        source = content_digest([file and self.folder / file, layer])
        return f"{source[:12]}-{content_digest(register[['id', 'x', 'y']])[:8]}", register

    def saved_register(self, role: str) -> str:
        """Return the name of the register of the sites or the users, once it is on the disk."""
        name, register = self.register(role)
        if not (path := self.folder / REGISTERS / f"{name}.parquet").exists():
            path.parent.mkdir(exist_ok=True)
            register.to_parquet(path.with_suffix(".draft"))
            path.with_suffix(".draft").replace(path)
        return name

    def _follow(self, role: str, earlier: str | None, is_local: bool) -> Following | None:
        """Return how to find an earlier register's rows, or None if their ids are as they were."""
        if earlier is None:
            return None
        name, register = self.register(role)
        with suppress(OSError, ValueError):
            if earlier != name:
                old = pd.read_parquet(self.folder / REGISTERS / f"{earlier}.parquet")
                xy = self.placed(old[["x", "y"]], is_local)
                old[["x", "y"]] = np.nan if xy is None else xy
                return Following(old, register, self.space, same=earlier[:12] == name[:12])
        return None


def _are_cells(folder: Path, state: State) -> bool:
    """Return whether the file of sites gives azimuths or carriers, as only one of cells does."""
    with suppress(InputError, KeyError):
        alone = State(roles={"sites": state.roles["sites"]}, reading=state.reading)
        return bool({"azimuth_deg", *FREQUENCY_FORMS} & {*Files(folder, alone).sources.sites})
    return False


def _unmistakable(frame: gpd.GeoDataFrame, role: str, fields: Sequence[Field]) -> gpd.GeoDataFrame:
    """Rename the columns that were passed over, so that reading the table passes them over too."""
    meaningful = {"role", *POSITION_KEYS}
    meaningful.update(*(usual_names(key, role) for key in POSITION_KEYS))
    absent = [each for each in fields if each.name not in frame]
    layer = open_layer(frame.head(1_000), FileOptions(role), Log()) if len(frame) else None
    doubtful = [
        name
        for name in frame.columns.drop(["id", "geometry", *names_of(fields)], errors="ignore")
        if not any(f.labelled and name.startswith(f"{f.name}_") for f in fields)
        if plain(name) in meaningful
        or (layer and name in layer.table and any(could_mean(name, f, layer) for f in absent))
    ]
    return frame.rename(columns={name: f"input_{name}" for name in doubtful})
