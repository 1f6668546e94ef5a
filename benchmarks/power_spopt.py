"""`power` beside spopt, on the set-covering questions that both can pose."""

import time
from collections.abc import Iterator

import numpy as np
import pandas as pd
import pulp
from scipy.spatial.distance import cdist

import planner
from benchmarks import san_francisco
from benchmarks.harness import print_table, public_data
from planner.core.wording import number

TIME_LIMIT_S = 10
Tables = dict[str, pd.DataFrame]


def generated(site_count: int, user_count: int, side_m: float) -> Tables:
    """Uniform points, with straight lines for roads."""
    xy = np.random.default_rng(0).uniform(0, side_m, (site_count + user_count, 2))
    distance_m = cdist(xy[:site_count], xy[site_count:])
    site, user = np.nonzero(distance_m <= san_francisco.ROAD_LIMIT_M)
    return {
        "sites": pd.DataFrame({"id": range(site_count)}),
        "users": pd.DataFrame({"id": np.unique(user), "demand": 1}),
        "links": pd.DataFrame({"site": site, "user": user, "distance_m": distance_m[site, user]}),
    }


def with_planner(tables: Tables, max_sites: int | None, method: str) -> list[object]:
    settings = san_francisco.SETTINGS | ({"max_sites": max_sites} if max_sites else {})
    plan = planner.solve(**tables, method=method, settings=settings, time_limit=TIME_LIMIT_S)
    return [plan.sites["on"].sum(), number(plan.sites["load"].sum()), f"{plan.solve_seconds:.3f}"]


def with_spopt(tables: Tables, max_sites: int | None) -> list[object]:
    try:
        from spopt.locate import LSCP, MCLP
    except ImportError:
        return ["not installed: pip install '.[benchmarks]'", "", ""]
    users, limit_m = tables["users"], san_francisco.ROAD_LIMIT_M
    matrix = tables["links"].pivot(index="user", columns="site", values="distance_m")
    distance_m = matrix.loc[users["id"]].fillna(2 * limit_m).to_numpy()
    people = users["demand"].to_numpy()
    started_s = time.perf_counter()
    if max_sites:
        model = MCLP.from_cost_matrix(distance_m, people, limit_m, p_facilities=max_sites)
    else:
        model = LSCP.from_cost_matrix(distance_m, limit_m)
    model.solve(pulp.HiGHS(msg=False, timeLimit=TIME_LIMIT_S), results=False)
    seconds = time.perf_counter() - started_s
    on = [variable.value() > 0.5 for variable in model.fac_vars]
    served = people[(distance_m[:, on] <= limit_m).any(axis=1)].sum()
    return [sum(on), number(served), f"{seconds:.3f}"]


def rows() -> Iterator[list[object]]:
    city = san_francisco.read_tables(public_data("san-francisco"))
    questions = {
        "San Francisco by road, fewest sites (8)": (city, None),
        "San Francisco by road, most people with 4 sites (875,247)": (city, 4),
        "generated, 300 sites and 2,000 users, fewest sites": (generated(300, 2000, 50_000), None),
    }
    for method in ("auto", "exact"):  # So that no measured run pays for an import.
        with_planner(city, None, method)
    for question, (tables, max_sites) in questions.items():
        for method in ("auto", "exact"):
            yield [question, method, *with_planner(tables, max_sites, method)]
        yield [question, "spopt on HiGHS", *with_spopt(tables, max_sites)]


def main() -> None:
    title = f"Covering within {san_francisco.ROAD_LIMIT_M:,} m, {TIME_LIMIT_S} s each"
    print_table(title, ["question (known answer)", "method", "sites on", "served", "s"], rows())


if __name__ == "__main__":
    main()
