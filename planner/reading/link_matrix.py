"""This module reads links that come as a matrix, with sites along one edge and users along the
other.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from planner.core.fields import Field
from planner.reading import limits
from planner.reading.cells import cell_text, loose_numbers, sample
from planner.reading.headers import distinct, heading
from planner.reading.layer import Layer
from planner.reading.matching import match_fields

ENDS = ("site", "user")


def unfold_matrix(layer: Layer, fields: Sequence[Field], ends: Mapping[str, Layer]) -> None:
    """If the table is a matrix, rewrite it with a row for each pair, whose figure is its `value`.

    Without the `ends`, as in `planner inspect`, a matrix is known by its shape alone.
    """
    table, told = layer.table, {key for key, header in layer.options.columns.items() if header}
    if list(table.columns[1:2]) == ["column_2"]:  # Ids that are numbers do not pass for a header.
        headers = distinct(cell_text(cell) or "" for cell in table.iloc[0])
        table = table.iloc[1:].set_axis(headers, axis="columns")
    corner, *labels = table
    bare = replace(layer, table=table, used={}, options=replace(layer.options, columns={}))
    named = {header: key for key, header in match_fields(bare, fields).items()}
    hits = {key: end.places["id"].isin(labels).sum() for key, end in ends.items()}
    is_list = named.keys() - {corner} or set(ENDS) <= told or not labels
    if is_list or any(corner in end.places["id"].array for end in ends.values()):
        return
    if not any(hits.values()) if ends else np.isnan(loose_numbers(sample(bare, labels[0]))).all():
        return
    limits.check_rows(layer.name, len(table) * len(labels), layer.role)
    down = next((key for key in (*told, named.get(corner)) if key in ENDS), None)
    if not down and ends and hits["site"] == hits["user"]:
        fixes = (layer.fix(f"If its rows are {key}s", {key: corner}) for key in ENDS)
        raise layer.error("the ids in its header fit both the sites and the users.", *fixes)
    down = down or min(ENDS, key=lambda key: hits.get(key, 0))
    across = ENDS[down == "site"]
    layer.keep(np.repeat(np.arange(len(layer) - len(table), len(layer)), len(labels)))
    values = pd.Series(table[labels].to_numpy().ravel()).infer_objects().array
    layer.table = table.loc[layer.table.index, [corner]]
    layer.table = layer.table.assign(header=np.tile(labels, len(table)), value=values)
    columns = {**layer.options.columns, down: corner, across: "header"}
    if told <= set(ENDS):
        columns |= _quantity(layer, named.get(corner), ends)
    layer.options = replace(layer.options, columns=columns)
    layer.note(f"read as a matrix, with a row for each {down} and a column for each {across}.")


def _quantity(layer: Layer, in_corner: str | None, ends: Mapping[str, Layer]) -> dict[str, str]:
    """Return the column that the figures are: the one that the corner names, or else distances."""
    if in_corner and in_corner not in ENDS:
        unit = heading(layer.table.columns[0]).unit
        return {in_corner: f"value [{unit.name}]" if unit else "value"}
    if not all(end.located for end in ends.values()):
        kinds = {"distance_m": "distances", "loss_db": "path losses", "cost": "costs"}
        fixes = (layer.fix(f"For {kind}", {key: "value"}) for key, kind in kinds.items())
        raise layer.error("it does not say what its figures are.", *fixes)
    return {"distance_m": "value"}
