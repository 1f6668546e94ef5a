"""A site's reach can be priced in two ways. Each poses the problem, and reads a solution back."""

import math
from dataclasses import replace

import numpy as np

from planner.core.arrays import Floats, Rows
from planner.core.errors import InputError
from planner.core.messages import Fix, Message
from planner.core.wording import name_some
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
from planner.models.power import PowerSettings
from planner.models.power.losses import Losses, refuse_radius_limits
from planner.network.cells import mast_numbers
from planner.network.columns import HARDWARE
from planner.plan.plan import Outcome
from planner.plan.tables import without_blank
from planner.radio.earth import Station
from planner.radio.units import dbm_to_watts, watts_to_dbm
from planner.reading.inputs import Inputs
from planner.solver.problem import CoverProblem, CoverSolution


def _unpriced(inputs: Inputs[PowerSettings], links: LinkSource, max_reach: Floats) -> CoverProblem:
    sites, settings = inputs.sites, inputs.settings
    demand = inputs.users["demand"].to_numpy(float, copy=True)
    backup = inputs.users["backup"].fillna(settings.backup).to_numpy(np.int64)
    has_backups = (backup > 1).any()
    return CoverProblem(
        links=links,
        fixed_cost=sites["fixed_cost"].to_numpy(float, copy=True),
        capacity=sites["capacity"].to_numpy(float, copy=True),
        max_reach=max_reach,
        in_service=in_service(sites) & (max_reach >= 0),
        forced_on=forced_on(sites, settings.max_sites).copy(),
        demand=demand,
        weight=demand if demand.any() else np.ones(len(demand)),
        coverage=settings.coverage,
        max_sites=settings.max_sites,
        split=settings.split,
        backup=backup if has_backups else None,
        mast=mast_numbers(sites) if has_backups else None,
    )


class RadiusCost:
    """Under `RadiusCost`, a site that is on costs `fixed_cost + c * radius^alpha`."""

    def __init__(self, inputs: Inputs[PowerSettings]) -> None:
        self._inputs = inputs
        self._has_distances = inputs.links is None or link_distance_m(inputs) is not None
        links = distance_links(inputs) if self._has_distances else self._links_of_no_length()
        problem = _unpriced(inputs, links, inputs.sites["max_radius_m"].to_numpy(float))
        priced = self._has_distances and inputs.settings.c > 0
        self.problem = replace(problem, reach_cost=self._reach_cost if priced else None)
        self._refuse_overflow()

    def reach_needed(self, site: int, reach: float) -> str:
        """Say what radius a site would need for this reach."""
        return radius_needed(site, reach)

    def outcome(self, solution: CoverSolution) -> Outcome:
        """Return a solution's tables, with each site's cost."""
        inputs = self._inputs
        outcome = outcome_of(inputs, self.problem, solution)
        radius_cost = self._reach_cost(np.arange(len(inputs.sites)), solution.site_reach)
        outcome.sites["cost"] = solution.site_on * (self.problem.fixed_cost + radius_cost)
        earth_only = ["type", *(column.name for column in HARDWARE)]
        outcome.sites = without_blank(outcome.sites, earth_only)
        if not self._has_distances and inputs.settings.c > 0:
            outcome.warnings.append("The links have no distances, so c and alpha play no part.")
        if inputs.links is not None and "loss_db" in inputs.links:
            fix = Fix("To plan by it", settings={"energy": "earth"})
            outcome.warnings.append(
                Message("The links' loss_db is not used.", fix, subject="energy")
            )
        return outcome

    def _reach_cost(self, _site: Rows, radius_m: Floats) -> Floats:
        return self._inputs.settings.c * radius_m**self._inputs.settings.alpha

    def _links_of_no_length(self) -> LinkTable:
        links = self._inputs.links
        assert links is not None
        refuse_radius_limits(self._inputs)
        return link_table(links, np.zeros(len(links)))

    def _refuse_overflow(self) -> None:
        longest_m, settings = self.problem.links.highest_level(), self._inputs.settings
        if settings.alpha * np.log10(max(longest_m, 1.0)) + np.log10(settings.c or 1) > 250:
            raise InputError(
                f"With alpha = {settings.alpha:g} and c = {settings.c:g}, the costs are too "
                "large to compute. Radio waves have an alpha of about 2 to 4."
            )


class EarthCost:
    """Under `EarthCost`, a site costs its watts from the mains at the least power for its reach."""

    def __init__(self, inputs: Inputs[PowerSettings], losses: Losses) -> None:
        self._inputs, self.losses = inputs, losses
        problem = _unpriced(inputs, losses.links, losses.reach(losses.budget.most_loss_db))
        if (mute := problem.forced_on & ~problem.in_service).any():
            raise InputError(
                "Sites that must stay on, but reach nobody even at full power: "
                f"{name_some(inputs.sites['id'][mute])}. Check threshold_dbm and max_power_w."
            )
        self._silent_w, self._asleep_w = losses.stations.draw_w(0.0), losses.stations.asleep_w()
        self.problem = replace(
            problem,
            constant_cost=float(self._asleep_w.sum()),
            fixed_cost=problem.fixed_cost + self._silent_w - self._asleep_w,
            reach_cost=self._reach_cost,
        )

    def reach_needed(self, site: int, reach: float) -> str:
        """Say what power a site would need for this reach, and what it has."""
        row, level, budget = np.array([site]), np.array([reach]), self.losses.budget
        if budget.checks_uplink:
            short_db = math.ceil(10 * (self.losses.loss_db(row, level) - budget.most_loss_db)[site])
            weaker = f"{short_db / 10:.1f} dB more on the weaker of the downlink and the uplink"
            return self.losses.needs(site, reach, weaker)
        power_dbm = self.losses.power_dbm(row, level)[0]
        most_dbm = watts_to_dbm(self.losses.stations.max_power_w)[site]
        # Rounded apart, so that a near miss does not read as enough.
        needs, has = math.ceil(power_dbm * 10) / 10, math.floor(most_dbm * 10 + 1e-9) / 10
        return self.losses.needs(site, reach, f"{needs:.1f} dBm (the site has {has:.1f})")

    def draw_w(self, solution: CoverSolution) -> Floats:
        """Return each site's draw, with its `fixed_cost`."""
        awake_w = self._awake_w(np.arange(self.problem.site_count), solution.site_reach)
        fixed_w = self._inputs.sites["fixed_cost"].to_numpy(float)
        return np.where(solution.site_on, awake_w + fixed_w, self._asleep_w)

    def outcome(self, solution: CoverSolution) -> Outcome:
        """Return a solution's tables, with each site's power and draw."""
        outcome = outcome_of(self._inputs, self.problem, solution)
        power_dbm = self.losses.power_dbm(np.arange(self.problem.site_count), solution.site_reach)
        outcome.sites = outcome.sites.assign(
            **self.losses.hardware,
            power_dbm=np.where(solution.site_on, power_dbm, np.nan),
            draw_w=self.draw_w(solution),
        )
        self.losses.complete(outcome, solution)
        return outcome

    def _awake_w(self, site: Rows, reach: Floats) -> Floats:
        stations = Station(*(np.asarray(figure)[site] for figure in self.losses.stations))
        return stations.draw_w(dbm_to_watts(self.losses.power_dbm(site, reach)))

    def _reach_cost(self, site: Rows, reach: Floats) -> Floats:
        return self._awake_w(site, reach) - self._silent_w[site]
