"""One file's rows on their way from the disk to a checked table."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyproj
from numpy.typing import ArrayLike, NDArray

from planner.core.arrays import Flags, Floats
from planner.core.errors import InputError
from planner.core.wording import count, name_some
from planner.reading.options import FileOptions

_MOST_NAMED = 20


class SkippedRow(NamedTuple):
    file: str
    row: int
    reason: str


@dataclass
class Log:
    """What reading assumed, doubted and left out."""

    skip_bad_rows: bool = False
    faults: list[str] | None = None
    """If a list, a bad row that would stop the reading is noted here, and the reading goes on."""
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    skipped: list[SkippedRow] = field(default_factory=list)
    left_out: tuple[str, str] | None = None
    """Sentences on how much of a raster's demand was not read, and on how to include it."""


@dataclass
class Layer:
    """A table as a file holds it, and what has been learnt about it so far.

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
    """What the file states; once settled, what its coordinates were taken to be in."""
    crs_is_implied: bool = False
    """Degrees are only the format's habit or the headers' hint, not a statement."""
    decimal: str | None = "."
    """How to read 1.234 and 1,234; None if nothing in the file says."""
    decimal_is_shown: bool = False
    """Some cell proves that mark; otherwise it is only the format's habit."""
    used: dict[str, str] = field(default_factory=dict)
    """The header that each of the product's columns was read from."""
    unclipped_xy: Floats | None = None
    """The positions before --clip, which show the spacing of a grid."""
    converted: dict[str, str] = field(default_factory=dict)
    """The unit that the file used, for each column that was converted from another."""
    id_headers: list[str] = field(default_factory=list)
    """The one column, or the pair, that the ids are made of. It is empty if rows are numbered."""

    def fill(self, table: pd.DataFrame, rows: ArrayLike | None = None, shapes: Any = None) -> None:
        records = pd.RangeIndex(1, len(table) + 1)
        self.table = table.set_axis(records)
        self.places = pd.DataFrame({"row": records if rows is None else rows}, index=records)
        if shapes is not None:
            self.places["shape"] = np.asarray(shapes, dtype=object)

    def __len__(self) -> int:
        return len(self.table)

    @property
    def role(self) -> str:
        return self.options.role

    @property
    def has_made_up_ids(self) -> bool:
        """Whether the rows are numbered although the user did not ask for that."""
        return not self.id_headers and "id" not in self.options.columns

    @property
    def located(self) -> bool:
        return "x" in self.places

    @property
    def xy(self) -> Floats:
        if not self.located:
            return np.full((len(self), 2), np.nan)
        return self.places[["x", "y"]].to_numpy(dtype=float)

    def move_to(self, xy: Floats) -> None:
        self.places = self.places.assign(x=xy[:, 0], y=xy[:, 1])

    def keep(self, wanted: ArrayLike) -> None:
        """Keep the rows under a mask, or at these positions."""
        rows = np.asarray(wanted)
        self.table, self.places = self.table.iloc[rows], self.places.iloc[rows]

    def select(self, wanted: Flags, flag: str) -> None:
        """Keep the rows that a flag asks for, and say how many those are."""
        self.note(f"{flag} keeps {int(wanted.sum()):,} of {len(self):,} {self.role}.")
        self.keep(wanted)

    def subset(self, wanted: ArrayLike, options: FileOptions) -> "Layer":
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

    def note(self, text: str) -> None:
        _add_once(self.log.notes, f"{self.name}: {text}")

    def warn(self, text: str) -> None:
        _add_once(self.log.warnings, f"{self.name}: {text}")

    def error(self, text: str) -> InputError:
        return InputError(f"{self.name}: {text}")

    def stop(self, text: str) -> None:
        """Raise an error for a fault of the whole file or, if faults are being listed, list it."""
        if self.log.faults is None:
            raise self.error(text)
        self.log.faults.append(str(self.error(text)))

    def name_rows(self, mask: ArrayLike, most: int = 5) -> str:
        """`row 7`, `rows 7, 9, 12`."""
        rows = self.places["row"][np.asarray(mask, dtype=bool)].unique()
        return f"{self.row_noun}{'s' if len(rows) > 1 else ''} {name_some(rows, most)}"

    def reject(self, bad: ArrayLike, fault: str | Callable[[int], str], fix: str = "") -> None:
        """Stop at the first bad row or, with --skip-bad-rows, drop them all and list them.

        A callable `fault` is given the row's position. `fix` is a sentence of further advice.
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
            skip = "" if mask.all() else "Correct the file, or add --skip-bad-rows."
            message = " ".join(filter(None, [f"{self.name}, {first}.{also}", fix, skip]))
            if self.log.faults is None or mask.all():
                raise InputError(message)
            self.log.faults.append(message)
        else:
            skipped = (SkippedRow(self.name, int(rows[at]), describe(at)) for at in positions)
            self.log.skipped += skipped
            listed = f"{count(len(positions), self.row_noun)}: {self.name_rows(mask, _MOST_NAMED)}"
            self.warn(
                f"skipped {first}." if len(positions) == 1 else f"skipped {listed} ({first})."
            )
        self.keep(~mask)


def _add_once(messages: list[str], message: str) -> None:
    if message not in messages:
        messages.append(message)
