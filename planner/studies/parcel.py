"""The files that a run's settings name, sent along with it to a worker that lacks them."""

import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from planner.api.fingerprint import files_of, fingerprint
from planner.core.errors import InputError
from planner.reading.patterns import find_pattern

_MOST_BYTES = 2**28
"""Larger files are not sent with every run. A worker must then see them where they are."""


@dataclass(frozen=True)
class Parcel:
    """Files by their place in a scratch folder, and what the settings are to call them there."""

    contents: dict[str, bytes]
    places: dict[str, str]
    pattern_names: list[str]
    fingerprint: str

    @classmethod
    def of(cls, settings: Mapping[str, Any]) -> "Parcel":
        """Pack the files of settings that are as `with_files` returns them."""
        patterns: dict[str, Path] = settings["patterns"]
        named = {k: v for k, v in settings.items() if isinstance(v, Path) and "." not in k}
        places = {key: str(path.absolute()) for key, path in named.items()}
        files = {
            f"{key}/{path.name}/{name}" if path.is_dir() else f"{key}/{file.name}": file
            for key, path in named.items()
            for name, file in files_of(path).items()
        }
        if sum(file.stat().st_size for file in files.values()) <= _MOST_BYTES:
            places = {key: f"{key}/{path.name}" for key, path in named.items()}
        else:
            files = {}
        for number, path in enumerate(patterns.values()):
            places["patterns"] = "patterns"
            files |= {f"patterns/{number}/{file.name}": file for file in files_of(path).values()}
        contents = {name: file.read_bytes() for name, file in files.items()}
        return cls(contents, places, list(patterns), fingerprint(named, patterns))

    @contextmanager
    def unpacked(self) -> Iterator[dict[str, str]]:
        """Yield the settings that lead to the same files on this machine."""
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
            for name, content in self.contents.items():
                Path(scratch, name).parent.mkdir(parents=True, exist_ok=True)
                Path(scratch, name).write_bytes(content)
            moved = {key: str(Path(scratch, place)) for key, place in self.places.items()}
            named = {key: Path(path) for key, path in moved.items() if key != "patterns"}
            patterns = {name: find_pattern(name, moved["patterns"]) for name in self.pattern_names}
            if fingerprint(named, patterns) != self.fingerprint:
                raise InputError("The worker does not have the files that the run names.")
            yield moved
