"""The diffraction losses of each mast's paths are kept on disk between runs.

One file holds one mast's losses at one frequency, to as many of a set of users as have been asked
for. Its name is a digest of the mast's position and height, the frequency, the users, the ground
under those paths and the code. So moving one mast leaves the files of the others in use.

A cache that is full, damaged or read-only only costs time. The least recently used files go first.
"""

import hashlib
import math
import os
import uuid
import zlib
from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property
from pathlib import Path

import numpy as np

from planner.core.arrays import Floats, Rows
from planner.core.errors import InputError
from planner.geo.raster import Raster
from planner.network.ground import COLUMNS
from planner.network.paths import PathEnds, Paths
from planner.radio import diffraction

_LEAST_PATHS = 256  # Fewer are walked about as quickly as they are read.
_DEFAULT_MB = 1_000
_MOST_FILES = 50_000  # Trimming the cache lists them all.
_SUFFIX = ".losses"
_ROW = np.dtype([("user", "<i4"), ("loss_db", "<f8")])


class PathCache:
    """A `PathCache` gives the diffraction to one set of users, and walks only the new paths."""

    _untrimmed_bytes = -math.inf
    """This process has written so much since it last trimmed the cache."""

    def __init__(self, ends: PathEnds) -> None:
        self._ends = ends
        text = os.environ.get("PLANNER_CACHE_MB", "").strip() or str(_DEFAULT_MB)
        if not text.isdecimal():
            raise InputError(f"PLANNER_CACHE_MB is '{text}'. Set it to whole megabytes, or to 0.")
        self._most_bytes, self._written_bytes = int(text) * 10**6, 0
        home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
        self._folder = Path(os.environ.get("PLANNER_CACHE_DIR") or Path(home, "planner", "losses"))

    def diffraction_db(self, paths: Paths, bands_ghz: Sequence[float]) -> list[Floats]:
        """Return the losses at each frequency, of paths from one mast to users in row order."""
        if self._ends.ground is None:
            return [np.zeros(len(paths.user))] * len(bands_ghz)
        if len(paths.user) < _LEAST_PATHS or not self._most_bytes:
            shapes = paths.shapes()
            return [paths.diffraction_db(ghz, shapes) for ghz in bands_ghz]
        mast = self._mast_digest(paths.cell)
        files = [self._folder / f"{_digest(mast, ghz).hex()}{_SUFFIX}" for ghz in bands_ghz]
        known = [_read(file) for file in files]
        losses_db = [_looked_up(rows, paths.user) for rows in known]
        is_new = np.isinf(np.stack(losses_db)).sum(axis=0) > 0
        if is_new.any():
            new = paths.where(is_new)
            shapes = new.shapes()
            for ghz, file, rows, loss_db in zip(bands_ghz, files, known, losses_db, strict=True):
                loss_db[is_new] = new.diffraction_db(ghz, shapes)
                self._write(file, rows, paths.user, loss_db)
        return losses_db

    def trim(self) -> None:
        """Delete the least recently used files, until the cache is within its size."""
        # Listing the files takes a while, so a process that has done it waits until it is worth it.
        if not self._written_bytes or 0 <= PathCache._untrimmed_bytes < self._most_bytes / 100:
            return
        PathCache._untrimmed_bytes = 0
        files, room_bytes = [], self._most_bytes
        with suppress(OSError), os.scandir(self._folder) as entries:
            for entry in (each for each in entries if each.name.endswith(_SUFFIX)):
                with suppress(OSError):  # Another process may be trimming too.
                    status = entry.stat()
                    files.append((status.st_mtime_ns, status.st_size, entry.path))
        for rank, (_, size_bytes, path) in enumerate(sorted(files, reverse=True)):
            if (room_bytes := room_bytes - size_bytes) < 0 or rank >= _MOST_FILES:
                with suppress(OSError):
                    os.unlink(path)

    def _write(self, file: Path, known: np.ndarray, user: Rows, loss_db: Floats) -> None:
        rows = np.empty(len(user), _ROW)
        rows["user"], rows["loss_db"] = user, loss_db
        if len(known):
            rows = np.concatenate([rows, known])
            rows = rows[np.unique(rows["user"], return_index=True)[1]]
        if self._written_bytes + rows.nbytes > self._most_bytes:
            return
        self._written_bytes += rows.nbytes
        PathCache._untrimmed_bytes += rows.nbytes
        # What a crash leaves of a draft has the same suffix, so it is trimmed in its turn.
        draft, content = file.with_stem(uuid.uuid4().hex), rows.tobytes()
        with suppress(OSError):
            self._folder.mkdir(parents=True, exist_ok=True)
            draft.write_bytes(content + zlib.crc32(content).to_bytes(4))
            draft.replace(file)

    @cached_property
    def _parts(self) -> list[tuple[Raster, slice, Floats]]:
        """These are the ground's rasters, each with its columns in an end and the users' box."""
        ground, pixels = self._ends.ground, self._ends.of_users
        assert ground is not None
        box = np.array([np.floor(pixels.min(axis=0)), np.ceil(pixels.max(axis=0))])
        return [(part, COLUMNS[k], box[:, COLUMNS[k]]) for k, part in ground.rasters.items()]

    @cached_property
    def _shared_digest(self) -> bytes:
        """This is a digest of what every mast's paths depend on: the code, the users and their
        ground.
        """
        ends, code = self._ends, Path(diffraction.__file__).read_bytes()
        under = (_ground_digest(part, box) for part, _, box in self._parts)
        ground = ends.ground
        assert ground is not None
        rules = list(ground.rasters), "clutter" in ground.rasters or ground.clutter
        users = ends.positions.user_points_m, ends.user_height_m
        return _digest(code, *rules, ground.is_surface, *users, *under)

    def _mast_digest(self, cell: Rows | int) -> bytes:
        """Return a digest of all that the paths from a cell depend on, but the frequency.

        The window of terrain that was read grows with the outermost mast, so it must not count
        whole. A mast outside the users' box adds only the strips of ground between it and them.
        """
        ends, strips = self._ends, []
        for part, columns, box in self._parts:
            pixel = ends.of_sites[cell, columns]
            joined = np.array(
                [np.minimum(box[0], np.floor(pixel)), np.maximum(box[1], np.ceil(pixel))]
            )
            for side, axis in np.argwhere(joined != box):
                strip = joined.copy()
                strip[1 - side, axis] = box[side, axis]
                strips.append(_ground_digest(part, strip))
        place = ends.positions.site_points_m[cell], float(ends.site_height_m[cell])
        return _digest(self._shared_digest, *place, *strips)


