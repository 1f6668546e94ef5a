"""A project's files and edits become its tables and its scenario, which are what is solved."""

import pickle
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from planner.api.fingerprint import fingerprint
from planner.app.project import State, short_path
from planner.app.questions import PREDICT, question_named
from planner.core.declaration import Model
from planner.core.errors import InputError
from planner.core.fields import Field
from planner.core.identity import cached_digest, file_digest
from planner.core.wording import count, name_some
from planner.geo.area import Area
from planner.geo.space import Space, coordinates
from planner.models import get_model
from planner.models.settings import DEFAULT_MODEL, scenario_text
from planner.plan.folder import as_json
from planner.plan.tables import with_position_columns, write_table
from planner.reading.formats import open_layer
from planner.reading.headers import POSITION_KEYS, plain, usual_names
from planner.reading.layer import Log
from planner.reading.matching import could_mean
from planner.reading.options import ROLES, FileOptions, ReadOptions
from planner.reading.selection import read_polygons
from planner.reading.sources import Sources, declared_columns, read_sources

SCENARIO, KEEP_OUT = "scenario.toml", "keep_out.geojson"
WRITTEN = ("sites.csv", "users.csv", "links.csv", KEEP_OUT, SCENARIO)

# A code, or a PROJ string. Neither can name a file.
_CRS = re.compile(r"local|\w+:\w+|(\+(?!init|\w*grids|file)\w+(=[\w.,+-]+)?\s*)+", re.IGNORECASE)
_PLASTIC = 1.324717957244746
"""Multiples of its inverse powers fill a square evenly (Roberts' R2 sequence)."""


def reading_model(state: State) -> Model:
    """Return the model whose columns are read, which is the default until a question is asked."""
    if state.question is None:
        model, given = get_model(DEFAULT_MODEL), {}
    else:
        question = question_named(state.question)
        model, given = question.model, question.given(state)
    model = model.under(given | state.roles)
    return replace(model, lone_file="sites" if "sites" in state.roles else "users")


def read_options(state: State, model: Model, folder: Path = Path()) -> ReadOptions:
    """Return the options with which the files of the project in `folder` are read."""
    reading = state.reading
    has_links = "links" in state.roles and model.takes_links

    def per_file(name: str) -> list[str]:
        own = [
            f"{role}={reading[f'{name}.{role}']}" for role in ROLES if f"{name}.{role}" in reading
        ]
        return [reading[name], *own] if name in reading else own

    def is_read(role: str, key: str) -> bool:
        if role == "links":
            return has_links
        return key in ("id", "role", *POSITION_KEYS, *_names(declared_columns(model)[role]))

    for key, crs in reading.items():
        if key.startswith("crs") and not _CRS.fullmatch(crs):
            raise InputError(f"'{crs}' is not a CRS. Give a code such as EPSG:2056, or local.")
    if not re.fullmatch(r"[-+\d.,;\s]*", reading.get("clip", "")):
        raise InputError("A box is four numbers: west, south, east, north.")
    clip = reading.get("clip", "").replace(";", ",") or None
    if "area" in state.roles:
        clip = folder / state.roles["area"]
    swapped = [role for role in ("sites", "users") if reading.get(f"swap_xy.{role}")]
    columns = {k.removeprefix("column."): v for k, v in reading.items() if k.startswith("column.")}
    return ReadOptions(
        columns={key: header for key, header in columns.items() if is_read(*key.split("."))},
        links=folder / state.roles["links"] if has_links else None,
        clip=_drawn(state, "study_area") or clip,
        where=[rule for rule in reading.get("where", "").split(";") if rule.strip()],
        swap_xy="both" if len(swapped) == 2 else next(iter(swapped), None),  # type: ignore[arg-type]
        merge=reading.get("merge"),
        cell_m=reading.get("cell_m"),
        skip_bad_rows=bool(reading.get("skip_bad_rows")),
        **{name: per_file(name) for name in ("crs", "layer", "encoding", "decimal")},  # type: ignore[arg-type]
    )


def _names(fields: Iterable[Field]) -> list[str]:
    return [each.name for each in fields]


def _polygon(shape: dict[str, Any]) -> shapely.Geometry:
    return shapely.make_valid(shapely.Polygon(shape["ring"]), method="structure")


def _drawn(state: State, kind: str) -> shapely.Geometry | None:
    polygons = [_polygon(shape) for shape in state.shapes if shape["kind"] == kind]
    return shapely.union_all(polygons) if polygons else None


