"""This module finds the candidates, chooses among them, refines them and gives them channels."""

import logging
from dataclasses import replace
from functools import partial

import numpy as np

from planner.core.errors import InputError
from planner.core.messages import Blank, Fix, Message, Option, no_use
from planner.core.run import Run
from planner.core.wording import name_some
from planner.geo.space import coordinates
from planner.models.backhaul import BackhaulSettings
from planner.models.uav import BatterySettings, UavSettings
from planner.models.uav.candidates import candidates_for
from planner.models.uav.cells import seconds_per_link
from planner.models.uav.channels import assign_channels
from planner.models.uav.connection import backhaul_for, connected
from planner.models.uav.fleet import Fleet, Mission
from planner.models.uav.formulation import formulate, network_of
from planner.models.uav.methods import Choice, choose
from planner.models.uav.people import priorities_of
from planner.models.uav.pieces import Pieces
from planner.models.uav.refine import refine
from planner.models.uav.results import add_allowances, outcome_for
from planner.models.uav.retuning import retune
from planner.models.uav.routes import with_routes
from planner.models.uav.terrain import TerrainLinks
from planner.network.columns import DEVICE_COLUMNS
from planner.plan.plan import Outcome
from planner.reading.inputs import Inputs
from planner.solver.problem import CoverProblem

_log = logging.getLogger(__name__)

# Shares of the time limit, each at the expense of choosing among the candidates: for presetting
# (less where a solver needs the time), for `interference = actual` (half for the greedy, and where
# paths take time), and for refining positions.
_PRESET_SHARE = {"auto": 0.5, "exact": 0.3, "rounding": 0.3, "greedy": 0.6}
_ACTUAL_SHARE, _MOVING_SHARE = 0.7, 0.05
_PATHS_SHARE = 0.4  # For listing links over terrain. Without the list, only the engine can search.
# The work that follows the choice is that of a link to each interferer, and of this many more for
# each user's refining, channel and rows.
_LINKS_PER_USER, _LEAST_FINISHING_S = 100, 0.3


