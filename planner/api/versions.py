"""Which format a plan is saved in: the oldest that holds it, so that older releases can open it.

Format 2 adds assignments.csv, further models and further settings. A release that reads only
format 1 would misread the first and refuse the others.
"""

from typing import Any

from planner.models import get_model
from planner.models.settings import dotted, entry_of, resolve_settings
from planner.plan.plan import Plan

_FORMAT_1_SETTINGS = {
    "power": """
        c alpha coverage max_sites energy environment line_of_sight frequency_ghz user_height_m
        threshold_dbm margin_db price_per_kwh currency co2_kg_per_kwh types.NAME.transceivers
        types.NAME.max_power_w types.NAME.idle_w types.NAME.power_slope types.NAME.sleep_w
        types.NAME.antenna_gain_dbi types.NAME.antenna_height_m sites.capacity sites.max_radius_m
        sites.fixed_cost sites.status sites.type sites.transceivers sites.max_power_w sites.idle_w
        sites.power_slope sites.sleep_w sites.antenna_gain_dbi sites.antenna_height_m users.demand
    """,
    "offload": """
        c alpha uplink_exponent cloud_ghz cloud_w wired_kwh_gb coverage max_sites sites.cpu_gcycles
        sites.bandwidth_mhz sites.cpu_ghz sites.cpu_w sites.max_radius_m sites.fixed_cost
        sites.status users.data_mb users.cpu_gcycles users.bandwidth_mhz users.tx_nj_bit
        users.amp_nj_bit_m2
    """,
    "uav": """
        frequency_ghz environment los_loss_db noise_dbm interference_dbm min_sinr_db channels
        interference max_sites keep_out refine alpha epsilon relax sites.power_dbm
        sites.bandwidth_mhz sites.height_m sites.status users.bandwidth_mhz
    """,
    "device": """
        bandwidth_mhz noise_dbm chip loss_1km_db loss_exponent fading sites.cpu_ghz sites.status
        users.data_mb users.cpu_gcycles users.deadline_s users.cpu_ghz users.edge_ghz
        users.max_power_dbm users.gain_db users.site
    """,
    "fog": """
        bandwidth_mhz noise_dbm chip backhaul backhaul_mbps frequency_ghz fading admit_bits_hz
        spare_energy sites.cpu_ghz sites.status users.data_mb users.cpu_gcycles users.deadline_s
        users.cpu_ghz users.weight users.gain_db users.site
    """,
    "expand": """
        types.NAME.radius_m types.NAME.cost coverage budget spacing_m grid_m candidates keep_out
        sectors cluster_m sites.radius_m sites.status users.demand
    """,
}


def oldest_format(plan: Plan) -> tuple[int, dict[str, Any]]:
    """The version, and the settings to state. Format 1 leaves out later ones, at their defaults."""
    if plan.model in _FORMAT_1_SETTINGS and "assignments" not in plan.tables:
        model, known = get_model(plan.model), _FORMAT_1_SETTINGS[plan.model].split()
        settings = _among(plan.settings, known)
        is_same = dotted(resolve_settings(model, settings)) == dotted(plan.settings)
        if is_same and plan.least_format == 1:
            return 1, settings
    return 2, plan.settings


def _among(settings: dict[str, Any], known: list[str], prefix: str = "") -> dict[str, Any]:
    kept = {}
    for name, value in settings.items():
        key = prefix + name
        if isinstance(value, dict):
            inner = _among(value, known, f"{key}.")
            if inner or name in ("sites", "users") or _is_table(key, known):
                kept[name] = inner
        elif key.replace(f".{entry_of(key)}.", ".NAME.") in known or _is_table(key, known):
            kept[name] = value
    return kept


def _is_table(key: str, known: list[str]) -> bool:
    return any(name.startswith(f"{key}.NAME.") for name in known)
