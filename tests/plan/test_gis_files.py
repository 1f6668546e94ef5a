"""plan.gpkg and coverage.geojson, as GIS tools read them."""

import json
import math

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

import planner
from planner.geo.space import GEOD
from planner.render.gis_files import write_gis_files


def test_other_columns_pass_through_unharmed(street_plan, tmp_path):
    columns = {
        "built": pd.to_datetime(["2020-02-29", None, "1999-01-01"]),
        "html": ["<b>a</b>", None, "=1+1"],
        "masts": pd.array([1, None, 3], "Int64"),
        "bands": [[3, 7], None, {"a": 1}],
        "fid": ["a", "a", "b"],
        "Load": ["x", "y", "z"],
    }
    street_plan.sites = street_plan.sites.assign(**columns)
    write_gis_files(street_plan, tmp_path)
    sites = gpd.read_file(tmp_path / "plan.gpkg", layer="sites")
    assert list(sites["id"]) == ["007", "east", "spare"]
    assert sites["built"][0] == pd.Timestamp("2020-02-29")
    assert sites.loc[1, ["built", "html", "masts", "bands"]].isna().all()
    last = sites.loc[2, ["html", "masts", "bands", "fid", "input_Load"]]
    assert list(last) == ["=1+1", 3, '{"a": 1}', "b", "z"]
    text = (tmp_path / "coverage.geojson").read_text()
    assert len(json.loads(text, parse_constant=pytest.fail)["features"]) == 2


def test_a_disk_across_the_antimeridian_is_cut_there(tmp_path):
    sites, users = (pd.DataFrame({"lon": [lon], "lat": [-16.8]}) for lon in (179.999, -179.99))
    plan = planner.solve(sites, users, method="nearest")
    write_gis_files(plan, tmp_path)
    (area,) = gpd.read_file(tmp_path / "coverage.geojson").geometry
    assert [part.bounds[2] - part.bounds[0] < 0.1 for part in area.geoms] == [True, True]
    assert (area.bounds[0], area.bounds[2]) == (-180, 180)
    disk_m2 = math.pi * plan.sites["radius_m"][0] ** 2
    assert GEOD.geometry_area_perimeter(area)[0] == pytest.approx(disk_m2, rel=0.005)


def test_a_plan_with_links_and_no_positions_saves_without_them(tmp_path):
    links = pd.DataFrame({"site": ["s"], "user": ["u"], "distance_m": [3.0]})
    sites, users = pd.DataFrame({"id": ["s"]}), pd.DataFrame({"id": ["u"]})
    folder = planner.solve(sites, users, method="nearest", links=links).save(tmp_path / "plan")
    assert not (folder / "plan.gpkg").exists()
    assert planner.load(folder).tables["links"].to_dict("list") == links.to_dict("list")


def test_a_local_plane_does_not_read_as_degrees(street_plan, tmp_path):
    write_gis_files(street_plan, tmp_path)
    crs = gpd.read_file(tmp_path / "coverage.geojson").crs
    assert (crs.is_engineering, crs.axis_info[0].unit_name) == (True, "metre")


@pytest.mark.parametrize(
    ("site", "user"),
    [((20, 89.9), (20, 89.5)), ((-179, -89.8), (9, -89.9)), ((0, 90), (5, 89)), ((9, 5), (130, 0))],
)
def test_a_disk_over_a_pole_holds_what_is_in_range(tmp_path, site, user):
    sites, users = (pd.DataFrame([at], columns=["lon", "lat"]) for at in (site, user))
    plan = planner.solve(
        sites,
        users,
        method="nearest",
        crs="EPSG:4326",
        settings={"sites.max_radius_m": "unlimited"},
    )
    write_gis_files(plan, tmp_path)
    (area,) = gpd.read_file(tmp_path / "coverage.geojson").geometry
    assert area.is_valid and area.intersects(shapely.Point(site))
    azimuth = np.arange(1.0, 360, 7)
    for share, inside in ((0.3, True), (0.97, True), (1.03, False)):
        start = np.broadcast_arrays(*site, azimuth, share * plan.sites["radius_m"][0])
        assert (shapely.intersects_xy(area, *GEOD.fwd(*start)[:2]) == inside).all()
