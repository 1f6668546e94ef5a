"""Small rasters and antenna files, for the tests of the radio."""

import geopandas as gpd
import numpy as np
import pyproj
import rasterio

from planner.geo.neighbours import pairs_within
from planner.network.snapshot import Snapshot


def write_tif(path, values, west, north, cell, crs="EPSG:4326", unit=None, **options):
    rows, columns = values.shape
    layout = {"width": columns, "height": rows, "count": 1, "dtype": values.dtype, "crs": crs}
    transform = rasterio.Affine(cell, 0, west, 0, -cell, north)
    with rasterio.open(path, "w", "GTiff", transform=transform, **layout, **options) as tif:
        tif.write(values, 1)
        if unit:
            tif.units = [unit]
    return str(path)


def slope_m(lon, lat):
    """A plane round (10, 0), which bilinear heights must give back exactly."""
    return 3_000 + 1_200 * (lon - 10) + 2_400 * lat


def write_slope(path, crs="EPSG:4326", cell=0.001, centre=(10.5, 0.0), side=200, scale=1, **more):
    to_grid = pyproj.Transformer.from_crs(4326, pyproj.CRS(crs).to_2d(), always_xy=True)
    x, y = to_grid.transform(*centre)
    steps = (np.arange(side) + 0.5 - side / 2) * cell
    lon, lat = to_grid.transform(*np.meshgrid(x + steps, y - steps), direction="INVERSE")
    values = (slope_m(lon, lat) * scale).astype("float32")
    return write_tif(path, values, x - side / 2 * cell, y + side / 2 * cell, cell, crs, **more)


def write_hgt(folder, south):
    """The tile of `slope_m` from 10 to 11 degrees east."""
    lon, lat = np.meshgrid(np.linspace(10, 11, 1201), np.linspace(south + 1, south, 1201))
    path = folder / f"{'NS'[south < 0]}{abs(south):02}E010.hgt"
    np.rint(slope_m(lon, lat)).astype(">i2").tofile(path)
    return path


def msi_text(gain="GAIN 15.85 dBd", tilt_deg=4):
    """It loses 0.1 dB a degree clockwise, 0.2 the other way, and 1 off the tilt."""
    degrees = np.arange(360)
    horizontal = np.minimum(0.1 * degrees, 0.2 * (360 - degrees))
    vertical = np.minimum(np.abs((degrees - tilt_deg + 180) % 360 - 180), 30)
    lines = ["NAME Generated", "FREQUENCY 1800", gain, "TILT ELECTRICAL", "COMMENT 2 ports"]
    for name, cut in (("HORIZONTAL", horizontal), ("VERTICAL", vertical)):
        lines += [f"{name} 360", *(f"{angle}.0 {db:.2f}" for angle, db in enumerate(cut))]
    return "\n".join(lines) + "\n"


def cells_at(xy, crs=None, **columns):
    x, y = np.reshape(xy, (-1, 2)).T
    ids = [f"c{row}" for row in range(len(x))]
    return gpd.GeoDataFrame({"id": ids, **columns}, geometry=gpd.points_from_xy(x, y, crs=crs))


def within(network, radius_m=np.inf):
    """The cells and users of the pairs within a radius and within `max_radius_m`."""
    return pairs_within(network.positions, np.minimum(radius_m, network.column["max_radius_m"]))[:2]


def snapshot_of(network):
    return Snapshot(network.ground, network.patterns)
