"""No result replaces a file of the user's, outlives its inputs, or holds a path of the machine."""

import errno
import io
import json
import shutil
import subprocess
import sys
import zipfile
from contextlib import closing
from pathlib import Path

import pandas as pd
import pytest

import planner
from planner import Project
from planner.app.server import zipped
from planner.app.workbench import Workbench
from planner.cli.app import _open_project
from planner.cli.flags import command_line
from planner.models.dispatch import check
from planner.studies.api import sweep
from tests.app.test_solver import settled

FILES = "sites.csv users.csv --crs local"
RELEASED = Path(__file__).parents[1] / "released" / "0.1.0" / "inputs"
CALIBRATE = "calibrate drive.csv sites.csv --set frequency_ghz=0.8"


def holds(folder, text):
    """The files of a folder that hold a text, in their own bytes or in those of a zip."""

    def content(path):
        if not zipfile.is_zipfile(path):
            return path.read_bytes()
        with zipfile.ZipFile(path) as archive:
            return b"".join(map(archive.read, archive.namelist()))

    files = (path for path in Path(folder).rglob("*") if path.is_file())
    return [path.name for path in files if text.encode() in content(path)]


@pytest.fixture
def run(fault):
    """Enters a folder of generated sites, users, terrain, a pattern and a drive test."""
    ran = fault()
    shutil.copytree(RELEASED, ".", dirs_exist_ok=True)
    return ran


@pytest.mark.parametrize(
    ("command", "name"),
    [
        ("generate", "sites.csv"),
        (CALIBRATE, "scenario.toml"),
        ("solve sites.csv users.csv --method nearest --tables-only", "users.csv"),
        ("predict sites.csv users.csv --tables-only", "users.csv"),
        ("sweep sites.csv users.csv --method nearest --vary c=1,2 --tables-only", "results.csv"),
    ],
)
def test_an_edited_file_and_a_strangers_are_kept(run, thread_workers, command, name):
    assert run(f"{command} --out x").status == 0
    assert "kept under new names" not in run(f"{command} --out x").said
    Path("x", name).write_text(edited := Path("x", name).read_text() + "# my edit\n")
    Path("x/skipped.csv").write_text("my own list")
    again = run(f"{command} --out x")
    spare = name.replace(".", "-yours.")
    assert again.status == 0 and f"{name} as {spare}" in again.said
    assert Path("x", spare).read_text() == edited and "my edit" not in Path("x", name).read_text()
    assert Path("x/skipped.csv").read_text() == "my own list"


def test_an_edited_plan_is_neither_saved_nor_passed(fault):
    run = fault("edited-plan-stale")
    plan = planner.solve("sites.csv", "users.csv", model="offload", crs="local")
    plan.save("plan", tables_only=True)
    plan.users["site"], plan.sites["on"], plan.sites["radius_m"] = "b", [False, True], [0.0, 90.0]
    plan.objective, plan.status = check(plan).objective, "feasible"
    with pytest.raises(planner.InputError, match="has been edited"):
        plan.save("edited")
    for name in ("sites", "users"):
        table = pd.read_csv(f"plan/{name}.csv")
        columns = ["site"] if name == "users" else ["on", "radius_m"]
        table.assign(**getattr(plan, name)[columns]).to_csv(f"plan/{name}.csv", index=False)
    stored = json.loads(Path("plan/plan.json").read_text()) | {"objective": plan.objective}
    Path("plan/plan.json").write_text(json.dumps(stored | {"status": "feasible"}))
    assert "has been edited" in (ran := run("check plan")).said and ran.status == 1


