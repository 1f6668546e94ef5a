"""The two ways to price a site's reach. Each poses the problem, and reads a solution back."""

import math
from dataclasses import replace

import numpy as np

from planner.core.arrays import Floats, Rows
from planner.core.errors import InputError
from planner.core.wording import count, name_some
from planner.links.cells import equip
from planner.links.fields import HARDWARE
from planner.links.source import LinkSource, LinkTable
from planner.models.covering.frames import outcome_of
from planner.models.covering.posing import (
    distance_links,
    forced_on,
    in_service,
    link_distance_m,
    link_table,
)
from planner.models.covering.shortfalls import radius_needed
from planner.models.power.hardware import LinkBudget
from planner.plan.plan import Outcome
from planner.radio.tr38901 import MOST_DISTANCE_M
from planner.reading.inputs import Inputs
from planner.solver.problem import UNSERVED, CoverProblem, CoverSolution


def _unpriced(inputs: Inputs, links: LinkSource, max_reach: Floats) -> CoverProblem:
    sites, settings = inputs.sites, inputs.settings
    demand = inputs.users["demand"].to_numpy(float, copy=True)
    return CoverProblem(
        links=links,
        fixed_cost=sites["fixed_cost"].to_numpy(float, copy=True),
        capacity=sites["capacity"].to_numpy(float, copy=True),
        max_reach=max_reach,
        in_service=in_service(sites) & (max_reach >= 0),
        forced_on=forced_on(sites, settings["max_sites"]).copy(),
        demand=demand,
        weight=demand if demand.any() else np.ones(len(demand)),
        coverage=settings["coverage"],
        max_sites=settings["max_sites"],
    )


def _refuse_radius_limits(inputs: Inputs) -> None:
    if np.isfinite(inputs.sites["max_radius_m"].to_numpy(float)).any():
        raise InputError(
            "max_radius_m needs the length of every link. Give the links table a distance_m "
            "column, or the sites and users positions, or leave max_radius_m out."
        )


def _of_assigned_links(inputs: Inputs, solution: CoverSolution, per_link: Floats) -> Floats:
    """For each user, a figure of the given link that it uses."""
    assert inputs.links is not None
    site, user = inputs.links["site_row"].to_numpy(), inputs.links["user_row"].to_numpy()
    used = solution.user_site[user] == site
    per_user = np.full(len(solution.user_site), np.nan)
    per_user[user[used]] = per_link[used]
    return per_user


class RadiusCost:
    """`fixed_cost + c * radius^alpha`."""

    def __init__(self, inputs: Inputs) -> None:
        self._inputs = inputs
        self._has_distances = inputs.links is None or link_distance_m(inputs) is not None
        links = distance_links(inputs) if self._has_distances else self._links_of_no_length()
        problem = _unpriced(inputs, links, inputs.sites["max_radius_m"].to_numpy(float))
        priced = self._has_distances and inputs.settings["c"] > 0
        self.problem = replace(problem, reach_cost=self._reach_cost if priced else None)
        self._refuse_overflow()

    def distance_m(self, solution: CoverSolution) -> Floats:
        return solution.user_level + (0.0 if self._has_distances else np.nan)

    def reach_needed(self, site: int, reach: float) -> str:
        return radius_needed(site, reach)

    def outcome(self, solution: CoverSolution) -> Outcome:
        inputs = self._inputs
        outcome = outcome_of(inputs, self.problem, solution, self.distance_m(solution))
        radius_cost = self._reach_cost(np.arange(len(inputs.sites)), solution.site_reach)
        outcome.sites["cost"] = solution.site_on * (self.problem.fixed_cost + radius_cost)
        earth_only = ["type", *(column.name for column in HARDWARE)]
        unused = [name for name in earth_only if outcome.sites[name].isna().all()]
        outcome.sites = outcome.sites.drop(columns=unused)
        if not self._has_distances and inputs.settings["c"] > 0:
            outcome.warnings.append("The links have no distances, so c and alpha play no part.")
        if inputs.links is not None and "loss_db" in inputs.links:
            outcome.warnings.append("The links' loss_db counts only with --set energy=earth.")
        return outcome

    def _reach_cost(self, _site: Rows, radius_m: Floats) -> Floats:
        return self._inputs.settings["c"] * radius_m ** self._inputs.settings["alpha"]

    def _links_of_no_length(self) -> LinkTable:
        links = self._inputs.links
        assert links is not None
        _refuse_radius_limits(self._inputs)
        return link_table(links, np.zeros(len(links)))

    def _refuse_overflow(self) -> None:
        longest_m, settings = self.problem.links.highest_level(), self._inputs.settings
        if settings["alpha"] * np.log10(max(longest_m, 1.0)) + np.log10(settings["c"] or 1) > 250:
            raise InputError(
                f"With alpha = {settings['alpha']:g} and c = {settings['c']:g}, the costs are too "
                "large to compute. Radio waves have an alpha of about 2 to 4."
            )


