"""`split` and `backup`, as a user meets them."""

import pandas as pd
import pytest
from click.testing import CliRunner

import planner
from benchmarks import location_problems, san_francisco
from planner.cli.main import main
from planner.models.dispatch import check
from tests.models.power.street import sites_at, solve, users_at

METHODS = ["auto", "exact", "nearest", "primal-dual"]


def rows(plan):
    return plan.assignments.round(6).values.tolist()


@pytest.mark.parametrize("method", METHODS)
def test_a_crowd_too_large_for_one_site_is_served_once_the_advice_is_followed(method):
    sites, users = sites_at(0, 4, capacity=6), users_at(1, demand=10)
    whole = solve(sites, users, method)
    assert whole.status == "partial" and 'settings={"split": True}' in whole.shortfalls[-1]
    shared = solve(sites, users, method, split=True)
    assert (shared.served_share, shared.objective) == pytest.approx((1, 1 + 9))
    assert shared.sites["load"].sum() == pytest.approx(10)


def test_split_is_not_suggested_where_all_capacity_is_used():
    plan = solve(sites_at(0, capacity=2), users_at(1, 2, 3), "auto")
    assert plan.status == "partial" and "split" not in " ".join(plan.shortfalls)
    assert plan.details["partial"] == pytest.approx({"most_served_share": 2 / 3, "cost_bound": 4})


@pytest.mark.parametrize("method", ["auto", "exact"])
def test_capacity_is_used_to_the_last_unit(method):
    sites, users = sites_at(0, 4, capacity=[3.37, 6.63]), users_at(1, 2, demand=[7, 3])
    assert solve(sites, users, method, split=True).status == "optimal"
    short = solve(sites, users.assign(demand=[7, 13]), method, split=True)
    assert (short.status, short.served_share) == ("partial", pytest.approx(0.5))


@pytest.mark.parametrize("method", METHODS)
def test_a_backup_is_on_another_mast(method):
    plan = solve(sites_at(0, 0, 5), users_at(1), method, backup=2)
    assert [row[1:] for row in rows(plan)][1:] == [["s3", 1, 2]]
    assert plan.objective == pytest.approx(1 + 16)
    named = sites_at(0, 2, 5).assign(mast=["a", "a", "b"])
    assert rows(solve(named, users_at(1), method, backup=2))[1][1] == "s3"


def test_a_column_asks_it_for_some_and_those_who_cannot_have_it_are_named():
    sites = sites_at(0, 10, 30, max_radius_m=9)
    plan = solve(sites, users_at(1, 2, 29).assign(backup=[None, 2, 2]), "auto")
    assert plan.assignments.query("rank == 2")["user"].tolist() == ["u2"]
    assert plan.status == "partial" and "(u3)" in plan.shortfalls[0]
    assert plan.details["partial"]["cost_bound"] == pytest.approx(plan.objective)


def test_the_folder_holds_the_table_and_check_misses_no_lost_backup(tmp_path):
    solve(sites_at(0, 5), users_at(1, 4), "auto", backup=2).save(tmp_path / "plan")
    table = pd.read_csv(tmp_path / "plan/assignments.csv")
    assert list(table) == ["user", "site", "share", "rank"]
    assert check(planner.load(tmp_path / "plan")).violations == []
    table.iloc[:-1].to_csv(tmp_path / "plan/assignments.csv", index=False)
    assert "fewer masts" in check(planner.load(tmp_path / "plan")).violations[0]


def test_an_outage_loses_nobody_who_has_a_backup(tmp_path):
    sites_at(0, 6, 12, max_radius_m=6).to_csv(tmp_path / "sites.csv", index=False)
    users_at(1, 5, 8, 11).to_csv(tmp_path / "users.csv", index=False)
    files = [str(tmp_path / name) for name in ("sites.csv", "users.csv")]
    options = ["--crs", "local", "--set", "backup=2", "--workers", "1", "--tables-only"]
    CliRunner().invoke(main, ["outage", *files, *options, "--out", str(tmp_path / "study")])
    assert pd.read_csv(tmp_path / "study/results.csv")["lost_demand"].tolist() == [0, 0, 0]


@pytest.mark.parametrize("method", ["auto", "exact"])
def test_eight_sites_cover_145_of_san_franciscos_tracts_twice(public_data, method):
    settings = san_francisco.SETTINGS | {"backup": 2, "max_sites": 8}
    tables = san_francisco.read_tables(public_data / "san-francisco")
    plan = planner.solve(**tables, method=method, settings=settings, time_limit=120)
    assert (plan.served_share, (plan.assignments["rank"] == 2).sum()) == (1, 145)
    assert "145 users" in plan.shortfalls[-1] and "No plan" in plan.shortfalls[-1]


def test_a_published_split_optimum(public_data):
    problem = location_problems.read_or_library(public_data / "or-library", "cap/p10", 855733.5)
    plan = planner.solve(**problem.tables(), settings={"c": 0, "split": True}, time_limit=120)
    assert (plan.status, plan.objective) == ("optimal", pytest.approx(problem.optimum))
