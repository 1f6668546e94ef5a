"""`power` on central Melbourne: `auto` beside HiGHS, CP-SAT and the paper's two methods."""

from collections.abc import Iterator

import numpy as np
from pyproj import Geod

import planner
from benchmarks.harness import gap, print_table, public_data
from benchmarks.peers import PEERS, radius_model, solve_by
from planner.core.wording import number

TIME_LIMIT_S = 30
CAPACITIES = ("inf", "10")
NEAREST_USERS = 60
"""What each site may reach in the peers' model. Fewer links help them."""


def rows() -> Iterator[list[object]]:
    files = sorted(public_data("melbourne").glob("*.csv"))
    for capacity in CAPACITIES:
        options = {"time_limit": TIME_LIMIT_S, "settings": {"sites.capacity": capacity}}
        for method in ("auto", "primal-dual", "nearest"):
            plan = planner.solve(*files, method=method, **options)
            yield [
                number(float(capacity)),
                method,
                number(plan.objective),
                gap(plan.gap),
                f"{plan.solve_seconds:.1f}",
            ]
        sites, users = (each.geometry.get_coordinates() for each in (plan.sites, plan.users))
        (x, y), (user_x, user_y) = sites.to_numpy().T[:, :, None], users.to_numpy().T
        distance_m = Geod(ellps="WGS84").inv(*np.broadcast_arrays(x, y, user_x, user_y))[2]
        model = radius_model(distance_m**2, float(capacity), NEAREST_USERS)
        for peer in PEERS:
            cost, share, seconds = solve_by(peer, model, TIME_LIMIT_S)
            figures = [number(cost), gap(min(share, 1))] if cost < np.inf else ["no plan", ""]
            yield [number(float(capacity)), peer, *figures, f"{seconds:.1f}"]


def main() -> None:
    title = f"Melbourne: 125 sites, 816 users, {TIME_LIMIT_S} s"
    print_table(title, ["capacity", "method", "cost", "gap", "s"], rows())


if __name__ == "__main__":
    main()
