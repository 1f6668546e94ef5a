"""pyproject.toml names what the package imports, and nothing else."""

import ast
import re
import sys
import tomllib
from importlib.metadata import packages_distributions
from pathlib import Path

ROOT = Path(__file__).parent.parent
OPTIONAL = {"distributed"}


def imported_modules():
    for path in ROOT.glob("planner/**/*.py"):
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and not node.level:
                yield node.module


def test_the_dependencies_are_the_imports():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    declared = {re.match(r"[\w-]+", line)[0] for line in project["dependencies"]}
    modules = {name.partition(".")[0] for name in imported_modules()}
    installed = packages_distributions()
    providers = {
        module: {name.lower().replace("_", "-") for name in installed.get(module, [module])}
        for module in modules - sys.stdlib_module_names - OPTIONAL - {"planner"}
    }
    assert not [module for module, names in providers.items() if not names & declared]
    assert not declared.difference(*providers.values())
