"""This audit recomputes a `sleep` plan from its schedule: signals, servers, loads and energy."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from planner.core.arrays import NONE, Flags, Floats, Rows
from planner.core.errors import InputError
from planner.core.workers import thread_map
from planner.geo.space import Positions
from planner.models.covering.audit import numbers, texts
from planner.models.sleep import SleepSettings, periods, stated
from planner.models.sleep.groups import UserGroup, user_groups
from planner.network.cells import equip, mast_numbers
from planner.network.devices import Devices
from planner.network.recheck import Recheck
from planner.network.snapshot import FILE_NAME, Snapshot
from planner.plan.audit import TOLERANCE, Audit, exceeds
from planner.plan.plan import Plan

_MOST_ROUNDS = 10_000
_SETTLED = 1e-10
_ROUNDING_DB = 1e-9
_OWN_LAYER_DB = 2.0**14  # A part prefers any covering cell of its own layer by this much.
_STATED = 1e-5  # Of a load, and relative for a draw.


class _Signals(NamedTuple):
    """These are the signals at one group of users, and whom its users join in each schedule."""

    group: UserGroup
    near_mw: Floats
    far_mw: Floats
    server: Rows
    """Its axes are schedule, layer and user. The part of demand on that layer joins this cell."""
    server_dbm: Floats
    is_wronged: Flags
    """Its two rows say for which users some schedule breaks `keep_weak`, and `max_loss_db`."""


def audit(plan: Plan) -> Audit:
    """Check every limit of the schedule, and what the other tables repeat of it."""
    found, settings = Audit(plan.objective, plan.served_share), SleepSettings.of(plan.settings)
    ids = pd.Index(texts(plan.sites, "id"))
    labels = pd.Index(texts(plan.tables["periods"], "period"))
    schedule = _schedule(plan, ids, labels, found)
    demand_mbps = stated.traffic_mbps(plan, plan.users)
    is_valid = ((demand_mbps >= 0) & (demand_mbps < np.inf)).all(axis=0)
    found.flag(~is_valid, plan.users["id"], "Users with no valid demand in some period")
    for table, frame in (("Sites", plan.sites), ("Users", plan.users)):
        found.flag(frame.geometry.isna(), frame["id"], f"{table} with no position")
    if schedule is None or found.violations:
        return found
    awake, status = schedule["on"] > 0, texts(plan.sites, "status").to_numpy()
    both = np.vstack([awake, np.broadcast_to(status != "off", awake.shape)])
    hardware = equip(plan.sites, settings)
    cells = Recheck(
        plan.sites, settings, Snapshot.from_archives(plan.archives), plan.format_version
    )
    # Before format 4, each user had one server, by its signal plus the bias, as if on one layer.
    is_layered = plan.format_version >= 4
    layer, names = pd.factorize(cells.cell["layer"] if is_layered else np.zeros(len(ids)))
    offset_db = cells.cell["bias_db"] - 10 * np.log10(cells.cell["bandwidth_mhz"]) * is_layered
    signals = _signals(plan, cells, layer, offset_db, both)
    order = np.argsort(np.concatenate([at.group.users for at in signals]))
    servers, signal_dbm, (is_cut_off, falls) = (
        np.concatenate(each, axis=-1)[..., order] for each in list(zip(*signals, strict=True))[3:]
    )
    strength_db = signal_dbm + offset_db[servers]
    shares = _shares(plan, cells, layer, servers[-1], strength_db[-1])
    parts_mbps = _parts_mbps(plan, names, demand_mbps, shares, found)

    def flag_cells(broken: Flags, fault: str) -> None:
        names = [f"{ids[cell]} in {labels[period]}" for period, cell in np.argwhere(broken)]
        found.flag(np.ones(len(names)), names, fault)

    flag_cells(~awake & (status == "on"), "Cells asleep although their status is on")
    flag_cells(awake & (status == "off"), "Cells awake although their status is off")
    is_kept = _kept(plan, cells, status != "off")
    flag_cells(~awake & is_kept, "Cells asleep although keep_layer keeps them awake")
    is_closed = _outside(settings, list(labels))[:, None] & (status != "off")
    flag_cells(~awake & is_closed, "Cells asleep outside sleep_hours")
    found.flag(is_cut_off, plan.users["id"], "Users who lose their weak signal, against keep_weak")
    found.flag(falls, plan.users["id"], "Users whose best signal falls by over max_loss_db")

    loads = _settle(plan, cells, signals, servers, signal_dbm, np.vstack([parts_mbps] * 2))
    # A user's site is the strongest of the cells that carry its parts.
    strength_db = np.where((shares > 0) | bool(settings.counters), strength_db, -np.inf)
    is_best = strength_db >= strength_db.max(axis=1, keepdims=True) - _ROUNDING_DB
    servers = np.where(is_best, servers, len(ids)).min(axis=1)
    (server, before), (load, load_before) = np.split(servers, 2), np.split(loads, 2)

    lost = (before != NONE) & (server == NONE)
    if settings.coverage >= 1:
        fault = f"Users who lose their coverage, first in {labels[lost.any(axis=1).argmax()]}"
        found.flag(lost.any(axis=0), plan.users["id"], fault)
    else:
        lost_mbps, had_mbps = ((demand_mbps * each).sum(axis=1) for each in (lost, before != NONE))
        short = exceeds(lost_mbps, (1 - settings.coverage) * had_mbps)
        found.flag(short, labels, "Periods that give up more demand than `coverage` allows")
    over = exceeds(load, np.maximum(load_before, settings.max_load))
    flag_cells(over, "Cells over both max_load and their load with all awake")

    hours = settings.period_hours
    wraps = periods.whole_days(len(labels), hours) > 0
    earlier = np.vstack([awake[-1] if wraps else np.ones(len(ids), bool), awake[:-1]])
    windows = np.maximum((earlier & ~awake).sum(axis=0), ~awake.any(axis=0)) * (status != "off")
    found.flag(windows > settings.max_windows, ids, "Cells with more sleeps than max_windows")
    changes = (earlier != awake)[0 if wraps else 1 :].sum()

    count, idle_w, slope, power_w, sleep_w = (
        hardware[name].to_numpy(float)
        for name in ("transceivers", "idle_w", "power_slope", "max_power_w", "sleep_w")
    )
    draw_w = count * np.where(awake, idle_w + slope * power_w * np.minimum(load, 1), sleep_w)
    found.objective = float(hours * draw_w.sum() + settings.switch_wh * changes) / 1000
    wrong = ~np.isclose(schedule["load"], load, rtol=_STATED, atol=_STATED)
    wrong |= ~np.isclose(schedule["draw_w"], draw_w, rtol=_STATED)
    flag_cells(wrong, "Rows of schedule.csv whose load or draw_w does not follow from it")
    _check_summaries(plan, awake, server, demand_mbps, found)
    return found


def _schedule(
    plan: Plan, ids: pd.Index, labels: pd.Index, found: Audit
) -> dict[str, Floats] | None:
    """Return the schedule's columns by period and cell, or None unless it has each pair once."""
    table = plan.tables["schedule"]
    site, period = texts(table, "site"), texts(table, "period")
    if not labels.is_unique or labels.empty or ids.empty:
        found.violations.append("sites.csv or periods.csv is empty, or the periods repeat.")
        return None
    cell, row = ids.get_indexer(site), _positions(labels, period)
    names = (site + " in " + period).to_numpy()
    found.flag((cell < 0) | (row < 0), names, "Rows of schedule.csv for no known cell and period")
    listed = np.zeros((len(labels), len(ids)), int)
    np.add.at(listed, (row, cell), (cell >= 0) & (row >= 0))
    found.flag((listed != 1).any(axis=0), ids, "Cells without one row for each period")
    columns = {name: np.full(listed.shape, np.nan) for name in ("on", "load", "draw_w")}
    for name, values in columns.items():
        values[row, cell] = numbers(table, name)
    return None if found.violations else columns


