"""Attach the devices to their sites, admit their tasks, and run a method."""

import logging
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
import pandas as pd

from planner.core.arrays import Flags
from planner.core.messages import Fix, Message
from planner.core.run import Run
from planner.models.fog import FogSettings
from planner.models.fog.branch_and_bound import solve_and_bound
from planner.models.fog.dual import solve_dual
from planner.models.fog.feasibility import Admission, admit, interior_start
from planner.models.fog.greedy import solve_greedy
from planner.models.fog.problem import Backhaul, FogProblem, FogTasks, build_backhaul, path_loss_db
from planner.models.fog.schedule import Schedule, TaskFlows, explain_unplanned, write_up
from planner.models.fog.subproblem import EnergyUse
from planner.models.tasks.cells import attach
from planner.plan.plan import Outcome
from planner.reading.inputs import Inputs

log = logging.getLogger(__name__)


@dataclass
class _Progress:
    """This records the energy at each iteration of a method, and its bound, details and notes."""

    run: Run
    steps: list[tuple[float, float]] = field(default_factory=list)
    best_j: float = np.inf
    lower_bound_j: float | None = None
    details: dict[str, float] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def record(self, local_j: float, radio_j: float) -> None:
        self.steps.append((local_j, radio_j))
        self.best_j = min(self.best_j, float(local_j + radio_j))
        self.run.report(self.best_j)

    def record_schedule(self, tasks: FogTasks, planned: Flags, schedule: Schedule) -> None:
        usage = schedule.usage(tasks, planned)
        self.record(float(tasks.weight @ usage.local_j), float(tasks.weight @ usage.radio_j))

    def table(self) -> pd.DataFrame:
        table = pd.DataFrame(self.steps, columns=["local_j", "radio_j"], dtype=float)
        table.insert(0, "iteration", np.arange(1, len(table) + 1))
        return table.assign(energy_j=table["local_j"] + table["radio_j"])


def solve(inputs: Inputs[FogSettings], method: str, run: Run) -> Outcome:
    """Run the named method, and return its tables, its energy in joules and any lower bound."""
    attachment = attach(inputs, run, partial(path_loss_db, inputs.settings))
    tasks = FogTasks.of(attachment)
    network, links = build_backhaul(attachment.inputs)
    # `greedy` starts from isolated cells, so it too can only plan what they can.
    usable = network.without_backhaul() if method in ("isolated", "greedy") else network
    restricted = len(usable.source) < len(network.source)
    admission = admit(tasks, usable, run.stage(run.remaining_s / 3))
    log.info("Admitted %d of %d tasks", admission.planned.sum(), len(tasks.site))
    progress, alone = _Progress(run), None
    if method == "auto" and np.any(network.source != network.target):
        alone = _isolated(tasks, network, run)
    if method == "greedy":
        watch = partial(progress.record_schedule, tasks, admission.planned)
        schedule, progress.details["helping_sites"] = solve_greedy(
            tasks, network, admission, inputs.settings.spare_energy, run, watch
        )
    else:
        schedule = _optimise(tasks, usable, admission, method, progress)

    outcome = write_up(attachment, tasks, admission.planned, schedule)
    if alone is not None:
        other = write_up(attachment, tasks, alone[0].planned, alone[1])
        counts = admission.planned.sum(), alone[0].planned.sum()
        if (-counts[1], other.objective) < (-counts[0], outcome.objective):
            outcome, admission = other, alone[0]
    outcome.lower_bound = None if restricted else progress.lower_bound_j
    outcome.details |= {"iterations": len(progress.steps), **progress.details}
    outcome.notes += progress.notes
    outcome.tables["iterations"] = progress.table()
    if links is not None:
        outcome.tables["backhaul"] = links
    if not admission.planned.all():
        explain_unplanned(outcome, tasks, usable, admission.planned, run)
        if restricted:
            text = f"`{method}` plans only tasks that fit in their own cell."
            fix = Fix("To use the backhaul, which may fit more", method="auto")
            outcome.shortfalls.append(Message(text, fix, subject="method"))
    return outcome


def _isolated(tasks: FogTasks, network: Backhaul, run: Run) -> tuple[Admission, Schedule]:
    """Plan each cell on its own, which is quick, in case `auto` runs out of time."""
    network, stage = network.without_backhaul(), run.stage(run.remaining_s)
    admission = admit(tasks, network, run.stage(run.remaining_s / 3))
    progress = _Progress(replace(stage, iteration_limit=1))
    return admission, _optimise(tasks, network, admission, "isolated", progress)


def _optimise(
    tasks: FogTasks, network: Backhaul, admission: Admission, method: str, progress: _Progress
) -> Schedule:
    problem = FogProblem.of(tasks, network, admission.planned)
    # Devices with no route run their whole task, whatever the others do.
    fixed_j = float(np.delete(tasks.all_local_j * admission.planned, problem.task).sum())
    if not len(problem.task):
        progress.lower_bound_j = fixed_j
        return Schedule(np.zeros(len(tasks.site)), TaskFlows.joined([]))

    def watch(use: EnergyUse) -> None:
        progress.record(fixed_j + use.local_j.sum(), use.radio_j.sum())

    def report(energy_j: float, lower_bound_j: float) -> None:
        progress.run.report(min(progress.best_j, fixed_j + energy_j), fixed_j + lower_bound_j)

    start = interior_start(problem, admission.rates_in(problem))
    if method == "dual":
        allocation, overload, _ = solve_dual(problem, start, progress.run, watch)
        progress.details["repaired_overload"] = overload
        if overload > 0:
            text = f"Repair: the iterate was up to {100 * overload:.2g}% over a site's CPU, so its "
            progress.notes.append(Message(text, "flows were scaled down to fit.", subject="method"))
    else:
        found = solve_and_bound(problem, start, progress.run, watch, report)
        allocation, progress.lower_bound_j = found.allocation, fixed_j + found.lower_bound_j
        progress.details["nodes"] = found.nodes
    return Schedule.of(tasks, problem, allocation)
