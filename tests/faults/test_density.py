"""Rasters and grids of people that are easy to misread."""

from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

from tests.network.landscapes import write_tif

P = "predict sites.csv {} --crs EPSG:32632 --tables-only"


def people(ran):
    return pytest.approx(ran.table()["demand"].sum(), rel=0.002)


def square(value, unit=None, name="a.tif", **options):
    return write_tif(
        name, np.full((4, 4), value), 570e3, 5541e3, 100, "EPSG:32632", unit, **options
    )


def test_a_stated_density_is_multiplied_by_the_area(fault):
    run = fault("density-as-count")
    assert run(P.format("people.tif")).table()["demand"].tolist() == [2.5] * 16
    assert people(run(P.format("people.tif --cell-m 200"))) == 40
    for value, unit in (
        *((250.0, u) for u in ("persons km-2", "hab/km²", "Persons per square kilometer")),
        (2.5, "Einwohner pro ha"),
        (2.5, "people per pixel"),
    ):
        assert people(run(P.format(square(value, unit)))) == 40


def test_a_pixel_of_web_mercator_has_its_true_area(fault):
    run = fault("density-as-count")
    write_tif("a.tif", np.full((4, 4), 250.0), 1_110_800, 6_449_300, 100, "EPSG:3857", "1/km2")
    assert people(run(P.format("a.tif"))) == 40 * np.cos(np.radians(50.017)) ** 2 * 1.001


def test_one_option_states_the_unit_of_a_raster(fault):
    run = fault("density-as-count")
    assert people(run(P.format(square(250.0, name="che_pd_2020.tif"))).follow(-2)) == 40
    assert "and not as /ha" in run(P.format("people.tif --column 'users.demand=1 [/ha]'")).said
    assert "holds heights" in run(P.format(square(250.0, "m"))).said


@pytest.mark.parametrize(
    ("header", "option"),
    [("Z", "Z [people/km2]"), ("pop_per_km2", "pop_per_km2"), ("Population (per km²)", None)],
)
def test_a_table_of_density_on_a_grid(fault, header, option):
    run = fault("density-as-count")
    table = pd.read_csv("right.csv").drop(columns="demand").assign(**{header: 250})
    table.to_csv("grid.csv", index=False)
    line = P.format("grid.csv") + (f" --column 'users.demand={option}'" if option else "")
    assert people(run(line)) == 40
    assert people(run(f"{line} --clip 570190,5540690,570260,5540760")) == 2.5


def test_a_density_with_no_unit_or_no_area_is_a_stop(fault):
    run = fault("density-as-count")
    Path("a.csv").write_text("x,y,density\n570000,5540000,50\n570170,5540300,50\n570400,5540410,50")
    refused = run(P.format("a.csv --column users.demand=density"))
    assert people(refused.follow(1)) == 150
    assert "--cell-m" in refused.follow(0).said
    assert people(run(P.format("a.csv --column 'users.demand=density [/km2]' --cell-m 200"))) == 6


@pytest.mark.parametrize("spread", ["", "--cell-m 250"])
def test_the_density_of_polygons(fault, spread):
    run = fault("density-as-count")
    shape = shapely.box(570e3, 5540e3, 572e3, 5541e3)
    frame = gpd.GeoDataFrame({"people/km2": [30]}, geometry=[shape], crs=32632)
    frame.to_crs(4326).to_file("a.geojson")
    assert people(run(P.format(f"a.geojson {spread}")).follow()) == 60.04


def test_a_grid_of_hexagons(fault):
    run = fault("density-as-count")
    row, column = np.divmod(np.arange(30), 5)
    centres = {"x": 570e3 + 100 * column + 50 * (row % 2), "y": 5540e3 + 86.6 * row}
    pd.DataFrame(centres | {"population (per ha)": 1}).to_csv("a.csv", index=False)
    assert people(run(P.format("a.csv"))) == 30 * 0.866


def test_switzerland_has_under_nine_million_people(fault, public_data):
    run = fault()
    Path("sites.csv").write_text("id,lon,lat,max_radius_m\na,8.5,47.4,1000")
    grid = public_data / "switzerland" / "che_pd_2020_1km_ASCII_XYZ.csv"
    ran = run(f"predict sites.csv {grid} --tables-only --column 'users.demand=Z [people/km2]'")
    assert 8.7e6 < ran.table()["demand"].sum() < 8.9e6


def test_the_headline_counts_the_people_outside_the_window(fault):
    ran = fault("raster-window-hides-people")(P.format("people.tif"))
    assert "900 out of 1,000" in ran.said.partition("The signal reaches")[2]
    assert (
        people(ran.follow(next(i for i, fix in enumerate(ran.fixes) if "clip 9" in fix))) == 1_000
    )


def test_sites_are_built_for_all_of_a_local_raster(fault):
    run = fault("raster-window-hides-people")
    ran = run("solve sites.csv people.tif --scenario s.toml --crs EPSG:32632 --method greedy")
    assert people(ran) == 1_000
    assert ran.json()["objective"] == 1
