import pickle
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest

from planner.links.radio import Radio
from planner.links.recheck import recheck
from planner.links.snapshot import Snapshot

HILLS = Path(__file__).parents[2] / "data" / "hills"
TERRAIN = {"terrain": str(HILLS / "terrain.tif"), "frequency_ghz": 0.8}
FITTED = {
    "propagation": "fitted",
    "fit_offset_db": 125.0,
    "fit_slope_db": 31.0,
    "fit_site_height_db": -6.0,
    "fit_user_height_db": -3.0,
    "fit_antenna": 0.7,
}


@pytest.fixture(scope="module")
def hills():
    sites, users = (pd.read_csv(HILLS / f"{name}.csv") for name in ("sites", "users"))
    sites["frequency_mhz"] = np.resize([800, 1800, np.nan, 150], len(sites))
    points = gpd.points_from_xy(sites["lon"], sites["lat"], crs=4326)
    user_xy = np.vstack([users[["lon", "lat"]][:150], sites[["lon", "lat"]][:1]])
    return gpd.GeoDataFrame(sites, geometry=points), user_xy


@pytest.mark.parametrize(
    "settings", [{}, TERRAIN, FITTED, TERRAIN | FITTED | {"fit_diffraction": 0.5}]
)
def test_links_agree_with_the_audit_from_a_saved_snapshot(hills, settings):
    sites, user_xy = hills
    height_m = np.resize([1.5, 10, 120], len(user_xy))
    radio = pickle.loads(
        pickle.dumps(Radio.of(sites, settings, user_xy).towards(user_xy, height_m))
    )
    site, user = radio.within(6_000)
    links = radio.links(site, user)
    saved = Snapshot.from_archives(radio.snapshot(site, user).to_archives())
    again = recheck(sites, settings, saved, site, user_xy[user], height_m[user])
    for name, values in again._asdict().items():
        np.testing.assert_allclose(getattr(links, name), values, atol=1e-5, equal_nan=False)
    assert (radio.least_loss_db(site, links.distance_m) <= links.loss_db + 1e-9).all()
    assert (links.diffraction_db > 20).any() == ("terrain" in settings)
