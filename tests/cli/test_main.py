"""The command group."""

import subprocess
import sys

from planner.models import NAMES

ALL_HELP = """
import sys
from planner.cli.main import COMMANDS, main
for words in [[], *([name] for name in COMMANDS)]:
    main([*words, "--help"], standalone_mode=False)
sys.exit(" ".join({"numpy", "pandas", "numba", "rich"} & set(sys.modules)) or 0)
"""


def test_help_imports_nothing_heavy():
    process = subprocess.run([sys.executable, "-c", ALL_HELP], capture_output=True, text=True)
    assert (process.returncode, process.stderr) == (0, "")
    assert "primal-dual" in process.stdout


def test_a_mistyped_command_gets_the_nearest_name(planner_says):
    result = planner_says("slove")
    assert result.exit_code == 2
    assert "Did you mean 'solve'" in result.stderr


def test_a_bug_is_not_mistaken_for_a_violation(planner_says, monkeypatch):
    monkeypatch.setattr("planner.api.folder.check_folder", lambda _: 1 / 0)
    result = planner_says("check")
    assert result.exit_code == 4
    assert "ZeroDivisionError" in result.stderr


def test_models_explains_each_model(planner_says):
    listing = planner_says("models").stdout
    assert all(name in listing for name in NAMES)
    assert "capacity [unlimited]" in planner_says("models", "power").stdout
