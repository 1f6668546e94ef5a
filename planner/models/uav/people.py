"""People count as demand: they weigh the users, and their traffic gives each its bandwidth.

    bandwidth = people x mbps_per_person / log2(1 + SINR_min)

So whoever is served gets at least that traffic, by the model's own rate.
"""

import re
from dataclasses import replace
from typing import Literal

import numpy as np

from planner.core.arrays import Floats
from planner.core.messages import subject_of
from planner.core.wording import count
from planner.models.uav import MODEL, UavSettings
from planner.radio.air_to_ground import rate_mbps
from planner.reading.headers import plain
from planner.reading.inputs import Inputs
from planner.solver.problem import CoverProblem

_USUAL_MBPS = 0.01  # For messages and calls: one person in ten uses 100 kbit/s at a time.
_TRAFFIC = re.compile(r"traf|bps|bit|byte|(^|_)[kmgt]b($|_)|erl|量")


def with_people(inputs: Inputs[UavSettings]) -> Inputs[UavSettings]:
    """Settle what a user counts for, the bandwidth that people need, and whether to split them."""
    settings, users, notes = inputs.settings, inputs.users.fillna({"demand": 1.0}), inputs.notes
    weigh_by, mbps, split = settings.weigh_by or usual_weight(inputs), None, bool(settings.split)
    if weigh_by == "bandwidth":
        users = users.drop(columns="demand")
    elif blank := inputs.users["demand"].isna().sum():
        notes = [*notes, f"A demand of 1 is assumed for {count(blank, 'user')} with none."]
    if weigh_by == "people" and "users.bandwidth_mhz" in inputs.assumed:
        mbps = settings.mbps_per_person or _USUAL_MBPS
        users["bandwidth_mhz"] = users["demand"] * mbps / rate_mbps(1.0, settings.min_sinr_db)
        given_mhz = [] if settings.anywhere else inputs.sites["bandwidth_mhz"]
        widest_mhz = max(given_mhz, default=settings.sites["bandwidth_mhz"])
        split |= settings.split is None and bool(users["bandwidth_mhz"].max() > widest_mhz)
        notes = [note for note in notes if subject_of(note) != "users.defaults"]
        inputs = replace(inputs, assumed=inputs.assumed - {"users.bandwidth_mhz"})
    elif settings.mbps_per_person:
        notes = [*notes, "mbps_per_person is not used: it is for people with no bandwidth_mhz."]
    settings = replace(settings, weigh_by=weigh_by, mbps_per_person=mbps, split=split)
    return replace(inputs, settings=settings, users=users, notes=notes)


def usual_weight(inputs: Inputs) -> Literal["people", "demand", "bandwidth"]:
    """Take a demand as people, unless it is traffic, or a bare `demand` whose mean is under 1."""
    if inputs.settings.mbps_per_person:
        return "people"
    if "users.demand" in inputs.assumed:
        return "bandwidth"
    header = plain(inputs.user_headers.get("demand", "people"))
    is_small = header == "demand" and inputs.users["demand"].mean() < 1
    return "demand" if is_small or _TRAFFIC.search(header) else "people"


def user_weights(inputs: Inputs[UavSettings]) -> Floats:
    """Return what serving each user counts for."""
    return inputs.users[MODEL.demand_under(vars(inputs.settings))].to_numpy(float, copy=True)


def _worth_per_mhz(demand_mhz: Floats, weight: Floats) -> Floats:
    """Return each user's weight for each MHz. Ratios that only rounding parts come out equal."""
    worth = np.divide(weight, demand_mhz, np.full(len(weight), np.inf), where=demand_mhz > 0)
    return worth.astype(np.float32).astype(float)


def priorities_of(problem: CoverProblem) -> list[Floats]:
    """Return who goes first for a UAV's room: the most people for each MHz, or the most people."""
    if (problem.weight == problem.demand).all() or not problem.demand.any():
        return [np.zeros(problem.user_count)]
    return [_worth_per_mhz(problem.demand, problem.weight), problem.weight]


def most_weight_within(room_mhz: float, demand_mhz: Floats, weight: Floats) -> float:
    """Return a bound on the weight that fits in a bandwidth: the dual of Dantzig's knapsack."""
    if demand_mhz.sum() <= room_mhz:
        return float(weight.sum())
    order = np.argsort(-_worth_per_mhz(demand_mhz, weight))
    last = order[np.cumsum(demand_mhz[order])[:-1].searchsorted(room_mhz, "right")]
    price = weight[last] / (demand_mhz[last] or 1.0)
    return float(price * room_mhz + np.maximum(weight - price * demand_mhz, 0).sum())


def most_weight_of(problem: CoverProblem) -> float:
    """Return a bound on the weight that the largest fleet serves, from its bandwidth alone."""
    room_mhz = np.sort(problem.capacity[problem.in_service])[::-1][: problem.max_sites].sum()
    return most_weight_within(room_mhz, problem.demand, problem.weight)
