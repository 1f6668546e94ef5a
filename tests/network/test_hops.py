"""A hop's clearance, by the planner and by the audits, on generated ground."""

import numpy as np
import pytest

from planner.network import hops, recheck_ground
from planner.network.network import Network
from tests.network.landscapes import cells_at, write_tif

BOTH = pytest.mark.parametrize("clearance", [hops.clearance, recheck_ground.clearance])
RADIUS_KM = 8930.777


def hops_between(xy, height_m, first, second, **settings):
    network = Network.of(cells_at(xy, antenna_height_m=height_m), settings)
    ends, xy = network.ends.of_sites, np.asarray(xy, float)
    return network.ground, ends[first], ends[second], np.hypot(*(xy[first] - xy[second]).T)


@BOTH
def test_a_smooth_earth_has_its_bulge_and_no_clutter(clearance):
    hop = hops_between([[0, 0], [12_000, 0]], 20.0, [0], [1])
    by_hand = (20 - 500 * 36 / RADIUS_KM) / (17.314 * (36 / (5.8 * 12)) ** 0.5)
    assert by_hand == pytest.approx(1.4443, abs=1e-4)
    assert clearance(*hop, 5.8) == pytest.approx([by_hand])


@BOTH
@pytest.mark.parametrize(("ridge_m", "is_surface"), [(105, False), (150, False), (150, True)])
def test_a_ridge_worked_by_hand(clearance, tmp_path, ridge_m, is_surface):
    heights = np.full((9, 110), 100, "float32")
    heights[:, 30] = ridge_m
    terrain = write_tif(tmp_path / "t.tif", heights, -15, 135, 30, crs=None)
    settings = {"terrain": terrain, "clutter_height_m": 4, "terrain_is_surface": is_surface}
    hop = hops_between([[0, 0], [3_000, 0]], [10.0, 30.0], [0, 1], [1, 0], **settings)
    free_m = 116 - ridge_m - 4 - 500 * 0.9 * 2.1 / RADIUS_KM
    assert clearance(*hop, 2.0) == pytest.approx([free_m / (17.314 * (0.9 * 2.1 / 6) ** 0.5)] * 2)


@BOTH
def test_a_gap_has_no_clearance_and_a_hop_of_no_length_is_clear(clearance, tmp_path):
    heights = np.full((20, 100), 100, "float32")
    terrain = write_tif(tmp_path / "t.tif", heights, 0, 600, 30, crs=None)
    xy = [[100, 300], [2_900, 300], [100.5, 300]]
    ground, *hop = hops_between(xy, 20.0, [0, 0, 0], [1, 0, 2], terrain=terrain)
    ground.terrain.values[:, 40:60] = np.nan
    assert clearance(ground, *hop, 5.8) == pytest.approx([np.nan, np.inf, np.inf], nan_ok=True)
    assert not len(clearance(ground, *(each[:0] for each in hop), 5.8))


@pytest.mark.parametrize("seed", range(8))
def test_the_audit_agrees_on_random_ground(tmp_path, monkeypatch, seed):
    monkeypatch.setattr(hops, "_HOPS_AT_ONCE", 64)
    random = np.random.default_rng(seed)

    def raster(name, values, cell_m):
        return write_tif(tmp_path / name, values, 0, 4_000, cell_m, crs=None)

    heights = random.uniform(-10, 40, (40, 40)).clip(0).astype("float32")
    settings = {"terrain": raster("t.tif", heights, 100), "terrain_is_surface": bool(seed & 1)}
    if seed & 2:
        classes = random.choice([10, 30, 40, 50, 80], (80, 80)).astype("uint8")
        settings["land_cover"] = raster("l.tif", classes, 50)
    if seed & 4:
        clutter = random.uniform(0, 20, (20, 20)).astype("float32")
        settings["clutter_height_m"] = raster("c.tif", clutter, 200)
    xy = random.uniform(200, 3_800, (30, 2))
    xy[1:4] = xy[0] + [[20, 0], [0, 59], [61, 0]]
    hop = hops_between(xy, random.uniform(5, 60, 30), *np.triu_indices(30, 1), **settings)
    found = hops.clearance(*hop, 5.8)
    assert found == pytest.approx(recheck_ground.clearance(*hop, 5.8), abs=1e-5)
    assert (found > 0.6).any()
    assert (found < 0).any()
