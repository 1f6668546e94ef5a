"""`device` and `fog` share this code. In both, a user is a device with one task and one link."""

from typing import Any, Literal

from planner.core.fields import Field
from planner.core.settings import Settings, setting

DATA_HEADERS: dict[str, Any] = {
    "aliases": (
        "data_size_mb",
        "input_size_mb",
        "task_size_mb",
        "input_data_mb",
        "input_mb",
        "payload_mb",
    ),
    "resembles": r"\b(data|size|payload|upload|[kmg]?(bytes|bits))\b|数据量",
    "other_units": ("kB", "B", "Mbit", "kbit", "bit"),
}
WORK_HEADERS: dict[str, Any] = {
    "aliases": ("work_gcycles", "workload_gcycles", "compute_gcycles"),
    "resembles": r"cycles|\b(cpu|workload|compute)\b",
    "other_units": ("Mcycles", "cycles"),
}
"""This and `DATA_HEADERS` say how files may name a task's work and data, in `offload` too."""

TASK_COLUMNS = (
    Field("data_mb", "The task's input data", above=0, **DATA_HEADERS),
    Field("cpu_gcycles", "The work of the whole task", above=0, **WORK_HEADERS),
    Field(
        "deadline_s", "The time by which the task must be finished", above=0, other_units=("ms",)
    ),
    Field("cpu_ghz", "The speed of the device's own CPU", above=0, other_units=("MHz",)),
)
LINK_COLUMNS = (
    Field("gain_db", "Channel gain to its site; from path loss if blank", optional=True, at_most=0),
    Field("site", "The id of its site; the nearest if blank", kind="text", optional=True),
)


class TaskSettings(Settings):
    """`device` and `fog` share these settings."""

    fading: Literal["none", "rayleigh"] = setting(
        "Fading on top of path loss, drawn from the seed; a given `gain_db` is left as it is",
        "none",
    )


RESULT_COLUMNS = ("place", "tx_w", "energy_j", "finish_s", "slack_s", "shortest_deadline_s")
