"""Choose among the options by one of the methods, and say why if the goal is not met."""

import logging
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.spatial import KDTree

from planner.core.arrays import Flags
from planner.core.messages import Fix, Message, Option, no_use, sentences
from planner.core.run import Run
from planner.core.wording import name_some
from planner.geo.space import coordinates
from planner.models.backhaul import BackhaulSettings
from planner.models.expand import solving
from planner.models.expand.base import SECTOR_COLUMNS
from planner.models.expand.link_budget import NewRadioSettings
from planner.models.expand.link_budget.allocation import greedy
from planner.models.expand.link_budget.formulation import PosedCover, pose
from planner.models.expand.link_budget.listing import OptionListing
from planner.models.expand.link_budget.options import SAME_PLACE_M
from planner.models.expand.link_budget.results import outcome_for
from planner.plan.plan import Outcome
from planner.reading.inputs import Inputs
from planner.solver.engine import solve_cover
from planner.solver.evaluate import better, evaluate, with_bounds_of, with_relays
from planner.solver.milp.solve import solve_milp
from planner.solver.problem import CoverProblem, CoverSolution

_log = logging.getLogger(__name__)

_EXISTING_TIME_SHARE = 0.1
"""This share of the time finds what existing sites of limited capacity can serve alone."""
_LEAST_SEARCH_SHARE = 0.25
"""The search gets at least this share of the time that listing took, even past the limit."""

Method = Callable[[CoverProblem, Run, CoverSolution], CoverSolution]


def solve(inputs: Inputs[NewRadioSettings], method: str, run: Run) -> Outcome:
    """Return the plan that a method finds, with a bound over the options that were offered."""
    warnings, posed = _check(inputs), pose(OptionListing(inputs, run))
    problem, listing, listing_s = posed.problem, posed.listing, run.elapsed_s
    before = _existing_alone(posed, run, searches=method != "greedy")
    best = first = greedy(problem, posed.links, posed.conflicts)
    _log.info("Greedy: cost %.6g", first.objective)
    if earlier := _earlier_options(listing, run):
        best = better(problem, greedy(problem, posed.links, posed.conflicts, earlier), first)

    def finished(solution: CoverSolution) -> Outcome:
        outcome = outcome_for(posed, solution, before)
        _add_claims(outcome, posed, solution)
        outcome.warnings += warnings
        if method != "greedy":
            served = first.assignments.served_shares(problem.user_count) @ problem.demand
            outcome.details["greedy"] = {
                "cost": first.objective,
                "uncovered": float(listing.demand.sum() - listing.settled - served),
                "met": first.complete or problem.budget is not None,
            }
        return outcome

    if method == "greedy" or not listing.has_all_links or not problem.user_count:
        return finished(best)
    improve: Method = solve_milp
    if method == "auto":

        def on_plan(solution: CoverSolution) -> None:
            if not _too_close(posed, solution).any():
                run.announce(lambda: finished(replace(solution, lower_bound=None)))

        on_plan(best)
        improve = partial(solve_cover, on_plan=run.on_plan and on_plan)
    tables_s = solving.time_for_tables_s(run, listing_s)
    # The engine reports costs, which with a budget are not the objective.
    trace = run.trace if problem.budget is None else []
    limit_s = max(run.time_limit_s - tables_s, run.elapsed_s + _LEAST_SEARCH_SHARE * listing_s)
    if listing_s > run.time_limit_s / 2:
        took = f"Listing the links took {listing_s:.1f} s. A longer "
        advice = ", fewer options or a lower max_radius_m leave more time to search."
        listing.inputs.notes.append(Message(took, Option("time_limit"), advice, subject="links"))
    stage = replace(run, time_limit_s=limit_s, trace=trace, on_plan=None)
    return finished(_spaced(posed, best, stage, improve))


def _check(inputs: Inputs[NewRadioSettings]) -> list[str]:
    """Return warnings of the settings and columns that have no effect."""
    reason, settings = "the types have no radius_m, so the plan is by link budget", inputs.settings
    radii = ["sites.radius_m"] * bool(inputs.sites["radius_m"].notna().any())
    warnings = no_use(solving.foreign_settings(settings) + radii, reason)
    if settings.candidates is not None and settings.proposals is not None:
        warnings += no_use(["proposals"], "new sites stand at the candidates")
    if settings.hop_limit is None:
        relays = [
            f"types.{name}.relay" for name, is_it in settings.by_type("relay").items() if is_it
        ]
        warnings += no_use(
            settings.changed(BackhaulSettings) + relays, "with no hubs, no backhaul is planned"
        )
    return warnings


