import os
import pickle
import shutil
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import rasterio

from planner.links import loss_cache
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


def test_a_mast_shares_its_paths_without_changing_them(hills, monkeypatch):
    sites, user_xy = hills
    monkeypatch.setattr("planner.links.radio._BATCH", 100)
    radio, users = Radio.of(sites, TERRAIN, user_xy, threads=2), np.arange(len(user_xy))
    site, user = radio.within()
    signal_dbm = np.empty((len(sites), len(users)))
    signal_dbm[site, user] = radio.signal_dbm(site, user)
    assert radio.fan(np.arange(7), users).signal_dbm == pytest.approx(signal_dbm[:7], abs=1e-9)
    for row in range(4):
        alone = Radio.of(sites[row : row + 1], TERRAIN, user_xy).signal_dbm(0 * users, users)
        assert alone == pytest.approx(signal_dbm[row], abs=1e-6)


@pytest.mark.parametrize(
    ("settings", "distance_m", "warning"),
    [
        (TERRAIN | {"frequency_ghz": 28}, 0, "holds from 0.03 to 6 GHz"),
        (TERRAIN, 60_000, "beyond 50 km"),
        ({"frequency_ghz": 0.4}, 0, "frequency_ghz of 0.5 to 100"),
        ({}, 5_001, "beyond the standard's 5 km"),
        (FITTED | {"fit_range_m": 2_000}, 2_001, "beyond the 2 km measured"),
        (TERRAIN | {"propagation": "tr38901"}, 0, "hills block nothing"),
        (TERRAIN, 50_000, None),
    ],
)
def test_warnings_outside_a_models_range(hills, settings, distance_m, warning):
    radio = Radio.of(hills[0][["id", "geometry"]], settings)
    found = radio.warnings + radio.range_warnings(np.array([0]), np.array([distance_m]))
    assert [warning in each for each in found] == [True] * bool(warning)


@pytest.fixture
def walks(tmp_path, monkeypatch):
    """An empty cache, and a list that grows whenever paths are walked."""
    calls, walk = [], Radio._walk_paths
    monkeypatch.setenv("PLANNER_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(loss_cache, "LEAST_PAIRS", 1)
    monkeypatch.setattr(Radio, "_walk_paths", lambda *given: calls.append(1) or walk(*given))
    return calls


def all_losses_db(sites, user_xy, **settings):
    radio = Radio.of(sites, TERRAIN | settings, user_xy)
    return radio.loss_db(*radio.within())


def test_the_cache_is_keyed_by_every_input_of_the_diffraction(hills, walks, tmp_path):
    sites, user_xy = hills
    terrain = shutil.copy(HILLS / "terrain.tif", tmp_path)
    first_db = all_losses_db(sites, user_xy)
    turned = sites.assign(azimuth_deg=5.0, power_dbm=30.0)
    assert (all_losses_db(turned, user_xy, terrain=terrain, margin_db=3) == first_db).all()
    assert len(walks) == 1

    with rasterio.open(terrain, "r+") as tif:
        tif.write(tif.read() + np.eye(200, dtype="int16"))
    changes = [{"terrain": terrain}, {"clutter_height_m": 9}, {"user_height_m": 2}]
    for settings in [*changes, {"frequency_ghz": 0.9}, {"terrain_unit": "ft"}]:
        all_losses_db(sites, user_xy, **settings)
    for others in (sites.assign(antenna_height_m=31), sites.assign(max_radius_m=4e3), sites[::-1]):
        all_losses_db(others, user_xy)
    all_losses_db(sites, user_xy + 1e-6)
    assert len(walks) == 10


def test_the_cache_is_bounded_and_survives_damage(hills, walks, tmp_path, monkeypatch):
    first_db = all_losses_db(*hills)
    (file,) = (tmp_path / "cache").iterdir()
    content = bytearray(file.read_bytes())
    content[1_000] ^= 1
    for damaged in (content, content[:500], b""):
        file.write_bytes(damaged)
        assert (all_losses_db(*hills) == first_db).all()
    assert len(walks) == 4

    monkeypatch.setenv("PLANNER_CACHE_MB", "1")
    for age, key in enumerate("abcd"):
        loss_cache.save(key, np.zeros(40_000))
        os.utime(tmp_path / "cache" / f"{key}.losses", (2e9 + age,) * 2)
    loss_cache.save("too large", np.zeros(200_000))
    assert sorted(each.stem for each in (tmp_path / "cache").iterdir()) == ["b", "c", "d"]

    monkeypatch.setenv("PLANNER_CACHE_DIR", str(tmp_path / "cache" / "d.losses" / "not a folder"))
    assert (all_losses_db(*hills) == first_db).all()
