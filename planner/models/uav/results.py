"""From a fleet to the plan's tables, figures and warnings."""

from dataclasses import replace

import numpy as np
import pandas as pd

from planner.cover.evaluate import evaluate
from planner.models.covering.frames import outcome_of
from planner.models.uav.candidates import Candidates
from planner.models.uav.fleet import Fleet, Scene
from planner.models.uav.formulation import positions_of
from planner.models.uav.methods import Choice
from planner.models.uav.radio import Radio
from planner.plan.plan import Outcome
from planner.radio.air_to_ground import rate_mbps
from planner.radio.units import db_to_ratio
from planner.wording import count, name_some

_ROUNDING_DB = 1e-7


def outcome_for(candidates: Candidates, scene: Scene, fleet: Fleet, choice: Choice) -> Outcome:
    positions, offered = scene.positions(fleet), positions_of(scene.problem)
    # Stretched links are beyond the candidates' reach, and are judged by their SINR instead.
    problem = replace(scene.problem, links=positions, max_reach=np.full(len(fleet.flying), np.inf))
    outcome = outcome_of(candidates.inputs, problem, evaluate(problem, fleet.user_site))
    sites, users = outcome.sites, outcome.users
    sites.geometry = positions.space.points(positions.site_xy)
    sites["radius_m"] = np.maximum(sites["radius_m"], scene.problem.max_reach * fleet.flying)
    sites["channel"] = pd.Series(fleet.channel + 1, dtype="Int64").where(fleet.flying)
    if scene.movable.any():
        sites["moved_m"] = positions.space.distance_m(offered.site_xy, positions.site_xy)

    reception = scene.reception(fleet)
    users["sinr_db"] = reception.signal_dbm - scene.radio.preset_floor_dbm
    users["actual_sinr_db"] = reception.sinr_db
    users["rate_mbps"] = rate_mbps(users["bandwidth_mhz"], users["sinr_db"])
    users["actual_rate_mbps"] = rate_mbps(users["bandwidth_mhz"], users["actual_sinr_db"])

    outcome.notes = candidates.notes + choice.notes
    outcome.warnings = list(choice.warnings)
    outcome.details |= choice.details | {
        "candidates": "preset" if candidates.are_preset else "given"
    }
    if candidates.keep_out is not None:
        outcome.details["keep_out_wkt"] = candidates.keep_out.wkt
    _add_sinr_figures(outcome, scene.radio)
    return outcome


def add_bound(outcome: Outcome, choice: Choice, *, are_preset: bool) -> None:
    """The bound, and what it is a bound for."""
    bound = choice.solution.lower_bound
    if bound is None:
        return
    moved = "moved_m" in outcome.sites and outcome.sites["moved_m"].any()
    if moved and outcome.objective < bound:  # Off the candidates, a fleet can beat their bound.
        bound = float(choice.bound_anywhere)
    outcome.details |= {"bound_for_candidates": bound, "bound_anywhere": choice.bound_anywhere}
    if not outcome.shortfalls:
        outcome.lower_bound = bound
    whom = "every user who can be served" if outcome.shortfalls else "every user"
    outcome.notes.append(
        f"The lower bound is for the {len(outcome.sites):,} {'preset' if are_preset else 'given'} "
        f"candidates: on them, {whom} takes at least {count(int(bound), 'UAV')}. "
        f"At any positions at all, it takes at least {choice.bound_anywhere:,}."
    )


def add_allowances(outcome: Outcome, radio: Radio) -> None:
    """Equations 7 and 8. Either allowance alone makes up for the stretched links."""
    sites, users = outcome.sites, outcome.users
    lack_db = (radio.min_sinr_db - users["sinr_db"]).clip(lower=0.0)
    site_lack_db = lack_db.groupby(users["site"]).max().reindex(sites["id"]).fillna(0.0).to_numpy()
    sites["needed_power_dbm"] = (sites["power_dbm"] + site_lack_db).where(sites["on"])
    stretched, factor = int((lack_db > _ROUNDING_DB).sum()), float(db_to_ratio(site_lack_db.max()))
    outcome.details |= {
        "stretched_links": stretched,
        "power_allowance": factor - 1,
        "sinr_allowance": 1 - 1 / factor,
    }
    if stretched:
        outcome.warnings.append(
            f"The plan keeps {count(stretched, 'stretched link')}. It needs either a power "
            f"allowance of {factor - 1:.1%} (needed_power_dbm in sites.csv), or an SINR allowance "
            f"of {1 - 1 / factor:.1%} (a threshold of {users['sinr_db'].min():.2f} dB)."
        )
    else:
        outcome.notes.append("No link is stretched: the power and SINR allowances are both 0.")


def _add_sinr_figures(outcome: Outcome, radio: Radio) -> None:
    served = outcome.users[outcome.users["site"].notna()]
    short = served[served["actual_sinr_db"] < radio.min_sinr_db - _ROUNDING_DB]
    outcome.details["users_short"] = len(short)
    if len(served):
        outcome.details |= {
            "worst_sinr_db": float(served["sinr_db"].min()),
            "worst_actual_sinr_db": float(served["actual_sinr_db"].min()),
            "mean_sinr_gap_db": float((served["sinr_db"] - served["actual_sinr_db"]).abs().mean()),
        }
    if len(short):
        worst_first = short.sort_values("actual_sinr_db")["id"]
        outcome.warnings.append(
            f"Against the real interference between the UAVs, the SINR is below "
            f"{radio.min_sinr_db:g} dB for {len(short):,} of {count(len(served), 'served user')}, "
            f"down to {short['actual_sinr_db'].min():.1f} dB: {name_some(worst_first)}. "
            "Use --set interference=actual, or more channels."
        )
