"""One row in place of several at the same position, or with the same id."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from planner.core.declaration import Field
from planner.core.wording import name_some
from planner.reading.attributes import set_values, values_of
from planner.reading.layer import Layer

# What adds up when rows become one. Heights, powers, clock rates and prices do not.
ADDITIVE = ("demand", "capacity", "bandwidth_mhz", "cpu_gcycles", "data_mb")


def merge_rows(layer: Layer, by: str, fields: Sequence[Field]) -> None:
    """Keep each group's first row, with the sum of its amounts and its strongest status."""
    if by == "position" and not layer.located:
        return
    keys = layer.places[["id"] if by == "id" else ["x", "y"]].reset_index(drop=True)
    group = keys.groupby(list(keys), sort=False).ngroup()
    # A row with no position is at nobody else's.
    group = group.fillna(pd.Series(-1 - np.arange(len(group)))).to_numpy()
    first = ~pd.Series(group).duplicated().to_numpy()
    if first.all():
        return
    if by == "id" and layer.located:
        _point_out_moved(layer, group)
    summed = []
    for name in (field.name for field in fields if field.name in layer.used):
        values = values_of(layer, name).reset_index(drop=True)
        groups = values.groupby(group)
        if name in ADDITIVE:
            summed.append(name)
            merged = groups.transform("sum").where(groups.transform("count") > 0)
        elif name == "status":
            merged = groups.transform("first").mask(
                (values != "off").groupby(group).transform("any"), "candidate"
            )
            merged = merged.mask((values == "on").groupby(group).transform("any"), "on")
        else:
            merged = groups.transform("first")
        set_values(layer, name, merged.array)
    sums = f"{' and '.join(summed)} added up, and other values" if summed else "values"
    layer.note(
        f"merged {len(layer):,} rows into {int(first.sum()):,} {layer.role} by {by}, with {sums} "
        "from the first row of each."
    )
    layer.keep(first)


def _point_out_moved(layer: Layer, group: np.ndarray) -> None:
    xy = pd.DataFrame(layer.xy)
    moved = (xy.notna() & (xy != xy.groupby(group).transform("first"))).any(axis=1).to_numpy()
    if moved.any():
        ids = name_some(layer.places["id"][moved].unique())
        layer.warn(
            f"rows with one id stand at different positions ({ids}); the first is used, and the "
            "others are lost. To keep them, leave out --merge id."
        )
