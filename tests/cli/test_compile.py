import importlib
import pkgutil

from click.testing import CliRunner
from numba.core.dispatcher import Dispatcher

import planner
from planner.cli.main import main
from planner.core.jit import awaits_compiling


def test_compile_leaves_no_kernel_for_later():
    assert CliRunner().invoke(main, ["compile"], catch_exceptions=False).exit_code == 0
    names = [each.name for each in pkgutil.walk_packages(planner.__path__, "planner.")]
    modules = [importlib.import_module(name) for name in names if "__main__" not in name]
    found = (each for module in modules for each in vars(module).values())
    left = {
        each.__name__ for each in found if isinstance(each, Dispatcher) and awaits_compiling(each)
    }
    assert not left
