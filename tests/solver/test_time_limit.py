"""Work that runs past the time limit is dropped, and claims nothing."""

import numpy as np
import pandas as pd
import pytest

import planner
from planner.core.clock import Deadline
from planner.core.run import Run
from planner.solver.bound.lagrangian import SiteTerms
from planner.solver.bound.pricing import MarginPricer
from planner.solver.shortlist import NearLinks
from tests.solver.test_transport import CITY, hot_spot


def test_a_solve_that_is_overdue_while_listing_returns_its_start(monkeypatch):
    monkeypatch.setattr(Run, "grace_deadline", Deadline(0))
    xy = np.random.default_rng(0).uniform(0, 1e3, (60, 2))
    files = (pd.DataFrame(each, columns=["x", "y"]) for each in (xy[:10], xy[10:]))
    plan = planner.solve(*files, crs="local")
    assert (plan.status, plan.lower_bound) == ("feasible", None)
    assert plan.objective == plan.details["baseline"]["objective"]


def test_pricing_that_is_cut_short_gives_no_terms():
    listed, run = NearLinks(hot_spot(0, 20, 100), CITY.shortlist, []), Run()
    pricer, terms = MarginPricer(listed, run), SiteTerms(*np.zeros((4, 20)))
    assert pricer.price(np.ones(100), terms) is not None
    run.interrupt.set()
    assert pricer.price(np.ones(100), terms) is None


def test_lists_that_are_not_widened_in_time_stay_as_they_were():
    listed = NearLinks(hot_spot(0, 20, 100), CITY.shortlist, [])
    arrays, radius_m = listed.arrays, listed.radius_m.copy()
    with pytest.raises(InterruptedError):
        listed.widen(listed.full_radius_m, np.ones(20), Deadline(0))
    assert listed.arrays is arrays
    assert np.array_equal(listed.radius_m, radius_m)
    assert listed.widen(listed.full_radius_m, np.ones(20))
    assert listed.arrays.link_count > arrays.link_count
