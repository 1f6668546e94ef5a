import pandas as pd
import pytest

from planner.api.pipeline import solve_inputs
from planner.core.run import Run
from planner.models.offload import MODEL
from tests.models.offload.instances import inputs_of


@pytest.fixture
def example(cases):
    """The paper's worked example: sites a to d and devices 0 to 9."""
    folder = cases / "offload-example"
    return inputs_of(pd.read_csv(folder / "sites.csv"), pd.read_csv(folder / "users.csv"))


@pytest.fixture
def greedy_plan(example):
    """Site b's CPU is full: it runs devices 0, 2, 3 and 8, and relays 5 and 9."""
    return solve_inputs(MODEL, example, "greedy", Run(time_limit_s=300))
