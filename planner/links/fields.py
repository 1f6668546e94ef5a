"""TEMPORARY: what the callers that still subscript settings need."""

from collections.abc import Mapping
from typing import Any

from planner.network.settings import PropagationSettings, RadioSettings


def least_signal_dbm(settings: Mapping[str, Any]) -> float:
    return float(settings["threshold_dbm"] + settings["margin_db"])


def names_propagation(settings: Mapping[str, Any]) -> bool:
    return PropagationSettings.of(settings).names_propagation


def radio_settings(settings: Mapping[str, Any]) -> dict[str, Any]:
    full = RadioSettings.of(settings).as_dict()
    full["propagation"] = full["propagation"] or ("terrain" if full["terrain"] else "tr38901")
    return full