def _existing_alone(posed: PosedCover, run: Run, *, searches: bool) -> CoverSolution:
    problem = posed.problem
    alone = replace(problem.only(problem.forced_on), coverage=1.0, budget=None, backup=None)
    alone = replace(alone, weight=problem.demand, backhaul=None)
    found = greedy(alone, posed.links, posed.conflicts)
    if searches and np.isfinite(problem.capacity[problem.forced_on]).any():
        stage = replace(run.stage(_EXISTING_TIME_SHARE * run.remaining_s), iteration_limit=3)
        found = better(alone, solve_cover(alone, stage, found), found)
    return found


def _spaced(posed: PosedCover, best: CoverSolution, run: Run, improve: Method) -> CoverSolution:
    """Improve a plan and keep the spacing, of which the engine and its bound do not know.

    Where its plan breaks it, the busier site stays, the options too close to that one go, and the
    rest is solved again.
    """
    problem, start, proved = posed.problem, best, None
    mast, has_spacing = problem.site_mast, posed.conflicts.nnz > posed.conflicts.shape[0]
    while True:
        found = improve(problem, run.stage(run.remaining_s / 2) if has_spacing else run, start)
        proved, run.export_path = proved or found, None
        clashing = np.flatnonzero(_too_close(posed, found))
        if not len(clashing):
            best = better(posed.problem, found, best)
            break
        load = found.assignments.by_site(problem.weight, problem.site_count)
        is_banned = np.zeros(posed.conflicts.shape[0], bool)
        for kept in mast[clashing[np.argsort(-load[clashing], kind="stable")]]:
            if not is_banned[kept]:
                is_banned[posed.conflicts[[kept]].indices] = True
                is_banned[kept] = False
        problem = problem.only(problem.forced_on | ~is_banned[mast])
        built = np.flatnonzero(found.site_on & ~problem.forced_on).tolist()
        start = greedy(problem, posed.links, posed.conflicts, built)
        spaced = with_relays(problem, evaluate(posed.problem, start.assignments), start.site_on)
        best = better(posed.problem, best, spaced)
        if run.expired:
            break
    return best if best is proved else with_bounds_of(posed.problem, proved, best)


def _too_close(posed: PosedCover, solution: CoverSolution) -> Flags:
    """Return the options that are built within the spacing of another."""
    mast, is_built = posed.problem.site_mast, solution.site_on & ~posed.problem.forced_on
    built_on = np.bincount(mast[is_built], minlength=posed.conflicts.shape[0])
    return np.asarray(is_built & ((posed.conflicts @ built_on)[mast] > 1))


def _earlier_options(listing: OptionListing, run: Run) -> list[int]:
    """Return the options that the warm start built, known by position, type and first azimuth."""
    space, sites = listing.space, listing.sites
    earlier = solving.earlier_sites(run, space)
    if not len(earlier) or not len(sites):
        return []
    points_m, earlier_m = (space.cartesian_m(coordinates(each)) for each in (sites, earlier))
    aim = SECTOR_COLUMNS[0]
    now, then = (
        each.reindex(columns=["type", aim]).fillna({aim: -1}).to_numpy()
        for each in (sites, earlier)
    )
    near = KDTree(points_m).query_ball_point(earlier_m, SAME_PLACE_M, return_sorted=True)
    return [
        row for rows, key in zip(near, then, strict=True) for row in rows if all(now[row] == key)
    ]