def _positions(labels: pd.Index, given: pd.Series) -> Rows:
    """Find each given label, although a spreadsheet saves `04` as `4` and `04:30` as `4:30:00`."""

    def unpadded(text: pd.Index) -> pd.Index:
        return text.str.replace(r"^0(?=\d)|(?<=:\d\d):00$", "", regex=True)

    exact, loose = labels.get_indexer(given), unpadded(labels)
    if not loose.is_unique:
        return np.asarray(exact)
    return np.where(exact >= 0, exact, loose.get_indexer(unpadded(pd.Index(given))))


def _kept(plan: Plan, cells: Recheck, in_service: Flags) -> Flags:
    """Return whether `keep_layer` keeps each cell awake."""
    name = SleepSettings.of(plan.settings).keep_layer.lower()
    layer, mast = pd.Series(cells.cell["layer"]).where(in_service), mast_numbers(plan.sites)
    if name != "lowest":
        return np.asarray(layer.str.lower() == name)
    ghz = pd.Series(cells.cell["frequency_ghz"]).groupby([mast, layer]).transform("min")
    has_several = layer.groupby(mast).transform("nunique") > 1
    return np.asarray(has_several & (ghz == ghz.groupby(mast).transform("min")))


def _outside(settings: SleepSettings, labels: list[str]) -> Flags:
    """Return whether each period has a minute outside `sleep_hours`. With no time, it has all."""
    first, length = np.transpose(periods.spans_of(settings.sleep_hours))
    starts, day = periods.starts_of(labels), periods.DAY_MINUTES
    steps = np.arange(min(round(60 * settings.period_hours), day) if starts else day)
    minute = np.add.outer(starts or [0] * len(labels), steps)
    return np.asarray(((minute[..., None] - first) % day >= length).all(axis=2).any(axis=1))


