"""The figures by which the paper compares plans (section 6), from a plan's tables."""

import pandas as pd

from planner.models.offload import ENERGY_PARTS


def measure(sites: pd.DataFrame, users: pd.DataFrame) -> dict[str, float]:
    """Radii and use are over the sites that are on; the edge's share is of all tasks."""
    on = sites[sites["on"]]
    means = {
        "edge_share": (users["place"] == "edge").fillna(False).mean(),
        "mean_radius_m": on["radius_m"].mean(),
        "largest_radius_m": on["radius_m"].max(),
        "cpu_use": cpu_use(on).mean(),
        "bandwidth_use": bandwidth_use(on).mean(),
    }
    return {
        "sites_on": len(on),
        **{name: 0.0 if pd.isna(value) else float(value) for name, value in means.items()},
        **{part: float(sites[part].sum()) for part in ENERGY_PARTS if part in sites},
    }


def cpu_use(sites: pd.DataFrame) -> pd.Series:
    """NaN for a site that has no CPU."""
    return sites["cpu_load_gcycles"] / sites["cpu_gcycles"].where(sites["cpu_gcycles"] > 0)


def bandwidth_use(sites: pd.DataFrame) -> pd.Series:
    return sites["load"] / sites["bandwidth_mhz"].where(sites["bandwidth_mhz"] > 0)
