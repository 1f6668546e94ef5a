"""This module says what the terminal, the map and the report show of a `power` plan."""

import numpy as np
import pandas as pd

from planner.core.wording import count, name_some, number
from planner.models.covering.audit import numbers
from planner.models.covering.shortfalls import share_in_words
from planner.models.headline import against_nearest, area_of, demand_noun, fair_baseline, km2
from planner.models.power import PowerSettings, energy_bill, phones
from planner.models.power.cells import planned_cells
from planner.models.radio_map import add_radio
from planner.plan.plan import Plan
from planner.plan.presentation import Chart, Figure, Presentation, led_by, part_of

_AT_THE_LIMIT = 0.99


def present(plan: Plan) -> Presentation:
    """Return the verdict, the figures and the layers of a plan."""
    sites, settings = plan.sites, PowerSettings.of(plan.settings)
    on = sites["on"].to_numpy(bool)
    capacity, radius_m = numbers(sites, "capacity"), numbers(sites, "radius_m")
    limited = on & np.isfinite(capacity) & (capacity > 0)
    utilisation = pd.Series(
        numbers(sites, "load") / np.where(limited, capacity, np.nan), sites.index
    )
    served, area = int(plan.users["site"].notna().sum()), area_of(plan)
    share = share_in_words(
        plan.served_share, settings.coverage if plan.status == "partial" else 1.0
    )
    presentation = Presentation(
        verdict=f"Run {on.sum():,} of {count(len(on), 'site')} to ",
        figures=[Figure("Sites on", part_of(on.sum(), len(on)))],
        site_columns={"radius_m": "Radius (m)", "user_count": "Users", "load": "Load"},
        user_columns={"demand": "Demand", "distance_m": "Distance (m)"},
        utilisation=utilisation,
    )
    if area:
        _add_area(presentation, plan)
    else:
        whom = f"all {served:,} users" if served > 1 else "the one user"
        is_all = served == len(plan.users) and plan.served_share > 1 - 1e-9
        presentation.verdict += f"serve {whom if is_all else f'{share} of the demand'}."
        amount = led_by(share, f", {count(served, 'user')}")
        presentation.figures.append(Figure("Demand served", amount))
    # No watts are saved by sites that could not carry the traffic. And a baseline with many small
    # disks pays most for the size of the pixels, which is our own choice.
    is_earth = settings.energy == "earth"
    presentation.claims_saving = not (area or (is_earth and np.isinf(capacity[on]).any()))
    if presentation.claims_saving:
        presentation.add_to_verdict(_comparison(plan, "draws" if is_earth else "costs"))
    if limited.any():
        presentation.site_columns["capacity"] = "Capacity"
    if is_earth:
        energy_bill.add_to(presentation, plan)
        phones.add_to(presentation, plan)
    else:
        _add_cost(presentation, plan)
    if settings.uses_radio:
        _add_cells(presentation, plan)
    if radius_m[on].any():
        median, largest = (number(of(radius_m[on]), 4) for of in (np.median, np.max))
        label = f"Furthest {'pixel' if area else 'user'}" if settings.uses_radio else "Radius"
        radii = led_by(f"{median} m median", f", {largest} m largest")
        presentation.figures.append(Figure(label, radii))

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
    presentation.site_columns["radius_m"] = f"Furthest {'pixel' if area_of(plan) else 'user'} (m)"
    presentation.site_columns |= {name: labels[name] for name in labels if name in plan.sites}
    presentation.user_columns["signal_dbm"] = "Signal (dBm)"
    add_radio(presentation, planned_cells(plan))


def _add_area(presentation: Presentation, plan: Plan) -> None:
    area_km2 = numbers(plan.users, "area_km2")
    covered = np.average(plan.users["site"].notna(), weights=area_km2)
    share, whole = share_in_words(covered), km2(area_km2.sum())
    presentation.verdict += f"cover {'all' if covered == 1 else share} of an area of {whole}."
    presentation.figures.append(Figure("Area covered", led_by(share, f" of {whole}")))
    presentation.site_columns["user_count"] = "Pixels"
    if demand_noun(plan) == "area":
        presentation.site_columns["load"] = "Area (km²)"
        presentation.user_columns["demand"] = "Area (km²)"


def _comparison(plan: Plan, verb: str) -> str:
    baseline = plan.details.get("baseline")
    if not baseline or fair_baseline(plan) is not None:
        return against_nearest(plan, verb, "user")
    share = share_in_words(baseline["served_share"])
    used = count(int(plan.sites["baseline_on"].sum()), "site")
    return f"Giving each user its nearest site with room serves {share}, from {used}."


def _add_cost(presentation: Presentation, plan: Plan) -> None:
    c, alpha = number((settings := PowerSettings.of(plan.settings)).c), number(settings.alpha)
    presentation.site_columns["cost"] = "Cost (units)"
    if presentation.claims_saving and (baseline := fair_baseline(plan)):
        change = 1 - plan.objective / baseline
        label = "Saving against nearest" if change >= 0 else "Extra cost over nearest"
        amount = led_by(f"{abs(change):.1%}", f" of {number(baseline)} units")
        presentation.figures.append(Figure(label, amount))

    on = plan.sites["on"].to_numpy(bool)
    fixed, at_sites = (numbers(plan.sites, column)[on].sum() for column in ("fixed_cost", "cost"))
    parts = pd.Series(
        {"Fixed": fixed, "Radius": at_sites - fixed, "Links": plan.objective - at_sites}
    )
    parts = parts[parts.abs() > 1e-6 * abs(plan.objective)]
    radii = "squared radii (m²)" if (c, alpha) == ("1", "2") else f"{c} × (radius in m)^{alpha}"
    meaning = {"Fixed": "fixed costs", "Radius": radii, "Links": "link costs"}
    terms = " and ".join(meaning[part] for part in parts.index)
    cost = led_by(f"{number(plan.objective)} units", f", the sum of {terms}" * bool(terms))
    presentation.figures.insert(2, Figure("Cost", cost))
    if len(parts) > 1:
        data = pd.DataFrame({"Part": parts.index, "Cost": parts.to_numpy()})
        presentation.charts.append(
            Chart("Where the cost goes", "bar", data, y_label="Cost (units)")
        )
    presentation.assumptions.append(
        f"A site that is on costs its fixed_cost + {c} × radius^{alpha}, with the radius in "
        "metres. For watts, money and CO2, plan with energy = earth."
    )


def _assumptions(plan: Plan) -> list[str]:
    noun = "pixel" if area_of(plan) else "user"
    lines = [f"Each {noun} is served whole by one site. The plan is chosen without interference."]
    if area_of(plan) and not PowerSettings.of(plan.settings).uses_radio:
        lines.append("A disk reaches half a diagonal beyond the centre of each of its pixels.")
    if "links" in plan.tables:
        lines.append("Only the pairs in the links table can be served, and their costs are added.")
    if "baseline" in plan.details:
        lines.append(
            f"The baseline, nearest, joins the closest pair of a {noun} and a site with room, in "
            "turn, whatever max_sites is. Its sites reach only as far as they must, and its unused "
            "ones are off."
            + " Here the closest pair is that of the least loss."
            * PowerSettings.of(plan.settings).uses_radio
        )
    return lines
