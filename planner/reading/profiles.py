"""This module reads a profile, which gives the factor on the traffic in each period."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from planner.core.arrays import Floats
from planner.core.errors import InputError, unknown_name
from planner.core.fields import Field
from planner.reading.attributes import read_fields
from planner.reading.cells import as_text, loose_numbers, sample
from planner.reading.formats import open_layer
from planner.reading.layer import Log
from planner.reading.options import FileOptions


def read_profile(given: str, log: Log) -> tuple[list[str] | None, Floats]:
    """Return any labels and the factors, from a list or from a file's first and last column."""
    words = pd.Series(re.split(r"[,;\s]+", given.strip(" []")))
    if not Path(given).is_file() and not np.isnan(factors := loose_numbers(words)).all():
        if not (np.isfinite(factors) & (factors >= 0)).all():
            rule = f"profile must be `earth`, a file, or numbers from 0 up, not {given}."
            raise InputError(rule, subject="profile")
        return None, factors
    if not Path(given).suffix and not Path(given).exists():
        raise unknown_name("profile", Path(given).name, ["earth"])
    layer = open_layer(given, FileOptions(role="profile"), log)
    first, last = layer.table.columns[[0, -1]]
    has_header = np.isnan(loose_numbers(pd.Series([last]))[0])
    if layer.table.shape[1] > 2 or not has_header or sample(layer, last).empty:
        raise layer.error("a profile needs a header, and one column of factors after any labels.")
    layer.options = FileOptions(role="profile", columns={"factor": last})
    read_fields(layer, [Field("factor", "", at_least=0)])
    layer.reject_empty("factor")
    labels = as_text(layer.table[first])
    if first != last:
        layer.reject(labels.isna() | labels.duplicated(), f"its {first} is empty or repeated")
    return None if first == last else list(labels), layer.values("factor").to_numpy(float)
