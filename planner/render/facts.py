"""The map, the report and the workbook share these facts about a plan, its sites and its users."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from planner.core.arrays import Floats
from planner.core.wording import count, name_some, number, percent, sentence_case
from planner.models import get_model
from planner.models.covering.audit import numbers
from planner.models.dispatch import objective_name
from planner.models.headline import area_of, demand_noun
from planner.plan.plan import Outcome, Plan
from planner.plan.presentation import Presentation

NEAR_LIMIT = 0.9
"""From this share of its tightest limit on, a site is pointed out."""


class Quality(NamedTuple):
    """A `Quality` says how good a plan is known to be."""

    tone: str
    label: str
    explanation: str


def objective_label(plan: Plan) -> str:
    """Return the name of a plan's objective as a label."""
    return sentence_case(objective_name(plan))


def quality(plan: Plan) -> Quality:
    """Return whether a plan is proved optimal, within a gap or short of the demand."""
    stated = f"{objective_label(plan)}: {number(plan.objective)}."
    if plan.status == "partial":
        share = f"{percent(1 - plan.served_share)} of the {demand_noun(plan)}"
        served = f"This plan leaves {share} unserved."
        if plan.served_share < 1:
            return Quality(
                "partial", "Not all covered" if area_of(plan) else "Demand not met", served
            )
        return Quality("partial", "A requirement is not met", stated)
    if plan.status == "optimal":
        return Quality("optimal", "Proved optimal", f"{stated} The gap is at most 0.01%.")
    if plan.gap is None or plan.lower_bound is None:
        unknown = f"{stated} There is no lower bound, so a better plan may exist."
        has_budget = plan.settings.get("budget") is not None
        label = "Within the budget" if has_budget else "Meets every requirement"
        return Quality("feasible", label, unknown)
    bounded = f"{stated} The lower bound is {number(plan.lower_bound)}."
    return Quality("feasible", f"Gap to optimal at most {plan.gap:.2%}", bounded)


def attention(plan: Plan, presentation: Presentation) -> list[str]:
    """Return what a planner should look into, with the gravest first."""
    sentences = (*_limits_met(plan, presentation), *presentation.attention, *plan.warnings)
    return list(dict.fromkeys(sentences))


def _limits_met(plan: Plan, presentation: Presentation) -> Iterator[str]:
    yield from plan.shortfalls
    unserved = int(plan.users["site"].isna().sum())
    if not plan.shortfalls and (unserved or plan.served_share < 1 - 1e-9):
        yield (
            f"Unserved: {count(unserved, presentation.user_noun)} of {len(plan.users):,}, "
            f"and {percent(1 - plan.served_share)} of the {demand_noun(plan)}."
        )
    shares = utilisation(plan, presentation)
    tight = np.flatnonzero(shares >= NEAR_LIMIT)
    if len(tight):
        ids = plan.sites["id"].to_numpy()
        fullest = tight[np.argsort(-shares[tight].round(6), kind="stable")]
        names = name_some((f"{ids[row]} ({shares[row]:.0%})" for row in fullest), most=8)
        sites = count(len(tight), presentation.site_noun)
        yield f"{sites} at {NEAR_LIMIT:.0%} or more of a limit: {names}."


def utilisation(plan: Outcome, presentation: Presentation) -> Floats:
    """Return each site's share in use of its tightest limit, or NaN if it is off or has none."""
    if presentation.utilisation is None:
        return np.full(len(plan.sites), np.nan)
    shares = presentation.utilisation.to_numpy(dtype=float, na_value=np.nan)
    return np.where(plan.sites["on"], shares, np.nan)


def site_rows(plan: Outcome) -> NDArray[np.intp]:
    """Return the row of each user's site, or -1."""
    codes, ids = pd.factorize(plan.users["site"])
    return np.append(pd.Index(plan.sites["id"]).get_indexer(ids), -1)[codes]


def assignment_rows(plan: Outcome) -> pd.DataFrame | None:
    """Return the assignments with rows for ids, or None if each user has at most one site."""
    if (table := plan.tables.get("assignments")) is None:
        return None
    user, site = (
        pd.Index(frame["id"]).get_indexer(table[name])
        for name, frame in (("user", plan.users), ("site", plan.sites))
    )
    rows = table[["share", "rank"]].assign(user=user, site=site)[(user >= 0) & (site >= 0)]
    return rows.sort_values(["user", "rank", "share"], ascending=[True, True, False])


def users_per_site(plan: Outcome) -> NDArray[np.intp]:
    """Return how many users each site serves. A split user counts at each of its sites."""
    if (links := assignment_rows(plan)) is not None:
        return np.bincount(links["site"][links["rank"] == 1], minlength=len(plan.sites))
    return np.bincount(site_rows(plan) + 1, minlength=len(plan.sites) + 1)[1:]


def user_demand(plan: Outcome) -> Floats:
    """Return each user's demand, which is 1 in a model that has none."""
    column = (
        get_model(plan.model).demand_under(plan.settings) if isinstance(plan, Plan) else "demand"
    )
    return (
        numbers(plan.users, column) if column and column in plan.users else np.ones(len(plan.users))
    )


def site_facts(plan: Outcome, presentation: Presentation) -> pd.DataFrame:
    """Return the figures of each site, under labels for people."""
    columns = presentation.site_columns or {"radius_m": "Radius (m)", "load": "Load"}
    facts = _labelled(plan.sites, columns)
    users = sentence_case(f"{presentation.user_noun}s")
    if users not in facts:
        facts.insert(0, users, users_per_site(plan))
    if (links := assignment_rows(plan)) is not None and (links["rank"] > 1).any():
        backups = links["site"][links["rank"] > 1]
        facts["Backup for"] = np.bincount(backups, minlength=len(plan.sites))
    shares = utilisation(plan, presentation)
    if np.isfinite(shares).any():
        facts["Limit used (%)"] = 100 * shares
    before_m = numbers(plan.sites, "baseline_radius_m")
    if "radius_m" in columns and (before_m > 0).any():
        facts["Baseline radius (m)"] = before_m
    return facts


def user_facts(plan: Outcome, presentation: Presentation) -> pd.DataFrame:
    """Return the figures of each user, under labels for people."""
    return _labelled(plan.users, presentation.user_columns or {"distance_m": "Distance (m)"})


def _labelled(frame: pd.DataFrame, labels: dict[str, str]) -> pd.DataFrame:
    """Return the labelled columns that hold values, but for those that every page shows anyway."""
    return pd.DataFrame(
        {
            sentence_case(label): frame[column]
            for column, label in labels.items()
            if column in frame and column not in ("id", "on", "site")
            if (frame[column].notna() & (frame[column] != np.inf)).any()
        },
        index=frame.index,
    )


def can_be_mapped(plan: Plan) -> bool:
    """Return whether any site or user has a position."""
    return bool(plan.sites.geometry.notna().any() or plan.users.geometry.notna().any())
