"""A project's files and its edits become the tables and the settings that its question solves."""

from dataclasses import replace
from typing import Any, cast

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from msgspec import structs

from planner.core.declaration import OUTSIDE_AREA, SITE_STATUS
from planner.core.errors import InputError
from planner.core.messages import Message
from planner.core.wording import count, name_some, number
from planner.geo.area import Area
from planner.geo.space import coordinates
from planner.models.backhaul.hubs import hubs_in
from planner.models.settings import resolve_settings
from planner.network.cells import stated_figures
from planner.network.settings import RadioSettings
from planner.plan.tables import without_blank
from planner.prediction.api import predict
from planner.prediction.outage.choice import on_masts_within
from planner.project.jobs import ASSUMED, CUT_OFF, WITHOUT_SITES
from planner.project.labels import label_and_unit, value_words
from planner.project.questions import NETWORK_MODEL, OUTAGE, QUESTIONS, question_of
from planner.project.reader import Files, names_of, read_again, reading_model
from planner.project.registers import Following
from planner.project.rows import EditedTable
from planner.project.shapes import KINDS, SITES_OFF, polygon_of, with_crowds
from planner.project.state import DAMAGE, NETWORK, Row, RowEdit, Shape, State
from planner.reading.inputs import Inputs
from planner.reading.layer import Log
from planner.reading.selection import read_polygons
from planner.reading.sources import declared_columns

_NO_PLACE = "This change was made in other coordinates than the files now have."


