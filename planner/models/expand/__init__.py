"""`expand` says where to build, to cover a share of the demand or the most for a budget.

It is two models under one name: `disks` if the types have a `radius_m`, and else `link_budget`.
`MODEL` holds the settings and columns of both, for the help, the forms and stored plans.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, cast

from planner.core.declaration import Model
from planner.models.expand.base import BuildSettings, site_types
from planner.models.expand.disks import DISKS, TYPE_RADIUS, DiskSettings
from planner.models.expand.link_budget import LINK_BUDGET, RADIO_ENTRIES, NewRadioSettings


class ExpandSettings(DiskSettings, NewRadioSettings):
    """These are the settings of both variants."""

    types: dict[str, dict[str, Any]] = site_types(TYPE_RADIUS, *RADIO_ENTRIES)


def _variant(settings: Mapping[str, Any]) -> Model:
    """Choose the variant by whether any type has a radius. The settings may be dotted or nested."""
    nested = (entry.get("radius_m") for entry in (settings.get("types") or {}).values())
    dotted = (key.startswith("types.") and key.endswith(".radius_m") for key in settings)
    return DISKS if any(nested) or any(dotted) else LINK_BUDGET


# The shared settings come first. The link budget's columns include those of the disks.
_FIELDS = {each.name: each for each in BuildSettings.fields + ExpandSettings.fields}
MODEL: Model[ExpandSettings] = replace(
    cast(Model, LINK_BUDGET),
    settings_type=ExpandSettings,
    settings=tuple(_FIELDS.values()),
    variant=_variant,
)
