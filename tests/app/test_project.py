"""A project's folder: what edits make of its tables, and what it survives."""

import json
import shlex
import shutil
from pathlib import Path

import pandas as pd
import pytest
from click.testing import CliRunner

import planner
from planner import Project
from planner.api.generation import EXAMPLE_FOLDER
from planner.app.forms import form
from planner.cli.main import main
from planner.models.settings import setting_fields
from planner.project.intake import EXAMPLES
from planner.project.questions import QUESTIONS, Question

AROUND_007 = [[990, -10], [1010, -10], [1010, 10], [990, 10]]
AROUND_THE_WEST = [[900, -99], [1200, -99], [1200, 99], [900, 99]]


def run_command(bench):
    """The plan that the command on the page makes. The solver's process must make the same."""
    words = [*shlex.split(bench.view["command"])[1:], "--tables-only"]
    result = CliRunner().invoke(main, words)
    assert result.exit_code == 0, result.output
    plan, shown = planner.load("plan"), bench.project.solve()
    assert (shown.objective, list(shown.users["site"])) == (
        plan.objective,
        list(plan.users["site"]),
    )
    return plan


def servers(bench):
    return run_command(bench).users.set_index("id")["site"].to_dict()


def table(bench, name):
    return pd.read_csv(bench.project.folder / f"{name}.csv", dtype={"id": str}).set_index("id")


def remarks(bench):
    return " ".join(str(each["parts"]) for each in bench.view["remarks"])


@pytest.mark.parametrize(
    ("edit", "expected"),
    [
        ({"op": "redo"}, "007 007 east"),
        ({"op": "change_sites", "ids": ["007"], "values": {"status": "off"}}, "spare spare east"),
        ({"op": "change_sites", "ids": ["007"], "values": {"capacity": "1"}}, "007 spare east"),
        ({"op": "delete_sites", "ids": ["east"]}, "007 007 spare"),
        ({"op": "move_sites", "ids": ["spare"], "position": [1041, 0]}, "007 spare east"),
        ({"op": "add_sites", "sites": [{"position": [2000, 49]}]}, "007 007 added-1"),
        ({"op": "draw", "kind": "keep_out", "ring": AROUND_007}, "spare spare east"),
        ({"op": "draw", "kind": "study_area", "ring": AROUND_THE_WEST}, "007 007"),
    ],
)
def test_the_command_line_solves_the_project_as_edited(bench, street, edit, expected):
    originals = [file.read_bytes() for file in street]
    bench.edit(edit)
    assert " ".join(servers(bench).values()) == expected
    assert [file.read_bytes() for file in street] == originals


def test_a_deleted_site_leaves_its_links_and_its_devices(open_bench, street, tmp_path):
    links = tmp_path / "roads.csv"
    links.write_text("site,user,distance_m\n007,ann,35\nspare,ann,110\nspare,bob,120\neast,cy,60\n")
    bench = open_bench(*street, links)
    bench.edit({"op": "ask", "question": "power"})
    bench.edit({"op": "set", "values": {"method": "nearest"}})
    bench.edit({"op": "delete_sites", "ids": ["007"]})
    assert run_command(bench).objective == 120**2 + 60**2
    bench.edit({"op": "start_over"})
    bench.add_files(sorted((EXAMPLE_FOLDER / "device").iterdir()))
    bench.edit({"op": "delete_sites", "ids": ["s1"]})
    bench.edit({"op": "set", "values": {"method": "local"}})
    assert set(servers(bench).values()) == {"s2", "s3", "s4"}


def test_a_crowd_fills_its_shape_and_no_more(bench):
    corner = [[0, 0], [100, 0], [100, 10], [10, 10], [10, 100], [0, 100]]
    number = bench.edit({"op": "draw", "kind": "crowd", "ring": corner})["number"]
    bench.edit({"op": "change_shape", "number": number, "values": {"people": 190, "demand": 2.5}})
    users = run_command(bench).users
    crowd = users[users["id"].str.startswith("crowd")]
    x, y = crowd.geometry.x, crowd.geometry.y
    assert (len(crowd), users["demand"].sum()) == (190, 190 * 2.5 + 3)
    assert ((x <= 10) | (y <= 10)).all()
    assert (x > 10).sum() == pytest.approx(90, abs=6)


