"""This audit checks a plan by link budget from its tables, with formulas of its own for signals."""

import numpy as np
import pandas as pd

from planner.core.arrays import Flags, Floats
from planner.core.wording import name_some
from planner.geo.space import Space, coordinates
from planner.models.backhaul.audit import check_hops
from planner.models.covering.audit import Assignment, flags, numbers, texts
from planner.models.expand.audit import candidate_xy, check_goal, read_sites
from planner.models.expand.base import SECTOR_COLUMNS
from planner.models.expand.link_budget import NewRadioSettings
from planner.network.cells import describe_cells, mast_numbers
from planner.network.devices import Devices
from planner.network.recheck import TOLERANCE_DB, Recheck
from planner.network.snapshot import Snapshot
from planner.plan.audit import Audit, exceeds
from planner.plan.plan import Plan

_FROM_THE_TYPE = (
    *("cost", "capacity", "antenna_height_m", "power_dbm", "antenna_gain_dbi", "beamwidth_deg"),
    *("tilt_deg", "frequency_ghz", "bandwidth_mhz", "max_radius_m"),
)
_SINCE_FORMAT_3 = ("feeder_loss_db", "vertical_beamwidth_deg")
_OF_A_RELAY = ("cost", "antenna_height_m")
_SAME_PLACE_M = 0.01


def audit(plan: Plan) -> Audit:
    """Check the new sites against their types and candidates, and each signal and capacity."""
    assignment, is_new, is_existing = read_sites(plan)
    saved, mast = Snapshot.from_archives(plan.archives), mast_numbers(plan.sites)
    try:
        cost = _check_new_sites(assignment, saved, is_new, is_existing)
        _check_signals(assignment, saved, is_new | is_existing, is_existing)
    except ValueError as error:
        assignment.audit.violations.append(f"The sites' radios cannot be read: {error}")
        cost = plan.objective
    assignment.check_capacity("capacity", assignment.user_values("demand"))
    _check_backups(assignment)
    assignment.flag_served(
        _is_relay(plan.sites, plan)[assignment.site], "Users whose site is a relay"
    )
    has, needs = (flags(plan.sites, name) for name in ("has_backhaul", "needs_backhaul"))
    is_hub = is_existing & assignment.on & (has != 0) & (needs != 1)
    check_hops(assignment, is_new | (assignment.on & (needs == 1)), is_hub, "antenna_height_m")
    is_upgrade = np.isin(mast, mast[is_existing])
    return check_goal(assignment, cost, is_new & ~is_upgrade, is_existing)


def _is_relay(sites: pd.DataFrame, plan: Plan) -> Flags:
    types = NewRadioSettings.of(plan.settings).by_type("relay")
    return texts(sites, "type").isin([name for name in types if types[name]]).to_numpy()


def _check_backups(assignment: Assignment) -> None:
    """A goal counts a user only with all of its masts, and needs all who ask for more than others.

    Within a budget nobody is promised a backup, but `masts` must be true.
    """
    plan, settings = assignment.plan, NewRadioSettings.of(assignment.plan.settings)
    asked, ids = assignment.user_values("backup", blank=settings.backup), texts(plan.users, "id")
    if (asked <= 1).all():
        return
    by_user = pd.Series(mast_numbers(plan.sites)[assignment.site]).groupby(assignment.user)
    masts = by_user.nunique().reindex(range(len(asked)), fill_value=0).to_numpy()
    overstated = assignment.user_values("masts") > masts
    assignment.audit.flag(overstated, ids, "Users with fewer masts in the assignments than stated")
    if settings.budget is not None:
        return
    if len(short := ids[(masts < asked) & (asked > settings.backup)]):
        assignment.audit.unmet.append(f"Users without their backup: {name_some(short)}.")
    demand, user = assignment.user_values("demand"), assignment.user
    share = (demand * (masts >= asked))[user] @ assignment.share / (demand.sum() or 1.0)
    if share < settings.coverage - 1e-9:
        assignment.audit.unmet.append(
            f"{share:.4%} of the demand has its backup, and coverage asks for "
            f"{settings.coverage:.4%}."
        )


