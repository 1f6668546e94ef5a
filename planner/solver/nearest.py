"""The nearest capable site: a quick greedy plan for any `CoverProblem`, and its repair."""

from collections.abc import Callable

import numpy as np

from planner.core.arrays import Flags, Floats, Rows
from planner.links.source import Filling
from planner.solver.evaluate import evaluate, required_weight
from planner.solver.problem import UNSERVED, Assignments, CoverProblem, CoverSolution

# Past this many links a repair would take longer than the quick method that it repairs.
_MOST_LINKS_TO_REPAIR = 500_000


def nearest_capable(problem: CoverProblem, user_site: Rows | None = None) -> CoverSolution:
    """Join the closest pair of a user and a site with room for it, until `coverage` is met.

    Users that have a site in `user_site` keep it. Takes no upgrades, and ignores `max_sites`.
    """
    site = np.full(problem.user_count, UNSERVED) if user_site is None else user_site
    demand, weight = np.array(problem.demand, float), np.array(problem.weight, float)
    filling = Filling(demand, weight, site.astype(np.int64), room_left(problem, site))
    wanted = np.inf
    if problem.coverage < 1:
        wanted = required_weight(problem) - weight[site != UNSERVED].sum()
    problem.links.fill_closest_first(problem.reach_limit, filling, wanted)
    return evaluate(problem, filling.site)


def make_room(problem: CoverProblem, solution: CoverSolution) -> CoverSolution:
    """Serve more users by ejection chains, the heaviest first, whatever it costs.

    With equal demands this serves as many as can be, unless a chain is very long. It takes no
    upgrades, ignores `max_sites`, and leaves large problems as they are.
    """
    if solution.complete or np.isinf(problem.capacity).all():
        return solution
    links = problem.usable_links(_MOST_LINKS_TO_REPAIR)
    if links is None or (solution.user_site[links.user] != UNSERVED).all():
        return solution
    # Most plans need no repair, and should not wait for the search to load.
    from planner.solver.build import build_network
    from planner.solver.search.annealing import Annealer

    network = build_network(problem, links, np.arange(problem.user_count))
    search = Annealer(network._replace(max_sites=problem.site_count), seed=0)
    return evaluate(problem, search.insert_unserved(solution.user_site.astype(np.int32)))


def room_left(problem: CoverProblem, user_site: Rows) -> Floats:
    """Each site's unused capacity, plus a hair so that three demands of 0.1 fit in 0.3."""
    load = Assignments.whole(user_site).by_site(problem.demand, problem.site_count)
    return problem.capacity * (1 + 1e-12) - load


def busiest_sites(problem: CoverProblem, solution: CoverSolution) -> Flags:
    """The `max_sites` sites to keep: those that must stay on, then those that serve the most."""
    weight = solution.assignments.by_site(problem.weight, problem.site_count)
    ranking = np.lexsort((-weight, ~solution.site_on, ~problem.forced_on))
    kept = np.zeros(problem.site_count, bool)
    kept[ranking[: problem.max_sites]] = True
    return kept


def within_max_sites(
    problem: CoverProblem, method: Callable[[CoverProblem], CoverSolution]
) -> CoverSolution:
    """Run a method that ignores `max_sites`; if it opens too many, again on the busiest ones."""
    solution = method(problem)
    if problem.max_sites is None or solution.site_on.sum() <= problem.max_sites:
        return solution
    return method(problem.only(busiest_sites(problem, solution)))
