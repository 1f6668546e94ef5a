"""A plan's table of assignments, and what goes in and out of a solve besides the plan."""

import pandas as pd
import pytest
from click.testing import CliRunner

import planner
from planner.api.pipeline import solve_inputs
from planner.api.solve import read, split_options
from planner.cli.main import main
from planner.core.clock import Clock
from planner.models import get_model
from planner.models.dispatch import check
from tests.models.power.street import sites_at, solve, users_at


def with_table(*rows):
    """Two sites of capacity 3, whose radii hold both users."""
    plan = solve(sites_at(0, 2, capacity=3), users_at(-1, 3, demand=[3, 2]), "nearest", c=0)
    plan.sites["radius_m"], plan.settings["split"] = 3.0, True
    plan.tables["assignments"] = pd.DataFrame(rows, columns=["user", "site", "share", "rank"])
    return plan


def test_a_plain_plan_has_a_row_for_each_served_user(street_plan):
    table = street_plan.assignments
    assert table.values.tolist() == [
        ["ann", "007", 1, 1],
        ["bob", "007", 1, 1],
        ["cy", "east", 1, 1],
    ]


def test_shares_load_their_sites_and_backups_do_not():
    rows = ("u1", "s1", 0.7, 1), ("u1", "s2", 0.3, 1), ("u2", "s2", 1, 1), ("u2", "s1", 1, 2)
    assert check(with_table(*rows)).violations == []


@pytest.mark.parametrize(
    ("rows", "said"),
    [
        ([("u1", "s1", 0.5, 1), ("u1", "s2", 0.5, 1)], "s2 (3.5 of 3)"),
        ([("u1", "s1", 0.9, 1)], "Users with no site: u1"),
        ([("u1", "s1", 1, 1), ("u1", "s2", 0.1, 1)], "add up to more than 1: u1"),
        ([("u1", "s1", 1, 1), ("u1", "s9", 1, 2)], "not in the plan"),
        ([("u1", "s1", 1, 1), ("u1", "s1", 1, 2)], "listed twice"),
        ([("u1", "s1", 1, 2)], "not one that serves them"),
    ],
)
def test_the_audit_judges_the_table(rows, said):
    assert said in " ".join(check(with_table(*rows, ("u2", "s2", 1, 1))).violations)


def test_a_caller_gets_audited_plans_and_restarts_from_the_state(cases):
    files = [cases / "power-5-10-500-60" / name for name in ("sites.csv", "users.csv")]
    request, reading = split_options(crs="local", iterations=6, time_limit=600)
    inputs, heard = request.prepare(read(*files, request, reading)), []
    plan = solve_inputs(get_model("power"), inputs, "auto", request.new_run(), heard.append)
    assert heard[0].objective > heard[-1].objective == pytest.approx(plan.objective)
    assert not any(check(each).violations for each in heard)
    users = pd.read_csv(files[1]).iloc[:0:-1]
    again = planner.solve(files[0], users, crs="local", iterations=0, warm_start=plan)
    assert again.lower_bound > 0.9 * plan.lower_bound > 0


def test_one_clock_stops_and_another_goes_on():
    stopped, running = Clock(), Clock()
    with stopped.paused():
        before = stopped.now_s(), running.now_s()
        while running.now_s() == before[1]:
            pass
        assert stopped.now_s() == before[0]


def test_verbose_names_the_phases(street, tmp_path):
    command = ["solve", *map(str, street), "--tables-only", "--out", str(tmp_path / "plan")]
    assert "First plan" in CliRunner().invoke(main, [*command, "--verbose"]).stderr
    assert "First plan" not in CliRunner().invoke(main, command).stderr
