import pandas as pd
import pytest

from tests.models.offload.instances import inputs_of


@pytest.fixture
def example(cases):
    """The paper's worked example: sites a to d and devices 0 to 9."""
    folder = cases / "offload-example"
    return inputs_of(pd.read_csv(folder / "sites.csv"), pd.read_csv(folder / "users.csv"))
