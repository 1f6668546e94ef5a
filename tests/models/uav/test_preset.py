"""Plans for a lone file of people: presetting, keep-out areas and refinement."""

import numpy as np
import pytest
import shapely

from planner.core.errors import InputError
from planner.core.run import Run
from planner.geo.space import Space
from planner.models.uav.airspace import Airspace
from planner.models.uav.bounds import bandwidth_bound, spread_bound
from planner.models.uav.candidates import split_hierarchically
from planner.models.uav.packing import DiskCover, fewer_disks
from tests.models.uav.instances import crowd, recomputed_sinr_db, solve, table, write_area


def grouped(seed):
    users = crowd(300, 2500, seed)
    people = DiskCover(
        users[["x", "y"]].to_numpy(), users["bandwidth_mhz"].to_numpy(copy=True), 400.0, 50.0
    )
    people = people._replace(xy_m=np.array(people.xy_m, order="C"))
    airspace = Airspace(Space(geographic=False), people.xy_m, None)
    return people, airspace, *split_hierarchically(people, airspace)


def assert_each_group_suits_a_uav(people, groups):
    assert np.hypot(*(people.xy_m - groups.centres_m[groups.of_user]).T).max() <= 400 + 1e-6
    assert np.bincount(groups.of_user, people.demand_mhz).max() <= 50 + 1e-6


@pytest.mark.parametrize("seed", range(3))
def test_the_hierarchy_offers_the_centre_of_gravity_of_every_level(seed):
    people, _, leaves, centres_m = grouped(seed)
    assert_each_group_suits_a_uav(people, leaves)
    assert centres_m[0] == pytest.approx(people.xy_m.mean(axis=0))
    assert len(centres_m) == 2 * len(leaves.centres_m) - 1


@pytest.mark.parametrize("seed", range(3))
def test_packing_leaves_fewer_groups_that_still_suit_a_uav(seed):
    people, airspace, leaves, _ = grouped(seed)
    packed = fewer_disks(people, leaves, airspace, fewest=1, run=Run(600, iteration_limit=3))
    assert_each_group_suits_a_uav(people, packed)
    assert len(packed.centres_m) < len(leaves.centres_m)


def test_bounds_that_hold_anywhere():
    assert bandwidth_bound(np.full(10, 0.1), np.ones(5)) == 1
    assert bandwidth_bound(np.full(4, 26.0), np.full(9, 50.0)) == 4
    assert bandwidth_bound(np.ones(12), np.array([1.0, 10, 1, 1])) == 3
    assert spread_bound(np.array([[0.0, 0], [800, 0]]), 400) == 1
    assert spread_bound(np.array([[0.0, 0], [801, 0]]), 400) == 2


@pytest.mark.parametrize("method", ["auto", "exact", "rounding", "greedy"])
def test_every_method_plans_for_a_lone_file(method):
    plan = solve(crowd(60, 1200), method=method, iterations=3)
    assert plan.served_share == 1
    assert recomputed_sinr_db(plan)[0].min() >= -1e-6
    assert plan.details["bound_anywhere"] <= plan.lower_bound <= plan.objective


def test_a_crowd_on_one_spot_gets_as_many_uavs_as_it_fills():
    plan = solve(table("u", [(5, 5)] * 40), iterations=3)
    assert (plan.objective, plan.status) == (3, "optimal")


def test_preset_uavs_are_of_the_kind_asked_for_and_an_oversized_user_is_named():
    users = table("u", [(0, 0), (50, 0), (90, 0)], bandwidth_mhz=[8, 8, 11])
    plan = solve(users, iterations=3, **{"sites.bandwidth_mhz": 10, "sites.height_m": 60})
    assert (plan.objective, set(plan.sites["height_m"])) == (2, {60})
    assert any("bandwidth" in line and "u2" in line for line in plan.shortfalls)


def test_a_fleet_of_one_hovers_over_the_larger_crowd():
    users = table("u", [(x, 0) for x in (0, 10, 20, 3000, 3400, 3500, 3800)])
    plan = solve(users, max_sites=1, iterations=3)
    assert plan.users.dropna(subset="site")["id"].tolist() == ["u3", "u4", "u5", "u6"]


def test_refinement_centres_a_uav_and_given_positions_move_only_on_request():
    sites, users = table("a", [(0, 0)]), table("u", [(100, 0), (110, 0), (300, 0)])
    fixed, refined = solve(sites, users), solve(sites, users, refine=True)
    assert (fixed.sites.geometry.x[0], refined.sites.geometry.x[0]) == pytest.approx((0, 200))
    assert refined.users["sinr_db"].min() > fixed.users["sinr_db"].min() + 5


def test_refinement_raises_the_worst_sinr_with_no_more_uavs():
    rough, refined = (solve(crowd(80, 1300), refine=flag, iterations=3) for flag in (False, True))
    assert refined.objective <= rough.objective
    assert refined.users["sinr_db"].min() > rough.users["sinr_db"].min()


@pytest.mark.filterwarnings("ignore:'crs' was not provided")
class TestKeepOut:
    @pytest.mark.parametrize("interference", ["preset", "actual"])
    def test_preset_uavs_serve_an_area_from_outside_it(self, tmp_path, interference):
        area = shapely.box(300, 300, 900, 900)
        path = write_area(tmp_path / "area.gpkg", area)
        plan = solve(crowd(70, 1200), keep_out=path, interference=interference, channels=6)
        assert plan.served_share == 1
        assert not plan.sites.intersects(area).any()

    def test_a_user_deep_inside_is_named(self, tmp_path):
        path = write_area(tmp_path / "area.gpkg", shapely.box(0, 0, 2000, 2000))
        plan = solve(table("u", [(1000, 1000), (100, 100)]), keep_out=path, iterations=3)
        assert plan.users["site"].notna().tolist() == [False, True]
        assert any("reach" in line and "u0" in line for line in plan.shortfalls)

    def test_given_candidates_inside_are_ruled_out_or_refused(self, tmp_path):
        path = write_area(tmp_path / "area.gpkg", shapely.box(-9, -9, 9, 9))
        sites, users = table("a", [(0, 0), (200, 0)]), table("u", [(1, 1)])
        assert solve(sites, users, keep_out=path).users["site"].tolist() == ["a1"]
        with pytest.raises(InputError, match=r"keep-out.*a0"):
            solve(sites.assign(status=["on", "candidate"]), users, keep_out=path)
