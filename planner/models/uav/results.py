"""This module turns a fleet into the plan's tables, figures and warnings."""

import math
from dataclasses import replace

import geopandas as gpd
import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from planner.core.arrays import NONE
from planner.core.errors import InputError
from planner.core.messages import Fix, Message
from planner.core.wording import count, name_some
from planner.geo.space import Space, coordinates
from planner.models.backhaul.backhaul import Antennas
from planner.models.covering.frames import add_baseline, outcome_of
from planner.models.covering.shortfalls import Vocabulary, shortfalls
from planner.models.uav import SORTIE_COLUMNS, UavSettings
from planner.models.uav.batteries import sorties
from planner.models.uav.candidates import Candidates, Connection
from planner.models.uav.cells import flat_path
from planner.models.uav.fleet import Fleet, Mission
from planner.models.uav.formulation import without_reach_limit
from planner.models.uav.methods import Choice
from planner.models.uav.pieces import Pieces
from planner.models.uav.terrain import TerrainLinks
from planner.network.columns import TERRAIN_RADIUS_M
from planner.plan.plan import Outcome
from planner.plan.tables import with_result
from planner.radio.air_to_ground import rate_mbps
from planner.radio.units import db_to_ratio
from planner.reading.inputs import Inputs
from planner.solver.evaluate import evaluate, served_weight, with_relays
from planner.solver.problem import UNSERVED, CoverProblem, CoverSolution

_ROUNDING_DB = 1e-7
_NEAREST_CANDIDATES = 16  # Compared in order to say what an unserved user needs.


def outcome_for(
    candidates: Candidates,
    problem: CoverProblem,
    choice: Choice,
    pieces: Pieces,
    mission: Mission,
    fleet: Fleet,
) -> Outcome:
    """Return the outcome of a fleet, with its real SINR, its bound and its shortfalls."""
    inputs = candidates.inputs
    final = evaluate(without_reach_limit(problem), pieces.assignments(fleet.user_site))
    flown = inputs.sites
    if mission.movable.any():
        space, site_xy = Space.of(flown), mission.positions(fleet).site_xy
        moved_m = space.distance_m(coordinates(flown), site_xy)
        flown = flown.assign(geometry=space.points(site_xy), moved_m=moved_m)
    if connection := candidates.connection:  # Where the UAVs are now, fewer relays may do.
        aloft, node = mission.aloft(fleet), np.full(len(flown), NONE)
        graph = connection.backhaul.graph(Antennas.of(flown, "height_m").take(aloft))
        node[aloft] = graph.node
        final = with_relays(replace(problem, backhaul=replace(graph, node=node)), final, aloft)
    outcome = outcome_of(replace(inputs, sites=flown), problem, final)
    _add_uav_columns(outcome.sites, mission, fleet)
    _add_user_columns(outcome.users, pieces, mission, fleet)
    outcome.notes = candidates.notes + choice.notes
    outcome.warnings = list(choice.warnings)
    outcome.shortfalls = _shortfalls(candidates, problem, choice, final)
    outcome.details = {"candidates": "preset" if candidates.are_preset.all() else "given"}
    outcome.details |= choice.details
    _add_bound(outcome, choice, candidates)
    _add_sinr_figures(outcome, mission.settings.min_sinr_db)
    if connection:
        _add_backhaul(outcome, connection, problem, final, inputs.settings)
    if not mission.is_flat:
        _add_terrain(outcome, problem, final, fleet, inputs.settings)
    comparable = inputs.settings.interference == "preset" and not mission.movable.any()
    if choice.baseline is not None and comparable:
        add_baseline(outcome, inputs, "greedy", problem, choice.baseline)
        if mission.is_flat:
            reach_m = np.maximum(mission.problem.reach_limit, 0.0)
            outcome.sites["baseline_radius_m"] = reach_m * choice.baseline.site_on
    if candidates.keep_out is not None:
        outcome.details["keep_out_wkt"] = candidates.keep_out.wkt
    return outcome


def _add_uav_columns(sites: gpd.GeoDataFrame, mission: Mission, fleet: Fleet) -> None:
    if mission.is_flat and mission.settings.interference_dbm is not None:
        reach_m = np.maximum(sites["radius_m"], mission.problem.reach_limit)
        sites["radius_m"] = np.where(fleet.flying, reach_m, 0.0)
    sites["channel"] = pd.Series(fleet.channel + 1, dtype="Int64").where(fleet.flying)


def _add_user_columns(
    users: gpd.GeoDataFrame, pieces: Pieces, mission: Mission, fleet: Fleet
) -> None:
    """Add the SINR and the rate. A split user has its weakest link's SINR and all their rate.

    With no preset interference, the real figures stand in both pairs of columns.
    """
    user, real_db = users.index[pieces.user], mission.sinr_db(fleet)
    has_preset = mission.settings.interference_dbm is not None
    sinr_db = {"": mission.preset_sinr_db(fleet) if has_preset else real_db, "actual_": real_db}
    for kind, values in sinr_db.items():
        users[f"{kind}sinr_db"] = pd.Series(values).groupby(user).min()
    for kind, values in sinr_db.items():
        rates = pd.Series(rate_mbps(mission.problem.demand, values))
        users[f"{kind}rate_mbps"] = rates.groupby(user).sum(min_count=1)


