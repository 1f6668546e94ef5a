"""This module says who serves one user of a plan, or why nobody does."""

from dataclasses import replace

import numpy as np
import pandas as pd

from planner.core.arrays import NONE, Flags, Floats
from planner.core.errors import InputError
from planner.core.wording import name_some, number
from planner.geo.space import Space, coordinates
from planner.models import get_model
from planner.models.covering.audit import numbers
from planner.models.dispatch import planned_cells, present
from planner.models.planned_cells import PlannedCells
from planner.models.radio_map import reception_of
from planner.network.network import Network
from planner.plan.plan import Plan
from planner.radio.link_budget import reaches

_CAPACITIES = ("capacity", "demand", "of capacity"), ("bandwidth_mhz", "bandwidth_mhz", "MHz")
"""Each limit of a site has the column of the users that it is spent on, and words for an amount."""
_NOTABLE_DB = 3.0


def explain_user(plan: Plan, user_id: str, period: str | None = None) -> list[str]:
    """Return a few sentences on one user. They state facts of this plan, and of no other.

    `period` is a label of the map's slider, by default the one that the map opens on. A plan
    without periods passes it over.
    """
    row, planned = _row_of(plan.users, user_id), planned_cells(plan)
    slider, user = present(plan).periods if planned.periods else None, plan.users.iloc[row]
    if slider is None or slider.user_site is None:
        if plan.model == "edge" and (pd.notna(user["site"]) or user["uplink_from"] != "none"):
            return _tasks(user)
        if pd.notna(user["site"]):
            return _served(plan, user)
        if pd.notna(place := user.get("unreached_place")) and "unreached" in plan.tables:
            why = plan.tables["unreached"].set_index("place")["reason"].loc[[place]]
            return [f"{place} would cover it, but no hub can reach that place.", *why]
        return [*_Unserved(planned, row, plan.sites["on"].to_numpy(bool)).reasons(), *_goal(plan)]
    period = period or slider.labels[slider.first]
    now = slider.labels.index(period) if period in slider.labels else planned.row_of(period)
    unserved = _Unserved(planned, row, slider.on[:, now])
    it = f"At {slider.labels[now]}, it" if len(slider.labels) > 1 else "It"
    if (site := slider.user_site[row, now]) == NONE:
        return [f"{it} is not served.", *unserved.reasons()]
    away = _metres(unserved.distance_m[site])
    return [f"{it} is served by {unserved.ids[site]}, {away} away."]


def explain_signal(users: pd.DataFrame, network: Network, user_id: str) -> list[str]:
    """Return a few sentences on one user of a prediction."""
    user = users.iloc[row := _row_of(users, user_id)]
    if pd.isna(user["site"]):
        return ["It is beyond every cell's largest radius."]
    if user["covered"]:
        return [f"Served by {user['site']}, at {user['signal_dbm']:z.1f} dBm."]
    cell = _row_of(network.cells, user["site"])
    return _failing(network.among(np.array([row])), cell, user["site"], user["sinr_db"])


def _failing(network: Network, cell: int, name: str, sinr_db: float) -> list[str]:
    """Say why a cell fails a network's one user, in the figures of the link budget on its card."""
    link, budget = network.links(np.array([cell]), np.array([0])), network.budget
    signal_dbm, least_dbm = link.signal_dbm[0], budget.least_signal_dbm[cell]
    heard, short_db = f"from {name}, at {signal_dbm:z.1f} dBm", least_dbm - signal_dbm
    if budget.covers(cell, 0, signal_dbm):
        return [f"The signal {heard}, is enough, but its SINR is {sinr_db:z.1f} dB."]
    cause = f"No signal is strong enough. The best is {heard}"
    if reaches(signal_dbm, least_dbm):
        cause = f"The signal {heard}, is enough, but that cell does not hear its device"
        short_db = budget.least_uplink_dbm - link.uplink_dbm[0]
    losses = {"The terrain": link.diffraction_db, "The antenna's aim": link.attenuation_db}
    losses["The building"] = link.indoor_loss_db
    notable = (f"{what} takes {db:.0f} dB." for what, [db] in losses.items() if db >= _NOTABLE_DB)
    return [f"{cause}: {short_db:.1f} dB short.", *notable]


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


