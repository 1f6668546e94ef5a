"""Run one of the `power` methods, and set its plan beside the nearest-site baseline."""

from collections.abc import Callable

from planner.cover.nearest import nearest_capable, within_max_sites
from planner.cover.problem import UNSERVED, CoverProblem, CoverSolution
from planner.inputs import Inputs
from planner.models.covering.frames import add_baseline, warm_start
from planner.models.covering.repair import make_room
from planner.models.covering.shortfalls import Terms, shortfalls
from planner.models.power import energy_bill
from planner.models.power.costs import EarthCost, RadiusCost
from planner.plan.plan import Outcome
from planner.run import Run
from planner.wording import count


def solve(inputs: Inputs, method: str, run: Run) -> Outcome:
    pricing = EarthCost(inputs) if inputs.settings["energy"] == "earth" else RadiusCost(inputs)
    problem = pricing.problem
    baseline, warnings = _repaired(problem, nearest_capable)
    if method == "nearest":
        solution = baseline
    elif method == "primal-dual":
        from planner.models.power.primal_dual import primal_dual

        departures: list[str] = []
        solution, warnings = _repaired(problem, lambda part: primal_dual(part, run, departures))
        warnings += dict.fromkeys(departures)
    else:
        solution, warnings = _optimise(inputs, problem, method, run, baseline), []
        if method == "exact" and solution.complete and solution.lower_bound is None:
            warnings.append("The MILP solver stopped before it had a bound. Try --method auto.")

    outcome = pricing.outcome(solution)
    outcome.warnings += warnings
    terms = Terms(reach=pricing.reach_needed)
    outcome.shortfalls = shortfalls(inputs, problem, solution, method, terms)
    if isinstance(pricing, EarthCost):
        energy_bill.record(outcome, inputs, pricing.outcome(baseline))
    if method != "nearest":
        add_baseline(outcome, "nearest", problem, baseline, pricing.distance_m(baseline))
    return outcome


def _optimise(
    inputs: Inputs, problem: CoverProblem, method: str, run: Run, start: CoverSolution
) -> CoverSolution:
    if (earlier := warm_start(inputs, problem, run)) is not None:
        start, _ = _repaired(problem, lambda part: nearest_capable(part, earlier.user_site))
    if start.complete:
        run.report(start.objective)
    if method == "exact":
        from planner.cover.milp import solve_milp

        return solve_milp(problem, run, start)
    from planner.cover.engine import solve_cover

    return solve_cover(problem, run, start)


def _repaired(
    problem: CoverProblem, method: Callable[[CoverProblem], CoverSolution]
) -> tuple[CoverSolution, list[str]]:
    """A one-pass method's plan, made to meet what the paper does not have, and what that took."""
    repairs: list[str] = []

    def attempt(part: CoverProblem) -> CoverSolution:
        repairs.clear()
        if part is not problem:
            repairs.append(
                "Repaired: the method opened more sites than max_sites allows, so it was run "
                f"again on its {problem.max_sites} busiest."
            )
        plain = method(part)
        mended = make_room(part, plain)
        if rescued := int(((plain.user_site == UNSERVED) & (mended.user_site != UNSERVED)).sum()):
            repairs.append(
                f"Repaired: the method left no room for {count(rescued, 'user')}, "
                "so others were moved to make some."
            )
        return mended

    return within_max_sites(problem, attempt), repairs