@dataclass
class Tables:
    """`Tables` holds the sites and the users as edited."""

    sources: Sources
    keep_out: shapely.Geometry | None
    users_key: str
    """This key changes only when the users do, which is seldom."""

    @property
    def space(self) -> Space:
        """Return the space that the tables lie in: the earth or a local plane."""
        return Space.of(self.sources.users)


class Reader:
    """A `Reader` reads a project's files again only when they, or their options, have changed."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._last: tuple[str, Sources] | None = None

    def key(self, state: State) -> str:
        """Return a fingerprint of the files and of how they are read."""
        model = reading_model(state)
        clip = _drawn(state, "study_area")
        how = (state.files, state.roles, state.reading, clip and clip.wkt, declared_columns(model))
        files = [self.folder / name for name in state.roles.values()]
        return fingerprint(repr(how), model.takes_links, model.joins_on_ids, files)

    def tables(self, state: State) -> Tables:
        """Return the sites and the users with every edit applied."""
        model, key = reading_model(state), self.key(state)
        if self._last is None or self._last[0] != key:
            self._last = key, self._read(state, model)
        sources = self._last[1]
        sources = replace(sources, notes=list(sources.notes), warnings=list(sources.warnings))
        crowds = [shape for shape in state.shapes if shape["kind"] == "crowd"]
        sources.sites = _edited_sites(sources, state, model)
        sources.users = _with_crowds(sources.users, crowds, model)
        tables = Tables(sources, self._keep_out(state, sources), repr((key, crowds)))
        if tables.keep_out is not None and "keep_out" not in _names(model.settings):
            _switch_off_within(tables)
        _drop_lost_links(tables, model)
        return tables

    def alone(self, state: State) -> Tables | None:
        """Return the table of one file that can be read by itself, when the two cannot together."""
        for role in ("sites", "users") if {"sites", "users"} <= state.roles.keys() else ():
            lone = State(roles={role: state.roles[role]}, reading=state.reading)
            try:
                sources = self._read(lone, reading_model(lone))
            except InputError:
                continue
            return Tables(replace(sources, notes=[], warnings=[]), None, "")
        return None

    def _read(self, state: State, model: Model) -> Sources:
        sites, users = (
            self.folder / state.roles[role] if role in state.roles else None
            for role in ("sites", "users")
        )
        sources = read_sources(sites, users, model, read_options(state, model, self.folder))
        for role, fields in declared_columns(model).items():
            setattr(sources, role, _unmistakable(getattr(sources, role), role, fields))
        return sources

    def _keep_out(self, state: State, sources: Sources) -> shapely.Geometry | None:
        areas = [_drawn(state, "keep_out")]
        if "keep_out" in state.roles:
            log = Log(notes=sources.notes, warnings=sources.warnings)
            path, space = self.folder / state.roles["keep_out"], Space.of(sources.users)
            areas.append(read_polygons(path, space, sources.source_crs, log))
        return shapely.union_all(areas) if any(areas) else None


def _unmistakable(frame: gpd.GeoDataFrame, role: str, fields: Sequence[Field]) -> gpd.GeoDataFrame:
    """Rename the columns that were passed over, so that reading the table passes them over too."""
    meaningful = {"role", *POSITION_KEYS}
    meaningful.update(*(usual_names(key, role) for key in POSITION_KEYS))
    absent = [each for each in fields if each.name not in frame]
    layer = open_layer(frame.head(1_000), FileOptions(role), Log()) if len(frame) else None
    doubtful = [
        name
        for name in frame.columns.drop(["id", "geometry", *_names(fields)], errors="ignore")
        if plain(name) in meaningful
        or (layer and name in layer.table and any(could_mean(name, f, layer) for f in absent))
    ]
    return frame.rename(columns={name: f"input_{name}" for name in doubtful})


def typical_values(frame: pd.DataFrame, names: Iterable[str]) -> dict[str, Any]:
    """Return the median or the commonest value of each of these columns that is mostly filled."""
    typical = {}
    for name in names:
        if name in frame and 2 * len(values := frame[name].dropna()) > len(frame):
            is_number = values.dtype.kind in "if"
            middle = values.quantile(0.5, "lower") if is_number else values.mode().iloc[0]
            typical[name] = as_json(middle, spell_infinity=True)
    return typical


def _edited_sites(sources: Sources, state: State, model: Model) -> gpd.GeoDataFrame:
    if not state.sites:
        return sources.sites
    table = pd.DataFrame(sources.sites).set_index("id")
    added = [site for site, edit in state.sites.items() if edit.get("added")]
    if clashes := table.index.intersection(added).tolist():
        raise InputError(f"The file now has a site {name_some(clashes)}, as was added on the map.")
    table = table.reindex([*table.index, *added])
    points = table.pop("geometry").astype(object)
    if lost := [site for site in state.sites if site not in table.index]:
        sources.warnings.append(
            f"The changes to {count(len(lost), 'site')} that the files no longer give have no "
            f"effect: {name_some(lost)}."
        )
    kinds = {"status": "text"} | {each.name: each.kind for each in model.site_columns}
    changes: dict[str, dict[str, Any]] = {}
    for site, edit in state.sites.items():
        if site not in lost:
            if "position" in edit:
                points[site] = shapely.Point(edit["position"])
            for name in edit.get("values", {}).keys() & kinds.keys():
                changes.setdefault(name, {})[site] = edit["values"][name]
    for name in (name for name in kinds if name in changes):
        column = table[name] if name in table else pd.Series(None, table.index)
        column = column.astype(object)
        column[list(changes[name])] = list(changes[name].values())
        table[name] = column.astype(float) if kinds[name] in ("number", "integer") else column
    kept = ~table.index.isin([site for site, edit in state.sites.items() if edit.get("deleted")])
    table = table[kept].rename_axis("id").reset_index()
    return gpd.GeoDataFrame(table, geometry=points[kept].to_numpy(), crs=sources.sites.crs)


def _drop_lost_links(tables: Tables, model: Model) -> None:
    """Remove the links, and the users' sites, that name a site that was deleted."""
    sources = tables.sources
    ids, users = pd.Index(sources.sites["id"]), sources.users
    if (links := sources.links) is not None:
        links = links.assign(site_row=ids.get_indexer(links["site"]))
        sources.links = links[links["site_row"] >= 0].reset_index(drop=True)
        if len(unlinked := ids.difference(links["site"])):
            sources.warnings.append(
                f"The links do not name {name_some(unlinked)}: it can serve nobody."
            )
    if "site" in _names(model.user_columns) and "site" in users:
        sources.users = users.assign(site=users["site"].where(users["site"].isin(ids)))
        tables.users_key += repr(list(ids))


