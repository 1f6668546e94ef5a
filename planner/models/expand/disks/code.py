"""This is the code of `expand` by disks."""

from planner.models.expand.disks import DISKS, audit, present, solve
from planner.models.expand.generate import generate
from planner.models.interface import ModelCode

CODE = ModelCode(DISKS, solve.solve, audit.audit, present.present, generate, present.planned_cells)