def _ground_digest(part: Raster, box: Floats) -> bytes:
    """Return a digest of the heights between two corners, given as a column and a row each."""
    (left, top), (right, bottom) = box.clip(0, np.flip(part.values.shape) - 1).astype(int)
    a, b, c, d, e, f = part.transform
    corner = a * left + b * top + c, d * left + e * top + f
    # Windows of one file agree on where a pixel lies only to rounding.
    place = [round(each / np.hypot(a, d), 4) + 0.0 for each in corner]
    steps = [f"{each:.11g}" for each in (a, b, d, e)]
    return _digest(part.crs, place, steps, part.values[top : bottom + 1, left : right + 1])


def _digest(*parts: object) -> bytes:
    """Return a digest of arrays, of bytes, and of values that their `repr` gives in full."""
    hashed = hashlib.sha256()
    for part in parts:
        is_array = isinstance(part, np.ndarray)
        hashed.update(repr(part.shape if isinstance(part, np.ndarray) else (part,)).encode())
        hashed.update(np.ascontiguousarray(part).data if is_array else b"")
    return hashed.digest()


def _read(file: Path) -> np.ndarray:
    """Return a file's rows, sorted by user. A missing or damaged file has none."""
    with suppress(OSError, ValueError):
        content = memoryview(file.read_bytes())
        if zlib.crc32(content[:-4]).to_bytes(4) == content[-4:]:
            with suppress(OSError):
                os.utime(file)
            return np.frombuffer(content[:-4], _ROW)
    return np.empty(0, _ROW)


def _looked_up(rows: np.ndarray, user: Rows) -> Floats:
    """Return each user's loss among a file's rows, or infinity where it has none."""
    if np.array_equal(rows["user"], user):
        return rows["loss_db"].copy()
    if not len(rows):
        return np.full(len(user), np.inf)
    found = rows[np.searchsorted(rows["user"], user).clip(max=len(rows) - 1)]
    return np.where(found["user"] == user, found["loss_db"], np.inf)