@pytest.mark.parametrize(
    ("folder", "command", "copy", "column", "before", "after"),
    [
        (
            "study-stale-dbf",
            "sweep users.csv --scenario s.toml --vary coverage=0.9,1",
            ("dear.dbf", "cand.dbf"),
            *("objective", 100, 900),
        ),
        (
            "study-stale-pattern",
            f"sweep {FILES} --set energy=earth --set propagation=tr38901 --method nearest "
            "--vary threshold_dbm=-90,-85",
            ("ant-weak.msi", "ant.msi"),
            *("served_share", 0.75, 0),
        ),
    ],
)
def test_a_study_is_run_again_after_any_of_its_files_changed(
    fault, thread_workers, folder, command, copy, column, before, after
):
    run, command = fault(folder), f"{command} --tables-only --out study"
    assert run(command).table("results")[column][0] == before
    run(command)
    assert thread_workers.submitted == 2
    shutil.copyfile(*copy)
    assert run(command).table("results")[column][0] == after


def test_a_study_is_run_again_by_a_new_version(fault, thread_workers, monkeypatch):
    run, command = fault("two-sweeps"), f"sweep {FILES} --method nearest --vary c=1 --out study"
    run(command)
    monkeypatch.setattr("planner.core.identity.VERSION", "99")
    run(command)
    assert thread_workers.submitted == 2


def test_a_fingerprint_follows_the_bytes_and_not_the_place(run):
    def fingerprints(terrain):
        options = f"sites.csv users.csv --set terrain={terrain} --tables-only"
        plan = run(f"solve {options} --method nearest").json()
        predicted = run(f"predict {options}").json("prediction")
        fitted = run(f"{CALIBRATE} --set terrain={terrain}").json("calibration")
        return [each["fingerprint"] for each in (plan, predicted, fitted)]

    first = fingerprints("terrain.tif")
    Path("elsewhere").mkdir()
    assert fingerprints(shutil.copy("terrain.tif", "elsewhere")) == first
    Path("terrain.tif.aux.xml").write_text("<PAMDataset/>")
    assert not set(fingerprints("terrain.tif")) & set(first)


def test_a_second_run_is_kept_out_of_a_folder(fault, thread_workers):
    fault("two-sweeps")
    command = f"-m planner sweep {FILES} --vary c=3 --out study"
    second = []

    def meanwhile(_):
        second.append(subprocess.run([sys.executable, *command.split()], capture_output=True))
        return {}

    options = {"crs": "local", "method": "nearest", "out": "study", "tables_only": True}
    sweep("sites.csv", "users.csv", vary={"c": [1]}, measure=meanwhile, **options)
    assert second[0].returncode == 2 and b"Another run is writing" in second[0].stderr
    assert pd.read_csv("study/results.csv")["c"].tolist() == [1]


def test_a_study_that_began_on_a_full_disk_runs_once_there_is_room(
    fault, thread_workers, monkeypatch
):
    def write_nothing(path, _):
        path.touch()
        raise OSError(errno.ENOSPC, "No space left on device")

    run, command = fault("two-sweeps"), f"sweep {FILES} --method nearest --vary c=1 --out study"
    with monkeypatch.context() as full:
        full.setattr(Path, "write_bytes", write_nothing)
        assert "No space left" in run(command).said
    assert len(run(command).table("results")) == 1


@pytest.mark.parametrize(
    "command",
    [
        "solve {0}/panels.csv {0}/users.csv --method nearest --set patterns={0}",
        "solve {0}/sites.csv {0}/users.csv --model sleep --method greedy "
        "--set counters={0}/counters.csv --set demand_unit=mbps --set period_hours=6",
        "predict {0}/sites.csv {0}/users.csv --set pixel_m=500",
        "calibrate {0}/drive.csv {0}/sites.csv --set frequency_ghz=0.8",
        "sweep {0}/sites.csv {0}/users.csv --method nearest --vary threshold_dbm=-90,-95",
        "outage {0}/sites.csv {0}/users.csv --method nearest",
    ],
)
def test_a_result_holds_no_path_of_the_machine(run, thread_workers, tmp_path, command):
    ran = run(f"{command} --set terrain={{0}}/terrain.tif".format(tmp_path))
    assert ran.status in (0, 3), ran.said
    assert holds(ran.out, "terrain.tif") or command.startswith("sweep")
    assert not holds(ran.out, tmp_path.parent.name)


