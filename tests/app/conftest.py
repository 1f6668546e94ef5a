import pytest

from planner import Project
from planner.app.workbench import Workbench
from planner.cli.flags import command_line


@pytest.fixture
def open_bench(tmp_path, monkeypatch):
    """Opens the project in tmp_path, with no solver behind it."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("planner.app.worker.Worker.send", lambda *_: None)
    opened = []

    def open_with(*files):
        for earlier in opened:
            earlier.close()
        opened.append(Workbench(Project(tmp_path / "project"), command_line))
        opened[-1].open(list(files))
        return opened[-1]

    yield open_with
    for bench in opened:
        bench.close()


@pytest.fixture
def bench(open_bench, street):
    """The street, asked for its least power."""
    opened = open_bench(*street)
    opened.edit({"op": "ask", "question": "power"})
    opened.edit({"op": "set", "values": {"method": "nearest"}})
    return opened
