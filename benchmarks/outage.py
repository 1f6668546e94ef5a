"""Lost masts: from a storm in Appenzell to a flight plan, and Chengdu beside plain predictions."""

import os
import tempfile
from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from benchmarks.harness import Measured, measure_command, measure_solve, print_table, public_data

LOST_MASTS = "AI002,AI003,AI004"


def _cold(command: str, *words: object, out: Path | None = None) -> Measured:
    """Run a command with an empty cache of losses."""
    with tempfile.TemporaryDirectory() as cache:
        os.environ["PLANNER_CACHE_DIR"] = cache
        return measure_command(command, "prediction.json", *words, out=out)


def storm(scratch: Path) -> Iterator[list[object]]:
    folder, out = public_data("appenzell-lte"), scratch / "storm"
    inputs = [folder / "sheet.xlsx", folder / "people.csv"]
    inputs += ["--set", f"terrain={public_data('terrain/appenzell.tif')}"]
    for _ in range(2):  # The first round compiles the kernels.
        outage = _cold("outage", *inputs, "--lose", LOST_MASTS, out=out)
        os.environ["PLANNER_CACHE_DIR"] = tempfile.mkdtemp(dir=scratch)
        flight = measure_solve(out / "lost.csv", "--scenario", out / "uav.toml")
    people, plan = pd.read_csv(out / "lost.csv")["population"].sum(), flight.plan
    flown = f"{plan['objective']:.0f} UAVs serve {plan['served_share']:.1%}, {plan['status']}"
    yield ["`outage --lose`", f"{people:,.0f} people cut off", f"{outage.process_s:.1f}"]
    yield ["`solve`", flown, f"{flight.process_s:.1f}"]
    yield ["both", "", f"{outage.process_s + flight.process_s:.1f}"]


def city(scratch: Path) -> Iterator[list[object]]:
    cells, demand = public_data("chengdu/cells.csv"), public_data("chengdu/demand.csv")
    rest = [demand, "--crs", "local", "--tables-only"]

    def row(name: str, *runs: Measured) -> list[object]:
        seconds, peak_gib = sum(r.process_s for r in runs), max(r.peak_gib for r in runs)
        return [name, f"{seconds:.1f}", f"{peak_gib:.2f}"]

    yield row("`predict`", whole := _cold("predict", cells, *rest))
    ranking = _cold("outage", cells, *rest, "--by", "mast", out=scratch / "ranked")
    masts = pd.read_csv(scratch / "ranked" / "masts.csv", dtype={"id": str})
    yield row(f"`--by mast`, {len(masts):,} masts", ranking)
    by_sinr = _cold("outage", cells, *rest, "--by", "mast", "--set", "min_sinr_db=-6")
    yield row("`--by mast`, with `min_sinr_db`", by_sinr)
    yield ["a prediction for each mast, extrapolated", f"{len(masts) * whole.process_s:,.0f}", ""]
    away_m = (masts[["x", "y"]] - masts[["x", "y"]].median()).pow(2).sum(axis=1)
    for lost in (12, 300):
        masts["id"][away_m.nsmallest(lost).index].to_csv(scratch / "lost.csv", index=False)
        out = scratch / "outage"
        found = _cold("outage", cells, *rest, "--lose", scratch / "lost.csv", out=out)
        order = "exact" if found.plan["outage"]["is_exact"] else "greedy"
        users = found.plan["outage"]["lost_users"]
        yield row(f"`--lose` {lost} masts, which cut off {users:,} users; {order} order", found)
        after = _cold("predict", out / "surviving.csv", *rest)
        assert after.plan["covered_share"] == found.plan["covered_share"]
        yield row("a prediction before and after, with no order", whole, after)


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        title = "From three lost masts to a flight plan, on Appenzell's generated network"
        print_table(title, ["command", "result", "seconds"], storm(Path(scratch)))
        title = "Chengdu's cells, with `--tables-only`"
        print_table(title, ["run", "seconds", "peak GiB"], city(Path(scratch)))