def _signals(
    plan: Plan, cells: Recheck, layer: Rows, offset_db: Floats, awake: Flags
) -> list[_Signals]:
    """Return the signals at each group of users, and their servers for each row of `awake`.

    In the last row, every cell in service is awake.
    """
    settings, positions = SleepSettings.of(plan.settings), Positions.of(plan.sites, plan.users)
    bias_db, every = cells.cell["bias_db"], np.arange(len(plan.sites))
    users = plan.users if plan.users.columns.isin(Devices._fields).any() else positions.user_xy
    # Before format 3, a cell's bias could draw a user to it although it did not cover that user.
    draw_db = (bias_db.min() - bias_db) * (plan.format_version < 3) - _ROUNDING_DB
    weak_db = max(settings.margin_db, 0) * settings.keep_weak
    devices = Devices.of(users, settings)
    _, first, same = np.unique(cells.cell["frequency_ghz"], return_index=True, return_inverse=True)
    most_db = cells.eirp_dbm - cells.device_loss_db(first, users).min(axis=0)[same] + weak_db
    most_db -= cells.least_signal_dbm(every, devices.device_power_dbm.max()) + draw_db
    ends_m = devices.user_height_m.min(), devices.user_height_m.max()
    level_m = [cells.cell["antenna_height_m"].clip(*ends_m)] * (ends_m[0] < ends_m[1]).item()

    def may_draw(distance_m: Floats) -> Flags:
        losses_db = [
            cells.loss_db(every, distance_m, 0.0, each, 0.0) for each in (*{*ends_m}, *level_m)
        ]
        return np.asarray(np.min(losses_db, axis=0) <= most_db)

    def at(group: UserGroup) -> _Signals:
        near, rows, power_dbm = group.near_cells, group.users, devices.device_power_dbm
        near_dbm = cells.signal_dbm(near, users.take(rows, axis=0))
        far_dbm = cells.signal_dbm(group.far_cells, users.take([group.middle], axis=0))[0]
        if np.isnan(near_dbm).any() or np.isnan(far_dbm).any():
            raise InputError(f"The terrain or the antenna of some path is not in {FILE_NAME}.")
        over_db = near_dbm - cells.least_signal_dbm(near, power_dbm[rows, None])
        shape = len(awake), layer.max() + 1, len(rows)
        server, server_dbm = np.full(shape, NONE), np.zeros(shape)
        if len(column := np.flatnonzero((draws := over_db >= draw_db[near]).any(axis=0))):
            cell, offers = near[column], awake[:, None, near[column]] & draws[:, column]
            rank_db = np.where(offers, near_dbm[:, column] + offset_db[cell], -np.inf)
            bonuses_db = _OWN_LAYER_DB * (layer[cell] == np.arange(shape[1])[:, None])
            best = column[np.stack([(rank_db + db).argmax(axis=2) for db in bonuses_db], axis=1)]
            server_dbm, spare_db = (x[np.arange(len(rows)), best] for x in (near_dbm, over_db))
            covers = offers.any(axis=2)[:, None] & (spare_db >= -_ROUNDING_DB)
            server = np.where(covers, near[best], NONE)

        def loses(is_enough: Flags) -> Flags:
            used = is_enough.any(axis=0)
            has_one = awake[:, near[used]] @ is_enough[:, used].T
            return np.asarray(has_one[-1] & ~has_one.all(axis=0))

        is_wronged = np.zeros((2, len(rows)), bool)
        if settings.keep_weak:
            is_wronged[0] = loses(over_db >= -settings.margin_db - _ROUNDING_DB)
        if settings.max_loss_db is not None:
            best_dbm = near_dbm[:, awake[-1, near]].max(axis=1, keepdims=True, initial=-np.inf)
            is_wronged[1] = loses(near_dbm > best_dbm - settings.max_loss_db - 2 * _ROUNDING_DB)
        near_mw, far_mw = (np.exp(each * np.log(10) / 10) for each in (near_dbm, far_dbm))
        return _Signals(group, near_mw, far_mw, server, server_dbm, is_wronged)

    return list(thread_map(at, user_groups(positions, cells.cell["max_radius_m"], may_draw)))


