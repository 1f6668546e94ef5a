"""Six UAVs for those whom a storm cuts off in Appenzell: the draft's preset against the default."""

from collections.abc import Iterator

import pandas as pd

import planner
from benchmarks.harness import print_table, public_data

LOST_MASTS = ["AI002", "AI003", "AI004", "AI005"]


def served() -> Iterator[list[object]]:
    folder = public_data("appenzell-lte")
    terrain = {"terrain": str(public_data("terrain/appenzell.tif"))}
    sheet, people = folder / "sheet.xlsx", pd.read_csv(folder / "people.csv")
    found = planner.predict(sheet, people, settings=terrain, lose=LOST_MASTS, tables_only=True)
    assert found.outage
    for name, users in (("cut off", found.outage.lost), ("everyone", people)):
        for ground, given in (("flat", {}), ("terrain", terrain)):
            row: list[object] = [f"{name}: {users['population'].sum():,.0f}", ground]
            for interference in ("preset", "actual"):
                settings = given | {"max_sites": 6, "interference": interference}
                plan = planner.solve(None, users, "uav", settings=settings)
                row.append(f"{plan.served_share:.1%} by {plan.objective:.0f}")
            yield row


def main() -> None:
    print_table(
        "People served, and the UAVs that fly, when four of six generated masts fail",
        ["people", "ground", "`interference = preset`", "default"],
        served(),
    )
