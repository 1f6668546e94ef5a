"""A folder holds all of the old files or all of the new, wherever its writer is killed."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from planner.core.errors import InputError
from planner.plan import atomic

OLD = {"a": "old", "b": "old", "stale": "old", "notes": "mine"}
NEW = {"a": "new", "b": "new", "notes": "mine"}

# Kills itself just before its n-th use of the file system.
WRITER = """
import os, signal, sys
from pathlib import Path
from planner.plan import atomic

folder, steps_left = Path(sys.argv[1]), int(sys.argv[2])

def count_down(event, _):
    global steps_left
    if event in ("os.rename", "os.remove", "os.link", "os.rmdir", "os.mkdir"):
        steps_left -= 1
        if steps_left < 0:
            os.kill(os.getpid(), signal.SIGKILL)

sys.addaudithook(count_down)
with atomic.holding(folder), atomic.drafting(folder) as draft:
    (draft / "a").write_text("new")
    (draft / "b").write_text("new")
    atomic.commit(draft, ["a", "b", "stale"], {})
"""


def filled(folder, files):
    folder.mkdir(parents=True)
    for name, text in files.items():
        (folder / name).write_text(text)
    return folder


def contents(folder):
    files = (path for path in folder.iterdir() if path.is_file() and path.name != atomic.LOCK)
    return {path.name: path.read_text() for path in files}


def write_new(folder, files=("a", "b"), renamed=None):
    with atomic.holding(folder), atomic.drafting(folder) as draft:
        for name in files:
            (draft / name).write_text("new")
        atomic.commit(draft, {"a", "b", "stale"} & {*os.listdir(folder)}, renamed or {})


@pytest.mark.skipif(os.name != "posix", reason="needs SIGKILL")
def test_a_kill_at_any_step_leaves_one_whole_version(tmp_path):
    seen, root = [], os.path.dirname(sys.modules["planner"].__path__[0])
    for steps in range(40):
        folder = filled(tmp_path / str(steps) / "out", OLD)
        command = [sys.executable, "-c", WRITER, folder, str(steps)]
        status = subprocess.run(command, cwd=root).returncode
        atomic.finish_replacing(folder)
        seen.append(contents(folder))
        write_new(folder)
        assert sorted(os.listdir(folder)) == sorted(NEW), "the next write clears what the kill left"
        if status != -signal.SIGKILL:
            break
    assert (status, seen[0], seen[-1]) == (0, OLD, NEW)
    assert all(files in (OLD, NEW) for files in seen)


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


@pytest.mark.parametrize("inside", [False, True])
@pytest.mark.parametrize("name", ["a", "b", "stale", "notes", ".planner-incoming"])
def test_a_lock_leaves_the_old_files_whole_and_keeps_the_new(
    tmp_path, monkeypatch, lock, name, inside
):
    folder = filled(tmp_path / "out", OLD)
    monkeypatch.chdir(folder if inside else tmp_path)
    lock(folder / name)
    new = {"a": "new", "b": "new", "c": "new", "notes": "new"}
    for kept in ("out-new", "out-new-2"):
        with pytest.raises(InputError, match=f"are in .*{kept}\\. {name}: .* close it"):
            write_new(folder, new, {"notes": "notes-yours"})
        atomic.finish_replacing(folder)
        assert (contents(folder), contents(Path(kept))) == (OLD, new)
    assert not list(tmp_path.rglob(".planner*"))


def test_a_lock_after_a_kill_is_explained_and_loses_nothing(tmp_path, monkeypatch, lock):
    folder = filled(tmp_path / "out", {"a": "new", "b": "old", "notes": "mine"})
    filled(folder / ".planner-incoming", {"b": "new"})
    lock(folder / "b")
    with pytest.raises(InputError, match="partly replaced"):
        atomic.finish_replacing(folder)
    monkeypatch.undo()
    atomic.finish_replacing(folder)
    assert contents(folder) == NEW
