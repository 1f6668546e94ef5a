from pathlib import Path

import geopandas as gpd
import numpy as np
import pytest

import planner
from planner.api.generation import generate
from planner.geo.space import coordinates
from planner.models.power import MODEL


@pytest.mark.parametrize("layout", ["uniform", "town", "city"])
@pytest.mark.parametrize(("sites", "users"), [(1, 1), (12, 700)])
def test_each_layout_is_seeded_and_can_be_served(layout, sites, users):
    options = {"layout": layout, "sites": sites, "users": users}
    first, again, other = (generate(MODEL, options, seed) for seed in (1, 1, 2))
    assert (len(first.sites), len(first.users)) == (sites, users)
    assert first.sites.equals(again.sites) and first.users.equals(again.users)
    assert not first.users.equals(other.users)
    plane = None if layout == "town" else "local"
    assert planner.solve(first.sites, first.users, method="nearest", crs=plane).status == "feasible"


def test_the_papers_parameters():
    """Capacities vary about their mean but always hold the users; the sites keep to the middle."""
    options = {"sites": 8, "users": 100, "side_m": 200, "site_spread": 0.25}
    instance = generate(MODEL, options | {"mean_capacity": 30}, 0)
    assert instance.sites["capacity"].mean() == 30 and instance.sites["capacity"].nunique() > 1
    assert np.abs(coordinates(instance.sites) - 100).max() <= 25
    assert np.abs(coordinates(instance.users) - 100).max() > 90
    assert generate(MODEL, options | {"total_capacity": 60}, 0).sites["capacity"].sum() == 100


def test_the_demo_town_is_the_one_that_it_says_it_is():
    path = Path(__file__).parents[3] / "data" / "sites.geojson"
    assert "Generated data" in path.read_text(encoding="utf-8")[:200]
    town, saved = generate(MODEL, {"layout": "town"}, 3), gpd.read_file(path)
    expected = np.vstack([coordinates(town.sites), coordinates(town.users)])
    assert coordinates(saved) == pytest.approx(expected, abs=2e-6)
    assert saved["capacity"].dropna().tolist() == town.sites["capacity"].tolist()
