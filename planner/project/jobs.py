"""A job is a question's tables and scenario in a folder, as the command line would take them."""

import pickle
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import Any

from planner.core.private_paths import short_path
from planner.reading.sources import Sources

SCENARIO, KEEP_OUT, STUDY_AREA = "scenario.toml", "keep_out.geojson", "study_area.geojson"
DAMAGED, HUBS = "damage.geojson", "hubs.csv"
WRITTEN = ("sites.csv", "users.csv", "links.csv", HUBS, KEEP_OUT, STUDY_AREA, DAMAGED, SCENARIO)
WITHOUT_SITES, CUT_OFF = "without_sites", "cut_off"
"""With these options for reading, one question passes over the project's sites, or plans only for
the users whom the damage cuts off.
"""
ASSUMED = "assumed"
"""A note with this subject stands beside the answer."""
_unpickled = lru_cache(maxsize=1)(pickle.loads)


@dataclass(frozen=True)
class Job:
    """A `Job` says what is to be computed. It is sent to the solver's process."""

    question: str
    verb: str
    inputs: list[Path]
    scenario: Path
    keywords: dict[str, Any]
    """The command `verb` takes the `inputs`, the scenario and these keywords."""
    sites: Sources
    """These are the tables without the users, so that the solver need not read them back."""
    pickled_users: bytes
    """The users are pickled apart, because that takes long and they seldom change."""
    digest: str
    """This is the fingerprint of the problem and its files, whatever the time limit."""
    files_digest: str

    @property
    def time_limit_s(self) -> float | None:
        """A search may take this long. It is None for a job that is no search."""
        return self.keywords.get("time_limit")

    def sources(self) -> Sources:
        """Return the tables, as if they had been read."""
        notes, users = list(self.sites.notes), _unpickled(self.pickled_users)
        return replace(self.sites, users=users, notes=notes)

    def command(self, spell: Callable[..., str]) -> str:
        """Return the command that does the same. `spell` takes its words and its keywords."""
        keywords = {"scenario": self.scenario} | self.keywords
        shown = {k: short_path(v) if isinstance(v, Path) else v for k, v in keywords.items()}
        return spell(self.verb, *map(short_path, self.inputs), **shown)
