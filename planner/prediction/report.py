"""This module presents a prediction to the terminal, the map, the report and the workbook."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from planner.core.arrays import NONE
from planner.core.units import unit_of_name
from planner.core.wording import count, name_some, number, percent, sentence_case
from planner.models.headline import add_caveats, km2
from planner.models.radio_map import path_profiles, surfaces
from planner.network.reception import LIMITS
from planner.plan.plan import Outcome
from planner.plan.presentation import (
    Chart,
    Figure,
    MapLayer,
    Presentation,
    SignalMap,
    Surface,
    led_by,
)
from planner.prediction import PREDICT
from planner.prediction.compute import Coverage, Pixels
from planner.prediction.outage.report import add_outage
from planner.prediction.statistics import medians, samples, summarise_layers
from planner.radio.rate import POOR_SINR_DB
from planner.render.contents import position_column, settings_table
from planner.render.document import Section, Table, bullets, chart_grid, report_page, table_html
from planner.render.facts import site_facts
from planner.render.maps.basemap import choose_basemap
from planner.render.maps.plan_scene import plan_scene
from planner.render.maps.scene import Scene
from planner.render.maps.still import still_map
from planner.render.pages import basis_section
from planner.render.workbook import workbook_bytes

_HOLES_SHOWN = 10
_LAYERS_SHOWN = 6
"""The summary and the map show so many layers, with the most cells. The files hold them all."""
_QUANTITIES = {
    "signal_dbm": ("signal", "dBm"),
    "sinr_db": ("SINR", "dB"),
    "rsrp_dbm": ("RSRP", "dBm"),
    "rate_mbps": ("rate", "Mbit/s"),
}


def present(found: Coverage) -> Presentation:
    """Return a prediction's headline, figures and tables."""
    whom, least = _whom(found), _least(found)
    area = f"an area of {km2(found.area_km2 or 0.0)}"
    shares = {f"the {whom}": found.covered_share, area: found.area_share}
    reached = [f"{percent(share)} of {what}" for what, share in shares.items() if share is not None]
    cells = found.network.mast[_as_outcome(found).sites["on"]]
    masts = count(len(set(cells)), "mast")
    presentation = Presentation(
        verdict=led_by(
            f"The signal reaches {' and '.join(reached)}.",
            f" That takes {least}, from {count(len(cells), 'cell')} on {masts}.",
        ),
        figures=[],
        site_noun="cell",
        site_columns={
            "layer": "Layer",
            "covered_demand": f"{whom} covered" if whom != "users" else "Users",
            "carried_demand": f"{whom} carried",
            "area_km2": "Best server of (km²)",
            "power_dbm": "Power (dBm)",
            "antenna_height_m": "Height (m)",
            "azimuth_deg": "Azimuth (°)",
            "tilt_deg": "Tilt (°)",
            "frequency_ghz": "Frequency (GHz)",
        },
        user_columns={
            "demand": whom,
            "limited_by": "Limited by",
            **{name: f"{title} ({unit})" for name, (title, unit) in _shown(found).items()},
            "distance_m": "Distance (m)",
        },
        assumptions=[
            f"A place is covered if some cell gives it {least}. That includes a margin of "
            f"{number(found.network.settings.margin_db)} dB. Signals are medians, {_where(found)}.",
            "On each layer, a phone joins the covering cell of the highest signal for each MHz, "
            "plus bias_db. A cell is not heard, and does not interfere, beyond its max_radius_m.",
            "A rate is what one user would get with the whole of its cell's time.",
            "A user's figures are for its own position, and a pixel's for its centre.",
        ],
    )
    if whom == "users":
        del presentation.user_columns["demand"], presentation.site_columns["covered_demand"]
    if len(found.network.carriers.layer_names) < 2:
        del presentation.site_columns["layer"]
    if found.sites["load"].nunique() > 1:
        presentation.site_columns["load"] = "Load"
    _add_figures(presentation, found, whom)
    _add_layers(presentation, found, whom)
    if found.outage:
        add_outage(presentation, found.outage, found.sites, found.users, whom)
    presentation.attention += found.warnings
    add_caveats(presentation, found.caveats)
    return presentation


def _whom(found: Coverage) -> str:
    """Return what to call the demand.

    It is not people if its mean is under 1, or if it repeats a column with a unit, such as MHz.
    """
    demand, with_units = found.users["demand"], filter(unit_of_name, found.users)
    is_people = demand.mean() >= 1 and not any(demand.equals(found.users[n]) for n in with_units)
    return "users" if (demand == 1).all() else "people" if is_people else "demand"


