"""What the code of a planning model provides. Each model's `code.py` holds one `ModelCode`."""

import importlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from planner.core.declaration import Model, S
from planner.core.run import Run
from planner.core.settings import Options
from planner.models.planned_cells import PlannedCells
from planner.plan.audit import Audit
from planner.plan.plan import Outcome, Plan
from planner.plan.presentation import Presentation
from planner.reading.inputs import Inputs, Instance

G = TypeVar("G", bound=Options)


@dataclass(frozen=True)
class ModelCode(Generic[S, G]):
    """A model's functions, which the type checker holds to the settings that it declares."""

    model: Model[S]
    solve: Callable[[Inputs[S], str, Run], Outcome]
    """Runs the named method, and returns the tables, the objective and the bound."""
    audit: Callable[[Plan], Audit]
    """Recomputes every constraint and the objective, with no code of the solver's."""
    present: Callable[[Plan], Presentation]
    """Says what the terminal, the map and the report show."""
    generate: Callable[[G, int], Instance]
    """Makes an instance from the generator's options and a seed."""
    cells: Callable[[Plan], PlannedCells] = PlannedCells.of_sites
    """Says which cells a plan leaves on. By default they are its sites, with no radio."""


def code_of(model: Model[S]) -> ModelCode[S, Any]:
    """Return a model's code. It is imported on first use, as it is slow to load."""
    code: ModelCode[S, Any] = importlib.import_module(f"planner.models.{model.name}.code").CODE
    return code
