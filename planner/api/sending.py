"""A result is written as a copy that holds no path of the user's machine."""

import os
import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

from planner.core.declaration import Model
from planner.core.private_paths import remember, short_names, without_paths
from planner.models.settings import dotted, files_named, scenario_text
from planner.network.snapshot import FILE_NAME, Snapshot

Result = TypeVar("Result", bound=Any)
_LEADS_OUT = r"[\\/~]|\.\.|\w:"
"""A pattern's path starts like this if it does not lie within the folder of patterns."""


def for_sending(result: Result, model: Model, folder: Path) -> Result:
    """Return a copy that names its files by their short names, and remember where they lie."""
    tables = {"sites": result.sites, **result.tables}
    patterns = {str(p) for table in tables.values() for p in table.get("pattern", ())}
    outside = (path for path in patterns if re.match(_LEADS_OUT, path))
    names = short_names([*files_named(model, dotted(result.settings)), *outside])
    remember(folder, names)
    tables = {
        name: table.replace({"pattern": names}) if names else table
        for name, table in tables.items()
    }
    texts = ("settings", "notes", "warnings", "shortfalls", "details")
    changes = {k: without_paths(v, names) for k, v in vars(result).items() if k in texts}
    if FILE_NAME in getattr(result, "archives", ()) and names.keys() & patterns:
        saved = Snapshot.from_archives(result.archives)
        renamed = {names.get(name, name): each for name, each in saved.patterns.items()}
        changes["archives"] = result.archives | replace(saved, patterns=renamed).to_archives()
    return replace(result, sites=tables.pop("sites"), tables=tables, **changes)


def portable_scenario(model: Model, settings: Mapping[str, Any], folder: Path) -> str:
    """Return the text of a scenario for `folder`, which leads to its files but names no machine.

    Within the working folder a path is relative, so that the two can be moved together.
    """
    paths = files_named(model, settings)
    names = short_names(map(os.path.abspath, paths))
    here = Path.cwd()
    is_project = here not in Path.home().parents and folder.resolve().is_relative_to(here)
    near = {path for path in names if is_project and Path(path).is_relative_to(here)}
    remember(folder, {path: name for path, name in names.items() if path not in near})
    names |= {path: Path(os.path.relpath(path, folder.resolve())).as_posix() for path in near}
    stated = {k: names[os.path.abspath(v)] if str(v) in paths else v for k, v in settings.items()}
    return scenario_text(model, stated)