def _tasks(user: pd.Series) -> list[str]:
    """Say where a user's tasks run in a plan of `edge`, and why they are late if they are."""
    if pd.isna(user["site"]):
        return [f"It cannot upload, as its cell, {user['cell']}, is overloaded."]
    places = {"edge": f"at the server on {user['server']}", "cloud": "in the cloud"}
    where = places.get(user["runs_at"], "on the device")
    late = [] if user["on_time"] else [f"They are late because of {user['late_because']}."]
    return [f"Its tasks run {where}, and take {number(user['latency_ms'], 4)} ms.", *late]


def _goal(plan: Plan) -> list[str]:
    """Say what in the plan's budget or goal leaves a user out."""
    if (budget := plan.settings.get("budget")) is None or "build_order" not in plan.tables:
        share = plan.settings.get("coverage", 1)
        enough = f"The plan serves the {100 * share:g}% that is asked for without it."
        return [enough] if plan.status != "partial" and share < 1 else []
    left = max(round(budget - plan.tables["build_order"]["cost"].sum(), 9), 0)
    least = plan.details.get("least_cost", min(t["cost"] for t in plan.settings["types"].values()))
    whole, cheapest = f"budget of {number(budget)}", f"the cheapest site costs {number(least)}"
    if least > budget:
        return [f"Nothing is affordable with a {whole}: {cheapest}."]
    if least > left:
        return [f"The {whole} is spent: {number(left)} is left, and {cheapest}."]
    return [f"For the {number(left)} left of the {whole}, nothing was found that would serve it."]


