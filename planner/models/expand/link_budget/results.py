"""This module turns the chosen options into a plan's tables, and says what each new site adds."""

from dataclasses import replace

import geopandas as gpd
import numpy as np
import pandas as pd

from planner.core.arrays import NONE, Floats, Rows
from planner.core.messages import Message
from planner.core.wording import name_some
from planner.links.masts import mast_counts
from planner.models.backhaul.backhaul import Antennas
from planner.models.covering.frames import outcome_of
from planner.models.covering.lazy_greedy import best_first
from planner.models.expand.link_budget import LINK_BUDGET
from planner.models.expand.link_budget.allocation import Allocation
from planner.models.expand.link_budget.cells import cells_of, is_relay
from planner.models.expand.link_budget.formulation import PosedCover
from planner.models.expand.link_budget.listing import OptionListing
from planner.models.expand.link_budget.signals import CoveringLinks
from planner.models.expand.results import add_results, new_ids, stacked
from planner.models.expand.solving import LEAST_COST
from planner.network.cells import mast_numbers
from planner.network.devices import Devices
from planner.plan.plan import Outcome
from planner.plan.tables import with_position_columns, without_blank
from planner.solver.parts import with_backups
from planner.solver.problem import Assignments, CoverProblem, CoverSolution

_ALWAYS_WRITTEN = ("id", "on", "type", "cost", "status", "build_order", "candidate", "geometry")


def outcome_for(posed: PosedCover, solution: CoverSolution, before: CoverSolution) -> Outcome:
    """Return the tables, with no bound. `before` is what the existing sites can serve alone."""
    listing, demand, old_count = posed.listing, posed.listing.demand, len(posed.listing.existing)
    built: Rows = old_count + np.flatnonzero(solution.site_on[old_count:])
    new_links = listing.finder.links(listing.sites.iloc[built], listing.inputs.users, gaps=set())
    links = listing.existing_links.joined(new_links.at_rows(built))
    final, growing = _allocate(posed, links, solution), _allocate(posed, links, before)
    served = 1 - final.left
    covered_before = float(min(demand @ (1 - growing.left), demand @ served))
    built, added = _build_order(posed, growing, built, covered_before, float(demand @ served))

    sites, row_of = _sites(listing, built), np.full(len(listing.sites), NONE)
    row_of[np.append(np.arange(old_count), built)] = np.arange(len(sites))
    table = final.assignments()
    table = table._replace(site=row_of[table.site])
    outcome = _tables(listing, sites, links.at_rows(row_of), table)
    if listing.settings.budget is not None:
        outcome.objective = float(demand @ final.left)
    add_results(outcome, listing.settings, served, added, covered_before, listing.keep_out)
    curve = outcome.tables["build_order"]
    for name in sites.columns.intersection(["candidate", "upgrade_of"]):
        curve[name] = sites[name].array[old_count:]
    curve["cost_per_added"] = curve["cost"] / curve["added_demand"].where(added > 0)
    outcome.tables["candidates"] = with_position_columns(listing.candidates)
    outcome.users = without_blank(outcome.users, Devices._fields)
    outcome.archives = dict(listing.archives)
    outcome.notes, outcome.warnings = [*listing.inputs.notes], [*listing.inputs.warnings]
    if listing.backhaul:
        _add_backhaul(outcome, listing, links.at_rows(row_of), demand * served)
    if (listing.backup > 1).any():
        _add_backups(outcome, posed, links, served)
    if len(cells := cells_of(outcome.sites[outcome.sites["on"] & ~is_relay(outcome.sites)])[0]):
        network, radius_m = listing.finder.network(cells, np.empty((0, 2))), cells["radius_m"]
        outcome.warnings += network.range_warnings(np.arange(len(cells)), radius_m.to_numpy())
    return outcome


def _allocate(posed: PosedCover, links: CoveringLinks, solution: CoverSolution) -> Allocation:
    """Put each user in reach on the site that it would choose, if all then fit.

    Otherwise those with no site of unlimited room keep the solver's, and any room left is filled.
    """
    listing, demand = posed.listing, posed.listing.demand
    capacity = links.binding(listing.sites["capacity"], demand)
    allocation = Allocation(links, demand, capacity, listing.settings.split)
    links = links.where(solution.site_on[links.site])
    user, site = listing.finder.servers(listing.sites, links, len(demand))
    if (np.bincount(site, demand[user], len(capacity)) > capacity).any():
        unlimited = links.where(np.isinf(capacity[links.site]))
        user, site = listing.finder.servers(listing.sites, unlimited, len(demand))
    allocation.put(user, site, np.ones(len(user)))
    table = solution.assignments._replace(user=posed.first_rows[solution.assignments.user])
    table = table.where((allocation.left[table.user] > 0) & (table.carried > 0))
    allocation.put(table.user, table.site, table.share)
    for row in np.unique(links.site[np.isfinite(capacity[links.site])]):
        allocation.fill(row)
    return allocation


