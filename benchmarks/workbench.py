"""The workbench: seconds from an edit in Chromium until a checked new result is drawn."""

import re
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Literal, NamedTuple

from playwright.sync_api import Browser, Page

from benchmarks.browser import chromium, new_page
from benchmarks.harness import CASES, measure_command, measure_solve, print_table, public_data

REPEATS = 2
APPENZELL = "9.24,47.238,9.50,47.42"

# The time runs from the request to the frame after the one that paints the new job's result.
# A prediction comes in coarse pixels first, so `whole` waits for its last map.
_TIMED_EDIT = """async ([op, details, whole]) => {
  const { edit } = await import("./app/static/store.js");
  const status = () => document.getElementById("status").dataset;
  const frame = () => new Promise(requestAnimationFrame);
  const [before, started] = [status().job, performance.now()];
  if (!(await edit(op, details))) throw new Error(document.getElementById("notices").textContent);
  const isShown = ({ job, shown, status }) =>
    job !== before && shown === job && (!whole || status === "done");
  while (!isShown(status())) {
    if (status().status === "failed") throw new Error(document.body.innerText);
    if (performance.now() - started > 60000) throw new Error(`No new plan after ${op}.`);
    await frame();
  }
  await frame();
  await frame();
  return (performance.now() - started) / 1000;
}"""
_WAIT = """async (stage) => {
  const { getView, inTurn, store } = await import("./app/static/store.js");
  await inTurn(() => {});
  const { version } = await getView();
  for (;; await new Promise((resume) => setTimeout(resume, 50))) {
    const { run, answer } = store.view;
    if (store.view.version < version) continue;
    if (run.status === "done" || (stage === "shown" && answer?.job === run.job)) return null;
    if (run.status !== "solving") return document.body.innerText;
  }
}"""
_BUSIEST_SITES = """(skipped) => {
  const { plan, convert } = planMap.canvas;
  const rows = [...plan.sites.ids.keys()].sort((a, b) => plan.sites.users[b] - plan.sites.users[a]);
  const at = (row, x, y) => convert.toLatLng(plan.sites.x[row] + x, plan.sites.y[row] + y);
  const step = (plan.bounds[1][0] - plan.bounds[0][0]) / 50;
  const corners = [[0, 0], [-1, -1], [1, -1], [1, 1], [-1, 1]];
  const near = (row) => corners.map(([x, y]) => at(row, x * step, y * step));
  return rows.filter((row) => !plan.sites.ids[row].startsWith("new-")).slice(skipped, skipped + 5)
    .map((row) => ({ id: plan.sites.ids[row], near: near(row).map((p) => [p.lng, p.lat]) }));
}"""


class Running(NamedTuple):
    process: subprocess.Popen[str]
    address: str


@contextmanager
def workbench(*arguments: object, cwd: Path) -> Iterator[Running]:
    """`planner app` as a process of its own. It is killed at the end, if it still runs."""
    command = [sys.executable, "-m", "planner", "app", *map(str, arguments)]
    command += ["--no-browser", "--no-compile"]
    with subprocess.Popen(command, cwd=cwd, stdout=subprocess.PIPE, text=True) as process:
        try:
            assert process.stdout is not None
            found = re.search(r"http://\S+", process.stdout.readline())
            assert found, "planner app printed no address"
            yield Running(process, found[0])
        finally:
            process.kill()


def wait_until(page: Page, stage: Literal["shown", "done"] = "done") -> None:
    """Until the last edit has a plan on the map, or its solve has ended."""
    if failure := page.evaluate(_WAIT, stage):
        raise RuntimeError(failure)


def edit(page: Page, op: str, **details: Any) -> None:
    script = "async (edit) => (await import('./app/static/store.js')).edit(...edit)"
    assert page.evaluate(script, [op, details]), page.inner_text("#notices")


