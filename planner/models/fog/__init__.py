"""Each device splits its task between itself, its site and that site's backhaul neighbours."""

from planner.core.declaration import SITE_STATUS, Field, Model
from planner.models.tasks import FADING, LINK_COLUMNS, RESULT_COLUMNS, TASK_COLUMNS

TOPOLOGIES = ("mesh", "ring", "star-max", "star-min", "none")

MODEL = Model(
    name="fog",
    summary="Split each task between its device and cooperating sites, for the least energy.",
    objective="weighted device energy (J)",
    methods={
        "auto": "An interior-point method, with a lower bound from the sites' CPU prices",
        "dual": "The paper's Algorithm 1: a penalty, priced constraints and a Lambert-W step",
        "greedy": "The paper's Algorithm 2: sites with CPU to spare help the costliest cells",
        "isolated": "Each cell on its own, with no use of the backhaul",
    },
    site_columns=(Field("cpu_ghz", "CPU shared by the work done there", at_least=0), SITE_STATUS),
    user_columns=(
        *TASK_COLUMNS,
        Field("weight", "What a joule of this device counts for", default=1.0, above=0),
        *LINK_COLUMNS,
    ),
    settings=(
        Field(
            "bandwidth_mhz",
            "Each cell's bandwidth, shared by TDMA",
            default=4.0,
            above=0,
            at_most=1e15,
        ),
        Field(
            "noise_dbm",
            "Noise power over that bandwidth",
            default=-100.0,
            at_least=-300,
            at_most=100,
        ),
        Field(
            "chip",
            "A device's joules per cycle, over its speed squared",
            1e-26,
            above=0,
            at_most=1e9,
        ),
        Field(
            "backhaul",
            "How sites are linked, or a file with `from_site`, `to_site` and `rate_mbps`",
            default="mesh",
            kind="path",
            choices=TOPOLOGIES,
        ),
        Field("backhaul_mbps", "Each task's rate on a backhaul link", default=2.0, at_least=0),
        Field("frequency_ghz", "The carrier, for path loss", default=2.5, above=0),
        FADING,
        Field(
            "admit_bits_hz",
            "Tasks that fit only if sent at more bit/s per Hz than this are left unplanned",
            default=30.0,
            above=0,
            at_most=100,
        ),
        Field(
            "spare_energy",
            "For `greedy`: CPU is spare if a cell can do without it for this share more energy",
            default=0.01,
            at_least=0,
        ),
    ),
    generator=(
        Field("sites", "Cells, on a square grid", default=4, kind="integer", at_least=1),
        Field("users", "Devices in all, dealt evenly to cells", 28, kind="integer", at_least=1),
        Field("spacing_m", "Distance between neighbouring sites", default=400.0, above=0),
        Field("data_mb", "Each task's data (40 kbit; the paper prints 2.5)", 0.005, above=0),
        Field("deadline_s", "Each task's deadline", default=0.1, above=0),
        Field("backhaul", "How sites are linked", "mesh", kind="text", choices=TOPOLOGIES),
    ),
    result_columns=(
        *RESULT_COLUMNS,
        *("offloaded_share", "local_ghz", "slot_s", "local_j", "radio_j", "frame_s", "guest_ghz"),
    ),
    takes_links=True,
    run_options={
        "from_plan": ("auto", "dual", "greedy", "isolated"),
        "iterations": ("auto", "dual", "isolated"),
    },
)