def _add_backhaul(
    outcome: Outcome, hubs: Connection, problem: CoverProblem, plan: CoverSolution, uav: UavSettings
) -> None:
    """Add the relays, the hops, the places that no hub can reach, and what the batteries ask."""
    sites, table, rows = outcome.sites, plan.assignments, np.flatnonzero(plan.site_on)
    uavs, shares = Antennas.of(sites, "height_m").take(rows), np.arange(len(table.user))
    sites["relay"] = sites["on"] & (sites["user_count"] == 0)
    people = problem.weight[table.user] * table.share
    outcome.tables |= hubs.backhaul.tables(sites, rows, uavs, (table.site, shares), people)
    outcome.tables["unreached"] = hubs.unreached
    if hubs.shortfalls:
        outcome.users["unreached_place"] = pd.array(hubs.user_place, "str")
    if uav.endurance_min:
        sortie = sorties(uav, hubs.backhaul.hubs, uavs).set_axis(rows).astype({"aircraft": "Int64"})
        outcome.sites = sites.join(sortie[list(SORTIE_COLUMNS)])
        outcome.details["aircraft"] = int(sortie["aircraft"].sum())


def _add_terrain(
    outcome: Outcome,
    problem: CoverProblem,
    plan: CoverSolution,
    fleet: Fleet,
    settings: UavSettings,
) -> None:
    """Add altitudes, the loss to each user's main UAV, and the terrain for the audit and map."""
    assert isinstance(problem.links, TerrainLinks)
    links = problem.links.with_sites_at(coordinates(outcome.sites))
    radio, ground_m = links.network, links.ground_m(links.positions.site_xy).round(2)
    outcome.sites = with_result(outcome.sites, "ground_m", ground_m)
    outcome.sites = with_result(outcome.sites, "altitude_m", ground_m + outcome.sites["height_m"])
    served = np.flatnonzero(plan.user_site != UNSERVED)
    used = radio.links(plan.user_site[served], served)
    for name in ("loss_db", "diffraction_db"):
        by_user = pd.Series(getattr(used, name), outcome.users.index[served])
        outcome.users = with_result(outcome.users, name, by_user)
    outcome.warnings += radio.warnings
    if settings.environment != "los" and (settings.clutter_height_m or settings.land_cover):
        outcome.warnings.append(
            f"Buildings count twice: in the {settings.environment} environment's loss, and as "
            "clutter on the terrain. Set environment=los, or clutter_height_m=0 with no land_cover."
        )
    if (problem.max_reach >= TERRAIN_RADIUS_M).any():
        outcome.notes.append(f"With terrain, no link is longer than {TERRAIN_RADIUS_M:,.0f} m.")
    user, site = plan.assignments.user, plan.assignments.site
    if settings.interference == "actual":
        flying = np.flatnonzero(fleet.flying)
        row, column = np.nonzero(fleet.channel[flying, None] == fleet.channel[site])
        site, user = flying[row], user[column]
    # Hops cross other ground than the links do.
    kept = radio.archives if settings.hubs else radio.archives_for(site, user, outcome.notes)
    outcome.archives |= kept


def _add_bound(outcome: Outcome, choice: Choice, candidates: Candidates) -> None:
    """Add the bound, and say what it is a bound for."""
    bound, anywhere = choice.bound_for_candidates, choice.bound_anywhere
    outcome.details["bound_anywhere"] = anywhere
    if not choice.servable.any():
        return
    # No plan is called optimal for candidates that the clock chose.
    if bound is None or candidates.were_cut_short:
        outcome.lower_bound = None if bound is None else float(anywhere)
        outcome.notes.append(
            f"Serving every user who can be served takes at least {count(anywhere, 'UAV')}."
        )
        return
    outcome.details["bound_for_candidates"] = bound
    # Once UAVs have moved off the candidates, a fleet can beat the candidates' bound.
    # A bound that the unmoved fleet beat is wrong, and is left for the audit to find.
    beaten = outcome.objective < bound <= choice.solution.objective and "moved_m" in outcome.sites
    outcome.lower_bound = float(anywhere if beaten else bound)
    whom = "every user" if choice.servable.all() else "every user who can be served"
    outcome.notes.append(
        f"The lower bound is for the candidates considered: on these {len(outcome.sites):,}, "
        f"serving {whom} takes at least {count(bound, 'UAV')}. "
        f"At any positions at all, it takes at least {anywhere:,}."
    )


