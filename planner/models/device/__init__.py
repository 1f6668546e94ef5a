"""Each device runs its task itself or sends it whole to its site."""

from planner.core.declaration import SITE_STATUS, UNLIMITED, Field, Model
from planner.models.tasks import FADING, LINK_COLUMNS, RESULT_COLUMNS, TASK_COLUMNS

MODEL = Model(
    name="device",
    summary="Run each task on its device or at its site, for the least device energy.",
    objective="device energy (J)",
    methods={
        "auto": "The least power in closed form, and an exact knapsack for a shared CPU",
        "benders": "Benders decomposition, with Dinkelbach's method for each device's power",
        "local": "Every task on its device, unless it would be late there",
        "edge": "Every task at its site, unless it would be late there or finds no room",
    },
    site_columns=(
        Field("cpu_ghz", "CPU shared by the tasks sent there", default=UNLIMITED, at_least=0),
        SITE_STATUS,
    ),
    user_columns=(
        *TASK_COLUMNS,
        Field("edge_ghz", "The CPU that the task takes at its site", above=0),
        Field("max_power_dbm", "The device's highest transmit power", default=23.0),
        *LINK_COLUMNS,
    ),
    settings=(
        Field("bandwidth_mhz", "Each device's bandwidth", default=20.0, above=0, at_most=1e15),
        Field(
            "noise_dbm",
            "Noise power over that bandwidth",
            default=-97.0,
            at_least=-300,
            at_most=100,
        ),
        Field(
            "chip",
            "A device's joules per cycle, over its speed squared",
            1e-27,
            above=0,
            at_most=1e9,
        ),
        Field("loss_1km_db", "Path loss at 1 km", default=128.1, above=0),
        Field("loss_exponent", "How fast path loss grows with distance", default=3.76, above=0),
        FADING,
    ),
    generator=(
        Field("users", "Devices in all", default=30, kind="integer", at_least=1),
        Field("sites", "Cells, on a square grid", default=1, kind="integer", at_least=1),
        Field("radius_m", "A cell's radius", default=100.0, above=1),
        Field("data_mb", "Mean task data; tasks have 0.2 to 1.8 times this", default=4.0, above=0),
        Field("cpu_gcycles", "Mean task work, spread likewise", default=0.5, above=0),
        Field("edge_ghz", "Site CPU for a task of mean work", default=10.0, above=0),
        Field("site_ghz", "Each site's shared CPU; unlimited if unset", optional=True, at_least=0),
    ),
    result_columns=RESULT_COLUMNS,
    takes_links=True,
    run_options={"from_plan": ("auto", "benders", "local", "edge")},
)
