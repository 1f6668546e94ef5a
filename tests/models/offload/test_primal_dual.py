"""The primal-dual method, against a slow version that keeps a dual for every task and disk."""

import math

import numpy as np
import pytest

from planner.core.run import Run
from planner.models.offload.disks import Placement, Tasks
from planner.models.offload.dual_ascent import NO_GUESS, DualAscent, ascend
from planner.models.offload.formulation import formulate
from planner.models.offload.primal_dual import RadiusBand, solve_primal_dual
from tests.models.offload.instances import Plain, inputs_of, random_inputs, served_by

KINDS = [{}, {"on_grid": True}, {"limits": True}]


class SlowAscent:
    """Algorithms 3 to 7. `rising` holds the flags of beta and gamma: (task, disk, at the edge)."""

    def __init__(self, plain, guess):
        self.plain, self.served = plain, plain.full_disk(guess, {})
        self.selected, self.rising, self.alpha = [guess], set(), 0.0
        self.unpaid = {
            d: j for d, j in plain.disks.items() if d[0] != guess[0] and d[1] <= guess[1]
        }
        events = sorted(
            (energy[b, i], b, i, energy is plain.edge)
            for energy in (plain.edge, plain.cloud)
            for b in plain.sites
            for i in plain.tasks
        )
        for alone in (False, True):
            start = self.alpha
            for energy, b, i, edge in [*events, (math.inf, None, None, None)]:
                self.rise_to(start + energy)
                if b not in (None, guess[0]) and i not in self.served and not self.done:
                    self.reach_link(b, i, edge, alone)

    @property
    def done(self):
        return len(self.served) >= self.plain.needed

    def rise_to(self, target):
        while not self.done:
            rate = {d: sum(flag[1] == d for flag in self.rising) for d in self.unpaid}
            waits = [(self.unpaid[d] / rate[d], d) for d in rate if rate[d]]
            wait, disk = min(waits, default=(math.inf, None))
            step = min(max(wait, 0), target - self.alpha)
            if step == math.inf:
                return
            tight = step < target - self.alpha
            self.alpha += step
            for d in rate:
                self.unpaid[d] -= rate[d] * step
            if not tight:
                return
            self.select(disk)

    def fits(self, b, tasks, edge):
        cpu, bandwidth = self.plain.left(b, self.served)
        fits_cpu = not edge or self.plain.cpu[tasks].sum() <= cpu
        return fits_cpu and self.plain.bandwidth[tasks].sum() <= bandwidth

    def serve(self, i, b, edge):
        self.served[i] = (b, edge)
        self.rising = {flag for flag in self.rising if flag[0] != i}

    def reach_link(self, b, i, edge, alone):
        """Events 1 and 3."""
        distance = self.plain.distance[b]
        if any(site == b and r >= distance[i] for site, r in self.selected):
            if self.fits(b, [i], edge):
                self.serve(i, b, edge)
            return
        inside = [
            j for j in self.plain.tasks if j not in self.served and distance[j] <= distance[i]
        ]
        if self.fits(b, [i] if alone else inside, edge):
            self.rising |= {(i, d, edge) for d in self.unpaid if d[0] == b and d[1] >= distance[i]}

    def select(self, disk):
        """Event 2."""
        b, before = disk[0], len(self.served)
        for i in self.plain.queue:
            places = [edge for edge in (True, False) if (i, disk, edge) in self.rising]
            if places:
                self.rising = {f for f in self.rising if (f[0], f[1][0]) != (i, b)}
            places = [edge for edge in places if self.fits(b, [i], edge)]
            if places and self.plain.may_serve(b, self.served):
                self.serve(i, b, places[0])
        if len(self.served) > before:
            self.selected.append(disk)

    @property
    def energy(self):
        largest = dict(sorted(self.selected))
        coverage = sum(self.plain.disks[disk] for disk in largest.items())
        return self.plain.sunk + coverage + self.plain.tasks_energy(self.served)


def every_guess(problem):
    """Yields each guess as (site, radius), and the plan that it leads to."""
    tasks = Tasks.of(problem)
    band = RadiusBand(problem, tasks, 0.0, math.inf)
    for disk in np.flatnonzero(np.isfinite(band.lower_bounds_j(Run()))):
        placement, site = Placement.empty(problem), band.site_of(disk)
        ascend(DualAscent(band.disks, tasks, placement, band.duals), band.events, site, int(disk))
        yield (site, band.disks.radius_m[disk]), placement.solution(problem, band.disks)


def test_the_papers_guess_gives_the_papers_plan(example):
    """Section 5.3 guesses the disk of site b that reaches device 2."""
    plans = {(site, round(r, 2)): plan for (site, r), plan in every_guess(formulate(example))}
    plan = plans[1, 47.01]
    assert plan.site_reach == pytest.approx([0, 47.01, 42.05, 21.38], abs=0.005)
    assert plan.user_site.tolist() == [1, 3, 1, 1, 2, 2, 2, 1, 1, 1]
    assert np.flatnonzero(~plan.upgraded).tolist() == [7, 9]


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("kind", KINDS, ids=str)
def test_each_ascent_matches_the_slow_one(seed, kind):
    inputs = random_inputs(seed, 4, 12, **kind)
    plain = Plain(inputs)
    guesses = list(every_guess(formulate(inputs)))[::3]
    assert guesses
    for (site, radius_m), plan in guesses:
        guess = min(plain.disks, key=lambda d: (d[0] != site, abs(d[1] - radius_m)))
        slow = SlowAscent(plain, guess)
        assert served_by(plan.user_site, plan.upgraded) == slow.served
        assert plan.objective == pytest.approx(slow.energy)


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("kind", KINDS, ids=str)
def test_passing_over_guesses_never_loses_the_best(seed, kind):
    problem = formulate(random_inputs(seed, 5, 20, **kind))
    result = solve_primal_dual(problem, Run(time_limit_s=600))
    energies = [plan.objective for _, plan in every_guess(problem) if plan.complete]
    assert result.exhaustive
    assert result.best.solution.complete == bool(energies)
    if energies:
        assert result.best.solution.objective == pytest.approx(min(energies))


def test_a_stalled_task_gets_a_second_pass():
    """Two tasks at one spot and room for one at each site: the paper lets neither pay."""
    sites = {"x": [0, 10], "y": [0, 0], "bandwidth_mhz": [2.0, 2.0]}
    problem = formulate(inputs_of(sites, {"x": [4, 4], "y": [0, 0]}))
    tasks, placement = Tasks.of(problem), Placement.empty(problem)
    band = RadiusBand(problem, tasks, 0.0, math.inf)
    stalled = ascend(DualAscent(band.disks, tasks, placement, band.duals), band.events, 0, NO_GUESS)
    assert stalled == 2
    assert sorted(placement.task_site) == [0, 1]


def test_the_iteration_limit_counts_guesses():
    problem = formulate(random_inputs(0, 5, 20))
    result = solve_primal_dual(problem, Run(iteration_limit=3))
    assert (result.guesses, result.exhaustive) == (3, False)
