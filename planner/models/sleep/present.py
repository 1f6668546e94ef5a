"""This module says what the terminal, the map and the report show of a `sleep` plan."""

import io
import zipfile
import zlib
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from planner.core.messages import Fix, Message
from planner.core.wording import count, number
from planner.models.covering.audit import numbers
from planner.models.covering.shortfalls import share_in_words
from planner.models.radio_map import add_radio
from planner.models.sleep import KWH_PLACES, SERVICE_FILE, SleepSettings, periods
from planner.models.sleep.cells import planned_cells, scheduled
from planner.plan.plan import Plan
from planner.plan.presentation import Chart, Figure, Periods, Presentation, led_by

_PLANS = {"kwh": "This schedule", "greedy_kwh": "Greedy", "all_awake_kwh": "All awake"}
_SPREADS = {
    "load_percent": ("Load of the awake cells", "Load (%)", "cells and periods"),
    "sinr_db": ("SINR", "SINR (dB)", "traffic"),
    "rate_mbps": ("User rate", "Rate (Mbit/s)", "traffic"),
}
_WINDOW_LABELS = {
    "site": "Cell",
    "layer": "Layer",
    "sleep_at": "Sleeps at",
    "wake_at": "Wakes at",
    "hours": "Hours",
    "mean_mbps": "Its traffic (Mbit/s)",
    "taken_over_by": "Taken over by",
    "shares": "Their shares",
}
_REASONS = {
    "keep_layer": "Its layer stays awake (keep_layer)",
    "status": "Its status is on",
    "counters": "Its traffic is not known, or cannot be placed",
    "sleep_hours": "No period lies within sleep_hours",
    "max_windows": "max_windows is 0",
    "coverage": "No other awake cell covers some of its users",
    "keep_weak": "No other awake cell reaches some weak users (keep_weak)",
    "max_loss_db": "Some users would lose too much signal (max_loss_db)",
    "traffic": "Its users would overload other cells, or cost more there",
}
_TIGHT_GROWTH = 0.05
_NOTABLE_RATE = 0.75  # Of the rate with all awake.


def present(plan: Plan) -> Presentation:
    """Return the saving, the schedule, and the service before and after."""
    table, settings = plan.tables["periods"], SleepSettings.of(plan.settings)
    kwh = {name: float(table[name].sum()) for name in _PLANS}
    kwh = {name: kwh["kwh"] + round(each - kwh["kwh"], KWH_PLACES) for name, each in kwh.items()}
    saved_kwh = kwh["all_awake_kwh"] - kwh["kwh"]
    sleepers = int((plan.sites["hours_asleep"] > 0).sum())
    span = number(len(table) * settings.period_hours)
    verdict = led_by(
        f"Let {sleepers:,} of {count(len(plan.sites), 'cell')} sleep.",
        f" That saves {_share(saved_kwh, kwh['all_awake_kwh'])} of the energy with all awake, "
        f"over {span} h.",
    )
    presentation = Presentation(
        verdict=verdict
        if sleepers
        else "Keep every cell awake: no sleep was found that holds and pays.",
        figures=[Figure(f"Saving in {span} h", _in_words(saved_kwh, settings))],
        site_columns={
            "layer": "Layer",
            "hours_asleep": "Hours asleep",
            "load": "Highest load",
            "load_all_awake": "Highest with all awake",
            "saved_kwh": "Saved (kWh)",
            "stays_awake": "Kept awake by",
        },
        user_columns={"mean_mbps": "Mean traffic (Mbit/s)"},
        site_noun="cell",
        assumptions=_assumptions(plan),
    )
    if plan.served_share < 1 - 1e-9:
        share = share_in_words(plan.served_share)
        presentation.add_to_verdict(
            f"In the busiest period, the cells cover {share} of the traffic."
        )
    by_day = table["cells_asleep"].iloc[table["demand_mbps"].argmax()]
    spans_a_day = len(table) > 1 and len(table) * settings.period_hours >= 24
    if by_day and spans_a_day and settings.sleep_hours == "all":
        fix = Fix("To let cells sleep only at night", settings={"sleep_hours": "23-06"})
        text = f"Asleep even in the busiest period: {count(by_day, 'cell')}."
        presentation.attention.append(Message(text, fix, subject="sleep_hours"))
    _add_energy(presentation, plan, kwh)
    _add_growth(presentation, plan)
    _add_periods(presentation, plan)
    _add_layers(presentation, plan)
    _add_service(presentation, plan)
    presentation.tables["Sleep and wake times"] = plan.tables["windows"].rename(
        columns=_WINDOW_LABELS
    )
    awake = plan.sites.reindex(columns=["id", "layer", "stays_awake"]).dropna()
    if len(awake := awake.replace({"stays_awake": _REASONS})):
        awake.columns = ["Cell", "Layer", "Why"]
        presentation.tables["Cells that never sleep"] = awake
    return presentation