def _check_new_sites(
    assignment: Assignment, saved: Snapshot, is_new: Flags, is_existing: Flags
) -> float:
    """Return the new sites' cost, and check that each is its type, alone at an allowed place."""
    plan, settings = assignment.plan, NewRadioSettings.of(assignment.plan.settings)
    if not is_new.any():
        return 0.0
    new, every_mast = plan.sites[is_new].reset_index(drop=True), mast_numbers(plan.sites)
    space, mast = Space.of(plan.users), pd.Series(every_mast[is_new])

    def flag(broken: Flags | pd.Series, fault: str) -> None:
        assignment.audit.flag(broken, texts(new, "id"), f"New sites {fault}")

    def of_type(name: str) -> pd.Series:
        return texts(new, "type").map(settings.by_type(name)).astype(float)

    listed = plan.tables.get("candidates", pd.DataFrame())
    listed = listed.set_axis(texts(listed, "id").to_list())
    own = listed[~listed.index.duplicated()].reindex(texts(new, "candidate")).reset_index(drop=True)
    is_listed = space.distance_m(coordinates(new), candidate_xy(own, space)) <= _SAME_PLACE_M
    working = is_existing & assignment.on
    old_height_m = pd.Series(numbers(plan.sites, "antenna_height_m"))[working]
    mast_height_m = mast.map(old_height_m.groupby(every_mast[working]).max())
    at_a_mast = np.isin(coordinates(new) @ (1, 1j), coordinates(plan.sites)[working] @ (1, 1j))
    is_upgrade = mast.isin(every_mast[working])
    upgrade_cost = of_type("upgrade_cost").where(is_upgrade)
    flag(~is_listed & ~(at_a_mast & upgrade_cost.notna()), "at no candidate, and no upgrade")
    flag(mast.isin(every_mast[is_existing]) & ~is_upgrade, "on a mast that is off")
    own = own.mask(pd.Series(~is_listed), axis=0)
    shares_name = (texts(own, "mast") != "") & texts(own, "mast").duplicated(keep=False)
    flag(mast.duplicated(keep=False) | shares_name, "that share a mast")
    only = texts(own, "type")
    flag((only != "") & (only != texts(new, "type")), "whose candidate is for another type")

    cost = pd.Series(numbers(own, "cost")).fillna(upgrade_cost).fillna(of_type("cost"))
    cost += np.nan_to_num(numbers(own, "extra_cost"))
    height_m = pd.Series(numbers(own, "antenna_height_m")).fillna(of_type("antenna_height_m"))
    bare = new[["id", "type"]].assign(
        antenna_height_m=height_m.fillna(mast_height_m),
        max_radius_m=of_type("max_radius_m").fillna(settings.sites["max_radius_m"]),
    )
    expected = describe_cells(bare, settings, saved.patterns)
    expected = expected.assign(cost=cost, capacity=of_type("capacity").fillna(np.inf))
    serves = ~_is_relay(new, plan)
    for name in _FROM_THE_TYPE + _SINCE_FORMAT_3 * (plan.format_version >= 3):
        differs = _differs(numbers(new, name), expected[name])
        flag(
            differs & (serves | (name in _OF_A_RELAY)),
            f"whose {name} is not their type's or candidate's",
        )
    differs = (texts(new, "pattern") != texts(expected, "pattern")).to_numpy()
    flag(differs & serves, "whose pattern is not their type's")
    sectors = of_type("sectors").fillna(settings.sectors).to_numpy()
    fixed_deg = expected["azimuth_deg"].to_numpy()
    flag(_wrongly_aimed(new, sectors, fixed_deg) & serves, "whose azimuths are not their type's")
    return float(cost.sum())


def _differs(stated: Floats, expected: Floats | pd.Series) -> Flags:
    return ~np.isclose(stated, np.asarray(expected, float), rtol=1e-6, atol=0, equal_nan=True)


def _wrongly_aimed(new: pd.DataFrame, sectors: Floats, fixed_deg: Floats) -> Flags:
    """Sectors are evenly spaced from the type's azimuth, or from any if it has none."""
    azimuths = np.column_stack([numbers(new, name) for name in SECTOR_COLUMNS])
    first_deg = np.where(np.isnan(fixed_deg), azimuths[:, 0], fixed_deg)
    each, count = np.arange(len(SECTOR_COLUMNS)), sectors[:, None]
    off_deg = np.abs((azimuths - first_deg[:, None] - 360 * each / count + 180) % 360 - 180)
    is_right = np.where((each < count) & (count > 1), off_deg <= 1e-6, np.isnan(azimuths))
    lone_deg = np.where(sectors > 1, np.nan, fixed_deg)
    return np.asarray(~is_right.all(axis=1) | _differs(numbers(new, "azimuth_deg"), lone_deg))


def _check_signals(
    assignment: Assignment, saved: Snapshot, is_sound: Flags, is_existing: Flags
) -> None:
    """A link holds if any one of its site's sectors is strong enough."""
    plan, settings = assignment.plan, NewRadioSettings.of(assignment.plan.settings)
    kind = texts(plan.sites, "type").mask(is_existing, texts(plan.sites, "cell_type"))
    sites = plan.sites.assign(type=kind.mask(kind == ""))[is_sound]
    row = np.cumsum(is_sound) - 1
    is_weak = is_sound[assignment.site] & np.isfinite(assignment.distance_m)
    if not is_weak.any():
        return
    sectors = [numbers(sites, name) for name in SECTOR_COLUMNS]
    is_sectored = np.isfinite(sectors).any(axis=0)
    sectors[0] = np.where(is_sectored, sectors[0], numbers(sites, "azimuth_deg"))
    for index, azimuth_deg in enumerate(sectors):
        has_it = np.isfinite(azimuth_deg) | (~is_sectored & (index == 0))
        links = np.flatnonzero(is_weak & has_it[row[assignment.site]])
        if len(links):
            site, users = row[assignment.site[links]], plan.users.iloc[assignment.user[links]]
            turned = sites.assign(azimuth_deg=azimuth_deg)
            cells = Recheck(turned, settings, saved, plan.format_version)
            least_dbm = cells.least_signal_dbm(site, Devices.of(users, settings).device_power_dbm)
            is_weak[links] = ~(cells.links(site, users).signal_dbm >= least_dbm - TOLERANCE_DB)
    assignment.flag_served(is_weak, f"Users without {settings.cover_in_words}")
    limit_m = assignment.site_values("max_radius_m", blank=np.inf)[assignment.site]
    too_far = exceeds(np.nan_to_num(assignment.distance_m), limit_m + 1e-6)
    assignment.flag_served(too_far, "Users beyond their site's max_radius_m")
