"""From the chosen options to a plan's tables: who serves whom, and what each new site adds."""

from dataclasses import replace

import geopandas as gpd
import numpy as np
import pandas as pd

from planner.core.arrays import NONE, Floats, Rows
from planner.core.wording import name_some
from planner.geo.space import Positions
from planner.links.masts import mast_counts
from planner.models.covering.frames import outcome_of
from planner.models.expand import EXISTING, MODEL
from planner.models.expand.cells import cells_of
from planner.models.expand.link_budget.allocation import Allocation
from planner.models.expand.link_budget.formulation import Posed
from planner.models.expand.link_budget.listing import Listing
from planner.models.expand.link_budget.options import keeping_inputs
from planner.models.expand.link_budget.signals import CoveringLinks
from planner.models.expand.results import (
    LEAST_COST,
    best_first,
    build_curve,
    new_ids,
    ranked_regions,
    stacked,
)
from planner.network.cells import mast_numbers
from planner.plan.plan import Outcome
from planner.plan.tables import with_position_columns
from planner.solver.parts import with_backups
from planner.solver.problem import Assignments, CoverProblem, CoverSolution

_ALWAYS_WRITTEN = ("id", "on", "type", "cost", "status", "build_order", "candidate", "geometry")


def outcome_for(posed: Posed, solution: CoverSolution, before: CoverSolution) -> Outcome:
    """`before` is what the existing sites can serve alone. The outcome has no bound."""
    listing, demand, old_count = posed.listing, posed.listing.demand, len(posed.listing.existing)
    built: Rows = old_count + np.flatnonzero(solution.site_on[old_count:])
    new_links = listing.budget.links(listing.sites.iloc[built], listing.user_xy, gaps=set())
    links = listing.existing_links.joined(new_links.at_rows(built))
    final, growing = _allocate(posed, links, solution), _allocate(posed, links, before)
    served = 1 - final.left
    covered_before = float(min(demand @ (1 - growing.left), demand @ served))
    built, added = _build_order(posed, growing, built, covered_before, float(demand @ served))

    sites, row_of = _sites(listing, built), np.full(len(listing.sites), NONE)
    row_of[np.append(np.arange(old_count), built)] = np.arange(len(sites))
    table = final.assignments()
    outcome = _tables(
        listing, sites, links.at_rows(row_of), table._replace(site=row_of[table.site])
    )
    if listing.settings["budget"] is not None:
        outcome.objective = float(demand @ final.left)
    points_m = listing.space.cartesian_m(listing.user_xy)
    within_m = listing.settings["cluster_m"] * (1 + 1e-9)
    outcome.users["region"], regions = ranked_regions(outcome.users, served, points_m, within_m)
    outcome.tables |= {
        "build_order": _curve(sites.iloc[old_count:], added, covered_before, demand.sum()),
        "regions": regions,
        "candidates": with_position_columns(listing.candidates),
    }
    outcome.details |= {
        "existing_share": float(covered_before / demand.sum()),
        "objective_label": MODEL.objective_under(listing.settings),
    }
    outcome.archives = dict(listing.archives)
    outcome.notes, outcome.warnings = [*listing.inputs.notes], [*listing.inputs.warnings]
    if listing.keep_out is not None:
        outcome.details["keep_out_wkt"] = listing.keep_out.wkt
    if covered_before:
        outcome.sites["baseline_on"] = sites["on"] & (sites["type"] == EXISTING)
        outcome.details["baseline"] = {"method": "existing sites"}
    if (listing.backup > 1).any():
        _add_backups(outcome, posed, links, served)
    _warn_of_long_links(outcome, listing)
    return outcome


def _allocate(posed: Posed, links: CoveringLinks, solution: CoverSolution) -> Allocation:
    """Everyone in reach of a site that is on goes to the strongest, if all then fit.

    Otherwise those with no site of unlimited room keep the solver's, and any room left is filled.
    """
    listing, demand = posed.listing, posed.listing.demand
    capacity = links.binding(listing.sites["capacity"], demand)
    allocation = Allocation(links, demand, capacity, listing.settings["split"])
    links = links.where(solution.site_on[links.site])
    bias_db = listing.sites["bias_db"].to_numpy(float)[links.site]
    links = links._replace(signal_dbm=links.signal_dbm + bias_db)
    site, user, _ = links.strongest()
    if (np.bincount(site, demand[user], len(capacity)) > capacity).any():
        site, user, _ = links.where(np.isinf(capacity[links.site])).strongest()
    allocation.put(user, site, np.ones(len(user)))
    table = solution.assignments._replace(user=posed.first_rows[solution.assignments.user])
    table = table.where((allocation.left[table.user] > 0) & (table.carried > 0))
    allocation.put(table.user, table.site, table.share)
    for row in np.unique(links.site[np.isfinite(capacity[links.site])]):
        allocation.fill(row)
    return allocation