def _share(part: float, whole: float) -> str:
    return f"{part / whole if whole else 0:z.1%}"


def _in_words(kwh: float, settings: SleepSettings) -> str:
    money, co2_kg = kwh * settings.price_per_kwh, kwh * settings.co2_kg_per_kwh
    price = f"{number(money, 3)} {settings.currency}"
    return led_by(f"{number(kwh, 4)} kWh", f", {price}, {number(co2_kg, 3)} kg CO2")


def _add_layers(presentation: Presentation, plan: Plan) -> None:
    """Add the saving, the sleep and the load of each layer, if there are several."""
    sites = plan.sites.assign(sleeps=plan.sites["hours_asleep"] > 0)
    if "layer" not in sites or sites["layer"].nunique() < 2:
        return
    layers = sites.sort_values("frequency_ghz", kind="stable").groupby("layer", sort=False)
    columns = {
        "Cells": ("id", "size"),
        "Cells that sleep": ("sleeps", "sum"),
        "Mean hours asleep": ("hours_asleep", "mean"),
        "Saved (kWh)": ("saved_kwh", "sum"),
        "Highest load": ("load", "max"),
        "Highest with all awake": ("load_all_awake", "max"),
    }
    table = layers.agg(**columns)
    presentation.tables["Layers"] = table.rename_axis("Layer").reset_index()
    each = (f"{asleep:,} of {cells:,} on {name}" for name, cells, asleep, *_ in table.itertuples())
    presentation.add_to_verdict(f"The cells that sleep are {', '.join(each)}.")
    if len(labels := plan.tables["periods"]["period"]) > 1:
        data = pd.DataFrame(scheduled(plan, "on")).groupby(sites["layer"].to_numpy()).sum()
        data = data.loc[table.index].T.set_axis(labels).reset_index(names="Period")
        presentation.charts.insert(
            1, Chart("Cells awake by layer", "bar", data, "Period", "Cells", stacked=True)
        )


def _add_energy(presentation: Presentation, plan: Plan, kwh: dict[str, float]) -> None:
    table, settings = plan.tables["periods"], SleepSettings.of(plan.settings)
    has_greedy = plan.method != "greedy" and np.isfinite(numbers(table, "greedy_kwh")).all()
    shown = [name for name in _PLANS if name != "greedy_kwh" or has_greedy]
    spans = {"Energy": 1.0}
    if days := periods.whole_days(len(table), settings.period_hours):
        spans["Energy a year"] = 365 / days
        yearly = _in_words((kwh["all_awake_kwh"] - kwh["kwh"]) * 365 / days, settings)
        presentation.figures.append(Figure("Saving a year", yearly))
    if has_greedy:
        theirs = _share(kwh["all_awake_kwh"] - kwh["greedy_kwh"], kwh["all_awake_kwh"])
        more = led_by(
            f"{number(kwh['greedy_kwh'] - kwh['kwh'], 4)} kWh", f"; greedy saves {theirs}"
        )
        presentation.figures.append(Figure("Saving against greedy", more))
    for title, factor in spans.items():
        used = factor * np.array([kwh[name] for name in shown])
        columns: dict[str, Any] = {"Plan": [_PLANS[name] for name in shown]}
        for label, rate in (
            ("kWh", 1.0),
            (settings.currency, settings.price_per_kwh),
            ("kg CO2", settings.co2_kg_per_kwh),
        ):
            columns |= {label: used * rate, f"{label} over this schedule": (used - used[0]) * rate}
        presentation.tables[title] = pd.DataFrame(columns)
    least, most = table["cells_asleep"].min(), table["cells_asleep"].max()
    asleep = f"{least:,} to {most:,} at a time" if most > least else f"{most:,}"
    presentation.figures.append(Figure("Cells asleep", asleep))
    if len(table) > 1:
        saved = {_PLANS[name]: table["all_awake_kwh"] - table[name] for name in shown[:-1]}
        data = pd.DataFrame({"Period": table["period"]} | saved).round(KWH_PLACES)
        presentation.charts.append(Chart("Saving against all awake", "bar", data, "Period", "kWh"))