def _shares(plan: Plan, cells: Recheck, layer: Rows, server: Rows, strength_db: Floats) -> Floats:
    """Return each layer's share (a row) of each user's demand, from its servers with all awake."""
    priority, given = cells.cell["priority"].astype(float), SleepSettings.of(plan.settings).layers
    is_biased = len({np.median(cells.cell["bias_db"][layer == each]) for each in set(layer)}) > 1
    usual = "strongest" if is_biased else "shared"
    rule = given or (usual if np.isnan(priority).all() else "priority")
    takes = (server != NONE) & (layer[server] == np.arange(len(server))[:, None])
    if rule != "shared":
        rank = np.nan_to_num(priority, nan=-1e300)[server] if rule == "priority" else strength_db
        takes &= rank == np.where(takes, rank, -np.inf).max(axis=0)
    if rule == "strongest":  # The first row wins a tie.
        takes &= server == np.where(takes, server, len(layer)).min(axis=0)
    mhz = takes * cells.cell["bandwidth_mhz"][server]
    return np.asarray(mhz / np.where(takes.any(axis=0), mhz.sum(axis=0), 1))


def _parts_mbps(
    plan: Plan, names: Rows, demand_mbps: Floats, shares: Floats, found: Audit
) -> Floats:
    """Return the traffic by period, layer and user. That of counters is as parts.csv states it."""
    parts_mbps = demand_mbps[:, None] * shares
    if len(names) > 1:
        by_name, nothing = stated.parts_mbps(plan), np.zeros(demand_mbps.shape)
        given_mbps = np.stack([by_name.get(name, nothing) for name in names], axis=1)
        is_right = np.isclose(given_mbps, parts_mbps).all(axis=1)
        if SleepSettings.of(plan.settings).counters:
            parts_mbps = given_mbps
            is_right = np.isclose(given_mbps.sum(axis=1), demand_mbps) & (given_mbps >= 0).all(
                axis=1
            )
        fault = "Users whose rows in parts.csv do not follow from their demand"
        found.flag(~is_right.all(axis=0), plan.users["id"], fault)
    return parts_mbps


