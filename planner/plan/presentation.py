"""What a model says about a plan, as plain data for the summary, the map and the report."""

from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import geopandas as gpd
import pandas as pd


class Figure(NamedTuple):
    label: str
    value: str
    """Formatted, with its unit."""


@dataclass
class Layer:
    """A map layer of the model's own: points, lines or polygons in the plan's coordinates."""

    title: str
    features: gpd.GeoDataFrame
    """Every column is shown when a feature is clicked."""
    colour_by: str | None = None
    """A column of numbers (a ramp) or of text (a colour each)."""
    width_by: str | None = None
    legend: str = ""
    shown: bool = True
    alert: bool = False
    """With no `colour_by`, drawn in the colour that means trouble."""


@dataclass
class Chart:
    title: str
    kind: Literal["line", "bar", "histogram", "scatter"]
    data: pd.DataFrame
    """The first column is x and each other a series; a histogram's columns are all samples."""
    x_label: str = ""
    y_label: str = ""
    stacked: bool = False
    """Bars of the series are parts of a whole, and lie end to end."""
    steps: bool = False
    """A line holds each value until the next one."""


@dataclass
class Presentation:
    """The pages add what all plans share: sites, users, coverage, status, gap and convergence."""

    verdict: str
    """What to do and what it saves, in a sentence or two."""
    figures: list[Figure]
    """Headline figures, most important first. The terminal shows the first five."""
    site_columns: dict[str, str] = field(default_factory=dict)
    """Columns of `plan.sites` for the site table and pop-ups, and their labels."""
    user_columns: dict[str, str] = field(default_factory=dict)
    site_noun: str = "site"
    user_noun: str = "user"
    utilisation: pd.Series | None = None
    """Per site, the share in use of its tightest limit; NaN where it has none."""
    coverage: gpd.GeoSeries | None = None
    """Per site, its covered area (None where off), if that is not the disk of `radius_m`."""
    layers: list[Layer] = field(default_factory=list)
    charts: list[Chart] = field(default_factory=list)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    """Further tables for the report, by title."""
    attention: list[str] = field(default_factory=list)
    assumptions: list[str] = field(default_factory=list)
