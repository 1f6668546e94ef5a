import numpy as np
import pytest

from planner.radio.interference import Carriers, Signals, noise_dbm


def heard(signal_dbm, ghz=2.0, mhz=20.0, bias_db=0.0):
    """From a table with a row for each cell and a column for each user; NaN is not heard."""
    table = np.array(signal_dbm, float)
    ghz, mhz, bias_db = (np.broadcast_to(each, len(table)) for each in (ghz, mhz, bias_db))
    cell, user = (rows[::-1] for rows in np.nonzero(~np.isnan(table)))
    carriers = Carriers(ghz, mhz, bias_db, noise_dbm(mhz, 7.0))
    return Signals(carriers, table.shape[1], cell, user, table[cell, user])


def test_a_phone_joins_the_awake_cell_of_most_signal_and_bias():
    table = [[-70, -70, np.nan], [-70, -72, np.nan], [-75, -74, np.nan]]
    assert heard(table).best_server().tolist() == [0, 0, -1]
    assert heard(table, bias_db=[0, 0, 4.5]).best_server().tolist() == [0, 2, -1]
    assert heard(table).best_server(np.array([False, True, True])).tolist() == [1, 1, -1]


def test_sinr_by_hand():
    # Noise is -93.99 dBm, or 3.99e-10 mW; the signal is 1e-8 mW and the other cell 1e-9 mW.
    reception = heard([[-80], [-90]]).reception()
    assert reception.sinr_db(1.0) == pytest.approx(10 * np.log10(1e-8 / 1.399e-9), abs=1e-3)
    assert reception.sinr_db([1, 0.5]) == pytest.approx(10 * np.log10(1e-8 / 0.899e-9), abs=1e-3)
    assert reception.sinr_db([1, 3]) == reception.sinr_db(1.0)


@pytest.mark.parametrize(("other_ghz", "interferes"), [(1.819, True), (1.82, False), (0.8, False)])
def test_only_bands_that_overlap_interfere(other_ghz, interferes):
    sinr_db = heard([[-80], [-80]], ghz=[1.8, other_ghz]).reception().sinr_db()
    assert sinr_db == pytest.approx(-0.17 if interferes else 13.99, abs=0.01)


def test_loads_are_the_fixed_point():
    # At a load of a half each, SINR = 1e-5 / (0.5 * 2e-5 / 3) = 3, which gives 1.2 bit/s/Hz,
    # or 24 Mbit/s. The third user is not covered, and the fourth hears nothing.
    other_dbm = 10 * np.log10(2e-5 / 3 - 2 * 3.99e-10)
    table = [[-50, other_dbm, -100, np.nan], [other_dbm, -50, np.nan, np.nan]]
    reception = heard(table).reception()
    assert reception.loads(np.full(4, 12.0), -80) == pytest.approx([0.5, 0.5], abs=1e-6)


def test_the_rate_is_capped_and_a_load_may_pass_one():
    assert heard([[-30]]).reception().loads(np.array([176.0])) == pytest.approx([2.0])
