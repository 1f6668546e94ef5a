"""What `device` and `fog` share: each user is a device with one task and one radio link."""

from planner.core.declaration import Field

TASK_COLUMNS = (
    Field("data_mb", "The task's input data", above=0),
    Field("cpu_gcycles", "The work of the whole task", above=0),
    Field("deadline_s", "The time by which the task must be finished", above=0),
    Field("cpu_ghz", "The speed of the device's own CPU", above=0),
)
LINK_COLUMNS = (
    Field("gain_db", "Channel gain to its site; from path loss if blank", optional=True, at_most=0),
    Field("site", "The id of its site; the nearest if blank", kind="text", optional=True),
)
FADING = Field(
    "fading",
    "Fading on top of path loss, drawn from the seed; a given `gain_db` is left as it is",
    default="none",
    kind="text",
    choices=("none", "rayleigh"),
)
RESULT_COLUMNS = ("place", "tx_w", "energy_j", "finish_s", "slack_s", "shortest_deadline_s")
