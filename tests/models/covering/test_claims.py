"""Every claim of a `power` or `offload` plan, against an exact dynamic program over sets of users.

Trying every assignment stops at 4 sites and 6 users, where the first bound nearly always closes
and the tree never runs. This reaches 7 and 9, mixes every option, and draws the units of demand,
cost and distance from 1e-7 to 1e12. PLANNER_CASES sets the number of cases.
"""

import functools
import math
import os
import re
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest

import planner
from planner.api.pipeline import solve_inputs
from planner.core.run import Run
from planner.models import get_model
from planner.models.settings import resolve_settings
from planner.reading.inputs import Inputs

CASES = int(os.environ.get("PLANNER_CASES", "100"))
WITH_WEIGHTLESS_USERS = (331, 792, 882, 1001)
"""Seeds whose partial plans have users of no demand, and must still be proved to serve the most."""
FAULTS = Path(__file__).parent / "faults"


class Case:
    """Figures in plain units, which `inputs` turns into those drawn."""

    def __init__(self, model, seed):
        rng = np.random.default_rng([seed, len(model)])
        self.model = model
        m, n = int(rng.integers(1, 8)), int(rng.integers(2, 10 if model == "power" else 8))

        def either(chance, value, otherwise):
            return value if rng.random() < chance else otherwise

        self.per_demand, self.per_cost, self.per_metre = (
            either(0.6, 10 ** rng.uniform(-7, most), 1.0) for most in (12, 12, 6)
        )
        xy = either(0.5, rng.integers(0, 4, (m + n, 2)) * 2.5, rng.uniform(0, 10, (m + n, 2)))
        self.site_xy, self.user_xy = xy[:m], xy[m:]
        self.distance = np.linalg.norm(xy[:m, None] - xy[None, m:], axis=2)
        whole = rng.integers(0, 9, n).astype(float)
        self.demand = either(0.25, np.ones(n), either(0.5, whole, rng.lognormal(0, 1, n)))
        self.demand[0] = max(self.demand[0], 1)
        self.max_sites = either(0.5, int(rng.integers(1, m + 1)), None)
        capacity = rng.uniform(0.5, 1.8, m) * self.demand.sum() / (self.max_sites or min(m, 3))
        self.capacity = either(0.5, np.ceil(capacity), capacity)
        if model == "power":
            self.capacity[rng.random(m) < either(0.15, 1, 0.05)] = np.inf
        self.max_radius = either(0.4, rng.uniform(4, 12, m), np.full(m, np.inf))
        self.fixed = either(0.5, rng.integers(0, 40, m).astype(float), np.zeros(m))
        self.status = rng.choice(["candidate", "on", "off"], m, p=[0.84, 0.08, 0.08])
        if self.max_sites:
            self.max_sites = max(self.max_sites, int((self.status == "on").sum()))
        self.coverage = either(0.3, float(rng.choice([0.5, 0.7, 0.9])), 1.0)
        self.c, self.alpha = float(rng.choice([0, 0.3, 1, 1])), float(rng.choice([1, 2, 3]))
        self.has_table = rng.random() < 0.3
        self.linked, self.link_cost = np.ones((m, n), bool), np.zeros((m, n))
        if self.has_table:
            self.linked = rng.random((m, n)) < 0.8
            self.linked[0, 0] = True
            self.distance = rng.integers(0, 11, (m, n)).astype(float)
            self.link_cost = rng.integers(0, 30, (m, n)) * either(0.5, 1.0, 0.0)
        self.weight = self.demand if model == "power" else np.ones(n)
        self.cycles, self.cpu = rng.integers(1, 6, n) * 1.0, rng.integers(0, 12, m) * 1.0
        self.cpu_w, self.amplifier = rng.uniform(0, 9, m), rng.uniform(0, 0.5, n)

    def inputs(self):
        demand, cost, metre = self.per_demand, self.per_cost, self.per_metre
        sites = {"max_radius_m": self.max_radius * metre, "fixed_cost": self.fixed * cost}
        sites["status"] = self.status
        settings = {"c": self.c * cost / metre**self.alpha, "alpha": self.alpha}
        settings |= {"coverage": self.coverage, "max_sites": self.max_sites}
        if self.model == "power":
            sites["capacity"], users = self.capacity * demand, {"demand": self.demand * demand}
        else:
            sites |= {"bandwidth_mhz": self.capacity * demand, "cpu_gcycles": self.cpu * demand}
            sites |= {"cpu_ghz": demand, "cpu_w": self.cpu_w * cost}
            users = {"bandwidth_mhz": self.demand * demand, "cpu_gcycles": self.cycles * demand}
            users |= {"data_mb": 125.0, "tx_nj_bit": cost}
            users["amp_nj_bit_m2"] = self.amplifier * cost / metre**2
            settings |= {"cloud_ghz": demand, "cloud_w": 6 * cost, "wired_kwh_gb": 0}
        model, links = get_model(self.model), None
        if self.has_table:
            site, user = np.nonzero(self.linked)
            links = pd.DataFrame({"site": site, "user": user}).astype(str)
            links = links.assign(
                site_row=site, user_row=user, cost=self.link_cost[site, user] * cost
            )
            links["distance_m"] = self.distance[site, user] * metre
        return Inputs(
            _frame(self.site_xy * metre, model.site_columns, sites),
            _frame(self.user_xy * metre, model.user_columns, users),
            model.settings_type.of(resolve_settings(model, settings)),
            links=links,
        )

    @functools.cached_property
    def least_costs(self):
        """For each set of users, the least cost of serving just those."""
        members, whole, part = _subsets(len(self.demand))
        most = self.max_sites or len(self.fixed)
        least = np.full((most + 1, len(members)), np.inf)
        least[0, 0] = 0
        for site in np.flatnonzero(self.status != "off"):
            with_site = np.full(least.shape, np.inf)
            site_cost = self._site_costs(site)[part]
            for count in range(most):
                np.minimum.at(with_site[count + 1], whole, least[count, whole ^ part] + site_cost)
            least = with_site if self.status[site] == "on" else np.minimum(least, with_site)
        return least.min(axis=0) * self.per_cost

    def _site_costs(self, site):
        members, whole, part = _subsets(len(self.demand))
        radius = (members * self.distance[site]).max(axis=1)
        cost = self.fixed[site] + self.c * radius**self.alpha + members @ self.link_cost[site]
        if self.model == "offload":
            cost += members @ (1 + self.amplifier * self.distance[site] ** 2 + 6 * self.cycles)
            cycles, saving = members @ self.cycles, np.zeros(len(members))
            at_edge = (cycles <= self.cpu[site]) * cycles * (6 - self.cpu_w[site])
            np.maximum.at(saving, whole, at_edge[part])
            cost -= saving
        fits = members @ self.demand <= self.capacity[site] * (1 + 1e-12)
        reaches = (radius <= self.max_radius[site]) & ~(members & ~self.linked[site]).any(axis=1)
        return np.where(fits & reaches, cost, np.inf)