def test_a_calibration_still_leads_to_its_terrain(run, tmp_path_factory):
    terrain = shutil.move("terrain.tif", tmp_path_factory.mktemp("far"))
    fitted = run(f"{CALIBRATE} --set terrain={terrain}").out
    ran = run(f"predict sites.csv users.csv --scenario {fitted}/scenario.toml --tables-only")
    assert ran.json("prediction")["settings"]["terrain"] == "terrain.tif"


def test_a_second_workbench_takes_the_next_folder(fault):
    fault("two-workbenches")
    first, second = (_open_project([], None)[0] for _ in range(2))
    with closing(first), closing(second):
        assert (first.folder.name, second.folder.name) == ("project", "project-2")
    assert not list(Path().glob("project*")), "nothing was saved"


def test_an_export_is_of_the_files_as_they_now_are(fault):
    fault("workbench-stale-terrain")
    settings = {
        "method": "nearest",
        "energy": "earth",
        "frequency_ghz": 0.8,
        "clutter_height_m": 10,
    }
    with closing(Workbench(Project(Path("project")), command_line)) as bench:
        bench.open([Path(name) for name in ("sites.csv", "users.csv", "terrain.tif")])
        bench.edit({"op": "ask", "question": "power"})
        assert round(settled(bench, op="set", values=settings)["objective"]["value"]) == 9_722

    def exported():
        bench.export()
        return planner.load("project/export")

    shutil.copyfile("flat.tif", "project/files/terrain.tif")
    with closing(Workbench(Project(Path("project")), command_line)) as bench:
        bench.open([])
        assert round(exported().objective) == 10_554
        shutil.copyfile("terrain.tif", "project/files/terrain.tif")
        assert round(exported().objective) == 9_722
        pd.read_csv("project/sites.csv")[3:].to_csv("project/sites.csv", index=False)
        assert "m1a" not in set(exported().sites["id"])
        assert not holds("project/export", str(Path.cwd()))

        settled(bench, op="ask", question="predict")
        bench.export()
        Path("project/export/signal.tif.aux.xml").write_text("<PAMDataset/>")
        settled(bench, op="ask", question="power")
        assert bench.export()["others"] == ["signal.tif.aux.xml"]
        names = zipfile.ZipFile(io.BytesIO(zipped(Path("project/export")))).namelist()
        assert names == json.loads(Path("project/export/plan.json").read_text())["files"]


@pytest.mark.parametrize(
    "state",
    [
        {"shapes": [{}]},
        {"shapes": [{"kind": "crowd", "ring": [[0, 0], [1, 0], [1, 1]], "number": 1}]},
        {"sites": {"m1a": 3}},
        {"sites": {"m1a": {"added": True}}},
        {"settings": {"power": []}},
        {"reading": {"crs": []}},
    ],
)
def test_a_damaged_project_gets_a_message(fault, state):
    run, lists = fault(), {"done": [], "undone": [], "variants": [], "written": {}}
    Path("project.json").write_text(json.dumps({"format_version": 2, "state": state} | lists))
    ran = run("app project.json --no-browser --no-compile")
    assert ran.status == 2 and "is damaged" in ran.said


@pytest.mark.parametrize("header", ["name", "site_id"])
def test_the_edits_of_a_released_project_stay_with_their_sites(fault, monkeypatch, header):
    """Release 0.1.0 numbered the rows under `name`, so its site 2 is the second row."""
    fault()
    monkeypatch.setattr("planner.app.worker.Worker.send", lambda *_: None)
    Path("files").mkdir()
    Path("files/sites.csv").write_text(f"{header},lon,lat\n2,8.1,47.1\n1,8.2,47.2\n")
    state = {"roles": {"sites": "files/sites.csv"}, "sites": {"2": {"deleted": True}}}
    lists = {"done": [], "undone": [], "variants": [], "written": {}}
    Path("project.json").write_text(json.dumps({"format_version": 1, "state": state} | lists))
    for _ in ("migrated", "opened again"):
        with closing(Workbench(Project(Path()), command_line)) as bench:
            bench.open([])
        kept = pd.read_csv("sites.csv")
        assert kept["lon"].tolist() == [8.1 if header == "name" else 8.2]
