import pytest

import planner


@pytest.fixture
def project(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with planner.Project("project") as opened:
        yield opened


@pytest.fixture
def write(tmp_path):
    """Writes a file, over any earlier one of its name, and returns its path."""

    def written(name, text):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return tmp_path / name

    return written
