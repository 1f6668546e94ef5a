"""What version 0.1.0 wrote still opens. Its files are in `released`, made from generated inputs."""

import shutil
from pathlib import Path

import pytest

import planner
from planner.api.folder import check_folder
from planner.studies import outage, sweep

RELEASED = Path(__file__).parent / "released"
FILES = "sites.csv", "users.csv"


@pytest.mark.parametrize("name", ["power", "earth", "offload", "uav", "device", "fog", "expand"])
def test_a_plan_holds_and_can_be_drawn_and_saved_again(name, tmp_path):
    plan, audit = check_folder(RELEASED / name)
    assert not audit.violations
    assert audit.objective == pytest.approx(plan.objective)
    again = planner.load(RELEASED / name).save(tmp_path / "plan")
    assert (again / "report.html").exists()
    assert not check_folder(again)[1].violations


def test_a_study_resumes(tmp_path, monkeypatch, thread_workers):
    monkeypatch.chdir(shutil.copytree(RELEASED / "studies", tmp_path / "studies"))
    monkeypatch.setattr("planner.studies.folder._version", lambda: "0.1.0")
    options = {"method": "nearest", "tables_only": True}
    swept = sweep(*FILES, vary={"c": [1, 2]}, out="sweep", **options)
    assert list(swept["objective"]) == pytest.approx([4100, 8200])
    assert len(sweep(vary={"seed": [1, 2]}, settings={"users": 6}, out="generated", **options)) == 2
    assert len(outage(*FILES, out="outage", **options)) == 2
    assert thread_workers.submitted == 0
