import gzip
import shutil
import zipfile

import numpy as np
import pytest

from planner.core.errors import InputError
from planner.network.network import Network
from planner.network.recheck import Recheck
from tests.network.landscapes import (
    cells_at,
    slope_m,
    snapshot_of,
    within,
    write_hgt,
    write_slope,
    write_tif,
)

ACROSS = np.array([[10.47, 0.03], [10.53, -0.03], [10.5, 0.0], [10.5003, -0.0002]])
"""Either side of the equator, and on it."""


def over(terrain, xy=ACROSS, crs=4326, **settings):
    xy = np.array(xy, float)
    return Network.of(cells_at(xy[0], crs), {"terrain": str(terrain), **settings}, xy[1:])


def losses_db(network):
    return network.links(*within(network)).loss_db


def assert_is_the_slope(network, within_m=0.01):
    xy = np.linspace(ACROSS[0], ACROSS[1], 500)
    assert network.ground.height_m(xy) == pytest.approx(slope_m(*xy.T), abs=within_m)
    assert not network.warnings


@pytest.fixture(scope="module")
def tiles(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tiles")
    write_hgt(folder, 0), write_hgt(folder, -1)
    return folder


@pytest.mark.parametrize(
    ("crs", "cell"),
    [("EPSG:4326", 0.001), ("EPSG:32632", 90), ("EPSG:32732", 90), ("EPSG:3857", 70)],
)
def test_a_geotiff_in_any_crs(tmp_path, crs, cell):
    assert_is_the_slope(over(write_slope(tmp_path / "dem.tif", crs, cell)))


@pytest.mark.parametrize("packing", ["folder", "zip", "each zipped", "each gzipped"])
def test_tiles_join_at_the_equator_and_only_a_window_is_read(tiles, tmp_path, packing):
    source = {"folder": tiles, "zip": tmp_path / "all.zip"}.get(packing, tmp_path)
    for tile in tiles.iterdir():
        if packing == "each gzipped":
            (tmp_path / f"{tile.name}.gz").write_bytes(gzip.compress(tile.read_bytes(), 1))
        elif packing != "folder":
            name = source if packing == "zip" else tmp_path / f"{tile.stem}.SRTMGL3.hgt.zip"
            with zipfile.ZipFile(name, "a") as archive:
                archive.write(tile, f"srtm/{tile.name.lower()}")
                archive.writestr(f"__MACOSX/srtm/._{tile.name}", "a Mac's notes")
    network = over(source)
    assert_is_the_slope(network)
    assert network.ground.terrain.values.size < 90 * 90


def test_tiles_of_different_grids_leave_no_seam(tmp_path):
    write_slope(tmp_path / "north.tif", centre=(10.5, 0.099))
    write_slope(tmp_path / "south.tif", "EPSG:32732", 150, centre=(10.5, -0.133))
    assert_is_the_slope(over(tmp_path), within_m=0.05)


def test_across_180_degrees(tmp_path):
    for name, west in (("west", 179.9), ("east", -180)):
        write_tif(tmp_path / f"{name}.tif", np.full((100, 100), 7.0), west, -16, 0.001)
    here = losses_db(over(tmp_path, [[179.98, -16.05], [-179.98, -16.05]]))
    flat = write_tif(tmp_path / "flat.tif", np.full((100, 200), 7.0), 9.9, -16, 0.001)
    assert here == pytest.approx(losses_db(over(flat, [[9.98, -16.05], [10.02, -16.05]])))


def test_a_missing_tile_is_named_or_taken_as_sea_aloud(tiles):
    north = tiles / "N00E010.hgt"
    with pytest.raises(InputError, match=r"no heights at longitude 10\.5.*S01E010.*some users"):
        losses_db(over(north))
    assert np.isnan(over(north).links([0], [0], allows_gaps=True).loss_db).all()
    at_sea = over(north, missing_terrain="sea")
    assert "S01E010" in at_sea.warnings[0]
    assert at_sea.ground.height_m(ACROSS[:2]) == pytest.approx([slope_m(*ACROSS[0]), 0])
    with pytest.raises(InputError, match=r"N47E009.*same place"):
        over(tiles, [[9.3, 47.3], [9.4, 47.4]])


def test_a_gap_that_no_path_crosses_does_no_harm(tiles):
    network = over(tiles / "N00E010.hgt", [[10.5, 0.03], [10.5, 0.02], [10.5, -0.5]])
    assert np.isfinite(losses_db(network)).sum() == 1


@pytest.mark.parametrize("side", [4, 70])
def test_voids(tiles, tmp_path, side):
    heights = np.fromfile(tiles / "N00E010.hgt", ">i2").reshape(1201, 1201)
    heights[600 : 600 + side, 600 : 600 + side] = -32768
    heights.tofile(tmp_path / "N00E010.hgt")
    network = over(tmp_path, [[10.49, 0.51], [10.57, 0.43]])
    if side == 70:
        with pytest.raises(InputError, match=r"no heights at longitude 10\.49.*N00E010"):
            losses_db(network)
    else:
        assert "voids of 16 cells" in network.warnings[0]
        assert network.ground.height_m(np.array([[10.501, 0.499]])) == pytest.approx(4_799, abs=3)


def test_feet(tmp_path):
    in_feet = {"scale": 1 / 0.3048}
    assert_is_the_slope(over(write_slope(tmp_path / "a.tif", unit="ft", **in_feet)))
    assert_is_the_slope(over(write_slope(tmp_path / "b.tif", "EPSG:32632+8228", 90, **in_feet)))
    unmarked = write_slope(tmp_path / "c.tif", **in_feet)
    with pytest.raises(InputError, match=r"lies between.*\"terrain_unit\": \"ft\""):
        over(unmarked)
    assert_is_the_slope(over(unmarked, terrain_unit="ft"))
    grid = write_slope(tmp_path / "d.tif", "+proj=utm +zone=32 +datum=WGS84 +units=us-ft", 300)
    with pytest.raises(InputError, match="grid is in feet"):
        over(grid)
    assert_is_the_slope(over(grid, terrain_unit="m"))


@pytest.mark.parametrize("fill", [-9999, -32768, 65535, -3.4e38])
def test_an_undeclared_fill_is_refused(tmp_path, fill):
    heights = np.full((200, 200), 50, "float32")
    heights[100, 100] = fill
    with pytest.raises(InputError, match=r"for no data.*terrain_no_data"):
        over(write_tif(tmp_path / "dem.tif", heights, 10.4, 0.1, 0.001))


def test_the_sea_bed_is_not_ground(tmp_path):
    network = over(write_tif(tmp_path / "dem.tif", np.full((200, 200), -900.0), 10.4, 0.1, 0.001))
    assert "sea bed" in network.warnings[0]
    assert network.ground.height_m(ACROSS).tolist() == [0] * 4


def test_files_that_are_not_terrain(tiles, tmp_path):
    (tmp_path / "empty").mkdir()
    (tmp_path / "text.tif").write_text("id,x,y\n")
    (tmp_path / "bad.zip").write_bytes(b"PK\x03\x04 cut short")
    (tmp_path / "N00E010.hgt").write_bytes(b"\0" * 1000)
    shutil.copy(tiles / "N00E010.hgt", tmp_path / "renamed.hgt")
    write_tif(tmp_path / "bare.tif", np.ones((9, 9)), 10.4, 0.1, 0.1, crs=None)
    faults = {"nothing.tif": "no file or folder", "empty": "holds no raster", "bare.tif": "no CRS"}
    faults |= {name: name for name in ("text.tif", "bad.zip", "N00E010.hgt", "renamed.hgt")}
    for name, message in faults.items():
        with pytest.raises(InputError, match=message):
            over(tmp_path / name)


def test_clutter_as_a_raster_on_a_local_plane(tmp_path):
    flat = write_tif(tmp_path / "flat.tif", np.ones((40, 40)), 0, 4_000, 100, crs=None)
    wood = write_tif(tmp_path / "wood.tif", np.full((80, 40), 18.0), 0, 4_000, 50, crs=None)
    xy = np.array([[1_000.0, 500], [1_000, 3_000], [3_500, 500]])
    by_raster = over(flat, xy, None, clutter_height_m=wood)
    wooded, bare = (losses_db(over(flat, xy, None, clutter_height_m=m)) for m in (18, 0))
    inside, beyond = found_db = losses_db(by_raster)
    assert inside == pytest.approx(wooded[0])
    assert bare[1] < beyond < wooded[1]
    assert "no clutter is added" in by_raster.warnings[0]
    again = Recheck(cells_at(xy[0]), by_raster.settings, snapshot_of(by_raster), 4)
    assert again.links([0, 0], xy[1:]).loss_db == pytest.approx(found_db)
    surface = write_tif(tmp_path / "surface.tif", np.full((40, 40), 600.0), 0, 4_000, 100, crs=None)
    with pytest.raises(InputError, match='"clutter_above": "sea"'):
        over(flat, xy, None, clutter_height_m=surface)


def test_a_clear_path_loses_only_free_space(tmp_path):
    valley = np.zeros((10, 50))
    valley[:, :3], valley[:, -3:] = 500, 200
    dem = write_tif(tmp_path / "dem.tif", valley, 0, 1_000, 100, crs=None)
    network = over(dem, [[250, 500], [4_750, 500]], None, clutter_height_m=0, user_height_m=20)
    assert losses_db(network) == pytest.approx(92.4 + 20 * np.log10(2 * np.hypot(4.5, 0.305)))


def test_the_real_tiles_and_grid(public_data):
    quito = over(public_data / "terrain" / "quito", [[-78.5, -0.05], [-78.45, 0.03]])
    along = np.linspace([-78.5, -0.05], [-78.45, 0.03], 300)
    assert 2_000 < quito.ground.height_m(along).min() < quito.ground.height_m(along).max() < 3_500
    summit = np.array([[9.3433, 47.2494], [9.409, 47.331]])  # The Säntis, and Appenzell.
    heights_m = over(public_data / "terrain" / "appenzell.tif", summit).ground.height_m(summit)
    assert heights_m == pytest.approx([2_480, 780], abs=40)
