"""The greedy makes the choices of the paper's pseudocode, which fills every disk each round."""

import pytest

from planner.core.run import Run
from planner.models.offload.formulation import formulate
from planner.models.offload.greedy import solve_greedy
from tests.models.offload.instances import Plain, inputs_of, random_inputs, served_by


def pseudocode(plain):
    served, energy = {}, dict(plain.disks)
    total = plain.sunk
    while len(served) < plain.needed:
        full = {d: plain.full_disk(d, served) for d in energy if plain.may_serve(d[0], served)}
        costs = {d: energy[d] + plain.tasks_energy(taken) for d, taken in full.items() if taken}
        if not costs:
            break
        best = min(costs, key=lambda disk: costs[disk] / len(full[disk]))
        served |= full[best]
        total += costs[best]
        paid = energy[best]
        for b, r in energy:
            if b == best[0]:
                energy[b, r] = energy[b, r] - paid if r > best[1] else 0
    return served, total


def test_worked_example_gives_the_papers_radii(example):
    solution = solve_greedy(formulate(example), Run())
    assert solution.site_reach == pytest.approx([12.81, 49.50, 23.02, 21.38], abs=0.005)
    assert solution.objective == pytest.approx(6357.08, abs=0.005)
    assert solution.upgraded[8], "the paper's text relays device 8, but its Algorithm 2 does not"


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("kind", [{}, {"on_grid": True}, {"limits": True}], ids=str)
def test_matches_the_pseudocode(seed, kind):
    inputs = random_inputs(seed, 4, 22, **kind)
    solution = solve_greedy(formulate(inputs), Run())
    served, energy = pseudocode(Plain(inputs))
    assert served_by(solution.user_site, solution.upgraded) == served
    assert solution.objective == pytest.approx(energy)


def test_tasks_that_cost_nothing_are_served():
    """No ceiling is above an energy of zero, but for the last."""
    free = {"x": [0], "y": [0], "data_mb": [0.0], "cpu_gcycles": [0.0]}
    solution = solve_greedy(formulate(inputs_of({"x": [0], "y": [0]}, free)), Run())
    assert solution.complete
    assert solution.objective == 0


def test_an_interrupt_stops_it(example):
    run = Run()
    run.interrupt.set()
    assert not solve_greedy(formulate(example), run).complete
