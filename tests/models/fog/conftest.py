import pandas as pd
import pytest


@pytest.fixture
def four_cells(cases):
    """The paper's network with tasks of 40 kbit. Site s1 is the weakest and s4 the strongest."""
    return tuple(pd.read_csv(cases / "fog-1-mesh" / name) for name in ("sites.csv", "users.csv"))
