"""An edit names rows by their ids, and a register finds those rows again in any later table.

A register lists a file as it was read: each row's `id`, its position, its `record` in the file and
the text of that record's cells. A record may give several rows, such as the sectors of a list. In
the very same file, records are matched by their place in it. In another file, they are matched by
their names if those can be trusted, and else by position and antenna.
"""

import re
from collections.abc import Collection, Sequence

import geopandas as gpd
import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from planner.core.declaration import FREQUENCY_FORMS
from planner.geo.space import Space, coordinates
from planner.reading.cells import as_text
from planner.reading.headers import plain

_SAME_PLACE_M = 10.0
"""A position may come back this far off from another CRS, or with fewer digits."""
_ANTENNA = r"(?i):.*(azi|bear|direc|sector|band|freq|arfcn|方位|频)"


def register_of(frame: gpd.GeoDataFrame, records: pd.DataFrame, *, has_ids: bool) -> pd.DataFrame:
    """Return the register of a table. `records` has the file's own cells for each of its rows."""
    # A header may be renamed, so the antenna's figures as they were read count too.
    columns = [*records.items(), *frame.filter(["azimuth_deg", *FREQUENCY_FORMS]).items()]
    cells = {f":{plain(header)}": _spelled(column).array for header, column in columns}
    names = frame["id"].str.replace(r"#\d+$", "", regex=True).where(np.full(len(frame), has_ids))
    x, y = coordinates(frame).T
    own = {"id": frame["id"], "name": names, "record": records.index, "x": x, "y": y}
    return pd.DataFrame(own | cells)


def _spelled(column: pd.Series) -> pd.Series:
    """Return cells as text that does not depend on how a program saves them, as in `120,0`."""
    text = as_text(column).str.lower().str.replace(",", ".")
    return text.str.replace(r"\.0+$|(\.\d*[1-9])0+$", r"\1", regex=True)


class Following:
    """A `Following` says which rows of a later register are those of an earlier one."""

    def __init__(self, old: pd.DataFrame, new: pd.DataFrame, space: Space, *, same: bool) -> None:
        """Match two registers whose positions lie in `space`. `same` says that the file is."""
        self.old = old.set_index("id")
        self._old_ids, self._new_ids = _ids_by_record(old), _ids_by_record(new)
        old, new = (each.drop_duplicates("record") for each in (old, new))
        self.records = _pairs(old, new, ["record"]) if same else _matched(old, new, space)

    def rows(self, name: str, edited: Collection[str]) -> list[str]:
        """Return the later ids of one of the `edited` rows. An added row keeps its id."""
        if name not in self.old.index:
            return [name]
        record = self.old["record"][name]
        old, new = self._old_ids[record], self._new_ids.get(self.records.get(record), [])
        if len(old) == len(new):
            return [new[old.index(name)]]
        # One question reads a list of sectors as several cells, and another as one site.
        return new if all(each in edited for each in old) else []


def _ids_by_record(register: pd.DataFrame) -> dict[int | None, list[str]]:
    ids: dict[int | None, list[str]] = {}
    for record, name in zip(register["record"], register["id"], strict=True):
        ids.setdefault(record, []).append(name)
    return ids


def _matched(old: pd.DataFrame, new: pd.DataFrame, space: Space) -> dict[int, int]:
    by_name = _pairs(old.dropna(subset="name"), new.dropna(subset="name"), ["name"])
    by_place = _by_place(old, new, space)
    placed = set(by_place.values())
    agree = [
        by_place.get(r) == later for r, later in by_name.items() if r in by_place or later in placed
    ]
    # Ids that merely count the rows are given out afresh whenever the rows change.
    is_count = (pd.to_numeric(new["name"], errors="coerce").diff().iloc[1:] == 1).all()
    if not all(agree) and (is_count or 2 * sum(agree) < len(agree)):
        return by_place
    taken = set(by_name.values())
    return {record: later for record, later in by_place.items() if later not in taken} | by_name


def _by_place(old: pd.DataFrame, new: pd.DataFrame, space: Space) -> dict[int, int]:
    """Match the records at each position by the cells that stayed, or else by their antennas."""
    old, new = (each[np.isfinite(each["x"] + each["y"])] for each in (old, new))
    if not (len(old) and len(new)):
        return {}
    old_m, new_m = (space.cartesian_m(each[["x", "y"]].to_numpy()) for each in (old, new))
    places_m, place = np.unique(old_m, axis=0, return_inverse=True)
    near = KDTree(places_m).query(new_m, distance_upper_bound=_SAME_PLACE_M)[1]
    old, new = old.assign(place=place), new.assign(place=near)
    headers = [header for header in old.filter(regex="^:") if header in new]
    stayed = [each for each in headers if 2 * _shared(old, new, each) > _shared(old, new, "place")]
    # Records that are alike in every cell are matched in their order.
    old, new = (
        each.assign(copy=each.groupby(["place", *each.filter(regex="^:")], dropna=False).cumcount())
        for each in (old, new)
    )
    pairs = _pairs(old, new, ["place", "copy", *stayed])
    old, new = old[~old["record"].isin(pairs)], new[~new["record"].isin(pairs.values())]
    return pairs | _pairs(old, new, ["place", *(h for h in headers if re.match(_ANTENNA, h))])


def _shared(old: pd.DataFrame, new: pd.DataFrame, header: str) -> int:
    """Return how many old records have a new one at their place with the same cell."""
    keys = list({"place", header})
    return len(old[keys].merge(new[keys].drop_duplicates()))


def _pairs(old: pd.DataFrame, new: pd.DataFrame, keys: Sequence[str]) -> dict[int, int]:
    """Return the new record for each old one, where the keys are those of just one on each side."""
    old, new = (
        each[list(keys)].assign(own=each["record"]).drop_duplicates(keys, keep=False)
        for each in (old, new)
    )
    both = old.merge(new, on=list(keys))
    return dict(zip(both["own_x"], both["own_y"], strict=True))
