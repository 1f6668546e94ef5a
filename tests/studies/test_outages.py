"""Outages, on a street where each can be worked out by hand."""

import pytest

import planner
from planner.studies.api import outage

pytestmark = pytest.mark.usefixtures("thread_workers")


def test_each_row_gives_the_new_cost_the_loss_and_who_takes_over(street):
    results = outage(*street, method="exact", settings={"sites.max_radius_m": 200})
    east, west = results.to_dict("records")
    assert (east["site"], east["status"], east["lost_demand"]) == ("east", "partial", 1)
    assert (west["site"], west["lost_demand"], west["users_moved"]) == ("007", 0, 2)
    assert west["objective"] == pytest.approx(100**2 + 30**2 + 50**2)
    assert west["extra_cost"] == pytest.approx(west["objective"] - 4100)
    assert west["taken_over_by"] == west["switched_on"] == "spare"


def test_a_second_run_repeats_neither_the_first_plan_nor_an_outage(street, tmp_path, monkeypatch):
    options = {"method": "nearest", "out": tmp_path / "study", "tables_only": True}
    first = outage(*street, **options)
    monkeypatch.setattr("planner.models.power.solve.solve", None)
    assert outage(*street, **options).equals(first)


def test_there_must_be_sites_to_lose(street):
    with pytest.raises(planner.InputError, match="needs sites"):
        outage(street[1], model="uav")


@pytest.mark.parametrize(
    ("goal", "lost", "extra"), [({"coverage": 1}, 0, 1), ({"budget": 1}, 2, 2)]
)
def test_a_built_site_keeps_its_name_and_a_budget_loses_demand(street, goal, lost, extra):
    street[0].write_text("id,x,y,radius_m\nold,1030,0,50\n")
    street[1].write_text("id,x,y,demand\nann,1000,0,3\nbob,2000,0,2\n")
    settings = {"types": {"mast": {"radius_m": 50, "cost": 1}}, "grid_m": 1000} | goal
    (row,) = outage(*street, model="expand", method="greedy", settings=settings).itertuples()
    assert (row.lost_demand, row.extra_cost, row.users_moved) == (lost, extra, 1)
    assert row.taken_over_by == row.switched_on == "new (1000 0)"
