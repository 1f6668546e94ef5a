"""For `energy = earth`: each site's equipment, and the link budget from a path loss to watts."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from planner.core.arrays import Floats, Rows
from planner.core.errors import InputError, unknown_name
from planner.core.wording import count, name_some, number
from planner.models.power import HARDWARE
from planner.radio.earth import STATIONS, Station
from planner.radio.tr38901 import NAMES, RANGES, SITE_HEIGHT_M, path_loss_db
from planner.radio.units import dbm_to_watts, watts_to_dbm

_GAIN_DBI = {"macro": 15.0, "micro": 5.0, "pico": 5.0}
_FURTHEST_M = 2e7


def equip(sites: pd.DataFrame, settings: dict[str, Any]) -> pd.DataFrame:
    """Every site's type, environment and figures: its own, or else its type's."""
    types = {
        name: station._asdict() | {"antenna_gain_dbi": _GAIN_DBI[name]}
        for name, station in STATIONS.items()
    }
    for name, changes in (settings["types"] or {}).items():
        given = {key: value for key, value in changes.items() if value is not None}
        types[name.lower()] = types.get(name.lower(), {}) | given

    kind = sites["type"].astype(object).fillna("macro").astype(str).str.strip().str.lower()
    names = [column.name for column in HARDWARE]
    by_type = pd.DataFrame(types, index=names, dtype=float).T.reindex(kind).set_axis(sites.index)
    table = sites[names].astype(float).fillna(by_type)
    table["type"] = kind
    small = kind.isin(["micro", "pico"])
    table["environment"] = settings["environment"] or np.where(small, "umi", "uma")
    usual_height_m = table["environment"].map(SITE_HEIGHT_M)
    table["antenna_height_m"] = table["antenna_height_m"].fillna(usual_height_m)
    _refuse_gaps(table, sites["id"], known_types=list(types))
    return table


def _refuse_gaps(table: pd.DataFrame, ids: pd.Series, known_types: list[str]) -> None:
    if (incomplete := table.isna().any(axis=1)).any():
        first = table[incomplete].iloc[0]
        kind, missing = first["type"], first.index[first.isna()]
        cause = f"The site type '{kind}' has no {', '.join(missing)}."
        if kind not in known_types:
            cause = str(unknown_name("site type", kind, known_types))
        raise InputError(
            f"{cause} Sites of that type: {name_some(ids[table['type'] == kind])}. "
            f"Correct the `type` column, or describe the type: --set types.{kind}.{missing[0]}=..."
        )
    if (wasteful := table["sleep_w"] > table["idle_w"]).any():
        raise InputError(
            f"Sites that would draw more asleep than on: {name_some(ids[wasteful])}. "
            "Set sleep_w to at most idle_w."
        )


def beyond_the_standard(sites: pd.DataFrame, settings: dict[str, Any]) -> Iterator[str]:
    """A warning for each figure of the equipped sites that TR 38.901 does not cover."""
    for environment, group in sites[sites["status"] != "off"].groupby("environment"):
        for name, (low, high) in RANGES[environment].items():
            if name == "site_height_m":
                name = "antenna_height_m"
                ids = group["id"][~group[name].between(low, high)]
                found = f"that of {count(len(ids), 'site')} ({name_some(ids)})" if len(ids) else ""
            else:
                found = "" if low <= settings[name] <= high else number(settings[name])
            if not found:
                continue
            span, effect = f"{low:g} to {high:g}", "The path loss is extrapolated."
            if low == high:
                span = f"{low:g} only"
                effect += " Another height does almost nothing, but for a distant line of sight."
            model = NAMES[environment]
            yield f"TR 38.901 defines {model} for {name} of {span}, not {found}. {effect}"


@dataclass(frozen=True)
class LinkBudget:
    """Power radiated = threshold + margin + path loss - antenna gain."""

    stations: Station
    allowance_db: Floats
    """What a site must radiate, in dBm, for a path with no loss."""
    height_m: Floats
    in_environment: dict[str, np.ndarray]
    radio: dict[str, Any]

    @classmethod
    def of(cls, hardware: pd.DataFrame, settings: dict[str, Any]) -> "LinkBudget":
        needed_dbm = settings["threshold_dbm"] + settings["margin_db"]
        environment = hardware["environment"]
        return cls(
            stations=Station(*(hardware[name].to_numpy(float) for name in Station._fields)),
            allowance_db=needed_dbm - hardware["antenna_gain_dbi"].to_numpy(float),
            height_m=hardware["antenna_height_m"].to_numpy(float),
            in_environment={name: (environment == name).to_numpy() for name in set(environment)},
            radio={
                key: settings[key] for key in ("frequency_ghz", "user_height_m", "line_of_sight")
            },
        )

    def loss_db(self, site: Rows, distance_m: Floats) -> Floats:
        loss_db = np.empty(len(site))
        for environment, has_it in self.in_environment.items():
            rows = has_it[site]
            loss_db[rows] = path_loss_db(
                environment, distance_m[rows], site_height_m=self.height_m[site[rows]], **self.radio
            )
        return loss_db

    def power_dbm(self, site: Rows, loss_db: Floats) -> Floats:
        return self.allowance_db[site] + loss_db

    def draw_w(self, site: Rows, loss_db: Floats) -> Floats:
        stations = Station(*(np.asarray(figure)[site] for figure in self.stations))
        return stations.draw_w(dbm_to_watts(self.power_dbm(site, loss_db)))

    def most_loss_db(self) -> Floats:
        """The loss that each site overcomes at Pmax."""
        return watts_to_dbm(self.stations.max_power_w) - self.allowance_db

    def range_m(self) -> Floats:
        """How far each site reaches at Pmax, by bisection; negative if not even its own foot."""
        sites, most_db = np.arange(len(self.height_m)), self.most_loss_db()
        low_m, high_m = np.zeros(len(sites)), np.full(len(sites), _FURTHEST_M)
        for _ in range(60):
            middle_m = (low_m + high_m) / 2
            reached = self.loss_db(sites, middle_m) <= most_db
            low_m, high_m = np.where(reached, middle_m, low_m), np.where(reached, high_m, middle_m)
        return np.where(low_m > 0, low_m, -1.0)