def _settle(
    plan: Plan,
    cells: Recheck,
    signals: list[_Signals],
    server: Rows,
    signal_dbm: Floats,
    mbps: Floats,
) -> Floats:
    """Return each schedule's loads, reached from 0. The axes are schedule, layer and user."""
    ghz, mhz = cells.cell["frequency_ghz"], cells.cell["bandwidth_mhz"]
    noise_dbm = -174 + 10 * np.log10(mhz * 1e6) + SleepSettings.of(plan.settings).noise_figure_db
    _, first, band = np.unique(np.column_stack([ghz, mhz]), True, True, axis=0)
    low, high = 1000 * ghz - 0.45 * mhz, 1000 * ghz + 0.45 * mhz
    common_mhz = np.minimum(high[first, None], high) - np.maximum(low[first, None], low)
    overlaps = np.maximum(common_mhz, 0) / (high - low)
    if plan.format_version < 4:  # Bands that overlapped at all interfered in full.
        overlaps = 1000 * np.abs(ghz[first, None] - ghz) < (mhz[first, None] + mhz) / 2 - 1e-6
    user_band = np.where(server == NONE, NONE, band.ravel()[server]).T
    group_bands = [np.setdiff1d(user_band[at.group.users], NONE) for at in signals]
    device_gain = 10 ** (-cells.device_loss_db(first, plan.users) / 10)
    period, part, user = served = np.nonzero(server != NONE)
    cell, signal_mw = server[served], 10 ** (signal_dbm[served] / 10)
    noise_mw, need = 10 ** (noise_dbm[cell] / 10), mbps[served] / mhz[cell]
    load, total_mw = np.zeros((len(server), len(mhz))), np.zeros(user_band.shape)
    for _ in range(_MOST_ROUNDS):
        active = np.minimum(load, 1)
        by_band = overlaps[:, :, None] * active.T
        for (group, near_mw, far_mw, *_), used in zip(signals, group_bands, strict=True):
            for each in used:
                mw = near_mw @ by_band[each, group.near_cells]
                far_gain = device_gain[group.users, each, None] / device_gain[group.middle, each]
                mw += far_gain * (far_mw @ by_band[each, group.far_cells])
                is_on_it = user_band[group.users] == each
                total_mw[group.users] = np.where(is_on_it, mw[:, None], total_mw[group.users])
        others_mw = np.maximum(total_mw[user, part, period] - active[period, cell] * signal_mw, 0)
        efficiency = np.minimum(0.6 * np.log2(1 + signal_mw / (noise_mw + others_mw)), 4.4)
        earlier, load = load, np.zeros(load.shape)
        np.add.at(load, (period, cell), need / efficiency)
        if np.allclose(load, earlier, rtol=_SETTLED, atol=_SETTLED):
            break
    return load


def _check_summaries(
    plan: Plan, awake: Flags, server: Rows, demand_mbps: Floats, found: Audit
) -> None:
    """Check what sites.csv, users.csv and windows.csv repeat of the schedule."""
    sites, hours = plan.sites, SleepSettings.of(plan.settings).period_hours
    ids = texts(sites, "id").to_numpy(object)
    stale = numbers(sites, "on") != awake.any(axis=0)
    found.flag(stale, ids, "Cells whose `on` in sites.csv is not as in the schedule")

    total_mbps = demand_mbps.sum(axis=1)
    named = np.append(ids, "")[server] == texts(plan.users, "site").to_numpy(object)
    busiest = np.flatnonzero(total_mbps >= total_mbps.max() * (1 - TOLERANCE))
    period = busiest[named[busiest].sum(axis=1).argmax()]
    fault = "Users whose site is not the cell that covers them in the busiest period"
    found.flag(~named[period], plan.users["id"], fault)
    weight = demand_mbps.mean(axis=0) if demand_mbps.any() else np.ones(len(plan.users))
    found.served_share = float(weight[server[period] != NONE].sum() / weight.sum())

    times = periods.boundaries(list(texts(plan.tables["periods"], "period")), hours)
    wraps, table = periods.whole_days(len(awake), hours) > 0, plan.tables["windows"]
    names = pd.Index(list(dict.fromkeys(times)))
    ends = (_positions(names, texts(table, column)) for column in ("sleep_at", "wake_at"))
    stated = set(zip(texts(table, "site"), *ends, strict=True))
    wanted = {
        (ids[cell], names.get_loc(times[run[0]]), names.get_loc(times[run[-1] + 1]))
        for cell in np.flatnonzero(~awake.all(axis=0) & (texts(sites, "status") != "off"))
        for run in periods.sleeps(awake[:, cell], wraps)
    }
    odd = sorted({site for site, *_ in stated ^ wanted})
    found.flag(np.ones(len(odd)), odd, "Cells whose times in windows.csv are not the schedule's")
