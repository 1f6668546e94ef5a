"""This module says who serves one user of a plan, or why nobody does."""

from dataclasses import replace

import numpy as np
import pandas as pd

from planner.core.arrays import Flags, Floats
from planner.core.errors import InputError
from planner.core.wording import count, name_some, number
from planner.geo.space import Space, coordinates
from planner.models import get_model
from planner.models.dispatch import planned_cells
from planner.models.planned_cells import PlannedCells
from planner.network.network import Network
from planner.plan.plan import Plan
from planner.radio.link_budget import reaches

_CAPACITIES = {"capacity": "demand", "bandwidth_mhz": "bandwidth_mhz"}
"""This maps each limit of a site to the column of the users that it is spent on."""
_NO_SIGNAL = "No signal is strong enough."
_NO_UPLINK = "The signal reaches it, but no cell hears its device."
_NOTABLE_DB = 3.0


def explain_user(plan: Plan, user_id: str, period: str | None = None) -> list[str]:
    """Return a few sentences on one user. They state facts of this plan, and of no other.

    `period` is a label of the map's slider. A plan without periods passes it over.
    """
    row = _row_of(plan.users, user_id)
    user = plan.users.iloc[row]
    if pd.notna(user["site"]):
        return _served(plan, user)
    return [*_Unserved(plan, row).reasons(), *_goal(plan)]


def explain_signal(users: pd.DataFrame, network: Network, user_id: str) -> list[str]:
    """Return a few sentences on one user of a prediction."""
    user = users.iloc[row := _row_of(users, user_id)]
    if pd.isna(user["site"]):
        return ["It is beyond every cell's largest radius."]
    heard = f"{user['site']}, at {user['signal_dbm']:.1f} dBm"
    if user["covered"]:
        return [f"Served by {heard}."]
    if user["limited_by"] == "interference":
        return [f"The signal from {heard} is enough, but its SINR is {user['sinr_db']:.1f} dB."]
    cell = _row_of(network.cells, user["site"])
    short_db = network.budget.needed_signal_dbm(cell, row) - user["signal_dbm"]
    cause = _NO_UPLINK if user["limited_by"] == "uplink" else _NO_SIGNAL
    return [f"{cause} The best is from {heard}: {short_db:.1f} dB short."]


def _row_of(users: pd.DataFrame, user_id: str) -> int:
    if not len(rows := np.flatnonzero(users["id"] == user_id)):
        raise InputError(f"There is no user {user_id}.")
    return int(rows[0])


def _metres(distance_m: float) -> str:
    return (
        f"{number(distance_m / 1e3, 3)} km" if distance_m >= 1e3 else f"{number(distance_m, 3)} m"
    )


def _served(plan: Plan, user: pd.Series) -> list[str]:
    away = f", {_metres(user['distance_m'])} away" if pd.notna(user.get("distance_m")) else ""
    sentences = [f"Served by {user['site']}{away}."]
    if "assignments" in plan.tables:
        links = plan.assignments[plan.assignments["user"] == user["id"]].sort_values("rank")
        serving, backups = links[links["rank"] == 1], links[links["rank"] > 1]
        if (serving["share"] < 1).any():
            shares = (f"{link.site} ({link.share:.0%})" for link in serving.itertuples())
            sentences = [f"Served by {name_some(shares)}."]
        if len(backups):
            sentences.append(f"Backed up by {name_some(backups['site'])}.")
    return sentences


def _goal(plan: Plan) -> list[str]:
    settings = plan.settings
    if settings.get("budget") is not None:
        return [f"The budget of {number(settings['budget'])} is spent elsewhere."]
    if plan.status != "partial" and settings.get("coverage", 1) < 1:
        return [
            f"The plan serves the {100 * settings['coverage']:g}% that is asked for without it."
        ]
    return []


