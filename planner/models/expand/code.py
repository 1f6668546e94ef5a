"""The code of the `expand` model."""

from planner.models.expand import MODEL, audit, cells, generate, present, solve
from planner.models.interface import ModelCode

CODE = ModelCode(
    MODEL, solve.solve, audit.audit, present.present, generate.generate, cells.planned_cells
)
