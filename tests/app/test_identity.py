"""A result has an identity: the map, the cards, undo, a comparison and the export keep to it."""

import json
import time
from pathlib import Path

import msgspec
import pytest

import planner
from planner.api.generation import EXAMPLE_FOLDER
from planner.app import cards, views
from planner.app.view import Catalogue, Cells, Comparison, Exported, Proposal, SiteCard, View
from planner.app.workbench import Workbench
from planner.cli.flags import command_line


class Session:
    """One workbench with its solver. Each test starts a new project in it."""

    def __init__(self, folder):
        self.bench = Workbench(planner.Project(folder), command_line)
        self.bench.open([])

    def restart(self):
        self.bench.close()
        self.__init__(self.bench.project.folder)
        return self.until()

    def until(self, stage="done"):
        while True:
            run, answer = (view := self.bench.view)["run"], view["answer"]
            if run["status"] != "solving" or (
                stage == "shown" and answer and answer["job"] == run["job"]
            ):
                assert run["status"] != "failed", run
                as_sent(view, View)
                return answer
            time.sleep(0.01)

    def edit(self, op, stage="done", **details):
        self.bench.edit({"op": op, **details})
        return self.until(stage)

    def town(self, limit_s):
        """A problem that is too hard to prove within the tests' time."""
        self.bench.add_files([EXAMPLE_FOLDER / "sites.geojson"])
        self.bench.edit({"op": "ask", "question": "power"})
        values = {"time_limit": limit_s, "coverage": 0.9, "max_sites": 25}
        return self.edit("set", "shown", values=values)

    def on(self, answer):
        return self.bench.scene(answer["id"])


def as_sent(reply, declared):
    """Fails unless a reply, as JSON, is of its declared type and has no other key."""
    sent = json.loads(json.dumps(reply, allow_nan=False))
    assert json.loads(msgspec.json.encode(msgspec.convert(sent, declared))) == sent
    return reply


@pytest.fixture(scope="module")
def shared(tmp_path_factory):
    session = Session(tmp_path_factory.mktemp("identity") / "project")
    yield session
    session.bench.close()


@pytest.fixture
def session(shared):
    shared.edit("start_over")
    return shared


def test_undo_and_redo_return_the_very_plans_also_after_a_restart(session):
    shown = [session.town(60)]
    for site in session.bench.project.tables.cells["id"][:10]:
        session.bench.edit({"op": "change_sites", "ids": [site], "values": {"status": "off"}})
        shown[-1] = session.bench.project.manifest.steps[-2].result.id
        shown.append(session.until("shown"))
    session.bench.stop()
    last = session.until()
    shown[-1] = last["id"]
    assert len(set(shown)) == 11
    results = session.bench.project.folder / "results"
    while not all((results / name / "plan.json").exists() for name in shown):
        time.sleep(0.05)
    back = [session.edit("undo") for _ in range(10)]
    assert [each["id"] for each in back] == shown[-2::-1]
    assert session.restart()["figures"] == back[-1]["figures"]
    forth = [session.edit("redo") for _ in range(10)]
    assert [each["id"] for each in forth] == shown[1:]
    assert (forth[-1]["objective"], forth[-1]["gap"]) == (last["objective"], last["gap"])


def test_each_variant_keeps_its_own_plan_and_no_bound_gets_worse(session):
    bench = session.bench
    session.town(3)
    bench.keep_variant("Stopped")
    first = bench.view["answer"]
    bench.solve()
    longer = session.until()
    bench.keep_variant("Longer")
    assert longer["id"] != first["id"] and longer["figures"] != first["figures"]
    assert [each["isCurrent"] for each in bench.view["variants"]] == [False, True]
    bench.solve()
    bench.stop()
    assert session.until()["gap"] <= longer["gap"] < 1
    assert session.edit("set", values={"time_limit": 0.01})["gap"] <= longer["gap"]
    for number, kept in enumerate((first, longer), 1):
        opened = session.edit("open_variant", number=number)
        assert (opened["name"], opened["objective"]) == (kept["name"], kept["objective"])
        assert as_sent(bench.export(), Exported)["result"] == kept["name"]
        for folder in ("export", f"variants/{number}"):
            assert (
                planner.load(bench.project.folder / folder).objective == kept["objective"]["value"]
            )