def _build_order(
    posed: PosedCover, growing: Allocation, built: Rows, before: float, after: float
) -> tuple[Rows, Floats]:
    """Return the options, each adding the most for its cost to those before it, and what each adds.

    A site follows those that carry its backhaul. Nobody moves on the way, so with capacities a
    step may be able to serve more than it says.
    """
    demand = posed.listing.demand
    cost, order, added = np.maximum(posed.problem.fixed_cost, LEAST_COST), [], []

    def gain(site: int) -> float:
        user, share = growing.would_take(site)
        return float(demand[user] @ share)

    parents = {}
    if backhaul := posed.listing.backhaul:
        rows = np.append(posed.listing.unjoined, built)
        tree = backhaul.tree(Antennas.of(posed.listing.sites.iloc[rows])).query("hops > 1")
        parents = dict(zip(rows[tree.index], rows[tree["parent"]], strict=True))

    def build(site: int) -> None:
        if site in parents:
            build(parents[site])
        if site not in order and site in built:
            order.append(site)
            added.append(gain(site))
            growing.fill(site)

    for site in best_first(built.tolist(), lambda site: gain(site) / cost[site]):
        build(site)
    if np.isfinite(posed.listing.sites["capacity"].to_numpy(float)).any() and order:
        so_far = np.minimum(before + np.cumsum(added), after)
        added = np.diff([before, *so_far[:-1], after]).tolist()
    return np.array(order, np.int64), np.array(added, float)


def _sites(listing: OptionListing, built: Rows) -> gpd.GeoDataFrame:
    old, new = listing.existing, listing.options.iloc[built - len(listing.existing)]
    order = pd.array(np.arange(1, len(built) + 1), dtype="Int64")
    new = new.assign(id=new_ids(old, len(built)), on=True, build_order=order)
    sites = stacked(old, new).astype({"on": bool, "cost": float})
    declared = {field.name for field in LINK_BUDGET.site_columns} | {*new, "cell_type"}
    return without_blank(sites, declared - {*_ALWAYS_WRITTEN})


def _tables(
    listing: OptionListing, sites: gpd.GeoDataFrame, links: CoveringLinks, served: Assignments
) -> Outcome:
    """Return the plan's sites and users, with the strongest other masts as backups."""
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
        split=listing.settings.split,
        backup=listing.backup if (listing.backup > 1).any() else None,
    )
    solution = with_backups(problem, served, problem.reach_limit)
    outcome = outcome_of(replace(listing.inputs, sites=sites), problem, solution)
    outcome.users["signal_dbm"] = links.signal_dbm.max(initial=0.0) - solution.user_level
    return outcome


def _add_backhaul(
    outcome: Outcome, listing: OptionListing, links: CoveringLinks, served: Floats
) -> None:
    """Add the tree, the places that no hub can reach, and the users that only those would cover."""
    assert listing.backhaul
    rows = np.append(listing.unjoined, np.arange(len(listing.existing), len(outcome.sites)))
    antennas = Antennas.of(
        outcome.sites.iloc[rows].reindex(columns=["antenna_height_m", "geometry"])
    )
    outcome.tables |= listing.backhaul.tables(outcome.sites, rows, antennas, links[:2], served)
    outcome.tables["unreached"] = listing.unreached
    lost = listing.unreached_links
    is_unreached = listing.sites["id"].isin(listing.unreached["place"]).to_numpy()
    lost = lost.where(is_unreached[lost.site] & ~np.isin(lost.user, listing.links.user))
    if len(lost.user):
        place = np.full(len(served), None)
        lost = lost.where(np.argsort(lost.signal_dbm, kind="stable"))
        place[listing.pending[lost.user]] = listing.sites["id"].to_numpy(object)[lost.site]
        outcome.users["unreached_place"] = pd.array(place, "str")


def _add_backups(outcome: Outcome, posed: PosedCover, links: CoveringLinks, served: Floats) -> None:
    """Add each user's `masts`, and warn of those that have fewer than they ask for."""
    listing, asked = posed.listing, posed.listing.backup
    masts = mast_counts(links.site, links.user, posed.problem.site_mast, len(asked))
    outcome.users["masts"] = np.minimum(masts, asked) * (served > 0)
    backed = listing.demand @ (served * (masts >= asked))
    outcome.details["backed_share"] = float(backed / listing.demand.sum())
    cannot = np.zeros(len(asked), bool)
    if listing.has_all_links:
        cannot[listing.pending] = posed.possible_masts < asked[listing.pending]
    is_short = ((served > 0) | listing.is_vital) & (outcome.users["masts"] < asked) & (asked > 1)
    reasons = {
        "cannot have the backup asked for, as too few masts could reach them": cannot,
        "have less backup than they ask for": ~cannot,
    }
    for reason, holds in reasons.items():
        if len(ids := outcome.users["id"][is_short & holds]):
            text = f"Users that {reason} ({len(ids):,}): {name_some(ids)}."
            outcome.warnings.append(Message(text, subject="backup"))
