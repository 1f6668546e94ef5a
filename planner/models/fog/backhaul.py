"""Where each cell's work may be done: its own site, and its backhaul neighbours."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from planner.core.arrays import Floats
from planner.core.errors import InputError, unknown_name
from planner.core.wording import name_some
from planner.models.fog import TOPOLOGIES
from planner.models.tasks.attach import Mask, Rows
from planner.reading.extras import read_table
from planner.reading.inputs import Inputs

_HEADERS = {
    "from_site": ("from_site", "from", "source", "site_a", "a"),
    "to_site": ("to_site", "to", "target", "site_b", "b"),
    "rate_mbps": ("rate_mbps", "backhaul_mbps", "mbps"),
}
_LARGEST_MESH = 3000


class Network(NamedTuple):
    """Directed links, by `source`. A site that computes has one to itself, of infinite rate."""

    source: Rows
    target: Rows
    rate_mbps: Floats
    site_ghz: Floats

    def only(self, links: Mask) -> "Network":
        return Network(self.source[links], self.target[links], self.rate_mbps[links], self.site_ghz)

    def without_backhaul(self) -> "Network":
        return self.only(self.source == self.target)


def build_network(inputs: Inputs) -> tuple[Network, pd.DataFrame | None]:
    """The links that can carry work, and the file's table of links if there is one."""
    sites, backhaul = inputs.sites, inputs.settings["backhaul"]
    in_service = (sites["status"] != "off").to_numpy()
    site_ghz = sites["cpu_ghz"].to_numpy(dtype=float)
    table = None
    if backhaul in TOPOLOGIES:
        source, target = _topology(backhaul, site_ghz, in_service)
        rate_mbps = np.full(len(source), inputs.settings["backhaul_mbps"])
    else:
        table = _read_links(Path(backhaul), sites["id"], inputs.settings["backhaul_mbps"])
        ids = pd.Index(sites["id"])
        source, target = ids.get_indexer(table["from_site"]), ids.get_indexer(table["to_site"])
        rate_mbps = table["rate_mbps"].to_numpy()
    own = np.arange(len(sites))
    source, target = np.r_[own, source], np.r_[own, target]
    rate_mbps = np.r_[np.full(len(own), np.inf), rate_mbps]
    usable = np.flatnonzero(
        in_service[source] & in_service[target] & (site_ghz[target] > 0) & (rate_mbps > 0)
    )
    order = usable[np.argsort(source[usable], kind="stable")]
    return Network(source[order], target[order], rate_mbps[order], site_ghz), table


def _topology(name: str, site_ghz: Floats, in_service: Mask) -> tuple[Rows, Rows]:
    """Both directions of each link. A ring stays broken at a site that is off."""
    site, serving = np.arange(len(site_ghz)), np.flatnonzero(in_service)
    if name == "none" or len(serving) < 2:
        return site[:0], site[:0]
    if name == "mesh":
        if len(site) > _LARGEST_MESH:
            raise InputError(
                f"A mesh of {len(site):,} sites is too large; the limit is {_LARGEST_MESH:,}. "
                "Give the links that exist, with --set backhaul=FILE."
            )
        source, target = np.nonzero(site[:, None] != site)
        return source, target
    if name == "ring":
        other = np.roll(site, 1)
    else:
        choose = np.argmax if name == "star-max" else np.argmin
        other = np.full_like(site, serving[choose(site_ghz[serving])])
    pairs = np.unique(np.column_stack([np.r_[site, other], np.r_[other, site]]), axis=0)
    pairs = pairs[pairs[:, 0] != pairs[:, 1]]
    return pairs[:, 0], pairs[:, 1]


def _read_links(path: Path, site_ids: pd.Series, default_mbps: float) -> pd.DataFrame:
    """One row per direction. A link works both ways, unless the way back has a row of its own."""
    if not path.exists():
        if not path.suffix:
            raise unknown_name("backhaul", path.name, TOPOLOGIES)
        raise InputError(f"The backhaul file {path} does not exist. Check its path.")
    links = _named_columns(read_table(path), path)

    def refuse(broken: pd.Series, cause: str) -> None:
        if broken.any():
            rows = name_some(np.flatnonzero(broken) + 1)
            raise InputError(f"{path}, data row {rows}: {cause}.")

    for end in ("from_site", "to_site"):
        unknown = ~links[end].isin(site_ids)
        names = name_some(links[end][unknown].fillna("a blank").unique())
        refuse(unknown, f"{end} is not the id of a site ({names}). Use the ids of the sites file")
    refuse(links["from_site"] == links["to_site"], "a site is linked to itself. Remove the row")
    refuse(links.duplicated(["from_site", "to_site"]), "the link is listed twice. Keep one row")
    blank = links["rate_mbps"].fillna("") == ""
    rate_mbps = pd.to_numeric(links["rate_mbps"].mask(blank, str(default_mbps)), errors="coerce")
    refuse(~rate_mbps.between(0, 1e12), "rate_mbps must be a number, 0 or more")
    links["rate_mbps"] = rate_mbps.astype(float)
    back = links.rename(columns={"from_site": "to_site", "to_site": "from_site"})
    return pd.concat([links, back]).drop_duplicates(["from_site", "to_site"], ignore_index=True)


def _named_columns(table: pd.DataFrame, path: Path) -> pd.DataFrame:
    by_lower_case = {str(header).strip().lower(): header for header in table.columns}
    links = pd.DataFrame(index=table.index)
    for name, spellings in _HEADERS.items():
        found = [by_lower_case[spelling] for spelling in spellings if spelling in by_lower_case]
        # Beside the two ends, an unknown column may be the rate, and must not pass unnoticed.
        if not found and (name != "rate_mbps" or len(table.columns) > 2):
            raise InputError(
                f"{path} has no column `{name}`; it has {name_some(table.columns)}. "
                "A backhaul file has from_site, to_site and rate_mbps."
            )
        links[name] = table[found[0]] if found else ""
    return links
