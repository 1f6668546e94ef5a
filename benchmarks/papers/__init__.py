"""The papers' experiments as studies. Running them rebuilds docs/papers.md and its charts."""

import argparse
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from benchmarks.papers import device, fog, offload, power, uav
from benchmarks.papers.experiment import Results
from benchmarks.papers.findings import Paper
from benchmarks.papers.page import DOCS, update_page
from planner.core.errors import unknown_name

PAPERS = {module.PAPER.model: module.PAPER for module in (power, offload, uav, device, fog)}

# A study has one process, since each new process spends some seconds on loading its kernels.
_STUDIES_AT_ONCE = 2


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.papers", description=__doc__)
    parser.add_argument("models", nargs="*", metavar="MODEL", help=f"{', '.join(PAPERS)} [all]")
    parser.add_argument("--out", type=Path, help="keep each study's results.csv and page here")
    arguments = parser.parse_args()
    for model in set(arguments.models) - PAPERS.keys():
        parser.error(str(unknown_name("model", model, PAPERS)))
    for model in arguments.models or PAPERS:
        print(f"\n### {model}\n\n{_reproduce(PAPERS[model], arguments.out)}", flush=True)


def _reproduce(paper: Paper, out: Path | None) -> str:
    with tempfile.TemporaryDirectory() as scratch, ThreadPoolExecutor(_STUDIES_AT_ONCE) as pool:
        # A study resumes only if its files are where they were.
        folder = out or Path(scratch)
        folder.mkdir(parents=True, exist_ok=True)
        source = paper.source(folder)

        def run(name: str) -> Results:
            study = f"{paper.model}-{name}"
            print(f"Running {study}.", file=sys.stderr)
            return paper.experiments[name].run(paper.model, source.settings, out and out / study)

        results = dict(zip(paper.experiments, pool.map(run, paper.experiments), strict=True))
    return update_page(paper, results, source.remark, DOCS)