def test_undo_and_redo_outlast_the_server(bench, open_bench):
    before = table(bench, "sites")
    bench.edit({"op": "delete_sites", "ids": ["east"]})
    bench = open_bench()
    assert bench.view["undo"] == "Delete east"
    bench.edit({"op": "undo"})
    assert table(bench, "sites").equals(before)
    bench = open_bench()
    bench.edit({"op": "redo"})
    assert "east" not in table(bench, "sites").index


@pytest.mark.parametrize("survivors", range(4))
def test_a_kill_between_any_two_writes_leaves_the_edit_whole(
    bench, open_bench, monkeypatch, survivors
):
    replace, calls = Path.replace, iter(range(survivors + 2))  # The register, and the step.

    def dying(source, target):
        if next(calls, None) is None:
            raise SystemExit
        return replace(source, target)

    with monkeypatch.context() as patched:
        patched.setattr(Path, "replace", dying)
        try:
            bench.edit({"op": "delete_sites", "ids": ["east"]})
        except SystemExit:
            assert survivors < 3
    bench = open_bench()
    assert bench.view["undo"] == "Delete east"
    assert list(table(bench, "sites").index) == ["007", "spare"]


def test_tables_and_a_scenario_edited_by_hand_are_taken_in(bench, open_bench):
    bench.edit({"op": "delete_sites", "ids": ["spare"]})
    folder = bench.project.folder
    with (folder / "sites.csv").open("a") as file:
        file.write("mine,2000,48\n")
    with (folder / "scenario.toml").open("a") as file:
        file.write("alpha = 1\n")
    bench = open_bench()
    bench.edit({"op": "change_sites", "ids": ["mine"], "values": {"fixed_cost": 1}})
    plan = run_command(bench)
    assert list(plan.sites["id"]) == ["007", "east", "mine"]
    assert plan.objective == pytest.approx(40 + 2 + 1)


def test_a_scenario_spoiled_by_hand_is_kept_aside(bench, open_bench):
    (bench.project.folder / "scenario.toml").write_text("alpha = = 3")
    bench = open_bench()
    assert "not valid TOML" in remarks(bench)
    assert (bench.project.folder / "files/scenario.toml").read_text() == "alpha = = 3"
    assert run_command(bench).objective == 4100


def test_awkward_ids_and_ignored_columns_survive_the_tables(open_bench, tmp_path):
    (tmp_path / "sites.csv").write_text('id,x,y\n=1+1,1000,0\n"基站,二",2000,0\n', encoding="utf-8")
    (tmp_path / "users.csv").write_text("id,x,y,traffic\n@ann,1000,30,7\n007,2000,5,7\n")
    bench = open_bench(tmp_path / "sites.csv", tmp_path / "users.csv")
    bench.edit({"op": "read", "values": {"column.users.demand": ""}})
    bench.edit({"op": "ask", "question": "power"})
    bench.edit({"op": "set", "values": {"method": "nearest"}})
    assert servers(bench) == {"@ann": "=1+1", "007": "基站,二"}
    assert list(planner.load("plan").users["demand"]) == [1, 1]
    assert "\n=1+1" not in (bench.project.folder / "sites.csv").read_text(encoding="utf-8")


def test_a_project_of_format_1_opens(open_bench, tmp_path):
    shutil.copytree(Path(__file__).parent / "version-1", tmp_path / "project")
    bench = open_bench()
    assert [variant["name"] for variant in bench.view["variants"]] == ["As it was"]
    assert bench.view["undo"] == "Change a crowd"
    assert servers(bench) == {"ann": "spare", "bob": "spare", "cy": "added-1", "crowd1-1": "east"}
    bench.edit({"op": "open_variant", "number": 1})
    assert run_command(bench).objective == planner.load("project/variants/1").objective == 4100


@pytest.mark.parametrize(
    ("spoil", "complaint"),
    [
        (lambda stored: stored.update(format_version=4), "Upgrade planner"),
        (lambda stored: stored.pop("steps"), "is damaged"),
        (lambda stored: stored["steps"][-1].update(edits=[7]), "is damaged"),
        (lambda stored: stored["steps"][-1]["state"].update(question="what"), "Unknown question"),
        (
            lambda stored: (
                stored["steps"][0]["state"]
                .setdefault("roles", {})
                .update(sites="files/../../sites.csv")
            ),
            "outside",
        ),
    ],
)
def test_a_project_that_cannot_be_trusted_is_refused_and_left_alone(
    bench, open_bench, spoil, complaint
):
    path = bench.project.folder / "project.json"
    stored = json.loads(path.read_text())
    spoil(stored)
    path.write_text(json.dumps(stored))
    with pytest.raises(planner.InputError, match=complaint):
        open_bench()
    assert json.loads(path.read_text()) == stored


