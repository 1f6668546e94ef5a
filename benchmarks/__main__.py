"""`python -m benchmarks [NAME ...]`: run every benchmark, or the named ones, and print Markdown.

A name also stands for those that begin with it: `power` is `power_small`, `power_city` and so on.
Those on public data need PLANNER_DATA. `--list` prints this page.
"""

import ast
import importlib
import subprocess
import sys
import time
from pathlib import Path

from benchmarks.harness import NoDataError
from planner.core.errors import unknown_name

FOLDER = Path(__file__).parent


def summaries() -> dict[str, str]:
    """The modules and packages here that define a `main`, each with its first line.

    They are read and not imported, so that one's missing dependency does not stop the others.
    """
    paths = {path.stem: path for path in FOLDER.glob("[!_]*.py")}
    paths |= {path.parent.name: path for path in FOLDER.glob("*/__init__.py")}
    modules = {name: ast.parse(path.read_bytes()) for name, path in sorted(paths.items())}
    return {
        name: (ast.get_docstring(module) or "").partition("\n")[0]
        for name, module in modules.items()
        if any(isinstance(node, ast.FunctionDef) and node.name == "main" for node in module.body)
    }


def run(asked: list[str]) -> int:
    known = summaries()
    if {"-h", "--help", "--list"} & set(asked):
        width = max(map(len, known))
        print(__doc__, *(f"{name:<{width}}  {line}" for name, line in known.items()), sep="\n")
        return 0
    if len(asked) == 1 and asked[0] in known:
        _run_here(asked[0])
        return 0
    chosen = []
    for word in asked:
        if not (matches := [name for name in known if f"{name}_".startswith(f"{word}_")]):
            print(unknown_name("benchmark", word, known), file=sys.stderr)
            return 2
        chosen += matches
    # A process for each: one's failure spares the rest, and its memory is not counted as theirs.
    command = [sys.executable, "-m", "benchmarks"]
    failed = [name for name in chosen or known if subprocess.call([*command, name])]
    if failed:
        print(f"Failed: {', '.join(failed)}.", file=sys.stderr)
    return 1 if failed else 0


def _run_here(name: str) -> None:
    print(f"\n## {name}", flush=True)
    started_s = time.perf_counter()
    sys.argv = [f"benchmarks.{name}"]
    try:
        importlib.import_module(f"benchmarks.{name}").main()
    except NoDataError as error:
        print(f"\nSkipped: {error}.")
    print(f"{name} took {time.perf_counter() - started_s:.0f} s.", file=sys.stderr)


if __name__ == "__main__":
    sys.exit(run(sys.argv[1:]))
