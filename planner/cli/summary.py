"""The few lines that follow a solve."""

from functools import partial
from pathlib import Path

from planner.cli.terminal import say, suggest
from planner.core.wording import number
from planner.models.dispatch import objective_name, present
from planner.plan.plan import Plan

_FIGURES_SHOWN = 5


def print_summary(plan: Plan, folder: Path, *, to_stderr: bool = False) -> None:
    line = partial(say, err=to_stderr)
    for note in plan.notes:
        line(note)
    for warning in plan.warnings:
        if warning not in plan.shortfalls:
            line(warning, label="Warning: ", colour="yellow")
    presentation = present(plan)
    line("")
    line(presentation.verdict, colour="red" if plan.status == "partial" else "green")
    figures = presentation.figures[:_FIGURES_SHOWN]
    width = max((len(figure.label) for figure in figures), default=0)
    for label, value in figures:
        line(f"  {label:<{width}}  {value}")
    line(standing(plan))
    for shortfall in plan.shortfalls:
        line(shortfall, label="Not met: ", colour="red")
    names = ("map.html", "report.html", "sites.csv", "users.csv", "plan.json")
    print_files(folder, "The plan", names, err=to_stderr)


def print_files(folder: Path, what: str, names: tuple[str, ...], *, err: bool) -> None:
    written = [name for name in names if (folder / name).exists()]
    say("", err=err)
    say(f"{what} is in {folder}: {', '.join(written)}.", err=err)
    if "report.html" in written:
        suggest("view", folder, err=err)


def standing(plan: Plan) -> str:
    """The objective, and how far from the best it can be."""
    if plan.status == "partial":
        proof = f"serves {plan.served_share:.2%} of the demand"
    elif plan.status == "optimal":
        proof = "proved by its bound"
    elif plan.lower_bound is None:
        proof = "no lower bound"
    else:
        proof = f"gap {plan.gap:.2%} to the lower bound of {number(plan.lower_bound)}"
    objective = f"{objective_name(plan)} {number(plan.objective)}"
    effort = f"{plan.method}, {plan.solve_seconds:.1f} s"
    return f"{plan.status.capitalize()}: {objective}, {proof} ({effort})."
