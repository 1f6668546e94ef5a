"""`planner.solve`, and the options that it refuses or warns of."""

import geopandas as gpd
import pytest

import planner


def test_frames_give_the_same_plan_as_files_and_are_left_alone(street_plan):
    sites, users = (frame[["id", "geometry"]] for frame in (street_plan.sites, street_plan.users))
    plan = planner.solve(sites, users, method="nearest", crs="local", settings={"c": 2})
    assert plan.objective == pytest.approx(2 * street_plan.objective) == pytest.approx(8200)
    assert isinstance(plan.users, gpd.GeoDataFrame)
    assert list(plan.users["site"]) == ["007", "007", "east"]
    assert list(sites.columns) == ["id", "geometry"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model": "powr"}, "Did you mean 'power'"),
        ({"method": "neerest"}, "Did you mean 'nearest'"),
        ({"time_limt": 3}, "Did you mean 'time_limit'"),
        ({"time_limit": -1}, "`time_limit` must be above 0"),
        ({"time_limit": float("nan")}, "`time_limit` must be a number"),
        ({"seed": -1}, "`seed` must be at least 0"),
        ({"solver": "CBC"}, '`solver` is only for method="exact"'),
        ({"export": "model.lp"}, '`export` is only for method="exact"'),
        ({"method": "exact", "export": "model.txt"}, "ends in .lp or .mps"),
        ({"from_plan": "plan"}, "does not use `from_plan`"),
    ],
)
def test_bad_options_are_refused_before_any_file_is_read(options, message):
    with pytest.raises(planner.InputError, match=message):
        planner.solve("missing.csv", **options)


def test_a_hint_that_the_method_cannot_use_is_warned_of(street):
    plan = planner.solve(*street, method="nearest", iterations=5)
    assert any("`iterations`" in warning and "ignored" in warning for warning in plan.warnings)


def test_a_warm_start_must_be_of_the_same_model(street, street_plan):
    with pytest.raises(planner.InputError, match="plan of the power model, not of offload"):
        planner.solve(*street, model="offload", warm_start=street_plan)
