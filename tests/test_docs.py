"""The examples in the README and the docs, run in a copy of data/.

A page's commands run in order, and each must succeed unless its comment says otherwise:
`# exit status 1`, or `# with your own files`, which is only parsed. So is one that needs a browser,
a cluster or the public data, whose files must exist if PLANNER_DATA is set.
"""

import os
import re
import shlex
import shutil
import subprocess
from itertools import takewhile
from pathlib import Path

import click
import pytest
from click.testing import CliRunner

from planner.cli.main import main
from planner.cli.terminal import Exit

ROOT = Path(__file__).parent.parent
PAGES = ["README.md", *sorted(str(p.relative_to(ROOT)) for p in ROOT.glob("docs/**/*.md"))]
FILE_TOOLS = ("cat", "cp", "echo", "head", "mkdir", "printf", "sed")
LONGEST_S = 1
COMMAND = re.compile(r"^[^\n]*<<-? *'?(\w+)'?.*?^\1$|^[^#\s](?:\\\n|[^\n])*", re.M | re.S)
"""A here-document, or a line with its continuations."""

pytestmark = pytest.mark.usefixtures("thread_workers")


@pytest.fixture(autouse=True)
def in_a_copy(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "data", tmp_path / "data")
    monkeypatch.chdir(tmp_path)


def blocks(page, language):
    text = (ROOT / page).read_text(encoding="utf-8")
    return re.findall(rf"^```{language}\n(.*?)^```", text, re.M | re.S)


def run_script(script):
    not_made = {Path("plan")} if "make demo" in script else set()
    for command in (match[0] for match in COMMAND.finditer(script)):
        program = command.split()[0]
        if program == "planner":
            run_planner(command, not_made)
        elif program in FILE_TOOLS and "$" not in command and not reads(command, not_made):
            subprocess.run(command, shell=True, check=True)


def reads(command, not_made):
    return any(f" {folder}/" in command and not folder.exists() for folder in not_made)


def run_planner(command, not_made):
    """`not_made` gathers the folders of the commands that were not run."""
    line = shlex.split(command.replace("\\\n", " "), comments=True)[1:]
    words = list(takewhile(lambda word: word not in ("|", ">", "&&"), line))
    options = parsed(words)
    if needs_the_reader(command, options, not_made):
        not_made.add(options.get("out"))
        return
    if words[0] == "app":
        assert all(path.exists() for path in options["paths"]), command
        return
    if words[0] == "view":
        assert options["folder"].is_dir(), command
        return
    words = [word for word in words if word != "--open"]
    hurry = []
    if options.get("lose") or options.get("by"):  # Nothing is planned, so nothing is timed.
        options = {}
    if "time_limit" in options:
        hurry += ["--time-limit", str(min(LONGEST_S, options["time_limit"] or LONGEST_S))]
    if "outage_time_limit" in options:
        hurry += ["--outage-time-limit", str(LONGEST_S / 10)]
    stated = re.search(r"#.*exit status (\d+)", command)
    expected = int(stated[1]) if stated else Exit.OK
    result = CliRunner().invoke(main, words + hurry)
    if result.exit_code == Exit.DEMAND_NOT_MET != expected:  # perhaps for want of time
        result = CliRunner().invoke(main, words)
    assert result.exit_code == expected, f"{command}\n{result.output}"
    assert "the run failed" not in result.output, f"{command}\n{result.output}"


def parsed(words):
    if {"--help", "--version"} & set(words):
        return {}
    command = main.get_command(click.Context(main), words[0])
    return command.make_context(words[0], words[1:]).params


def needs_the_reader(command, options, not_made):
    paths = [path for name, path in options.items() if name != "out" and isinstance(path, Path)]
    public = [path for path in paths if path.parts[:1] == ("$PLANNER_DATA",)]
    if os.environ.get("PLANNER_DATA"):
        assert all(os.path.exists(os.path.expandvars(path)) for path in public), command
    unmade = any(path in not_made and not path.exists() for path in paths)
    return public or unmade or options.get("scheduler") or "# with your own files" in command


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "sh")])
def test_the_commands_work(page):
    run_script("".join(blocks(page, "sh")))


@pytest.mark.parametrize("page", [p for p in PAGES if '"data/' in "".join(blocks(p, "python"))])
def test_the_python_examples_work(page):
    exec("".join(blocks(page, "python")), {"__name__": "__main__"})


@pytest.mark.parametrize(
    "script",
    [
        "planner solve data/missing.csv",
        "planner solve missing.csv",
        "planner solve data/sites.geojson --scenario missing.toml",
        "planner generate --model offload --set sites_file=missing.csv",
        "planner solve data/sites.geojson --method nearest --tables-only --set users.demand=99",
        "planner solve yours.csv \\\n  --no-such-option  # with your own files",
        "planner check never-made",
        "planner models # exit status 2",
    ],
)
def test_a_wrong_command_is_caught(script):
    with pytest.raises((AssertionError, click.UsageError)):
        run_script(script)


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    text = (ROOT / page).read_text(encoding="utf-8")
    targets = re.findall(r"\]\((?!https?:)([^)#\s]+)[^)]*\)", text)
    assert not [target for target in targets if not ((ROOT / page).parent / target).exists()]
