"""Who is left unserved, why, and what would help."""

from dataclasses import replace

import numpy as np

from planner.cover.problem import UNSERVED, Flags
from planner.gis.neighbours import nearest_site
from planner.models.uav.candidates import Candidates
from planner.models.uav.fleet import Fleet, Scene
from planner.models.uav.formulation import FIT, positions_of, servable_users
from planner.models.uav.methods import Choice
from planner.wording import count, name_some, number

_MOST_NAMED = 10


def explain_shortfalls(
    candidates: Candidates, scene: Scene, fleet: Fleet, choice: Choice, servable: Flags
) -> list[str]:
    reasons = [] if servable.all() else _unservable(candidates, scene, ~servable)
    left = servable & (fleet.user_site == UNSERVED)
    if not left.any():
        return reasons
    settings, solution = candidates.inputs.settings, choice.solution
    who = f"{count(left.sum(), 'user')} ({number(scene.problem.demand[left].sum())} MHz)"
    named = _named(candidates, left)
    if solution.complete:
        return [
            *reasons,
            f"No plan was found that serves {who} at {settings['min_sinr_db']:g} dB against the "
            f"real interference: {named}. More channels help most; a lower min_sinr_db or a "
            "longer --time-limit may too.",
        ]
    if settings["max_sites"] is not None and solution.objective >= settings["max_sites"]:
        reason = f"With max_sites = {settings['max_sites']}, the plan leaves out {who}: {named}."
        if choice.bound_anywhere > settings["max_sites"]:
            reason += f" Serving them too takes at least {count(choice.bound_anywhere, 'UAV')}."
    else:
        reason = (
            f"No room was found for {who} on the candidates that reach them: {named}. "
            "Add candidates there, or give them more bandwidth or power."
        )
    if solution.servable_weight is not None and scene.problem.demand.any():
        reason += (
            f" No plan on these candidates serves over {number(solution.servable_weight)} MHz."
        )
    if settings["interference"] == "actual":
        reason += " The real interference may keep some of these users out as well."
    return [*reasons, reason]


def _unservable(candidates: Candidates, scene: Scene, unservable: Flags) -> list[str]:
    problem = scene.problem
    in_service = (candidates.inputs.sites["status"] != "off").to_numpy()
    if not in_service.any():
        return ["Every candidate is out of service or in a keep-out area, so no user is served."]
    widest_mhz = problem.capacity[in_service].max()
    too_large = problem.demand > widest_mhz * FIT
    reached = servable_users(replace(problem, demand=np.zeros(problem.user_count)))
    reasons = []
    if too_large.any():
        reasons.append(
            f"No UAV has the bandwidth for {count(too_large.sum(), 'user')}: "
            f"{_named(candidates, too_large)}. The most that one has is {number(widest_mhz)} MHz, "
            f"and they need up to {number(problem.demand.max())} MHz."
        )
    if (starved := unservable & reached & ~too_large).any():
        reasons.append(
            f"Only UAVs with too little bandwidth reach {count(starved.sum(), 'user')}: "
            f"{_named(candidates, starved)}. Add a larger candidate near them."
        )
    if (remote := ~reached & ~too_large).any():
        reasons.append(_out_of_reach(candidates, scene, remote, in_service))
    return reasons


def _out_of_reach(candidates: Candidates, scene: Scene, remote: Flags, in_service: Flags) -> str:
    site, ground_m = (row[remote] for row in nearest_site(positions_of(scene.problem), in_service))
    radio = scene.radio
    lack_db = radio.min_sinr_db - (scene.received_dbm(site, ground_m) - radio.preset_floor_dbm)
    fix = "Add candidates nearer to them, raise the power, or lower min_sinr_db."
    if (scene.problem.max_reach < 0).all():
        fix = "The signal is too weak even straight below a UAV: fly lower, or raise the power."
    elif candidates.are_preset:
        fix = "They are too deep in a keep-out area: raise the power, or lower min_sinr_db."
    return (
        f"No UAV can reach {count(remote.sum(), 'user')} at {radio.min_sinr_db:g} dB: "
        f"{_named(candidates, remote)}. From the nearest candidate they lack up to "
        f"{lack_db.max():.3g} dB. {fix}"
    )


def _named(candidates: Candidates, users: Flags) -> str:
    return name_some(candidates.inputs.users["id"][users], _MOST_NAMED)
