"""What to say about a device plan."""

import pandas as pd

from planner.core.wording import count, number
from planner.models.tasks import results
from planner.plan.plan import Plan
from planner.plan.presentation import Chart, Figure, Presentation, led_by, part_of


def present(plan: Plan) -> Presentation:
    users = plan.users
    local, edge = users["place"].isin(["local"]), users["place"].isin(["edge"])
    planned = int((local | edge).sum())
    place = users["place"].astype(pd.CategoricalDtype(["edge", "local"]))
    verdict = "No task can finish in time."
    if planned:
        verdict = led_by(
            f"Send {count(edge.sum(), 'task')} to the edge and run {local.sum():,} locally, "
            f"for {results.joules(plan.objective)}.",
            f" {results.saving_sentence(plan)}",
        )
    return Presentation(
        verdict=verdict,
        figures=[
            Figure("Device energy", results.joules(plan.objective)),
            Figure("Tasks on time", part_of(planned, len(users))),
            Figure("Sent to the edge", f"{edge.sum():,}"),
            *results.energy_figures(plan),
        ],
        site_columns={"load": "CPU in use (GHz)", "cpu_ghz": "CPU (GHz)"},
        user_columns=results.TASK_LABELS,
        user_noun="device",
        utilisation=results.cpu_utilisation(plan),
        layers=results.device_layers(plan, "Where each task runs", place, "Runs at"),
        charts=_charts(plan) if planned else [],
        tables=results.unplanned_tables(plan),
        assumptions=[
            f"Each device has {number(plan.settings['bandwidth_mhz'])} MHz to itself, "
            "with no interference.",
            "Only the devices' energy counts, and results return in no time.",
            "A task that is sent uses the least power that meets its deadline, so it has no slack.",
        ],
    )


def _charts(plan: Plan) -> list[Chart]:
    users = plan.users
    local, edge = users["place"].isin(["local"]), users["place"].isin(["edge"])
    slack_s = {"Edge": users["slack_s"].where(edge), "Local": users["slack_s"].where(local)}
    charts = [
        results.energy_chart(plan, users["energy_j"] * local, users["energy_j"] * edge),
        results.slack_chart(slack_s, users["deadline_s"]),
    ]
    if "benders" in plan.tables:
        labels = {"iteration": "Iteration", "upper_bound": "Best plan", "lower_bound": "Bound"}
        bounds = plan.tables["benders"][list(labels)].rename(columns=labels)
        charts.append(
            Chart("Benders: both bounds", "line", bounds, "Iteration", "Energy (J)", steps=True)
        )
    return charts