class _Unserved:
    """`_Unserved` narrows the sites down, rule by rule, and names the rule that leaves none."""

    def __init__(self, plan: Plan, row: int) -> None:
        self.plan, self.row, self.sites = plan, row, plan.sites
        self.ids = plan.sites["id"].to_numpy()
        self.user_xy = coordinates(plan.users.iloc[[row]])
        self.distance_m = self._distances_m()

    def reasons(self) -> list[str]:
        sites = self.sites
        if not len(sites):
            return ["The plan has no sites."]
        is_linked = np.isfinite(self.distance_m)
        if not is_linked.any():
            return ["The table of links joins it to no site."]
        reaches, why_not = self._reach(is_linked)
        if not reaches.any():
            return why_not
        in_service = reaches & (sites["status"] != "off").to_numpy(bool, na_value=True)
        if not in_service.any():
            return [f"The only sites that reach it are out of service: {self._named(reaches)}."]
        on = in_service & sites["on"].to_numpy(bool)
        limit = self.plan.settings.get("max_sites")
        is_limited = limit is not None and sites["on"].sum() >= limit
        because = f", and max_sites allows only {limit:,}" if is_limited else ""
        if not on.any():
            return [f"The sites that could reach it are off{because}: {self._named(in_service)}."]
        if full := self._too_full(on):
            return [full]
        nearest = self._nearest(on)
        away = _metres(self.distance_m[nearest])
        said = f"The nearest site that is on, {self.ids[nearest]}, is {away} away"
        radius_m = float(sites["radius_m"].iloc[nearest]) if "radius_m" in sites else np.nan
        reach = f", and reaches {_metres(radius_m)}" if radius_m < self.distance_m[nearest] else ""
        return [f"{said}{reach}."] + ([] if reach else self.plan.shortfalls[-1:])

    def _distances_m(self) -> Floats:
        """Return the user's distance from each site, or infinity where the links have none."""
        site_xy = coordinates(self.sites)
        ends = np.broadcast_to(self.user_xy, site_xy.shape)
        straight_m = Space.of(self.plan.users).distance_m(site_xy, np.array(ends))
        if (links := self.plan.tables.get("links")) is None:
            return straight_m
        own = links[links["user"] == self.plan.users["id"].iloc[self.row]].set_index("site")
        listed = (
            own["distance_m"].reindex(self.ids).to_numpy() if "distance_m" in own else straight_m
        )
        return np.where(np.isin(self.ids, own.index), np.nan_to_num(listed), np.inf)

    def _reach(self, is_linked: Flags) -> tuple[Flags, list[str]]:
        """Return the sites that could reach the user at all, and what to say if there are none."""
        limit_m = np.full(len(self.ids), np.inf)
        if "max_radius_m" in self.sites:
            limit_m = self.sites["max_radius_m"].to_numpy(float, na_value=np.inf)
        near, nearest = is_linked & (self.distance_m <= limit_m), self._nearest(is_linked)
        if not near.any():
            return near, [
                f"It is beyond every site's largest radius. The nearest, {self.ids[nearest]}, is "
                f"{_metres(self.distance_m[nearest])} away, "
                f"and may reach {_metres(limit_m[nearest])}."
            ]
        planned = planned_cells(self.plan)
        return self._covering(planned, near) if planned.has_link_budget else (near, [])

    def _covering(self, planned: PlannedCells, near: Flags) -> tuple[Flags, list[str]]:
        """Return the near sites with a cell that could cover the user, and why none could."""
        rows = np.flatnonzero(near[planned.site])
        # A result's `power_dbm` is what the plan chose, and not what the cell could give.
        chosen = set(get_model(self.plan.model).result_columns) & {"power_dbm"}
        cells = planned.cells.iloc[rows].drop(columns=list(chosen), errors="ignore")
        network = replace(planned, cells=cells).network().among(np.array([self.row]))
        cell, budget = np.arange(len(rows)), network.budget
        links = network.links(cell, np.zeros(len(rows), int), allows_gaps=True)
        signal_dbm = np.nan_to_num(links.signal_dbm, nan=-np.inf, neginf=-np.inf)
        short_db = budget.needed_signal_dbm(cell, 0) - signal_dbm
        best, has_downlink = short_db.argmin(), reaches(signal_dbm, budget.least_signal_dbm).any()
        site = planned.site[rows[budget.covers(cell, 0, signal_dbm)]]
        covering = np.isin(np.arange(len(near)), site)
        if np.isinf(signal_dbm[best]):
            return covering, ["No site serves it, and the plan keeps no terrain on the way to it."]
        causes = {"The terrain": links.diffraction_db, "The antenna's aim": links.attenuation_db}
        causes["The building"] = links.indoor_loss_db
        return covering, [
            f"{_NO_UPLINK if has_downlink else _NO_SIGNAL} At full power the strongest, "
            f"from {cells['id'].iloc[best]}, is "
            f"{signal_dbm[best]:.1f} dBm: {short_db[best]:.1f} dB short.",
            *(
                f"{n} takes {db[best]:.0f} dB."
                for n, db in causes.items()
                if db[best] >= _NOTABLE_DB
            ),
        ]

    def _too_full(self, on: Flags) -> str | None:
        users = self.plan.users
        for limit, need in _CAPACITIES.items():
            if limit in self.sites and need in users:
                load = users.groupby("site")[need].sum().reindex(self.ids, fill_value=0.0)
                room = (self.sites[limit].to_numpy(float) - load.to_numpy())[on].max()
                if room < (needed := users[need].iloc[self.row]):
                    return (
                        f"It needs {number(needed)} of {limit}, "
                        f"and of the {count(int(on.sum()), 'site')} "
                        f"on and in reach, none has more than {number(max(room, 0), 4)} left: "
                        f"{self._named(on)}."
                    )
        return None

    def _nearest(self, among: Flags) -> int:
        return int(np.where(among, self.distance_m, np.inf).argmin())

    def _named(self, among: Flags) -> str:
        rows = np.flatnonzero(among)
        return name_some(self.ids[rows[np.argsort(self.distance_m[rows], kind="stable")]], 3)
