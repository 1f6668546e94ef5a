"""A folder holds all of the old files or all of the new, wherever its writer is killed."""

import os
import signal
import subprocess
import sys

import pytest

from planner.plan import atomic

OLD = {"a": "old", "b": "old", "stale": "old", "notes": "mine"}
NEW = {"a": "new", "b": "new", "notes": "mine"}

# Kills itself just before its n-th use of the file system.
WRITER = """
import os, signal, sys
from pathlib import Path
from planner.plan import atomic

folder, steps_left = Path(sys.argv[1]), int(sys.argv[2])
if sys.argv[3] == "no swap":
    atomic._exchange = lambda *_: False

def count_down(event, _):
    global steps_left
    if event in ("os.rename", "os.remove", "os.link", "os.rmdir", "os.mkdir"):
        steps_left -= 1
        if steps_left < 0:
            os.kill(os.getpid(), signal.SIGKILL)

sys.addaudithook(count_down)
with atomic.replacing(folder, {"a", "b", "stale"}) as draft:
    (draft / "a").write_text("new")
    (draft / "b").write_text("new")
"""


def filled(folder, files):
    folder.mkdir(parents=True)
    for name, text in files.items():
        (folder / name).write_text(text)
    return folder


def contents(folder):
    return {path.name: path.read_text() for path in folder.iterdir() if path.is_file()}


def write_new(folder):
    with atomic.replacing(folder, {"a", "b", "stale"}) as draft:
        (draft / "a").write_text("new")
        (draft / "b").write_text("new")


@pytest.mark.skipif(os.name != "posix", reason="needs SIGKILL")
@pytest.mark.parametrize("system", ["swap", "no swap"])
def test_a_kill_at_any_step_leaves_one_whole_version(tmp_path, system):
    seen, root = [], os.path.dirname(sys.modules["planner"].__path__[0])
    for steps in range(40):
        folder = filled(tmp_path / str(steps) / "out", OLD)
        command = [sys.executable, "-S", "-c", WRITER, folder, str(steps), system]
        status = subprocess.run(command, cwd=root).returncode
        atomic.finish_replacing(folder)
        seen.append(contents(folder))
        write_new(folder)
        assert os.listdir(folder.parent) == ["out"], "the next write clears what the kill left"
        if status != -signal.SIGKILL:
            break
    assert (status, seen[0], seen[-1]) == (0, OLD, NEW)
    assert all(files in (OLD, NEW) for files in seen)


def test_a_file_in_the_way_is_kept_under_another_name(tmp_path):
    folder = filled(tmp_path / "out", {"b": "mine"})
    with atomic.replacing(folder, ()) as draft:
        (draft / "b").write_text("new")
    assert contents(folder) == {"b": "new", "b-yours": "mine"}


def test_subfolders_and_links_to_the_folder_survive(tmp_path):
    folder = filled(tmp_path / "out", OLD)
    filled(folder / "photos", {"mast": "mine"})
    (tmp_path / "link").symlink_to(folder)
    write_new(tmp_path / "link")
    assert (contents(folder), contents(folder / "photos")) == (NEW, {"mast": "mine"})
    assert (tmp_path / "link").is_symlink()


def test_the_working_folder_is_not_pulled_from_under_the_shell(tmp_path, monkeypatch):
    monkeypatch.chdir(filled(tmp_path / "out", OLD))
    write_new(tmp_path / "out")
    assert sorted(os.listdir(".")) == sorted(NEW)
