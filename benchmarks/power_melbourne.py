"""`power` on central Melbourne: `auto` beside the MILP on HiGHS and the paper's two methods."""

from collections.abc import Iterator

import planner
from benchmarks.harness import gap, print_table, public_data
from planner.core.wording import number

TIME_LIMIT_S = 30
CAPACITIES = ("inf", "10")


def rows() -> Iterator[list[object]]:
    files = sorted(public_data("melbourne").glob("*.csv"))
    for capacity in CAPACITIES:
        options = {"time_limit": TIME_LIMIT_S, "settings": {"sites.capacity": capacity}}
        for method in ("auto", "exact", "primal-dual", "nearest"):
            plan = planner.solve(*files, method=method, **options)
            yield [
                number(float(capacity)),
                method,
                number(plan.objective),
                gap(plan.gap),
                f"{plan.solve_seconds:.1f}",
            ]


def main() -> None:
    title = f"Melbourne: 125 sites, 816 users, {TIME_LIMIT_S} s"
    print_table(title, ["capacity", "method", "cost", "gap", "s"], rows())


if __name__ == "__main__":
    main()
