"""The build order, the pages, and the generated example."""

from pathlib import Path

import geopandas as gpd
import numpy as np
import pytest
from scipy.spatial.distance import cdist

import planner
from planner.api.generation import generate
from planner.models.dispatch import present
from planner.models.expand import MODEL
from tests.models.expand.instances import new_sites, points, scattered, solve

EXAMPLE = Path(__file__).parents[3] / "data" / "expand"


def test_the_curve_is_what_each_first_part_of_the_build_order_covers():
    plan = solve(*scattered(4, side=30, users=90), "greedy", grid_m=1)
    away_m = cdist(plan.sites.get_coordinates(), plan.users.get_coordinates())
    so_far = np.logical_or.accumulate(away_m <= plan.sites[["radius_m"]].to_numpy())[1:]
    percent = 100 * so_far @ plan.users["demand"] / plan.users["demand"].sum()
    cost = np.append(0, new_sites(plan)["cost"].cumsum())
    assert present(plan).charts[0].data.to_numpy() == pytest.approx(
        np.column_stack([cost, percent])
    )
    assert (np.diff(np.diff(percent) / np.diff(cost)) <= 1e-9).all()


def test_existing_sites_keep_their_ids_and_columns():
    sites = points([(0, 0)], id=["new-1"], type=["tower"], floors=[7])
    plan = solve(sites, points([(9, 9)]), "greedy")
    assert plan.sites["id"].tolist() == ["new-1", "new-new-1"]
    assert plan.sites.loc[0, ["type", "input_type", "floors"]].tolist() == ["existing", "tower", 7]


def test_the_files_hold_the_lobes_the_curve_and_the_regions(tmp_path):
    sites = points([(0, 0)])
    users = points([(20, 20), (24.9, 20), (20, 15.1), (15.1, 20), (90, 90)])
    plan = solve(
        sites,
        users,
        "greedy",
        sectors=3,
        budget=2.5,
        grid_m=20,
        types={"big": {"radius_m": 5, "cost": 2.5}},
    )
    folder = plan.save(tmp_path / "plan")
    (area,) = gpd.read_file(folder / "plan.gpkg", layer="coverage").geometry
    assert users.intersects(area.buffer(0.01)).tolist() == [True, True, True, True, False]
    assert not area.intersects(points([(20, 21), (23, 17)]).union_all())
    report = (folder / "report.html").read_text(encoding="utf-8")
    assert "Coverage against cost" in report
    assert "Largest uncovered regions" in report
    assert present(planner.load(folder)).verdict == present(plan).verdict


def test_the_example_is_what_the_generator_writes_and_can_be_met():
    files = EXAMPLE / "sites.csv", EXAMPLE / "users.csv"
    plan = planner.solve(
        *files, method="greedy", scenario=EXAMPLE / "scenario.toml", time_limit=600
    )
    assert plan.status == "feasible"
    assert plan.users["demand"].tolist() == generate(MODEL, {}, 1).users["demand"].tolist()
    assert plan.users["demand"].tolist() != generate(MODEL, {}, 2).users["demand"].tolist()
