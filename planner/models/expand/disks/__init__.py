"""In this variant of `expand`, each type covers a disk, or three sectors of one."""

from typing import Any

from planner.core.fields import Field
from planner.core.settings import Settings, setting
from planner.models.expand.base import BuildSettings, declare, site_types

TYPE_RADIUS = Field(
    "radius_m", "How far it reaches [by link budget]", optional=True, above=0, at_most=1e15
)


class SectorSettings(Settings):
    """These settings say how far a sector of a disk covers."""

    sector_edge_deg: float = setting(
        "With radii: how far a sector covers to either side of its azimuth",
        60.0,
        above=0,
        at_most=180,
    )
    sector_edge_reach: float = setting(
        "With radii: the share of the radius that a sector reaches there",
        0.5,
        at_least=0,
        at_most=1,
    )
    azimuth_separation_deg: int = setting(
        "With radii: the least angle between a site's azimuths", 45, at_least=0, at_most=120
    )


class DiskSettings(SectorSettings, BuildSettings):
    """These are the settings of `expand` by disks."""

    types: dict[str, dict[str, Any]] = site_types(TYPE_RADIUS)
    grid_m: float | None = setting(
        "New sites stand on multiples of this; by default about a tenth of the least radius",
        above=0,
    )


DISKS = declare("expand.disks", DiskSettings)
