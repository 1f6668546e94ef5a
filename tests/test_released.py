"""What version 0.1.0 wrote still opens. Its files are in `released`, made from generated inputs."""

import json
import shutil
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest
from click.testing import CliRunner

import planner
from planner import Project
from planner.api.folder import check_folder
from planner.app.workbench import Workbench
from planner.cli.flags import command_line
from planner.cli.main import main
from planner.models.dispatch import check
from planner.models.settings import dotted
from planner.plan.folder import as_json
from planner.studies.api import outage, sweep

RELEASED = Path(__file__).parent / "released"
PLANS = sorted(str(path.parent.relative_to(RELEASED)) for path in RELEASED.rglob("plan.json"))
FILES = "inputs/sites.csv", "inputs/users.csv"


@pytest.fixture
def samples(tmp_path, monkeypatch):
    """Enters a copy of the samples."""
    monkeypatch.chdir(shutil.copytree(RELEASED / "0.1.0", tmp_path / "samples"))


def run(line):
    result = CliRunner().invoke(main, line.split())
    assert result.exit_code == 0, result.output


@pytest.mark.parametrize("name", PLANS)
def test_a_plan_opens_whole_holds_and_can_be_saved_again(name, tmp_path):
    stored = json.loads((RELEASED / name / "plan.json").read_text(encoding="utf-8"))
    plan, audit = check_folder(RELEASED / name)
    assert not audit.violations
    assert audit.objective == pytest.approx(stored["objective"])
    tables = {"sites": plan.sites, "users": plan.users, **plan.tables}
    assert {k: len(v) for k, v in tables.items()} == {
        k: v["rows"] for k, v in stored["tables"].items()
    }
    settings = dotted(as_json(plan.settings, spell_infinity=True))
    assert dotted(stored["settings"]).items() <= settings.items()

    is_drawn = name.startswith("0.1.0/plans")
    again = plan.save(tmp_path / "plan", tables_only=not is_drawn)
    assert (again / "report.html").exists() == is_drawn
    saved, audit = check_folder(again)
    assert not audit.violations
    assert saved.format_version == plan.format_version == stored["format_version"]


def test_a_new_plan_has_format_4(samples):
    folder = planner.solve(*FILES, method="nearest").save("new", tables_only=True)
    assert planner.load(folder).format_version == 4


def test_a_plan_is_predicted_from_the_terrain_that_it_keeps(samples):
    found = planner.predict("plans/terrain", tables_only=True)
    assert found.covered_share == 1


def test_a_calibration_serves_as_a_scenario(samples):
    settings = {"terrain": "inputs/terrain.tif"}
    found = planner.predict(
        *FILES, scenario="calibration/scenario.toml", settings=settings, tables_only=True
    )
    stored = json.loads(Path("calibration/calibration.json").read_text())["settings"]
    assert found.settings["fit_slope_db"] == stored["fit_slope_db"]


def test_a_generated_case_is_solved(samples):
    files = "generated/sites.csv generated/users.csv --scenario generated/scenario.toml"
    run(f"solve {files} --crs local --method nearest --tables-only")
    assert len(planner.load("plan").users) == 6


@pytest.mark.parametrize(
    ("folder", "command"),
    [
        ("plans/power", "solve inputs/sites.csv inputs/users.csv --method nearest --tables-only"),
        ("prediction", "predict inputs/sites.csv inputs/users.csv --tables-only"),
        ("calibration", "calibrate inputs/drive.csv inputs/sites.csv --set frequency_ghz=0.8"),
        ("generated", "generate"),
    ],
)
def test_a_folder_takes_a_new_result(samples, folder, command):
    run(f"{command} --out {folder}")


def test_a_study_can_be_run_again_in_its_folder(samples, thread_workers):
    before = pd.read_csv("sweep/results.csv")
    options = {"method": "nearest", "tables_only": True}
    swept = sweep(*FILES, vary={"c": [1, 2]}, out="sweep", **options)
    assert list(swept["objective"]) == pytest.approx(list(before["objective"]))
    failing = set(pd.read_csv("outage/results.csv")["site"])
    assert set(outage(*FILES, out="outage", **options)["site"]) == failing


def test_a_project_keeps_its_edits_variants_and_undo_steps(samples, monkeypatch):
    monkeypatch.setattr("planner.app.worker.Worker.send", lambda *_: None)
    with closing(Workbench(Project(Path("project")), command_line)) as bench:
        bench.open([])
        assert [each["name"] for each in bench.view["variants"]] == ["As it was", "Edited"]
        assert (bench.view["undo"], bench.view["redo"]) == (
            "Change a crowd",
            "Draw a keep-out area",
        )
        plan = bench.project.solve()
        assert list(plan.sites["id"]) == ["a", "b", "c", "added-1"]
        assert (plan.sites["capacity"][0], plan.sites.geometry[1].x) == (5, -28.195)
        assert len(plan.users) == 10
        for _ in range(6):
            bench.edit({"op": "undo"})
        assert bench.project.state == bench.project.variant(1).state


def test_a_projects_areas_merges_and_variants_give_what_they_gave(samples):
    """Its rows are numbered, its positions are in UTM, and its first variant is a prediction."""
    stored = planner.load("edited-project/variants/2")
    for _ in ("migrated", "opened again"):
        with planner.Project("edited-project") as project:
            plan = project.solve()
            assert plan.objective == pytest.approx(stored.objective)
            assert plan.sites[["id", "status"]].equals(stored.sites[["id", "status"]])
            assert [len(each.rows) for each in project.state.edits[2:]] == [2, 1], "a move is one"
    with planner.Project("edited-project") as project:
        project.edit("redo")
        assert "3" not in set(project.sites["id"])
        project.edit("open_variant", number=2)
        assert project.solve().format_version == 1, "this is the very plan that was stored"
        project.edit("open_variant", number=1)
        pd.read_csv("edited-project/files/masts.csv")[::-1].to_csv("masts.csv", index=False)
        assert project.add_files("masts.csv") == ["Replaced masts.csv: 5 sites, 2 edits kept."]
        cells = project.solve().sites.set_index("azimuth_deg")
        assert list(cells.geometry.x[[0, 120]]) == [8.406] * 2 and cells["tilt_deg"][200] == 4


def test_a_sleep_plan_is_checked_by_the_rule_for_servers_that_it_was_made_with():
    """In 0.1.0, the bias of `east` drew ann away from the only cells that covered her."""
    plan = planner.load(RELEASED / "0.1.0" / "plans" / "sleep-bias")
    assert plan.users["site"].isna().tolist() == [True, False, False]
    assert not check(plan).violations
    assert check(replace(plan, format_version=3)).violations


def test_a_calibration_over_terrain_keeps_the_clutter_that_it_was_fitted_to(samples):
    scenario = Path("calibration/scenario.toml")
    text = scenario.read_text(encoding="utf-8").replace("/home/user", "..")
    scenario.write_text(text.replace("fit_diffraction = 0.0", "fit_diffraction = 0.5"), "utf-8")
    found = planner.predict(*FILES, scenario=scenario, tables_only=True)
    assert found.settings["clutter_height_m"] == 10
