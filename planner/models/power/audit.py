"""This audit recomputes a `power` plan's constraints and objective from its tables."""

import numpy as np

from planner.core.arrays import Flags, Floats
from planner.geo.space import coordinates
from planner.models.covering.audit import Assignment, numbers, texts
from planner.models.headline import area_of
from planner.models.power import PowerSettings
from planner.network.columns import DEVICE_COLUMNS, EQUIPMENT, MAX_RADIUS, TERRAIN_RADIUS_M
from planner.network.devices import Devices
from planner.network.recheck import STANDARD_ENVIRONMENTS, TOLERANCE_DB, Recheck, standard_loss_db
from planner.network.snapshot import FILE_NAME, Snapshot
from planner.plan.audit import Audit, exceeds
from planner.plan.plan import Plan

_ROUNDING_DB = 1e-5


def audit(plan: Plan) -> Audit:
    """Check the links, the radii, the capacities and the goal, and add up the cost."""
    found, settings = Audit(), PowerSettings.of(plan.settings)
    assignment = Assignment(plan, found)
    assignment.check_links()
    area = None if settings.uses_radio else area_of(plan)
    radius_m = assignment.check_radii(area.half_diagonal_m if area else 0.0)
    if area:
        assignment.check_pixels(area, lambda reach_m: _could_reach(assignment, reach_m))
    demand = assignment.user_values("demand")
    assignment.check_capacity("capacity", demand)
    assignment.check_coverage(demand)
    assignment.check_backups()

    fixed_cost = np.where(assignment.on, assignment.site_values("fixed_cost", blank=0.0), 0.0)
    if settings.energy == "earth":
        site_cost = fixed_cost + _draw_w(assignment, radius_m)
    else:
        site_cost = fixed_cost + settings.c * radius_m**settings.alpha
    found.objective = float(site_cost.sum()) + assignment.link_cost
    if "draw_w" in plan.sites and not found.violations:
        stated_w = numbers(plan.sites, "draw_w")
        wrong = exceeds(stated_w, site_cost) | exceeds(site_cost, stated_w)
        assignment.flag_sites(wrong, "Sites whose draw_w does not follow from their power_dbm")
    return found


def _bearable_db(assignment: Assignment, power_dbm: Floats) -> Floats:
    """Return the most path loss that each site overcomes at a power."""
    settings = PowerSettings.of(assignment.plan.settings)
    cells = _recheck(assignment, power_dbm, frequency_ghz=settings.frequency_ghz)
    every, usual = np.arange(len(power_dbm)), np.zeros((1, 2))
    needed_dbm = cells.least_signal_dbm(every, settings.device_power_dbm)
    spare_db = cells.eirp_dbm - needed_dbm - cells.device_loss_db(every, usual)[0]
    return np.where(np.isnan(power_dbm), np.nan, spare_db + _ROUNDING_DB)


def _recheck(assignment: Assignment, power_dbm: Floats, **figures: float) -> Recheck:
    """Return the plan's sites as cells of these powers, whose figures have all been checked."""
    plan = assignment.plan
    columns = [each.name for each in (MAX_RADIUS, *EQUIPMENT) if each.kind == "number"]
    own = {name: assignment.site_values(name, blank=np.nan) for name in columns}
    cells = plan.sites.assign(power_dbm=power_dbm, **own | figures)
    saved = Snapshot.from_archives(plan.archives)
    return Recheck(cells, PowerSettings.of(plan.settings), saved, plan.format_version)


def _could_reach(assignment: Assignment, radius_m: Floats) -> Flags:
    if PowerSettings.of(assignment.plan.settings).energy != "earth":
        return np.ones(len(radius_m), bool)
    most_dbm = 10 * np.log10(np.maximum(assignment.site_values("max_power_w"), 1e-30)) + 30
    return _path_loss_db(assignment, radius_m) <= _bearable_db(assignment, most_dbm)


