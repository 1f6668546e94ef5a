"""Who is left unserved, why, and what would help."""

import math
from dataclasses import replace

from planner.core.arrays import Flags
from planner.core.wording import count, name_some
from planner.models.covering.shortfalls import Terms, shortfalls
from planner.models.uav.fleet import Scene
from planner.reading.inputs import Inputs
from planner.solver.problem import UNSERVED, CoverSolution


def explain_shortfalls(
    inputs: Inputs, scene: Scene, method: str, *, chosen: CoverSolution, final: CoverSolution
) -> list[str]:
    """`chosen` is the method's plan, and `final` what the real interference left of it."""

    def power_needed(site: int, ground_m: float) -> str:
        uav = inputs.sites.iloc[site]
        sinr_db = scene.radio.preset_sinr_db(uav["power_dbm"], ground_m, uav["height_m"])
        power_dbm = uav["power_dbm"] + scene.radio.min_sinr_db - sinr_db
        return f"a power of {math.ceil(10 * power_dbm) / 10:g} dBm"

    if final.complete:
        return []
    terms = Terms(site="UAV", capacity="bandwidth", unit=" MHz", reach=power_needed)
    if inputs.settings["interference"] != "actual":
        plan = replace(final, servable_weight=chosen.servable_weight)
        return shortfalls(inputs, scene.problem, plan, method, terms)
    drowned = (chosen.user_site != UNSERVED) & (final.user_site == UNSERVED)
    # The first sentence counts the unserved, and the real interference has changed that count.
    reasons = shortfalls(inputs, scene.problem, chosen, method, terms)
    reasons = reasons[1:] or reasons
    return [_drowned(inputs, drowned), *reasons] if drowned.any() else reasons


def _drowned(inputs: Inputs, users: Flags) -> str:
    return (
        f"No plan was found that also serves {count(users.sum(), 'user')} at "
        f"{inputs.settings['min_sinr_db']:g} dB against the real interference: "
        f"{name_some(inputs.users['id'][users])}. More channels help most; a lower min_sinr_db "
        "or a longer --time-limit may too."
    )
