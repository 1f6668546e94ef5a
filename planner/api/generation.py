"""Seeded instances of any model, in memory or as files."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from planner.api.request import SEED
from planner.core.declaration import Model
from planner.core.errors import InputError
from planner.models.settings import checked_value, dotted, scenario_text, split_generator_options
from planner.plan.atomic import is_vacant, replacing
from planner.plan.folder import check_writable
from planner.plan.tables import with_position_columns, write_table
from planner.reading.inputs import Instance

_IN_WHEEL = Path(__file__).parents[1] / "examples"  # A copy of the checkout's folder.
EXAMPLE_FOLDER = _IN_WHEEL if _IN_WHEEL.is_dir() else _IN_WHEEL.parents[1] / "data"
_SCENARIO = "scenario.toml"
_MARK = "# Generated data, from: planner generate"


def generate(model: Model, given: Mapping[str, Any], seed: int) -> Instance:
    """`given` holds generator options, and any settings that the instance is to carry."""
    options, settings = split_generator_options(model, given)
    instance: Instance = model.part("generate")(options, checked_value(SEED, seed, "--seed"))
    instance.settings = dotted(instance.settings) | settings
    return instance


def write_instance(instance: Instance, model: Model, folder: Path, origin: str) -> list[Path]:
    """Write the tables and a scenario, over nothing but an earlier instance. Return the tables."""
    check_writable(folder)
    scenario = folder / _SCENARIO
    generated = scenario.is_file() and scenario.read_bytes().startswith(_MARK.encode())
    if not generated and not is_vacant(folder):
        raise InputError(
            f"{folder} holds files that were not generated. Choose a new folder with --out."
        )
    frames = {"sites.csv": instance.sites, "users.csv": instance.users}
    written = [name for name, frame in frames.items() if len(frame)]
    with replacing(folder, {*frames, _SCENARIO}) as draft:
        for name in written:
            write_table(with_position_columns(frames[name]), draft / name)
        text = f"{_MARK} {origin}\n{scenario_text(model, instance.settings)}"
        (draft / _SCENARIO).write_text(text, encoding="utf-8")
    return [folder / name for name in written]