def _least(found: Coverage) -> str:
    words, sinr_db = found.network.settings.cover_in_words, found.settings["min_sinr_db"]
    return words + ("" if sinr_db is None else f", at {number(sinr_db)} dB of SINR")


def _where(found: Coverage) -> str:
    settings = found.network.settings
    where = f"inside {settings.indoor} buildings" if settings.indoor else "outdoors"
    if settings.indoor_loss_db:
        where = f"behind {number(settings.indoor_loss_db)} dB of walls"
    return where + (
        ", unless a user has its own indoor_loss_db" * ("indoor_loss_db" in found.users)
    )


def _shown(found: Coverage) -> dict[str, tuple[str, str]]:
    """Return the figures that the cells have, with their names and units. LoRa lacks two.

    The level that has the threshold comes first.
    """
    keys = ["signal_dbm", "sinr_db", "rsrp_dbm", "rate_mbps"]
    if found.network.settings.threshold_dbm is None:
        keys = ["rsrp_dbm", "sinr_db", "rate_mbps"]
    elif not found.network.carriers.has_rate.any():
        keys = keys[:2]
    return {key: _QUANTITIES[key] for key in keys}


def _main_layers(found: Coverage) -> list[int]:
    """Return the layers to show one by one, which are none if there is only one."""
    cells = np.bincount(found.network.carriers.layer)
    return sorted(np.argsort(-cells, kind="stable")[:_LAYERS_SHOWN]) if len(cells) > 1 else []


def _add_layers(presentation: Presentation, found: Coverage, whom: str) -> None:
    if not (shown := _main_layers(found)):
        return
    layers, quantities = summarise_layers(found), _shown(found)
    labels = {"layer": "Layer", "cells": "Cells", "covered_share": f"{sentence_case(whom)} covered"}
    labels |= {"area_share": "Area covered", "carried_demand": f"{sentence_case(whom)} carried"}
    labels |= {f"median_{k}": f"Median {name} ({unit})" for k, (name, unit) in quantities.items()}
    shares = layers.filter(like="_share").map(percent)
    table = layers.round(1).assign(**shares).filter(list(labels)).rename(columns=labels)
    presentation.tables["Layers"] = table
    for layer in shown if len(shares.columns) else ():
        row = layers.iloc[layer]
        usual = (
            f"{name} {row[f'median_{key}']:.1f} {unit}"
            for key, (name, unit) in quantities.items()
            if pd.notna(row[f"median_{key}"]) and (key != "signal_dbm" or len(quantities) < 3)
        )
        amount = led_by(shares.iloc[layer, 0], ", ".join([" covered", *usual]))
        presentation.figures.append(Figure(f"Layer {row['layer']}", amount))


def _limits(found: Coverage, whom: str, weight: pd.Series) -> str:
    """Say how much of the demand, or else of the area, each test keeps from cover."""
    if len(found.users):
        limit = pd.Index(LIMITS).get_indexer(found.users["limited_by"])
    else:
        assert found.pixels
        limit = found.pixels.limit[found.in_area]
    shares = np.bincount(limit + 1, weight, len(LIMITS) + 1)[1:] / weight.sum()
    causes = (f"{name} {percent(s)}" for name, s in zip(LIMITS, shares, strict=True) if s)
    return f"What limits the {whom} without cover: {', '.join(causes)}." if shares[1:].any() else ""


