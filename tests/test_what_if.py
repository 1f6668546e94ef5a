"""Watching a solve, what differs between two plans, and why a user is unserved."""

import threading
from pathlib import Path

import pandas as pd
import pytest

import planner
from planner.api.explain import explain_user
from planner.api.solve import read, split_options
from planner.api.what_if import difference, solve_watched
from planner.models.dispatch import check

HILLS = Path(__file__).parent.parent / "tests" / "hills"


def solve_street(street, settings=None, **columns):
    sites = pd.read_csv(street[0], dtype={"id": str}).assign(**columns)
    return planner.solve(sites, street[1], method="nearest", settings=settings, crs="local")


def test_a_watched_solve_shows_ever_better_plans_and_keeps_the_best_on_a_stop(cases):
    case = cases / "power-5-10-500-60"
    request, reading = split_options(crs="local", time_limit=60)
    sources = read(case / "sites.csv", case / "users.csv", request, reading)
    stop, seen = threading.Event(), []

    def watch(plan):
        seen.append(plan)
        if len(seen) == 2:
            stop.set()

    last = solve_watched(request, sources, stop, watch, lambda _: None)
    assert seen and not any(check(plan).violations for plan in seen)
    costs = [plan.objective for plan in seen]
    assert costs == sorted(set(costs), reverse=True)
    assert last.objective <= costs[-1] * (1 + 1e-9)
    assert last.solve_seconds < 60


def test_expand_mends_an_earlier_plan_before_it_sets_up_a_large_grid(monkeypatch):
    monkeypatch.setattr("planner.models.expand.disks.formulation._SKETCH_POSITIONS", 10_000)
    folder = Path(__file__).parents[1] / "data" / "expand"
    files, scenario = (folder / "sites.csv", folder / "users.csv"), folder / "scenario.toml"
    earlier = planner.solve(*files, method="greedy", scenario=scenario, settings={"coverage": 0.6})
    request, reading = split_options(
        scenario=scenario, warm_start=earlier, settings={"coverage": 0.7}
    )
    stop, seen = threading.Event(), []
    sources = read(*files, request, reading)
    solve_watched(
        request, sources, stop, lambda plan: (seen.append(plan), stop.set()), lambda _: None
    )
    found = difference((earlier.sites, seen[0].sites), (earlier.users, seen[0].users))
    assert seen[0].served_share >= 0.7
    assert len(found.closed) < len(found.opened) < earlier.sites["build_order"].count()


@pytest.mark.parametrize(
    ("columns", "expected"),
    [
        ({}, {}),
        ({"status": ["off", "on", "on"]}, {"opened": 1, "closed": 1, "handed_over": 2}),
        ({"capacity": 1}, {"opened": 1, "resized": 1, "handed_over": 1}),
        ({"max_radius_m": 45}, {"closed": 1, "lost": 1}),
        ({"x": [1000, 2001, 1100]}, {"opened": 1, "closed": 1}),
        ({"id": ["east", "007", "other"]}, {}),
    ],
)
def test_the_difference_between_two_plans(street, columns, expected):
    old, new = solve_street(street), solve_street(street, **columns)
    found = difference((old.sites, new.sites), (old.users, new.users))
    assert {kind: len(xy) for kind, xy in vars(found).items() if len(xy)} == expected


@pytest.mark.parametrize(
    ("columns", "settings", "user", "said"),
    [
        ({}, {}, "cy", "Served by east, 50 m away."),
        ({"max_radius_m": 45}, {}, "cy", "The nearest, east, is 50 m away, and may reach 45 m."),
        ({"max_radius_m": 55, "status": ["on", "off", "on"]}, {}, "cy", "out of service: east."),
        ({"max_radius_m": 55, "capacity": 1}, {}, "bob", "none has more than 0 left: 007."),
        ({"max_radius_m": 55}, {"max_sites": 1}, "cy", "as at most 1 may be on: east."),
        ({}, {"coverage": 0.6}, "cy", "serves the 60% that is asked for without it."),
    ],
)
def test_why_a_user_is_served_or_not(street, columns, settings, user, said):
    assert said in " ".join(explain_user(solve_street(street, settings, **columns), user))


def test_a_weak_signal_is_explained_as_predict_finds_it_in_the_plan():
    files = HILLS / "sites.csv", HILLS / "users.csv"
    radio = {"scenario": HILLS / "scenario.toml", "settings": {"threshold_dbm": -80}}
    plan = planner.solve(*files, method="nearest", **radio)
    heard = planner.predict(plan, tables_only=True).users
    weakest = heard.loc[heard["signal_dbm"].idxmin()]
    said = " ".join(explain_user(plan, weakest["id"]))
    assert said.endswith("No site would cover it, even at full power.")
    assert f"from {weakest['site']}, at {weakest['signal_dbm']:.1f} dBm" in said
    assert f"{-70 - weakest['signal_dbm']:.1f} dB short" in said
