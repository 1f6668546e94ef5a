"""This module holds one file's rows on their way from the disk to a checked table."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyproj
from numpy.typing import ArrayLike, NDArray

from planner.core.arrays import Flags, Floats
from planner.core.errors import InputError
from planner.core.messages import Blank, Fix, Message, Option, Part, sentences
from planner.core.wording import count, name_some
from planner.geo.space import Space
from planner.reading.options import COUNTERS, FileOptions

HEADER = Blank("HEADER")
"""This stands in a fix for a header that only the user knows."""
_MOST_NAMED = 20
_OUT_OF_REACH = " No option reaches this side file, so edit it if need be."


class SkippedRow(NamedTuple):
    """A `SkippedRow` names a row that was left out, and the reason."""

    file: str
    row: int
    reason: str


@dataclass
class Log:
    """A `Log` collects what reading assumed, doubted and left out."""

    skip_bad_rows: bool = False
    faults: list[str] | None = None
    """If this is a list, a fault that would stop the reading is added to it instead."""
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    skipped: list[SkippedRow] = field(default_factory=list)
    left_out: tuple[str, str] | None = None
    """The two messages say how much of a raster's demand was not read, and how to include it."""


@dataclass
class Layer:
    """A `Layer` is a table as a file holds it, with what has been learnt about it so far.

    `table` is indexed by record number, from 1, which survives every filter. `places` runs
    beside it: `row` (the number that the user's own program shows), `shape` if the file has
    geometry, `x` and `y` once located, and `part` and `share` where a record became many points.
    """

    name: str
    options: FileOptions
    log: Log
    table: pd.DataFrame = field(default_factory=pd.DataFrame)
    places: pd.DataFrame = field(default_factory=pd.DataFrame)
    format: str = "table"
    packing: str | None = None
    row_noun: str = "row"
    crs: pyproj.CRS | None = None
    """At first this is what the file states, and later what its coordinates are taken to be in."""
    crs_is_implied: bool = False
    """It is True if only the format or the headers suggest degrees, and nothing states them."""
    decimal: str | None = "."
    """This decimal mark settles 1.234 and 1,234. It is None if nothing in the file says."""
    decimal_is_shown: bool = False
    """Some cell proves that mark; otherwise it is only the format's habit."""
    used: dict[str, str] = field(default_factory=dict)
    """This gives the header that each of our columns was read from."""
    unclipped_xy: Floats | None = None
    """The positions before clipping are kept, since they show the spacing of a grid."""
    converted: dict[str, str] = field(default_factory=dict)
    """This gives the file's unit for each column that was converted from it."""
    id_headers: list[str] = field(default_factory=list)
    """The ids are made of this column or pair of columns. It is empty if rows are numbered."""

    def fill(self, table: pd.DataFrame, rows: ArrayLike | None = None, shapes: Any = None) -> None:
        """Take a file's table, with the numbers that its `rows` are shown under, and any shapes."""
        records = pd.RangeIndex(1, len(table) + 1)
        self.table = table.set_axis(records)
        self.places = pd.DataFrame({"row": records if rows is None else rows}, index=records)
        if shapes is not None:
            self.places["shape"] = np.asarray(shapes, dtype=object)

    def __len__(self) -> int:
        return len(self.table)

    @property
    def role(self) -> str:
        """Return what the file is read as, such as `sites`."""
        return self.options.role

    @property
    def has_made_up_ids(self) -> bool:
        """Return whether the rows are numbered although the user did not ask for that."""
        return not self.id_headers and "id" not in self.options.columns

    @property
    def located(self) -> bool:
        """Return whether positions have been found."""
        return "x" in self.places

    @property
    def space(self) -> Space:
        """Return the space that the positions are in, once the CRS is settled."""
        return Space(geographic=self.crs is not None)

    @property
    def middle(self) -> Floats:
        """Return the median position, with the shape (1, 2)."""
        return np.nanmedian(self.xy, axis=0)[None]

    @property
    def xy(self) -> Floats:
        """Return the positions, with the shape (rows, 2). They are NaN if there are none."""
        if not self.located:
            return np.full((len(self), 2), np.nan)
        return self.places[["x", "y"]].to_numpy(dtype=float)

    def move_to(self, xy: Floats) -> None:
        """Set the position of each row."""
        self.places = self.places.assign(x=xy[:, 0], y=xy[:, 1])

    def values(self, name: str) -> pd.Series:
        """Return the values that were read for a declared column, in its declared unit."""
        return self.places[f"value:{name}"]

    def numbers(self, name: str) -> pd.Series:
        """Return a declared column's values as floats, which are all NaN if the file lacks it."""
        return self.places.reindex(columns=[f"value:{name}"]).iloc[:, 0].astype(float)

    def set_values(self, name: str, values: object) -> None:
        """Store the values of a declared column, one for each row."""
        self.places = self.places.assign(**{f"value:{name}": values})

    def keep(self, wanted: ArrayLike) -> None:
        """Keep the rows under a mask, or at these positions."""
        rows = np.asarray(wanted)
        self.table, self.places = self.table.iloc[rows], self.places.iloc[rows]

    def select(self, wanted: Flags, option: Option) -> None:
        """Keep the rows that an option asks for, and note how many those are."""
        kept = f" keeps {int(wanted.sum()):,} of {len(self):,} {self.role}."
        self.note(option, kept, about=option.name)
        self.keep(wanted)

    def drop(self, unwanted: ArrayLike, noun: str, why: str) -> None:
        """Leave out the rows under a mask, with a note that counts and names them."""
        if (mask := np.asarray(unwanted, dtype=bool)).any():
            self.note(f"left out {count(mask.sum(), noun)} ({self.name_rows(mask)}) {why}")
            self.keep(~mask)

    def subset(self, wanted: ArrayLike, options: FileOptions) -> "Layer":
        """Return a new layer with only some of the rows, to be read under other options."""
        other = replace(self, options=options, used=dict(self.used), converted={})
        other.keep(wanted)
        return other

    def split(self, owner: NDArray[np.integer], xy: Floats) -> None:
        """Replace the rows by points, each with an equal share of the row at `owner` (sorted)."""
        parts = np.bincount(owner, minlength=len(self))[owner]
        number = np.arange(len(owner)) - np.searchsorted(owner, owner) + 1
        self.keep(owner)
        self.move_to(xy)
        self.places = self.places.assign(part=np.where(parts > 1, number, 0), share=1 / parts)

    def fix(self, purpose: str, columns: Mapping[str, str], remark: str = "") -> Message:
        """Return the fix that reads these declared columns from these headers.

        An empty header says that the file has no such column. A `remark` gives the unit of the
        headers, or the meaning of their words. The first column is the fix's subject.
        """
        headers = {key: f"{each} [{remark}]" if remark else each for key, each in columns.items()}
        fix = Fix(purpose, columns={f"{self.role}.{key}": each for key, each in headers.items()})
        if self.role == COUNTERS:  # Unlike the option, the setting works in the workbench too.
            text = ",".join(map("=".join, {**self.options.columns, **headers}.items()))
            is_blank = HEADER in headers.values()
            fix = Fix(purpose, settings={"counter_columns": Blank(text) if is_blank else text})
        return Message(fix, subject=f"{self.role}.{next(iter(columns))}")

    def _message(self, *parts: Part, about: str = "") -> Message:
        """Return a message on this file, about a column that a part names or `role.about`."""
        message = Message(*parts)
        is_futile = self.options.is_side_file and message.fixes
        own = f"{self.role}.{about}".rstrip(".")
        subject = message.subject if str(message.subject).startswith(f"{self.role}.") else own
        return Message(message.text + _OUT_OF_REACH if is_futile else message, subject=subject)

    def note(self, *parts: Part, about: str = "file") -> None:
        """Say what was assumed. `about` is a column, or an aspect of the file such as `crs`."""
        add_once(self.log.notes, self._message(f"{self.name}: ", *parts, about=about))

    def warn(self, *parts: Part, about: str = "") -> None:
        """Warn of something that may be a mistake. `about` is as for `note`."""
        add_once(self.log.warnings, self._message(f"{self.name}: ", *parts, about=about))

    def error(self, *parts: Part, about: str = "") -> InputError:
        """Return an error that begins with the file's name. `about` is as for `note`."""
        return InputError(self._message(f"{self.name}: ", *parts, about=about))

    def stop(self, *parts: Part) -> None:
        """Raise an error for a fault of the whole file or, if faults are being listed, list it."""
        if self.log.faults is None:
            raise self.error(*parts)
        self.log.faults.append(self.error(*parts).message)

    def name_rows(self, which: ArrayLike, most: int = 5) -> str:
        """Name the rows under a mask, or at these positions, as in `rows 7, 9, 12`."""
        rows = self.places["row"].iloc[np.asarray(which)].unique()
        return f"{self.row_noun}{'s' if len(rows) > 1 else ''} {name_some(rows, most)}"

    def reject_empty(self, name: str, *advice: str) -> None:
        """Reject the rows that have no value for a declared column."""
        self.reject(self.values(name).isna(), f"its {self.used[name]} is empty", *advice)

    def reject(self, bad: ArrayLike, fault: str | Callable[[int], str], *advice: str) -> None:
        """Stop at the first bad row or, with `skip_bad_rows`, drop them all and list them.

        A callable `fault` is given the row's position. `advice` holds further sentences and fixes.
        """
        mask = np.asarray(bad, dtype=bool)
        positions = np.flatnonzero(mask).tolist()
        if not positions:
            return
        describe = fault if callable(fault) else lambda _: fault
        rows = self.places["row"].to_numpy()
        first = f"{self.row_noun} {rows[positions[0]]}: {describe(positions[0])}"
        if not self.log.skip_bad_rows or mask.all():
            others = mask & (rows != rows[positions[0]])
            also = f" Likewise {self.name_rows(others)}." if others.any() else ""
            skip = Message("Correct the file.", Fix("To leave such rows out", skip_bad_rows=True))
            told = [f"{self.name}, {first}.{also}", *advice, "" if mask.all() else skip]
            message = self._message(sentences(told))
            if self.log.faults is None or mask.all():
                raise InputError(message)
            self.log.faults.append(message)
        else:
            skipped = (SkippedRow(self.name, int(rows[at]), describe(at)) for at in positions)
            self.log.skipped += skipped
            listed = f"{count(len(positions), self.row_noun)}: {self.name_rows(mask, _MOST_NAMED)}"
            self.warn(f"skipped {listed} ({first})." if positions[1:] else f"skipped {first}.")
        self.keep(~mask)


def add_once(messages: list[str], message: str) -> None:
    """Add a message to a list, unless it is there already."""
    if message not in messages:
        messages.append(message)
