"""This module says what each dropped file is for. It changes no file.

A file's content gives the uses that are likely, and others that are possible. Its name, and the
files in use, only choose among those. Whatever is still in doubt is left for the user.
"""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np
import shapely

from planner import calibration, models
from planner.core.errors import InputError
from planner.reading import counters, legends, levels, links, locate, patterns, sources
from planner.reading.formats import SUFFIXES, archive, raster_file, scratch
from planner.reading.headers import plain, words_of
from planner.reading.layer import Layer, Log
from planner.reading.matching import closeness_of, could_mean, match_fields
from planner.reading.options import FileOptions, ReadOptions
from planner.reading.position_columns import likely_pairs
from planner.reading.raster_quantities import is_picture, stated_units

JOINED = ("terrain", "land_cover", "patterns")
"""Several files may share one of these roles."""
_ENDS, _CLUTTER, _HEAD_BYTES = ("sites", "users"), "clutter_height_m", 2**18
_OTHER_POINTS = ("candidates", "hubs", "measurements", "counters")
_NAMES = re.compile(
    r"(?P<keep_out>keep ?out|no ?fly|exclu|forbid)|(?P<land_cover>land ?use|cover\b|nlcd|corine)"
    r"|(?P<clutter_height_m>clutter|canopy|building|footprint)|(?P<terrain>terrain|\bd[et]m\b|hgt)"
    r"|(?P<damage>damage)|(?P<hubs>\bhubs?\b|fib(re|er)|ground station)"
    r"|(?P<candidates>candidate)|(?P<measurements>measure|\bdrive)|(?P<counters>counter|\bkpi)"
    r"|(?P<links>link|distance|matrix)|(?P<users>user|people|demand|traffic|\bp(op|pp\b|d\b))"
    r"|(?P<sites>\b(site|mast|tower)s?\b)|(?P<area>\barea\b|boundary)|(?P<profile>profile)"
)
"""Of the roles that a name suggests, the first here is meant, as in `candidate sites`."""
_RESULT = r".*radius_m (users )?load|user layer|id (\w+ )*(load server|site (distance_m|periods))"
"""The tables of a plan or of a prediction have these headers."""


class Use(NamedTuple):
    """A `Use` gives a file its role, or else the choices to ask about, or else a refusal."""

    file: Path
    role: str | None
    choices: tuple[str, ...] = ()
    """The likeliest comes first."""
    refusal: str | None = None


class _Content(NamedTuple):
    """`_Content` is what a file says of itself. Only a table has `headers` and `rows`."""

    likely: tuple[str, ...]
    possible: tuple[str, ...] = ()
    headers: str = ""
    rows: float = 0
    refusal: str | None = None


def judge(files: Sequence[Path], in_use: Mapping[str, Path]) -> list[Use]:
    """Return the use of each of the files that are dropped together, in their order."""
    seen = {file: _look(file) for file in {*files, *filter(Path.is_file, in_use.values())}}
    claims, vacant = {file: _claim(file, in_use, seen) for file in files}, {*_ENDS} - {*in_use}
    if any(re.match(_RESULT, seen[file].headers) for file in files):
        # The tables of an export are answers. They may only start a project.
        claims |= {f: (f.stem if f.stem in vacant else None, 1) for f in files if seen[f].rows}
    free, uses = sorted(vacant - {role for role, _ in claims.values()}), []
    bare = [(seen[f].rows, f) for f in files if seen[f].likely == _ENDS and not any(claims[f])]
    if len(bare) <= len(free) and "sites" in vacant:  # Users outnumber sites.
        claims |= {file: (free[at], 0) for at, (_, file) in enumerate(sorted(bare))}
    for file, (role, weight) in claims.items():
        # The best evidence wins a role, and a tie is asked about.
        rivals = sum(claim[0] == role and claim[1] >= weight for claim in claims.values())
        role = role if role in JOINED or rivals == 1 else None
        fits = seen[file].likely + seen[file].possible + _ENDS * bool(seen[file].rows)
        uses.append(Use(file, role, () if role else (*dict.fromkeys(fits),), seen[file].refusal))
    return uses


def _claim(file: Path, in_use: Mapping[str, Path], seen: Mapping) -> tuple[str | None, int]:
    """Return the role that a file would get by itself, and the weight of the evidence."""
    likely, possible, headers, *_ = seen[file]
    fits, sole = likely + possible, likely[0] if len(likely) == 1 else None
    twins = [r for r, f in in_use.items() if headers and f in seen and seen[f].headers == headers]
    for held, path in in_use.items():
        if held in (*fits, *twins) and (path.name == file.name or (path / file.name).is_file()):
            return held, 3
    said = {match.lastgroup for match in _NAMES.finditer(words_of(file.name))}
    named = next((role for role in _NAMES.groupindex if role in said and role in fits), None)
    # Four headers with no quantity among them, such as `id,name,lon,lat`, may head any list.
    if len(twins) == 1 and (named in twins or (not named and (sole or len(headers.split()) > 4))):
        return twins[0], 2
    role, is_sure = named or sole, named == sole or not possible
    may_take = is_sure or role in JOINED or role not in in_use
    return role if may_take else None, (role in likely) + bool(named)


