"""This module gives each cell its path-loss model. No other asks what `propagation` is."""

import math

import numpy as np
import pandas as pd

from planner.core.arrays import Floats, Rows
from planner.core.errors import InputError
from planner.core.messages import Blank, Fix
from planner.core.wording import number
from planner.network.settings import NetworkSettings
from planner.radio.air_to_ground import AirLoss, Environment
from planner.radio.link_budget import range_m
from planner.radio.path_loss import (
    FITTED_TERMS,
    FittedLoss,
    PathGeometry,
    PathLoss,
    StandardLoss,
    TerrainLoss,
)


def path_loss_for(settings: NetworkSettings, environment: str) -> PathLoss:
    """Return the model that the settings choose for a cell in one of TR 38.901's environments."""
    has_terrain, terrain = bool(settings.terrain), {"terrain": Blank("FILE")}
    if settings.land_cover and not has_terrain:
        raise InputError("land_cover needs heights.", Fix(settings=terrain), subject="terrain")
    if settings.air_environment:
        return AirLoss(
            Environment.named(settings.air_environment, settings.los_loss_db), has_terrain
        )
    match settings.propagation or ("terrain" if has_terrain else "tr38901"):
        case "tr38901":
            return StandardLoss(environment, settings.line_of_sight)
        case "terrain" if has_terrain:
            return TerrainLoss()
        case "terrain":
            raise InputError(
                "propagation = terrain needs heights.", Fix(settings=terrain), subject="terrain"
            )
    if settings.fit_offset_db is None or settings.fit_slope_db is None:
        raise InputError(
            "propagation = fitted needs fit_offset_db and fit_slope_db.",
            Fix("To take them from a calibration", scenario=Blank("FILE")),
            subject="propagation",
        )
    if settings.fit_diffraction and not has_terrain:
        raise InputError(
            "This model was fitted over terrain.", Fix(settings=terrain), subject="terrain"
        )
    weights = tuple(getattr(settings, f"fit_{name}") for name in FITTED_TERMS)
    return FittedLoss(weights, settings.fit_antenna, settings.fit_range_m or math.inf)


class Propagation:
    """A `Propagation` gives the path loss of each cell, from a path's geometry and no positions."""

    def __init__(
        self, cells: pd.DataFrame, settings: NetworkSettings, user_height_m: Floats | None = None
    ) -> None:
        """Choose the models for cells as `describe_cells` gives them."""
        environment, names = pd.factorize(cells["environment"], sort=True)
        chosen = [path_loss_for(settings, name) for name in (names if len(names) else ["uma"])]
        self.models = models = list(dict.fromkeys(chosen))
        words = " and ".join(model.name for model in models)
        if models[0].clear_path_name and settings.terrain:
            height_m = settings.clutter_height_m
            amount = "its" if isinstance(height_m, str) else f"{number(height_m)} m of"
            words += f", with {'the land cover as' if settings.land_cover else amount} clutter"
            words += " (taken off a surface model)" * settings.terrain_is_surface
        if user_height_m is None or not len(user_height_m):
            user_height_m = np.array([settings.user_height_m])
        self.model: Rows = np.array([models.index(model) for model in chosen])[environment]
        """This is each cell's place in `models`."""
        self.frequency_ghz: Floats = cells["frequency_ghz"].to_numpy(float)
        self.site_height_m: Floats = cells["antenna_height_m"].to_numpy(float)
        self.user_heights_m: Floats = np.unique([user_height_m.min(), user_height_m.max()])
        """These are the lowest and the highest of the users' heights, or their one height."""
        self.in_words = words
        """These are the models' names, for a report."""

    def loss_db(self, cell: Rows | int, path: PathGeometry, method: str = "loss_db") -> Floats:
        """Return the loss of each path by its cell's model, or by one cell's for all."""
        if len(self.models) == 1 or isinstance(cell, int):
            model = self.models[self.model[cell] if isinstance(cell, int) else 0]
            return np.asarray(getattr(model, method)(path))
        loss_db = np.empty(len(cell))
        for place, model in enumerate(self.models):
            rows = self.model[cell] == place
            own = (each[rows] if np.ndim(each) else each for each in path)
            loss_db[rows] = getattr(model, method)(PathGeometry(*own))
        return loss_db

    def least_loss_db(self, cell: Rows, distance_m: Floats) -> Floats:
        """Return a loss that no user this far from each cell, or further, undercuts.

        On flat ground, with users of one height, it is the loss itself.
        """
        site_m, ghz = self.site_height_m[cell], self.frequency_ghz[cell]
        heights_m = list(self.user_heights_m)
        if len(heights_m) > 1:  # A user that is level with the antenna has the shortest path.
            heights_m.append(np.clip(site_m, *heights_m))
        paths = (PathGeometry(distance_m, 0.0, site_m, m, ghz, 0.0) for m in heights_m)
        return np.minimum.reduce([self.loss_db(cell, path, "least_loss_db") for path in paths])

    def range_m(self, most_loss_db: Floats) -> Floats:
        """Return, for each cell, the distance beyond which every loss is above its limit.

        It is -1 for a cell whose loss is above that even at its foot.
        """
        cells = np.arange(len(self.model))
        return range_m(lambda distance_m: self.least_loss_db(cells, distance_m), most_loss_db)
