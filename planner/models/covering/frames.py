"""Between a `CoverSolution` and a plan's tables."""

from collections.abc import Callable
from dataclasses import replace

import geopandas as gpd
import numpy as np
import pandas as pd

from planner.core.arrays import Floats
from planner.core.run import EarlierPlan, Run
from planner.plan.plan import Outcome
from planner.reading.inputs import Inputs
from planner.solver.evaluate import evaluate
from planner.solver.nearest import busiest_sites
from planner.solver.problem import UNSERVED, CoverProblem, CoverSolution, OnPlan, SolverState


def outcome_of(
    inputs: Inputs,
    problem: CoverProblem,
    solution: CoverSolution,
    distance_m: Floats | None = None,
) -> Outcome:
    """The input's tables with the columns that all covering plans have.

    Sites get `on`, `radius_m`, `load` and `user_count`; users get `site` and `distance_m`.
    Give each user's `distance_m` when the problem's level is something else.
    """
    distance_m = solution.user_level if distance_m is None else distance_m
    served, table = solution.user_site != UNSERVED, solution.assignments
    sites: gpd.GeoDataFrame = inputs.sites.assign(
        on=solution.site_on,
        radius_m=site_radius_m(solution, distance_m),
        load=table.by_site(problem.demand, problem.site_count),
        user_count=np.bincount(table.site[table.rank == 1], minlength=problem.site_count),
    )
    site_ids = np.append(sites["id"].to_numpy(object), np.array([None]))
    users = inputs.users.assign(
        site=site_ids[solution.user_site], distance_m=np.where(served, distance_m, np.nan)
    )
    outcome = Outcome(
        sites=sites,
        users=users,
        objective=solution.objective,
        lower_bound=solution.lower_bound,
        solver_state=solution.state,
    )
    if not table.is_whole:
        ends = {"user": users["id"].to_numpy()[table.user], "site": site_ids[table.site]}
        outcome.tables["assignments"] = pd.DataFrame(table._asdict() | ends)
    return outcome


def site_radius_m(solution: CoverSolution, distance_m: Floats) -> Floats:
    """For each site, the distance of its furthest user."""
    served = solution.user_site != UNSERVED
    radius_m = np.zeros(len(solution.site_on))
    np.fmax.at(radius_m, solution.user_site[served], distance_m[served])
    return radius_m


def served_share(problem: CoverProblem, solution: CoverSolution) -> float:
    weight = problem.weight if problem.weight.any() else np.ones(problem.user_count)
    return float((weight * solution.assignments.served_shares(len(weight))).sum() / weight.sum())


def add_baseline(
    outcome: Outcome,
    method: str,
    problem: CoverProblem,
    baseline: CoverSolution,
    distance_m: Floats | None = None,
) -> None:
    """Record the plan that savings are measured against, for the summary and the map."""
    distance_m = baseline.user_level if distance_m is None else distance_m
    outcome.sites["baseline_on"] = baseline.site_on
    outcome.sites["baseline_radius_m"] = site_radius_m(baseline, distance_m)
    outcome.details["baseline"] = {
        "method": method,
        "objective": baseline.objective,
        "served_share": served_share(problem, baseline),
    }


def warm_start(inputs: Inputs, problem: CoverProblem, run: Run) -> CoverSolution | None:
    """As much of `run.warm_start` as still holds, matched by id. It takes no upgrades.

    Users are left unserved if their site is gone, out of reach, full, or beyond `max_sites`.
    """
    if run.warm_start is None:
        return None
    earlier = run.warm_start.users.drop_duplicates("id").set_index("id")["site"]
    user_site = pd.Index(inputs.sites["id"]).get_indexer(earlier.reindex(inputs.users["id"]))
    linked = evaluate(problem, user_site)
    user_site = linked.user_site

    nearest_first = np.argsort(linked.user_level, kind="stable")[: (user_site != UNSERVED).sum()]
    their_sites = user_site[nearest_first]
    load = pd.Series(problem.demand[nearest_first]).groupby(their_sites).cumsum().to_numpy()
    user_site[nearest_first[load > problem.capacity[their_sites] * (1 + 1e-9)]] = UNSERVED

    if problem.max_sites is not None:
        kept = busiest_sites(problem, evaluate(problem, user_site))
        user_site[~kept[user_site]] = UNSERVED
    return replace(evaluate(problem, user_site), state=_carried_state(inputs, run.warm_start))


def _carried_state(inputs: Inputs, earlier: EarlierPlan) -> SolverState | None:
    """The solver's state after an earlier plan, for the sites and users of this one."""
    state = earlier.solver_state
    counts = len(earlier.users), len(earlier.sites)
    if state is None or (len(state.user_price), len(state.upgrade_price)) != counts:
        return None

    def carried(values: Floats, table: str, fill: float) -> Floats:
        by_id = pd.Series(values, getattr(earlier, table)["id"])
        return by_id.reindex(getattr(inputs, table)["id"], fill_value=fill).to_numpy(copy=True)

    by_site = (carried(values, "sites", 0.0) for values in state[1:])
    return SolverState(carried(state.user_price, "users", np.nan), *by_site)


def announcer(run: Run, outcome: Callable[[CoverSolution], Outcome]) -> OnPlan | None:
    """Passes the engine's complete plans on to whoever watches the run."""
    if (on_plan := run.on_plan) is None:
        return None
    return lambda solution: on_plan(outcome(solution)) if solution.complete else None
