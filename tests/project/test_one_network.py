"""Edits are not baked into the tables, and what belongs to one question stays there."""

import pandas as pd
import pytest

import planner
from planner.api.generation import EXAMPLE_FOLDER
from planner.app.answers import proposal
from planner.app.cards import site_card
from planner.app.forms import form
from planner.app.views import files_view, project_view
from planner.cli.flags import command_line
from planner.project.questions import QUESTIONS, question_of
from planner.project.results import PlanResult, PredictionResult

AROUND_007 = [[990, -10], [1010, -10], [1010, 10], [990, 10]]
AROUND_THE_WEST = [[900, -99], [1200, -99], [1200, 99], [900, 99]]


def view(project):
    return project_view(project, command_line, [])


def press(project, label):
    shown = view(project)
    messages = [*shown["hints"], *(each["parts"] for each in shown["remarks"])]
    [edit] = (p["edit"] for m in messages for p in m if isinstance(p, dict) and label in p["label"])
    project.edit(edit.pop("op"), **edit)


def solved(project, question=None, **settings):
    if question:
        project.edit("ask", question=question)
    search = {"time_limit": 1} if question_of(project.state).search_fields else {}
    project.edit("set", values=search | settings)
    return project.solve()


def around(point, step=0.001):
    return [[point.x + x * step, point.y + y * step] for x, y in ((-1, -1), (1, -1), (0, 2))]


def keep(project, plan, site):
    proposed = proposal(PlanResult(plan), site, question_of(project.state))
    return project.edit("add_sites", sites=proposed["sites"], cost=proposed["cost"])


def built(plan):
    return plan.sites[plan.sites["build_order"].notna()]


@pytest.fixture
def hills(project):
    project.edit("example", name="hills")
    project.edit("set", values={"pixel_m": 1000})
    return project


@pytest.fixture
def flat_hills(project):
    """The sheet and the users of the hills, with no terrain."""
    project.add_files(EXAMPLE_FOLDER / "hills/sites.csv", EXAMPLE_FOLDER / "hills/users.csv")
    project.edit("ask", question="predict")
    project.edit("set", values={"pixel_m": 1000})
    return project


@pytest.fixture
def gaps(project):
    project.edit("example", name="gaps")
    project.edit("set", values={"proposals": 20})
    return project


@pytest.fixture
def streets(project, street):
    project.add_files(*street)
    project.edit("ask", question="power")
    project.edit("set", values={"method": "nearest"})
    return project


@pytest.mark.parametrize(
    ("kind", "ring"), [("keep_out", AROUND_007), ("study_area", AROUND_THE_WEST)]
)
def test_only_the_hands_change_is_taken_in(streets, kind, ring):
    area = streets.edit("draw", kind=kind, ring=ring)
    path = streets.folder / "sites.csv"
    path.write_text(path.read_text().replace("spare,1100", "spare,1111"))
    streets.edit("take_back", number=area)
    assert streets.sites.set_index("id").geometry.x.to_dict() == {
        "007": 1000,
        "east": 2000,
        "spare": 1111,
    }
    assert "status" not in streets.sites
    assert [each["about"] for each in view(streets)["edits"]] == ["moved"]


def test_users_and_new_columns_are_taken_in_by_hand_too(streets):
    crowd = streets.edit("draw", kind="crowd", ring=AROUND_007)
    users = pd.read_csv("project/users.csv").set_index("id").drop("bob")
    users.assign(demand=[7] + [1] * (len(users) - 1)).to_csv("project/users.csv")
    sites = pd.read_csv("project/sites.csv", dtype=str)
    sites.assign(remark=["leased", "", ""]).to_csv("project/sites.csv", index=False)
    streets.edit("take_back", number=crowd)
    assert streets.users.set_index("id")["demand"].to_dict() == {"ann": 7, "cy": 1}
    assert streets.sites["remark"][0] == "leased"


def test_an_edit_by_hand_is_a_step_of_its_own(streets):
    streets.edit("delete_sites", ids=["east"])
    path = streets.folder / "sites.csv"
    path.write_text(path.read_text().replace("spare,1100", "spare,1111"))
    streets.edit("undo")
    assert "spare,1111" in path.read_text() and view(streets)["undo"] == "Take in sites.csv"
    streets.edit("undo")
    assert list(streets.sites.geometry.x) == [1000, 1100]
    streets.edit("redo")
    assert list(streets.sites.geometry.x) == [1000, 1111]