def _add_claims(outcome: Outcome, posed: PosedCover, solution: CoverSolution) -> None:
    """Add the bound, in the plan's own objective, and any shortfall."""
    listing, problem, total = posed.listing, posed.problem, float(posed.listing.demand.sum())
    in_reach = listing.is_settled.copy()
    in_reach[listing.pending[posed.possible_masts > 0]] = True
    lost = float(listing.demand[~in_reach].sum())
    least_left = lost
    if solution.servable_weight is not None:
        least_left += max(0.0, float(problem.demand.sum()) - solution.servable_weight)
    if not (listing.has_all_links and listing.looks_at_everyone):
        lost = least_left = 0.0
    else:
        outcome.details["reachable_share"] = 1 - lost / total
    if problem.budget is not None:
        # No place is proposed for a type that the budget cannot buy, so it is not an option.
        is_proposing = listing.settings.candidates is None and listing.settings.proposals != 0
        usual = listing.settings.by_type("cost").values() if is_proposing else ()
        if costs := [*listing.options["cost"], *usual]:
            outcome.details["least_cost"] = float(min(costs))
        if solution.servable_weight is not None or outcome.objective <= lost + 1e-12 * total:
            is_rounding = abs(outcome.objective - least_left) <= 1e-9 * total
            outcome.lower_bound = outcome.objective if is_rounding else least_left
        return
    outcome.lower_bound = solution.lower_bound if outcome.objective else 0.0
    shares = 1 - lost / total, 1 - least_left / total
    outcome.shortfalls = _shortfalls(outcome, listing, *shares, is_complete=solution.complete)
    if outcome.shortfalls and outcome.objective and (bound := solution.lower_bound) is not None:
        gap = max(0.0, 1 - bound / outcome.objective)
        outcome.notes.append(f"A plan that does as much costs at most {gap:.2%} less.")


def _shortfalls(
    outcome: Outcome,
    listing: OptionListing,
    reachable: float,
    servable: float,
    *,
    is_complete: bool,
) -> list[str]:
    wanted, users, reasons = listing.settings.coverage, outcome.users, []
    share = 1 - float(outcome.tables["regions"]["share"].sum())
    if "masts" in users:
        share = outcome.details["backed_share"]
        if len(ids := users["id"][listing.is_vital & (users["masts"] < listing.backup)]):
            reasons.append(f"The plan does not back up {name_some(ids)}.")
    if share < wanted - 1e-10:
        how = " with its backup" * ("masts" in users)
        reasons.append(solving.short_of_goal(share, wanted, how))
    if not reasons:
        return []
    if not len(listing.options) and listing.settings.proposals != 0:
        reasons.append(
            "No new site may be built: every position near that demand is in a keep_out area, "
            "within spacing_m of an existing site, or not on land. Ease those, or add candidates."
        )
    elif reachable < wanted - 1e-10 and "unreached_place" in users:
        stranded = users["demand"].groupby(users["unreached_place"]).sum().sort_values()
        why = outcome.tables["unreached"].set_index("place")["reason"][stranded.index[-1]]
        reasons.append(
            f"At most {solving.share_text(reachable)} can be covered from these candidates. "
            f"Another {solving.share_text(stranded.sum() / listing.demand.sum())} could be, but "
            f"only from places that no hub can reach, such as {stranded.index[-1]}. {why} Raise "
            "max_hops, or add a hub, a taller type, or more candidates or proposals."
        )
    elif reachable < wanted - 1e-10:
        reasons.append(
            f"At most {solving.share_text(reachable)} can be covered: no option reaches the "
            "rest. Add candidates or proposals, or a taller or stronger type, or ease keep_out."
        )
    elif servable < wanted - 1e-10:
        reasons.append(
            f"At most {solving.share_text(servable)} can be served, within the capacities and "
            "with one option on each mast. Add candidates, or a type with more capacity."
        )
    elif "masts" in users and is_complete:
        reasons.append("Too few masts could reach them. Add candidates, or a taller type.")
    elif listing.run.expired:
        reasons.append(solving.TIME_RAN_OUT)
    else:
        text = "No better plan was found. Try more candidates, or another "
        reasons.append(Message(text, Option("method"), "."))
    if _has_room_for_a_part(outcome, listing):
        fix = Fix("To serve more", settings={"split": True})
        reasons.append(Message("Some sites have room for part of a user.", fix))
    return [sentences(reasons, "coverage")]


def _has_room_for_a_part(outcome: Outcome, listing: OptionListing) -> bool:
    """Return whether a site has room for part of an unserved user in its reach."""
    capacity, old_count = listing.sites["capacity"].to_numpy(float), len(listing.existing)
    if listing.settings.split or np.isinf(capacity).all():
        return False
    is_waiting = outcome.users["site"].isna().to_numpy()[listing.pending]
    site, user, _ = listing.links.where(is_waiting[listing.links.user])
    room = capacity.copy()
    room[:old_count] -= outcome.sites["load"].to_numpy()[:old_count]
    is_too_large = listing.demand[listing.pending][user] > room[site]
    new = outcome.sites.iloc[old_count:]
    has_room = (new["load"] < new["capacity"] * (1 - 1e-6)).any() if len(new) else False
    return bool(
        (is_too_large & (room[site] > 1e-6 * capacity[site])).any() or (has_room and len(site))
    )
