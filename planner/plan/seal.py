"""Telling whether a plan's tables are still those that its method made.

A spreadsheet may sort the rows and round the last digits, and a user may rename ids, so a digest
will not do. Each row is reduced to a number that varies smoothly with its values, in which the
id of a site or a user stands for that row's number. The seal is the sum of these.
"""

import math
from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from planner.core.arrays import Floats
from planner.core.cells import kind_of, plain
from planner.plan.plan import Plan
from planner.plan.tables import with_position_columns

_ROUNDING = 1e-7
"""How far a row's number may move, which is well beyond rounding to ten digits."""


def seal_of(plan: Plan, names: Collection[str]) -> dict[str, Any]:
    """Seal the objective, the sites' and users' columns in `names`, and the other tables whole."""
    tables = _tables(plan)
    columns = " ".join(
        f"{title}.{name}"
        for title, table in tables.items()
        for name in table
        if name in names or title in plan.tables
    )
    total = float(_row_numbers(tables, columns).sum())
    return {"objective": float(plan.objective), "sum": total, "columns": columns}


def is_edited(plan: Plan) -> bool:
    """Return whether the plan's objective or any sealed value has changed."""
    rows = _row_numbers(_tables(plan), str(plan.seal.get("columns")))
    kept, tolerance = plan.seal.get("sum"), _ROUNDING * math.sqrt(len(rows))
    is_same = isinstance(kept, float) and abs(rows.sum() - kept) <= tolerance
    return not is_same or is_restated(plan)


def is_restated(plan: Plan) -> bool:
    """Return whether the plan claims another objective than its method found."""
    return bool(plan.objective != plan.seal.get("objective"))


def _tables(plan: Plan) -> dict[str, pd.DataFrame]:
    own = {"sites": plan.sites, "users": plan.users}
    return {title: with_position_columns(table) for title, table in own.items()} | plan.tables


def _row_numbers(tables: dict[str, pd.DataFrame], columns: str) -> Floats:
    found: dict[str, Floats] = {}
    sealed = set(columns.split())
    for title, table in tables.items():
        angle = np.zeros(len(table))
        for name in (name for name in table if f"{title}.{name}" in sealed and name != "id"):
            column = plain(table[name])
            if (target := f"{name.rpartition('_')[2]}s") in found.keys() & {"sites", "users"}:
                ids = tables[target]["id"].astype(object)
                by_id = pd.Series(found[target], ids)[~ids.duplicated().to_numpy()]
                values = by_id.reindex(column.astype(object)).to_numpy()
            elif kind_of(column) == "text":
                values = _spread(column.astype("string").fillna(""))
            else:
                values = np.arcsinh(column.to_numpy(float, na_value=np.nan))
            weight = 1 + _spread(pd.Series([name]))[0]
            angle += weight * np.nan_to_num(values + 1, posinf=-3, neginf=-5)
        found[title] = np.sin(angle)
    return np.concatenate(list(found.values()))


def _spread(text: pd.Series) -> Floats:
    """Return a number from 0 to 1 for each text, and NaN for a blank."""
    cells = text.to_numpy(object)
    return np.where(cells == "", np.nan, pd.util.hash_array(cells) / 2.0**64)
