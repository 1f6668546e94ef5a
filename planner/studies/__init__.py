"""Many plans at once: compare methods, sweep settings, lose each site in turn."""

from planner.studies.api import compare, outage, sweep

__all__ = ["compare", "outage", "sweep"]
