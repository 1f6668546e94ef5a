"""This module gives one path's profile, its budget both ways, and the heights that clear it.

At a share s of the way from A, the ray lacks n = (fresnel - clearance) F metres, with F as in
`network.hops`. Raising A by x lifts the ray there by (1 - s) x, and raising B lifts it by s x. So
the least rise is max n / (1 - s) at A alone, max n / s at B alone, and max n at both.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from planner.api.fingerprint import inputs_fingerprint
from planner.core.arrays import Floats, Rows
from planner.core.errors import InputError
from planner.core.messages import Blank, Fix, Message, sentences
from planner.geo.space import Space, coordinates
from planner.models.backhaul import HUB_HEIGHT_M
from planner.models.settings import resolve_settings
from planner.network import hops
from planner.network.cells import describe_cells
from planner.network.devices import Devices
from planner.network.ground import SMOOTH_EARTH
from planner.network.network import Links, Network
from planner.network.settings import NetworkSettings, TerrainSettings
from planner.network.snapshot import Snapshot
from planner.reading.defaults import prepare
from planner.reading.inputs import Inputs
from planner.reading.sources import Sources
from planner.single_link import LINK, LOWEST_M, LinkSettings
from planner.single_link.ends import End

_LONGEST_M = 1e6


@dataclass(eq=False)
class LinkResult:
    """A `LinkResult` describes the path from A to B."""

    ends: pd.DataFrame
    """The rows `a` and `b` have `id`, a position and `height_m`."""
    distance_m: float
    frequency_ghz: float
    clearance: float
    """This share of the first Fresnel zone's radius is free at the worst point."""
    worst_m: float
    """The worst point is this far from A."""
    is_clear: bool
    """The clearance is at least the setting `fresnel`."""
    clearing_heights_m: dict[str, list[float]]
    """These are the least heights of A and B that clear the path, if `a`, `b` or `both` change."""
    closes: bool
    """Each direction that has a threshold has a margin of at least the setting `margin_db`."""
    budget: pd.DataFrame = field(repr=False)
    """The columns are `a_to_b` and `b_to_a`, and the rows lead from `power_dbm` to `margin_db`."""
    profile: pd.DataFrame = field(repr=False)
    settings: LinkSettings = field(repr=False)
    notes: list[str]
    warnings: list[str]
    fingerprint: str


def examine(a: End, b: End, sources: Sources, given: Mapping[str, Any]) -> LinkResult:
    """Return the link of a cell and a user, or else the hop between two ends of one kind."""
    space, xy = Space.of(a.rows), np.array([coordinates(end.rows)[0] for end in (a, b)])
    [apart_m], is_hop, doubt = space.distance_m(xy[:1], xy[1:]), a.is_user == b.is_user, ""
    if others := " and ".join(end.swapped for end in (a, b) if end.swapped):
        doubt = f"The longitude is read first. If the latitude comes first, write {others}."
    if not hops.SHORTEST_M <= apart_m <= _LONGEST_M:
        cause = f"A and B are {apart_m:,.1f} m apart, but a link is from 1 m to 1,000 km long."
        raise InputError(sentences([cause, doubt if apart_m > _LONGEST_M else ""]))
    inputs = _inputs(a, b, sources, resolve_settings(LINK, given))
    sites, users, settings = inputs.sites, inputs.users, inputs.settings
    try:
        network = _hop(inputs, len(a.rows)) if is_hop else Network.of(sites, settings, users)
        cells = np.arange(len(network.cells))
        cell = cells[[network.links(cells, 0 * cells, allows_gaps=True).signal_dbm.argmax()]]
        links, paths = network.links(cell, 0 * cell, allows_gaps=True), network.ends
        if network.ground and np.isnan(links.diffraction_db).any():
            bare = " or ".join(np.compress(np.isnan(network.ground.height_m(xy)), ["A", "B"]))
            cause = f"The terrain has no heights under {bare or 'the path'}. Add the missing tiles."
            raise InputError(cause, Fix("If it is sea", settings={"missing_terrain": "sea"}))
    except InputError as error:
        raise InputError(sentences([error.message, doubt])) from None
    order = np.s_[:: -1 if a.is_user > b.is_user else 1]  # A network's paths begin at the cell.
    ghz, length_m = float(network.column["frequency_ghz"][cell[0]]), links.distance_m
    start, end = (paths.of_sites[cell], paths.of_users)[order]
    profile = hops.profile(network.ground, start, end, length_m, ghz)
    clearance = float(hops.clearance(network.ground, start, end, length_m, ghz)[0])
    heights_m = np.append(paths.site_height_m[cell], paths.user_height_m)[order]
    ids = [a.name, b.name] if is_hop else [network.cells["id"][cell[0]], users["id"][0]][order]
    loss, warnings = network.propagation.in_words, [*sources.warnings, *network.warnings]
    if not settings.terrain:
        loss = "free space plus diffraction over a smooth earth" if is_hop else loss
        fix = Fix(settings={"terrain": Blank("FILE")})
        warnings.append(Message("With no terrain, the earth is taken as smooth and bare.", fix))
    if length_m > network.column["max_radius_m"][cell]:
        warnings.append("The user is beyond the cell's max_radius_m, so no plan uses this link.")
    kind = f"The {'hop' if is_hop else 'link'} from {ids[0]} to {ids[1]} is at {ghz:g} GHz."
    return LinkResult(
        pd.DataFrame(xy, ["a", "b"], space.axes).assign(id=ids, height_m=heights_m),
        distance_m=float(length_m[0]),
        frequency_ghz=ghz,
        clearance=clearance,
        worst_m=float(profile["distance_m"][profile["clearance"].idxmin()]),
        is_clear=clearance >= settings.fresnel,
        clearing_heights_m=_clearing_heights_m(profile, heights_m, settings.fresnel),
        closes=bool(network.budget.covers(cell, 0 * cell, links.signal_dbm)[0]),
        budget=_budget(network, cell, links).iloc[:, order].set_axis(["a_to_b", "b_to_a"], axis=1),
        profile=profile,
        settings=settings,
        notes=[*sources.notes, sentences([doubt, kind, f"The path loss is {loss}."])],
        warnings=warnings + network.range_warnings(cell, length_m),
        fingerprint=inputs_fingerprint(LINK, inputs),
    )


