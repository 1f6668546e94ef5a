"""Pairs within reach and nearest sites, against the geodesic."""

import numpy as np
import pyproj
import pytest
from hypothesis import given
from hypothesis import strategies as st

from planner.core.errors import InputError
from planner.geo import neighbours
from planner.geo.neighbours import nearest_site, pairs_within
from planner.geo.space import Positions, Space


@given(
    centre=st.sampled_from([(8.5, 47.3), (180, -16.8), (15.6, 78.2), (0, 89.99), (-78.5, 0)]),
    span_m=st.sampled_from([30, 5e3, 8e4, 3e6]),
    seed=st.integers(0, 99),
)
def test_neighbours_match_the_geodesic_anywhere_on_earth(centre, span_m, seed):
    random, geod = np.random.default_rng(seed), pyproj.Geod(ellps="WGS84")
    starts = np.tile(centre, (35, 1)).T
    xy = np.column_stack(geod.fwd(*starts, *random.uniform(0, [360, span_m], (35, 2)).T)[:2])
    sites, users = xy[:5], xy[5:]
    true_m = np.array([[geod.inv(*site, *user)[2] for user in users] for site in sites])
    positions, radius_m = Positions(Space(True), sites, users), random.uniform(0, span_m, 5)
    pairs = pairs_within(positions, radius_m)
    listed = sorted(np.column_stack(pairs[:2]).tolist())
    assert listed == np.argwhere(true_m <= radius_m[:, None]).tolist()
    np.testing.assert_allclose(pairs.distance_m, true_m[pairs.site, pairs.user], rtol=1e-6)
    np.testing.assert_allclose(nearest_site(positions)[1], true_m.min(axis=0), rtol=1e-3)


def test_too_many_pairs_are_refused(monkeypatch):
    monkeypatch.setattr(neighbours, "MAX_LINKS", 15)
    xy = np.arange(8.0).reshape(4, 2)
    with pytest.raises(InputError, match="needs at least 16 site-user links"):
        pairs_within(Positions(Space(False), xy, xy), np.full(4, np.inf))