@functools.cache
def _subsets(count):
    """Each set as a row of flags, and every pair of a set and a part of it."""
    sets = np.arange(2**count)
    return (sets[:, None] >> np.arange(count) & 1 > 0, *np.nonzero(sets[:, None] & sets == sets))


def _frame(xy, declared, columns):
    defaults = {field.name: field.default for field in declared}
    table = {"id": np.arange(len(xy)).astype(str), **defaults, **columns}
    return gpd.GeoDataFrame(table, geometry=gpd.points_from_xy(*xy.T))


def assert_claims_hold(case, plan, proves):
    members, least = _subsets(len(case.demand))[0], case.least_costs
    share = members @ case.weight / case.weight.sum()
    enough = share >= case.coverage - 1e-12 if case.coverage < 1 else members.all(axis=1)
    optimum, most_share = least[enough].min(), share[np.isfinite(least)].max()
    served = plan.users["site"].notna().to_numpy()
    served_set, rounding = served @ 2 ** np.arange(len(served)), 1e-9 * case.per_cost
    assert plan.objective >= least[served_set] * (1 - 1e-9) - rounding
    assert (plan.status == "partial") == (not enough[served_set])
    if plan.lower_bound is not None:
        assert plan.lower_bound <= optimum * (1 + 1e-7) + rounding
    if plan.status == "optimal":
        assert plan.objective <= optimum * (1 + 1e-4) + rounding

    said = " ".join(plan.shortfalls)
    if re.search("No plan serves more|no choice of them serves more", said):
        assert optimum == math.inf
        assert plan.served_share == pytest.approx(most_share, abs=1e-9)
    servable = (members & np.isfinite(least)[:, None]).any(axis=0)
    for ids in re.findall(r"(?:reach|in service): \d+ \w+ \(([\d, ]+)", said):
        assert not servable[[int(user) for user in re.findall(r"\d+(?=,|$)", ids)]].any()
    if "Short of" in said:
        assert least[-1] == math.inf
    if proves:
        assert plan.status == ("optimal" if optimum < math.inf else "partial")
        assert optimum < math.inf or plan.served_share == pytest.approx(most_share, abs=1e-9)
        assert "may exist" not in said and "may be too few" not in said


@pytest.mark.parametrize("model", ["power", "offload"])
@pytest.mark.parametrize("seed", sorted({*range(CASES), *WITH_WEIGHTLESS_USERS}))
def test_every_claim_holds(model, seed):
    case, declared = Case(model, seed), get_model(model)
    method = ("auto", "auto", "exact", *declared.methods)[seed % 7]
    plan = solve_inputs(declared, case.inputs(), method, Run(time_limit_s=600, seed=seed))
    assert_claims_hold(case, plan, proves=method in ("auto", "exact"))


def solve_fault(prefix, method, **settings):
    files = FAULTS / f"{prefix}sites.csv", FAULTS / f"{prefix}users.csv"
    return planner.solve(*files, method=method, crs="local", settings=settings, time_limit=600)


@pytest.mark.parametrize("method", ["auto", "exact"])
def test_max_sites_takes_the_sites_that_serve_most(method):
    plan = solve_fault("max-sites/all-", method, max_sites=3)
    assert (plan.status, [*plan.sites["id"][plan.sites["on"]]]) == ("optimal", ["s1", "s2", "s4"])
    plan = solve_fault("max-sites/most-", method, max_sites=1)
    assert plan.sites.set_index("id")["load"]["s4"] == 39


@pytest.mark.parametrize("method", ["auto", "exact"])
def test_demand_in_bytes(method):
    for unit in ("bytes", "gb"):
        assert round(solve_fault(f"demand-units/{unit}-", method).objective) == 808_024
    assert solve_fault("demand-units/crash-", method).status == "optimal"


def test_a_small_packing_is_proved_in_a_few_rounds():
    files = FAULTS / "slow-proof/sites.csv", FAULTS / "slow-proof/users.csv"
    settings = {"alpha": 1, "c": 0.01}
    plan = planner.solve(*files, crs="local", settings=settings, iterations=8, time_limit=600)
    assert (plan.status, round(plan.objective, 2)) == ("optimal", 141.42)
