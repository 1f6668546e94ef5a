"""`planner calibrate`: the path loss fitted to a drive test. Here are its columns and settings."""

from typing import Any

from planner.core.declaration import Field, Model
from planner.links.fields import CELL_COLUMNS, RADIO_SETTINGS


def _column(name: str, text: str, headers: str, **limits: Any) -> Field:
    return Field(name, text, optional=True, aliases=tuple(headers.split()), **limits)


_MEASUREMENT_COLUMNS = (
    Field(
        "site",
        "The id of the cell that was measured [the only one]",
        kind="text",
        optional=True,
        aliases=("site_id", "siteid", "cell", "cell_id", "cellid", "serving_cell", "gateway"),
    ),
    _column(
        "loss_db",
        "Path loss, without the antennas",
        "loss pathloss path_loss pathloss_db path_loss_db pl_db 路径损耗 路损",
        above=0,
        at_most=300,
    ),
    _column(
        "signal_dbm",
        "Power received over the whole band",
        "signal signal_strength signal_strength_dbm rssi rssi_dbm rx_power rx_power_dbm rx_dbm "
        "rx_level rx_level_dbm rxlev_dbm received_power received_power_dbm level_dbm 接收电平",
        at_least=-200,
        at_most=0,
    ),
    _column(
        "rsrp_dbm",
        "LTE's power received in one subcarrier",
        "rsrp lte_rsrp lte_rsrp_dbm serving_rsrp serving_cell_rsrp",
        at_least=-200,
        at_most=0,
    ),
    _column(
        "user_height_m",
        "Height of the moving antenna above the ground [the setting]",
        "height height_m antenna_height antenna_height_m user_height rx_height rx_height_m "
        "ue_height ue_height_m agl agl_m height_agl height_agl_m",
        above=0,
        at_most=300,
    ),
    *(each for each in CELL_COLUMNS if each.name in ("frequency_ghz", "frequency_mhz")),
)

OWN_SETTINGS = (
    Field("block_m", "Side of the blocks that are held out [to suit]", optional=True, at_least=1),
    Field(
        "reliability",
        "Share of the places where the suggested margin should be enough",
        default=0.9,
        at_least=0.5,
        at_most=0.999,
    ),
    Field(
        "loss_includes_antenna",
        "The measured `loss_db` holds the antenna's pattern too",
        default=False,
        kind="flag",
    ),
)

CALIBRATE = Model(
    name="calibrate",
    summary="Fit the path loss to measurements.",
    objective="error (dB)",
    methods={},
    site_columns=CELL_COLUMNS,
    user_columns=_MEASUREMENT_COLUMNS,
    settings=(*RADIO_SETTINGS, *OWN_SETTINGS),
    generator=(),
)
