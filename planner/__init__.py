"""Plan radio and edge networks.

import planner

plan = planner.solve("sites.csv", "users.csv", settings={"sites.capacity": 10})
plan.save("plan")
"""

import importlib
from typing import TYPE_CHECKING

from planner.core.errors import InputError
from planner.core.identity import VERSION
from planner.core.messages import Fix, Message

if TYPE_CHECKING:
    from planner.api.folder import Plan as Plan
    from planner.api.folder import load as load
    from planner.api.solve import solve as solve
    from planner.calibration.api import calibrate as calibrate
    from planner.prediction.api import predict as predict
    from planner.project.project import Project as Project
    from planner.single_link.api import link as link

# Imported on first use, so that `planner --help` does not wait for pandas.
_HOMES = {
    "solve": "planner.api.solve",
    "predict": "planner.prediction.api",
    "calibrate": "planner.calibration.api",
    "link": "planner.single_link.api",
    "load": "planner.api.folder",
    "Plan": "planner.api.folder",
    "Project": "planner.project.project",
}
__all__ = [
    "Fix",
    "InputError",
    "Message",
    "Plan",
    "Project",
    "calibrate",
    "link",
    "load",
    "predict",
    "solve",
]
__version__ = VERSION


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'planner' has no attribute '{name}'")
    return getattr(importlib.import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__
