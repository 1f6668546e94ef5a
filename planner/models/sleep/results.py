"""This module turns a schedule into a plan's tables: its cells, its sleeps and its service."""

import io
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from planner.core.arrays import NONE, Flags, Floats, Rows
from planner.core.wording import count, name_some
from planner.models.sleep import KWH_PLACES, SERVICE_FILE, periods
from planner.models.sleep.claims import LOSS, WEAK, ClaimRules
from planner.models.sleep.coupling import Loads
from planner.models.sleep.problem import SleepProblem
from planner.models.sleep.traffic import Traffic
from planner.network.columns import HARDWARE
from planner.network.devices import Devices
from planner.plan.plan import Outcome
from planner.plan.tables import without_blank
from planner.radio.rate import POOR_SINR_DB, efficiency
from planner.radio.units import ratio_to_db

PERCENTILES = (1, *range(5, 100, 5), 99)
_FILLED_IN = (
    "type",
    "layer",
    "power_dbm",
    "frequency_ghz",
    "bandwidth_mhz",
    *(f.name for f in HARDWARE),
)
_GROWTH_TOLERANCE = 1e-5
_LEAST_TAKER_SHARE = 0.005


@dataclass(frozen=True, eq=False)
class Results:
    """`Results` makes the outcome of any schedule for one problem."""

    problem: SleepProblem
    traffic: Traffic
    rules: ClaimRules
    greedy: Loads | None
    """This is the baseline, unless it was cut short."""

    def outcome(self, loads: Loads, lower_bound: float | None) -> Outcome:
        """Return the tables and the details of a schedule."""
        problem, radio, log = self.problem, self.rules.radio, self.traffic.log
        service = self._service(loads)
        users = self._users(service)
        served, network = loads.served, problem.network
        rows = (served.period == self._busiest) & self._is_part(loads)
        cell = served.cell[rows]
        distance_m = radio.positions.distance_m(cell, network.user_row[served.user[rows]])
        radius_m = np.zeros(problem.shape[1])
        np.maximum.at(radius_m, cell, distance_m)
        layer_notes = [] if self.rules.settings.counters else network.carriers.notes()
        np.savez_compressed(file := io.BytesIO(), **service)
        return Outcome(
            sites=self._sites(loads, radius_m),
            users=users,
            objective=problem.cost(loads),
            lower_bound=lower_bound,
            tables={
                "schedule": self._schedule(loads),
                "windows": self._windows(loads),
                "periods": self._periods(loads),
            }
            | ({"parts": self.traffic.parts} if len(network.carriers.layer_names) > 1 else {}),
            archives={SERVICE_FILE: file.getvalue(), **radio.archives},
            details={
                "busiest_period": self._labels[self._busiest],
                "percentiles": list(PERCENTILES),
                "all_awake": self._percentiles(problem.all_awake),
                "schedule": self._percentiles(loads),
            },
            notes=[*radio.notes, *layer_notes, *log.notes],
            warnings=[
                *radio.warnings,
                *log.warnings,
                *radio.range_warnings(cell, distance_m),
                *self._warnings(users, loads),
            ],
        )

    @cached_property
    def _labels(self) -> list[str]:
        return list(self.traffic.periods["period"])

    @cached_property
    def _ids(self) -> Any:
        return self.traffic.sites["id"].to_numpy(object)

    @cached_property
    def _busiest(self) -> int:
        return int(self.traffic.demand_mbps.sum(axis=1).argmax())

    def _is_part(self, loads: Loads) -> Flags:
        """Return whether each row of `served` is a part of a user's demand, and not a guard."""
        return self.problem.network.kind[loads.served.user] >= 0

    def _sinr_and_rate(self, loads: Loads) -> tuple[Floats, Floats]:
        """Return the SINR in dB of each row of `served`, and its Mbit/s of the spare time."""
        served = loads.served
        sinr = served.signal_mw / loads.unwanted_mw
        spare = 1 - np.minimum(loads.load, 1)[served.period, served.cell]
        bandwidth_mhz = self.problem.network.carriers.bandwidth_mhz[served.cell]
        return ratio_to_db(sinr), bandwidth_mhz * efficiency(sinr) * spare

    def _service(self, loads: Loads) -> dict[str, Any]:
        """Return each user's service by period, from the strongest cell that carries its parts."""
        served, network = loads.served, self.problem.network
        strength_db = (
            ratio_to_db(served.signal_mw) + network.carriers.strength_offset_db[served.cell]
        )
        rows = np.flatnonzero(self._is_part(loads))
        if len(network.carriers.layer_names) > 1:  # Of a user's rows, the last is written last.
            rows = rows[np.lexsort((-served.cell[rows], strength_db[rows].round(9)))]
        at = served.period[rows], network.user_row[served.user[rows]]
        server = np.full(self.traffic.demand_mbps.shape, NONE, np.int32)
        sinr_db, rate_mbps = (np.full(server.shape, np.nan, np.float32) for _ in range(2))
        server[at] = served.cell[rows]
        sinr_db[at], rate_mbps[at] = np.round(self._sinr_and_rate(loads), 1)[:, rows]
        return {"server": server, "sinr_db": sinr_db, "rate_mbps": rate_mbps}

    def _percentiles(self, loads: Loads) -> dict[str, list[float]]:
        """Return percentiles, over all periods, of the awake cells' loads and of the service."""
        if not (is_part := self._is_part(loads)).any():
            return {}
        mbps = self.problem.demand_mbps[loads.served.period, loads.served.user]
        options: Any = {"weights": mbps if mbps.any() else 1.0 * is_part, "method": "inverted_cdf"}
        sinr_db, rate_mbps = self._sinr_and_rate(loads)
        return {
            "load_percent": np.percentile(100 * loads.load[loads.awake], PERCENTILES)
            .round(2)
            .tolist(),
            "sinr_db": np.percentile(sinr_db, PERCENTILES, **options).round(2).tolist(),
            "rate_mbps": np.percentile(rate_mbps, PERCENTILES, **options).round(2).tolist(),
        }

    def _users(self, service: dict[str, Any]) -> gpd.GeoDataFrame:
        """Return the users, with their service in the busiest period."""
        server: Rows = service["server"][self._busiest]
        user = np.flatnonzero(server != NONE)
        distance_m, signal_dbm = np.full((2, len(server)), np.nan)
        links = self.rules.radio.links(server[user], user)
        distance_m[user], signal_dbm[user] = links.distance_m, links.signal_dbm
        could = np.zeros(len(server), bool)
        could[self._users_of(self.problem.all_awake, True)] = True
        return without_blank(self.traffic.users, Devices._fields).assign(
            site=np.append(self._ids, np.array([None]))[server],
            distance_m=distance_m,
            signal_dbm=signal_dbm,
            rsrp_dbm=self.rules.radio.rsrp_dbm(server, signal_dbm),
            **{
                key: service[key][self._busiest].astype(float).round(1)
                for key in ("sinr_db", "rate_mbps")
            },
            mean_mbps=self.traffic.demand_mbps.mean(axis=0),
            covered_all_awake=could,
        )

    def _users_of(self, loads: Loads, flags: Flags | bool) -> Rows:
        """Return the users that have a part among the flagged rows of `served`."""
        claims = loads.served.user[flags & self._is_part(loads)]
        return np.unique(self.problem.network.user_row[claims])

    def _sites(self, loads: Loads, radius_m: Floats) -> gpd.GeoDataFrame:
        problem = self.problem
        saved_kwh = problem.energy_kwh(problem.all_awake) - problem.energy_kwh(loads)
        return self.traffic.sites.assign(
            **{name: self.rules.radio.cells[name] for name in _FILLED_IN},
            on=loads.awake.any(axis=0),
            radius_m=radius_m,
            load=loads.load.max(axis=0),
            load_all_awake=problem.all_awake.load.max(axis=0),
            hours_asleep=problem.hours * (~loads.awake).sum(axis=0) * problem.in_service,
            saved_kwh=saved_kwh.sum(axis=0).round(KWH_PLACES) + 0.0,
            stays_awake=self._reasons(loads),
        )

    def _reasons(self, loads: Loads) -> pd.Series:
        """Return the first reason that keeps each cell awake in all periods, if it never sleeps."""
        problem, kind = self.problem, self.problem.network.kind
        reasons = {
            "keep_layer": self.rules.is_kept,
            "status": self.rules.status == "on",
            "counters": problem.forced_on,
            "sleep_hours": np.full(problem.shape[1], not problem.is_open.any()),
            "max_windows": np.full(problem.shape[1], not problem.max_windows),
        }
        kinds = {"coverage": kind >= 0, "keep_weak": kind == WEAK, "max_loss_db": kind == LOSS}
        for name, is_of_it in kinds.items():
            is_needed = problem.is_needed(loads.awake, problem.weight * is_of_it)
            reasons[name] = is_needed[problem.is_open].all(axis=0)
        names = np.select(list(reasons.values()), list(reasons), "traffic")
        return pd.Series(names, self.traffic.sites.index, "str").where(loads.awake.all(axis=0))

    def _carried_mbps(self, loads: Loads) -> Floats:
        served, mbps = loads.served, np.zeros(self.problem.shape)
        np.add.at(mbps, (served.period, served.cell), served.need)
        return mbps * self.problem.network.carriers.bandwidth_mhz

    def _schedule(self, loads: Loads) -> pd.DataFrame:
        columns = {
            "on": loads.awake,
            "load": loads.load,
            "draw_w": self.problem.draw_w(loads),
            "load_all_awake": self.problem.all_awake.load,
            "mbps": self._carried_mbps(loads),
            "mbps_all_awake": self._carried_mbps(self.problem.all_awake),
        }
        keys = {
            "site": np.repeat(self._ids, len(self._labels)),
            "period": np.tile(self._labels, len(self._ids)),
        }
        return pd.DataFrame(keys | {name: values.T.ravel() for name, values in columns.items()})

    def _windows(self, loads: Loads) -> pd.DataFrame:
        """Return a row for each sleep, with the shares of its traffic that other cells take."""
        problem, layer = self.problem, self.rules.radio.column["layer"]
        cell_of = problem.network.link_cell
        times, before = periods.boundaries(self._labels, problem.hours), problem.all_awake.link[0]
        parts = np.flatnonzero((before != NONE) & (problem.network.kind >= 0))
        own = pd.Series(parts).groupby(cell_of[before[parts]])
        users_of = {cell: rows.to_numpy() for cell, rows in own}
        rows = []
        for cell in np.flatnonzero(problem.in_service & ~loads.awake.all(axis=0)):
            for run in periods.sleeps(loads.awake[:, cell], problem.wraps):
                at = np.ix_(run, users_of.get(cell, np.zeros(0, int)))
                link, mbps = loads.link[at], problem.demand_mbps[at]
                weight = (mbps if mbps.any() else mbps + 1)[link != NONE] / (
                    mbps.sum() or mbps.size or 1
                )
                takers, which = np.unique(cell_of[link[link != NONE]], return_inverse=True)
                share = np.bincount(which, weight)
                order = [
                    i for i in np.argsort(-share, kind="stable") if share[i] >= _LEAST_TAKER_SHARE
                ]
                rows.append(
                    (
                        *(self._ids[cell], layer[cell], times[run[0]], times[run[-1] + 1]),
                        *(problem.hours * len(run), round(mbps.sum() / len(run), 3)),
                        "; ".join(self._ids[takers[order]]) or None,
                        "; ".join(f"{each:.0%}" for each in share[order]) or None,
                    )
                )
        names = ["site", "layer", "sleep_at", "wake_at", "hours", "mean_mbps"]
        names += ["taken_over_by", "shares"]
        kinds = dict.fromkeys(names, "str") | {"hours": float, "mean_mbps": float}
        return pd.DataFrame(rows, columns=names).astype(kinds)

    def _periods(self, loads: Loads) -> pd.DataFrame:
        problem = self.problem

        def growth(ceiling: Floats) -> Floats:
            options = {"tolerance": _GROWTH_TOLERANCE, "ceiling": ceiling}
            return np.maximum(problem.settle(loads.awake, loads.load, **options).growth - 1, 0)

        lost_mbps = (problem.demand_mbps * (problem.lost(loads) > 0)).sum(axis=1)
        return self.traffic.periods.assign(
            demand_mbps=self.traffic.demand_mbps.sum(axis=1),
            given_up_mbps=lost_mbps,
            cells_asleep=(problem.in_service & ~loads.awake).sum(axis=1),
            kwh=problem.energy_kwh(loads).sum(axis=1),
            greedy_kwh=problem.energy_kwh(self.greedy).sum(axis=1) if self.greedy else np.nan,
            all_awake_kwh=problem.energy_kwh(problem.all_awake).sum(axis=1),
            growth_to_limit=growth(problem.limit),
            growth_to_full=growth(np.where(problem.all_awake.load < 1, 1.0, np.inf)),
        )

    def _warnings(self, users: pd.DataFrame, loads: Loads) -> list[str]:
        found, problem = [], self.problem
        noun = "pixel" if "area_km2" in users else "user"
        if (out := ~users["covered_all_awake"]).any():
            weight, fate = users["mean_mbps"], "of the demand. Their traffic is not planned"
            if self.rules.settings.counters:
                weight = users["demand"].fillna(1)
                fate = "of the weight. The counters' traffic is spread over the others"
            found.append(
                f"Not covered even with all cells awake: {count(out.sum(), noun)}, with "
                f"{weight[out].sum() / (weight.sum() or 1):.1%} {fate}. Cover takes "
                f"{self.rules.settings.cover_in_words}."
            )
        now, before = (
            len(self._users_of(each, self._sinr_and_rate(each)[0] < POOR_SINR_DB))
            for each in (loads, problem.all_awake)
        )
        if now:
            found.append(
                f"Covered, but at times served under {POOR_SINR_DB:g} dB of SINR, at which a phone "
                f"hardly works: {count(now, noun)}, against {before:,} with all awake. Check the "
                "threshold, or set max_loss_db."
            )
        if (busy := (problem.all_awake.load > problem.max_load).any(axis=0)).any():
            found.append(
                f"Over the limit on load even with all awake: {count(busy.sum(), 'cell')} "
                f"({name_some(self._ids[busy])}). The schedule makes none of them busier then."
                + " Is the demand in Mbit/s? See demand_unit."
                * bool(busy.mean() > 0.5)
            )
        return found