def _look(file: Path) -> _Content:
    """Open a file, or the first tile of an archive. Of long text, only the head is read."""
    suffix, layer = file.suffix.lower(), Layer(file.name, FileOptions(), Log())
    is_known = suffix != ".txt" and any(suffix in each for each in SUFFIXES.values())
    refusal = f"{file.name} is not a table of places, a GIS file or a raster. Save it as one."
    with suppress(InputError):  # Makers ship their patterns under many suffixes.
        if suffix in patterns.PATTERN_SUFFIXES or (not is_known and patterns.read_pattern(file)):
            return _Content(("patterns",))
    try:
        for name in archive.check_zip(layer, file) if suffix == ".zip" else [file.name]:
            if {*Path(name.lower()).suffixes} & {*SUFFIXES["raster"], ".xyz"}:
                with archive.unpacked(Layer(name, FileOptions(layer=name), Log()), file) as tile:
                    return _of_raster(tile, file.name)
        with scratch.scratch_folder() as folder, file.open("rb") as whole:
            if (head := file).stat().st_size > _HEAD_BYTES and (suffix == ".csv" or not is_known):
                (head := folder / name).write_bytes(whole.read(_HEAD_BYTES).rsplit(b"\n", 1)[0])
            layer, *others = sources.open_lone(head, "sites", ReadOptions(), Log(True)).values()
            rows = len(layer) * file.stat().st_size / head.stat().st_size
        uses = ((layer.role,), ()) if others or "role" in layer.used else _of_table(layer)
        if is_known or layer.located or (uses[0] and suffix == ".txt"):
            return _Content(*uses, " ".join(map(plain, layer.table)), rows)
    except InputError as error:
        # A table with a bad row, or that needs an option, gets a role, under which it is cured.
        if is_known and (error.message.fixes or re.search(r"\brows?\b", refusal := error.message)):
            return _Content(("sites",), ("users", "measurements", "links", "counters"), rows=1)
    return _Content((), refusal=refusal)


def _of_raster(file: Path, name: str) -> _Content:
    """Judge a raster by its middle. The ground is smooth, and people and buildings are not."""
    with raster_file.open_raster(file, name) as raster:
        middle = tuple((max(0, n // 2 - 500), min(n, n // 2 + 500)) for n in raster.shape)
        values = np.ma.masked_invalid(raster.read(1, window=middle, masked=True))
        text = words_of(" ".join([*stated_units(raster, 1), raster.descriptions[0] or "", name]))
        held = set(np.unique(values.compressed()).tolist()) - legends.NO_CLASS or {0}
        is_other = re.search(r"\bdbm?\b|sinr|rsrp|best server|(signal|shade|slope) tif", text)
        if raster.count > 2 or is_other or -200 < min(held) <= max(held) < -30:
            raise InputError(f"{name} shows signal or a picture. For terrain, give heights.")
        is_coded = max(held) > 44 and any(map(held.issubset, legends.LEGENDS.values()))
        if is_picture(raster, 1) or (is_coded and (values.itemsize == 1 or len(held) > 2)):
            return _Content(("land_cover",))
    offsets = values - (median := np.ma.median(values))
    is_rough = np.abs(np.diff(offsets)).mean() > np.abs(offsets).mean() / 2
    # People and buildings are few in most pixels. Low ones could be either.
    is_sparse, is_low = offsets.mean() >= median >= 0, max(held) < 150
    is_unclear = values.itemsize == 1 or held == {0} or (is_low if is_sparse else is_rough)
    likely = () if is_unclear else ("users",) if is_rough else ("terrain",)
    return _Content(likely, ("terrain", _CLUTTER, "users", *["land_cover"] * (len(held) < 50)))


def _of_table(layer: Layer) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """Return the likely and the possible uses. A quantity votes for the tables that have it."""
    lead, declared = 0, [sources.declared_columns(models.get_model(n)) for n in models.NAMES]
    # In a short list, a Z is likelier to be a height than a demand.
    names = [header for header in layer.table.columns[:100] if header[1:] or len(layer) > 999]
    for role, vote in (("sites", 1), ("users", -1)):
        own = {f.name: f for each in declared for f in each[role] if f.kind == "number"}
        lead += vote * sum({closeness_of(layer, own[k], h) for k in own} != {None} for h in names)
    # A demand counts twice, and a column that only looks like one counts once.
    lead -= any(could_mean(header, own["demand"], layer) for header in names)
    likely = ("sites",) if lead > 0 else ("users",) if lead else _ENDS
    with suppress(InputError, shapely.GEOSException):  # Reading in earnest will name the fault.
        locate.locate(layer, required=False)
    if np.mean(shapely.get_dimensions(layer.places.get("shape")) > 0) > 0.5:
        built = (_CLUTTER,) if re.search(r"(?i)\bheight|levels|floors", " ".join(names)) else ()
        return likely if lead < 0 else built, ("area", "keep_out", "damage", _CLUTTER, *_ENDS)
    if layer.located and levels.find_levels(layer, calibration.CALIBRATE.user_columns):
        return ("measurements", *(() if -2 < lead < 3 else likely)), _ENDS
    if layer.located:
        return likely, (*(_ENDS if abs(lead) < 2 else ()), *_OTHER_POINTS)
    with suppress(InputError):
        counters.find_time_headers(layer)
        return ("counters" if len(names) > 2 else "profile",), ()
    if {"from_site", "site_a", "rate_mbps"} & {*map(plain, names[:3])}:
        return ("backhaul",), ()
    layer.options, others = FileOptions("links"), ("counters", "profile", "land_cover_classes")
    if {"site", "user"} <= {*match_fields(layer, links.LINK_FIELDS)} or "distance_m" in layer.used:
        return ("links",), ()
    return likely if lead or likely_pairs(layer) else (), (*_ENDS, "links", *others)
