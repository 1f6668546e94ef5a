"""Small generated inputs that are easy to misread, each run as a user would run it."""

import json
import re
import shlex
import shutil
from dataclasses import dataclass
from pathlib import Path

import pandas as pd
import pytest
from click.testing import CliRunner

from planner.cli.main import main

INPUTS = Path(__file__).parent / "inputs"
FIX = (
    r"--(?:column|crs|clip|where|decimal|swap-xy|merge|set|layer|encoding|cell-m) "
    r"(?!says)(?:'[^']*'|\S*[^\s.,;)])|--skip-bad-rows"
)


@dataclass
class Ran:
    """A finished command. `said` holds all that it printed, on one line."""

    words: list
    status: int
    said: str
    out: Path | None

    @property
    def fixes(self):
        """The options that the output suggests, in its order."""
        return re.findall(FIX, self.said)

    def follow(self, *which):
        """Repeat the command with the suggested options at these positions, or with the first."""
        return run(" ".join([shlex.join(self.words), *(self.fixes[at] for at in which or [0])]))

    def table(self, name="users"):
        assert self.status in (0, 3), self.said
        return pd.read_csv(self.out / f"{name}.csv", dtype={"id": str, "site": str})

    def json(self, name="plan"):
        assert self.status in (0, 3), self.said
        return json.loads((self.out / f"{name}.json").read_text(encoding="utf-8"))


def run(line):
    """Run a command line. One that writes a result gets a new folder, unless it names its own."""
    words = shlex.split(line)
    out, extra = None, []
    if "--out" in words:
        out = Path(words[words.index("--out") + 1])
    elif words[0] in ("solve", "predict", "calibrate", "compare", "sweep", "outage"):
        out = Path(f"out-{len(list(Path().glob('out-*')))}")
        extra = ["--out", str(out)]
    result = CliRunner().invoke(main, [*words, *extra])
    assert "Traceback" not in result.output, result.output
    return Ran(words, result.exit_code, " ".join(result.output.split()), out)


@pytest.fixture
def fault(tmp_path, monkeypatch):
    """Enters a copy of one folder of `inputs`, or an empty folder, and returns `run`."""

    def enter(name=None):
        if name:
            shutil.copytree(INPUTS / name, tmp_path, dirs_exist_ok=True)
        monkeypatch.chdir(tmp_path)
        return run

    return enter