def _add_figures(presentation: Presentation, found: Coverage, whom: str) -> None:
    figures, users = presentation.figures, found.users
    if found.covered_share is not None:
        total = f"{number(users['demand'].sum(), 4)} {'units' if whom == 'demand' else whom}"
        total = count(len(users), "user") if whom == "users" else total
        share = led_by(percent(found.covered_share), f" of {total}")
        figures.append(Figure(f"{sentence_case(whom)} covered", share))
    if found.area_share is not None and found.area_km2 is not None:
        share = led_by(percent(found.area_share), f" of {km2(found.area_km2)}")
        figures.append(Figure("Area covered", share))
    for whose, sample in list(samples(found).items())[:1]:
        whose, weight = whom if whose == "users" else whose, sample["weight"]
        usual = medians(sample)
        for key, (name, unit) in _shown(found).items():
            if not np.isnan(usual[key]):
                amount = led_by(f"{usual[key]:.1f} {unit}", ", where covered")
                figures.append(Figure(f"Median {name}", amount))
        is_poor = (
            sample["covered"] & (sample["sinr_db"] < POOR_SINR_DB) & sample["rate_mbps"].notna()
        )
        if (poor := np.average(is_poor, weights=weight)) >= 0.001:
            presentation.attention.append(
                f"Enough signal, but under {POOR_SINR_DB:g} dB of SINR, at which a phone hardly "
                f"works: {percent(poor)} of the {whose}."
            )
        presentation.attention += filter(None, [_limits(found, whose, weight)])
    if len(full := found.sites[found.sites["load"] > 1].sort_values("load", ascending=False)):
        names = name_some(f"{row.id} ({row.load:.0%})" for row in full.itertuples())
        presentation.attention.append(f"Overloaded: {count(len(full), 'cell')}, {names}.")
    if len(users) and (unheard := int(users["site"].isna().sum())):
        presentation.attention.append(
            f"Beyond the max_radius_m of every cell: {count(unheard, 'user')}."
        )
    if "planned_site" in users and not found.outage:
        planned = users[users["planned_site"].notna()]
        if others := int((planned["planned_site"] != planned["site"]).sum()):
            presentation.attention.append(
                f"Would join another cell than the plan's: {others:,} of its "
                f"{count(len(planned), 'user')}."
            )


def _as_outcome(found: Coverage) -> Outcome:
    """Return a prediction as the pages take a plan, in which an uncovered user has no site."""
    users = found.users
    site = users["site"].where(users["covered"]) if len(users) else None
    sites = found.sites.assign(on=found.sites.get("on", True))
    return Outcome(sites=sites, users=users.assign(site=site), objective=0.0)


def _surfaces(found: Coverage, pixels: Pixels) -> list[Surface]:
    """Return the map's rasters: the best server's, what limits the cover, and each layer's."""
    network, cell = found.network, np.arange(len(found.sites))
    shown = list(surfaces(network, pixels.grid, pixels.best, cell).values())
    shown[0].shown = True
    if (pixels.limit > 0).any():
        is_limited = (pixels.limit != NONE) & (pixels.best.server != NONE)
        limits = pixels.grid.holding(np.where(is_limited, pixels.limit, np.nan))
        shown.append(
            Surface("What limits the cover", limits, kind="class", labels=LIMITS, alert=True)
        )
    for layer in _main_layers(found):
        own = surfaces(network, pixels.grid, pixels.layers.on(layer), cell)
        name = network.carriers.layer_names[layer]
        kept = ("rsrp" if "rsrp" in own else "signal", "sinr", "rate", "server")
        shown += (replace(own[key], layer=name) for key in kept if key in own)
    return shown


def prediction_scene(found: Coverage, presentation: Presentation) -> Scene:
    """Return what a prediction's map draws."""
    presentation, pixels = replace(presentation, layers=[*presentation.layers]), found.pixels
    server = pd.Index(found.sites["id"]).get_indexer(found.users.get("site", []))
    presentation.paths = lambda: path_profiles(found.network, server)
    if pixels:
        presentation.signal_map = lambda _: SignalMap(_surfaces(found, pixels))
    if found.holes is not None and len(found.holes):
        holes = found.holes.head(_HOLES_SHOWN)
        features = holes[["geometry"]].join(_hole_table(found).head(_HOLES_SHOWN))
        shown = len(found.users) > 0 and not found.outage
        presentation.layers.append(MapLayer("Largest holes", features, shown=shown, alert=True))
    scene = plan_scene(_as_outcome(found), presentation)
    left_out = {"load", "spokes"}
    scene.overlays = [overlay for overlay in scene.overlays if overlay.name not in left_out]
    states = {"demand": "covered", "unserved": "not covered"}
    for overlay in scene.overlays:
        if overlay.name == "on":
            overlay.title = count(len(overlay.drawings[0]), scene.site_noun)
        elif state := states.get(overlay.name):
            overlay.title = f"{count(len(overlay.drawings[0]), scene.user_noun)} {state}"
            overlay.shown &= not (found.outage and overlay.name == "unserved")
    if not len(found.users):
        scene.sites.facts = scene.sites.facts.drop(columns="Users")
        if pixels:
            outline = pixels.grid.holding(np.where(pixels.best.covered, 1, np.nan)).known_outline()
            corners = np.vstack([scene.projection.points(outline), scene.bounds])
            scene.bounds = np.array([corners.min(axis=0), corners.max(axis=0)])
    return scene


