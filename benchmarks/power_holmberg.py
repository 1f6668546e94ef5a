"""`power` on Holmberg's 71 location problems: `auto` beside the MILP on HiGHS."""

from collections.abc import Iterator
from statistics import mean, median

import planner
from benchmarks import location_problems
from benchmarks.harness import print_table, public_data

TIME_LIMIT_S = 10
GROUPS = [range(1, 13), range(13, 25), range(25, 41), range(41, 56), range(56, 72)]


def row(group: range, method: str) -> list[object]:
    seconds, excess, proved = [], {}, 0
    for index in group:
        problem = location_problems.read_problem(public_data("holmberg"), index)
        options = {"method": method, "settings": {"c": 0}, "time_limit": TIME_LIMIT_S}
        plan = planner.solve(**problem.tables(), **options)
        seconds.append(plan.solve_seconds)
        proved += plan.status == "optimal"
        if plan.status == "partial":
            excess[index] = "partial"
        elif abs(plan.objective - problem.optimum) > 1e-6:
            excess[index] = f"{plan.objective / problem.optimum - 1:+.2%}"
    return [
        f"p{group[0]} to p{group[-1]}",
        method,
        f"{len(group) - len(excess)} of {len(group)}",
        proved,
        *(f"{figure(seconds):.2f}" for figure in (median, mean, max)),
        ", ".join(f"p{index} ({by})" for index, by in excess.items()),
    ]


def rows() -> Iterator[list[object]]:
    return (row(group, method) for group in GROUPS for method in ("auto", "exact"))


def main() -> None:
    header = ["problems", "method", "at the published optimum", "proved"]
    header += ["median s", "mean s", "longest s", "missed"]
    title = f"Holmberg's problems, one at a time, {TIME_LIMIT_S} s each"
    print_table(title, header, rows())


if __name__ == "__main__":
    main()