class _Unserved:
    """`_Unserved` narrows the sites down, rule by rule, and names the rule that leaves none."""

    def __init__(self, planned: PlannedCells, row: int, on: Flags) -> None:
        self.planned, self.row, self.on = planned, row, on
        self.plan, self.sites = planned.plan, planned.plan.sites
        self.ids = self.sites["id"].to_numpy()
        self.distance_m = self._distances_m()
        # A result's `power_dbm` is what the plan chose, and not what the cell could give.
        self.chosen = set(get_model(self.plan.model).result_columns) & {"power_dbm"}

    def reasons(self) -> list[str]:
        if not len(self.sites):
            return ["The plan has no sites."]
        if not (is_linked := np.isfinite(self.distance_m)).any():
            return ["The table of links joins it to no site."]
        limit_m = np.nan_to_num(numbers(self.sites, "max_radius_m"), nan=np.inf, posinf=np.inf)
        if not (near := is_linked & (self.distance_m <= limit_m)).any():
            row, away = self._nearest(self.on if self.planned.periods else is_linked)
            nearest = f"{self.ids[row]}, is {away} away, and may reach {_metres(limit_m[row])}"
            return [f"It is beyond every site's largest radius. The nearest, {nearest}."]
        if not self.planned.has_link_budget:
            return self._held_back(near)
        signal, covering = self._signal(), self._covering(near)
        if not covering.any():
            signal += ["No site would cover it, even at full power."] if self.chosen else []
            return signal or ["It hears no site that is on, over the terrain that the plan keeps."]
        if not (signal and (on := covering & self.on).any()):
            return [*signal, *self._held_back(covering)]
        louder = self._too_full(on) or f"At a higher power, {self._named(on)} would cover it."
        return [*signal, louder] if self.planned.min_sinr_db is None else signal

    def _held_back(self, able: Flags) -> list[str]:
        """Say why none of the sites that could reach the user serves it."""
        in_service = able & (self.sites["status"] != "off").to_numpy(bool, na_value=True)
        if not in_service.any():
            return [f"The only sites that reach it are out of service: {self._named(able)}."]
        if not (on := in_service & self.on).any():
            if self.planned.periods:
                return ["The cells that could cover it are asleep."]
            limit = self.plan.settings.get("max_sites")
            is_limited = limit is not None and self.on.sum() >= limit
            because = f", as at most {limit:,} may be on" if is_limited else ""
            return [f"The sites that could reach it are off{because}: {self._named(in_service)}."]
        if full := self._too_full(on):
            return [full]
        nearest, away = self._nearest(on)
        said = f"The nearest site that is on, {self.ids[nearest]}, is {away} away"
        radius_m = numbers(self.sites, "radius_m")[nearest]
        reach = f", and reaches {_metres(radius_m)}" if radius_m < self.distance_m[nearest] else ""
        return [f"{said}{reach}."] + ([] if reach else self.plan.shortfalls[-1:])

    def _distances_m(self) -> Floats:
        """Return the user's distance from each site, or infinity where the links have none."""
        site_xy = coordinates(self.sites)
        ends = np.broadcast_to(coordinates(self.plan.users.iloc[[self.row]]), site_xy.shape)
        straight_m = Space.of(self.plan.users).distance_m(site_xy, np.array(ends))
        if (links := self.plan.tables.get("links")) is None:
            return straight_m
        own = links[links["user"] == self.plan.users["id"].iloc[self.row]].set_index("site")
        listed = (
            own["distance_m"].reindex(self.ids).to_numpy() if "distance_m" in own else straight_m
        )
        return np.where(np.isin(self.ids, own.index), np.nan_to_num(listed), np.inf)

    def _signal(self) -> list[str]:
        """Say how the cell on the user's card fails it, at the planned power, if it does."""
        planned = self.planned
        network = planned.network().among(np.array([self.row]))
        heard = reception_of(network, self.on[planned.site])
        [cell], _, [sinr_db], _, [covered] = heard.best(heard.by_layer(planned.min_sinr_db))
        if covered or cell == NONE:
            return []
        return _failing(network, cell, self.ids[planned.site[cell]], sinr_db)

    def _covering(self, near: Flags) -> Flags:
        """Return the near sites with a cell that would cover the user at full power."""
        planned, rows = self.planned, np.flatnonzero(near[self.planned.site])
        cells = planned.cells.iloc[rows].drop(columns=list(self.chosen), errors="ignore")
        network = replace(planned, cells=cells).network().among(np.array([self.row]))
        cell = np.arange(len(rows))
        signal_dbm = network.links(cell, np.zeros(len(rows), int), allows_gaps=True).signal_dbm
        site = planned.site[rows[network.budget.covers(cell, 0, signal_dbm)]]
        return np.isin(np.arange(len(near)), site)

    def _too_full(self, on: Flags) -> str | None:
        users = self.plan.users
        for limit, need, what in _CAPACITIES:
            if limit in self.sites and need in users:
                load = users.groupby("site")[need].sum().reindex(self.ids, fill_value=0.0)
                room = (self.sites[limit].to_numpy(float) - load.to_numpy())[on].max()
                if room < (needed := users[need].iloc[self.row]):
                    needs = f"It needs {number(needed, 4)} {what}"
                    left = f"none has more than {number(max(room, 0), 4)} left: {self._named(on)}"
                    return f"{needs}, and of the sites that are on and could reach it, {left}."
        return None

    def _nearest(self, among: Flags) -> tuple[int, str]:
        """Return the row of the nearest of some sites, and its distance in words."""
        row = int(np.where(among, self.distance_m, np.inf).argmin())
        return row, _metres(self.distance_m[row])

    def _named(self, among: Flags) -> str:
        rows = np.flatnonzero(among)
        return name_some(self.ids[rows[np.argsort(self.distance_m[rows], kind="stable")]], 3)