def _draw_w(assignment: Assignment, radius_m: Floats) -> Floats:
    """Return each site's draw at its stated power, which must close its links and keep to Pmax."""
    plan, on, column = assignment.plan, assignment.on, assignment.site_values
    power_dbm = numbers(plan.sites, "power_dbm")
    stated = on & np.isfinite(power_dbm)
    assignment.flag_sites(on & ~stated, "Sites that are on, with no valid power_dbm")
    radiated_w = np.where(stated, 10 ** (np.minimum(power_dbm, 1000) / 10 - 3), 0.0)
    assignment.flag_sites(exceeds(radiated_w, column("max_power_w")), "Sites over max_power_w")

    if PowerSettings.of(plan.settings).uses_radio:
        _check_signals(assignment, np.where(stated, power_dbm, np.nan))
    elif "loss_db" in plan.tables.get("links", ()):
        weak = ~(
            assignment.link_values("loss_db")
            <= _bearable_db(assignment, power_dbm)[assignment.site]
        )
        assignment.flag_served(weak & stated[assignment.site], "Users whose signal is too weak")
    else:
        weak = ~(_path_loss_db(assignment, radius_m) <= _bearable_db(assignment, power_dbm))
        assignment.flag_sites(weak & stated, "Sites whose power_dbm is too low for their radius_m")

    awake_w = column("idle_w") + column("power_slope") * radiated_w
    return column("transceivers") * np.where(on, awake_w, column("sleep_w"))


def _check_signals(assignment: Assignment, power_dbm: Floats) -> None:
    """Recompute each link in use, over the terrain and with the antennas that the plan keeps."""
    plan, site, user = assignment.plan, assignment.site, assignment.user
    settings = PowerSettings.of(plan.settings)
    users = plan.users.assign(
        **{each.name: assignment.user_values(each.name, blank=np.nan) for each in DEVICE_COLUMNS}
    ).iloc[user]
    if np.isnan(coordinates(users)).any() or np.isnan(coordinates(plan.sites)[site]).any():
        assignment.audit.violations.append("A link in use has an end with no position.")
        return
    cells = _recheck(assignment, power_dbm)
    links = cells.links(site, users)
    needed_dbm = cells.least_signal_dbm(site, Devices.of(users, settings).device_power_dbm)
    unknown = np.isnan(links.signal_dbm)
    assignment.flag_served(unknown, f"Users whose terrain or antenna is not in {FILE_NAME}")
    weak = (links.signal_dbm < needed_dbm - TOLERANCE_DB) & ~np.isnan(power_dbm[site])
    assignment.flag_served(weak, "Users whose signal is too weak")
    if settings.terrain:
        unlimited = ~np.isfinite(numbers(plan.sites, "max_radius_m"))[site]
        far = unlimited & exceeds(assignment.distance_m, TERRAIN_RADIUS_M)
        assignment.flag_served(far, "Users beyond the default max_radius_m")
    if assignment.audit.violations:
        return
    is_main = texts(plan.users, "site").to_numpy()[user] == texts(plan.sites, "id").to_numpy()[site]
    for name in ("loss_db", "attenuation_db", "signal_dbm"):
        differs = np.abs(numbers(plan.users, name)[user] - getattr(links, name)) > TOLERANCE_DB
        assignment.flag_served(differs & is_main, f"Users whose {name} is not that of their link")


def _path_loss_db(assignment: Assignment, radius_m: Floats) -> Floats:
    """Return the loss at the edge of each disk, or NaN for a site with invalid figures."""
    plan, settings = assignment.plan, PowerSettings.of(assignment.plan.settings)
    environment = texts(plan.sites, "environment").to_numpy()
    height_m = numbers(plan.sites, "antenna_height_m")
    valid = np.isin(environment, STANDARD_ENVIRONMENTS) & (height_m >= 1)
    assignment.flag_sites(~valid, "Sites with no valid environment or antenna_height_m")
    loss_db = np.full(len(radius_m), np.nan)
    for name in STANDARD_ENVIRONMENTS:
        rows = valid & (environment == name)
        figures = settings.frequency_ghz, height_m[rows], settings.user_height_m
        loss_db[rows] = standard_loss_db(
            name, settings, plan.format_version, radius_m[rows], *figures
        )
    return loss_db
