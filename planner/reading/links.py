"""The table of site-user pairs that replaces straight lines."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from planner.core.cells import spelled_as
from planner.core.declaration import Field
from planner.core.wording import count
from planner.reading.attributes import read_fields, set_values, values_of
from planner.reading.cells import as_text
from planner.reading.headers import column_hint, list_columns
from planner.reading.layer import Layer

LINK_FIELDS = (
    Field("site", "the site's id", kind="text"),
    Field("user", "the user's id", kind="text"),
    Field("distance_m", "the length of the link", optional=True, at_least=0),
    Field("loss_db", "the path loss", optional=True, at_least=0),
    Field("cost", "added to the objective when the link is used", optional=True, at_least=0),
)


def read_links(
    layer: Layer, ends: Mapping[str, Layer], as_read: Mapping[str, Layer]
) -> pd.DataFrame:
    """Checked links between the final sites and users, the `ends`.

    A link to a row that is in its file `as_read`, but was then left out, is no mistake.
    """
    names = check_links(layer)
    for key in ("site", "user"):
        end = ends[f"{key}s"]
        reject_unknown(layer, key, end, as_read.get(end.role, end))
    links = pd.DataFrame({name: values_of(layer, name).array for name in names})
    for key in ("site", "user"):
        links[f"{key}_row"] = pd.Index(ends[f"{key}s"].places["id"]).get_indexer(links[key])
    kept = (links["site_row"] >= 0) & (links["user_row"] >= 0)
    if not kept.all():
        layer.note(f"left out {count(int((~kept).sum()), 'link')} to rows that are left out.")
    if len(names) == 2:
        layer.note("no distance_m, loss_db or cost, so it only says which pairs are allowed.")
    return links[kept].reset_index(drop=True)


def check_links(layer: Layer) -> list[str]:
    """Check what can be checked without the sites and users, and name the columns found."""
    read_fields(layer, LINK_FIELDS)
    for key in ("site", "user"):
        if key not in layer.used:
            raise layer.error(
                f"found no column for the {key}. {list_columns(layer)} "
                f"Name it with {column_hint(layer, key)}."
            )
    for name in [field.name for field in LINK_FIELDS if field.optional]:
        if name in layer.used and values_of(layer, name).isna().all():
            layer.warn(f"{layer.used.pop(name)} is empty in every row, so it is not used.")
    names = [field.name for field in LINK_FIELDS if field.name in layer.used]
    for name in names:
        layer.reject(values_of(layer, name).isna(), f"its {layer.used[name]} is empty")
    _reject_repeats(layer, names)
    return names


def reject_unknown(layer: Layer, key: str, end: Layer, whole: Layer) -> None:
    known = end.places["id"]
    ids = spelled_as(values_of(layer, key), known)
    set_values(layer, key, ids.array)
    left_out = whole.table.drop(index=end.table.index, errors="ignore")
    header = end.used.get("id")
    dropped = as_text(left_out[header]) if header else left_out.index.astype("str")
    unknown = ~(ids.isin(known) | ids.isin(dropped))
    if not unknown.any():
        return
    texts = ((header, as_text(whole.table[header])) for header in whole.table)
    holders = [header for header, text in texts if ids.isin(text).all() and text.is_unique]
    fix = f"The ids there are like '{known.iloc[0]}'."
    if holders:
        fix = f"Its column '{holders[0]}' matches: add {column_hint(end, 'id', holders[0])}."
    layer.reject(unknown, lambda at: f"there is no {key} '{ids.iloc[at]}' in {end.name}", fix)


def _reject_repeats(layer: Layer, names: list[str]) -> None:
    """A pair listed twice alike is harmless; listed with two values, it is in doubt."""
    pair = ["value:site", "value:user"]
    if not layer.places.duplicated(pair).any():
        return
    copies = layer.places.duplicated([f"value:{name}" for name in names]).to_numpy()
    if copies.any():
        layer.note(f"{count(int(np.sum(copies)), 'link')} listed again; each counts once.")
        layer.keep(~copies)
    site, user = values_of(layer, "site"), values_of(layer, "user")
    layer.reject(
        layer.places.duplicated(pair),
        lambda at: f"site '{site.iloc[at]}' and user '{user.iloc[at]}' are listed twice, unalike",
    )
