"""This module converts coordinates that come in kilometres, feet, or scaled degrees such as degrees
* 1e7.
"""

from collections.abc import Sequence

import numpy as np

from planner.core.messages import Message
from planner.core.units import Unit, convert, unit_named
from planner.reading.headers import heading, split_header
from planner.reading.layer import Layer
from planner.reading.quantities import told_unit

_DEGREE, _METRE, *_WHOLE_ANGLES = filter(
    None, map(unit_named, ("deg", "m", "deg E7", "deg E6", "deg E5", "semicircles"))
)
_NEAR_DEG = 1.0
_LARGEST_GRID_M = 2e7


def _stated_units(layer: Layer) -> list[Unit]:
    """Return each coordinate's unit, if any is stated. One that has none shares the other's."""
    units = []
    for key in filter(layer.used.get, ("lon", "lat", "x", "y")):
        header = layer.used[key]
        words = split_header(header).words
        # Meshtastic marks its degrees times 1e7 with an i.
        endings = ["E7"] if words == ["i"] else ("".join(words[at:]) for at in range(len(words)))
        named = (told_unit(layer, header), heading(header).unit, *map(unit_named, endings))
        dimension = "length" if key in ("x", "y") else "angle"
        units += [unit for unit in named if unit and unit.dimension == dimension][:1]
    return (units * 2)[:2]


def length_unit(layer: Layer) -> Unit | None:
    """Return the unit of length that is stated for x and y, which are then no degrees."""
    return next((unit for unit in _stated_units(layer) if unit.dimension == "length"), None)


def convert_positions(layer: Layer) -> None:
    """Bring coordinates whose unit is stated to degrees, or to metres."""
    units = _stated_units(layer)
    # A column often keeps its name after someone has converted it.
    if units and (units[0] not in _WHOLE_ANGLES or (np.abs(layer.xy) > 360).any()):
        _convert(layer, units)


def _convert(layer: Layer, units: Sequence[Unit]) -> None:
    to = _METRE if units[0].dimension == "length" else _DEGREE
    if set(units) != {to}:
        axes = [convert(axis, unit, to) for axis, unit in zip(layer.xy.T, units, strict=True)]
        layer.move_to(np.column_stack(axes))
        layer.note(f"its positions are converted from {units[0].name}.")


def _fitting_angles(layer: Layer) -> list[Unit]:
    """Return the units in which whole numbers that are too large for degrees may be angles."""
    xy = np.abs(layer.xy[np.isfinite(layer.xy).all(axis=1)])
    if "lon" not in layer.used or not len(xy) or (xy % 1).any() or np.median(xy) <= 360:
        return []
    middle = np.median(xy, axis=0)
    return [unit for unit in _WHOLE_ANGLES if (middle * unit.size <= (360, 90)).all()]


def scale_to_others(layer: Layer, others: Sequence[Layer]) -> None:
    """Read whole numbers in the one unit of angle that puts them beside another file."""
    for unit in _fitting_angles(layer):
        middle = layer.middle * unit.size
        if any((np.abs(other.xy - middle) < _NEAR_DEG).all(axis=1).any() for other in others):
            _convert(layer, [unit, unit])
            return


def scale_fixes(layer: Layer) -> list[Message]:
    """Offer each unit of angle that fits, for numbers that are too large for any map's grid."""
    units = _fitting_angles(layer) if (np.abs(layer.xy) > _LARGEST_GRID_M).any() else []
    return [
        layer.fix(f"If they are in {u.name}", {"lon": layer.used["lon"]}, u.name) for u in units
    ]
