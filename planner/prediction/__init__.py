"""`planner predict`: where there is signal. Here are its columns and settings."""

from planner.core.declaration import SITE_STATUS, Model
from planner.core.fields import Field
from planner.core.settings import Settings, setting
from planner.network.columns import CELL_COLUMNS
from planner.network.settings import RadioSettings


class RasterSettings(Settings):
    """The settings that a prediction has besides those of the radio."""

    pixel_m: float | None = setting(
        "Side of the rasters' pixels [--cell-m, or to suit]", at_least=0.01, at_most=100_000
    )
    load: float | None = setting(
        "Share of the time that every cell transmits [from demand in Mbit/s, or else 1]",
        at_least=0,
        at_most=1,
    )
    mbps_per_person: float | None = setting(
        "The traffic of each unit of `demand`", above=0, at_most=1e6
    )


class PredictSettings(RasterSettings, RadioSettings):
    """All the settings of a prediction."""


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
    settings_type=PredictSettings,
    result_columns=(
        *("loss_db", "signal_dbm", "sinr_db", "covered"),
        *("server", "user_count", "covered_demand", "area_km2"),
    ),
    lone_file="sites",
)
