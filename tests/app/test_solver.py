"""The workbench with its solver's process behind it."""

import json
import time
from contextlib import closing

from planner import Project
from planner.app.workbench import Workbench
from planner.cli.flags import command_line


def settled(bench, **edit):
    bench.edit(edit)
    while bench.view["run"]["status"] == "solving":
        time.sleep(0.02)
    assert bench.view["run"]["status"] == "done", bench.view["run"]
    return bench.view["answer"]


def test_predictions_and_plans_are_compared_exported_and_undone(street, tmp_path):
    with closing(Workbench(Project(tmp_path / "project"), command_line)) as bench:
        bench.open(list(street))
        settled(bench, op="ask", question="predict")
        bench.keep_variant("All three")
        settled(bench, op="change_sites", ids=["east"], values={"status": "off"})
        compared = bench.compare([1, 0])
        assert compared["changes"]["closed"]["at"] == [[2000, 0]]
        assert compared["inputs"] == [["east", "", "forced off"]]
        scenes = [json.loads(bench.scene(each["id"])) for each in compared["summaries"]]
        assert [len(scene["sites"]["ids"]) for scene in scenes] == [3, 2]
        assert bench.user("ann", bench.view["answer"]["id"])[0].startswith("Served by 007")
        assert "signal.tif" in bench.export()["files"]

        settled(bench, op="take_back", number=1)
        bench.edit({"op": "ask", "question": "power"})
        assert settled(bench, op="set", values={"method": "nearest"})["objective"]["value"] == 4100
        assert (
            settled(bench, op="delete_sites", ids=["007"])["changes"]["handed_over"]["count"] == 2
        )
        assert settled(bench, op="undo")["objective"]["value"] == 4100
        exported = bench.export()["files"]
        assert "plan.gpkg" in exported and "signal.tif" not in exported