class EarthCost:
    """Watts from the mains. The reach is the path loss if the links give any, else the distance."""

    def __init__(self, inputs: Inputs) -> None:
        self._inputs = inputs
        self._hardware = equip(inputs.sites, inputs.settings)
        self._budget = budget = LinkBudget.of(self._hardware, inputs.settings)
        self._by_loss = inputs.links is not None and "loss_db" in inputs.links
        self._max_radius_m = inputs.sites["max_radius_m"].to_numpy(float)
        if self._by_loss:
            problem = _unpriced(inputs, self._loss_links(), budget.most_loss_db())
        else:
            max_radius_m = np.minimum(self._max_radius_m, budget.range_m())
            problem = _unpriced(inputs, distance_links(inputs), max_radius_m)
        if (mute := problem.forced_on & ~problem.in_service).any():
            raise InputError(
                "Sites that must stay on, but reach nobody even at full power: "
                f"{name_some(inputs.sites['id'][mute])}. Check threshold_dbm and max_power_w."
            )
        self._silent_w = budget.stations.draw_w(0.0)
        self.problem = replace(
            problem,
            constant_cost=float(budget.stations.asleep_w().sum()),
            fixed_cost=problem.fixed_cost + self._silent_w - budget.stations.asleep_w(),
            reach_cost=self._reach_cost,
        )

    def distance_m(self, solution: CoverSolution) -> Floats:
        if not self._by_loss:
            return solution.user_level
        per_link_m = link_distance_m(self._inputs)
        if per_link_m is None:
            return np.full(len(solution.user_site), np.nan)
        return _of_assigned_links(self._inputs, solution, per_link_m)

    def reach_needed(self, site: int, reach: float) -> str:
        sites = np.array([site])
        power_dbm = self._budget.power_dbm(sites, self._loss_db(sites, np.array([reach])))[0]
        most_dbm = self._budget.power_dbm(sites, self._budget.most_loss_db()[sites])[0]
        # Rounded apart, so that a near miss does not read as enough.
        needs, has = math.ceil(power_dbm * 10) / 10, math.floor(most_dbm * 10 + 1e-9) / 10
        power = f"{needs:.1f} dBm (the site has {has:.1f})"
        return power if self._by_loss else f"{radius_needed(site, reach)} and {power}"

    def outcome(self, solution: CoverSolution) -> Outcome:
        budget, on = self._budget, solution.site_on
        outcome = outcome_of(self._inputs, self.problem, solution, self.distance_m(solution))
        sites = np.arange(len(on))
        loss_db = self._loss_db(sites, solution.site_reach)
        fixed_w = self._inputs.sites["fixed_cost"].to_numpy(float)
        outcome.sites = outcome.sites.assign(
            **self._hardware,
            power_dbm=np.where(on, budget.power_dbm(sites, loss_db), np.nan),
            draw_w=np.where(
                on, budget.draw_w(sites, loss_db) + fixed_w, budget.stations.asleep_w()
            ),
        )
        served = np.flatnonzero(solution.user_site != UNSERVED)
        user_loss_db = np.full(len(solution.user_site), np.nan)
        user_loss_db[served] = self._loss_db(
            solution.user_site[served], solution.user_level[served]
        )
        outcome.users["loss_db"] = user_loss_db
        if not self._by_loss and (far := solution.site_reach > MOST_DISTANCE_M).any():
            outcome.warnings.append(
                f"The path loss is extrapolated beyond the standard's 5 km at "
                f"{count(far.sum(), 'site')}: {name_some(outcome.sites['id'][far])}."
            )
        return outcome

    def _loss_db(self, site: Rows, reach: Floats) -> Floats:
        return reach if self._by_loss else self._budget.loss_db(site, reach)

    def _reach_cost(self, site: Rows, reach: Floats) -> Floats:
        return self._budget.draw_w(site, self._loss_db(site, reach)) - self._silent_w[site]

    def _loss_links(self) -> LinkTable:
        """The given losses, within `max_radius_m`."""
        links, distance_m = self._inputs.links, link_distance_m(self._inputs)
        assert links is not None
        if distance_m is None:
            _refuse_radius_limits(self._inputs)
        else:
            links = links[distance_m <= self._max_radius_m[links["site_row"].to_numpy()]]
        return link_table(links, links["loss_db"].to_numpy(float))
