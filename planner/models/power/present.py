"""What a `power` plan has to say: to the terminal, the map and the report."""

import numpy as np
import pandas as pd

from planner.core.wording import count, name_some, number
from planner.models.covering.audit import numbers
from planner.models.covering.shortfalls import share_in_words
from planner.models.power import energy_bill, phones, uses_radio
from planner.models.radio_map import add_radio
from planner.plan.plan import Plan
from planner.plan.presentation import Chart, Figure, Presentation

_AT_THE_LIMIT = 0.99


def present(plan: Plan) -> Presentation:
    sites, settings = plan.sites, plan.settings
    on = sites["on"].to_numpy(bool)
    capacity, radius_m = numbers(sites, "capacity"), numbers(sites, "radius_m")
    limited = on & np.isfinite(capacity) & (capacity > 0)
    utilisation = pd.Series(
        numbers(sites, "load") / np.where(limited, capacity, np.nan), sites.index
    )
    served = int(plan.users["site"].notna().sum())
    share = share_in_words(
        plan.served_share, settings["coverage"] if plan.status == "partial" else 1.0
    )
    presentation = Presentation(
        verdict=_verdict(plan, served, share),
        figures=[
            Figure("Sites on", f"{on.sum():,} of {len(on):,}"),
            Figure("Demand served", f"{share}, {count(served, 'user')}"),
        ],
        site_columns={"radius_m": "Radius (m)", "user_count": "Users", "load": "Load"},
        user_columns={"demand": "Demand", "distance_m": "Distance (m)"},
        utilisation=utilisation,
    )
    if limited.any():
        presentation.site_columns["capacity"] = "Capacity"
    if settings["energy"] == "earth":
        energy_bill.add_to(presentation, plan, comparable=_baseline_objective(plan) is not None)
        phones.add_to(presentation, plan)
    else:
        _add_cost(presentation, plan)
    if uses_radio(settings):
        _add_cells(presentation, plan)
    if radius_m[on].any():
        median, largest = (number(of(radius_m[on]), 4) for of in (np.median, np.max))
        label = "Furthest user" if uses_radio(settings) else "Radius"
        presentation.figures.append(Figure(label, f"{median} m median, {largest} m largest"))

    stretched = on & (radius_m >= _AT_THE_LIMIT * numbers(sites, "max_radius_m"))
    if stretched.any():
        presentation.attention.append(
            f"Within 1% of max_radius_m: {count(stretched.sum(), 'site')} "
            f"({name_some(sites['id'][stretched])})."
        )
    presentation.assumptions += _assumptions(plan)
    return presentation


def _add_cells(presentation: Presentation, plan: Plan) -> None:
    labels = {"azimuth_deg": "Azimuth (°)", "tilt_deg": "Tilt (°)", "frequency_ghz": "Band (GHz)"}
    presentation.site_columns["radius_m"] = "Furthest user (m)"
    presentation.site_columns |= {name: labels[name] for name in labels if name in plan.sites}
    presentation.user_columns["signal_dbm"] = "Signal (dBm)"
    add_radio(presentation, plan)


def _baseline_objective(plan: Plan) -> float | None:
    """The baseline's, unless the two plans serve different demand and so cannot be compared."""
    baseline = plan.details.get("baseline")
    if not baseline:
        return None
    both_enough = (
        min(baseline["served_share"], plan.served_share) >= plan.settings["coverage"] - 1e-9
    )
    alike = both_enough or abs(baseline["served_share"] - plan.served_share) < 1e-9
    return baseline["objective"] if alike else None


def _verdict(plan: Plan, served: int, share: str) -> str:
    on = int(plan.sites["on"].sum())
    whom = f"{share} of the demand"
    if served == len(plan.users):
        whom = f"all {served:,} users" if served > 1 else "the one user"
    verdict = f"Run {on:,} of {count(len(plan.sites), 'site')} to serve {whom}."
    baseline = _baseline_objective(plan)
    if baseline is None and "baseline" in plan.details:
        share = share_in_words(plan.details["baseline"]["served_share"])
        return f"{verdict} Sending each user to its nearest site with room would serve {share}."
    if baseline is None or baseline <= 0:
        return verdict
    saving = 1 - plan.objective / baseline
    verb = "draws" if plan.settings["energy"] == "earth" else "costs"
    change = f"{abs(saving):.1%} {'less' if saving > 0 else 'more'} than"
    change = "the same as" if abs(saving) < 5e-4 else change
    return f"{verdict} That {verb} {change} sending each user to its nearest site with room."


def _add_cost(presentation: Presentation, plan: Plan) -> None:
    presentation.site_columns["cost"] = "Cost"
    presentation.figures.append(Figure("Cost", number(plan.objective)))
    if baseline := _baseline_objective(plan):
        saving = f"{1 - plan.objective / baseline:.1%} of {number(baseline)}"
        presentation.figures.append(Figure("Saving against nearest", saving))

    on = plan.sites["on"].to_numpy(bool)
    fixed, at_sites = (numbers(plan.sites, column)[on].sum() for column in ("fixed_cost", "cost"))
    parts = pd.Series(
        {"Fixed": fixed, "Radius": at_sites - fixed, "Links": plan.objective - at_sites}
    )
    parts = parts[parts.abs() > 1e-6 * abs(plan.objective)]
    if len(parts) > 1:
        data = pd.DataFrame({"Part": parts.index, "Cost": parts.to_numpy()})
        presentation.charts.append(Chart("Where the cost goes", "bar", data, y_label="Cost"))
    c, alpha = (number(plan.settings[key]) for key in ("c", "alpha"))
    presentation.assumptions.append(
        f"A site that is on costs its fixed_cost + {c} × radius^{alpha}, with the radius in "
        "metres. For watts, money and CO2, plan with energy = earth."
    )


def _assumptions(plan: Plan) -> list[str]:
    lines = ["Each user is served whole by one site. The plan is chosen without interference."]
    if "links" in plan.tables:
        lines.append("Only the pairs in the links table can be served, and their costs are added.")
    if "baseline" in plan.details:
        lines.append(
            "The baseline, nearest, joins the closest pair of a user and a site with room, again "
            "and again. Its sites reach only as far as they must, and its unused ones are off."
            + " Here the closest pair is that of the least loss."
            * uses_radio(plan.settings)
        )
    return lines
