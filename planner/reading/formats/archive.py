"""Zipped and gzipped files: unpacked into a temporary folder, then read as any other."""

import gzip
import re
import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath

from planner.core.errors import InputError
from planner.reading import limits
from planner.reading.formats import RASTER_START, SUFFIXES, choose_layer, layer_hint, read_file
from planner.reading.layer import Layer

_BLOCK_BYTES = 2**24
_READABLE = {suffix for kind in SUFFIXES.keys() - {"archive"} for suffix in SUFFIXES[kind]}
DAMAGE = (EOFError, zlib.error, gzip.BadGzipFile, zipfile.BadZipFile, RuntimeError)


def read(layer: Layer, path: Path) -> None:
    if layer.packing:
        raise layer.error("it holds another archive. Unpack it first.")
    with unpacked(layer, path) as member:
        read_file(layer, member)


@contextmanager
def unpacked(layer: Layer, path: Path) -> Iterator[Path]:
    """The chosen file of an archive, with its sidecars. Any other file, as it is."""
    layer.packing = _packing(path)
    if layer.packing is None:
        yield path
        return
    with tempfile.TemporaryDirectory() as folder:
        try:
            is_zip = layer.packing == "zip"
            member = _unzip(layer, path, Path(folder)) if is_zip else gunzip(path, Path(folder))
        except DAMAGE as error:
            raise layer.error(f"it cannot be unpacked ({error}). Fetch it again.") from None
        yield member


def holds_raster(layer: Layer, path: Path) -> bool:
    layer.packing = _packing(path)
    try:
        if layer.packing == "zip":
            return _choose(layer, check_zip(layer, path)).suffix.lower() in SUFFIXES["raster"]
        with gzip.open(path) as packed:
            return bool(re.match(RASTER_START, packed.read(1024)))
    except (InputError, *DAMAGE):
        return False  # reading it as a table will say what is wrong


def _packing(path: Path) -> str | None:
    with path.open("rb") as file:
        return {b"PK": "zip", b"\x1f\x8b": "gzip"}.get(file.read(2))


def check_zip(
    layer: Layer, path: Path, check_size: Callable[[str, int], None] = limits.check_unpacked_size
) -> list[str]:
    """The members' names. Python never unpacks more than the sizes that are checked here."""
    try:
        with zipfile.ZipFile(path) as archive:
            members = archive.infolist()
    except zipfile.BadZipFile:
        raise layer.error("it is damaged or cut short. Save or fetch it again.") from None
    check_size(layer.name, sum(member.file_size for member in members))
    return [member.filename for member in members if not member.is_dir()]


def gunzip(path: Path, folder: Path) -> Path:
    target = folder / path.stem
    with gzip.open(path) as packed, target.open("wb") as file:
        while block := packed.read(_BLOCK_BYTES):
            limits.check_unpacked_size(path.name, file.tell() + len(block))
            file.write(block)
    return target


def _unzip(layer: Layer, path: Path, folder: Path) -> Path:
    names = check_zip(layer, path)
    if "xl/workbook.xml" in names:
        return Path(shutil.copyfile(path, folder / "workbook.xlsx"))
    chosen = _choose(layer, names)
    with zipfile.ZipFile(path) as archive:
        for name in names:
            member = PurePosixPath(name)
            if member.parent == chosen.parent and member.name.startswith(f"{chosen.stem}."):
                with archive.open(name) as packed, (folder / member.name).open("wb") as file:
                    shutil.copyfileobj(packed, file)
    return folder / chosen.name


def _choose(layer: Layer, names: list[str]) -> PurePosixPath:
    members = [member for member in map(PurePosixPath, names) if not member.name.startswith(".")]
    mapinfo = {member.with_suffix("") for member in members if member.suffix.lower() == ".tab"}
    readable = [
        member
        for member in members
        if member.suffix.lower() in _READABLE
        and not (member.suffix.lower() == ".dat" and member.with_suffix("") in mapinfo)
    ]
    if not readable:
        raise layer.error("it holds no table and no GIS file. Unpack it, and name the file.")
    rasters = [member for member in readable if member.suffix.lower() in SUFFIXES["raster"]]
    tables = [member for member in readable if member not in rasters]
    # A table comes before a GeoTIFF that --layer does not name. A .txt is likelier to be a readme.
    wanted = (layer.options.layer or "").lower()
    raster_labels = {label.lower() for member in rasters for label in (member.stem, str(member))}
    names_raster = wanted in raster_labels - {member.stem.lower() for member in tables}
    if not names_raster and any(member.suffix.lower() != ".txt" for member in tables):
        readable = tables
        if rasters and layer.role == "users":
            hint = layer_hint(layer, str(rasters[0]))
            layer.warn(f"its raster is left out. To read that, add {hint}.")
    if named := [member for member in rasters if str(member).lower() == wanted]:
        return named[0]
    stems = [member.stem for member in readable]
    by_label = {m.stem if stems.count(m.stem) == 1 else str(m): m for m in readable}
    likely = [label for label, member in by_label.items() if member.suffix.lower() != ".txt"]
    return by_label[choose_layer(layer, list(by_label), likely, "file")]
