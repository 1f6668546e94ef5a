"""What an outage study found: the critical sites, in words, in charts and on the map."""

import geopandas as gpd
import pandas as pd

from planner.core.run import OPTIMAL_GAP
from planner.core.wording import count, name_some, number
from planner.models.dispatch import objective_name, present
from planner.plan.plan import Plan
from planner.plan.presentation import Chart, Figure, Layer, Presentation
from planner.studies.findings import troubles
from planner.studies.runner import FAILED, Study

_MOST_BARS = 12
_LOST, _EXTRA, _EXTRA_SHARE = "Demand lost", "Extra cost", "Extra cost (%)"


def present_outages(study: Study, base: Plan) -> Presentation:
    """It describes the base plan, so that the map can draw the two together."""
    own = present(base)
    done = study.results[study.results["status"] != FAILED]
    critical = done[done["lost_demand"] > 0]
    costly = done[done["lost_demand"] == 0]
    table = _table(study.results, base)
    figures = [
        Figure("Outages", f"{len(study.results):,}"),
        Figure("Lose demand", f"{len(critical):,}"),
        Figure(f"Best plan's {objective_name(base)}", number(base.objective)),
    ]
    if len(costly):
        figures.append(Figure("Median extra cost", _extra(costly["extra_cost"].median(), base)))
    return Presentation(
        _verdict(critical, costly, base, own.site_noun),
        figures,
        site_columns=own.site_columns,
        user_columns=own.user_columns,
        site_noun=own.site_noun,
        user_noun=own.user_noun,
        utilisation=own.utilisation,
        coverage=own.coverage,
        layers=_layers(table, base),
        charts=[
            _ranking("Most demand lost", table.loc[critical.index], _LOST),
            _ranking("Costliest outages that lose no demand", table.loc[costly.index], _EXTRA),
        ],
        tables={"Outages, the worst first": table},
        attention=[*_beaten(costly, base), *troubles(study)],
        assumptions=["A plan that loses demand can cost less than one that serves it all."][
            : len(critical)
        ],
    )


def _extra(cost: float, base: Plan) -> str:
    return f"{cost / abs(base.objective):+.1%}" if base.objective else number(cost)


def _verdict(critical: pd.DataFrame, costly: pd.DataFrame, base: Plan, noun: str) -> str:
    if len(critical):
        worst = critical.iloc[0]
        share = base.served_share - worst["served_share"]
        return (
            f"{count(len(critical), f'critical {noun}')}: {name_some(critical['site'])}. "
            f"Losing {worst['site']} leaves {share:.2%} of the demand unserved."
        )
    if not len(costly):
        return "Every outage run failed."
    worst = costly.iloc[0]
    return (
        f"No outage of one {noun} loses demand. The costliest is {worst['site']}, "
        f"at {_extra(worst['extra_cost'], base)}."
    )


def _beaten(costly: pd.DataFrame, base: Plan) -> list[str]:
    cheaper = costly["site"][costly["extra_cost"] < -OPTIMAL_GAP * abs(base.objective)]
    if not len(cheaper) or base.status == "partial":
        return []
    return [
        f"Without {name_some(cheaper)} the plan found is cheaper than the first one. Either that "
        "site had to stay on, or the first plan is not the best: a longer --time-limit may help."
    ]


def _table(results: pd.DataFrame, base: Plan) -> pd.DataFrame:
    share = results["extra_cost"] / (abs(base.objective) or float("nan"))
    columns = {
        "Site": results["site"],
        "Status": results["status"],
        _LOST: results["lost_demand"],
        _EXTRA: results["extra_cost"],
        _EXTRA_SHARE: (100 * share).round(2),
        "Gap (%)": (100 * results["gap"]).round(2),
        "Users moved": results["users_moved"],
        "Taken over by": results["taken_over_by"],
        "Switched on": results["switched_on"],
    }
    return pd.DataFrame(columns)


def _ranking(title: str, table: pd.DataFrame, column: str) -> Chart:
    return Chart(title, "bar", table[["Site", column]].head(_MOST_BARS), y_label=column)


def _layers(table: pd.DataFrame, base: Plan) -> list[Layer]:
    places = base.sites.geometry.set_axis(base.sites["id"]).loc[table["Site"]]
    sites = gpd.GeoDataFrame(table, geometry=places.set_axis(table.index))
    critical, costly = sites[sites[_LOST] > 0], sites[sites[_LOST] == 0]
    colour = _EXTRA_SHARE if base.objective else _EXTRA
    layers = [
        Layer("Cost of losing a site", costly, colour, _EXTRA, f"{colour}. Larger is costlier."),
        Layer(
            "Critical sites",
            critical,
            width_by=_LOST,
            legend="Their loss leaves demand unserved. Larger loses more.",
            alert=True,
        ),
    ]
    return [layer for layer in reversed(layers) if len(layer.features)]