class Tables:
    """`Tables` holds a project's sites and users with every edit applied."""

    cells: gpd.GeoDataFrame
    """These are the sites that can be edited. `sources` has them as the question takes them."""
    settings: dict[str, Any]
    """These are the settings that are solved, by dotted key, without the files."""
    damage: shapely.Geometry | None = None
    hubs = pd.DataFrame()
    """After damage, these hubs still stand."""
    refusal: InputError | None = None
    """This says why the tables make no job, although they can be shown and edited."""

    def __init__(self, files: Files, state: State) -> None:
        self.files, self._state, self._question = files, state, question_of(state)
        self._model, self._reading = reading_model(state), state.own_reading()
        read = files.sources
        self.sources = replace(read, notes=list(read.notes), warnings=list(read.warnings))
        self.ids: dict[int, list[str]] = {}
        """This gives, by an edit's number, the present ids of the rows that it changes."""
        self.doubts: dict[int, str] = {}
        """This says why an edit has no effect on some of its rows, or on any."""
        self.shapes = {s.number: p for s in state.edits if (p := self._placed_shape(s))}
        self._forced_on: set[str] = set()
        roles = state.roles.keys() - (() if len(self.sources.sites) else {"sites"})
        self.implied = self._question.implied({*roles, *read.users})
        self.settings = self.implied | self._question.given(state)
        crowds = [each for each in self.shapes.values() if each.kind == "crowd"]
        self.sources.users = with_crowds(read.users, crowds, self._model.user_columns)
        for role in ("sites", "users"):
            self._edit(role)
            self._keep_to_study_area(role)
            self._keep_defaults(role)
        self.keep_out, self.in_closed_area = self._close_areas()
        self.cells = self.sources.sites
        self._take_damage()
        try:
            cut_off = self._keep_to_cut_off()
            self._keep_standing_hubs()
        except InputError as error:
            cut_off, self.refusal = "", error
        self._pose_sites()
        self._pay_for_kept_sites()
        if self.settings.get("propagation") == "fitted" and not self._question.needs:
            self._assume("The path loss is the one that was fitted to measurements.")
        if self._question.needs and any(self.ids.values()):
            self._assume("The cells are assumed to have been as you changed them when measured.")
        edits = [e for e in state.edits if isinstance(e, RowEdit) and e.table == "users"]
        ids = list(self.sources.sites["id"]) if "site" in self.sources.users else []
        self.users_key = id(files), crowds, edits, ids, cut_off
        """This changes only when the users do, which is seldom."""

    def _placed_shape(self, shape: RowEdit | Shape) -> Shape | None:
        if not isinstance(shape, Shape):
            return None
        if (ring := self.files.placed(shape.ring, shape.is_local)) is None:
            self.doubts[shape.number] = _NO_PLACE
            return None
        return structs.replace(shape, ring=ring.tolist())

    def _edit(self, role: str) -> None:
        edits = [e for e in self._state.edits if isinstance(e, RowEdit) and e.table == role]
        if not edits:
            return
        fields = [*declared_columns(self._model)[role], *[SITE_STATUS] * (role == "sites")]
        table = EditedTable(getattr(self.sources, role), fields)
        for edit in edits:
            if edit.question not in (None, self._state.question):
                self.doubts[edit.number] = f"It belongs to “{QUESTIONS[edit.question].title}”"
            elif edit.question or role == "users" or not self._reading.get(WITHOUT_SITES):
                self._apply(edit, table)
        setattr(self.sources, role, table.result())

    def _apply(self, edit: RowEdit, table: EditedTable) -> None:
        following = self.files.following(edit.table, edit.register, edit.is_local)
        found, lost = list[tuple[str, Row]](), []
        for name, row in edit.rows.items():
            if row.position and (edit.is_local == self.files.space.geographic):
                if (xy := self.files.placed([row.position], edit.is_local)) is None:
                    self.doubts[edit.number] = _NO_PLACE
                    return
                row = structs.replace(row, position=tuple(xy[0]))
            if self.files.places_only and not edit.question:
                row = structs.replace(
                    row, values={k: v for k, v in row.values.items() if k == "status"}
                )
            if row.deleted and self._question.needs:  # That file may still name the cell.
                continue
            if row.added and name in table.row_of:
                self.doubts[edit.number] = f"The file now has a {name} of its own."
            elif row.added:
                table.add(name, row)
                found.append((name, Row()))
            else:
                ids = following.rows(name, edit.rows) if following else [name]
                found += (there := [(each, row) for each in ids if each in table.row_of])
                lost += [] if there or self._is_clipped(name, following) else [name]
        table.change(found, moves_masts=edit.moves_masts)
        self.ids[edit.number] = [name for name, _ in found]
        for name, row in (each for each in found if "status" in each[1].values):
            (self._forced_on.add if row.values["status"] == "on" else self._forced_on.discard)(name)
        if lost:
            self.doubts[edit.number] = (
                f"This change has no effect on {name_some(lost)}, which the project no longer has."
            )

    def _is_clipped(self, name: str, following: Following | None) -> bool:
        """Return whether an edit's row is missing only because the study area leaves it out."""
        area = self.sources.clip
        if not (area and following and name in following.old.index):
            return False
        return not area.holds(following.old.loc[[name], ["x", "y"]].to_numpy())[0]

    def _keep_defaults(self, role: str) -> None:
        """Where edits begin a column that the file lacks, the other rows keep their default."""
        frame, read = getattr(self.sources, role), getattr(self.files.sources, role)
        for each in declared_columns(self._model)[role]:
            is_begun = each.name in frame and each.name not in read and not each.is_set
            if is_begun and not each.fills_blanks and each.default is not None:
                self.settings[f"{role}.{each.name}"] = each.default
                others = count(int(frame[each.name].isna().sum()), role[:-1])
                value = (
                    f"“{label_and_unit(each.name)[0]}” is {value_words(each.name, each.default)}"
                )
                self._assume(f"For the {others} that you did not change, {value}.")

    def _assume(self, text: str) -> None:
        self.sources.notes.append(Message(text, subject=ASSUMED))

    def _keep_to_study_area(self, role: str) -> None:
        """Treat the rows that were added or moved as reading treated those of the file."""
        frame, area = getattr(self.sources, role), self.sources.clip
        if area is not None and frame is not getattr(self.files.sources, role):
            outside = ~area.holds(coordinates(frame))
            if OUTSIDE_AREA in declared_columns(self._model)[role]:
                setattr(self.sources, role, frame.assign(**{OUTSIDE_AREA.name: outside}))
            else:
                setattr(self.sources, role, frame[~outside].reset_index(drop=True))

    def _close_areas(self) -> tuple[shapely.Geometry | None, dict[str, str]]:
        """Return the keep-out area, and the ids in any part of it whose sites are out of service.

        A site that was forced on stays on.
        """
        sources, space, sites = self.sources, self.files.space, self.sources.sites
        drawn = (each for each in self.shapes.values() if each.kind == "keep_out")
        areas = [(polygon_of(each.ring), each.values.get(SITES_OFF.name)) for each in drawn]
        if file := self._state.roles.get("keep_out"):
            areas.append((self._polygons_in(file), self._reading.get(SITES_OFF.name)))
        inside = np.zeros(len(sites), bool)
        if closed := [area for area, is_closed in areas if is_closed]:
            inside = Area(shapely.union_all(closed), space).holds(coordinates(sites))
            off = inside & ~sites["id"].isin(self._forced_on)
            sources.sites = _switched_off(sites, off)
            sources.notes.append(
                f"The keep-out area puts {count(off.sum(), 'site')} out of service."
            )
        within = dict.fromkeys(sites["id"][inside], KINDS["keep_out"].noun)
        return shapely.union_all([a for a, _ in areas]) if areas else None, within

    def _polygons_in(self, file: str) -> shapely.Geometry:
        sources, files = self.sources, self.files
        log = Log(notes=sources.notes, warnings=sources.warnings)
        return read_polygons(files.folder / file, files.space, sources.source_crs, log)

    def _spots(self, rows: Any) -> list[shapely.Geometry]:
        """Return a tiny disk around each of some cells."""
        radius = 1e-6 if self.files.space.geographic else 0.1
        return [*shapely.buffer(self.cells.geometry[rows].to_numpy(), radius)]

    def _take_damage(self) -> None:
        """Put the damaged masts out of service, but for the question that loses them itself.

        Damage closes no place to a UAV, and came after any drive test.
        """
        areas = [polygon_of(each.ring) for each in self.shapes.values() if each.kind == DAMAGE]
        areas += [self._polygons_in(f) for role, f in self._state.roles.items() if role == DAMAGE]
        cells, self._damaged = self.cells, (whole := shapely.union_all(areas) if areas else None)
        if not areas or self._question.own_sites or self._question.needs:
            return
        self.damage = whole - shapely.union_all(self._spots(cells["id"].isin(self._forced_on)))
        down, inside = (
            on_masts_within(Area(a, self.files.space), cells) for a in (self.damage, whole)
        )
        self.cells = _switched_off(cells, down)
        self.in_closed_area |= dict.fromkeys(cells["id"][inside], KINDS[DAMAGE].noun)
        if self._question is not OUTAGE:
            self.sources.sites = self.cells
            self._assume(f"The damage puts {count(down.sum(), 'site')} out of service.")

    def _keep_to_cut_off(self) -> str:
        """If so asked, keep only those whom the damage cuts off, and return a key to them.

        UAVs that fly anywhere take the masts that stand as their hubs.
        """
        is_asked = CUT_OFF in self._reading and self._question is not OUTAGE
        if not is_asked and not (self._reading.get(WITHOUT_SITES) and self._damaged is not None):
            return ""
        state, folder = structs.replace(self._state, question=OUTAGE.name), self.files.folder
        key = repr((state.edits, OUTAGE.given(state)))
        if key not in self.files.outages:
            asked = Tables(Files(folder, state), state)
            settings = asked.settings | {k: folder / f for k, f in OUTAGE.files(state).items()}
            found = asked.damage and predict(
                asked.sources, settings=settings, lose=asked.damage, tables_only=True
            )
            self.files.outages = {key: found and found.outage}
        if outage := self.files.outages[key]:
            self.hubs = outage.hubs
        if not is_asked:
            return ""
        if not outage or not len(outage.lost):
            raise InputError("Nobody is cut off. Draw the damage, or plan for everyone.")
        read = read_again(outage.lost, "users", self._model, outage.lost)
        self.sources.users, self.sources.user_headers = read.users, read.user_headers
        floor = outage.settings.get(self._question.name, {}).items()
        self.settings = {k: v for k, v in floor if k == "interference_dbm"} | self.settings
        self._assume(f"This is for the {count(len(read.users), 'user')} whom the damage cuts off.")
        return key

    def _keep_standing_hubs(self) -> None:
        """With damage, add the hubs of the project's file that lie outside it."""
        if self._damaged is None or not (file := self._question.files(self._state).get("hubs")):
            return
        hubs = hubs_in(self.files.folder / file, cast(Inputs, self.sources))
        if (down := Area(self._damaged, self.files.space).holds(coordinates(hubs))).any():
            self._assume(
                f"The damage takes {count(down.sum(), 'hub')}: {name_some(hubs['id'][down])}."
            )
        self.hubs = pd.concat([hubs[~down], *[self.hubs] * bool(len(self.hubs))], ignore_index=True)
        self.hubs = self.hubs.drop_duplicates("id")
        if not len(self.hubs):
            raise InputError("Every hub lies in the damage. Add another, or remove their file.")

    def _pose_sites(self) -> None:
        """Make the changes that this question alone needs, and drop the links to deleted sites."""
        sources, sites = self.sources, self.sources.sites
        shared = self._state.settings.get(NETWORK, {})
        types = {k: v for k, v in shared.items() if k.startswith("types.")}
        # Where the types are what may be built, the cells state what the network's types say.
        if types.keys() - self.settings.keys() and "mast" in names_of(self._model.site_columns):
            radio = RadioSettings.of(resolve_settings(NETWORK_MODEL, types))
            stated = stated_figures(sites, radio, {}).drop(columns="type")
            sites = without_blank(sites.assign(**stated), stated)
        if self._reading.get("merge") == "position" and len(sites):
            merged = read_again(sites, "sites", self._model, sites, merge="position")
            sources.notes.append(
                f"For this question, {count(len(sites), 'row')} are merged into "
                f"{count(len(merged.sites), 'site')} by position."
            )
            sites = merged.sites
        if self._reading.get("merge") == "position" or self._reading.get(WITHOUT_SITES):
            sources.warnings = [each for each in sources.warnings if not _offers_merging(each)]
        sources.sites, ids, users = sites, pd.Index(sites["id"]), sources.users
        if (links := sources.links) is not None:
            rows = {"site_row": ids.get_indexer(links["site"])}
            rows["user_row"] = pd.Index(users["id"]).get_indexer(links["user"])
            is_whole = (rows["site_row"] >= 0) & (rows["user_row"] >= 0)
            sources.links = links.assign(**rows)[is_whole].reset_index(drop=True)
            if len(unlinked := ids.difference(links["site"])):
                sources.warnings.append(
                    f"The links do not name {name_some(unlinked)}: it can serve nobody."
                )
        if "site" in names_of(self._model.user_columns) and "site" in users:
            sources.users = users.assign(site=users["site"].where(users["site"].isin(ids)))

    def _pay_for_kept_sites(self) -> None:
        """Take their cost off the budget. They are not built yet, so none can be upgraded."""
        paid = (each for each in self._state.edits if isinstance(each, RowEdit) and each.cost)
        kept = [(each.cost, self.cells["id"].isin(self.ids.get(each.number, []))) for each in paid]
        spent = sum(cost for cost, rows in kept if rows.any())
        if spent and self._question.field("budget"):
            spots = self._spots(np.any([rows for _, rows in kept], axis=0))
            self.keep_out = shapely.union_all([self.keep_out, *spots])
            said = f"The proposals that you kept cost {number(spent)}, besides what is built here."
            if (budget := self.settings.get("budget")) is not None:
                self.settings["budget"] = left = max(0.0, budget - spent)
                said += f" That leaves {number(left)} of the budget of {number(budget)}."
            self._assume(said)


def _switched_off(sites: gpd.GeoDataFrame, rows: Any) -> gpd.GeoDataFrame:
    status = sites.reindex(columns=["status"])["status"].astype(object)
    return sites.assign(status=status.mask(rows, "off"))


def _offers_merging(warning: str) -> bool:
    return any("merge" in fix.options for fix in Message(warning).fixes)
