"""This is the code of `expand` by link budget."""

from planner.models.expand.generate import generate
from planner.models.expand.link_budget import LINK_BUDGET, audit, cells, present, solve
from planner.models.interface import ModelCode

CODE = ModelCode(
    LINK_BUDGET, solve.solve, audit.audit, present.present, generate, cells.planned_cells
)