def _add_growth(presentation: Presentation, plan: Plan) -> None:
    table = plan.tables["periods"]
    to_limit, to_full = (numbers(table, f"growth_to_{end}") for end in ("limit", "full"))
    if np.isinf(to_limit).all():
        return
    # Rounded down, since each is a promise.
    limit, full = (np.floor(1e4 * each.min()) / 1e4 for each in (to_limit, to_full))
    until_full = f", {full:.2%} until a cell is full" if full < np.inf else ""
    words = led_by(f"{limit:.2%} within its limits", until_full)
    presentation.figures.append(Figure("More traffic that it bears", words))
    if limit < _TIGHT_GROWTH and table["cells_asleep"].any():
        presentation.attention.append(
            f"{limit:.2%} more traffic in period {table['period'].iloc[to_limit.argmin()]} takes a "
            "cell to its limit. To plan for more, allow more headroom."
        )
    presentation.tables["Periods"] = pd.DataFrame(
        {
            "Period": table["period"],
            "Traffic (Mbit/s)": table["demand_mbps"],
            "Given up (Mbit/s)": table["given_up_mbps"],
            "Cells asleep": table["cells_asleep"],
            "kWh": table["kwh"],
            "All awake (kWh)": table["all_awake_kwh"],
            "More traffic within limits (%)": 100 * to_limit,
            "Until a cell is full (%)": 100 * to_full,
        }
    ).drop(columns=[] if SleepSettings.of(plan.settings).coverage < 1 else ["Given up (Mbit/s)"])


def _add_periods(presentation: Presentation, plan: Plan) -> None:
    """Add the map's slider, and the picture of the cells by period."""
    table, ids = plan.tables["periods"], plan.sites["id"]
    labels = [str(label) for label in table["period"]]
    settings, by_cell = SleepSettings.of(plan.settings), partial(scheduled, plan)
    on, load = by_cell("on") > 0, by_cell("load")
    used = load / np.maximum(by_cell("load_all_awake"), settings.max_load)
    presentation.utilisation = pd.Series(used.max(axis=1), plan.sites.index)
    times, quietest = periods.boundaries(labels, settings.period_hours), on.sum(axis=0).argmin()
    presentation.periods = slider = Periods(
        labels=times[:-1],
        on=on,
        load=used,
        site_facts={"Load": load, "Load with all awake": by_cell("load_all_awake")},
        captions=[f"{count(asleep, 'cell')} asleep" for asleep in table["cells_asleep"]],
        first=int(quietest),
    )
    slider.site_facts["Draw (W)"] = by_cell("draw_w")
    if service := _service(plan, (len(labels), len(plan.users))):
        slider.user_site = service["server"]
        slider.user_facts = {"SINR (dB)": service["sinr_db"], "Rate (Mbit/s)": service["rate_mbps"]}
    add_radio(
        presentation, planned_cells(plan), period=int(quietest), load=load[:, quietest], shown=None
    )

    order = np.lexsort((np.nan_to_num(used).sum(axis=1), (~on).argmax(axis=1), (~on).sum(axis=1)))
    data = pd.DataFrame(np.where(on, used, np.nan)[order[::-1]], columns=labels)
    data.insert(0, "Cell", ids.to_numpy()[order[::-1]], allow_duplicates=True)
    presentation.charts.insert(
        0, Chart("Cells by period: share of the load limit", "matrix", data, "Period", "Cell")
    )