def add_allowances(outcome: Outcome, mission: Mission, fleet: Fleet) -> None:
    """Add the paper's allowances (7) and (8). Either alone makes up for the stretched links."""
    sites, users = outcome.sites, outcome.users
    lack_db = mission.settings.min_sinr_db - mission.preset_sinr_db(fleet)
    site_lack_db = np.zeros(len(sites))
    np.fmax.at(site_lack_db, fleet.user_site, lack_db)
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
            f"of {1 - 1 / factor:.1%} (a threshold of {users['sinr_db'].min():z.2f} dB)."
        )
    else:
        outcome.notes.append("No link is stretched: the power and SINR allowances are both 0.")


def _add_sinr_figures(outcome: Outcome, least_db: float) -> None:
    served = outcome.users[outcome.users["site"].notna()]
    short = served[served["actual_sinr_db"] < least_db - _ROUNDING_DB]
    outcome.details["users_short"] = len(short)
    if len(served):
        outcome.details |= {
            "worst_sinr_db": float(served["sinr_db"].min()),
            "worst_actual_sinr_db": float(served["actual_sinr_db"].min()),
            "mean_sinr_gap_db": float((served["sinr_db"] - served["actual_sinr_db"]).abs().mean()),
        }
    if len(short):
        worst_first = short.sort_values("actual_sinr_db")["id"]
        cause = (
            f"Against the real interference between the UAVs, the SINR is below "
            f"{least_db:g} dB for {len(short):,} of {count(len(served), 'served user')}, "
            f"down to {short['actual_sinr_db'].min():z.1f} dB: {name_some(worst_first)}. "
            "More channels would help."
        )
        fix = Fix("To plan against it", settings={"interference": "actual"})
        outcome.warnings.append(Message(cause, fix, subject="interference"))


def _shortfalls(
    candidates: Candidates, problem: CoverProblem, choice: Choice, final: CoverSolution
) -> list[str]:
    """Return why demand is unmet. `final` is what the real interference left of the choice."""
    inputs, method, chosen = candidates.inputs, choice.method, choice.solution
    settings = inputs.settings

    def power_needed(site: int, ground_m: float) -> str:
        uav = inputs.sites.iloc[site]
        loss_db = flat_path(settings).loss_db(ground_m, uav["height_m"])
        power_dbm = loss_db + settings.least_signal_dbm
        return f"a power of {math.ceil(10 * power_dbm) / 10:g} dBm"

    if final.complete:
        return []
    terms = Vocabulary(site="UAV", capacity="bandwidth", unit=" MHz", reach=power_needed)
    advice = _advice_for_the_unreached(inputs, problem)
    if settings.weigh_by == "people":
        terms = replace(terms, share_of="people")
    if served_weight(problem, final) < served_weight(problem, chosen) * (1 - 1e-6):
        terms = replace(terms, room=f"link of {settings.min_sinr_db:g} dB")
        more = Fix("To lower it", settings={"channels": 2 * settings.channels})
        advice.append(Message("The UAVs' interference leaves users out.", more, subject="channels"))
    plan = replace(final, servable_weight=chosen.servable_weight)
    if (hubs := candidates.connection) is None:
        return shortfalls(inputs, problem, plan, method, terms) + advice
    # More power at a place that no hub can reach would not help.
    status = inputs.sites["status"].mask(~problem.in_service & problem.in_service.any(), "off")
    inputs = replace(inputs, sites=inputs.sites.assign(status=status))
    first, *others = shortfalls(inputs, problem, plan, method, terms, pd.notna(hubs.user_place))
    return [first, *hubs.shortfalls, *others, *advice]


def _advice_for_the_unreached(inputs: Inputs[UavSettings], problem: CoverProblem) -> list[str]:
    """Say what the best nearby candidate lacks over terrain, for the worst user with no link."""
    links, sites = problem.links, np.flatnonzero(problem.in_service)
    if not isinstance(links, TerrainLinks):
        return []
    users = np.flatnonzero(replace(problem, demand=0 * problem.demand).able_sites()[0] == UNSERVED)
    if not len(users) or not len(sites):
        return []
    ranks = range(1, min(_NEAREST_CANDIDATES, len(sites)) + 1)
    tree = KDTree(links.positions.site_points_m[sites])
    apart_m, near = tree.query(links.positions.user_points_m[users], ranks)
    row, column = np.nonzero(apart_m <= np.minimum(2 * problem.max_reach.max(), TERRAIN_RADIUS_M))
    site = sites[near[row, column]]
    try:
        found = links.network.links(site, users[row])
    except InputError:  # The plan itself needs no heights there.
        return []
    lack_db = pd.Series(found.loss_db - links.most_loss_db[site])
    if not len(best := lack_db.groupby(row).idxmin()):
        return []
    worst = lack_db[best].idxmax()
    power_dbm = inputs.sites["power_dbm"].iloc[site[worst]] + lack_db[worst]
    return [
        f"Of the users with no link, {inputs.users['id'].iloc[users[row[worst]]]} needs a power of "
        f"{math.ceil(10 * power_dbm) / 10:g} dBm at UAV {inputs.sites['id'].iloc[site[worst]]}, "
        f"where hills and clutter take {found.diffraction_db[worst]:.1f} dB. Fly higher, or "
        "let UAVs fly nearer to them."
    ]