def _switch_off_within(tables: Tables) -> None:
    """Put the sites in the keep-out area out of service, for a model that places none."""
    sites = tables.sources.sites
    inside = Area(tables.keep_out, tables.space).holds(coordinates(sites))
    status = sites["status"] if "status" in sites else pd.Series(None, sites.index, object)
    tables.sources.sites = sites.assign(status=status.mask(inside, "off"))
    off = count(int(inside.sum()), "site")
    tables.sources.notes.append(f"The keep-out area puts {off} out of service.")


def _with_crowds(
    users: gpd.GeoDataFrame, crowds: list[dict[str, Any]], model: Model
) -> gpd.GeoDataFrame:
    if not crowds:
        return users
    periods = [name for name in users if name.startswith("demand_")]
    declared = _names(model.user_columns)
    usual = typical_values(users, [name for name in (*declared, *periods) if name != "site"])
    frames = [users]
    for crowd in crowds:
        xy, prefix = _spread(_polygon(crowd), crowd["people"]), f"crowd{crowd['number']}-"
        while users["id"].str.startswith(prefix).any():
            prefix += "-"
        values = usual | {k: v for k, v in crowd["values"].items() if k in declared}
        if periods and "demand" in crowd["values"]:
            values |= dict.fromkeys(periods, values["demand"])
        if users.crs is not None:
            xy[:, 0] = (xy[:, 0] + 180) % 360 - 180
        ids = [f"{prefix}{number + 1}" for number in range(len(xy))]
        points = shapely.points(xy.round(2 if users.crs is None else 7))
        frames.append(gpd.GeoDataFrame({"id": ids, **values}, geometry=points, crs=users.crs))
    return pd.concat(frames, ignore_index=True)


