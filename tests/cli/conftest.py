import pytest
from click.testing import CliRunner

from planner.cli.main import main


@pytest.fixture
def planner_says(tmp_path, monkeypatch):
    """Runs a command line in a scratch folder."""
    monkeypatch.chdir(tmp_path)
    return lambda *words: CliRunner().invoke(main, [str(word) for word in words])
