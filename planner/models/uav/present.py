"""This module says what the summary, the map and the report show of a `uav` plan."""

from collections.abc import Iterator
from itertools import pairwise

import geopandas as gpd
import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from planner.core.wording import count, name_some, number
from planner.geo.space import Space, coordinates
from planner.models.backhaul.present import add_backhaul
from planner.models.covering.shortfalls import share_in_words
from planner.models.headline import Caveat, add_caveats, demand_noun, fair_baseline
from planner.models.radio_map import add_radio
from planner.models.uav import SORTIE_COLUMNS, UavSettings
from planner.models.uav.cells import flat_path, planned_cells, transmits
from planner.models.uav.formulation import flat_reach_m
from planner.plan.plan import Plan
from planner.plan.presentation import Chart, Figure, MapLayer, Presentation, led_by, part_of

_TOO_CLOSE_M, _LONG_LINK_M = 10.0, 1_000.0
_WORTH_CLIMBING = 1.1

_SITE_COLUMNS = {
    "height_m": "Height (m)",
    "power_dbm": "Power (dBm)",
    "channel": "Channel",
    "radius_m": "Reach (m)",
    "user_count": "Users",
    "load": "Load (MHz)",
    "bandwidth_mhz": "Bandwidth (MHz)",
    "needed_power_dbm": "Power needed (dBm)",
    "relay": "Relay",
} | SORTIE_COLUMNS
_USER_COLUMNS = {
    "bandwidth_mhz": "Bandwidth (MHz)",
    "sinr_db": "Preset SINR (dB)",
    "actual_sinr_db": "Real SINR (dB)",
    "rate_mbps": "Rate at preset SINR (Mbit/s)",
    "actual_rate_mbps": "Rate at real SINR (Mbit/s)",
}
_ITERATION_COLUMNS = {
    "iteration": "Iteration",
    "uavs": "UAVs",
    "users_short": "Users short",
    "mean_gap_db": "Mean gap (dB)",
}


def present(plan: Plan) -> Presentation:
    """Return the fleet, its users' preset and real SINR, and advice on heights."""
    settings = UavSettings.of(plan.settings)
    flying = plan.sites[plan.sites["on"].astype(bool)]
    served = plan.users[plan.users["site"].notna()]
    columns = dict(_USER_COLUMNS)
    if settings.interference_dbm is None:
        del columns["sinr_db"], columns["rate_mbps"]
    if settings.weigh_by == "people":
        columns = {"demand": "People"} | columns
    presentation = Presentation(
        verdict=_verdict(plan, flying, served),
        figures=_figures(plan, flying, served),
        site_columns={name: label for name, label in _SITE_COLUMNS.items() if name in plan.sites},
        user_columns=columns,
        site_noun="UAV",
        utilisation=plan.sites["load"] / plan.sites["bandwidth_mhz"].replace(0, np.nan),
        layers=_layers(plan, plan.sites[transmits(plan.sites)], served),
        attention=_height_advice(plan, flying) + _crowding(flying),
        assumptions=_assumptions(plan),
    )
    if settings.terrain or settings.interference_dbm is None:
        presentation.site_columns["radius_m"] = "Furthest user (m)"
    if settings.terrain:
        _add_terrain(presentation, plan)
    if len(served):
        kinds = {"sinr_db": "Preset", "actual_sinr_db": "Real"}
        sinr = served[[name for name in kinds if name in columns]].rename(columns=kinds)
        chart = Chart("SINR of the served users", "histogram", sinr, "SINR (dB)", "Users")
        presentation.charts.append(chart)
    if "interference" in plan.tables:
        iterations = plan.tables["interference"].rename(columns=_ITERATION_COLUMNS)
        presentation.tables["Iterations against the real interference"] = iterations
        short = iterations[["Iteration", "Users short"]]
        chart = Chart("Users short of the threshold in reality", "line", short, *short.columns)
        presentation.charts.append(chart)
    if relays := len(flying) - transmits(plan.sites).sum():
        presentation.add_to_verdict(f"The fleet includes {count(relays, 'relay')}.")
    add_backhaul(presentation, plan, demand_noun(plan))
    if settings.endurance_min and len(flying):
        _add_batteries(presentation, flying, settings)
    add_caveats(presentation, list(_caveats(plan, settings)))
    return presentation


