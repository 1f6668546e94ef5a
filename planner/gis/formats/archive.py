"""Zipped and gzipped files: unpacked into a temporary folder, then read as any other."""

import gzip
import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path, PurePosixPath

from planner.gis import limits
from planner.gis.formats import SUFFIXES, choose_layer, read_file
from planner.gis.layer import Layer

_BLOCK_BYTES = 2**24
_READABLE = {
    suffix for kind in SUFFIXES.keys() - {"raster", "archive"} for suffix in SUFFIXES[kind]
}


def read(layer: Layer, path: Path) -> None:
    if layer.packing:
        raise layer.error("it holds another archive. Unpack it first.")
    with path.open("rb") as file:
        layer.packing = "zip" if file.read(2) == b"PK" else "gzip"
    unpack = _unzip if layer.packing == "zip" else _gunzip
    with tempfile.TemporaryDirectory() as folder:
        try:
            unpacked = unpack(layer, path, Path(folder))
        except (EOFError, zlib.error, gzip.BadGzipFile, zipfile.BadZipFile, RuntimeError) as error:
            raise layer.error(f"it cannot be unpacked ({error}). Fetch it again.") from None
        read_file(layer, unpacked)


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


def _gunzip(layer: Layer, path: Path, folder: Path) -> Path:
    target = folder / path.stem
    with gzip.open(path) as packed, target.open("wb") as unpacked:
        while block := packed.read(_BLOCK_BYTES):
            limits.check_unpacked_size(layer.name, unpacked.tell() + len(block))
            unpacked.write(block)
    return target


def _unzip(layer: Layer, path: Path, folder: Path) -> Path:
    names = check_zip(layer, path)
    if "xl/workbook.xml" in names:
        return Path(shutil.copyfile(path, folder / "workbook.xlsx"))
    members = [
        PurePosixPath(name) for name in names if not PurePosixPath(name).name.startswith(".")
    ]
    readable = [member for member in members if member.suffix.lower() in _READABLE]
    if not readable:
        raise layer.error("it holds no table and no GIS file. Unpack it, and name the file.")
    stems = [member.stem for member in readable]
    by_label = {m.stem if stems.count(m.stem) == 1 else str(m): m for m in readable}
    likely = [label for label, member in by_label.items() if member.suffix.lower() != ".txt"]
    chosen = by_label[choose_layer(layer, list(by_label), likely, "file")]
    with zipfile.ZipFile(path) as archive:
        for name in names:
            member = PurePosixPath(name)
            if (member.parent, member.stem) == (chosen.parent, chosen.stem):
                (folder / member.name).write_bytes(archive.read(name))
    return folder / chosen.name
