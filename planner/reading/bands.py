"""This module tells a frequency from a channel number (EARFCN), which files also put under
`Frequency`.
"""

import numpy as np

from planner.core.arrays import Flags, Floats
from planner.reading.layer import Layer

_DOWNLINKS_MHZ = (420, 470, 600, 961, 1425, 1520, 1785, 2201, 2300, 2701, 3300, 5001, 24_250)
"""The ranges that hold the downlinks of LTE and NR begin and end at these, in turn."""
_OTHERS_MHZ = (30, 1001, 1400, 1425, 1700, 1785, 5001, 5926, 24_000)
"""Uplinks and private and unlicensed radio use these ranges as well."""


def frequency_mhz(layer: Layer) -> Floats:
    """Return each row's frequency, from its column in GHz or in MHz. It is NaN if it has none."""
    return np.asarray(
        (1000 * layer.numbers("frequency_ghz")).fillna(layer.numbers("frequency_mhz"))
    )


def is_out_of_band(mhz: Floats, *, downlink: bool = False) -> Flags:
    """Return which frequencies lie in no usual band or, with `downlink`, in none of LTE or NR."""
    tables = [_DOWNLINKS_MHZ] if downlink else [_DOWNLINKS_MHZ, _OTHERS_MHZ]
    return np.all([np.digitize(mhz, edges) % 2 == 0 for edges in tables], axis=0)