def solve(inputs: Inputs[UavSettings], method: str, run: Run) -> Outcome:
    """Return the smallest fleet that the method finds."""
    settings = inputs.settings
    actual = settings.interference == "actual"
    relaxed = settings.relax and method == "rounding"
    _refuse_conflicts(settings, relaxed)
    is_quick = method == "greedy"
    actual_share = _ACTUAL_SHARE / 2 if is_quick or settings.terrain else _ACTUAL_SHARE
    choosing_s = run.time_limit_s * (1 - actual * actual_share)
    backhaul = backhaul_for(inputs, run) if settings.hubs else None
    candidates = candidates_for(inputs, run.stage(_PRESET_SHARE[method] * choosing_s), backhaul)
    problem = formulate(candidates.inputs, *([coordinates(backhaul.hubs)] if backhaul else []))
    if isinstance(problem.links, TerrainLinks):
        links = problem.links.listed(
            problem.reach_limit, run.stage(_PATHS_SHARE * choosing_s).deadline
        )
        problem = replace(problem, links=links)
        backhaul = backhaul and replace(backhaul, ground=links.source.ground)
    if backhaul:
        candidates, problem = connected(candidates, problem, backhaul)
    _log.info("Candidates: %d, for %d users", problem.site_count, problem.user_count)
    moves = candidates.are_preset
    if settings.refine is not None:
        moves = np.full(len(moves), settings.refine)
    finishing_s = min(_finishing_s(candidates.inputs, problem), 0.5 * run.remaining_s)
    moving_s = _MOVING_SHARE * run.time_limit_s * bool(moves.any())
    choosing_s = min(choosing_s, run.time_limit_s - finishing_s) - moving_s

    def deployed(choice: Choice) -> tuple[Pieces, Mission, Fleet]:
        pieces, piece_site = Pieces.of_plan(choice.solution, priorities_of(problem))
        if actual and problem.split:
            pieces, piece_site = pieces.cut_small(problem, piece_site)
        mission = Mission.of(candidates.inputs, pieces.posed(problem), candidates.airspace, moves)
        if candidates.connection:
            mission = with_routes(mission, candidates.connection, choice.solution.site_on)
        return pieces, mission, mission.fleet_for(piece_site)

    def announce(choice: Choice) -> None:
        """Show a plan on the way. Against the real interference, only `retune` finds one."""
        if run.on_plan and not actual:
            pieces, mission, fleet = deployed(choice)
            fleet = assign_channels(mission, fleet, settings.channels, run.seed)
            run.on_plan(outcome_for(candidates, problem, choice, pieces, mission, fleet))

    choice = choose(method, candidates, problem, replace(run, time_limit_s=choosing_s), announce)
    pieces, mission, fleet = deployed(choice)
    # Time that the choice left over is free to use, unless the real interference needs it.
    spare_s = 0.0 if actual else run.remaining_s - 0.6 * finishing_s
    refining = run.stage(max(0.4 * finishing_s + moving_s, spare_s))
    _log.info("Refining the fleet, and assigning channels")
    fleet = refine(mission, fleet, refining, reassign=method in ("auto", "exact"))
    fleet = assign_channels(mission, fleet, settings.channels, run.seed)
    outcome_of = partial(outcome_for, candidates, problem, choice, pieces, mission)
    tables = {}
    if actual:
        fleet, tables["interference"] = retune(
            mission,
            fleet,
            run.stage(run.remaining_s - 0.6 * finishing_s),
            servable=choice.servable[pieces.user],
            most_weight=choice.solution.servable_weight,
            is_quick=is_quick,
            on_fleet=lambda found: run.announce(partial(outcome_of, found)),
        )

    outcome = outcome_of(fleet)
    outcome.tables |= tables
    if relaxed:
        add_allowances(outcome, mission, fleet)
    elif settings.relax:
        parts = "relax is for ", Option("method", "rounding"), f"; {method} stretches no link."
        outcome.warnings.append(Message(*parts, subject="relax"))
    if settings.propagation in ("tr38901", "fitted") or settings.margin_db:
        outcome.warnings.append(
            "UAVs use the air-to-ground path loss, so a `propagation` model for masts, its "
            "environment, its fit and margin_db are not used. For a margin, raise min_sinr_db."
        )
    if unused := [each.name for each in DEVICE_COLUMNS if f"input_{each.name}" in inputs.users]:
        outcome.warnings.append(
            f"UAVs plan for one kind of device, outdoors, so the users' {name_some(unused)} is not "
            "used. Set user_height_m for all, and raise noise_dbm by any indoor loss."
        )
    for needed, others in (("hubs", BackhaulSettings), ("endurance_min", BatterySettings)):
        if getattr(settings, needed) is None:
            outcome.warnings += no_use(settings.changed(others), f"{needed} is not set")
    return outcome


def _refuse_conflicts(settings: UavSettings, relaxed: bool) -> None:
    if not settings.hubs and (settings.max_hops or settings.endurance_min):
        name = "max_hops" if settings.max_hops else "endurance_min"
        fix = Fix("To name the ground stations", settings={"hubs": Blank("FILE")})
        raise InputError(f"{name} counts from the nearest hub, but there are no hubs.", fix)
    if relaxed and settings.interference == "actual":
        raise InputError(
            "relax = true keeps links below the threshold, and interference = actual forbids them.",
            Fix("To plan as the draft does", settings={"interference": "preset"}),
        )
    if relaxed and settings.terrain:
        raise InputError(
            "relax = true limits how far a link stretches, but behind a hill a short stretch may "
            "lose any amount. Leave out relax, or terrain."
        )
    if settings.propagation == "terrain" and not settings.terrain:
        raise InputError(
            "propagation = terrain needs heights.", Fix(settings={"terrain": Blank("FILE")})
        )


def _finishing_s(inputs: Inputs[UavSettings], problem: CoverProblem) -> float:
    """Return the time to keep back for refinement, channels and the real SINR."""
    uavs = min(problem.site_count / 2, problem.user_count / 2, problem.max_sites or np.inf)
    links = problem.user_count * (_LINKS_PER_USER + uavs / inputs.settings.channels)
    return _LEAST_FINISHING_S + links * seconds_per_link(network_of(inputs, problem))
