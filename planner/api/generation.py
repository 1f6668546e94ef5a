"""This module makes seeded instances of any model, in memory or as files."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from planner.api.fingerprint import fingerprint
from planner.api.request import SEED
from planner.api.sending import portable_scenario
from planner.core.declaration import Model
from planner.core.messages import Option
from planner.core.private_paths import short_names, without_paths
from planner.models.interface import code_of
from planner.models.settings import checked_value, dotted, split_generator_options
from planner.plan.tables import with_position_columns, write_table
from planner.plan.writer import CASE, writing
from planner.reading.inputs import Instance

_IN_WHEEL = Path(__file__).parents[1] / "examples"  # A copy of the checkout's folder.
EXAMPLE_FOLDER = _IN_WHEEL if _IN_WHEEL.is_dir() else _IN_WHEEL.parents[1] / "data"
_SCENARIO = "scenario.toml"
_MARK = "# Generated data, from: planner generate"


def generate(model: Model, given: Mapping[str, Any], seed: int) -> Instance:
    """Return an instance. `given` holds generator options, and settings for it to carry."""
    options, settings = split_generator_options(model, given)
    instance = code_of(model, settings).generate(
        model.generator_type.of(options), checked_value(SEED, seed, Option("seed"))
    )
    instance.settings = dotted(instance.settings) | settings
    return instance


def write_instance(
    instance: Instance, model: Model, folder: Path, origin: str, files: Sequence[str] = ()
) -> list[Path]:
    """Write the tables and a scenario, over nothing but an earlier instance. Return the tables.

    `origin` holds the options that made the instance, and `files` the paths among them.
    """
    frames = {"sites.csv": instance.sites, "users.csv": instance.users}
    written = [name for name, frame in frames.items() if len(frame)]
    with writing(folder, CASE, fingerprint(instance), files) as draft:
        for name in written:
            write_table(with_position_columns(frames[name]), draft / name)
        origin = without_paths(origin, short_names(files))
        text = f"{_MARK} {origin}\n{portable_scenario(model, instance.settings, folder)}"
        (draft / _SCENARIO).write_text(text, encoding="utf-8")
    return [folder / name for name in written]
