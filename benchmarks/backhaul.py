"""`expand` with backhaul: each of Appenzell's real masts as the hub, and three hubs around Quito.

Quito's users and hubs are generated. The peers are the greedy method and, in Appenzell, HiGHS on
the MILP with a level for each hop.
"""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import planner
from benchmarks.expand_terrain import HEADER, RADIO, TIME_LIMIT_S, USERS, quito_users, row
from benchmarks.harness import print_table, public_data

CLIP = "9.24,47.238,9.50,47.42"


def appenzell_rows(scratch: Path) -> Iterator[list[object]]:
    people = public_data("switzerland/che_pd_2020_1km_ASCII_XYZ.csv")
    reading = {"columns": {"users.demand": "Z [people]"}, "clip": CLIP}
    goal = {"terrain": public_data("terrain/appenzell.tif"), "coverage": 0.85}
    masts = {"candidates": public_data("switzerland/antennenstandorte-5g_de.json")}
    for clutter_m in (10, 5):
        settings = RADIO | goal | {"clutter_height_m": clutter_m}
        free = planner.solve(people, None, "expand", settings=settings | masts, **reading)
        places = free.tables["candidates"][["id", "lon", "lat"]]
        places.to_csv(scratch / "places.csv", index=False)
        hubs = [scratch / f"hub-{number}.csv" for number in range(len(places))]
        for number, path in enumerate(hubs):
            places.iloc[[number]].to_csv(path, index=False)
        settings["candidates"] = scratch / "places.csv"
        for method in ("auto", "exact"):
            plans = [
                planner.solve(
                    people, None, "expand", method, settings=settings | {"hubs": hub}, **reading
                )
                for hub in hubs
            ]
            seconds = np.array([plan.solve_seconds for plan in plans])
            costs = [plan.objective for plan in plans if plan.status == "optimal"]
            impossible = sum("At most" in " ".join(plan.shortfalls) for plan in plans)
            files = people, "--column", "users.demand=Z [people]", "--clip", CLIP
            slowest = settings | masts | {"hubs": hubs[seconds.argmax()]}
            yield [
                *(clutter_m, f"{free.objective:.0f}", method),
                f"{len(costs)}, with {min(costs):.0f} to {max(costs):.0f}",
                *(impossible, f"{np.median(seconds):.1f}", f"{seconds.max():.1f}"),
                row("", method, *files, **slowest)[-2],
            ]


def quito_rows(scratch: Path) -> Iterator[list[object]]:
    settings = {"terrain": public_data("terrain/quito"), "proposals": 2000}
    settings |= {"types.macro.max_radius_m": 5000, "hubs": scratch / "hubs.csv"}
    cases = [
        ("towns, 85%", 0.8, {"coverage": 0.85}),
        ("towns, 85%, other hubs", 0.8, {"coverage": 0.85}),
        ("towns, 85%, 10 m of clutter", 0.8, {"coverage": 0.85, "clutter_height_m": 10}),
        ("towns, 20 masts", 0.8, {"budget": 20}),
        ("even, 85%", 0.0, {"coverage": 0.85}),
        ("towns, 85%, hops of 7 km", 0.8, {"coverage": 0.85, "backhaul_range_m": 7000}),
    ]
    for seed, (case, share_in_towns, goal) in enumerate(cases):
        users = quito_users(scratch / "users.csv", share_in_towns)
        hubs = pd.read_csv(users).sample(3, random_state=seed)
        hubs[["lon", "lat"]].to_csv(settings["hubs"], index=False)
        yield row(
            case, "auto", users, "--time-limit", TIME_LIMIT_S, "--tables-only", **settings, **goal
        )


def main() -> None:
    header = ["clutter m", "masts with no hub", "method", "hubs proved optimal"]
    header += ["proved impossible", "median s", "slowest s", "its process s"]
    with tempfile.TemporaryDirectory() as scratch:
        title = "Appenzell: 85% of the people, with each of the 80 positions as the one hub"
        print_table(title, header, appenzell_rows(Path(scratch)))
        title = f"Quito: {USERS:,} generated users, three of them as hubs, limit {TIME_LIMIT_S} s"
        print_table(title, HEADER, quito_rows(Path(scratch)))


if __name__ == "__main__":
    main()
