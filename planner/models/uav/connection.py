"""This module keeps to the candidates that a hub can reach, by hops and within a battery.

It also says why the others cannot be used, and whom that leaves unserved.
"""

import math
from dataclasses import replace

import numpy as np

from planner.core.arrays import Rows
from planner.core.errors import InputError
from planner.core.messages import Fix, Message, named
from planner.core.wording import count, name_some, number
from planner.models.backhaul.backhaul import Antennas
from planner.models.uav.batteries import sorties
from planner.models.uav.candidates import Candidates, Unreached
from planner.solver.connected import reachable
from planner.solver.problem import UNSERVED, CoverProblem

_MOST_HOPS = 20
_FLYING_SHARE = 0.75  # Of a battery. The endurance that a fix offers leaves the rest for the stay.


def connected(candidates: Candidates, problem: CoverProblem) -> tuple[Candidates, CoverProblem]:
    """Return the problem with its hops, and the candidates with those that no hub can reach."""
    inputs, backhaul = candidates.inputs, candidates.backhaul
    assert backhaul
    settings, ids, uavs = inputs.settings, inputs.sites["id"], Antennas.of(inputs.sites, "height_m")
    offered = replace(problem, backhaul=(graph := backhaul.graph(uavs)))
    sortie = sorties(settings, backhaul.hubs, uavs)
    too_far, notes = problem.in_service & np.isinf(sortie["aircraft"]), candidates.notes
    in_sight, usable = reachable(offered), reachable(offered.only(~too_far))

    is_lost = usable.able_sites()[0] == UNSERVED
    by_battery = np.where(is_lost, in_sight.able_sites()[0], UNSERVED)
    by_hops = np.where(is_lost & (by_battery == UNSERVED), offered.able_sites()[0], UNSERVED)
    place = np.maximum(by_battery, by_hops)
    # Of the preset places, only those that a user needs are worth explaining.
    is_named = ~candidates.are_preset | np.isin(np.arange(len(ids)), place)
    is_named &= problem.in_service & ~usable.in_service
    hops = np.where(usable.in_service, graph.hops(usable.in_service), np.nan)
    table = backhaul.why_unreached(uavs, ids, np.where(is_named, np.inf, hops))
    if too_far.any():
        notes = [
            *notes,
            f"The batteries rule out {count(too_far.sum(), 'candidate')}, too far from a hub.",
        ]
        table.loc[too_far[is_named], "reason"] = [
            f"It is {number(minutes, 3)} min from the nearest hub, too far for a battery."
            for minutes in sortie["flight_min"][too_far & is_named]
        ]
    reasons = table.set_index("place")["reason"]

    def explained(sites: Rows) -> str:
        busiest = ids.iloc[np.bincount(sites).argmax()]
        return f"places that no hub can reach, such as {busiest}. {reasons[busiest]}"

    if len(stuck := np.flatnonzero(problem.forced_on & ~usable.in_service)):
        raise InputError(
            f"UAVs with the status 'on' are at {explained(stuck)} Move them, or add a hub.",
            subject="hubs",
        )
    shortfalls = []
    for wanted in (by_hops, by_battery):
        if not len(sites := wanted[wanted != UNSERVED]):
            continue
        if wanted is by_hops:
            fixes = _for_more_hops(candidates, problem, sites)
        else:
            flight_min = sortie["flight_min"][sites if too_far[sites].all() else too_far].max()
            endurance_min = math.ceil(2 * flight_min / _FLYING_SHARE / (1 - settings.reserve))
            fixes = Message(Fix("To fly further", settings={"endurance_min": endurance_min}))
        whom = f"{count(len(sites), 'user')} ({name_some(inputs.users['id'][wanted != UNSERVED])})"
        text = f"{whom} can be served only from {explained(sites)} "
        shortfalls.append(Message(text, fixes, " A hub nearer to them would help too."))
    unreached = Unreached(table, np.append(ids, None)[place], shortfalls)
    return candidates._replace(unreached=unreached, notes=notes), usable


def _for_more_hops(candidates: Candidates, problem: CoverProblem, sites: Rows) -> Message:
    """Say how these places could reach a hub, with the hops that it takes if any number does."""
    backhaul = candidates.backhaul
    assert backhaul
    unlimited = replace(backhaul, settings=replace(backhaul.settings, max_hops=_MOST_HOPS))
    graph = unlimited.graph(Antennas.of(candidates.inputs.sites, "height_m"))
    hops = graph.hops(problem.in_service)[sites]
    if np.isfinite(hops).any():
        return Message(
            Fix("To reach further", settings={"max_hops": int(hops[hops < np.inf].max())})
        )
    if not candidates.are_preset.any():
        return Message(
            Fix("To let relays fly anywhere", settings={"anywhere": True}), "Or fly higher."
        )
    return Message("Raise ", named("max_hops"), " or ", named("sites.height_m"), ".")