def test_one_project_has_one_workbench(bench):
    with pytest.raises(planner.InputError, match="open in another"):
        Project(bench.project.folder)


@pytest.mark.parametrize(
    ("edit", "complaint"),
    [
        ({"op": "set", "values": {"coverage": 90}}, "Coverage must be at most 1"),
        ({"op": "set", "values": {"terrain": "../users.csv"}}, "add the file to the project"),
        ({"op": "use_file", "roles": {"users": "../users.csv"}}, "has no file"),
        ({"op": "read", "values": {"clip": "../area.csv"}}, "four numbers"),
        ({"op": "read", "values": {"crs": "+init=../crs"}}, "not a CRS"),
        ({"op": "change_sites", "ids": ["nobody"], "values": {}}, "no site nobody"),
        ({"op": "change_sites", "ids": ["007"], "values": {"capacity": -1}}, "at least 0"),
        ({"op": "move_sites", "ids": ["007"], "position": ["east", 0]}, "must be a number"),
        ({"op": "draw", "kind": "crowd", "ring": [[0, 0], [1, 1], [2, 2]]}, "three corners"),
        ({"op": "take_back"}, "malformed"),
        ({"op": ["list"]}, "Unknown edit"),
    ],
)
def test_a_bad_edit_changes_nothing(bench, edit, complaint):
    saved = (bench.project.folder / "project.json").read_bytes()
    with pytest.raises(planner.InputError, match=complaint):
        bench.edit(edit)
    assert (bench.project.folder / "project.json").read_bytes() == saved


def test_dropped_files_lead_to_no_other_file(bench, tmp_path):
    (tmp_path / "private.tif").write_bytes(b"II*\0")
    (tmp_path / "dropped").mkdir()
    scenario, cells = tmp_path / "dropped/scenario.toml", tmp_path / "dropped/sites.csv"
    scenario.write_text('terrain = "../private.tif"\npropagation = "tr38901"\n')
    cells.write_text(f"id,x,y,pattern\na,1000,0,{tmp_path / 'private.tif'}\n")
    bench.add_files([scenario, cells])
    assert "Terrain is left out" in remarks(bench)
    assert "antenna pattern" in remarks(bench)
    assert not list(bench.project.folder.rglob("private.tif"))


def test_a_plan_opens_as_the_problem_that_it_answers(open_bench, street, tmp_path):
    settings = {"alpha": 3, "sites.capacity": 1}
    plan = planner.solve(*street, method="nearest", settings=settings)
    bench = open_bench(plan.save(tmp_path / "earlier", tables_only=True))
    assert run_command(bench).objective == plan.objective
    assert bench.project.solve().solve_seconds == plan.solve_seconds, "it is not solved again"
    bench.edit({"op": "set", "values": {"sites.capacity": 2}})
    assert run_command(bench).objective == 40**3 + 50**3


@pytest.mark.parametrize("name", EXAMPLES)
def test_each_example_is_ready_to_solve(open_bench, name):
    bench = open_bench()
    assert not list(bench.project.folder.glob("[!.]*"))
    bench.edit({"op": "example", "name": name})
    assert bench.view["run"]["status"] == "solving"
    assert bench.view["counts"]["users"] > 100
    assert {each["tone"] for each in bench.view["remarks"]} == {"note"}


@pytest.mark.parametrize("question", QUESTIONS.values(), ids=QUESTIONS)
def test_a_form_offers_every_setting_of_its_model(question: Question, bench):
    offered = form(question, bench.project.state, {}, {})
    controls = [*offered["settings"], *(c for table in offered["tables"] for c in table["blank"])]
    declared = setting_fields(question.model)
    wanted = {k for k, field in declared.items() if field.kind != "path" or "." not in k}
    assert {each["key"] for each in controls} == {
        k for k in wanted if not k.startswith(("sites.", "users."))
    }
    assert {
        key.replace("types.", "types.NAME.") for key in question.main.split()
    } <= declared.keys()


def test_the_radio_stays_when_the_question_changes(bench):
    bench.edit({"op": "set", "values": {"frequency_ghz": "0.8", "coverage": "0.5"}})
    bench.edit({"op": "ask", "question": "predict"})
    assert (bench.project.folder / "scenario.toml").read_text() == "frequency_ghz = 0.8\n"
