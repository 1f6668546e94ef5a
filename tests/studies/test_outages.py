"""Outages, on a street where each can be worked out by hand."""

import pytest

import planner
from planner.studies import outage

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
