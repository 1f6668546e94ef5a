"""`planner generate` writes instances that `planner solve` takes as they are."""

import shlex
from pathlib import Path

import pytest

from planner.models import NAMES, get_model
from planner.models.settings import gather_settings, resolve_settings


def files(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir()}


@pytest.mark.parametrize("model", NAMES)
def test_the_seed_alone_decides_the_instance(planner_says, model):
    for out, seed in (("a", 1), ("b", 2), ("c", 2), ("c", 1)):
        assert (
            planner_says("generate", "--model", model, "--seed", seed, "--out", out).exit_code == 0
        )
    assert files("a") == files("c")
    assert files("a")["users.csv"] != files("b")["users.csv"]
    named, given = gather_settings(None, "a/scenario.toml", {})
    assert named is get_model(model)
    assert resolve_settings(named, given)


def test_the_suggested_command_solves_it_with_the_given_settings(planner_says):
    generated = planner_says("generate", "--set", "alpha=3", "--out", "my instance")
    words = shlex.split(generated.stdout.partition("Next: planner")[2])
    result = planner_says(*words, "--method", "nearest", "--tables-only", "--json")
    assert result.exit_code == 0
    assert '"alpha": 3.0' in result.stdout


def test_real_files_are_never_overwritten(planner_says, street):
    before = files(".")
    assert planner_says("generate", "--out", ".").exit_code == 2
    assert files(".") == before
