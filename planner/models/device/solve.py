"""From inputs to a plan: attach the devices, run a method, and write up its choice."""

import logging
from functools import partial

import geopandas as gpd
import numpy as np
import pandas as pd

from planner.core.arrays import Flags
from planner.core.run import Run
from planner.core.wording import count, name_some
from planner.models.device.benders import solve_benders
from planner.models.device.problem import (
    DeviceProblem,
    OffloadDecision,
    admit,
    choose_best,
    choose_edge,
    choose_local,
    path_loss_db,
)
from planner.models.tasks.cells import Attachment, after_earlier_plans, attach
from planner.models.tasks.results import name_unplanned, round_up, site_frame, user_frame
from planner.plan.plan import Outcome
from planner.reading.inputs import Inputs

log = logging.getLogger(__name__)


def solve(inputs: Inputs, method: str, run: Run) -> Outcome:
    inputs, notes = after_earlier_plans(inputs, run)
    path_loss = partial(
        path_loss_db,
        loss_1km_db=inputs.settings["loss_1km_db"],
        exponent=inputs.settings["loss_exponent"],
    )
    attachment = attach(inputs, run, path_loss)
    problem = DeviceProblem.of(inputs, attachment)
    planned = admit(problem, run)
    log.info("Admitted %d of %d tasks", planned.sum(), len(planned))
    trace = None
    if method == "benders":
        decision, trace = solve_benders(problem, planned, run)
    elif method == "auto":
        decision = choose_best(problem, planned, run)
    elif method == "local":
        decision = choose_local(problem, planned)
    else:
        decision = choose_edge(problem, planned)
    outcome = _write_up(inputs, attachment, problem, planned, decision)
    outcome.notes += notes
    outcome.warnings += _repairs(method, outcome.users)
    if trace is not None:
        _add_trace(outcome, trace)
    return outcome


def _write_up(
    inputs: Inputs,
    attachment: Attachment,
    problem: DeviceProblem,
    planned: Flags,
    decision: OffloadDecision,
) -> Outcome:
    sent = decision.sent
    power_w = np.where(sent, decision.power_w, 0.0)
    air_s = np.divide(problem.bits, problem.rate_bps(power_w), out=np.zeros(len(sent)), where=sent)
    energy_j = np.where(sent, power_w * air_s, problem.local_j * planned)
    finish_s = np.where(planned, np.where(sent, air_s + problem.edge_s, problem.local_s), np.nan)
    shortest_s = np.full(len(sent), np.nan)
    shortest_s[~planned] = round_up(problem.shortest_deadline_s(sent)[~planned])
    users = user_frame(inputs, attachment, planned).assign(
        place=pd.Series(["local", "edge"]).take(sent.astype(int)).array,
        tx_w=power_w,
        energy_j=energy_j,
        finish_s=finish_s,
        slack_s=np.maximum(problem.deadline_s - finish_s, 0.0),
        shortest_deadline_s=shortest_s,
    )
    users["place"] = users["place"].where(planned)
    objective = float(energy_j.sum())
    hopeless = ~problem.can_stay & ~problem.can_send
    return Outcome(
        sites=site_frame(inputs, attachment, sending=sent, load_ghz=problem.load_ghz(sent)),
        users=users,
        objective=objective,
        lower_bound=None if decision.excess_j is None else max(0.0, objective - decision.excess_j),
        shortfalls=[
            *name_unplanned(users, hopeless, "cannot finish in time, locally or at the edge"),
            *name_unplanned(users, ~planned & ~hopeless, "found no room in the site's cpu_ghz"),
        ],
        details={
            "local_j": float(energy_j[~sent].sum()),
            "radio_j": float(energy_j[sent].sum()),
            "all_local_j": float(problem.local_j[planned].sum()),
            "offloaded_tasks": int(sent.sum()),
            "late_if_local": int((planned & ~problem.can_stay).sum()),
        },
        notes=attachment.notes,
        warnings=attachment.warnings,
    )


def _repairs(method: str, users: gpd.GeoDataFrame) -> list[str]:
    """Where `local` or `edge` had to break its own rule."""
    if method not in ("local", "edge"):
        return []
    other = "edge" if method == "local" else "local"
    ids = users["id"][users["place"] == other]
    cause = "would be late on the device" if method == "local" else "would be late or find no room"
    message = f"Repair: {count(len(ids), 'task')} {cause}; place is `{other}` for {name_some(ids)}."
    return [message] if len(ids) else []


def _add_trace(outcome: Outcome, trace: pd.DataFrame) -> None:
    outcome.tables["benders"] = trace
    outcome.details |= {
        "iterations": len(trace),
        "dinkelbach_iterations": int(trace["dinkelbach_iterations"].max()),
        "optimality_cuts": int(trace["optimality_cuts"].sum()),
        "feasibility_cuts": int(trace["feasibility_cuts"].sum()),
    }
    if trace["upper_bound"].isna().all():
        outcome.warnings.append(
            "Benders found no feasible choice in time, so this is the plan of `local`. "
            "Raise --time-limit, or use --method auto."
        )
