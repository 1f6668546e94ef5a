"""Section 6 of "Energy-Aware Cloud-Edge Collaborative Task Offloading with Adjustable..."."""

from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from benchmarks.harness import NoDataError
from benchmarks.offload import mathorcup_files
from benchmarks.papers.experiment import Experiment, Results
from benchmarks.papers.findings import (
    CLOSE,
    Finding,
    Paper,
    Source,
    ascending,
    extent,
    falls,
    line,
    percent,
    rises,
    times,
)
from planner.plan.presentation import Chart

_PAPERS = ["greedy", "primal-dual"]
_METHODS = ("auto", *_PAPERS)
_CELLS_KEPT = 20_000

EXPERIMENTS = {
    name: Experiment({key: values, "method": _METHODS}, seeds=4, rounds=12)
    for name, key, values in (
        ("devices", "users", (50, 100, 200, 500)),
        ("sites", "sites", (4, 8, 15, 25)),
        ("area", "side_m", (300, 500, 800, 1000)),
    )
}


def source(scratch: Path) -> Source:
    try:
        files = mathorcup_files()
    except NoDataError:
        return Source(remark="Positions are generated, uniformly: the MathorCup files were absent.")
    # Each run reads the cells and samples them, so a sample of them serves as well.
    cells = scratch / "mathorcup-cells.csv"
    pd.read_csv(files["users_file"]).sample(_CELLS_KEPT, random_state=0).to_csv(cells, index=False)
    remark = "Positions are sampled from windows on the MathorCup files, as in the paper."
    return Source(files | {"users_file": str(cells)}, remark)


def charts(devices: Results, sites: Results, area: Results) -> dict[str, Chart]:
    ratio, share = devices.means("ratio"), 100 * devices.means("edge_share")
    side = "Side of the area (m)"
    return {
        "devices": line("Energy against devices", devices.means() / 1000, "Devices", "kJ"),
        "ratio": line("Energy over the optimum", ratio, "Devices", "Ratio"),
        "edge": line("Tasks that run at the edge", share, "Devices", "%"),
        "sites": line("Energy against sites", sites.means() / 1000, "Sites", "kJ"),
        "area": line("Energy against area", area.means() / 1000, side, "kJ"),
        "radius": line("Mean radius against area", area.means("mean_radius_m"), side, "m"),
    }


def findings(devices: Results, sites: Results, area: Results) -> Iterator[Finding]:
    yield from _on_devices(devices)
    yield from _on_sites(sites)
    yield from _on_area(area)


def _on_devices(devices: Results) -> Iterator[Finding]:
    ratio, share = devices.means("ratio")[_PAPERS], devices.means("edge_share")
    yield rises("6", "Energy grows with the devices (kJ)", devices.means() / 1000)
    yield ascending("6, 13", "The greedy is nearer the optimum than primal-dual", ratio, times)
    yield rises("13", "Both ratios to the optimum grow with the devices", ratio, times)
    best = share.loc[:200, ["auto"]]
    claim = "Up to 200 devices, the optimum runs 99% of the tasks at the edge"
    yield Finding("8", claim, best >= 0.99, extent(best, percent))
    dual = share[["primal-dual"]]
    claim = "Primal-dual runs over 92.5% at the edge"
    yield Finding("8", claim, dual > 0.925, extent(dual, percent))
    yield falls("8", "The greedy's share at the edge falls", share[["greedy"]], percent)
    on = devices.means("sites_on")
    yield rises("9", "More devices switch on more sites", on)
    claim = "The optimum uses the fewest sites, and the greedy the most"
    yield ascending("9", claim, on[["auto", "primal-dual", "greedy"]])
    claim = "The optimum has the least mean radius, and primal-dual the greatest (m)"
    yield ascending("10", claim, devices.means("mean_radius_m"))
    yield _radius_within("11", devices, 200)
    cpu, bandwidth = (devices.means(use).loc[[500]] for use in ("cpu_use", "bandwidth_use"))
    yield Finding(
        "12",
        "At 500 devices, over half the CPU is free",
        cpu < 0.5,
        f"in use: {extent(cpu, percent)}",
    )
    yield Finding(
        "12",
        "At 500 devices, the greedy uses the most bandwidth",
        bandwidth.idxmax(axis=1) == "greedy",
        extent(bandwidth, percent),
    )


def _on_sites(sites: Results) -> Iterator[Finding]:
    yield falls("14", "More sites take less energy (kJ)", sites.means() / 1000)
    ratio = sites.means("ratio").loc[15:, _PAPERS]
    claim = "From 15 sites, both methods are close to the optimum"
    yield Finding("14", claim, ratio <= 1 + CLOSE, extent(ratio, times))
    share = sites.means("edge_share")
    yield rises("16", "More sites keep more tasks at the edge", share[_PAPERS], percent)
    relayed = 1 - share[["greedy"]]
    claim = "The greedy relays over 20% of the tasks, however many sites there are"
    yield Finding("16", claim, relayed > 0.2, extent(relayed, percent))
    dual = share.loc[8:, ["primal-dual"]]
    claim = "From 8 sites, primal-dual runs 90% at the edge"
    yield Finding("16", claim, dual >= 0.9, extent(dual, percent))
    yield rises("17", "With more sites, more are on", sites.means("sites_on"))
    yield falls("18", "With more sites, the mean radius shrinks (m)", sites.means("mean_radius_m"))
    largest = sites.means("largest_radius_m")
    spread = (largest.max(axis=1) / largest.min(axis=1)).to_frame()
    claim = "The three methods' largest radii are similar"
    yield Finding("19", claim, spread <= 1 + CLOSE, f"greatest over least: {extent(spread, times)}")
    yield from _use_falls("20", "With more sites", sites)


def _on_area(area: Results) -> Iterator[Finding]:
    yield rises("21", "A larger area takes more energy (kJ)", area.means() / 1000)
    share = area.means("edge_share")
    best = share[["auto"]]
    claim = "In any area, the optimum runs every task at the edge"
    yield Finding("23", claim, best == 1, extent(best, percent))
    claim = "In a larger area, {} runs {} tasks at the edge"
    yield rises("23", claim.format("primal-dual", "more"), share[["primal-dual"]], percent)
    yield falls("23", claim.format("the greedy", "fewer"), share[["greedy"]], percent)
    yield rises("24", "A larger area switches on more sites", area.means("sites_on"))
    yield rises("25", "A larger area has larger radii (m)", area.means("mean_radius_m"))
    yield _radius_within("26", area, 300)
    yield from _use_falls("27", "In a larger area", area)


def _radius_within(figure: str, results: Results, limit_m: float) -> Finding:
    largest_m = results.means("largest_radius_m")
    claim = f"The largest radius stays within {limit_m} m"
    return Finding(figure, claim, largest_m <= limit_m, extent(largest_m))


def _use_falls(figure: str, when: str, results: Results) -> Iterator[Finding]:
    for column, resource in (("cpu_use", "CPU"), ("bandwidth_use", "bandwidth")):
        claim = f"{when}, a site uses less of its {resource}"
        yield falls(figure, claim, results.means(column), percent)


PAPER = Paper("offload", EXPERIMENTS, charts, findings, source)