def test_uavs_that_fly_without_the_masts_leave_them_to_the_other_questions(hills):
    before = hills.solve().covered_share
    hills.edit("change_sites", ids=["m1a-L800"], values={"bandwidth_mhz": 10})
    hills.edit("ask", question="uav")
    assert list(hills.sites) == ["id", "geometry"], "a UAV has none of a mast's figures"
    press(hills, "Plan without them")
    assert hills.sites.empty
    hills.edit("add_sites", sites=[{"position": [-28.2, 45.1]}])
    hills.edit("set", values={"sites.power_dbm": 20})
    plan = solved(hills, "expand", budget=0, proposals=5)
    assert plan.served_share == pytest.approx(before) and before > 0.5
    assert "added-1" not in set(plan.sites["id"])


def test_a_site_added_to_the_event_is_one_more_place_to_fly_from(project):
    project.edit("example", name="uav")
    fleet = solved(project)
    keep(project, fleet, fleet.sites["id"][fleet.sites["on"]].iloc[0])
    plan = solved(project)
    assert plan.served_share == 1 and plan.objective <= fleet.objective + 2
    assert plan.sites.set_index("id")["on"]["added-1"]


def test_a_mast_moves_whole_and_as_one_change(hills, tmp_path):
    left_out = hills.edit("change_sites", ids=["m1b-L800"], values={"status": "off"})
    assert site_card(hills.state, hills.tables, "m1b-L800")["status"] == "off"
    move = hills.edit("move_sites", ids=["m1a-L800"], position=[-28.21, 45.13])
    hills.edit("take_back", number=left_out)

    def places():
        return set(hills.sites.geometry.x[hills.sites["mast"] == "m1"])

    assert places() == {-28.21} and len(view(hills)["edits"]) == 1
    sheet = pd.read_csv(EXAMPLE_FOLDER / "hills/sites.csv")
    more = pd.concat([sheet, sheet[:1].assign(Cell="m1d-L800", Azimuth=70)])
    more.to_csv(tmp_path / "sites.csv", index=False)
    hills.add_files(tmp_path / "sites.csv")
    assert places() == {-28.21}, "a new cell of that mast goes along"
    hills.edit("take_back", number=move)
    assert places() == {-28.20348}


def test_nothing_is_built_in_a_keep_out_area_and_its_masts_still_count(gaps):
    gaps.edit("set", values={"types.tower.upgrade_cost": 1, "budget": 1})
    [upgrade] = built(solved(gaps)).geometry
    gaps.edit("draw", kind="keep_out", ring=around(upgrade))
    plan = solved(gaps)
    assert upgrade not in set(built(plan).geometry)
    gaps.edit("ask", question="predict")
    assert "status" not in gaps.sites


def test_a_site_that_is_forced_on_in_a_keep_out_area_is_on_and_says_so(streets):
    streets.edit("draw", kind="keep_out", ring=AROUND_007)
    card = site_card(streets.state, streets.tables, "007")
    assert card["status"] == "off" and "keep-out area" in card["remark"]
    streets.edit("change_sites", ids=["007"], values={"status": "on"})
    card = site_card(streets.state, streets.tables, "007")
    assert card["status"] == "on" and "because you forced it on" in card["remark"]
    assert streets.solve().sites["on"][0]


def test_a_crowds_demand_means_what_the_others_does(hills):
    hills.edit("set", values={"mbps_per_person": 50})
    before = hills.solve().users["sinr_db"].median()
    crowd = hills.edit("draw", kind="crowd", ring=around(hills.users.geometry[0]))
    controls = view(hills)["edits"][0]["shape"]["controls"]
    assert [each["key"] for each in controls if "demand" in each["key"]] == ["demand"]
    hills.edit("change_shape", number=crowd, values={"people": 5, "demand": 1})
    assert hills.solve().users["sinr_db"].median() == pytest.approx(before, abs=0.5)


def test_a_kept_tower_is_one_change_and_keeps_its_cost(gaps):
    gaps.edit("set", values={"types.pole.cost": 1e6, "types.tower.upgrade_cost": None})
    plan = solved(gaps, budget="300,000")
    assert built(plan)["cost"].tolist() == [120_000] * 2
    number = keep(gaps, plan, built(plan)["id"].iloc[0])
    with pytest.raises(planner.InputError, match="added already"):
        keep(gaps, plan, built(plan)["id"].iloc[0])
    [change] = view(gaps)["edits"]
    assert change["about"] == "added, at a cost of 120,000"
    after = solved(gaps)
    assert built(after)["cost"].sum() == 120_000
    assert "leaves 180,000 of the budget of 300,000" in PlanResult(after).assumed()[0]
    gaps.edit("take_back", number=number)
    assert gaps.tables.settings["budget"] == 300_000