def _spread(polygon: shapely.Geometry, people: int) -> np.ndarray:
    """Return points that fill a polygon evenly, and that are the same each time."""
    triangles = shapely.get_parts(shapely.constrained_delaunay_triangles(polygon))
    shares = np.cumsum(shapely.area(triangles)) / polygon.area
    steps = np.arange(people) + 0.5
    chosen = np.searchsorted(shares, steps / people).clip(max=len(triangles) - 1)
    corners = shapely.get_coordinates(triangles).reshape(-1, 4, 2)[chosen]
    along = steps[:, None] / [_PLASTIC, _PLASTIC**2] % 1
    along = np.where(along.sum(axis=1, keepdims=True) > 1, 1 - along, along)
    return corners[:, 0] + np.einsum("pe,pex->px", along, corners[:, 1:3] - corners[:, :1])


@dataclass(frozen=True)
class Job:
    """A `Job` says what the solver is to do with a folder's tables, as its `command` does."""

    folder: Path
    question: str
    files: dict[str, str]
    """Each of the folder's tables, and its scenario, is listed with its digest."""
    is_local: bool
    options: dict[str, Any]
    """The options are `method` and `time_limit`, in seconds."""
    sources: Sources
    """These are the tables without the users, so that the solver need not read them back."""
    pickled_users: bytes
    """The users are pickled apart, because that takes long and they seldom change."""
    digest: str
    """This is the fingerprint of the job, and of the files that its scenario names."""

    def path(self, name: str) -> Path | None:
        """Return the path of one of the job's files, or None if it has no such file."""
        return self.folder / name if name in self.files else None

    def command(self, spell: Callable[..., str]) -> str:
        """Return the command that does the same. `spell` takes its words and its keywords."""
        paths = {name: short_path(self.folder / name) for name in self.files}
        method, limit_s = self.options.get("method"), self.options.get("time_limit")
        return spell(
            "predict" if self.question == PREDICT else "solve",
            *filter(None, map(paths.get, ("sites.csv", "users.csv"))),
            scenario=paths[SCENARIO],
            links=paths.get("links.csv"),
            crs="local" if self.is_local else None,
            method=None if method == "auto" else method,
            time_limit=limit_s and f"{limit_s:g}",
        )


class Writer:
    """A `Writer` writes the tables of the project in `home` to `folder`, which may be another."""

    def __init__(self, home: Path, folder: Path) -> None:
        self.home, self.folder = home, folder
        self._users_key: str | None = None
        self._pickled_users = b""

    def write(
        self, state: State, tables: Tables, before_replacing: Callable[[dict[str, str]], None]
    ) -> Job:
        """Write the tables and the scenario, and return their job.

        `before_replacing` is given each new file's digest, so that a kill leaves none unknown.
        """
        question, sources = question_named(state.question or DEFAULT_MODEL), tables.sources
        settings = question.given(state)
        options = {k: settings.pop(k, each.default) for k, each in question.search_fields.items()}
        for key, file in question.files(state).items():
            settings[key] = file if self.folder == self.home else str(self.home / file)
        drafts = {name: self.folder / f".{name}.draft" for name in WRITTEN}
        new, kept = [SCENARIO], []
        if tables.keep_out is not None and question.field("keep_out"):
            settings["keep_out"] = KEEP_OUT
            drafts[KEEP_OUT].write_text(shapely.to_geojson(tables.keep_out), encoding="utf-8")
            new.append(KEEP_OUT)
        drafts[SCENARIO].write_text(scenario_text(question.model, settings), encoding="utf-8")
        if tables.users_key == self._users_key and (self.folder / "users.csv").exists():
            kept.append("users.csv")
        for name, frame in (("sites.csv", sources.sites), ("users.csv", sources.users)):
            if len(frame) and name not in kept:
                write_table(with_position_columns(frame), drafts[name])
                new.append(name)
        if sources.links is not None:
            write_table(sources.links.drop(columns=["site_row", "user_row"]), drafts["links.csv"])
            new.append("links.csv")
        digests = {name: file_digest(drafts[name]) for name in new}
        digests |= {name: cached_digest(self.folder / name) for name in kept}
        before_replacing(digests)
        self._users_key = None
        for name in WRITTEN:
            if name in new:
                drafts[name].replace(self.folder / name)
            elif name not in kept:
                (self.folder / name).unlink(missing_ok=True)
        if not kept:
            self._pickled_users = pickle.dumps(sources.users)
        self._users_key = tables.users_key
        sources = replace(sources, users=sources.users.iloc[:0], source_crs=tables.space.crs)
        posed = question.name, digests, not tables.space.geographic, options
        named = [self.home / file for file in question.files(state).values()]
        return Job(self.folder, *posed, sources, self._pickled_users, fingerprint(posed, named))
