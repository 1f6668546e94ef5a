"""Write a paper's charts and verdicts into docs/papers.md, between that paper's two markers."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from benchmarks.papers.experiment import Results
from benchmarks.papers.findings import Paper, proof
from planner.render.charts import chart_svg

DOCS = Path(__file__).parents[2] / "docs"
_CHARTS = "papers"


def update_page(paper: Paper, results: dict[str, Results], remark: str, docs: Path) -> str:
    """Returns the table of findings."""
    findings = _table(
        ["figure", "the paper's finding", "held", "measured"],
        ([f.figure, f.claim, f"**{f.verdict}**", f.evidence] for f in paper.findings(**results)),
    )
    studies = _table(["study", "varies", "fixed", "seeds"], map(_study_row, results.items()))
    remarks = f"{remark} {proof(list(results.values()))}".strip()
    blocks = [studies, remarks, _write_charts(paper, results, docs), findings]
    page = docs / "papers.md"
    start, end = f"<!-- {paper.model} -->", f"<!-- /{paper.model} -->"
    section = "\n\n".join([start, *filter(None, blocks), end])
    text, found = re.subn(
        f"{start}.*{end}", lambda _: section, page.read_text(encoding="utf-8"), flags=re.DOTALL
    )
    if not found:
        raise ValueError(f"{page} has no {start} and {end}: add them where the results belong.")
    page.write_text(text, encoding="utf-8")
    return findings


def _write_charts(paper: Paper, results: dict[str, Results], docs: Path) -> str:
    (docs / _CHARTS).mkdir(exist_ok=True)
    images = []
    for name, chart in paper.charts(**results).items():
        path = f"{_CHARTS}/{paper.model}-{name}.svg"
        (docs / path).write_text(f"{chart_svg(chart)}\n", encoding="utf-8")
        images.append(f'<img src="{path}" alt="{chart.title}" width="400">')
    return "\n".join(["<p>", *images, "</p>"])


def _study_row(named: tuple[str, Results]) -> list[str]:
    name, results = named
    experiment = results.experiment
    varied = (f"`{key}` {', '.join(map(str, values))}" for key, values in experiment.vary.items())
    fixed = {} if "method" in experiment.vary else {"method": experiment.method}
    settings = (f"`{key}` {value}" for key, value in (fixed | dict(experiment.settings)).items())
    kept = results.runs["seed"].nunique()
    seeds = str(kept) if kept == experiment.seeds else f"{kept} of {experiment.seeds}"
    return [name, "; ".join(varied), "; ".join(settings), seeds]


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in [header, ["---"] * len(header), *rows])
