"""What both task models put in a plan: its columns and messages, its figures and charts."""

import geopandas as gpd
import numpy as np
import pandas as pd

from planner.core.arrays import Flags, Floats
from planner.core.wording import count, name_some, number
from planner.geo.space import has_positions
from planner.models.tasks.cells import Attachment
from planner.plan.plan import Plan
from planner.plan.presentation import Chart, Figure, Layer
from planner.reading.inputs import Inputs

TASK_LABELS = {
    "place": "Runs at",
    "data_mb": "Data (MB)",
    "cpu_gcycles": "Work (Gcycles)",
    "gain_db": "Gain (dB)",
    "tx_w": "Transmit power (W)",
    "energy_j": "Energy (J)",
    "deadline_s": "Deadline (s)",
    "slack_s": "Slack (s)",
}


def user_frame(inputs: Inputs, attachment: Attachment, planned: Flags) -> gpd.GeoDataFrame:
    """The users with their channel. A task that is not planned has no site."""
    site_ids = inputs.sites["id"].take(attachment.site).reset_index(drop=True)
    return inputs.users.assign(
        site=site_ids.where(planned),
        distance_m=np.where(planned, attachment.distance_m, np.nan),
        gain_db=attachment.gain_db,
    )


def site_frame(
    inputs: Inputs, attachment: Attachment, *, sending: Flags, load_ghz: Floats
) -> gpd.GeoDataFrame:
    """The sites with their CPU load, and a radius that holds each device that sends to them."""
    radius_m = np.zeros(len(inputs.sites))
    np.fmax.at(radius_m, attachment.site[sending], attachment.distance_m[sending])
    receiving = np.bincount(attachment.site[sending], minlength=len(radius_m)) > 0
    on = receiving | (load_ghz > 0) | (inputs.sites["status"] == "on")
    return inputs.sites.assign(on=on, radius_m=radius_m, load=load_ghz)


def round_up(seconds: Floats, digits: int = 4) -> Floats:
    """A deadline that works must still work as printed."""
    unit = 10 ** (np.floor(np.log10(seconds)) - digits + 1)
    rounded = np.ceil(seconds / unit * (1 - 1e-14)) * unit
    return np.array([float(f"{value:.{digits}g}") for value in rounded])


def name_unplanned(users: gpd.GeoDataFrame, which: Flags, cause: str) -> list[str]:
    """A shortfall that names these tasks with their shortest deadlines, if there are any."""
    if not which.any():
        return []
    late = users[which]
    names = name_some(
        f"{name} {number(shortest_s)} s (has {number(deadline_s)} s)"
        for name, shortest_s, deadline_s in zip(
            late["id"], late["shortest_deadline_s"], late["deadline_s"], strict=True
        )
    )
    return [
        f"{count(len(late), 'task')} {cause}. The shortest deadline that would work: {names}. "
        "users.csv gives each in shortest_deadline_s."
    ]


def joules(energy_j: float) -> str:
    return f"{number(energy_j, 4)} J"


def energy_figures(plan: Plan) -> list[Figure]:
    return [
        Figure("Computing on devices", joules(plan.details["local_j"])),
        Figure("Transmitting", joules(plan.details["radio_j"])),
        Figure("Highest transmit power", f"{number(plan.users['tx_w'].max(), 3)} W"),
    ]


def saving_sentence(plan: Plan) -> str:
    """The plan against running the same tasks on their devices."""
    energy_j, all_local_j = plan.objective, plan.details["all_local_j"]
    if late_locally := plan.details["late_if_local"]:
        return f"On their devices alone, {late_locally:,} of these tasks would be late."
    if energy_j >= all_local_j * (1 - 1e-9):
        return f"Running them all locally takes {joules(all_local_j)}."
    saved = 1 - energy_j / all_local_j
    return f"That is {saved:.1%} less than the {joules(all_local_j)} of running them all locally."


def cpu_utilisation(plan: Plan) -> pd.Series:
    limit_ghz = plan.sites["cpu_ghz"]
    return plan.sites["load"] / limit_ghz.where((limit_ghz > 0) & (limit_ghz < float("inf")))


def device_layers(plan: Plan, title: str, colour_by: pd.Series, legend: str) -> list[Layer]:
    """The planned devices, coloured by a value each; nothing if they have no positions."""
    planned = plan.users[plan.users["site"].notna()]
    if planned.empty or not has_positions(planned):
        return []
    labels = {"id": "Device", "site": "Site"}
    labels |= {column: TASK_LABELS[column] for column in ("tx_w", "energy_j", "slack_s")}
    features = planned[[*labels, "geometry"]].rename(columns=labels)
    features.insert(2, legend, colour_by)
    return [Layer(title, features, colour_by=legend, legend=legend)]


def energy_chart(plan: Plan, local_j: pd.Series, radio_j: pd.Series, most: int = 30) -> Chart:
    """Computing against transmitting: by device while they are few, else by cell."""
    key, noun = ("id", "device") if len(plan.users) <= most else ("site", "cell")
    parts = pd.DataFrame({"Computing on the device": local_j, "Transmitting": radio_j})
    split = parts.groupby(plan.users[key].where(plan.users["site"].notna()), sort=False).sum()
    title = f"Energy by {noun}" + (f" (the {most} that spend most)" if len(split) > most else "")
    data = split.loc[split.sum(axis=1).nlargest(most).index].rename_axis(noun).reset_index()
    return Chart(title, "bar", data, noun.title(), "Energy (J)", stacked=True)


def slack_chart(slack_s: dict[str, pd.Series], deadline_s: pd.Series) -> Chart:
    """A histogram of each kind of slack, as a share of the deadline."""
    shares = pd.DataFrame({name: 100 * slack / deadline_s for name, slack in slack_s.items()})
    samples = shares.round(3).dropna(axis=1, how="all")
    return Chart("Deadline slack", "histogram", samples, "Slack (% of the deadline)", "Tasks")


def unplanned_tables(plan: Plan) -> dict[str, pd.DataFrame]:
    labels = {
        "id": "Device",
        "data_mb": "Data (MB)",
        "cpu_gcycles": "Work (Gcycles)",
        "deadline_s": "Deadline (s)",
        "shortest_deadline_s": "Shortest deadline that would work (s)",
    }
    late = pd.DataFrame(plan.users.loc[plan.users["site"].isna(), list(labels)])
    return {} if late.empty else {"Tasks that are not planned": late.rename(columns=labels)}
