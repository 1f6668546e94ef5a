"""`planner predict`: where there is signal. Here are its columns and settings."""

from planner.core.declaration import SITE_STATUS, Field, Model
from planner.links.fields import CELL_COLUMNS, RADIO_SETTINGS

OWN_SETTINGS = (
    Field(
        "pixel_m",
        "Side of the rasters' pixels [--cell-m, or to suit]",
        optional=True,
        at_least=0.01,
        at_most=100_000,
    ),
    Field(
        "load",
        "Share of the time that every cell transmits [from demand in Mbit/s, or else 1]",
        optional=True,
        at_least=0,
        at_most=1,
    ),
    Field(
        "mbps_per_person",
        "The traffic of each unit of `demand`",
        optional=True,
        above=0,
        at_most=1e6,
    ),
)

PREDICT = Model(
    name="predict",
    summary="Predict the signal, the best server and the SINR.",
    objective="coverage",
    methods={},
    site_columns=(*CELL_COLUMNS, SITE_STATUS),
    user_columns=(
        Field("demand", "People, or any other weight", default=1.0, at_least=0),
        Field("demand_mbps", "Traffic, which sets the cells' loads", optional=True, at_least=0),
    ),
    settings=(*RADIO_SETTINGS, *OWN_SETTINGS),
    generator=(),
    result_columns=(
        *("loss_db", "signal_dbm", "sinr_db", "covered"),
        *("server", "user_count", "covered_demand", "area_km2"),
    ),
    lone_file="sites",
)
