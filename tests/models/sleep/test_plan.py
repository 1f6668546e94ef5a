import pandas as pd
import pytest

from planner.api.folder import check_folder
from planner.models.dispatch import check, present
from planner.studies.api import outage
from tests.models.sleep.instances import street

CASE = street(demand=[30.0, 25.0, 25.0])
DAY = {"profile": [0.1, 1, 0.1, 1], "period_hours": 6}


@pytest.fixture
def plan():
    return CASE.solve("greedy", settings=DAY)


def edit(table, row, **values):
    def apply(plan):
        frame = {"sites": plan.sites, "users": plan.users, **plan.tables}[table]
        for column, value in values.items():
            frame.loc[row, column] = value

    return apply


@pytest.mark.parametrize(
    ("change", "violation"),
    [
        (edit("schedule", 0, on=False), "lose their coverage, first in 00: ann"),
        (
            edit("schedule", 5, on=False),
            "over both max_load and their load with all awake: west in 06",
        ),
        (edit("schedule", 1, load=0.5), "does not follow from it: west in 06"),
        (edit("schedule", 4, draw_w=0.0), "does not follow from it: east in 00"),
        (edit("schedule", 1, period="00"), "without one row for each period: west"),
        (edit("schedule", 1, site="north"), "no known cell and period: north in 06"),
        (edit("sites", 1, status="on"), "status is on: east in 00, east in 12"),
        (edit("sites", 1, status="off"), "status is off: east in 06"),
        (edit("sites", 1, on=False), "`on` in sites.csv"),
        (edit("sites", 0, power_dbm=46.0), "does not follow"),
        (edit("users", 1, site="west"), "not the cell that covers them in the busiest period: bob"),
        (edit("users", 1, demand=float("nan")), "no valid demand"),
        (edit("windows", 0, wake_at="12:00"), "windows.csv"),
        (lambda plan: plan.settings.update(max_windows=1), "more sleeps than max_windows: east"),
        (lambda plan: plan.settings.update(switch_wh=1), "The tables give an objective"),
    ],
)
def test_the_audit_finds(plan, change, violation):
    change(plan)
    assert violation in " ".join(check(plan).violations)


def test_coverage_may_be_given_up_as_far_as_allowed():
    plan = street(demand=[0.1, 5.0, 5.0]).solve(settings={"coverage": 0.99})
    assert list(plan.sites["on"]) == [False, True]
    assert plan.served_share == pytest.approx(10 / 10.1)
    plan.settings["coverage"] = 0.995
    assert "give up more demand" in " ".join(check(plan).violations)


def test_the_folder_stands_alone_even_after_a_spreadsheet_drops_zeros(plan, tmp_path):
    folder = plan.save(tmp_path / "plan")
    schedule = pd.read_csv(folder / "schedule.csv")
    assert list(schedule)[:5] == ["site", "period", "on", "load", "draw_w"]
    assert 6 * schedule["draw_w"].sum() / 1000 == pytest.approx(plan.objective)
    report = (folder / "report.html").read_text("utf-8")
    assert all(
        title in report for title in ("Cells by period", "Sleep and wake times", "User rate")
    )
    schedule.to_csv(folder / "schedule.csv", index=False)
    assert check_folder(folder)[1].violations == []


def test_only_whole_days_are_scaled_to_a_year(plan):
    shown = present(plan)
    assert shown.tables["Energy a year"]["kWh"][0] == pytest.approx(365 * plan.objective)
    assert shown.periods.on.tolist() == [[True] * 4, [False, True, False, True]]
    night = present(CASE.solve("greedy", settings=DAY | {"period_hours": 1}))
    assert "year" not in str([night.figures, list(night.tables)])


def test_a_network_that_covers_nobody_sleeps():
    plan = CASE.solve(settings={"threshold_dbm": 0})
    assert (plan.status, plan.objective, plan.served_share) == ("optimal", 0.9, 0)
    assert "Not covered even with all cells awake: 3 users" in plan.warnings[0]
    assert present(plan).verdict.startswith("Let 2 of 2 cells sleep")


def test_an_outage_counts_the_users_that_no_other_cell_covers(thread_workers):
    results = outage(*CASE[:2], model="sleep", crs="local", iterations=2)
    assert dict(zip(results["site"], results["lost_demand"], strict=True)) == {
        "west": 30,
        "east": 0,
    }


def test_other_methods_say_that_they_ignore_a_scheduler():
    assert (
        "`scheduler` was ignored" in CASE.solve("greedy", scheduler="tcp://127.0.0.1:1").warnings[0]
    )
