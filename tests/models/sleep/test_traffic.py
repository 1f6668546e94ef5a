import numpy as np
import pandas as pd
import pytest

import planner
from planner.studies.api import sweep
from tests.models.sleep.instances import street


def traffic(case, **settings):
    """Each period's total Mbit/s."""
    table = case.solve("greedy", settings=settings).tables["periods"]
    return dict(zip(table["period"], table["demand_mbps"].round(9), strict=True))


def test_columns_are_periods_in_file_order():
    case = street(**{"Demand_23:00": ["1,5", "2", "3"], "demand_00:00": [1, 1, 1]})
    assert list(traffic(case, headroom=1).items()) == [("23:00", 13), ("00:00", 6)]
    windows = case.solve("greedy").tables["windows"]
    assert windows[["sleep_at", "wake_at"]].values.tolist() == [["23:00", "01:00"]]


def test_profiles(tmp_path):
    case, file = street(demand=[1, 2, 7]), tmp_path / "day.csv"
    day = traffic(case, profile="earth")
    assert (len(day), day["00"], day["21"]) == (24, 7.2, 10)
    assert traffic(case, profile="earth", period_hours=12) == {"00": 7.2, "12": 10}
    assert traffic(case, profile="0.5, 1", period_hours=0.5) == {"00:00": 5, "00:30": 10}
    file.write_text("hour;share\nnight;0,2\nday;1\n")
    assert traffic(case, profile=file) == {"night": 2, "day": 10}
    (scenario := tmp_path / "scenario.toml").write_text("profile = [0.5, 1]")
    assert len(case.solve("greedy", scenario=scenario).tables["periods"]) == 2


def test_units():
    assert traffic(street(population=[100, 0, 300]), mbps_per_person=0.01) == {"all": 4}
    assert traffic(street(demand=[0.9, 0, 0]), demand_unit="GB", period_hours=2) == {"all": 1}


@pytest.mark.parametrize(
    ("demand", "settings", "message"),
    [
        ({"population": [1, 2, 3]}, {}, "from population, which is not in Mbit/s.*mbps_per_person"),
        ({"demand_04_gb": [1, 2, 3]}, {}, "not in Mbit/s.*demand_unit"),
        ({}, {}, "The users have no demand"),
        ({"demand": [1, None, 3]}, {}, "bob have no demand"),
        ({"demand_a": [1, None, 3]}, {}, "its demand_a is empty"),
        ({"demand_a": [1, -2, 3]}, {}, "must be at least 0"),
        ({"demand_a": [1, 2, 3]}, {"profile": "earth"}, "given twice"),
        ({"demand": [1, 2, 3]}, {"profile": "eart"}, "Did you mean 'earth'"),
        ({"demand": [1, 2, 3]}, {"profile": "1,x"}, "numbers from 0 up"),
        ({"demand": [1, 2, 3]}, {"profile": "earth", "period_hours": 5}, "fill a day"),
    ],
)
def test_traffic_is_never_guessed(demand, settings, message):
    with pytest.raises(planner.InputError, match=message):
        traffic(street(**demand), **settings)


@pytest.fixture
def counters(tmp_path):
    """Solves the street with these counters."""

    def solve(rows, header="Cell,Time,Traffic (Mbps)", case=None, **settings):
        (file := tmp_path / "counters.csv").write_text("\n".join([header, *rows]), "utf-8")
        return (case or street()).solve("greedy", settings={"counters": file} | settings)

    return solve