def _service(plan: Plan, shape: tuple[int, int]) -> dict[str, Any]:
    """Return each user's service by period, or nothing if the file is gone or no longer fits."""
    try:
        with np.load(io.BytesIO(plan.archives[SERVICE_FILE]), allow_pickle=False) as arrays:
            found = {name: arrays[name].T for name in ("server", "sinr_db", "rate_mbps")}
    except (KeyError, ValueError, OSError, EOFError, zipfile.BadZipFile, zlib.error):
        return {}
    fits = all(each.shape == shape[::-1] for each in found.values())
    return found if fits and found["server"].max() < len(plan.sites) else {}


def _add_service(presentation: Presentation, plan: Plan) -> None:
    before, after, percentiles = (
        plan.details[key] for key in ("all_awake", "schedule", "percentiles")
    )
    if not (before and after):
        return
    was, now = (each["rate_mbps"][percentiles.index(50)] for each in (before, after))
    if now < _NOTABLE_RATE * was:
        presentation.add_to_verdict(
            f"The median user rate falls from {was:.1f} to {now:.1f} Mbit/s."
        )
    rows = []
    for key, (title, label, whole) in _SPREADS.items():
        data = pd.DataFrame(
            {"Percentile": percentiles, "This schedule": after[key], "All awake": before[key]}
        )
        presentation.charts.append(Chart(title, "line", data, f"Percentile of the {whole}", label))
        for name, each in (("All awake", before), ("This schedule", after)):
            rows.append([label, name, *(each[key][percentiles.index(p)] for p in (5, 50, 95))])
    columns = ["Figure", "Plan", "5th percentile", "Median", "95th percentile"]
    presentation.tables["Service before and after"] = pd.DataFrame(rows, columns=columns)


def _assumptions(plan: Plan) -> list[str]:
    settings, period_count = SleepSettings.of(plan.settings), len(plan.tables["periods"])
    is_days = periods.whole_days(period_count, settings.period_hours)
    names = ("max_load", "coverage", "keep_layer", "keep_weak", "max_loss_db", "sleep_hours")
    limits = (f"{n} = {value}" for n in names if (value := getattr(settings, n)) is not None)
    return [
        f"A cell covers a phone from {settings.cover_in_words}. Traffic stays on its layer while a "
        "cell there covers it, and otherwise goes to the strongest cell that does. Signals are "
        "medians from a path-loss model, and only the downlink's load is planned. Try a schedule "
        "on a few cells first.",
        f"The schedule is held to {', '.join(limits)}.",
        "Cells interfere by their overlap and their loads (Siomina and Yuan, 2012)."
        " A user's rate is what one download would get of its cell's spare time.",
        "By the EARTH model, a cell draws transceivers × (P0 + slope × Pmax × load) awake, and "
        "transceivers × Psleep asleep or out of service. Unless the sites give their own, those "
        "figures are of 2011's equipment, and the savings are not a real network's.",
        f"Loads and energy are for the traffic given, plus headroom of {settings.headroom:.0%}."
        f" Each change of state counts for {number(settings.switch_wh)} Wh.",
        f"A kWh costs {number(settings.price_per_kwh)} {settings.currency} and "
        f"{number(settings.co2_kg_per_kwh)} kg of CO2. "
        + (
            "A year is 365 such days."
            if is_days
            else "The periods are not whole days, so no year is given."
        ),
        "The map's rasters are of the period with the most cells asleep. Users' "
        f"cells in the tables are of the busiest, {plan.details['busiest_period']}.",
    ]
