"""Path losses over Quito's terrain each second, beside pycraf and SPLAT!.

Both peers are GPL, and do more physics: all of P.452, and ITWOM. Set PYCRAF_PYTHON to a Python that
has pycraf, and put `splat` and `srtm2sdf` on the PATH. A peer that is missing is left out.
"""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import geopandas as gpd
import loky
import numpy as np

from benchmarks.harness import print_table, public_data
from planner.network.network import Network
from planner.network.settings import RadioSettings
from planner.network.signals import SignalListing

LON, LAT, MAST_M, USER_M, GHZ = -78.49, -0.18, 30.0, 1.5, 1.8
RADIUS_M, PIXEL_DEG, SIDE = 10_000, 1 / 1200, 217
"""A square of SRTM's own 90 m pixels, 10 km each way."""

PYCRAF = f"""
import sys, time
from astropy import units as u
from pycraf import pathprof
pathprof.SrtmConf.set(srtm_dir=sys.argv[1], download="never")
pathprof.set_num_threads(1)
side, times_s = {(SIDE - 1) * PIXEL_DEG} * u.deg, []
for _ in range(3):
    started_s = time.perf_counter()
    heights = pathprof.height_map_data({LON} * u.deg, {LAT} * u.deg, side, side)
    air, ends = (293 * u.K, 1013 * u.hPa), ({MAST_M} * u.m, {USER_M} * u.m)
    losses = pathprof.atten_map_fast({GHZ} * u.GHz, *air, *ends, 50 * u.percent, heights, 1)
    times_s.append(time.perf_counter() - started_s)
print(losses["L_b"].size, min(times_s))
"""

Timed = tuple[int, float]
"""Paths and seconds."""


def least_s(work: Callable[[], object]) -> float:
    times_s = []
    for _ in range(3):
        started_s = time.perf_counter()
        work()
        times_s.append(time.perf_counter() - started_s)
    return min(times_s)


def ours(tiles: Path, masts: int, threads: int | None, cache: Path | None = None) -> Timed:
    """From the files on: the window is read, and every profile sampled, each time."""
    os.environ["PLANNER_CACHE_MB"] = "1000" if cache else "0"
    os.environ["PLANNER_CACHE_DIR"] = str(cache)
    steps_deg = (np.arange(SIDE) - SIDE // 2) * PIXEL_DEG
    xy = np.stack(np.meshgrid(LON + steps_deg, LAT + steps_deg), axis=-1).reshape(-1, 2)
    points = gpd.points_from_xy(LON + 1e-4 * np.arange(masts), [LAT] * masts, crs=4326)
    sites = gpd.GeoDataFrame({"id": range(masts), "antenna_height_m": MAST_M}, geometry=points)
    settings = RadioSettings(terrain=str(tiles), frequency_ghz=GHZ, user_height_m=USER_M)
    return masts * len(xy), least_s(
        lambda: list(SignalListing(Network.of(sites, settings, xy, threads=threads)))
    )


def pycraf(tiles: Path) -> Timed | None:
    python = os.environ.get("PYCRAF_PYTHON", sys.executable)
    if subprocess.run([python, "-c", "import pycraf"], capture_output=True).returncode:
        return None
    said = subprocess.run([python, "-c", PYCRAF, tiles], capture_output=True, check=True).stdout
    return int(said.split()[-2]), float(said.split()[-1])


def splat(tiles: Path, folder: Path) -> Timed | None:
    """The pixels within the radius. A run to 10 m, which only reads and writes, is taken off."""
    if not (shutil.which("splat") and shutil.which("srtm2sdf")):
        return None
    run = partial(subprocess.run, cwd=folder, capture_output=True, check=True)
    for tile in tiles.glob("*.hgt"):
        run(["srtm2sdf", "-d", "/dev/null", tile.resolve()])
    (folder / "mast.qth").write_text(f"mast\n{LAT}\n{-LON}\n{MAST_M}m\n")
    # Ground, air, MHz, an equatorial climate, vertical polarisation, and medians.
    (folder / "mast.lrp").write_text(f"15\n0.005\n301\n{GHZ * 1000}\n1\n1\n0.5\n0.5\n")
    command = ["splat", "-t", "mast", "-metric", "-L", str(USER_M), "-N", "-o", "loss", "-R"]
    idle_s, whole_s = (least_s(partial(run, [*command, str(km)])) for km in (0.01, RADIUS_M / 1000))
    return round(np.pi * (RADIUS_M / (PIXEL_DEG * 111_000)) ** 2), whole_s - idle_s


def rows(tiles: Path, scratch: Path) -> Iterator[list[object]]:
    peer, cores = pycraf(tiles), loky.cpu_count()
    for name, used, timed in (
        ("pycraf", 1, peer),
        ("SPLAT!", 1, splat(tiles, scratch)),
        ("planner", 1, ours(tiles, 1, 1)),
        ("planner, 40 masts", 1, ours(tiles, 40, 1)),
        ("planner, 40 masts", cores, ours(tiles, 40, None)),
        ("planner, 40 masts, from the cache", cores, ours(tiles, 40, None, scratch / "losses")),
    ):
        if timed:
            paths, seconds = timed
            ratio = f"{paths / seconds * peer[1] / peer[0]:.1f}" if peer else ""
            yield [name, used, f"{paths:,}", f"{seconds:.2f}", f"{paths / seconds:,.0f}", ratio]


def main() -> None:
    tiles = public_data("terrain/quito")
    header = ["program", "cores", "paths", "s", "paths a second", "times pycraf"]
    with tempfile.TemporaryDirectory() as scratch:
        title = "Quito at 1.8 GHz, to 10 km on a 90 m grid: the best of three runs"
        print_table(title, header, rows(tiles, Path(scratch)))
