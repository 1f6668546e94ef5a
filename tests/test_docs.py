"""The examples in the README and the docs, run in a copy of data/.

A page's commands run in order. Every `planner` command is parsed, but one that needs the reader's
own files, a browser or a cluster is not run. A command that is meant to fail says so in a
comment: `# exit status 1`.
"""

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
from planner.cli.status import Exit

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
    if needs_the_reader(options, not_made):
        not_made.add(options.get("out"))
        return
    if words[0] == "view":
        assert options["folder"].is_dir(), command
        return
    if "time_limit" in options:
        words += ["--time-limit", str(min(LONGEST_S, options["time_limit"] or LONGEST_S))]
    if "outage_time_limit" in options:
        words += ["--outage-time-limit", str(LONGEST_S / 10)]
    result = CliRunner().invoke(main, [word for word in words if word != "--open"])
    if re.search(r"^Error: (?!data/)\S+: no such file", result.stderr, re.M):
        not_made.add(options.get("out"))  # a setting names a file of the reader's
        return
    stated = re.search(r"#.*exit status (\d+)", command)
    # The shortened time limit may leave demand unmet.
    expected = [int(stated[1])] if stated else [Exit.OK, Exit.DEMAND_NOT_MET]
    assert result.exit_code in expected, f"{command}\n{result.output}"


def parsed(words):
    if {"--help", "--version"} & set(words):
        return {}
    command = main.get_command(click.Context(main), words[0])
    return command.make_context(words[0], words[1:]).params


def needs_the_reader(options, not_made):
    """A missing file under data/, or a folder that no command makes, is the page's mistake."""
    paths = [path for name, path in options.items() if name not in ("out", "export")]
    missing = [path for path in paths if isinstance(path, Path) and not path.exists()]
    return options.get("scheduler") or any(
        path in not_made or (path.parts[0] != "data" and (path.suffix or "$" in str(path)))
        for path in missing
    )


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
        "planner solve yours.csv \\\n  --no-such-option",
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