def _inputs(a: End, b: End, sources: Sources, resolved: dict[str, Any]) -> Inputs[LinkSettings]:
    """Return the tables of just the two ends, at the heights asked for. A hop's are all sites."""
    settings, is_hop = LinkSettings.of(resolved), a.is_user == b.is_user
    tables = {"antenna_height_m": [sources.sites[:0]], "user_height_m": [sources.users[:0]]}
    for end, height_m in ((a, settings.height_a_m), (b, settings.height_b_m)):
        if is_hop and end.is_user:
            height_m = height_m or Devices.of(end.rows, settings).user_height_m[0]
        elif is_hop and end.is_position:
            height_m = height_m or HUB_HEIGHT_M
        column = "user_height_m" if end.is_user and not is_hop else "antenna_height_m"
        tables[column].append(end.rows.assign(**{column: height_m}) if height_m else end.rows)
    sites, users = (pd.concat(each, ignore_index=True) for each in tables.values())
    return prepare(replace(sources, sites=sites, users=users), LINK, resolved)


def _hop(inputs: Inputs[LinkSettings], rows_of_a: int) -> Network:
    """Return a hop as a cell at A and a user at B, with like radios at each mast's greatest height.

    Its loss is always that over the terrain, since the other models are of a phone in the street.
    """
    own = replace(inputs.settings, threshold_rsrp_dbm=None, threshold_dbm=0.0)
    radio = {"power_dbm": own.backhaul_power_dbm, "antenna_gain_dbi": own.backhaul_gain_dbi}
    heights_m = describe_cells(inputs.sites.assign(**radio), own, {})["antenna_height_m"]
    radio |= {"antenna_height_m": heights_m[:rows_of_a].max(), "max_radius_m": _LONGEST_M}
    settings = replace(
        NetworkSettings.of(TerrainSettings.of(own)),
        terrain=own.terrain or "smooth",
        frequency_ghz=own.backhaul_ghz,
        threshold_dbm=own.backhaul_threshold_dbm,
        uplink_threshold_dbm=own.backhaul_threshold_dbm,
        margin_db=own.margin_db,
        device_power_dbm=own.backhaul_power_dbm,
        device_gain_dbi=own.backhaul_gain_dbi,
        user_height_m=heights_m[rows_of_a:].max(),
    )
    # A hop states no bandwidth. One of 100 Hz has no RSRP, and no noise to speak of.
    cell = inputs.sites[:1][["id", "geometry"]].assign(**radio, bandwidth_mhz=1e-4)
    saved = None if own.terrain else Snapshot(SMOOTH_EARTH, {})
    return Network.of(cell, settings, coordinates(inputs.sites)[-1:], saved=saved)


def _budget(network: Network, cell: Rows, links: Links) -> pd.DataFrame:
    """Return the lines of the downlink and of the uplink. One that does not apply is NaN."""
    budget, margin_db = network.budget, network.settings.margin_db
    power_dbm = np.append(budget.power_dbm[cell], budget.device_power_dbm)
    feeder_db = np.append(budget.feeder_loss_db[cell], 0.0)
    gain_dbi = np.append(budget.antenna_gain_dbi[cell], network.devices.device_gain_dbi)
    signal_dbm = np.append(links.signal_dbm, links.uplink_dbm)
    least_dbm = np.append(budget.least_signal_dbm[cell], budget.least_uplink_dbm) - margin_db
    has_diffraction = bool(network.propagation.models[0].clear_path_name)
    lines = {
        "power_dbm": power_dbm,
        "sender_feeder_loss_db": feeder_db,
        "sender_gain_dbi": gain_dbi,
        "eirp_dbm": power_dbm - feeder_db + gain_dbi,
        "off_beam_loss_db": links.attenuation_db[0],
        "path_loss_db": links.loss_db[0],
        "of_which_diffraction_db": links.diffraction_db[0] if has_diffraction else np.nan,
        "indoor_loss_db": links.indoor_loss_db[0],
        "receiver_gain_dbi": gain_dbi[::-1],
        "receiver_feeder_loss_db": feeder_db[::-1],
        "signal_dbm": signal_dbm,
        "rsrp_dbm": [network.rsrp_dbm(cell, links.signal_dbm)[0], np.nan],
        "signal_threshold_dbm": least_dbm,
        "margin_db": signal_dbm - least_dbm,
    }
    return pd.DataFrame(lines).T.replace([np.inf, -np.inf], np.nan)


def _clearing_heights_m(
    profile: pd.DataFrame, heights_m: Floats, fresnel: float
) -> dict[str, list[float]]:
    share, found = profile["distance_m"] / profile["distance_m"].max(), {}
    lack_m = (fresnel - profile["clearance"]) * profile["fresnel_m"]
    for name, rises in {"a": [1, 0], "b": [0, 1], "both": [1, 1]}.items():
        rise_m = (lack_m / np.interp(share, [0, 1], rises)).max()
        rise_m = max(rise_m, *(LOWEST_M - heights_m.compress(rises)))
        found[name] = (heights_m + np.multiply(rises, rise_m)).tolist()
    return found
