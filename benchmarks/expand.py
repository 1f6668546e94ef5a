"""`expand` on the whole MathorCup data: disks, sectors, the bound, and clustering.

Plans and the bound are checked again here, on the raster, with none of the model's code.
"""

import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.signal import fftconvolve
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from benchmarks.harness import CASES, measure_solve, print_table, public_data
from planner.api.solve import read, split_options
from planner.core.run import Run
from planner.core.wording import number
from planner.models.expand.disks.bound import ColumnGeneration
from planner.models.expand.disks.formulation import CandidateBuilder
from planner.models.expand.disks.greedy import add_greedily
from planner.models.expand.disks.layout import SiteLayout
from planner.models.expand.disks.problem import no_sites
from planner.models.expand.results import cluster

SCENARIO = CASES / "mathorcup-expand" / "scenario.toml"
SIDE, SPACING, COVERAGE, CLUSTER = 2500, 10, 0.9, 20
COST_BY_RADIUS = {10: 1, 30: 10}
TIME_LIMIT_S = 110
RUNS = ((1, "greedy"), (1, "auto"), (3, "greedy"), (3, "auto"))
"""Sectors and method."""


def plan_rows(sites_file: Path, cells_file: Path) -> Iterator[list[object]]:
    common = [sites_file, cells_file, "--crs", "local", "--scenario", SCENARIO, "--tables-only"]
    for sectors, method in RUNS:
        with tempfile.TemporaryDirectory() as scratch:
            folder = Path(scratch, "plan")
            options = ["--method", method, "--set", f"sectors={sectors}"]
            plan, process_s, peak_gib = measure_solve(
                *common, *options, "--time-limit", TIME_LIMIT_S, out=folder
            )
            share = covered_share(pd.read_csv(folder / "sites.csv"), pd.read_csv(cells_file))
        yield [
            sectors,
            method,
            number(plan["objective"]),
            "" if plan["gap"] is None else f"{number(plan['lower_bound'])} ({plan['gap']:.2%})",
            f"{share:.4%}",
            f"{process_s:.0f}",
            f"{peak_gib:.2f}",
        ]


def covered_share(sites: pd.DataFrame, cells: pd.DataFrame) -> float:
    new, xy = sites[sites["type"] != "existing"], cells[["x", "y"]].to_numpy()
    assert (np.sort(cdist(new[["x", "y"]], sites[["x", "y"]]))[:, 1] > SPACING).all()
    tree, covered = KDTree(xy), np.zeros(len(cells), dtype=bool)
    for site, azimuths in zip(new.itertuples(), new.filter(like="azimuth").to_numpy(), strict=True):
        near = np.array(tree.query_ball_point((site.x, site.y), site.radius_m), dtype=int)
        if len(azimuths):
            east, north = (xy[near] - (site.x, site.y)).T
            bearing = np.degrees(np.arctan2(east, north))
            off = np.abs((bearing[:, None] - azimuths + 180) % 360 - 180).min(axis=1)
            reach = site.radius_m * (1 - off / 120) * (off <= 60 + 1e-9)
            near = near[np.hypot(east, north) <= reach + 1e-9]
        covered[near] = True
    return cells["traffic"][covered].sum() / cells["traffic"].sum()


def bound_rows(sites_file: Path, cells_file: Path) -> Iterator[list[object]]:
    """If no allowed disk holds more charge than it costs, no plan costs less than it covers."""
    request, reading = split_options(scenario=SCENARIO, crs="local")
    task = CandidateBuilder(request.prepare(read(sites_file, cells_file, request, reading))).build()
    layout, run = SiteLayout.of(task.problem, no_sites()), Run(time_limit_s=600)
    price = add_greedily(task.problem, task.goal, layout, run)
    relaxation = ColumnGeneration(task.problem, task.goal, layout.sites(), price)
    while not relaxation.has_converged:
        relaxation.improve(run)
    yield ["the solver's tree search", f"{relaxation.bound:,.2f}"]

    sites, cells = pd.read_csv(sites_file), pd.read_csv(cells_file)
    charge, taken = np.zeros((2, SIDE, SIDE))
    charge[*task.problem.demand.points_m[:, :2].astype(int).T] = relaxation.feasible_dual
    taken[sites["x"], sites["y"]] = 1
    allowed = sum_within(taken, SPACING) < 0.5
    charge /= max(sum_within(charge, r)[allowed].max() / c for r, c in COST_BY_RADIUS.items())
    charges, traffic = charge[cells["x"], cells["y"]], cells["traffic"].to_numpy()
    order = np.argsort(charges / traffic)
    least = np.interp(COVERAGE * traffic.sum(), traffic[order].cumsum(), charges[order].cumsum())
    yield [f"convolution, at all {allowed.sum():,} allowed points", f"{least:,.2f}"]


def sum_within(raster: np.ndarray, radius: int) -> np.ndarray:
    squares = np.arange(-radius, radius + 1) ** 2
    return fftconvolve(raster, (squares[:, None] + squares <= radius**2).astype(float), "same")


def by_listing_pairs(points: np.ndarray, within: float) -> np.ndarray:
    pairs = KDTree(points).query_pairs(within, output_type="ndarray").astype(np.int32)
    links = coo_array((np.ones(len(pairs), bool), pairs.T), shape=(len(points), len(points)))
    return connected_components(links, directed=False)[1]


def agrees_with_brute_force(method: Callable, sample: np.ndarray) -> bool:
    expected = connected_components(cdist(sample, sample) <= CLUSTER)[1]
    return np.array_equal(pd.factorize(method(sample, CLUSTER))[0], pd.factorize(expected)[0])


def cluster_rows(cells_file: Path) -> Iterator[list[object]]:
    points = pd.read_csv(cells_file).assign(z=0)[["x", "y", "z"]].to_numpy(float)
    random = np.random.default_rng(0)
    windows = KDTree(points).query(random.choice(points, 5), 2000)[1]
    samples = [*points[windows], *(random.choice(points, 2000) for _ in range(5))]
    methods = {"planner": cluster, "scipy: all close pairs, then components": by_listing_pairs}
    for name, method in methods.items():
        agreed = sum(agrees_with_brute_force(method, sample) for sample in samples)
        started_s = time.perf_counter()
        regions = method(points, CLUSTER).max() + 1
        seconds = time.perf_counter() - started_s
        yield [name, f"{regions:,}", f"{seconds:.2f}", f"{agreed} of {len(samples)}"]


def main() -> None:
    cells, sites = sorted(public_data("mathorcup").glob("*.csv"))
    example = Path(__file__).parent.parent / "data" / "expand"
    files = example / "sites.csv", example / "users.csv", "--scenario", example / "scenario.toml"
    measure_solve(*files, "--set", "sectors=3", "--iterations", 1, "--tables-only")  # Compiles.
    print_table(
        f"MathorCup: 90% of the traffic of 182,807 cells, time limit {TIME_LIMIT_S} s",
        ["sectors", "method", "cost", "bound (gap)", "covered", "process s", "peak GiB"],
        plan_rows(sites, cells),
    )
    print_table(
        "MathorCup: no plan costs less than this",
        ["charges checked by", "lower bound"],
        bound_rows(sites, cells),
    )
    print_table(
        f"MathorCup: clustering all 182,807 cells at distance {CLUSTER}",
        ["method", "regions", "seconds", "samples that agree with brute force"],
        cluster_rows(cells),
    )


if __name__ == "__main__":
    main()