def test_a_kept_pole_does_not_become_a_tower_at_the_price_of_an_upgrade(gaps):
    plan = solved(gaps, budget=30_000)
    [pole] = built(plan).geometry
    keep(gaps, plan, built(plan)["id"].iloc[0])
    after = solved(gaps, budget=43_000, **{"types.tower.upgrade_cost": 1000})
    assert built(after)["upgrade_of"].notna().sum() > 6
    assert min(each.distance(pole) for each in built(after).geometry) > 1e-4


def test_a_site_is_kept_as_it_was_proposed(hills):
    hills.edit("set", values={"threshold_rsrp_dbm": -95})
    before = hills.solve().covered_share
    plan = solved(hills, "expand", budget=1, proposals=20)
    keep(hills, plan, built(plan)["id"].iloc[0])
    assert plan.served_share > before
    assert solved(hills, budget=0).served_share == pytest.approx(plan.served_share)
    assert solved(hills, "predict").covered_share == pytest.approx(plan.served_share)


def test_a_kept_site_does_not_become_a_hub(hills):
    hills.edit("set", values={"threshold_rsrp_dbm": -95})
    plan = solved(hills, "expand", budget=1, proposals=20, max_hops=2)
    keep(hills, plan, built(plan)["id"].iloc[0])
    before, after = (each.tables["hops"] for each in (plan, solved(hills, budget=0)))
    assert after[["site", "parent"]].to_numpy().tolist() == [["added-1", before["parent"][0]]]
    assert solved(hills, "predict").covered_share == pytest.approx(plan.served_share)


def test_a_merge_that_was_advised_is_listed_and_can_be_taken_back(project, street, write):
    project.add_files(write("sites.csv", "id,x,y\na,1000,0\nb,1000,0\n"), street[1])
    project.edit("ask", question="offload")
    press(project, "Merge")
    assert len(project.tables.sources.sites) == 1 and "Merge" not in str(view(project)["remarks"])
    press(project, "Part them")
    assert len(project.tables.sources.sites) == 2


def test_merging_for_one_question_leaves_the_others_cells(flat_hills):
    before = flat_hills.solve()
    flat_hills.edit("ask", question="offload")
    flat_hills.edit("read", values={"merge": "position"})
    assert len(flat_hills.tables.sources.sites) == 12
    assert solved(flat_hills, "predict").users.equals(before.users)


@pytest.mark.parametrize("key", ["sites.power_dbm", "types.macro.power_dbm"])
def test_the_cells_power_holds_under_every_question(project, write, key):
    sites = write("sites.csv", "id,lon,lat\na,8.41,47.3\nb,8.45,47.3\n")
    rows = "".join(f"{8.41 + step / 2000},47.3\n" for step in range(1, 40))
    project.add_files(sites, write("users.csv", f"lon,lat\n{rows}"))
    strong = solved(project, "predict", pixel_m=500).covered_share
    weak = solved(project, **{key: 30}).covered_share
    assert 0 < weak < strong
    assert solved(project, "expand", budget=0, proposals=5).served_share == pytest.approx(weak)


def test_an_added_site_is_the_same_whichever_question_it_was_added_under(flat_hills):
    for question, lon in (("offload", -28.2), ("power", -28.21), ("predict", -28.22)):
        flat_hills.edit("ask", question=question)
        flat_hills.edit("add_sites", sites=[{"position": [lon, 45.1]}])
    added = flat_hills.sites.set_index("id").filter(like="added", axis=0).drop(columns="geometry")
    assert len(added) == 3 and len(added.drop_duplicates()) == 1
    carrier = ["band", "earfcn", "bandwidth_mhz", "rs_power_dbm"]
    assert len(added[carrier].merge(flat_hills.sites[:6][carrier].drop_duplicates())) == 3


