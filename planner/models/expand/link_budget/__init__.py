"""In this variant of `expand`, each type is a radio, and covers where its signal is strong enough.

`options` lists what could be built where, `signals` whom each option covers, and `formulation`
poses the choice to the shared engine.
"""

from dataclasses import replace
from typing import Any

from planner.core.declaration import OUTSIDE_AREA
from planner.core.fields import UNLIMITED, Field
from planner.core.settings import setting
from planner.models.backhaul import HAS_BACKHAUL, NEEDS_BACKHAUL, BackhaulSettings
from planner.models.covering.settings import BackupSettings, SplitSettings
from planner.models.expand.base import SECTOR_COLUMNS, BuildSettings, declare, site_types
from planner.network.columns import CELL_COLUMNS, DEVICE_COLUMNS, MAX_RADIUS, TYPE_ENTRIES
from planner.network.settings import RadioSettings

_CAPACITY = Field("capacity", "The most demand that it serves", default=UNLIMITED, at_least=0)
_SECTORS = Field("sectors", "Evenly spaced sectors [the setting]", kind="integer", optional=True)
RADIO_ENTRIES = (
    Field("upgrade_cost", "What it costs on an existing mast", optional=True, at_least=0),
    replace(_CAPACITY, default=None, optional=True),
    replace(_SECTORS, at_least=1, at_most=len(SECTOR_COLUMNS)),
    Field("relay", "It serves nobody, and only carries backhaul", kind="flag", optional=True),
    replace(MAX_RADIUS, default=None, optional=True),
    *TYPE_ENTRIES,
)
"""A type may have these entries beside its cost."""


class NewRadioSettings(
    BuildSettings, SplitSettings, BackupSettings, RadioSettings, BackhaulSettings
):
    """These are the settings of `expand` by link budget."""

    types: dict[str, dict[str, Any]] = site_types(*RADIO_ENTRIES)
    proposals: int | None = setting(
        "With radios and no `candidates`: how many to propose [50 to 2,000, by their work]",
        at_least=0,
        at_most=50_000,
    )
    azimuth_step_deg: float = setting(
        "With radios: the turns to try, for sectors with no `azimuth_deg`",
        30.0,
        at_least=1,
        at_most=360,
    )


_RESULTS = (*SECTOR_COLUMNS[3:], "upgrade_of", "relay", "signal_dbm", "masts", "unreached_place")
_COLUMNS = (_CAPACITY, *CELL_COLUMNS, OUTSIDE_AREA, HAS_BACKHAUL, NEEDS_BACKHAUL)
LINK_BUDGET = declare("expand.link_budget", NewRadioSettings, _COLUMNS, _RESULTS, DEVICE_COLUMNS)
