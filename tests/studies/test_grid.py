"""Each row of a comparison or a sweep is what that solve gives by itself."""

import pytest

import planner
from planner.api.generation import generate
from planner.models import get_model
from planner.studies.api import compare, sweep

pytestmark = pytest.mark.usefixtures("thread_workers")


def test_compare_measures_each_method_against_the_best(street):
    street[1].write_text("id,x,y\nann,1000,70\nbob,1060,0\n")  # 007 can take both for 4,900
    results = compare(*street, methods=["exact", "nearest"], solver="HiGHS")
    assert list(results["objective"]) == pytest.approx([4900, 6500])
    assert list(results["above_best"]) == pytest.approx([0, 1600 / 4900])


def test_every_combination_is_run(street):
    results = sweep(*street, method="nearest", vary={"alpha": [1, 2], "c": [1, 10]})
    assert list(results["objective"]) == pytest.approx([90, 900, 4100, 41000])


def test_demand_grows_by_a_factor(street):
    options = {"method": "nearest", "settings": {"sites.capacity": 2}}
    results = sweep(*street, vary={"scale.users.demand": [1, 2, 3]}, **options)
    assert list(results["sites_on"]) == [2, 3, 0]
    assert results["status"].iloc[-1] == "partial"


def test_a_column_that_every_row_has_is_warned_of(street, tmp_path):
    street[0].write_text("id,x,y,capacity\nonly,1000,0,5\n")
    sweep(*street, method="nearest", vary={"sites.capacity": [1, 2]}, out=tmp_path / "study")
    assert "changes nothing" in (tmp_path / "study" / "report.html").read_text(encoding="utf-8")


def test_generated_instances_follow_the_seed_and_the_size():
    results = sweep(
        method="nearest",
        settings={"side_m": 50, "alpha": 3},
        vary={"seed": [3, 4], "users": [5, 9]},
        measure=lambda plan: {"users": len(plan.users)},
    )
    assert list(results["users"]) == [5, 9, 5, 9]
    made = generate(get_model("power"), {"side_m": 50, "users": 9}, seed=4)
    alone = planner.solve(
        made.sites, made.users, method="nearest", crs="local", settings={"alpha": 3}
    )
    assert results["objective"].iloc[-1] == alone.objective
    assert results["objective"].is_unique
