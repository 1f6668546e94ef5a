"""`python -m benchmarks [NAME ...]`: run every benchmark, or the named ones, and print Markdown.

A name also stands for those that begin with it: `power` is `power_small`, `power_city` and so on.
"""

import importlib
import pkgutil
import sys
import time
import traceback

import benchmarks
from benchmarks.harness import NoDataError
from planner.errors import unknown_name


def benchmark_names() -> list[str]:
    """The modules and packages here that have a `main`."""
    names = [module.name for module in pkgutil.iter_modules(benchmarks.__path__)]
    return [name for name in names if name != "__main__" and hasattr(_module(name), "main")]


def _module(name: str):
    return importlib.import_module(f"benchmarks.{name}")


def run(asked: list[str]) -> int:
    known = benchmark_names()
    if {"-h", "--help"} & set(asked):
        print(f"{__doc__}\nBenchmarks: {', '.join(known)}.")
        return 0
    chosen = []
    for word in asked:
        if not (matches := [name for name in known if f"{name}_".startswith(f"{word}_")]):
            print(unknown_name("benchmark", word, known), file=sys.stderr)
            return 2
        chosen += matches
    failed = [name for name in chosen or known if not _run_one(name)]
    if failed:
        print(f"Failed: {', '.join(failed)}.", file=sys.stderr)
    return 1 if failed else 0


def _run_one(name: str) -> bool:
    """One benchmark's failure does not cost the others their run."""
    print(f"\n## {name}", flush=True)
    started_s = time.perf_counter()
    sys.argv = [f"benchmarks.{name}"]
    try:
        _module(name).main()
    except NoDataError as error:
        print(f"\nSkipped: {error}.")
    except Exception:
        traceback.print_exc()
        return False
    print(f"{name} took {time.perf_counter() - started_s:.0f} s.", file=sys.stderr)
    return True


if __name__ == "__main__":
    sys.exit(run(sys.argv[1:]))
