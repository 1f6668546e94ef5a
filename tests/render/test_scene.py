"""What goes onto a map, before it is drawn."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import shapely

from planner.geo.space import Space
from planner.models.dispatch import present
from planner.plan.presentation import MapLayer
from planner.render.maps.model_layers import colour_by
from planner.render.maps.plan_scene import plan_scene, tell_neighbours_apart
from planner.render.maps.scene import Drawing, Projection, at_most, merge_points, outlines, together
from planner.render.scales import ALERT, GREY, ramp


@pytest.mark.parametrize("centre", [(8, 0), (25, 70), (179.999, -40)])
def test_a_user_at_exactly_the_radius_lies_on_the_drawn_edge(centre):
    space, xy = Space(geographic=True), np.array([centre], dtype=float)
    edge = space.offset(xy, np.arange(0, 360, 15), 5_000)
    edge[:, 0] = (edge[:, 0] + 180) % 360 - 180
    projection = Projection.around(space, edge)
    middle, half_axes = projection.disks(xy, np.array([5_000.0]))
    assert np.hypot(*((projection.points(edge) - middle) / half_axes).T) == pytest.approx(1, 1e-4)


def test_merging_keeps_all_demand_and_the_heaviest_colour():
    random = np.random.default_rng(0)
    xy, demand = random.normal(0, 1_000, (5_000, 2)), random.random(5_000)
    demand[7] = 100
    points = Drawing("dot", ["a", "b"], xy=xy, amounts=demand, classes=(demand > 1).astype(int))
    merged = at_most(points, 300, metres_per_unit=1)
    assert 50 < len(merged) <= 300
    assert merged.amounts.sum() == pytest.approx(demand.sum())
    assert np.abs(merged.xy[merged.classes == 1] - xy[7]).max() <= merged.cell_m / 2


def test_served_and_unserved_users_merge_on_one_scale():
    served = Drawing("dot", ["blue"], xy=np.array([[1.0, 1], [11, 1]]), amounts=np.array([5.0, 1]))
    unserved = Drawing("cross", ["red"], xy=served.xy + 1, amounts=np.array([2.0, 3]))
    merged = merge_points(together(served, unserved), side=10, metres_per_unit=1)
    assert merged.amounts.tolist() == [7, 4]
    assert [merged.colours[each] for each in merged.classes] == ["blue", "red"]


def test_coverage_takes_the_colour_of_the_marker_on_its_site(town):
    marked = replace(present(town), layers=[MapLayer("Critical", town.sites[1:2], alert=True)])
    [coverage] = (each for each in plan_scene(town, marked).overlays if each.name == "coverage")
    [disks] = coverage.drawings
    assert [disks.colours[each] for each in disks.classes] == [GREY, ALERT, GREY, GREY, GREY]


def test_each_number_falls_under_the_label_that_describes_it():
    values = pd.Series([*range(100), np.inf, np.nan])
    classes, colours, labels = colour_by(values)
    named = [labels[index] for index in classes[[0, 20, 39, 100, 101]]]
    assert named == ["under 20", "20 to 40", "20 to 40", "80 or more", "no value"]
    assert len(set(colours)) == len(labels)


def test_ordered_bands_follow_the_ramp_even_where_one_is_empty():
    bands = pd.Series(pd.cut([1, 25], [0, 10, 20, 30], labels=["low", "middle", "high"]))
    classes, colours, _ = colour_by(bands)
    assert classes.tolist() == [0, 2] and colours == ramp(3)


def test_rare_names_share_one_colour():
    classes, _, labels = colour_by(pd.Series(list("aabbccddeeffgh")))
    assert [labels[index] for index in classes[-3:]] == ["f", "other", "other"]


def test_adjacent_sites_differ_in_colour():
    grid = np.indices((12, 12)).reshape(2, -1).T.astype(float)
    classes = tell_neighbours_apart(grid).reshape(12, 12)
    assert np.diff(classes, axis=0).all() and np.diff(classes, axis=1).all()


def test_holes_wind_against_their_polygon_so_that_they_stay_empty():
    ring = shapely.Polygon(shapely.box(0, 0, 9, 9).exterior, [shapely.box(3, 3, 5, 5).exterior])
    [parts] = outlines(np.array([shapely.MultiPolygon([ring, shapely.box(20, 0, 21, 1)])]))
    assert [shapely.LinearRing(part).is_ccw for part in parts] == [True, False, True]


def test_a_models_colouring_of_the_users_replaces_the_colouring_by_site(town):
    def shown(layers):
        scene = plan_scene(town, replace(present(town), layers=layers))
        return {overlay.name for overlay in scene.overlays if overlay.shown}

    assert "demand" in shown([MapLayer("Empty", town.users[:0])])
    recoloured = shown([MapLayer("By distance", town.users, colour_by="distance_m")])
    assert "model-0" in recoloured and "demand" not in recoloured