def _hole_table(found: Coverage) -> pd.DataFrame:
    assert found.holes is not None
    holes, whom = found.holes, _whom(found)
    labels = {
        "user": "Hole, by its largest user",
        "hole": "Rank",
        "demand": sentence_case(whom),
        "user_count": "Users",
        "area_km2": "Area (km²)",
        "short_db": "Median shortfall (dB)",
        "nearest_site": "Nearest cell",
        "distance_m": "Distance to it (m)",
    }
    table = pd.DataFrame({label: holes[name] for name, label in labels.items() if name in holes})
    space = found.network.positions.space
    return table.assign(**position_column(holes.filter(space.axes).to_numpy(), space))


def _charts(found: Coverage) -> list[Chart]:
    """Return each figure's distribution: over the users and the area, and on each layer."""
    series = {
        sentence_case(_whom(found) if whose == "users" else whose): sample
        for whose, sample in samples(found).items()
    }
    for layer in _main_layers(found) if series else ():
        name = f"{next(iter(series))} on {found.network.carriers.layer_names[layer]}"
        series[name] = next(iter(samples(found, layer).values()))
    charts = []
    for key, (name, unit) in _shown(found).items():
        known = [each[key].dropna() for each in series.values()]
        if not sum(map(len, known)):
            continue
        low, high = np.quantile(np.concatenate(known), [0.02, 0.995])
        levels = np.linspace(np.floor(low), np.ceil(high), 71)
        label = f"{sentence_case(name)} ({unit})"
        data = pd.DataFrame({label: levels})
        for whose, sample in series.items():
            values, weight = sample[key].to_numpy(), sample["weight"].to_numpy()
            data[whose] = [100 * weight[values >= level].sum() / weight.sum() for level in levels]
        charts.append(Chart(f"Share with at least this {name}", "line", data, label, "Share (%)"))
    return charts


def write_pages(found: Coverage, folder: Path, tiles: str | None) -> None:
    from planner.render.maps.interactive import map_page  # Folium is slow to import.

    scene = prediction_scene(found, presentation := present(found))
    heading = (
        "Outage" if found.outage else "Prediction",
        f"path loss: {found.network.propagation.in_words}",
    )
    alerts = presentation.attention
    page = map_page(scene, heading, presentation, alerts, basemap=choose_basemap(tiles))
    (folder / "map.html").write_text(page, "utf-8", "backslashreplace")
    order = f"the {_whom(found)} in them" if len(found.users) else "area"
    note, others = f"Patches of touching pixels without cover, by {order}.", []
    holes = Table("Largest holes", _hole_table(found), note, brief=True)
    user_link = "map.html#user=" if len(found.users) else ""
    for raster in scene.overlays[1:]:
        image = raster.image
        if image and image.quantity and (not image.layer or image.unit == "dBm"):
            picture = still_map(scene.showing(raster.name, "on"), raster.title)
            others.append(Section(raster.title, [picture]))
    tables = [Table(title, table) for title, table in presentation.tables.items()]
    facts = site_facts(_as_outcome(found), presentation)[list(scene.sites.facts)]
    cells = Table("Cells", pd.concat([found.sites["id"].rename("Cell"), facts], axis=1))
    settings = settings_table(PREDICT, found.settings, found.sites, found.users)
    sections = [
        Section("Signal", [still_map(scene, "Map of the signal")]),
        Section("What needs attention", [bullets(alerts, alert=True)]),
        Section("To plan for those cut off, run in this folder", [bullets(found.next_commands)]),
        *(Section(each.title, [table_html(each)]) for each in tables),
        Section(holes.title, [table_html(holes, link_to=user_link)] if len(holes.data) else []),
        Section("Charts", [chart_grid(_charts(found))]),
        *others,
        Section("Cells", [table_html(cells, rest="sites.csv", link_to="map.html#site=")]),
        basis_section(presentation, found.notes, settings),
    ]
    links = {"Interactive map": "map.html", "Workbook": "report.xlsx", "GIS": "prediction.gpkg"}
    page = report_page(heading, presentation, sections, links)
    (folder / "report.html").write_text(page, "utf-8", "backslashreplace")
    tables = [each for each in (cells, *tables, holes, settings) if len(each.data)]
    (folder / "report.xlsx").write_bytes(workbook_bytes(presentation, tables, found.notes))
