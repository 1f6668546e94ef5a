"""`planner predict` says where there is signal. These are its columns and settings."""

from planner.core.declaration import OUTSIDE_AREA, SITE_STATUS, Model
from planner.core.settings import setting
from planner.models.backhaul import HAS_BACKHAUL
from planner.network.columns import CELL_COLUMNS, DEMAND, DEMAND_MBPS, DEVICE_COLUMNS, SUBCHANNEL
from planner.network.settings import NetworkSettings, TrafficSettings


class PredictSettings(TrafficSettings, NetworkSettings):
    """These are the settings of a prediction."""

    pixel_m: float | None = setting(
        "Side of the rasters' pixels [that of the demand's, or to suit]",
        at_least=0.01,
        at_most=100_000,
    )
    load: float | None = setting(
        "Share of the time that every cell transmits [from the users' traffic, or else 1]",
        at_least=0,
        at_most=1,
    )
    min_sinr_db: float | None = setting(
        "Least SINR on a covering layer's server [none]", at_least=-100, at_most=100
    )
    period: str | None = setting("For a `sleep` plan: the period, such as 04 [every cell ever on]")


PREDICT = Model(
    name="predict",
    summary="Predict the signal, the best server, the SINR and the rate.",
    objective="coverage",
    methods={},
    site_columns=(*CELL_COLUMNS, SUBCHANNEL, HAS_BACKHAUL, SITE_STATUS, OUTSIDE_AREA),
    user_columns=(DEMAND, DEMAND_MBPS, *DEVICE_COLUMNS),
    settings_type=PredictSettings,
    result_columns=(
        *("loss_db", "signal_dbm", "rsrp_dbm", "sinr_db", "rate_mbps", "covered", "limited_by"),
        *("uplink_dbm", "carried_demand", "lost", "load_before"),
        *("server", "user_count", "covered_demand", "area_km2"),
    ),
    lone_file="sites",
)
