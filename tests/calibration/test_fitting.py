"""The regression alone, on generated terms."""

import numpy as np
import pytest

from planner.radio import fitting

TERMS = fitting.model_terms(has_terrain=True)
NAMES = [term.name for term in TERMS]
USUAL = {term.name: term.usual for term in TERMS} | {"offset_db": 120.0, "slope_db": 31.0}


def drive(seed, *, masts=8, blocks=25, shadowing_db=0.0, mast_error_db=0.0, **truth):
    """Terms, losses and labels. Shadowing is shared within a block, as are much of the terms."""
    random = np.random.default_rng(seed)
    block = np.repeat(np.arange(blocks), 20)
    mast = random.integers(masts, size=len(block))

    def by_block(low, high):
        own = random.uniform(low, high, len(block))
        return 0.7 * random.uniform(low, high, blocks)[block] + 0.3 * own

    values = np.column_stack(
        [
            np.ones(len(block)),
            by_block(-1, 0.7),
            by_block(0, 30),
            by_block(0, 20),
            by_block(0, 1),
            np.linspace(1.1, 1.8, masts)[mast],
            np.where(mast % 2, 0.3, -0.1),
        ]
    )
    loss_db = values @ [(USUAL | truth)[name] for name in NAMES] + random.normal(0, 2, len(block))
    loss_db += random.normal(0, shadowing_db, blocks)[block]
    loss_db += random.normal(0, mast_error_db, masts)[mast]
    return values, loss_db, {"block": block, "cell": mast, "mast": mast}


def fit(values, loss_db, labels):
    weights = fitting.Regression(TERMS, values, loss_db, **labels).fit()
    return dict(zip(NAMES, weights, strict=True))


def test_the_weights_are_those_of_least_squares():
    truth = dict(zip(NAMES[2:], (0.5, 0.6, -8, -14, 33), strict=True))
    values, loss_db, labels = drive(0, **truth)
    weights = fit(values, loss_db, labels).values()
    assert {weight.state for weight in weights} == {"fitted"}
    assert [w.value for w in weights] == pytest.approx(np.linalg.lstsq(values, loss_db)[0])


def test_shared_shadowing_neither_narrows_the_intervals_nor_brings_in_terms():
    fits = [fit(*drive(seed, shadowing_db=6)) for seed in range(100)]
    slopes = [each["slope_db"] for each in fits]
    assert np.mean([abs(slope.value - 31) <= slope.half_width for slope in slopes]) >= 0.9
    assert np.mean([each[name].state == "fitted" for each in fits for name in NAMES[2:]]) <= 0.06


@pytest.mark.parametrize("masts", [2, 4, 8])
def test_what_is_peculiar_to_a_mast_is_not_put_down_to_its_height(masts):
    fits = [fit(*drive(seed, masts=masts, mast_error_db=5)) for seed in range(40)]
    assert np.mean([each["site_height_db"].value != 0 for each in fits]) <= 0.1


def test_weights_stay_physical_whatever_the_data():
    wrong = {"slope_db": -20, "diffraction": -1, "antenna": -1, "user_height_db": 20}
    weights = fit(*drive(1, site_height_db=30, **wrong))
    assert weights["slope_db"][:2] == (10, "at its limit")
    assert [weights[name].value for name in NAMES[2:6]] == [0, 0, 0, 0]


def test_a_term_that_only_follows_another_keeps_its_usual_weight():
    values, loss_db, labels = drive(2)
    values[:, NAMES.index("antenna")] = 5 * values[:, 1] + 3
    assert fit(values, loss_db, labels)["antenna"][:2] == (1, "does not vary")


@pytest.mark.parametrize("by", ["block", "mast"])
def test_nothing_that_is_held_out_reaches_its_prediction(by):
    values, loss_db, labels = drive(
        3, shadowing_db=3, diffraction=0.7, user_height_db=-5, antenna=1.3
    )
    held_out_db = fitting.Regression(TERMS, values, loss_db, **labels).held_out_db(by)
    chosen = set()
    for label in np.unique(labels[by]):
        out = labels[by] == label
        rest = fit(values[~out], loss_db[~out], {name: each[~out] for name, each in labels.items()})
        assert held_out_db[out] == pytest.approx(values[out] @ [w.value for w in rest.values()])
        chosen.add(tuple(weight.state for weight in rest.values()))
    assert len(chosen) > 1, "the case must be one where the choice of terms depends on the fold"


def test_a_crowd_round_the_mast_is_cut_into_smaller_blocks():
    random = np.random.default_rng(0)
    xy_m = np.vstack([random.uniform(0, 400, (500, 2)), random.uniform(0, 9_000, (500, 2))])
    block, side_m = fitting.blocks_of(xy_m)
    assert np.bincount(block).max() <= 50
    assert side_m[:500].max() <= 400 < np.median(side_m[500:])
    assert all(np.ptp(xy_m[block == b], axis=0).max() < side_m[block == b][0] for b in set(block))
    assert fitting.blocks_of(xy_m, 3_000)[0].max() + 1 == 9
