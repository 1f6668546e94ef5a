"""This module sums a prediction up: over its users by their demand, and over its area."""

import numpy as np
import pandas as pd

from planner.prediction.compute import COLUMNS, Coverage, figures


def samples(found: Coverage, layer: int | None = None) -> dict[str, pd.DataFrame]:
    """Return the figures and the `weight` of the `users` and of the `area`, where there are any.

    They are those on one layer, or else on the best server of any.
    """
    tables = {}
    if len(users := found.users):
        weight = users["demand"].to_numpy() if users["demand"].any() else np.ones(len(users))
        if layer is not None:
            name = found.network.carriers.layer_names[layer]
            own = found.layers[found.layers["layer"] == name].set_index("user").reindex(users["id"])
            users = own.assign(covered=own["covered"].eq(True))
        tables["users"] = pd.DataFrame(users[[*COLUMNS.values(), "covered"]]).assign(weight=weight)
    if found.pixels and found.in_area is not None and found.in_area.any():
        service = found.pixels.best if layer is None else found.pixels.layers.on(layer)
        table = pd.DataFrame(figures(found.network, service))
        tables["area"] = table[found.in_area].assign(weight=1.0)
    return tables


def medians(sample: pd.DataFrame) -> dict[str, float]:
    """Return each figure's weighted median where there is cover, or NaN if it has none there."""
    covered, found = sample[sample["covered"] & (sample["weight"] > 0)], {}
    for name in COLUMNS.values():
        known = covered[covered[name].notna()]
        found[name] = np.nan
        if len(known):
            values, weights = known[name], known["weight"]
            found[name] = float(np.quantile(values, 0.5, weights=weights, method="inverted_cdf"))
    return found


def summarise_layers(found: Coverage) -> pd.DataFrame:
    """Return a row for each layer: its cells, the shares that it covers, and its medians.

    The medians are the users', or the area's if there are no users.
    """
    rows, carriers, is_on = [], found.network.carriers, found.sites.get("on", True)
    for layer, name in enumerate(carriers.layer_names):
        own, cells = samples(found, layer), found.sites[(carriers.layer == layer) & is_on]
        row = {"layer": name, "cells": len(cells)}
        for whose, sample in own.items():
            share = float(np.average(sample["covered"], weights=sample["weight"]))
            row["covered_share" if whose == "users" else "area_share"] = share
        if "carried_demand" in cells:
            row["carried_demand"] = float(cells["carried_demand"].sum())
        for sample in list(own.values())[:1]:
            row |= {f"median_{column}": value for column, value in medians(sample).items()}
        rows.append(row)
    return pd.DataFrame(rows)
