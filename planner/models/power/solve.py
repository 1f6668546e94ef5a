"""Run one of the `power` methods, and set its plan beside the nearest-site baseline."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from planner.core.run import Run
from planner.core.wording import count
from planner.models.covering.frames import add_baseline, announcer, warm_start
from planner.models.covering.shortfalls import Terms, shortfalls
from planner.models.covering.tidying import tidy
from planner.models.power import EARTH_SETTINGS, RADIUS_SETTINGS, energy_bill
from planner.models.power.costs import EarthCost, RadiusCost
from planner.plan.plan import Outcome
from planner.reading.inputs import Inputs
from planner.solver.evaluate import no_worse_than
from planner.solver.nearest import make_room, nearest_capable, within_max_sites
from planner.solver.problem import UNSERVED, CoverProblem, CoverSolution, OnPlan


def solve(inputs: Inputs, method: str, run: Run) -> Outcome:
    pricing = EarthCost(inputs) if inputs.settings["energy"] == "earth" else RadiusCost(inputs)
    problem = pricing.problem
    baseline, warnings = _repaired(problem, nearest_capable)
    notes: list[str] = []
    if method == "nearest":
        solution = baseline
    elif method == "primal-dual":
        from planner.models.power.primal_dual import primal_dual

        departures: list[str] = []
        solution, warnings = _repaired(problem, lambda part: primal_dual(part, run, departures))
        warnings += dict.fromkeys(departures)
    else:
        start = _warm_start(inputs, problem, run, baseline, notes)
        found = _optimise(problem, method, run, start, announcer(run, pricing.outcome))
        solution, warnings = tidy(problem, found), []
        if method == "exact" and solution.complete and solution.lower_bound is None:
            warnings.append("The MILP solver stopped before it had a bound. Try --method auto.")

    outcome = pricing.outcome(solution)
    outcome.notes += notes
    outcome.warnings += _unused_settings(inputs.settings) + warnings
    terms = Terms(reach=pricing.reach_needed)
    outcome.shortfalls = shortfalls(inputs, problem, solution, method, terms)
    if isinstance(pricing, EarthCost):
        energy_bill.record(outcome, inputs, pricing.outcome(baseline))
    if method != "nearest":
        add_baseline(outcome, "nearest", problem, baseline, pricing.distance_m(baseline))
    return outcome


def _warm_start(
    inputs: Inputs, problem: CoverProblem, run: Run, baseline: CoverSolution, notes: list[str]
) -> CoverSolution:
    """What still holds of an earlier plan, completed; or the baseline, if that is cheaper."""
    earlier = warm_start(inputs, problem, run)
    if earlier is None:
        return baseline
    kept = int((earlier.user_site != UNSERVED).sum())
    notes.append(
        f"Warm start: the earlier site still suits {kept:,} of {count(problem.user_count, 'user')}."
    )
    start, _ = _repaired(problem, lambda part: nearest_capable(part, earlier.user_site))
    if baseline.complete and start.complete and baseline.objective < start.objective:
        notes.append("The nearest sites cost less than the warm start, so the search began there.")
        start = baseline
    return replace(start, state=earlier.state)


def _optimise(
    problem: CoverProblem, method: str, run: Run, start: CoverSolution, on_plan: OnPlan | None
) -> CoverSolution:
    if start.complete:
        run.report(start.objective)
    if method == "exact":
        from planner.solver.milp.solve import solve_milp

        return solve_milp(problem, run, start)
    with run.clock.paused():  # Loading the compiler is part of compiling.
        from planner.solver.engine import solve_cover

    return no_worse_than(problem, solve_cover(problem, run, start, on_plan=on_plan), start)


def _unused_settings(settings: dict[str, Any]) -> list[str]:
    """Changed settings that belong to the other kind of `energy`."""
    other = "radius" if settings["energy"] == "earth" else "earth"
    fields = RADIUS_SETTINGS if other == "radius" else EARTH_SETTINGS
    changed = [field.name for field in fields if settings[field.name] not in (field.default, {})]
    if not changed:
        return []
    return [f"Settings that count only with --set energy={other}: {', '.join(changed)}."]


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
