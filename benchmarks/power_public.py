"""`power` on public data: Melbourne, Holmberg's 71 problems, and San Francisco beside spopt."""

import time
from collections.abc import Iterator

import pandas as pd
import pulp

import planner
from benchmarks import holmberg
from benchmarks.harness import print_table, public_data
from planner.plan.plan import Plan
from planner.wording import name_some, number

TIME_LIMIT_S = 30
HOLMBERG_LIMIT_S = 10
HOLMBERG_GROUPS = [range(1, 13), range(13, 25), range(25, 41), range(41, 56), range(56, 72)]
ROAD_LIMIT_M = 5000


def gap(plan: Plan) -> str:
    return "" if plan.gap is None else f"{plan.gap:.2%}"


def melbourne() -> Iterator[list[object]]:
    sites = public_data("melbourne/site-optus-melbCBD.csv")
    users = public_data("melbourne/users-melbcbd-generated.csv")
    targets = {"none": "593,000, gap 1%", 10: "1,033,000"}
    for capacity, target in targets.items():
        settings = {} if capacity == "none" else {"sites.capacity": capacity}
        for method in ("auto", "exact", "primal-dual", "nearest"):
            plan = planner.solve(
                sites, users, method=method, time_limit=TIME_LIMIT_S, settings=settings
            )
            figures = [number(plan.objective), gap(plan), f"{plan.solve_seconds:.1f}"]
            yield [capacity, method, *figures, target if method == "auto" else ""]


def holmberg_groups() -> Iterator[list[object]]:
    folder = public_data("holmberg")
    for group in HOLMBERG_GROUPS:
        problems = {f"p{index}": holmberg.read_problem(folder, index) for index in group}
        plans = {
            name: planner.solve(**problem.tables(), settings={"c": 0}, time_limit=HOLMBERG_LIMIT_S)
            for name, problem in problems.items()
        }
        missed = [
            f"{name} (+{plan.objective / problems[name].optimum - 1:.2%})"
            for name, plan in plans.items()
            if plan.status == "partial" or plan.objective > problems[name].optimum + 1e-6
        ]
        seconds = pd.Series([plan.solve_seconds for plan in plans.values()])
        yield [
            f"p{group[0]} to p{group[-1]}",
            f"{len(plans) - len(missed)} of {len(plans)}",
            sum(plan.status == "optimal" for plan in plans.values()),
            f"{seconds.median():.2f}",
            f"{seconds.max():.2f}",
            name_some(missed),
        ]


def san_francisco() -> Iterator[list[object]]:
    def read(name: str) -> pd.DataFrame:
        ids = {"NAME": str, "DestinationName": str}
        return pd.read_csv(public_data(f"san-francisco/SF_{name}.csv"), dtype=ids)

    sites = pd.DataFrame({"id": read("store_site_16_longlat")["NAME"]})
    users = read("demand_205_centroid_uniform_weight")[["NAME", "POP2000"]]
    users = users.set_axis(["id", "demand"], axis=1)
    links = read("network_distance_candidateStore_16_censusTract_205_new")
    links = links[["name", "DestinationName", "distance"]]
    links = links.set_axis(["site", "user", "distance_m"], axis=1)
    settings = {"c": 0, "sites.fixed_cost": 1, "sites.max_radius_m": ROAD_LIMIT_M}
    questions = {"fewest sites (8)": None, "most people with 4 sites (875,247)": 4}
    for question, max_sites in questions.items():
        limit = {"max_sites": max_sites} if max_sites else {}
        for method in ("auto", "exact"):
            plan = planner.solve(
                sites, users, method=method, links=links, settings=settings | limit
            )
            served = plan.users["demand"][plan.users["site"].notna()].sum()
            yield [
                question,
                method,
                plan.sites["on"].sum(),
                number(served),
                f"{plan.solve_seconds:.3f}",
            ]
        yield [question, "spopt on HiGHS", *with_spopt(users, links, max_sites)]


def with_spopt(users: pd.DataFrame, links: pd.DataFrame, max_sites: int | None) -> list[object]:
    try:
        from spopt.locate import LSCP, MCLP
    except ImportError:
        return ["not installed: pip install '.[benchmarks]'", "", ""]
    distance_m = links.pivot(index="user", columns="site", values="distance_m").loc[users["id"]]
    distance_m, people = distance_m.to_numpy(), users["demand"].to_numpy()
    started_s = time.perf_counter()
    if max_sites:
        model = MCLP.from_cost_matrix(distance_m, people, ROAD_LIMIT_M, p_facilities=max_sites)
    else:
        model = LSCP.from_cost_matrix(distance_m, ROAD_LIMIT_M)
    model.solve(pulp.HiGHS(msg=False), results=False)
    seconds = time.perf_counter() - started_s
    on = [variable.value() > 0.5 for variable in model.fac_vars]
    served = people[(distance_m[:, on] <= ROAD_LIMIT_M).any(axis=1)].sum()
    return [sum(on), number(served), f"{seconds:.3f}"]


def main() -> None:
    print_table(
        f"Melbourne: 125 sites, 816 users, {TIME_LIMIT_S} s",
        ["capacity", "method", "cost", "gap", "s", "target"],
        melbourne(),
    )
    print_table(
        f"Holmberg's problems: `auto` with {HOLMBERG_LIMIT_S} s each",
        ["problems", "at the published optimum", "proved", "median s", "longest s", "missed"],
        holmberg_groups(),
    )
    print_table(
        f"San Francisco: 16 sites, 205 tracts, {ROAD_LIMIT_M:,} m by road",
        ["question (known answer)", "method", "sites on", "people served", "s"],
        san_francisco(),
    )


if __name__ == "__main__":
    main()
