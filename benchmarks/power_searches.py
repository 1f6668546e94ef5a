"""What each special search of the engine gains, on the problems that it was made for."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from unittest.mock import patch

import pandas as pd

from benchmarks import power_or_library
from benchmarks.harness import gap, print_table, public_data
from benchmarks.power_city import city_problem
from planner.core.run import Run
from planner.core.wording import number
from planner.solver import rounds
from planner.solver.engine import solve_cover
from planner.solver.search import facilities, strategies
from planner.solver.search.packing import pack
from planner.solver.search.site_sets import anneal_sets

LIBRARY_LIMIT_S, CITY_LIMIT_S = 10, 30
LIBRARY_CASES = {
    "yang/p1": ("facilities", "site_sets", "packing"),
    "yang/p11": ("facilities", "site_sets", "packing"),
    "tbed/p6.gz": ("facilities",),
    "cap/p29.gz": ("facilities",),
    "pmed/pmed15.txt": ("swaps",),
    "pmed/pmed30.txt": ("swaps",),
    "pmed/pmed39.txt": ("swaps",),
}
"""The searches to switch off on each of the public location problems."""
STRATEGIES = {
    "facilities": strategies.FacilitySearch,
    "swaps": strategies.SwapSearch,
    "partial_cover": strategies.PartialCoverSearch,
}


def without(search: str) -> AbstractContextManager[object]:
    """Switch a search off, so that the next one that supports the problem takes its place.

    `site_sets` and `packing` are the two steps of `facilities`, and are given no work instead.
    """
    if search == "site_sets":
        return patch.object(facilities, "anneal_sets", lambda *given: anneal_sets(*given[:-1], 0.0))
    if search == "packing":
        return patch.object(facilities, "pack", lambda *given: pack(*given[:-2], 1.0, given[-1]))
    if search not in STRATEGIES:
        return nullcontext()
    others = tuple(kind for kind in rounds.SEARCHES if kind is not STRATEGIES[search])
    return patch.object(rounds, "SEARCHES", others)


def library_rows() -> Iterator[list[object]]:
    """Yield a row for each public problem with all searches, and one without each."""
    best = pd.read_csv(public_data("or-library/best.csv"), index_col="file")["best_known"]
    for name, searches in LIBRARY_CASES.items():
        for search in ("", *searches):
            with without(search):
                found = power_or_library.solve(name, best[name], "auto", LIBRARY_LIMIT_S)
            over, share, seconds = found
            yield [name.partition(".")[0], search, f"{over:.3%}", gap(share), f"{seconds:.1f}"]


def city_rows() -> Iterator[list[object]]:
    """Yield a row with `partial_cover` and one without, for 90% of MathorCup's traffic."""
    traffic = pd.read_csv(min(public_data("mathorcup").glob("*.csv")))["traffic"].to_numpy(float)
    problem = replace(city_problem(), weight=traffic, coverage=0.9)
    for search in ("", "partial_cover"):
        with without(search):
            found = solve_cover(problem, Run(CITY_LIMIT_S))
        share = None if found.lower_bound is None else 1 - found.lower_bound / found.objective
        yield [search, number(found.objective), gap(share)]


def main() -> None:
    header = ["problem", "without", "over the best known", "gap", "s"]
    print_table(f"Public location problems, {LIBRARY_LIMIT_S} s each", header, library_rows())
    title = f"MathorCup with `coverage = 0.9`, {CITY_LIMIT_S} s"
    print_table(title, ["without", "cost", "gap"], city_rows())


if __name__ == "__main__":
    main()
