"""Damage is drawn, the project says who is cut off, and UAVs are asked for them."""

import shlex

import pandas as pd
import pytest
import shapely
from click.testing import CliRunner

import planner
from planner.cli.flags import command_line
from planner.cli.main import main
from planner.project.results import OutageResult
from tests.project.test_one_network import press, solved

# Each mast reaches 600 m, so it has the users of its own letter.
SITES = "id,x,y,max_radius_m,antenna_height_m\nA,0,0,600,30\nB,2000,0,600,35\nC,4000,0,600,40\n"
USERS = "id,x,y,population\na1,100,0,10\na2,0,200,20\nb,2100,50,40\nc,4100,50,80\nfar,7000,0,5\n"


def around(x):
    return [[x - 300, -300], [x + 300, -300], [x, 300]]


def fly(project):
    [(_, edit, _)] = OutageResult(project.solve()).offers()
    project.edit(edit.pop("op"), **edit)


@pytest.fixture
def damaged(project, write):
    project.add_files(write("sites.csv", SITES), write("users.csv", USERS))
    project.edit("ask", question="predict")
    project.edit("draw", kind="damage", ring=around(0))
    return project


def test_drawing_the_damage_says_who_is_cut_off_and_so_does_its_command(damaged):
    assert damaged.solve().outage.lost["id"].tolist() == ["a1", "a2"]
    words = shlex.split(damaged.job.command(command_line))[1:]
    result = CliRunner().invoke(main, [*words, "--tables-only"])
    assert result.exit_code == 0, result.output
    assert pd.read_csv("outage/lost.csv")["id"].tolist() == ["a1", "a2"]


def test_without_damage_the_question_ranks_the_masts(damaged):
    damaged.edit("take_back", number=1)
    found = damaged.solve()
    assert found.outage.masts["id"].tolist() == [*"CBA"] and not OutageResult(found).offers()


def test_other_questions_see_the_masts_as_down_unless_one_is_forced_on(damaged):
    damaged.edit("draw", kind="damage", ring=around(2000))
    assert solved(damaged, "predict").sites["id"].tolist() == ["C"]
    plan = solved(damaged, "power", coverage=0.5)
    assert plan.sites["id"][plan.sites["on"]].tolist() == ["C"]
    damaged.edit("change_sites", ids=["A"], values={"status": "on"})
    assert solved(damaged, "predict").sites["id"].tolist() == ["A", "C"]
    assert solved(damaged, "outage").outage.lost["id"].tolist() == ["b"]


def test_uavs_are_for_those_cut_off_as_the_damage_changes(damaged):
    fly(damaged)
    plan = solved(damaged)
    assert plan.users["id"].tolist() == ["a1", "a2"] and plan.settings["weigh_by"] == "people"
    assert plan.served_share == 1 and not plan.sites["id"].isin([*"ABC"]).any()
    assert plan.tables["hubs"]["antenna_height_m"].tolist() == [35, 40]
    assert plan.tables["hops"]["parent"].tolist() == ["B"]
    damaged.edit("draw", kind="damage", ring=around(2000))
    assert solved(damaged).users["id"].tolist() == ["a1", "a2", "b"]
    assert pd.read_csv("project/users.csv")["demand"].tolist() == [10, 20, 40]
    assert pd.read_csv("project/hubs.csv")["id"].tolist() == ["C"]
    damaged.edit("undo")
    assert damaged.users["id"].tolist() == ["a1", "a2"]
    press(damaged, "Plan for everyone")
    assert len(damaged.users) == 5 and pd.read_csv("project/hubs.csv")["id"].tolist() == [*"BC"]


def test_one_undo_takes_back_the_click_and_the_project_opens_again(damaged):
    fly(damaged)
    damaged.close()
    with planner.Project("project") as again:
        assert again.state.question == "uav" and len(again.users) == 2
        again.edit("undo")
        assert again.state.question == "outage" and len(again.users) == 5


def test_with_nobody_cut_off_the_map_can_still_be_edited(damaged):
    fly(damaged)
    damaged.edit("take_back", number=1)
    with pytest.raises(planner.InputError, match="Nobody is cut off"):
        damaged.solve()
    damaged.edit("draw", kind="damage", ring=around(1000))
    with pytest.raises(planner.InputError, match="holds no mast"):
        damaged.solve()
    damaged.edit("draw", kind="damage", ring=around(4000))
    assert solved(damaged).model == "uav" and damaged.users["id"].tolist() == ["c"]


def test_files_of_damage_and_of_hubs_take_their_roles(project, write):
    project.add_files(write("sites.csv", SITES), write("users.csv", USERS))
    area = shapely.to_geojson(shapely.Polygon(around(2000)))
    hubs = write("hubs.csv", "id,x,y,antenna_height_m\nexchange,3000,500,25\nhit,2000,0,25\n")
    project.add_files(write("storm damage.geojson", area), hubs)
    assert project.state.roles.keys() == {"sites", "users", "damage", "hubs"}
    assert solved(project, "outage").outage.lost["id"].tolist() == ["b"]
    plan = solved(project, "expand", proposals=10, coverage=0.9)
    assert plan.tables["hubs"]["id"].tolist() == ["exchange"]


def test_a_change_to_the_scenario_by_hand_leaves_the_hubs_following_the_damage(damaged):
    damaged.edit("ask", question="expand", read={"cut_off": True})
    scenario = damaged.folder / "scenario.toml"
    assert 'hubs = "hubs.csv"' in scenario.read_text()
    scenario.write_text(scenario.read_text() + "max_hops = 2\n")
    damaged.catch_up()
    assert damaged.tables.settings["max_hops"] == 2 and "hubs" not in damaged.state.roles
