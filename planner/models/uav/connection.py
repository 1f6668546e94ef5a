"""This module keeps to the candidates that a hub can reach, by hops and within a battery.

It also says why the others cannot be used, and whom that leaves unserved.
"""

import math
from dataclasses import replace

import numpy as np

from planner.core.errors import InputError
from planner.core.messages import Fix, sentences
from planner.core.run import Run
from planner.core.wording import count, name_some, number
from planner.geo.space import coordinates
from planner.models.backhaul import MOST_HOPS
from planner.models.backhaul.backhaul import Antennas, Backhaul
from planner.models.backhaul.hubs import read_hubs
from planner.models.uav import UavSettings
from planner.models.uav.batteries import sorties
from planner.models.uav.candidates import Candidates, Connection
from planner.models.uav.cells import air_network
from planner.network.columns import TERRAIN_RADIUS_M
from planner.reading.inputs import Inputs
from planner.solver.connected import reachable
from planner.solver.problem import UNSERVED, CoverProblem

_FLYING_SHARE = 0.75  # The endurance that a fix offers leaves the rest of its time for the stay.


def backhaul_for(inputs: Inputs[UavSettings], run: Run) -> Backhaul:
    """Return the hubs that could matter, on the ground between them and the users.

    A UAV is no further from its nearest hub than its own hops reach. Those lead on to a given
    site or to a UAV that reaches a user, so the nearest hub is never among those left out.
    """
    settings, xy = (
        inputs.settings,
        np.vstack([coordinates(inputs.users), coordinates(inputs.sites)]),
    )
    hubs = read_hubs(inputs, xy, TERRAIN_RADIUS_M if settings.terrain else np.inf)
    ground = air_network(hubs.assign(power_dbm=0.0, height_m=1.0), settings, xy).ground
    backhaul = Backhaul.of(inputs, hubs, ground, threads=run.radio_threads)
    # Aircraft may take off from a hub that lies off the terrain, although no hop leads there.
    return replace(backhaul, hubs=hubs.assign(is_site=False))


def connected(
    candidates: Candidates, problem: CoverProblem, backhaul: Backhaul
) -> tuple[Candidates, CoverProblem]:
    """Return the candidates with their `connection`, and the problem with its hops."""
    inputs, notes = candidates.inputs, candidates.notes
    settings, ids, uavs = inputs.settings, inputs.sites["id"], Antennas.of(inputs.sites, "height_m")
    offered = replace(problem, backhaul=(graph := backhaul.graph(uavs)))
    sortie = sorties(settings, backhaul.hubs, uavs)
    flight_min, is_brief = sortie["flight_min"].to_numpy(), sortie["is_brief"].to_numpy()
    too_far = problem.in_service & np.where(
        candidates.are_preset, is_brief, sortie["aircraft"] == np.inf
    )
    usable = reachable(offered.only(~too_far))

    # A user that no usable place reaches wants one that lacks only a battery, or else any.
    by_battery, by_hops = reachable(offered).able_sites()[0], offered.able_sites()[0]
    place = np.where(by_battery == UNSERVED, by_hops, by_battery)
    place[usable.able_sites()[0] != UNSERVED] = UNSERVED
    is_named = problem.in_service & ~usable.in_service
    is_named &= ~candidates.are_preset | np.isin(np.arange(len(ids)), place)
    hops = np.where(usable.in_service, graph.hops(usable.in_service), np.nan)
    table = backhaul.why_unreached(uavs, ids, np.where(is_named, np.inf, hops))
    if too_far.any():
        flights = sortie["flight_min"][too_far & is_named]
        why = [
            f"A flight of {number(each, 3)} min each way leaves too little battery to stay."
            for each in flights
        ]
        table.loc[too_far[is_named], "reason"] = why
        brief = too_far & (sortie["aircraft"] < np.inf)
        inputs.sites.loc[brief, "status"] = "off"
        more = f" Of those, {brief.sum():,} are preset with too brief a stay, and are now 'off'."
        note = f"The batteries rule out {count(too_far.sum(), 'candidate')}."
        notes = [*notes, note + more * bool(brief.any())]
    reasons = table.set_index("place")["reason"]
    if len(stuck := ids[problem.forced_on & ~usable.in_service]):
        text = f"No hub can reach {stuck.iloc[0]}, whose status is 'on'. {reasons[stuck.iloc[0]]}"
        raise InputError(f"{text} Move it, or add a hub.", subject="hubs")

    shortfalls = []
    if backhaul.max_hops == 1 and (place != UNSERVED).any():  # That graph has no hop between UAVs.
        graph = replace(backhaul, settings=replace(settings, max_hops=2)).graph(uavs)
    least_hops = replace(graph, max_hops=MOST_HOPS).hops(problem.in_service)
    for lacks_hops in np.unique(by_battery[place != UNSERVED] == UNSERVED):
        sites = place[users := (place != UNSERVED) & ((by_battery == UNSERVED) == lacks_hops)]
        fix: str | Fix = "Raise max_hops or the UAVs' height_m."
        if not lacks_hops:
            far_min = flight_min[sites if too_far[sites].all() else too_far].max()
            endurance_min = math.ceil(2 * far_min / _FLYING_SHARE / (1 - settings.reserve))
            fix = Fix("To fly further", settings={"endurance_min": endurance_min})
        elif (most := least_hops[sites].max()) < np.inf:
            fix = Fix("To reach further", settings={"max_hops": int(most)})
        most_wanted = ids[np.bincount(sites).argmax()]
        text = (
            f"{count(len(sites), 'user')} ({name_some(inputs.users['id'][users])}) can be served "
            f"only from places that no hub can reach, such as {most_wanted}. {reasons[most_wanted]}"
        )
        shortfalls.append(sentences([text, fix, "Or add a hub nearer to them."], "hubs"))
    found = Connection(
        backhaul, is_brief & ~problem.forced_on, table, np.array([*ids, None])[place], shortfalls
    )
    return candidates._replace(connection=found, notes=notes), usable
