"""The pipeline turns checked inputs into an audited plan."""

import logging
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import pandas as pd

from planner.api.fingerprint import inputs_fingerprint
from planner.api.folder import Plan
from planner.api.workers import cluster_at
from planner.core.declaration import Model
from planner.core.errors import AuditError, unknown_name
from planner.core.messages import Message, Option
from planner.core.run import OPTIMAL_GAP, Run, TracePoint
from planner.models.dispatch import check, planned_cells
from planner.models.headline import find_caveats
from planner.models.interface import code_of
from planner.plan.audit import exceeds
from planner.plan.plan import Outcome
from planner.plan.tables import with_position_columns
from planner.reading.inputs import Inputs

_log = logging.getLogger(__name__)
_MOST_TRACE_POINTS = 500


def solve_inputs(
    model: Model,
    inputs: Inputs,
    method: str,
    run: Run,
    on_plan: Callable[[Plan], None] | None = None,
    scheduler: str | None = None,
) -> Plan:
    """Run one method on the clock, and audit what it returns.

    `on_plan` is given better plans as a search finds them, each audited too. The Dask cluster
    at `scheduler` takes the jobs of a method that shares out its work.
    """
    if method not in model.methods:
        raise unknown_name(f"{model.name} method", method, model.methods)
    code = code_of(model, inputs.settings.as_dict())
    limits = (run.seed, run.time_limit_s, run.iteration_limit, run.threads, run.solver)
    earlier = [plan and (plan.sites, plan.users) for plan in (run.warm_start, run.from_plan)]
    fingerprint = inputs_fingerprint(model, inputs, method, limits, earlier)
    inputs = code.complete(inputs)

    def audited(outcome: Outcome) -> Plan:
        run.abandon_at.check()
        return replace(_audited(outcome, model, inputs, method, run), fingerprint=fingerprint)

    if on_plan:
        run.on_plan = lambda outcome: on_plan(audited(outcome))
    _log.info(
        "%s by %s: %d sites, %d users", model.name, method, len(inputs.sites), len(inputs.users)
    )
    if scheduler is not None and method not in model.run_options.get("scheduler", ()):
        idle = Message(
            Option("scheduler"),
            f" was ignored: {model.name} by {method} runs on this machine alone.",
        )
        inputs, scheduler = replace(inputs, warnings=[*inputs.warnings, idle]), None
    warnings: list[str] = []
    with cluster_at(scheduler, warnings) as cluster, _interruptible(run), run.clock.in_use():
        run.cluster = cluster or run.cluster
        run.started_s = run.clock.now_s()
        outcome = code.solve(inputs, method, run)
    outcome.warnings += warnings
    _log.info("Solved in %.2f s, compiling aside. Auditing", run.elapsed_s)
    return audited(outcome)


def _audited(outcome: Outcome, model: Model, inputs: Inputs, method: str, run: Run) -> Plan:
    solve_seconds = run.elapsed_s
    plan = Plan(
        **vars(outcome),
        model=model.name,
        method=method,
        status="feasible",
        served_share=_served_share(model.demand_under(inputs.settings.as_dict()), outcome),
        solve_seconds=solve_seconds,
        seed=run.seed,
        time_limit_s=run.time_limit_s,
        settings=inputs.settings.as_dict(),
    )
    settle_status(plan)
    _add_context(plan, inputs, run)
    caveats = find_caveats(model, inputs, plan.sites, plan.users)
    plan.details["caveats"] = [caveat._asdict() for caveat in caveats]
    if violations := check(plan).violations:
        raise AuditError(f"The {method} plan failed its audit. {' '.join(violations)}")
    plan.tables["cells"] = with_position_columns(planned_cells(plan).table())
    return plan


def _served_share(column: str | None, outcome: Outcome) -> float:
    users = outcome.users
    demand = users[column].to_numpy() if column else np.ones(len(users))
    if not demand.any():
        demand = np.ones(len(users))
    served = users["site"].notna().to_numpy(float)
    if "assignments" in outcome.tables:
        shares = outcome.assignments.query("rank == 1").groupby("user")["share"].sum()
        served = shares.reindex(users["id"], fill_value=0.0).clip(upper=1.0).to_numpy()
    return float((demand * served).sum() / demand.sum()) if len(users) else 1.0


def settle_status(plan: Plan) -> None:
    """Set a plan's status by its shortfalls and its bound."""
    if plan.shortfalls:
        plan.status, plan.lower_bound = "partial", None
    elif plan.lower_bound is not None and not exceeds(plan.lower_bound, plan.objective):
        # Only rounding is clipped: a bound that is truly above the plan fails the audit.
        plan.lower_bound = float(min(plan.lower_bound, plan.objective))
        if plan.gap is not None and plan.gap <= OPTIMAL_GAP:
            plan.status = "optimal"


def _add_context(plan: Plan, inputs: Inputs, run: Run) -> None:
    """Carry over what the folder needs in order to stand alone."""
    plan.notes = inputs.notes + plan.notes
    plan.warnings = inputs.warnings + plan.warnings + plan.shortfalls
    if run.interrupt.is_set():
        plan.warnings.append("Interrupted: this is the best plan found until then.")
    plan.tables |= inputs.tables
    if inputs.area:
        plan.details["area"] = inputs.area._asdict()
    if inputs.links is not None:
        plan.tables["links"] = inputs.links.drop(columns=["site_row", "user_row"])
    if run.trace:
        points = run.trace[:: 1 + len(run.trace) // _MOST_TRACE_POINTS]
        points.append(TracePoint(plan.solve_seconds, plan.objective, plan.lower_bound))
        plan.tables["convergence"] = pd.DataFrame(points, dtype=float)


@contextmanager
def _interruptible(run: Run) -> Iterator[None]:
    """The first Ctrl-C asks the solver for its best plan so far; a second one aborts."""
    on_main_thread = threading.current_thread() is threading.main_thread()
    if not on_main_thread or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return

    def ask_to_stop(*_: object) -> None:
        run.interrupt.set()
        signal.signal(signal.SIGINT, signal.default_int_handler)

    signal.signal(signal.SIGINT, ask_to_stop)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
