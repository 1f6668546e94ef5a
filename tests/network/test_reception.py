from dataclasses import replace

import numpy as np
import pytest

from planner.network.network import Network
from planner.network.reception import Carriers, Reception
from planner.network.signals import Signal, SignalListing
from planner.radio.rate import noise_dbm
from tests.network.landscapes import cells_at
from tests.random_cases import seeds


def heard(signal_dbm, ghz=2.0, mhz=20.0, bias_db=0.0, subchannel=0, least_dbm=-80, load=1.0):
    """From a table with a row for each cell and a column for each user; NaN is not heard."""
    table = np.array(signal_dbm, float)
    ghz, mhz, *rest = (np.broadcast_to(x, len(table)) for x in (ghz, mhz, subchannel, bias_db))
    carriers = Carriers(ghz, mhz, *rest, noise_dbm(mhz, 7.0))
    reception = Reception(carriers, table.shape[1], least_dbm, load, keeps_signals=True)
    for cell, row in reversed(list(enumerate(table))):
        user = np.flatnonzero(~np.isnan(row))
        reception.add([Signal(cell, user, 0.0, -row[user])])
    return reception


def test_a_phone_joins_the_cell_of_most_signal_and_bias_among_those_that_are_on():
    table = [[-70, -70, np.nan], [-70, -72, np.nan], [-75, -74, np.nan]]
    assert heard(table).server.tolist() == [0, 0, -1]
    assert heard(table, bias_db=[0, 0, 4.5]).server.tolist() == [0, 2, -1]
    (reception := heard(table)).remove(0)
    assert reception.server.tolist() == [1, 1, -1]


def test_no_bias_takes_a_user_from_a_cell_that_covers_it_to_one_that_does_not():
    reception = heard([[-79, -85, -70], [-83, -88, -74]], bias_db=[0, 6])
    assert reception.server.tolist() == [0, 1, 1]
    assert reception.covered.tolist() == [True, False, True]


def test_sinr_by_hand():
    # Noise is -93.99 dBm, or 3.99e-10 mW; the signal is 1e-8 mW and the other cell 1e-9 mW.
    full, half, over = (heard([[-80], [-90]], load=[1, each]) for each in (1, 0.5, 3))
    assert full.sinr_db == pytest.approx(10 * np.log10(1e-8 / 1.399e-9), abs=1e-3)
    assert half.sinr_db == pytest.approx(10 * np.log10(1e-8 / 0.899e-9), abs=1e-3)
    assert over.sinr_db == full.sinr_db
    on_the_other = full.sinr_db_on(np.array([1]), np.array([-90.0]))
    assert on_the_other == pytest.approx(10 * np.log10(1e-9 / 1.0399e-8), abs=1e-3)


@pytest.mark.parametrize(
    ("other_ghz", "subchannel", "interferes"),
    [(1.819, 0, True), (1.82, 0, False), (0.8, 0, False), (1.8, 1, False)],
)
def test_only_bands_that_overlap_interfere(other_ghz, subchannel, interferes):
    sinr_db = heard([[-80], [-80]], ghz=[1.8, other_ghz], subchannel=[0, subchannel]).sinr_db
    assert sinr_db == pytest.approx(-0.17 if interferes else 13.99, abs=0.01)


def test_loads_are_the_fixed_point():
    # At a load of a half each, SINR = 1e-5 / (0.5 * 2e-5 / 3) = 3, which gives 1.2 bit/s/Hz,
    # or 24 Mbit/s. The third user is not covered, and the fourth hears nothing.
    other_dbm = 10 * np.log10(2e-5 / 3 - 2 * 3.99e-10)
    reception = heard([[-50, other_dbm, -100, np.nan], [other_dbm, -50, np.nan, np.nan]])
    reception.settle(np.full(4, 12.0))
    assert reception.load == pytest.approx([0.5, 0.5], abs=1e-6)
    assert reception.rate_mbps[:2] == pytest.approx(24)


def test_the_rate_is_capped_and_a_load_may_pass_one():
    (reception := heard([[-30]])).settle(np.array([176.0]))
    assert reception.load == pytest.approx([2.0])


def random_cells(rng, count):
    return cells_at(
        rng.uniform(0, 2_500, (count, 2)),
        power_dbm=rng.uniform(25, 46, count),
        azimuth_deg=rng.choice([np.nan, 0, 120, 240], count),
        tilt_deg=rng.choice([np.nan, 2, 8], count),
        frequency_ghz=rng.choice([0.8, 1.8, 1.81], count),
        bandwidth_mhz=rng.choice([5, 20], count),
        bias_db=rng.choice([0, 0, 9], count),
        max_radius_m=rng.choice([np.inf, 900], count),
    )


@pytest.mark.parametrize("seed", seeds(20))
def test_updates_after_one_cell_changes_give_what_a_fresh_reception_does(seed):
    rng = np.random.default_rng(seed)
    cells, user_xy, on = random_cells(rng, 9), rng.uniform(0, 2_500, (120, 2)), np.ones(9, bool)
    traffic_mbps = rng.exponential(0.5, 120)
    reception = Reception.of(SignalListing(Network.of(cells, {}, user_xy)), keeps_signals=True)
    for cell in map(int, rng.integers(9, size=8)):
        cells.loc[cell] = random_cells(rng, 9).loc[cell]
        network, on[cell] = Network.of(cells, {}, user_xy), rng.random() < 0.7
        if on[cell]:
            [signal] = SignalListing(network, np.array([cell]))
            reception.update(signal, Carriers.of(network.cells, network.settings))
        else:
            reception.remove(cell)
        listing = SignalListing(replace(network), np.flatnonzero(on))
        fresh = Reception.of(listing, reception.load, keeps_signals=True)
        for settles in (False, True):
            if settles:
                reception.settle(traffic_mbps), fresh.settle(traffic_mbps)
            assert (reception.server == fresh.server).all()
            assert (reception.covered == fresh.covered).all()
            for name in ("signal_dbm", "sinr_db", "rate_mbps", "load"):
                np.testing.assert_allclose(getattr(reception, name), getattr(fresh, name), 1e-6)
