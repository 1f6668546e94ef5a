"""This module unpacks zipped and gzipped files into a temporary folder, to be read there."""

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
from planner.core.messages import Fix
from planner.reading import limits
from planner.reading.formats import RASTER_START, SUFFIXES, choose_layer, read_file
from planner.reading.layer import Layer

_BLOCK_BYTES = 2**24
_READABLE = {suffix for kind in SUFFIXES.keys() - {"archive"} for suffix in SUFFIXES[kind]}
_DAMAGE = (EOFError, zlib.error, gzip.BadGzipFile, zipfile.BadZipFile, RuntimeError)


def read(layer: Layer, path: Path) -> None:
    """Fill a layer from the chosen file of an archive."""
    if layer.packing:
        raise layer.error("it holds another archive. Unpack it first.")
    with unpacked(layer, path) as member:
        read_file(layer, member)


@contextmanager
def unpacked(layer: Layer, path: Path) -> Iterator[Path]:
    """Yield the chosen file of an archive, beside its sidecars. Any other file is yielded as is."""
    layer.packing = _packing(path)
    if layer.packing is None:
        yield path
        return
    with tempfile.TemporaryDirectory() as folder:
        with unpacking(layer.name):
            is_zip = layer.packing == "zip"
            member = _unzip_one(layer, path, Path(folder)) if is_zip else gunzip(path, Path(folder))
        yield member


@contextmanager
def unpacking(name: str) -> Iterator[None]:
    """Turn any sign of a damaged archive into an `InputError` that calls it `name`."""
    try:
        yield
    except _DAMAGE as error:
        raise InputError(f"{name}: it cannot be unpacked ({error}). Fetch it again.") from None


def holds_raster(layer: Layer, path: Path) -> bool:
    """Return whether the file that would be chosen from an archive is a raster."""
    layer.packing = _packing(path)
    try:
        if layer.packing == "zip":
            return _choose(layer, check_zip(layer, path)).suffix.lower() in SUFFIXES["raster"]
        with gzip.open(path) as packed:
            return bool(re.match(RASTER_START, packed.read(1024)))
    except (InputError, *_DAMAGE):
        return False  # reading it as a table will say what is wrong


def _packing(path: Path) -> str | None:
    with path.open("rb") as file:
        return {b"PK": "zip", b"\x1f\x8b": "gzip"}.get(file.read(2))


def check_zip(
    layer: Layer, path: Path, check_size: Callable[[str, int], None] = limits.check_unpacked_size
) -> list[str]:
    """Check a zip's unpacked size, which Python never exceeds, and return its files' names."""
    try:
        sizes = member_sizes(path)
    except zipfile.BadZipFile:
        raise layer.error("it is damaged or cut short. Save or fetch it again.") from None
    check_size(layer.name, sum(sizes.values()))
    return list(sizes)


def member_sizes(path: Path) -> dict[str, int]:
    """Return the unpacked size in bytes of each file in a zip, by its name."""
    with zipfile.ZipFile(path) as archive:
        return {each.filename: each.file_size for each in archive.infolist() if not each.is_dir()}


def unzip(path: Path, names: list[str], folder: Path) -> dict[PurePosixPath, Path]:
    """Unpack these files of a zip, and return where each lies. None can leave the `folder`."""
    with zipfile.ZipFile(path) as archive:
        limits.check_unpacked_size(path.name, sum(archive.getinfo(n).file_size for n in names))
        return {PurePosixPath(name): Path(archive.extract(name, folder)) for name in names}


def gunzip(path: Path, folder: Path) -> Path:
    """Unpack a gzipped file into a folder, and return the new file."""
    target = folder / path.stem
    with gzip.open(path) as packed, target.open("wb") as file:
        while block := packed.read(_BLOCK_BYTES):
            limits.check_unpacked_size(path.name, file.tell() + len(block))
            file.write(block)
    return target


def _unzip_one(layer: Layer, path: Path, folder: Path) -> Path:
    names = check_zip(layer, path)
    if "xl/workbook.xml" in names:
        return Path(shutil.copyfile(path, folder / "workbook.xlsx"))
    chosen = _choose(layer, names)
    stem = f"{chosen.with_suffix('')}."
    parts = [name for name in names if str(PurePosixPath(name)).startswith(stem)]
    return unzip(path, parts, folder)[chosen]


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
    # A table comes before a GeoTIFF that was not asked for. A .txt is likelier to be a readme.
    wanted = (layer.options.layer or "").lower()
    raster_labels = {label.lower() for member in rasters for label in (member.stem, str(member))}
    names_raster = wanted in raster_labels - {member.stem.lower() for member in tables}
    if not names_raster and any(member.suffix.lower() != ".txt" for member in tables):
        readable = tables
        if rasters and layer.role == "users":
            fix = Fix("To read that", layer={"users": str(rasters[0])})
            layer.warn("its raster is left out.", fix)
    if named := [member for member in rasters if str(member).lower() == wanted]:
        return named[0]
    stems = [member.stem for member in readable]
    by_label = {m.stem if stems.count(m.stem) == 1 else str(m): m for m in readable}
    likely = [label for label, member in by_label.items() if member.suffix.lower() != ".txt"]
    return by_label[choose_layer(layer, list(by_label), likely, "file")]
