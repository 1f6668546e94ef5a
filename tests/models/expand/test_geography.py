"""Real coordinates: grids, keep-out areas and bearings."""

import geopandas as gpd
import numpy as np
import pytest
import shapely

import planner
from planner.api.folder import check_folder
from planner.core.errors import InputError
from planner.geo.space import GEOD
from planner.models.expand.disks import DiskSettings
from planner.models.expand.disks.present import coverage_areas
from tests.models.expand.instances import new_sites, points, solve

TYPES = {"mast": {"radius_m": 400, "cost": 1}}


def town(lon, lat):
    random = np.random.default_rng(0)
    start = np.full(60, lon), np.full(60, lat)
    xy = np.column_stack(
        GEOD.fwd(*start, random.uniform(0, 360, 60), random.uniform(0, 900, 60))[:2]
    )
    return points(xy[:2], "EPSG:4326"), points(xy[2:], "EPSG:4326")


@pytest.mark.parametrize("sectors", [1, 3])
@pytest.mark.parametrize("place", [(8.5, 47.4), (180, -17), (15.6, 78.2)])
def test_coverage_is_geodesic_anywhere_and_is_drawn_as_it_is(place, sectors, tmp_path):
    plan = solve(*town(*place), "greedy", types=TYPES, sectors=sectors, spacing_m=150)
    assert plan.served_share >= 0.9
    drawn = coverage_areas(plan.sites, DiskSettings.of(plan.settings)).union_all()
    lon, lat = plan.users.get_coordinates().to_numpy().T
    inside = [shapely.dwithin(drawn, shapely.points(lon + t, lat), 3e-6) for t in (-360, 0, 360)]
    assert (np.any(inside, axis=0) == plan.users["site"].notna()).all()
    assert not check_folder(plan.save(tmp_path / "plan", tables_only=True))[1].violations


def test_the_grid_is_that_of_a_projected_input():
    sites, users = (frame.to_crs(2056) for frame in town(8.5, 47.4))
    built = new_sites(solve(sites, users, "greedy", types=TYPES, grid_m=50))
    steps = built.to_crs(2056).get_coordinates().to_numpy() / 50
    assert steps == pytest.approx(steps.round(), abs=1e-3)


def test_web_mercator_units_are_not_taken_for_metres():
    frames = town(15.6, 78.2)
    plans = [
        solve(*(frame.to_crs(crs) for frame in frames), "greedy", types=TYPES, grid_m=50)
        for crs in (4326, 3857)
    ]
    assert plans[0].details["grid"] == plans[1].details["grid"]
    assert plans[0].objective == plans[1].objective


def test_no_site_stands_in_a_keep_out_area_and_the_plan_remembers_it(tmp_path):
    sites, users = town(8.5, 47.4)
    free = new_sites(solve(sites, users, "greedy", types=TYPES)).geometry.iloc[0]
    lake, path = free.buffer(0.003), tmp_path / "lake.gpkg"
    shapes = [shapely.GeometryCollection([free, lake]), shapely.Point(8.6, 47.5)]
    gpd.GeoSeries(shapes, crs=4326).to_crs(2056).to_file(path)
    plan = solve(sites, users, "greedy", types=TYPES, keep_out=path)
    assert not new_sites(plan).intersects(lake).any()
    assert "(feature 2) encloses nothing" in " ".join(plan.warnings)

    folder = plan.save(tmp_path / "plan", tables_only=True)
    path.unlink()
    edited = planner.load(folder)
    edited.sites.loc[2, "geometry"] = free
    with pytest.raises(InputError, match="in a keep-out area: new-1"):
        edited.save(folder)


def test_far_flung_demand_keeps_its_fine_grid():
    users = points([(0, 0), (3, 0), (2e6, 2e6), (2e6 - 3, 2e6)])
    plan = solve(points([(1e6, 0)]), users, coverage=1, grid_m=0.5)
    assert (plan.status, plan.objective, plan.warnings) == ("optimal", 2, [])
