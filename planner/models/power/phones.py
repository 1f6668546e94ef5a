"""With `energy = earth`, this module says how phones would see a plan.

The plan gives each user a site, and ignores interference. A phone joins the strongest cell that it
hears, whatever the plan says, and hears the others on its band as noise.
"""

from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from planner.core.arrays import NONE
from planner.core.wording import count, name_some, percent
from planner.models.headline import area_of
from planner.models.power.losses import Losses
from planner.network.carriers import Carriers
from planner.network.reception import Reception
from planner.network.settings import NetworkSettings
from planner.network.signals import Signal
from planner.plan.audit import exceeds
from planner.plan.plan import Outcome
from planner.plan.presentation import Presentation
from planner.radio.link_budget import LinkBudget
from planner.radio.rate import POOR_SINR_DB
from planner.solver.problem import CoverProblem, CoverSolution

_ROUNDING_DB = 1e-6
_MOST_PAIRS = 3_000_000  # Beyond this, the faintest signals are left out to save seconds.
_FLOORS_DB = (-np.inf, -20, -10, 0)  # Over the noise.
_MOST_SITES_LISTED = 20


def record(outcome: Outcome, losses: Losses, problem: CoverProblem, plan: CoverSolution) -> None:
    """Put the figures in the details, and a sentence in the warnings or else the notes."""
    carriers = Carriers.of(losses.cells, NetworkSettings.of(losses.settings))
    if not (served := plan.user_site != NONE).any() or not carriers.has_rate.any():
        return
    budget = losses.budget._replace(power_dbm=outcome.sites["power_dbm"].to_numpy(float))
    joined, floor_dbm = _reception(losses, carriers, budget)
    site, best = plan.user_site, joined.best()
    own_dbm = np.full(len(site), np.nan)
    loss_db = losses.loss_db(site[served], plan.user_level[served])
    own_dbm[served] = budget.eirp_dbm[site[served]] - loss_db
    offset_db = joined.carriers.strength_offset_db
    behind_db = best.signal_dbm + offset_db[best.server] - (own_dbm + offset_db[site])
    load = np.bincount(best.server[best.covered], problem.demand[best.covered], problem.site_count)
    over = np.flatnonzero(exceeds(load, problem.capacity))
    over = over[np.argsort(problem.capacity[over] - load[over], kind="stable")]
    planned_db, joined_db = joined.sinr_db_on(site, own_dbm)[served], best.sinr_db[served]
    view = outcome.details["phones"] = {
        "not_strongest_share": float((behind_db > _ROUNDING_DB)[served].mean()),
        "overloaded": dict(zip(outcome.sites["id"].iloc[over], load[over].tolist(), strict=True)),
        "poor_sinr_share": float((planned_db < POOR_SINR_DB).mean()),
        "poor_sinr_by_signal_share": float((joined_db < POOR_SINR_DB).mean()),
        "median_sinr_db": float(np.median(planned_db)),
        "faintest_dbm": floor_dbm if np.isfinite(floor_dbm) else None,
    }
    is_trouble = view["overloaded"] or view["poor_sinr_share"]
    words = _in_words(view, outcome.sites, "pixels" if losses.inputs.area else "users")
    (outcome.warnings if is_trouble else outcome.notes).append(words)


def _reception(losses: Losses, carriers: Carriers, budget: LinkBudget) -> tuple[Reception, float]:
    """Return what the users receive at the planned powers, and the faintest signal that counts."""
    eirp_dbm = budget.eirp_dbm
    for floor_db in _FLOORS_DB:
        floor_dbm = float(
            min(carriers.noise_dbm.min() + floor_db, budget.least_signal_dbm.min() - 1)
        )
        most_db = np.where(np.isnan(eirp_dbm), -np.inf, eirp_dbm - floor_dbm)
        if not losses.has_more_than(_MOST_PAIRS, most_db):
            break
    links = losses.within(most_db)
    user, loss_db = links.user.astype(np.int32), losses.loss_db(links.site, links.level)
    spans = pairwise(np.searchsorted(links.site, np.arange(len(eirp_dbm) + 1)))
    signals = (
        Signal(cell, user[start:stop], eirp_dbm[cell], loss_db[start:stop])
        for cell, (start, stop) in enumerate(spans)
        if stop > start
    )
    reception = Reception(carriers, len(losses.inputs.users), budget)
    return reception.add(signals), floor_dbm


def _overloads(view: dict[str, Any], sites: pd.DataFrame) -> str:
    return f"{len(view['overloaded']):,} of {count(int(sites['on'].sum()), 'site')}"


def _in_words(view: dict[str, Any], sites: pd.DataFrame, whom: str) -> str:
    overloads = "no site"
    if view["overloaded"]:
        overloads = f"{_overloads(view, sites)} ({name_some(view['overloaded'], 3)})"
    names = "not_strongest_share", "poor_sinr_share", "poor_sinr_by_signal_share"
    elsewhere, poor, poor_by_signal = (percent(view[name]) for name in names)
    return (
        f"As phones would see it: {elsewhere} of the served {whom} are given a site that is not "
        f"their strongest, and joining by signal overloads {overloads}. At full load, {poor} are "
        f"under {POOR_SINR_DB:g} dB of SINR on their planned site, and {poor_by_signal} on their "
        "strongest."
    )


def add_to(presentation: Presentation, plan: Outcome) -> None:
    """Add the figures that `record` kept to the report."""
    if not (view := plan.details.get("phones")):
        return
    whom = "Pixels" if area_of(plan) else "Users"
    poor = f"{whom} under {POOR_SINR_DB:g} dB of SINR at full load"
    rows = {
        f"{whom} given a site that is not their strongest": percent(view["not_strongest_share"]),
        "Overloaded if phones join by signal": _overloads(view, plan.sites),
        f"{poor}, on their planned site": percent(view["poor_sinr_share"]),
        f"{poor}, on their strongest": percent(view["poor_sinr_by_signal_share"]),
        "Median SINR at full load, on the planned site": f"{view['median_sinr_db']:z.1f} dB",
    }
    table = pd.DataFrame(rows.items(), columns=["Figure", "Value"])
    presentation.tables["How phones would see the plan"] = table
    if view["overloaded"]:
        joined = pd.Series(view["overloaded"]).head(_MOST_SITES_LISTED)
        planned = plan.sites.drop_duplicates("id").set_index("id").reindex(joined.index)
        columns = {"Capacity": planned["capacity"], "Planned load": planned["load"]}
        table = pd.DataFrame(columns | {"Load by signal": joined}).reset_index(names="Site")
        presentation.tables["The most overloaded if phones join by signal"] = table
    faint = view["faintest_dbm"]
    presentation.assumptions.append(
        "A phone joins the covering cell of the highest signal for each MHz, plus bias_db. At full "
        "load, every other cell on its band and within max_radius_m interferes at its planned "
        "power." + ("" if faint is None else f" Signals under {faint:.0f} dBm are left out.")
    )
