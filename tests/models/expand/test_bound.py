"""The relaxation against the same linear program, written out in full."""

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linprog
from scipy.spatial.distance import cdist

from planner.models.expand.disks.bound import ColumnGeneration
from tests.models.expand.instances import TYPES, grid_points, scattered, solve


def linear_optimum(sites, users, goal):
    places, old = users.get_coordinates(), sites.get_coordinates()
    positions = np.array(grid_points(sites, users, 1))
    away_m = cdist(places, positions[cdist(positions, old).min(axis=1) > 2])
    covers = np.hstack([away_m <= kind["radius_m"] for kind in TYPES.values()])
    cost = np.repeat([kind["cost"] for kind in TYPES.values()], away_m.shape[1])
    pending = users["demand"].to_numpy() * (cdist(places, old)[:, 0] > sites["radius_m"][0])
    spent, missed = np.append(cost, 0 * pending), np.append(0 * cost, pending)
    if "budget" in goal:
        least, limited, limit = missed, spent, goal["budget"]
    else:
        least, limited, limit = spent, missed, (1 - goal["coverage"]) * users["demand"].sum()
    rows = sparse.csr_array(np.vstack([-np.hstack([covers, np.eye(len(users))]), limited]))
    return linprog(least, rows, np.append(-np.ones(len(users)), limit)).fun


@pytest.mark.parametrize("goal", [{"coverage": 0.8}, {"budget": 12}])
@pytest.mark.parametrize("seed", range(3))
def test_the_bound_approaches_the_linear_optimum_from_below(seed, goal, monkeypatch):
    bounds = []

    def relax(state, price, run):
        relaxation = ColumnGeneration(state.problem, state.goal, state.best.sites, price)
        for _ in range(40):
            relaxation.improve(run)
        bounds.append(relaxation.bound)

    monkeypatch.setattr("planner.models.expand.disks.solve.search", relax)
    sites, users = scattered(seed, side=30, users=150)
    solve(sites, users, grid_m=1, spacing_m=2, **goal)
    optimum = linear_optimum(sites, users, goal)
    assert 0.97 * optimum <= bounds[0] <= optimum * (1 + 1e-9)