def _add_batteries(presentation: Presentation, flying: pd.DataFrame, settings: UavSettings) -> None:
    aircraft, worst = f"{flying['aircraft'].sum():,.0f}", flying.loc[flying["stay_min"].idxmin()]
    presentation.add_to_verdict(f"Keeping the fleet aloft takes {aircraft} aircraft.")
    presentation.figures.insert(1, Figure("Aircraft needed", aircraft))
    presentation.attention.append(
        f"{worst['id']} has the shortest stay, {number(worst['stay_min'], 3)} min, and takes "
        f"{worst['aircraft']:,.0f} aircraft. It is {number(worst['flight_min'], 3)} min from a hub."
    )
    presentation.assumptions.append(
        f"An aircraft flies straight from its nearest hub at {settings.speed_m_s:g} m/s, and "
        f"climbs at {settings.climb_m_s:g} m/s. It lands with {settings.reserve:.0%} of its "
        f"{settings.endurance_min:g} min left, and rests for {settings.turnaround_min:g} min."
    )


def _caveats(plan: Plan, settings: UavSettings) -> Iterator[Caveat]:
    if settings.mbps_per_person:
        text = f"Each person is assumed to need {number(1000 * settings.mbps_per_person)} kbit/s."
        yield Caveat(text, "Set mbps_per_person, or give the users their own bandwidth_mhz.")
    if not settings.terrain and (far_m := plan.users["distance_m"].max()) > _LONG_LINK_M:
        text = f"Links of up to {number(far_m / 1000, 2)} km assume flat ground."
        yield Caveat(text, "For real ground, give its terrain.")


def _add_terrain(presentation: Presentation, plan: Plan) -> None:
    """Add the altitudes, the real footprints, and each user's profile."""
    presentation.site_columns = {"altitude_m": "Altitude (m)"} | presentation.site_columns
    presentation.user_columns["diffraction_db"] = "Diffraction (dB)"
    add_radio(presentation, planned_cells(plan), load=None)


def _verdict(plan: Plan, flying: pd.DataFrame, served: pd.DataFrame) -> str:
    if flying.empty:
        return "No UAV flies, and no user is served."
    whom = count(len(plan.users), "user")
    if len(served) < len(plan.users) or plan.served_share < 1 - 1e-9:
        whom = f"{len(served):,} of {whom} ({plan.served_share:.1%} of the demand)"
    if demand_noun(plan) == "people":
        whom = f"{share_in_words(plan.served_share)} of {plan.users['demand'].sum():,.0f} people"
    height = f"{_span(flying['height_m'])} m"
    if UavSettings.of(plan.settings).terrain:
        height += f" above the ground ({_span(flying['altitude_m'].round())} m above the sea)"
    verdict = (
        f"Fly {count(len(flying), 'UAV')} at {height} and "
        f"{_span(flying['power_dbm'])} dBm, on {count(flying['channel'].nunique(), 'channel')}, "
        f"to serve {whom}."
    )
    if (fewer := (fair_baseline(plan) or 0) - len(flying)) > 0:
        return led_by(verdict, f" That is {fewer:,.0f} fewer than a greedy plan.")
    return verdict


def _span(values: pd.Series) -> str:
    least, most = number(values.min(), 4), number(values.max(), 4)
    return least if least == most else f"{least} to {most}"


def _figures(plan: Plan, flying: pd.DataFrame, served: pd.DataFrame) -> list[Figure]:
    whom = Figure("Users served", part_of(len(served), len(plan.users)))
    if demand_noun(plan) == "people":
        people = plan.users["demand"].sum()
        whom = Figure("People served", part_of(round(plan.served_share * people), round(people)))
    figures = [Figure("UAVs to fly", f"{len(flying):,}"), whom]
    if served.empty:
        return figures
    settings = UavSettings.of(plan.settings)
    if settings.interference_dbm is not None:
        figures.append(Figure("Worst preset SINR", f"{served['sinr_db'].min():z.1f} dB"))
    short = f"Users below {settings.min_sinr_db:g} dB in reality"
    figures += [
        Figure("Worst real SINR", f"{served['actual_sinr_db'].min():z.1f} dB"),
        Figure(short, f"{plan.details['users_short']:,}"),
        Figure("Total real rate", f"{number(served['actual_rate_mbps'].sum(), 4)} Mbit/s"),
    ]
    if "power_allowance" in plan.details:
        figures.append(Figure("Power allowance", f"{plan.details['power_allowance']:.1%}"))
        figures.append(Figure("SINR allowance", f"{plan.details['sinr_allowance']:.1%}"))
    return figures


