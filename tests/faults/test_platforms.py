"""The cache of kernels, and what differs between operating systems."""

import errno
import shlex
from pathlib import Path

import pytest

from planner.core import kernel_cache, wording
from planner.core.jit import awaits_compiling, kernel


def double(value):
    return 2 * value


def is_loaded():
    """Calls the kernel as a new process would, and says whether it came from the cache."""
    compiled = kernel(double)
    assert compiled(21) == 42
    return bool(compiled.stats.cache_hits)


@pytest.fixture
def roots(tmp_path, monkeypatch):
    folders = tmp_path / "shared", tmp_path / "own"
    monkeypatch.setattr(kernel_cache, "cache_roots", lambda: folders)
    return folders


def refuse_writes(monkeypatch, folder, number):
    write = Path.write_bytes

    def refusing(path, content):
        if path.is_relative_to(folder):
            raise OSError(number, f"error {number}")
        return write(path, content)

    monkeypatch.setattr(Path, "write_bytes", refusing)


@pytest.mark.parametrize(
    "damage",
    [lambda _: b"", lambda code: code[:-200], lambda code: code[:900] + bytes(99) + code[999:]],
)
def test_a_damaged_kernel_is_compiled_again_and_replaced(roots, damage):
    assert awaits_compiling(kernel(double)) and not is_loaded()
    assert not awaits_compiling(kernel(double)) and is_loaded()
    (file,) = roots[0].rglob("*.nbc")
    file.write_bytes(damage(file.read_bytes()))
    assert [is_loaded(), is_loaded()] == [False, True]


def test_a_cache_that_is_read_only_is_used(roots, monkeypatch, caplog):
    is_loaded()
    refuse_writes(monkeypatch, roots[0], errno.EACCES)
    assert is_loaded() and not caplog.text


def test_kernels_go_to_the_next_folder_with_one_note(roots, monkeypatch, caplog):
    refuse_writes(monkeypatch, roots[0], errno.EACCES)
    assert [is_loaded(), is_loaded()] == [False, True]
    assert caplog.text.count(f"cannot be kept in {roots[0]}") == 1


def test_a_full_disk_does_not_stop_a_run(roots, tmp_path, monkeypatch):
    refuse_writes(monkeypatch, tmp_path, errno.ENOSPC)
    assert [is_loaded(), is_loaded()] == [False, False]


def test_a_posix_shell_reads_a_printed_command_back(monkeypatch):
    monkeypatch.setattr(wording.sys, "platform", "linux")
    words = ["planner", "sites.height_m=Höhe", "a b", "it's", "", "$HOME", "x>1"]
    assert shlex.split(wording.shell_line(words)) == words
    assert wording.shell_word(words[1]) == words[1]


@pytest.mark.parametrize(
    ("word", "quoted"),
    [
        (r"C:\plans\a.csv", r"C:\plans\a.csv"),
        (r"C:\My plans\a.csv", r'"C:\My plans\a.csv"'),
        ("C:\\My plans\\", r'"C:\My plans\\"'),
        ("height>3", '"height>3"'),
        ("0,0,1,1", '"0,0,1,1"'),
        ('size=5"', '"size=5"""'),
        ("", '""'),
    ],
)
def test_windows_gets_double_quotes(monkeypatch, word, quoted):
    monkeypatch.setattr(wording.sys, "platform", "win32")
    assert wording.shell_word(word) == quoted