@pytest.mark.parametrize(
    "spell",
    [
        *(
            lambda time, form=form: time.strftime(form)
            for form in (
                "%Y-%m-%d %H:%M:%S",
                "%Y-%m-%dT%H:%M:%S+01:00",
                "%Y-%m-%dT%H:%M:%S.000Z",
                "%d.%m.%Y %H:%M",
                "%d.%m.%Y %H.%M",
                "%m/%d/%Y %I:%M %p",
                "%d/%m/%y %H:%M",
                "%d-%b-%y %H:%M",
                "%a %b %d %H:%M:%S CET %Y",
                "%d. Mär %Y %H:%M",
                "%Y%m%d%H",
                "%Y%m%d%H%M",
                "%Y%m%dT%H%M%S",
                "%Y-%m-%d %H",
                "%Y年%m月%d日 %H时",
                "%Y-%m-%d %H:%M-%H:59",
            )
        ),
        lambda time: int(time.timestamp()),
        lambda time: round((time - pd.Timestamp("1899-12-30")) / pd.Timedelta(days=1), 5),
    ],
)
def test_counters_in_any_spelling_give_a_percentile_across_days(counters, spell):
    rows = [
        f"{cell},{spell(pd.Timestamp(2026, 3, 11 + day, 23) + pd.Timedelta(hours=hour))},{mbps}"
        for day in range(3)
        for hour in range(2)
        for cell, mbps in (("west", 1), ("east", 2 * (1 + day + hour)))
    ]
    plan = counters(rows, percentile=75)
    assert list(plan.tables["periods"]["period"]) == ["23", "00"]
    assert plan.users[["demand_23", "demand_00"]].values.tolist() == [[1, 1], *[[2.5, 3.5]] * 2]
    assert not plan.warnings


def test_volumes_by_the_quarter_hour_are_spread_by_demand(counters):
    rows = [f"1.3.2026;4:{at:02};{cell};0,45" for at in (0, 15, 45) for cell in ("west", "east")]
    options = {"header": "Date;Time;Cell Name;DL volume", "case": street(population=[5, 10, 30])}
    with pytest.raises(planner.InputError, match="DL volume is not said to be in Mbit/s"):
        counters(rows, **options)
    plan = counters(rows, **options, demand_unit="gb")
    assert list(plan.users["mean_mbps"]) == pytest.approx([4, 1, 3])


def test_gaps_and_unknown_cells_are_named(counters):
    rows = ["east,1 May 2026 01:00,2", "east,1 May 2026 03:00,4", "ghost,1 May 2026 01:00,2"]
    plan = counters([*rows, "east,1 May 2026 02:00,", "east,1 May 2026 04:00,0", rows[0][:-1] + "3",
                     "east,1 May 2026 05:00,0"])  # fmt: skip
    said = " ".join(plan.warnings)
    assert "ghost" in said and "east at 02:00" in said and "row 7" in said
    assert "no counters, so they stay awake, with no traffic: west" in said
    assert list(plan.tables["periods"]["demand_mbps"]) == [3, 4, 4, 0, 0]
    assert list(plan.sites["status"]) == ["on", "candidate"]


def test_a_cell_out_of_service_leaves_its_traffic_to_others(counters):
    case = street()
    case.sites["status"] = ["candidate", "off"]
    plan = counters(["West,04:00,1", "east,04:00,2"], case=case)
    assert list(plan.users["mean_mbps"]) == [1, 1, 1]
    assert set(plan.users["site"]) == {"west"}


@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        (["west,soon,1"], {}, "row 2: 'soon' is not a date"),
        (["west,2026-02-30 04:00,1"], {}, "is not a date"),
        (["west,2026-02-01,1", "west,2026-02-02,1"], {}, "days but no hours"),
        (["north,04:00,1"], {}, "none of its cells"),
        (["west,04:00,lots"], {}, "row 2.*must be a number"),
        (["west,04:00,1", "west,06:00,1"], {}, '"period_hours": 2'),
        (["west,04:00,1,2"], {"header": "cell,time,a_mbps,b_mbps"}, "traffic=a_mbps"),
        (["west,04:00,1"], {"counter_columns": "cell=Name"}, "no column 'Name'"),
    ],
)
def test_bad_counters_are_refused(counters, rows, options, message):
    with pytest.raises(planner.InputError, match=message):
        counters(rows, **options)


def test_a_sweep_scales_every_period(thread_workers):
    sites, users, _ = street(demand_a=[1, 2, 3], demand_b=[2, 2, 2])
    results = sweep(
        sites,
        users,
        model="sleep",
        method="greedy",
        crs="local",
        vary={"scale.users.demand": [1, 3]},
        measure=lambda plan: {"mbps": plan.tables["periods"]["demand_mbps"].sum()},
    )
    assert np.array_equal(results["mbps"], [12, 36])


def test_demand_mbps_is_the_traffic_beside_a_demand_of_people_as_in_a_prediction():
    case = street(demand=[100, 200, 300], demand_mbps=[1.0, 2.0, 3.0])
    periods = case.solve("greedy", settings={"profile": [0.5, 1]}).tables["periods"]
    assert periods["demand_mbps"].tolist() == [3, 6]
