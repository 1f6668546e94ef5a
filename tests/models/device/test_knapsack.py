import numpy as np
import pytest

from planner.models.device.knapsack import pack


def instance(seed, size=14):
    """Weights, values, a capacity, and the best value of all the subsets."""
    rng = np.random.default_rng(seed)
    weight = rng.uniform(1, 10, size).round([0, 1, 12][seed % 3])
    value = [rng.uniform(1, 10, size), weight + 1, weight - 0.9, weight][seed % 4]
    capacity = rng.uniform(0.1, 0.9) * weight.sum()
    subsets = (np.arange(2**size)[:, None] >> np.arange(size)) & 1
    return weight, value, capacity, (subsets @ value)[subsets @ weight <= capacity].max()


@pytest.mark.parametrize("seed", range(36))
def test_the_packing_is_the_best_of_all_subsets(seed):
    weight, value, capacity, best = instance(seed)
    taken, shortfall = pack(weight, value, capacity, tolerance=0.0, most_states=2**15)
    assert weight[taken].sum() <= capacity
    assert (value[taken].sum(), shortfall) == (pytest.approx(best, rel=1e-12), 0)


def test_with_too_few_states_the_shortfall_covers_what_was_missed():
    missed = 0
    for seed in range(36):
        weight, value, capacity, best = instance(seed)
        taken, shortfall = pack(weight, value, capacity, tolerance=0.0, most_states=3)
        assert weight[taken].sum() <= capacity
        assert value[taken].sum() + shortfall >= best - 1e-9
        missed += value[taken].sum() < best - 1e-9
    assert missed
