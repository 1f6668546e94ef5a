"""`power` on the whole MathorCup data under several limits, and on all of Switzerland."""

import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.harness import gap, measure_solve, print_table, public_data, warm_up
from benchmarks.loss_links import PathLossLinks
from planner.core.run import Run
from planner.core.wording import number
from planner.geo.space import Positions, Space
from planner.links.spatial import DistanceLinks
from planner.solver.engine import solve_cover
from planner.solver.problem import CoverProblem

TIME_LIMIT_S = 60
VARIANTS = ("sites.max_radius_m=150", "", "sites.capacity=50000", "coverage=0.9")
"""One setting each. The capacity just holds the busiest cell's traffic."""
TIGHT_LIMITS = (
    "sites.capacity=500",
    "sites.capacity=135",
    "sites.capacity=125 coverage=0.95",
    "sites.capacity=200 max_sites=1000",
)
"""Capacities that bind: the mean load is 124 cells."""


def row(name: str, *arguments: object) -> list[object]:
    limits = "--tables-only", "--time-limit", TIME_LIMIT_S
    plan, process_s, peak_gib = measure_solve(*arguments, *limits)
    nearest = plan["details"]["baseline"]["objective"]
    figures = number(plan["objective"]), gap(plan["gap"]), number(nearest)
    return [name, *figures, f"{plan['solve_seconds']:.1f}", f"{process_s:.0f}", f"{peak_gib:.2f}"]


def city_row(cells: Path, settings: str) -> list[object]:
    sites = max(public_data("mathorcup").glob("*.csv"))
    options = [word for setting in settings.split() for word in ("--set", setting)]
    return row(
        f"`{settings}`" if settings else "no limits", sites, cells, "--crs", "local", *options
    )


def rows() -> Iterator[list[object]]:
    cells = min(public_data("mathorcup").glob("*.csv"))
    yield from (city_row(cells, settings) for settings in VARIANTS)
    country = sorted(public_data("switzerland").iterdir())
    yield row("Switzerland", *country, "--column", "users.demand=")


def tight_rows() -> Iterator[list[object]]:
    cells = min(public_data("mathorcup").glob("*.csv"))
    with tempfile.TemporaryDirectory() as scratch:
        unweighted = Path(scratch, "cells.csv")
        pd.read_csv(cells, usecols=["x", "y"]).to_csv(unweighted, index=False)
        yield from (city_row(unweighted, settings) for settings in TIGHT_LIMITS)


def city_problem(capacity: float = np.inf) -> CoverProblem:
    """MathorCup as the engine takes it, with a demand of 1 in each cell."""
    files = sorted(public_data("mathorcup").glob("*.csv"))
    cells, sites = (pd.read_csv(file)[["x", "y"]].to_numpy(float) for file in files)
    return CoverProblem(
        links=DistanceLinks(Positions(Space(geographic=False), sites, cells)),
        fixed_cost=np.zeros(len(sites)),
        capacity=np.full(len(sites), float(capacity)),
        max_reach=np.full(len(sites), np.inf),
        in_service=np.ones(len(sites), bool),
        forced_on=np.zeros(len(sites), bool),
        demand=np.ones(len(cells)),
        weight=np.ones(len(cells)),
        reach_cost=lambda _, radius_m: radius_m**2,
    )


def link_source_rows() -> Iterator[list[object]]:
    """The same costs through a path loss, of which the engine knows only an optimistic value."""
    by_distance = city_problem()
    assert isinstance(by_distance.links, DistanceLinks)
    positions = by_distance.links.positions
    links = PathLossLinks(
        positions,
        loss_db=lambda site, user: 40 + 35 * np.log10(1 + positions.distance_m(site, user)),
        least_loss_db=lambda _, distance_m: 40 + 35 * np.log10(1 + distance_m),
    )
    by_loss = replace(
        by_distance,
        links=links,
        reach_cost=lambda _, loss_db: np.maximum(0, 10 ** ((loss_db - 40) / 35) - 1) ** 2,
    )
    for name, problem in {"distance": by_distance, "path loss": by_loss}.items():
        run = Run(TIME_LIMIT_S / 2)
        found = solve_cover(problem, run)
        share = None if found.lower_bound is None else 1 - found.lower_bound / found.objective
        yield [name, number(found.objective), gap(share), f"{run.trace[0].seconds:.1f}"]


def main() -> None:
    warm_up("auto")
    header = ["limits", "`auto`", "gap", "`nearest`", "solve s", "process s", "peak GiB"]
    print_table(f"MathorCup and Switzerland, {TIME_LIMIT_S} s", header, rows())
    print_table(
        "MathorCup with each cell's demand 1, and capacities that bind", header, tight_rows()
    )
    header = ["levels", "cost", "gap", "links listed s"]
    print_table(f"Two link sources, {TIME_LIMIT_S // 2} s", header, link_source_rows())


if __name__ == "__main__":
    main()