def _layers(plan: Plan, flying: gpd.GeoDataFrame, served: gpd.GeoDataFrame) -> list[MapLayer]:
    settings = UavSettings.of(plan.settings)
    preset, real = _USER_COLUMNS["sinr_db"], _USER_COLUMNS["actual_sinr_db"]
    labels = {"id": "User", "site": "UAV", "sinr_db": preset, "actual_sinr_db": real}
    sinr = served[[*labels, "geometry"]].rename(columns=labels)
    banded = sinr.assign(Band=_sinr_bands(sinr[real], settings.min_sinr_db))
    disks = Space.of(plan.users).disks(coordinates(flying), flying["radius_m"].to_numpy(float), 36)
    channels = gpd.GeoDataFrame(
        {"UAV": flying["id"].to_numpy(), "Channel": [f"Channel {c:g}" for c in flying["channel"]]},
        geometry=disks,
    )
    if settings.interference_dbm is None:
        banded, sinr = banded.drop(columns=preset), sinr[:0]
    layers = [
        MapLayer("Real SINR", banded, colour_by="Band", legend="Real SINR"),
        MapLayer("Preset SINR", sinr, colour_by=preset, legend=preset, shown=False),
        MapLayer("Channels", channels, colour_by="Channel", legend="Channel", shown=False),
    ]
    return [layer for layer in layers if len(layer.features)]


def _sinr_bands(sinr_db: pd.Series, least_db: float) -> pd.Series:
    """Name each SINR's band. The first ends at the threshold, so that weak links stand out."""
    edges_db = (least_db + np.array([0, 3, 10])).tolist()
    names = [
        f"below {least_db:g} dB: too weak",
        *(f"{low:g} to {high:g} dB" for low, high in pairwise(edges_db)),
        f"{edges_db[-1]:g} dB or more",
    ]
    return pd.cut(sinr_db.round(6), [-np.inf, *edges_db, np.inf], right=False, labels=names)


def _height_advice(plan: Plan, flying: pd.DataFrame) -> list[str]:
    """Say so if UAVs among buildings would reach further from another height."""
    settings = UavSettings.of(plan.settings)
    # With no preset, the widest disk would be that of a UAV kilometres up, which all others hear.
    has_disks = settings.interference_dbm is not None and not settings.terrain
    if flying.empty or settings.environment == "los" or not has_disks:
        return []
    power_dbm, height_m = flying[["power_dbm", "height_m"]].value_counts().idxmax()
    best_m = round(flat_path(settings).widest_height_m(power_dbm - settings.least_signal_dbm))
    now_m, then_m = flat_reach_m(settings, power_dbm, [height_m, max(best_m, 1)])
    if then_m < _WORTH_CLIMBING * max(now_m, 1):
        return []
    return [
        f"At {height_m:g} m, a UAV of {power_dbm:g} dBm reaches {max(now_m, 0):,.0f} m. At "
        f"{best_m:,} m it would reach {then_m:,.0f} m, the most in this environment."
    ]


def _crowding(flying: gpd.GeoDataFrame) -> list[str]:
    points_m = Space.of(flying).cartesian_m(coordinates(flying))
    points_m = np.column_stack([points_m, flying["height_m"].to_numpy(float)])
    close = KDTree(points_m).query(points_m, [2])[0][:, 0] < _TOO_CLOSE_M
    if not close.any():
        return []
    ids = name_some(flying["id"][close])
    return [f"These UAVs hover within {_TOO_CLOSE_M:g} m of another, and need separating: {ids}."]


def _assumptions(plan: Plan) -> list[str]:
    settings = UavSettings.of(plan.settings)
    loss = f"Al-Hourani's mean loss for the {settings.environment} environment"
    if settings.environment == "los":
        loss = f"{settings.los_loss_db:g} dB, with every user in line of sight"
    ground = "The ground is flat, and antennas radiate evenly."
    if settings.terrain:
        clutter = settings.clutter_height_m
        what = "its" if isinstance(clutter, str) or settings.land_cover else f"{clutter:g} m of"
        ground = (
            f"Diffraction over the terrain and {what} clutter is added, for interference too. "
            "Antennas radiate evenly. Altitudes are on the terrain's own datum."
        )
    dbm = settings.interference_dbm
    preset = "" if dbm is None else f"The preset SINR assumes {dbm:g} dBm of interference. "
    return [
        f"Path loss is that of free space at {settings.frequency_ghz:g} GHz, plus {loss}. "
        + ground,
        f"{preset}The real SINR counts every other UAV on the user's channel, at full power.",
        "The lower bound is for the candidate positions considered.",
    ]