def _edits(page: Page, repeat: int) -> Iterator[tuple[str, dict[str, Any]]]:
    """Five kinds of edit, each at one of the busiest sites."""
    off, moved, added, closed, crowded = page.evaluate(_BUSIEST_SITES, 5 * repeat)
    yield "change_sites", {"ids": [off["id"]], "values": {"status": "off"}}
    yield "move_sites", {"ids": [moved["id"]], "position": moved["near"][1]}
    yield "add_sites", {"sites": [{"position": added["near"][1]}]}
    yield "draw", {"kind": "keep_out", "ring": closed["near"][1:]}
    yield "draw", {"kind": "crowd", "ring": crowded["near"][1:]}


class _Case(NamedTuple):
    name: str
    files: list[Path]
    question: str
    settings: dict[str, Any]
    reading: dict[str, Any]
    waits_for_whole_map: bool = False


def _cases() -> Iterator[_Case]:
    melbourne = sorted(public_data("melbourne").glob("*.csv"))
    yield _Case("Melbourne, `power`", melbourne, "power", {"sites.capacity": 10}, {})
    swiss = [*sorted(public_data("switzerland").iterdir()), public_data("terrain/appenzell.tif")]
    reading = {"clip": APPENZELL, "column.users.demand": "Z"}
    radio = {"frequency_ghz": 0.8}
    yield _Case("Appenzell, `power` on terrain", swiss, "power", radio, reading)
    yield _Case("Appenzell, `predict` on terrain", swiss, "predict", radio, reading)
    yield _Case("The same, until the finest pixels", swiss, "predict", radio, reading, True)
    sheet = [public_data("appenzell-lte"), swiss[-1]]
    yield _Case("Appenzell's LTE sheet, `predict`", sheet, "predict", {}, {})
    yield _Case("Appenzell's LTE sheet, `power`", sheet, "power", {"coverage": 0.8}, {})
    mathorcup = sorted(public_data("mathorcup").glob("*.csv"))
    yield _Case("MathorCup, `power`", mathorcup, "power", {}, {})
    scenario = CASES / "mathorcup-expand" / "scenario.toml"
    yield _Case("MathorCup, `expand`", [*mathorcup, scenario], "expand", {}, {})


def _row(browser: Browser, case: _Case) -> list[str]:
    with tempfile.TemporaryDirectory() as scratch, workbench(*case.files, cwd=Path(scratch)) as app:
        page = new_page(browser, 1366, 768, offline=False)
        page.goto(app.address)
        edit(page, "read", values=case.reading)
        edit(page, "ask", question=case.question)
        is_plan = case.question != "predict"
        edit(page, "set", values=case.settings | ({"time_limit": 5} if is_plan else {}))
        wait_until(page)
        seconds = []
        for repeat in range(REPEATS):
            for op, details in _edits(page, repeat):
                seconds.append(page.evaluate(_TIMED_EDIT, [op, details, case.waits_for_whole_map]))
                print(f"{case.name}: {op}, {seconds[-1]:.2f} s", file=sys.stderr)
                page.wait_for_timeout(500)  # The next edit interrupts a search in full swing.
        project = Path(scratch, "project")
        page.close()
        app.process.kill()
        tables = [project / name for name in ("sites.csv", "users.csv")]
        options = ["--scenario", project / "scenario.toml"]
        if (area := project / "study_area.geojson").exists():
            options += ["--clip", area]
        if is_plan:
            peer = measure_solve(*tables, *options, "--time-limit", 0.05)
        else:
            peer = measure_command("predict", "prediction.json", *tables, *options, out=None)
    figures = statistics.median(seconds), max(seconds), peer.process_s
    return [case.name, *(f"{each:.2f} s" for each in figures)]


def main() -> None:
    with chromium() as browser:
        print_table(
            f"From an edit to a new result on the screen, over {5 * REPEATS} edits",
            ("case", "median", "slowest", "the command, to its first result and pages"),
            (_row(browser, case) for case in _cases()),
        )
