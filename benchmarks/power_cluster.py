"""`power` with `--scheduler`: what a round leaves to this machine, and the bytes that it moves.

Jobs are packed as for Dask, but run here in turn, so that each part is timed alone. The figures for
many workers are worked out from those, and leave out the network.
"""

import pickle
import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from typing import Any
from unittest import mock

from benchmarks.harness import print_table
from benchmarks.power_city import city_problem
from planner.api.workers import packed, run_packed
from planner.core.clock import Deadline
from planner.core.run import Run
from planner.solver.bound.root import RootBound
from planner.solver.engine import solve_cover
from planner.solver.rounds import Rounds
from planner.solver.search.regions import Improvement

TIME_LIMIT_S = 45
WORKERS = (16, 64)


class MeasuredCluster:
    cores = 4

    def __init__(self) -> None:
        self.total: Counter[str] = Counter()

    def results(self, jobs: Sequence[Callable[[], Any]], deadline: Deadline) -> dict[int, Any]:
        results = {}
        for number, job in enumerate(map(packed, jobs)):
            started_s = time.perf_counter()
            answer = run_packed(job)
            seconds = time.perf_counter() - started_s
            results[number] = pickle.loads(answer)
            kind = "region" if isinstance(results[number], Improvement) else "pricing"
            self.total.update({kind: 1, "bytes": len(job) + len(answer)})
            self.total.update({f"{kind}_s": seconds, "workers_s": seconds})
        return results

    def timing(self, kind: type, name: str) -> Any:
        """Add up a method's calls, and its seconds less those of the workers."""
        method = getattr(kind, name)

        def timed(*arguments: object) -> None:
            started_s = time.perf_counter() - self.total["workers_s"]
            method(*arguments)
            seconds = time.perf_counter() - self.total["workers_s"] - started_s
            self.total.update({name: 1, f"{name}_s": seconds})

        return mock.patch.object(kind, name, timed)


def rows() -> Iterator[list[object]]:
    for name, capacity in {"no limits": float("inf"), "500 cells for each site": 500}.items():
        problem, cluster = city_problem(capacity), MeasuredCluster()
        solve_cover(problem.of_users(problem.demand.argsort()[::10]), Run(3))  # Loads the kernels.
        with cluster.timing(Rounds, "_play_round"), cluster.timing(RootBound, "advance"):
            solve_cover(problem, Run(TIME_LIMIT_S, threads=1, cluster=cluster))
        total = cluster.total
        rounds, serial_s = total["_play_round"], total["_play_round_s"] - total["advance_s"]
        seconds = (total["region_s"], total["pricing_s"], total["advance_s"], serial_s)
        share = serial_s / (serial_s + total["region_s"])
        yield [
            name,
            f"{total['region'] / rounds:.1f}",
            *(f"{each / rounds:.2f}" for each in seconds),
            f"{total['bytes'] / rounds / 1e6:.0f}",
            f"{share:.1%}",
            *(f"{1 / (share + (1 - share) / count):.1f}" for count in WORKERS),
        ]


def main() -> None:
    header = ["MathorCup", "regions", "searching s", "pricing s", "raising prices s", "serial s"]
    header += ["MB", "serial share", *(f"estimate for {count}" for count in WORKERS)]
    print_table("The mean round", header, rows())
