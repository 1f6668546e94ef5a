"""These are the path-loss models of masts, behind the one protocol that the network asks for.

    3GPP TR 38.901   see `tr38901`; it knows no terrain
    terrain          92.4 + 20 log(GHz x slant km) + Ld, as in ITU-R P.1812
    fitted           a + b log(slant km) + c log(GHz) + d log(site's m) + e log(user's m) + w Ld

Ld is the diffraction loss of `diffraction`. The model for UAVs is in `air_to_ground`.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from planner.core.arrays import Floats
from planner.radio import tr38901

LEAST_SLANT_M = 1.0
"""A shorter distance between two antennas counts as this long."""


class PathGeometry(NamedTuple):
    """`PathGeometry` holds what a path loss depends on, as arrays by path or as single numbers."""

    distance_m: Floats
    """This is the distance along the ground."""
    rise_m: Any
    """The user's antenna is this far above the site's, which is usually negative."""
    site_height_m: Any
    user_height_m: Any
    """Both heights count from the ground."""
    frequency_ghz: Any
    diffraction_db: Any
    """This is the diffraction loss Ld, which is 0 without terrain."""

    @property
    def slant_m(self) -> Floats:
        """This is the straight distance between the two antennas."""
        return np.sqrt(self.distance_m**2 + self.rise_m**2)


class Validity(NamedTuple):
    """A `Validity` says where a path-loss model holds, and what a user is told about the rest."""

    ranges: Mapping[str, tuple[float, float]] = {}
    """These are the least and the greatest value of some of a cell's columns, or of
    `user_height_m`.
    """
    outside_ranges: str = "The path loss is extrapolated."
    most_distance_m: float = math.inf
    beyond_distance: str = ""
    """This follows "The path loss" in a warning about longer paths, with {} for the km."""


class PathLoss(Protocol):
    """A `PathLoss` is a model of the median loss between two isotropic antennas."""

    @property
    def name(self) -> str:
        """A report calls the model this."""

    @property
    def validity(self) -> Validity:
        """This says where the model holds."""
        return Validity()

    @property
    def antenna_weight(self) -> float:
        """An antenna's attenuation has this weight, which only a fit to measurements changes."""
        return 1.0

    @property
    def clear_path_name(self) -> str | None:
        """If the loss is that of a clear path plus Ld, this is what to call the first part."""
        return None

    def loss_db(self, path: PathGeometry) -> Floats:
        """Return the loss of each path."""

    def least_loss_db(self, path: PathGeometry) -> Floats:
        """Return a loss that no longer path undercuts, given a level path with no diffraction."""
        return self.loss_db(path)


@dataclass(frozen=True)
class StandardLoss(PathLoss):
    """This is the loss on flat ground by 3GPP TR 38.901, in one of its environments."""

    environment: str
    line_of_sight: bool

    @property
    def name(self) -> str:
        sight = "with" if self.line_of_sight else "without"
        return f"3GPP TR 38.901 {tr38901.NAMES[self.environment]} {sight} line of sight"

    @property
    def validity(self) -> Validity:
        return Validity(
            tr38901.RANGES[self.environment],
            most_distance_m=tr38901.MOST_DISTANCE_M,
            beyond_distance="is extrapolated beyond the standard's {} km",
        )

    def loss_db(self, path: PathGeometry) -> Floats:
        return tr38901.path_loss_db(
            self.environment,
            path.distance_m,
            frequency_ghz=path.frequency_ghz,
            site_height_m=path.site_height_m,
            user_height_m=path.user_height_m,
            line_of_sight=self.line_of_sight,
        )


def free_space_db(slant_m: Floats, ghz: Floats) -> Floats:
    """Return the loss in free space, with the constant of ITU-R P.1812."""
    return 92.4 + 20 * np.log10(ghz * np.maximum(slant_m, LEAST_SLANT_M) / 1000)


@dataclass(frozen=True)
class TerrainLoss(PathLoss):
    """This is the loss in free space, plus the diffraction over the terrain and its clutter."""

    name = "free space plus diffraction over the terrain"
    clear_path_name = "Free space"
    validity = Validity(
        {"frequency_ghz": (0.03, 6.0)},
        "It leaves out the loss in air and rain.",
        50_000.0,
        "leaves out troposcatter, so it may be too high beyond {} km",
    )

    def loss_db(self, path: PathGeometry) -> Floats:
        return np.asarray(free_space_db(path.slant_m, path.frequency_ghz) + path.diffraction_db)


FITTED_TERMS = (
    *("offset_db", "slope_db", "frequency_db"),
    *("site_height_db", "user_height_db", "diffraction"),
)
"""These name the weights of `fitted_terms`. With `fit_` before it, each is a setting."""


def fitted_terms(path: PathGeometry) -> tuple[Floats, ...]:
    """Return 1; the logarithms of the slant km, the GHz and both antennas' heights; and Ld."""
    slant_km = np.maximum(path.slant_m, LEAST_SLANT_M) / 1000
    logs = map(np.log10, (slant_km, path.frequency_ghz, path.site_height_m, path.user_height_m))
    return np.ones_like(slant_km), *logs, path.diffraction_db


@dataclass(frozen=True)
class FittedLoss(PathLoss):
    """This is the loss by a line that was fitted to measurements."""

    weights: tuple[float, ...]
    """This is the weight of each of `fitted_terms`."""
    antenna_weight: float = 1.0
    longest_measured_m: float = math.inf
    name = "the fitted model"

    @property
    def validity(self) -> Validity:
        return Validity(
            most_distance_m=self.longest_measured_m,
            beyond_distance="is extrapolated beyond the {} km measured",
        )

    def loss_db(self, path: PathGeometry) -> Floats:
        terms = zip(self.weights, fitted_terms(path), strict=True)
        return np.asarray(sum(weight * term for weight, term in terms))
