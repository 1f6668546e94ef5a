"""A few invented sites, and the means to read them back from any file."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest

from planner.cli.flags import TERMINAL
from planner.core.errors import InputError
from planner.core.messages import sentences, worded
from planner.geo.space import coordinates
from planner.models import get_model
from planner.models.settings import resolve_settings
from planner.reading.defaults import prepare
from planner.reading.options import ReadOptions
from planner.reading.sources import read_sources

TABLE = pd.DataFrame(
    {
        "id": ["007", "7", "NA", "A-12"],
        "name": ["Zürich, Süd", 'the "old" mast', "<b>Höngg</b>", "Café"],
        "lon": [8.5402, 8.55125, 8.5311, 8.5207],
        "lat": [47.3782, 47.3661, 47.39125, 47.3705],
        "capacity": [1200.0, 2500.5, 30.0, 8.0],
    }
)
XY = TABLE[["lon", "lat"]].to_numpy()
FRAME = gpd.GeoDataFrame(
    TABLE.drop(columns=["lon", "lat"]), geometry=gpd.points_from_xy(*XY.T), crs=4326
)


def read(sites, users=None, model="power", **options):
    return read_sources(sites, users, get_model(model).under({}), ReadOptions(**options))


def prepared(sources):
    model = get_model("power")
    return prepare(sources, model.under({}), resolve_settings(model, {}))


def read_users(users, **options):
    return read(FRAME, users, **options).users


def refusal(*files, **options):
    with pytest.raises(InputError) as raised:
        read(*files, **options)
    return worded(raised.value.message, TERMINAL)


def said(sources):
    return worded(sentences(sources.notes + sources.warnings), TERMINAL)


def assert_is_the_town(frame):
    for column in ("id", "name", "capacity"):
        assert list(frame[column]) == list(TABLE[column])
    assert_at(frame, XY)


def assert_at(frame, xy):
    np.testing.assert_allclose(coordinates(frame), xy, rtol=0, atol=1e-7)