def test_a_comparison_lists_what_differs_and_either_side_is_exported(session, street):
    bench = session.bench
    bench.add_files(list(street))
    session.edit("ask", question="predict")
    area = [[900, -99], [2200, -99], [2200, 99], [900, 99]]
    for name, height_m, x in (("Low", 10, 1200), ("High/2", 50, 1300)):
        bench.edit(
            {
                "op": "add_sites",
                "sites": [{"position": [1500, 0], "values": {"antenna_height_m": height_m}}],
            }
        )
        bench.edit({"op": "move_sites", "ids": ["spare"], "position": [x, 0]})
        bench.edit({"op": "draw", "kind": "study_area", "ring": [*area, [x / 2, 0]]})
        session.edit("set", values={"sites.power_dbm": height_m})
        bench.keep_variant(name)
        for _ in range(4):
            session.edit("undo")
    session.restart()
    bench = session.bench
    compared = as_sent(bench.compare([1, 2]), Comparison)
    inputs = {label: sides for label, *sides in compared["inputs"]}
    assert inputs.pop("Power (sites)") == ["10 dBm", "50 dBm"]
    assert inputs.pop("spare") == ["moved to (1200.0, 0.0)", "moved to (1300.0, 0.0)"]
    assert inputs.pop("added-1")[1] == "added at (1500.0, 0.0), antenna height 50 m"
    assert list(inputs) == ["Study area"]
    assert session.on(compared["summaries"][0]) != session.on(compared["summaries"][1])
    exported = bench.export(2)
    assert exported["archive"].endswith("-High-2.zip") and exported["result"].startswith("High/2")
    assert {"report.xlsx", "prediction.gpkg"} <= set(exported["files"])
    assert "added-1,1500" in Path(exported["folder"], "sites.csv").read_text().replace('"', "")


def test_a_proposal_is_of_the_plan_that_was_clicked(session):
    bench = session.bench
    bench.edit({"op": "example", "name": "gaps"})
    first = session.edit("set", values={"proposals": 10, "budget": 30_000, "time_limit": 1})
    clicked = as_sent(bench.site("new-1", first["id"]), Proposal)
    later = session.edit("draw", kind="keep_out", ring=around(clicked["sites"][0]["position"]))
    assert bench.site("new-1", first["id"]) == clicked != bench.site("new-1", later["id"])
    as_sent(bench.site("m1a-L800"), SiteCard)
    as_sent(cards.cell_table(bench.project.state, bench.project.tables), Cells)
    as_sent(views.catalogue(), Catalogue)


def around(position):
    return [[position[0] + x / 500, position[1] + y / 500] for x, y in ((-1, -1), (1, -1), (0, 2))]


def test_starting_over_leaves_the_project_whole_and_offers_it(session, street):
    bench = session.bench
    bench.add_files(list(street))
    session.edit("ask", question="power")
    bench.keep_variant("Mine")
    old = bench.project.folder
    assert session.edit("start_over") is None
    assert bench.project.folder != old and not bench.view["variants"]
    time.sleep(1.5)  # By now the solver has stored the last plan, and only in the old project.
    assert not list(bench.project.folder.glob("[!.]*"))
    assert bench.view["recent"][0]["name"] == str(old)
    assert "before" not in session.edit("example", "shown", name="town")
    session.edit("start_over")
    with pytest.raises(planner.InputError, match="gone"):
        bench.edit({"op": "open_project", "name": str(old.parent)})
    assert session.edit("open_project", name=str(old))["objective"]["value"] == 4100
    assert [each["isCurrent"] for each in bench.view["variants"]] == [True]


def test_a_dropped_plan_opens_as_a_new_project_once_that_is_chosen(
    session, street, street_plan, tmp_path
):
    bench = session.bench
    bench.add_files([EXAMPLE_FOLDER / "sites.geojson"])
    old = bench.project.folder
    bench.add_files(list(street_plan.save(tmp_path / "export").glob("[!.]*")))
    assert bench.view["counts"]["sites"] == 40
    details = bench.view["remarks"][0]["parts"][2]["edit"]
    assert session.edit(**details)["objective"]["value"] == 4100
    with planner.Project(old) as left:
        assert list(left.state.files) == ["files/sites.geojson"]


def test_what_was_assumed_stands_beside_the_answer(session):
    session.bench.edit({"op": "example", "name": "hills"})
    session.bench.edit({"op": "ask", "question": "offload"})
    answer = session.edit("set", "shown", values={"time_limit": 1})
    assert "2.55 MB of data" in str(answer["assumed"])
    assert "2.55 MB" not in str([answer["verdict"], answer["attention"]])


def test_a_project_beside_the_workbench_is_offered(street, tmp_path, monkeypatch, open_bench):
    with planner.Project(tmp_path / "last week") as earlier:
        earlier.add_files(*street)
    assert open_bench().view["recent"][0]["title"] == "last week"


def test_terrain_alone_asks_for_sites_and_an_empty_study_area_keeps_the_map(open_bench, street):
    bench = open_bench(EXAMPLE_FOLDER / "hills/terrain.tif")
    assert "Add a file of sites" in str(bench.view["remarks"])
    bench.edit({"op": "remove_file", "file": "files/terrain.tif"})
    bench.add_files(list(street))
    bench.edit({"op": "draw", "kind": "study_area", "ring": [[0, 0], [9, 0], [9, 9]]})
    assert "is inside “Study area”" in str(bench.view["remarks"])
    assert b"spare" in bench.scene() and bench.view["edits"][0]["shape"]