def _build_order(
    posed: Posed, growing: Allocation, built: Rows, before: float, after: float
) -> tuple[Rows, Floats]:
    """The options, each adding the most for its cost to those before it, and what each adds.

    Nobody moves on the way, so with capacities a step may be able to serve more than it says.
    """
    demand = posed.listing.demand
    cost, order, added = np.maximum(posed.problem.fixed_cost, LEAST_COST), [], []

    def gain(site: int) -> float:
        user, share = growing.would_take(site)
        return float(demand[user] @ share)

    for site in best_first(built.tolist(), lambda site: gain(site) / cost[site]):
        order.append(site)
        added.append(gain(site))
        growing.fill(site)
    if np.isfinite(posed.listing.sites["capacity"].to_numpy(float)).any() and order:
        so_far = np.minimum(before + np.cumsum(added), after)
        added = np.diff([before, *so_far[:-1], after]).tolist()
    return np.array(order, np.int64), np.array(added, float)


def _sites(listing: Listing, built: Rows) -> gpd.GeoDataFrame:
    old, new = listing.existing, listing.options.iloc[built - len(listing.existing)]
    order = pd.array(np.arange(1, len(built) + 1), dtype="Int64")
    new = new.assign(id=new_ids(old, len(built)), on=True, build_order=order)
    sites = stacked(old, new).astype({"on": bool, "cost": float})
    declared = {field.name for field in MODEL.site_columns} | {*new, "cell_type"}
    empty = [name for name in declared & {*sites} - {*_ALWAYS_WRITTEN} if sites[name].isna().all()]
    return sites.drop(columns=empty)


def _tables(
    listing: Listing, sites: gpd.GeoDataFrame, links: CoveringLinks, served: Assignments
) -> Outcome:
    """The plan's sites and users, with the strongest other masts as backups."""
    on, demand, table = sites["on"].to_numpy(bool), listing.demand, links.table(by_signal=True)
    problem = CoverProblem(
        links=table,
        fixed_cost=sites["cost"].to_numpy(float),
        capacity=np.full(len(sites), np.inf),
        max_reach=np.full(len(sites), np.inf),
        in_service=on,
        forced_on=on,
        demand=demand,
        weight=demand,
        mast=mast_numbers(sites),
        split=listing.settings["split"],
        backup=listing.backup if (listing.backup > 1).any() else None,
    )
    solution = with_backups(problem, served, problem.reach_limit)
    users = keeping_inputs(listing.inputs.users, ["signal_dbm", "masts"])
    user = np.flatnonzero(solution.user_site != NONE)
    distance_m = np.full(len(users), np.nan)
    distance_m[user] = Positions.of(sites, users).distance_m(solution.user_site[user], user)
    inputs = replace(listing.inputs, sites=sites, users=users)
    outcome = outcome_of(inputs, problem, solution, distance_m)
    outcome.users["signal_dbm"] = links.signal_dbm.max(initial=0.0) - solution.user_level
    return outcome


def _add_backups(outcome: Outcome, posed: Posed, links: CoveringLinks, served: Floats) -> None:
    """Each user's `masts`, and who has fewer than it asks for."""
    listing, asked = posed.listing, posed.listing.backup
    masts = mast_counts(links.site, links.user, posed.problem.site_mast, len(asked))
    outcome.users["masts"] = np.minimum(masts, asked) * (served > 0)
    backed = listing.demand @ (served * (masts >= asked))
    outcome.details["backed_share"] = float(backed / listing.demand.sum())
    cannot = np.zeros(len(asked), bool)
    cannot[listing.pending] = (
        posed.possible_masts < asked[listing.pending]
    ) & listing.has_all_links
    is_short = ((served > 0) | listing.is_vital) & (outcome.users["masts"] < asked) & (asked > 1)
    reasons = {
        "cannot have the backup asked for, as too few masts could reach them": cannot,
        "have less backup than they ask for": ~cannot,
    }
    for reason, holds in reasons.items():
        if len(ids := outcome.users["id"][is_short & holds]):
            outcome.warnings.append(f"Users that {reason} ({len(ids):,}): {name_some(ids)}.")


def _curve(new: pd.DataFrame, added: Floats, before: float, total: float) -> pd.DataFrame:
    curve = build_curve(new, added, before, total)
    for name in ("candidate", "upgrade_of"):
        if name in new:
            curve[name] = new[name]
    curve["cost_per_added"] = curve["cost"] / curve["added_demand"].where(added > 0)
    return curve.reset_index(drop=True)


def _warn_of_long_links(outcome: Outcome, listing: Listing) -> None:
    """Add a warning if some cell serves further than the path loss holds."""
    cells, site = cells_of(outcome.sites[outcome.sites["on"]])
    if len(cells):
        network = listing.budget.network(cells, np.empty((0, 2)))
        outcome.warnings += network.range_warnings(
            np.arange(len(site)), cells["radius_m"].to_numpy()
        )
