"""`expand` and `uav` join their new sites to hubs by clear hops. This is what they share.

Like every declaration, this module imports nothing heavy.
"""

from planner.core.fields import Field
from planner.core.settings import setting
from planner.network.settings import HopSettings

HUB_HEIGHT_M = 20.0
USUAL_HOPS, MOST_HOPS = 3, 20
HAS_BACKHAUL = Field(
    "has_backhaul", "New sites may take their backhaul from it [true]", kind="flag", optional=True
)
NEEDS_BACKHAUL = Field(
    "needs_backhaul", "It must reach a hub as a new site does [false]", kind="flag", optional=True
)


class BackhaulSettings(HopSettings):
    """A model declares these settings if its new sites can be joined to hubs."""

    hubs: str | None = setting(
        "A file of the points with fibre or a ground station, which new sites must reach",
        kind="path",
    )
    max_hops: int | None = setting(
        "The most hops from a new site to a hub [3 with `hubs`; else no backhaul is planned]",
        at_least=1,
        at_most=MOST_HOPS,
    )
    backhaul_range_m: float = setting("The longest hop", 15_000.0, above=0, at_most=200_000)

    @property
    def hop_limit(self) -> int | None:
        """This is `max_hops` with its default, or None if no backhaul is planned."""
        return self.max_hops or (USUAL_HOPS if self.hubs else None)
