"""What a comparison or a sweep found: a verdict, a table and charts."""

from collections.abc import Iterator

import pandas as pd

from planner.core.run import OPTIMAL_GAP
from planner.core.wording import count, name_some, number
from planner.plan.presentation import Chart, Figure, Presentation
from planner.render.markup import sentence_case
from planner.studies.runner import FAILED, Study

_MOST_SERIES = 8


def present_grid(study: Study) -> Presentation:
    results = study.results
    complete = results[results["status"].isin(["optimal", "feasible"])]
    comparing = study.varied == ["method"]
    if not len(complete):
        verdict = "No run met the demand."
    elif comparing:
        verdict = _best_method(study, complete)
    else:
        by_objective = complete.groupby(pd.Series(study.objectives), sort=False)
        verdict = " ".join(_range(study, name, runs) for name, runs in by_objective)
        if short := (results["status"] == "partial").sum():
            verdict += f" The demand is not met in {count(short, 'run')}."
    figures = [
        Figure("Runs", f"{len(results):,}"),
        Figure("Meet the demand", f"{len(complete):,}"),
        Figure("Proved optimal", f"{(results['status'] == 'optimal').sum():,}"),
        Figure("Solver time", f"{results['seconds'].sum():,.1f} s"),
    ]
    return Presentation(
        verdict,
        figures,
        charts=list(_charts(study)),
        tables={"Runs": _run_table(study)},
        attention=list(troubles(study)),
        assumptions=list(_reading_notes(study)),
    )


def troubles(study: Study) -> Iterator[str]:
    """The study's warnings, then each distinct message of its runs with the runs that gave it."""
    yield from study.warnings
    for column, verb in (("error", ", the run failed"), ("warnings", "")):
        for message, runs in study.results.groupby(column, sort=False):
            names = [_name(study, run) for _, run in runs.iterrows()]
            if len(study.varied) > 1:
                names = [f"({name})" for name in names]
            lead = "With" if study.base is None else "Without"
            yield f"{lead} {name_some(names, most=3)}{verb}: {message}"


def _name(study: Study, run: pd.Series) -> str:
    return ", ".join(f"{key} {_shown(run[key])}" for key in study.varied)


def _shown(value: object) -> str:
    return number(value) if isinstance(value, float) else str(value)


def _best_method(study: Study, complete: pd.DataFrame) -> str:
    ranked = complete.sort_values("objective", kind="stable")
    tied = ranked["above_best"] <= OPTIMAL_GAP
    proof = ", proved optimal" if (ranked["status"][tied] == "optimal").any() else ""
    verdict = (
        f"The best plan is from {name_some(ranked['method'][tied])}: "
        f"{study.objectives[0]} {number(ranked['objective'].iloc[0])}{proof}."
    )
    behind = [f"{run.method} {run.above_best:+.2%}" for run in ranked[~tied].itertuples()]
    return f"{verdict} Against it: {', '.join(behind)}." if behind else verdict


def _range(study: Study, objective: str, complete: pd.DataFrame) -> str:
    low, high = (complete.iloc[complete["objective"].argsort().iloc[end]] for end in (0, -1))
    lead = f"{sentence_case(objective)}:"
    if low["objective"] == high["objective"]:
        return f"{lead} {number(low['objective'])} wherever the demand is met."
    return (
        f"{lead} from {number(low['objective'])} ({_name(study, low)}) "
        f"to {number(high['objective'])} ({_name(study, high)})."
    )


def _objectives(study: Study) -> dict[str, pd.Series]:
    """A column for each meaning that the varied settings give the objective."""
    names, values = pd.Series(study.objectives), study.results["objective"]
    return {sentence_case(name): values.where(names == name) for name in names.unique()}


def _run_table(study: Study) -> pd.DataFrame:
    results = study.results
    columns = {"Method" if key == "method" else key: results[key] for key in study.varied}
    columns |= {"Status": results["status"], **_objectives(study)}
    if results["gap"].notna().any():
        columns["Gap (%)"] = (100 * results["gap"]).round(2)
    if "above_best" in results:
        columns["Above best (%)"] = (100 * results["above_best"]).round(2)
    if (results["served_share"] < 1).any():
        columns["Served (%)"] = 100 * results["served_share"]
    return pd.DataFrame(columns | {"Sites on": results["sites_on"], "Seconds": results["seconds"]})


def _reading_notes(study: Study) -> Iterator[str]:
    if "seed" in study.varied and len(study.varied) > 1:
        yield "Each point of a chart is the mean over the seeds."
    if (study.results["status"] == "partial").any():
        yield "The objective's chart omits the plans that do not meet the demand."


def _charts(study: Study) -> Iterator[Chart]:
    results = study.results[study.results["status"] != FAILED]
    complete = results["status"] != "partial"
    measures = {
        name: values[results.index].where(complete) for name, values in _objectives(study).items()
    }
    if not complete.all():
        measures["Demand served (%)"] = 100 * results["served_share"]
    measures |= {"Sites on": results["sites_on"], "Solve time (s)": results["seconds"]}
    keys = [key for key in study.varied if key != "seed"] or study.varied
    for across in [key for key in keys if key != "method"] or keys:
        for label, values in measures.items():
            yield _chart(results, values.rename(label), across, [k for k in keys if k != across])


def _chart(results: pd.DataFrame, values: pd.Series, across: str, others: list[str]) -> Chart:
    """A series for each combination of the other keys; if those are too many, their mean."""
    label, averaged = str(values.name), []
    others = sorted(others, key=lambda key: key != "method")
    while others and len(results[others].drop_duplicates()) > _MOST_SERIES:
        averaged.append(others.pop())
    names = [
        ", ".join(_shown(run[k]) if k == "method" else f"{k} {_shown(run[k])}" for k in others)
        for run in results.to_dict("records")
    ]
    series = pd.Series(names, results.index, dtype=str).replace("", label)
    means = values.groupby([results[across], series]).mean().unstack()
    data = means.reindex(index=results[across].unique(), columns=series.unique())
    ordered = across != "seed" and results[across].dtype.kind in "if"
    data = (data.sort_index() if ordered else data).rename_axis(across).reset_index()
    title = f"{label} by {across}" + (f", mean over {', '.join(averaged)}" if averaged else "")
    return Chart(title, "line" if ordered else "bar", data, across, label)
