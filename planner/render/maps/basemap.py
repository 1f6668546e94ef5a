"""This module chooses the tiles that lie under a map."""

import re
from typing import NamedTuple
from urllib.parse import urlsplit

import xyzservices
from markupsafe import escape

from planner.core.errors import InputError, unknown_name
from planner.core.messages import Option

# Its terms allow viewing with no account. Esri's ask for registration, and CARTO's for a key.
DEFAULT_TILES = "OpenStreetMap.Mapnik"
_PLACEHOLDERS = {"z", "x", "y", "-y", "s", "r"}


class Basemap(NamedTuple):
    """A `Basemap` is a source of background tiles."""

    url: str
    attribution: str
    """The attribution is HTML."""
    max_zoom: int = 19
    is_chosen: bool = True
    """The user named it. Otherwise the page only offers it, and asks for no tile."""

    @property
    def host(self) -> str:
        """Return the name of the server that the tiles come from."""
        return (urlsplit(self.url).hostname or "").removeprefix("{s}.")

    @property
    def needs_referer(self) -> bool:
        """Return whether the server asks for a referer, which a page on disk does not send."""
        return "openstreetmap" in self.host


def choose_basemap(tiles: str | None) -> Basemap | None:
    """Return the basemap for `none`, an xyzservices provider, a URL template, or the default."""
    is_chosen, tiles = bool(tiles), tiles or DEFAULT_TILES
    if tiles.lower() == "none":
        return None
    if "/" in tiles:
        return _from_url(tiles)
    alias = "OpenStreetMap.Mapnik" if tiles.lower() in ("osm", "openstreetmap") else tiles
    try:
        provider = xyzservices.providers.query_name(alias)
    except ValueError:
        raise unknown_name("basemap", tiles, ["none", *xyzservices.providers.flatten()]) from None
    if provider.requires_token():
        raise InputError(
            f"The basemap '{provider.name}' needs a key. Give ",
            Option("tiles"),
            " its whole URL, with your key in it and {z}, {x} and {y} where the tile's numbers go.",
        )
    if fault := _fault_of(provider):
        raise InputError(f"The basemap '{provider.name}' {fault}. Choose another, such as osm.")
    url = provider.build_url(y="{-y}" if provider.get("tms") else None)
    return Basemap(url, provider.html_attribution, provider.get("max_zoom", 19), is_chosen)


def _fault_of(provider: xyzservices.TileProvider) -> str | None:
    if provider.get("status") == "broken":
        return "is marked as broken by xyzservices"
    in_mercator = provider.get("crs", "EPSG:3857") == "EPSG:3857"
    # The French Geoportail calls it PM. Gaode shifts it by hundreds of metres, to GCJ-02.
    in_mercator &= provider.get("TileMatrixSet", "PM").startswith(("PM", "3857"))
    if not in_mercator or provider.name.startswith("Gaode"):
        return "is not in Web Mercator on WGS84, so it would not line up with the plan"
    return None


def _from_url(url: str) -> Basemap:
    found = set(re.findall(r"\{([^{}]*)\}", url))
    plain = re.fullmatch(r"https?://[^\s{}\[\]]+", re.sub(r"\{-?[a-z]\}", "0", url))
    if not (plain and {"z", "x"} <= found <= _PLACEHOLDERS and found & {"y", "-y"}):
        raise InputError(
            Option("tiles", url),
            " is not a tile URL. Write it like https://tiles.example.org/{z}/{x}/{y}.png.",
        )
    return Basemap(url, f"Tiles: {escape(urlsplit(url).hostname)}")
