"""`planner.link` reads a link's ends, and returns a `Link` that can be saved as a folder."""

from collections.abc import Mapping
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any, Unpack

import geopandas as gpd
import pandas as pd

from planner.api.keywords import ReadKeywords, Source
from planner.core.private_paths import short_names, without_paths
from planner.geo.space import Space
from planner.models.backhaul.hubs import hubs_of
from planner.models.settings import dotted, files_named, gather_for_command
from planner.network.settings import HopSettings
from planner.network.technologies import LORA, technology_settings
from planner.plan import writer
from planner.plan.folder import write_index
from planner.plan.plan import Plan
from planner.plan.tables import write_table
from planner.prediction.api import as_plan
from planner.prediction.of_plan import Asked, of_plan
from planner.reading.options import ReadOptions
from planner.reading.sources import Sources, read_sources, to_frame
from planner.single_link import LINK
from planner.single_link.compute import LinkResult, examine
from planner.single_link.ends import Named, find_end
from planner.single_link.report import report_html

SUMMARY, PROFILE, REPORT = writer.LINK.files
_OF_A_HOP = {
    "frequency_ghz": "backhaul_ghz",
    "device_power_dbm": "backhaul_power_dbm",
    "device_gain_dbi": "backhaul_gain_dbi",
    "threshold_dbm": "backhaul_threshold_dbm",
}
"""A scenario's radio is that of its cells, but one that is given for this link is a hop's too."""


class Link(LinkResult):
    """A `Link` holds one path's profile, its clearance and its budget in both directions."""

    def save(self, folder: str | PathLike[str]) -> Path:
        """Write the page, the profile and the summary, over nothing but an earlier link."""
        settings = dotted(self.settings.as_dict())
        texts = {"settings": settings, "notes": self.notes, "warnings": self.warnings}
        texts = without_paths(texts, short_names(files_named(LINK, settings)))
        sent = replace(self, notes=texts["notes"], warnings=texts["warnings"])
        plain = {k: v for k, v in vars(self).items() if isinstance(v, bool | float | dict)}
        tables = {"ends": self.ends.to_dict("index"), "budget": self.budget.to_dict()}
        with writer.writing(Path(folder), writer.LINK, self.fingerprint) as draft:
            write_table(self.profile.round(4), draft / PROFILE)
            (draft / REPORT).write_text(report_html(sent, PROFILE), "utf-8", "backslashreplace")
            write_index(plain | tables | texts | writer.identity(self.fingerprint), draft / SUMMARY)
        return Path(folder)


def link(
    a: Named,
    b: Named,
    sites: Source | Plan | None = None,
    users: Source | None = None,
    *,
    settings: Mapping[str, Any] | None = None,
    scenario: str | PathLike[str] | None = None,
    **options: Unpack[ReadKeywords],
) -> Link:
    """Examine the path between a cell and a user, or the hop between two masts or positions.

    Args:
        a, b: The id of a cell, a mast or a user, or a position: `(lon, lat)` or "47.33N,9.41E".
            The prefix "user:" makes a position a user's, and tells a user's id from a site's.
            "site:" does the reverse, and "mast:" stands for the whole mast of a cell.
        sites, users: The frames or the paths that hold those ids. `sites` may be a plan or its
            folder, which brings its users, its hubs and its settings.
        settings, scenario: As for `planner.predict`, with `height_a_m`, `height_b_m`, `fresnel`,
            and a hop's `backhaul_ghz`, `backhaul_power_dbm` and so on.
        **options: Those for reading, such as `crs`, which also holds for a position's numbers.
    """
    reading, own = ReadOptions.of(options), dotted(settings or {})
    given, crs = gather_for_command(LINK, scenario, own)[0], reading.for_file("ends").crs
    if (technology := str(own.get("technology")).lower()) in LORA:
        own = {"device_gain_dbi": 0} | technology_settings({"technology": technology}) | own
    given |= {hop: own[key] for key, hop in _OF_A_HOP.items() if key in own and hop not in own}
    if (plan := as_plan(sites)) is not None:
        sites, users, known, reading, *_ = of_plan(plan, Asked(sites, users, {}, reading))
        sites = _with_ends_of_hops(sites, plan)
        given = (
            known
            | {f.name: plan.settings.get(f.name, f.default) for f in HopSettings.fields}
            | given
        )
    if sites is None and users is None:
        nothing = to_frame(None, (), Space(not reading.for_file("ends").on_local_plane))
        sources = Sources(nothing, nothing)
    else:
        model = replace(LINK, lone_file="users" if sites is None else "sites")
        sources = read_sources(sites, users, model.under(given), reading)
    found = examine(find_end(a, sources, crs), find_end(b, sources, crs), sources, given)
    return Link(**vars(found))


def _with_ends_of_hops(cells: gpd.GeoDataFrame, plan: Plan) -> gpd.GeoDataFrame:
    """Return a plan's cells, and an antenna for each of its hubs, relays and sectored sites."""
    if "hops" not in plan.tables:
        return cells
    own = plan.sites[plan.sites["id"].isin(plan.tables["hops"]["site"])]
    own = own.rename(columns={"height_m": "antenna_height_m"}).filter(
        (hubs := hubs_of(plan)).columns
    )
    return pd.concat([cells, own, hubs], ignore_index=True).drop_duplicates("id")
