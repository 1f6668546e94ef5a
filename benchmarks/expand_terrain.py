"""`expand` by link budget: Appenzell's real masts, and 2,000 proposed candidates around Quito.

Quito's users are generated. The peers are the greedy method and, in Appenzell, HiGHS.
"""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.harness import gap, measure_solve, print_table, public_data
from planner.core.wording import number

RADIO = {
    "frequency_ghz": 0.8,
    "types.macro.cost": 1,
    "types.macro.antenna_height_m": 35,
    "types.macro.power_dbm": 43,
    "types.macro.antenna_gain_dbi": 15,
}
QUITO = np.array([[-78.67, -0.42], [-78.27, 0.08]])
USERS, TIME_LIMIT_S = 100_000, 110
HEADER = [
    "case",
    "method",
    "greedy",
    "objective",
    "bound (gap)",
    "covered",
    "process s",
    "peak GiB",
]


def row(case: str, method: str, *arguments: object, **settings: object) -> list[object]:
    given = [
        word for item in (RADIO | settings).items() for word in ("--set", "{}={}".format(*item))
    ]
    plan, process_s, peak_gib = measure_solve(
        *arguments, "--model", "expand", "--method", method, *given
    )
    bound = "" if plan["gap"] is None else f"{number(plan['lower_bound'])} ({gap(plan['gap'])})"
    figures = f"{plan['served_share']:.2%}", f"{process_s:.1f}", f"{peak_gib:.2f}"
    greedy = plan["details"]["greedy"]["uncovered" if "budget" in settings else "cost"]
    return [case, method, number(greedy), number(plan["objective"]), bound, *figures]


def appenzell_rows() -> Iterator[list[object]]:
    people = public_data("switzerland/che_pd_2020_1km_ASCII_XYZ.csv")
    files = people, "--column", "users.demand=Z", "--clip", "9.24,47.238,9.50,47.42"
    goal = {"terrain": public_data("terrain/appenzell.tif"), "coverage": 0.85}
    masts = {"candidates": public_data("switzerland/antennenstandorte-5g_de.json")}
    row("", "auto", *files, "--tables-only", **goal, **masts)  # Compiles.
    for method in ("auto", "exact"):
        yield row("80 real positions", method, *files, **goal, **masts)
    yield row("500 proposed", "auto", *files, **goal, proposals=500)


def quito_users(path: Path, share_in_towns: float) -> Path:
    """Some lie about a kilometre round OpenCelliD's cells, and the rest evenly over 45 x 55 km."""
    cells = pd.read_csv(public_data("ecuador/740.csv.gz"), header=None)[[6, 7]].to_numpy()
    cells = cells[((cells > QUITO[0]) & (cells < QUITO[1])).all(axis=1)]
    random, in_towns = np.random.default_rng(0), int(share_in_towns * USERS)
    xy = random.uniform(*QUITO, (USERS, 2))
    xy[:in_towns] = random.normal(random.choice(cells, in_towns), 0.01)
    users = pd.DataFrame(xy.round(6), columns=["lon", "lat"])
    users.assign(demand=random.integers(1, 50, USERS)).to_csv(path, index=False)
    return path


def quito_rows() -> Iterator[list[object]]:
    settings = {"terrain": public_data("terrain/quito"), "proposals": 2000}
    settings |= {"types.macro.max_radius_m": 5000}
    cases = [
        ("towns, 85%", 0.8, {"coverage": 0.85}),
        ("towns, 20 masts", 0.8, {"budget": 20}),
        ("even, 85%", 0.0, {"coverage": 0.85}),
    ]
    with tempfile.TemporaryDirectory() as scratch:
        for case, share_in_towns, goal in cases:
            users = quito_users(Path(scratch, "users.csv"), share_in_towns)
            limits = "--time-limit", TIME_LIMIT_S, "--tables-only"
            yield row(case, "auto", users, *limits, **settings, **goal)


def main() -> None:
    print_table("Appenzell: 85% of the people, with the pages", HEADER, appenzell_rows())
    print_table(f"Quito: {USERS:,} generated users, limit {TIME_LIMIT_S} s", HEADER, quito_rows())


if __name__ == "__main__":
    main()
