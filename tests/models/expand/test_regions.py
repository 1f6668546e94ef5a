import numpy as np
import pytest
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import cdist

from planner.models.expand.results import cluster
from tests.models.expand.instances import points, solve


@pytest.mark.parametrize("within_m", [0, 1, 3, 5, 200])
@pytest.mark.parametrize("box", [(90, 90, 1), (35, 35, 35)])
def test_clusters_match_brute_force(within_m, box):
    points_m = np.random.default_rng(within_m).integers(box, size=(400, 3)).astype(float)
    expected = connected_components(cdist(points_m, points_m) <= within_m)[1]
    labels = cluster(points_m, within_m)
    assert ((labels[:, None] == labels) == (expected[:, None] == expected)).all()


def test_uncovered_demand_is_ranked_by_region():
    users = points([(0, 0), (20, 0), (40, 0), (61, 0), (200, 0)], demand=[1, 2, 1, 6, 10])
    plan = solve(points([(300, 0)]), users, budget=1, grid_m=1)
    assert plan.users["region"].fillna(0).tolist() == [2, 2, 2, 1, 0]
    regions = plan.tables["regions"][["demand", "share", "user_count", "x"]]
    assert regions.to_numpy().tolist() == [[6, 0.3, 1, 61], [4, 0.2, 3, 20]]
