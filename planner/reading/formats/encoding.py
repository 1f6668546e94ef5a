"""This module finds the encoding of a text file."""

import codecs
import re

import chardet

from planner.core.messages import Blank, Fix
from planner.reading.layer import Layer


def detect_encoding(layer: Layer, data: bytes) -> str:
    """Return the encoding that the user names, or else the one that chardet finds."""
    era, encoding = chardet.EncodingEra.MODERN_WEB, layer.options.encoding
    if not encoding:
        encoding = chardet.detect(data, max_bytes=len(data) + 1, encoding_era=era)["encoding"]
    if encoding is None:
        raise layer.error(
            "it is not in a format that can be read. Use CSV, xlsx, GeoJSON, GeoPackage, "
            "Shapefile, KML, GPX, MapInfo, GeoParquet, FlatGeobuf or GeoTIFF."
        )
    fix = Fix("If it is in another encoding", encoding={layer.role: Blank("NAME")})
    try:
        name = codecs.lookup(encoding).name
        text = data.decode(name)
    except LookupError:
        raise layer.error(f"unknown encoding '{encoding}'. Try utf-8, gbk or cp1252.") from None
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise layer.error(f"line {line} is not valid {encoding}. Correct it.", fix) from None
    is_guess = not (layer.options.encoding or name.startswith(("ascii", "utf")))
    if is_guess and (word := re.search(r"\w{0,20}[^\0-\x7f]\w{0,20}", text)):
        layer.warn(f"it is not UTF-8, and is read as {name}, which gives '{word[0]}'.", fix)
    # Whoever names UTF-8 does not want its byte order mark in the first header.
    return "utf-8-sig" if layer.options.encoding and name == "utf-8" else name
