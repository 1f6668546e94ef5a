"""This module applies the edits of rows, in their order, to the table of the sites or the users."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from planner.core.declaration import FREQUENCY_FORMS, OUTSIDE_AREA, POWER_FORMS, TILT_PARTS
from planner.core.fields import Field
from planner.geo.space import coordinates
from planner.network.columns import CELL_COLUMNS
from planner.plan.folder import as_json
from planner.project.questions import QUESTIONS
from planner.project.state import Row, Value

_SAME_FIGURE = (POWER_FORMS, FREQUENCY_FORMS, ("antenna_height_m", "antenna_altitude_m"))
_RIVALS: dict[str, Sequence[str]] = {
    **{name: forms for forms in _SAME_FIGURE for name in forms},
    **dict.fromkeys(TILT_PARTS, ("tilt_deg",)),
    "tilt_deg": TILT_PARTS[1:],
}
"""These columns would overrule or contradict a changed one, so the change blanks them."""
_NOT_INHERITED = {
    *("mast", "status", "azimuth_deg", "beamwidth_deg", "pattern", "antenna_altitude_m", "site"),
    OUTSIDE_AREA.name,
}
"""A new row takes the usual values of the others, but nothing that belongs to one place."""
_DECLARED = {
    field.name
    for each in QUESTIONS.values()
    for field in (*each.model.site_columns, *each.model.user_columns)
}


def usual_values(frame: pd.DataFrame, names: Iterable[str]) -> dict[str, Any]:
    """Return the median or the commonest value of each of these columns that is mostly filled.

    Only the cells of the commonest carrier count, so that the values fit one another.
    """
    if len(frame) and (carrier := [name for name in FREQUENCY_FORMS if name in frame]):
        group = frame.groupby(carrier, dropna=False).ngroup()
        frame = frame[group == group.mode().iloc[0]]
    usual = {}
    for name in (name for name in names if name in frame and name not in _NOT_INHERITED):
        if 2 * len(values := frame[name].dropna()) > len(frame):
            is_number = values.dtype.kind in "if"
            middle = values.quantile(0.5, "lower") if is_number else values.mode().iloc[0]
            usual[name] = as_json(middle, spell_infinity=True)
    return usual


class EditedTable:
    """An `EditedTable` takes the changes to a file's table one by one, and gives the result."""

    def __init__(self, frame: gpd.GeoDataFrame, fields: Sequence[Field]) -> None:
        self._frame, self._kinds = frame, {each.name: each.kind for each in fields}
        self.row_of = {name: row for row, name in enumerate(frame["id"].tolist())}
        """This has the row of each id that has not been deleted."""
        self._ids, self._xy = list(self.row_of), coordinates(frame).copy()
        self._first: dict[int, dict[str, Value]] = {}
        """These are the values that the added rows began with."""
        self._changed: dict[int, dict[str, Value]] = defaultdict(dict)
        self._usual: dict[str, Any] | None = None

    def add(self, name: str, row: Row) -> None:
        """Add a row. It takes the usual values of the others, unless it states a whole radio."""
        if self._usual is None:
            self._usual = usual_values(self._frame, self._kinds)
        own = {each.name for each in CELL_COLUMNS} if "power_dbm" in row.values else set()
        own.update(*(_RIVALS.get(column, ()) for column in row.values))
        self.row_of[name] = len(self._ids)
        self._first[len(self._ids)] = {k: v for k, v in self._usual.items() if k not in own}
        self._first[len(self._ids)] |= row.values
        self._ids.append(name)
        self._xy = np.vstack([self._xy, row.position or (np.nan, np.nan)])

    def change(self, rows: Sequence[tuple[str, Row]], *, moves_masts: bool) -> None:
        """Make one edit's changes. With `moves_masts`, all rows at a moved position go along."""
        before_xy = self._xy.copy()
        for name, row in rows:
            at = self.row_of[name]
            if row.position is not None:
                self._xy[(before_xy == before_xy[at]).all(axis=1) & moves_masts] = row.position
                self._xy[at] = row.position
            for column, value in row.values.items():
                for rival in (column, *_RIVALS.get(column, ())):
                    if value is None or rival not in row.values:
                        self._changed[at].pop(rival, None)
                self._changed[at] |= {} if value is None else {column: value}
        for name in {name for name, row in rows if row.deleted}:
            del self.row_of[name]

    def result(self) -> gpd.GeoDataFrame:
        """Return the table as edited."""
        table = pd.DataFrame(self._frame).drop(columns="geometry").reindex(range(len(self._ids)))
        table["id"] = pd.array(self._ids, "str")
        columns: dict[str, dict[int, Value]] = defaultdict(dict)
        for at in self._first.keys() | self._changed.keys():
            changed = self._changed[at]
            rivals = {r: "" for name in changed for r in _RIVALS.get(name, ()) if r in table}
            for name, value in (self._first.get(at, {}) | rivals | changed).items():
                columns[name][at] = None if value == "" else value
        for name, values in sorted(columns.items()):
            if name in self._kinds or name in table or name not in _DECLARED:
                column = table.reindex(columns=[name])[name].astype(object)
                column[list(values)] = list(values.values())
                is_number = self._kinds.get(name) in ("number", "integer")
                table[name] = pd.to_numeric(column).astype(float) if is_number else column
        points = np.where(np.isnan(self._xy[:, 0]), None, shapely.points(self._xy))
        frame = gpd.GeoDataFrame(table, geometry=points, crs=self._frame.crs)
        return frame.iloc[sorted(self.row_of.values())].reset_index(drop=True)
