"""Which tiles lie under a map."""

import re
from typing import NamedTuple
from urllib.parse import urlsplit

import xyzservices
from markupsafe import escape

from planner.errors import InputError, unknown_name

# It answers a page opened from disk: OpenStreetMap wants a Referer, and CARTO a key.
DEFAULT_TILES = "Esri.WorldGrayCanvas"
_PLACEHOLDERS = {"z", "x", "y", "-y", "s", "r"}


class Basemap(NamedTuple):
    url: str
    attribution: str
    """As HTML."""
    max_zoom: int = 19


def choose_basemap(tiles: str | None) -> Basemap | None:
    """`tiles` is `none`, an xyzservices provider, a URL template, or None for the default."""
    tiles = tiles or DEFAULT_TILES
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
            f"The basemap '{provider.name}' needs a key. Give --tiles its whole URL, with your "
            "key in it and {z}, {x} and {y} where the tile's numbers go."
        )
    return Basemap(provider.build_url(), provider.html_attribution, provider.get("max_zoom", 19))


def _from_url(url: str) -> Basemap:
    found = set(re.findall(r"\{([^{}]*)\}", url))
    plain = re.fullmatch(r"https?://[^\s{}\[\]]+", re.sub(r"\{-?[a-z]\}", "0", url))
    if not (plain and {"z", "x"} <= found <= _PLACEHOLDERS and found & {"y", "-y"}):
        raise InputError(
            f"--tiles '{url}' is not a tile URL. "
            "Write it like https://tiles.example.org/{z}/{x}/{y}.png."
        )
    return Basemap(url, f"Tiles: {escape(urlsplit(url).hostname)}")