def test_a_period_that_is_chosen_for_one_question_leaves_sleep_the_whole_day(
    project, street, write
):
    project.add_files(street[0], write("users.csv", "x,y,demand_00,demand_01\n1000,30,1,2\n"))
    assert project.fault is None, "no question has yet needed one period"
    project.edit("ask", question="predict")
    press(project, "read demand from demand_01")
    assert list(project.users["demand"]) == [2]
    project.edit("ask", question="sleep")
    assert list(project.users.filter(like="demand")) == ["demand_00", "demand_01"]


@pytest.mark.parametrize("question", ["expand", "uav", "offload", "device"])
def test_a_question_that_needs_users_asks_for_them(project, street, question):
    project.add_files(street[0])
    with pytest.raises(planner.InputError, match="needs users"):
        solved(project, question)


def test_a_files_columns_are_shown_though_one_was_chosen_for_another_question(project, write):
    project.add_files(write("sites.csv", "id,x,y,seats\na,1000,0,5\nb,2000,0,6\n"))
    project.edit("read", values={"column.sites.capacity": "seats"})
    for question, read_as in (("power", "capacity"), ("predict", None)):
        project.edit("ask", question=question)
        [table] = files_view(project)["sites"]["tables"]
        assert table["columns"][-1]["read_as"] == read_as


def test_the_others_keep_their_default_when_one_row_is_changed(streets):
    streets.edit("ask", question="offload")
    streets.edit("change_sites", ids=["east"], values={"cpu_gcycles": 50})
    crowd = streets.edit("draw", kind="crowd", ring=AROUND_007)
    streets.edit("change_shape", number=crowd, values={"people": 2, "data_mb": 9})
    plan = solved(streets)
    assert list(plan.sites["cpu_gcycles"]) == [182, 50, 182]
    assert list(plan.users["data_mb"]) == [2.55, 2.55, 2.55, 9, 9]
    assert "“CPU cycles” is 182 Gcycles" in PlanResult(plan).assumed()[0]


def test_a_cleared_value_is_the_files_again(hills):
    def m1a():
        return hills.sites.iloc[0]

    hills.edit("change_sites", ids=["m1a-L800"], values={"antenna_height_m": 9, "power_dbm": 30})
    assert pd.isna(m1a()["rs_power_dbm"]), "no other form of the power contradicts the new one"
    hills.edit("move_sites", ids=["m2a-L800"], position=[-28.2, 45.1])
    hills.edit("change_sites", ids=["m1a-L800"], values={"antenna_height_m": "", "power_dbm": None})
    assert (m1a()["antenna_height_m"], m1a()["rs_power_dbm"]) == (40, 18.2)


@pytest.mark.parametrize("question", ["predict", "power"])
def test_a_study_area_leaves_out_a_site_that_was_added_off_the_terrain(hills, question):
    hills.edit("ask", question=question)
    hills.edit("add_sites", sites=[{"position": [-28.28, 45.1]}])
    with pytest.raises(planner.InputError, match="terrain"):
        solved(hills)
    hills.edit("draw", kind="study_area", ring=around(hills.users.geometry[0], 0.02))
    assert "added-1" not in set(solved(hills).sites["id"])


def test_melbournes_sites_count_when_asking_where_to_build(project, public_data):
    project.add_files(public_data / "melbourne")
    plan = solved(project, "expand", proposals=5)
    assert plan.served_share > 0.9 and built(plan).empty


def test_a_drive_test_is_fitted_and_the_fit_holds_under_every_question(hills):
    hills.edit("delete_sites", ids=["m12c-L1800"])
    before = hills.solve()
    hills.add_files(EXAMPLE_FOLDER / "hills/drive-test.csv")
    fit = question_of(hills.state).result(hills.solve())
    assert fit.value.held_out_rmse_db < fit.value.untuned_rmse_db
    [(_, edit, _)] = fit.offers()
    hills.edit(edit.pop("op"), **edit)
    after = hills.solve()
    direct = planner.predict("project/sites.csv", "project/users.csv", settings=fit.value.settings)
    assert after.covered_share == direct.covered_share != before.covered_share
    assert solved(hills, "power", method="nearest").settings["propagation"] == "fitted"
    assert "fitted to measurements" in PredictionResult(after).assumed()[0]


@pytest.mark.parametrize("question", QUESTIONS.values(), ids=QUESTIONS)
def test_no_two_fields_of_a_form_have_one_label(question, hills):
    offered = form(question, hills.state, {}, {})
    for controls in (*offered.values(), *(table["blank"] for table in offered["tables"])):
        labels = [each["label"] for each in controls]
        assert len(set(labels)) == len(labels), sorted(labels)
