"""This module fits a path loss to measurements, and finds its errors and the doubts about it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from planner.calibration import CalibrateSettings
from planner.core.arrays import Floats, Rows
from planner.core.bands import stated_carriers
from planner.core.declaration import STATED_BY
from planner.core.errors import InputError
from planner.core.messages import Fix, Message, subject_of
from planner.core.wording import count, name_some, number
from planner.geo.space import Space, coordinates
from planner.network.network import Network
from planner.network.validity import PATH_LOSS
from planner.radio import fitting
from planner.radio.path_loss import FITTED_TERMS, PathGeometry, fitted_terms, free_space_db
from planner.radio.units import ratio_to_db
from planner.reading.inputs import Inputs
from planner.reading.levels import LEVELS

_BIASED_SITE_DB, _FEWEST_TO_JUDGE = 10.0, 20
_WILD_DEVIATIONS = 5.0
_FLOOR_SHARE = 0.03
_TO_CHECK = {"fit_antenna": "azimuths and tilts"}


@dataclass
class FitResult:
    """An error is the measured loss less the predicted one: above 0, the signal was weaker."""

    measurements: gpd.GeoDataFrame
    """The columns are `row` (in the file), `site`, `block`, `distance_m`, the path loss as
    `measured_db`, `fitted_db` and `untuned_db`, `held_out_error_db`, and `share`. That is 1 / n for
    n measurements of a cell at one place, and weights every figure.
    """
    sites: gpd.GeoDataFrame
    """Each measured site has its `id`, `measurements`, and held-out `bias_db` and `rmse_db`."""
    weights: dict[str, fitting.Weight]
    """The weights go by the names of their settings."""
    frequency_ghz: float
    """For the cells that have none of their own."""
    block_m: tuple[float, float]
    """These are the sides of the smallest block and of the largest."""
    reliability: float
    untuned_model: str
    new_mast_rmse_db: float | None = None
    """With whole masts held out; None if there are too few."""
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @property
    def held_out_rmse_db(self) -> float:
        return self.rms(self.measurements["held_out_error_db"])

    @property
    def untuned_error_db(self) -> pd.Series:
        return self.measurements["measured_db"] - self.measurements["untuned_db"]

    @property
    def untuned_rmse_db(self) -> float:
        return self.rms(self.untuned_error_db)

    @property
    def fitted_rmse_db(self) -> float:
        return self.rms(self.measurements["measured_db"] - self.measurements["fitted_db"])

    @property
    def blocks(self) -> int:
        return int(self.measurements["block"].nunique())

    @property
    def suggested_margin_db(self) -> float:
        return self.margin_db(self.reliability)

    def margin_db(self, share: float) -> float:
        """Return the least multiple of half a dB that is enough for this share of the held-out
        errors.
        """
        errors_db, shares = self.measurements[["held_out_error_db", "share"]].to_numpy().T
        error_db = np.quantile(errors_db, share, weights=shares, method="inverted_cdf")
        return max(0.0, math.ceil(2 * round(float(error_db), 6)) / 2)

    def mean(self, values: Any) -> float:
        """Return the mean of a value for each measurement, with each place counted once."""
        return float(np.average(values, weights=self.measurements["share"]))

    def rms(self, values: Any) -> float:
        """Return their root mean square, with each place counted once."""
        return math.sqrt(self.mean(np.square(values)))


def fit_measurements(inputs: Inputs[CalibrateSettings]) -> FitResult:
    """Fit a path loss to the measurements in `inputs.users`, beside the settings' own model."""
    rows, settings, space = inputs.users, inputs.settings, Space.of(inputs.users)
    xy = coordinates(rows)
    xy_m = space.plane_around(xy).to_metres(xy)
    cells, cell = _measured_cells(inputs.sites, rows)
    # A gateway's channels are one band, and a stop must not count once for each of them.
    band = cells.groupby(["id", cells["frequency_ghz"].round(1)], dropna=False).ngroup()
    share = fitting.place_shares(xy_m, band.to_numpy()[cell])
    block, sides_m = _blocks(xy_m, settings.block_m, share)
    network = Network.of(cells, settings, rows[["user_height_m", "geometry"]])
    heights_m, user = network.devices.user_height_m, np.arange(len(rows))
    links = network.links(cell, user)
    own = network.cells.iloc[cell].reset_index(drop=True)
    site_m, ghz = own["antenna_height_m"].to_numpy(), own["frequency_ghz"].to_numpy()
    rise_m = network.ends.between(cell, user).rise_m
    path = PathGeometry(links.distance_m, rise_m, site_m, heights_m, ghz, links.diffraction_db)

    device_db = network.device_loss_db(cell, user) * rows["loss_db"].isna().to_numpy()
    loss_db = _measured_loss_db(rows, own) - device_db
    holds_pattern = rows["loss_db"].isna().to_numpy() | settings.loss_includes_antenna
    pattern_db = links.attenuation_db * holds_pattern
    by_name = dict(zip(FITTED_TERMS, fitted_terms(path), strict=True), antenna=pattern_db)
    terms = fitting.model_terms(has_terrain=network.ground is not None)
    design = np.column_stack([by_name[term.name] for term in terms])
    mast = network.mast[cell]
    regression = fitting.Regression(
        terms, design, loss_db, block=block, cell=cell, mast=mast, share=share
    )
    weights = {
        f"fit_{term.name}": weight._replace(value=round(weight.value, 3) + 0.0)
        for term, weight in zip(terms, regression.fit(), strict=True)
    }

    # Every figure is shown as a path loss, and each model has its own weight for the antenna.
    antenna_db = weights["fit_antenna"].value * pattern_db
    table = gpd.GeoDataFrame(
        {
            "row": rows["id"].astype(int),
            "site": rows["site"],
            "block": block + 1,
            "distance_m": links.distance_m,
            "measured_db": loss_db - antenna_db,
            "fitted_db": design @ [weight.value for weight in weights.values()] - antenna_db,
            "untuned_db": links.loss_db + pattern_db - antenna_db,
            "held_out_error_db": loss_db - regression.held_out_db("block"),
            "share": share,
        },
        geometry=rows.geometry,
    )
    result = FitResult(
        measurements=table,
        sites=_by_site(table, inputs.sites),
        weights=weights,
        frequency_ghz=_usual_ghz(inputs.sites, rows, ghz),
        block_m=(float(sides_m.min()), float(sides_m.max())),
        reliability=settings.reliability,
        untuned_model=network.propagation.in_words,
        notes=[*inputs.notes, *_assumptions(cells, network, rows)],
    )
    if len(np.unique(mast)) >= fitting.FEWEST_CLUSTERS:
        result.new_mast_rmse_db = result.rms(loss_db - regression.held_out_db("mast"))
    if share.min() < 1:
        result.notes.append(
            f"The measurements lie at {count(round(share.sum()), 'place')} of "
            f"{fitting.PLACE_M:g} m. Each place counts once for each cell."
        )
    result.warnings = [
        *inputs.warnings,
        *(warning for warning in network.warnings if subject_of(warning) != PATH_LOSS),
        *_doubts_about_device(network, device_db),
        *_doubts_about_data(result, rows, links.attenuation_db - pattern_db),
        *_doubts_about_fit(result, free_space_db(path.slant_m, ghz)),
    ]
    return result


def _blocks(xy_m: Floats, side_m: float | None, share: Floats) -> tuple[Rows, Floats]:
    def blocks(side_m: float | None) -> int:
        return int(fitting.blocks_of(xy_m, side_m, share)[0].max()) + 1

    block, sides_m = fitting.blocks_of(xy_m, side_m, share)
    if block.max() + 1 < fitting.FEWEST_BLOCKS:
        smaller_m = (sides_m.min() / part for part in (2, 5, 10, 20, 50, 100))
        works_m = next((m for m in smaller_m if m >= 1 and blocks(m) >= fitting.FEWEST_BLOCKS), 0)
        raise InputError(
            f"The measurements lie in {count(blocks(side_m), 'block')} of "
            f"{number(sides_m.min())} m, and it takes {fitting.FEWEST_BLOCKS} to tell how good a "
            "fit is. Measure in more places.",
            Fix("For smaller blocks", settings={"block_m": float(f"{works_m:g}")})
            if works_m
            else "",
            subject="block_m",
        )
    return block, sides_m


def _own_ghz(table: pd.DataFrame) -> pd.Series:
    return stated_carriers(table)["mhz"] / 1000


def _measured_cells(
    sites: gpd.GeoDataFrame, rows: gpd.GeoDataFrame
) -> tuple[gpd.GeoDataFrame, Rows]:
    """Return a cell for each site at each frequency that was measured, and each row's cell."""
    site = pd.Index(sites["id"]).get_indexer(rows["site"])
    ghz = _own_ghz(rows).fillna(pd.Series(_own_ghz(sites).to_numpy()[site])).to_numpy()
    _, first, cell = np.unique(site + 1j * np.nan_to_num(ghz), True, True)
    return sites.iloc[site[first]].assign(frequency_ghz=ghz[first]).reset_index(drop=True), cell


def _measured_loss_db(rows: pd.DataFrame, cells: pd.DataFrame) -> Floats:
    """Return each row's loss as given, or from its signal. `cells` has a row for each of `rows`."""
    if (bare := rows["rsrp_dbm"].notna() & cells["subcarriers"].isna()).any():
        raise InputError(
            f"There is an RSRP of {name_some(cells['id'][bare].unique())}, but LoRa and other "
            "narrow channels have no subcarriers. Check the sites' technology and bandwidth_mhz."
        )
    signal_dbm = (rows["rsrp_dbm"] + ratio_to_db(cells["subcarriers"])).fillna(rows["signal_dbm"])
    eirp_dbm = cells["eirp_dbm"] + (rows["power_dbm"] - cells["power_dbm"]).fillna(0)
    return np.asarray(rows["loss_db"].fillna(eirp_dbm - signal_dbm), float)


def _usual_ghz(sites: pd.DataFrame, rows: pd.DataFrame, ghz: Floats) -> float:
    """Return the frequency measured most, at the sites that will need one if there are any."""
    has_none = rows["site"].isin(sites["id"][_own_ghz(sites).isna()]).to_numpy()
    return float(pd.Series(ghz[has_none] if has_none.any() else ghz).mode().iloc[0])


def _by_site(table: gpd.GeoDataFrame, sites: gpd.GeoDataFrame) -> gpd.GeoDataFrame:
    error_db = table["held_out_error_db"]
    share = table["share"] / table.groupby("site")["share"].transform("sum")
    terms = {"measurements": 1, "bias_db": share * error_db, "rmse_db": share * error_db**2}
    figures = pd.DataFrame(terms).groupby(table["site"]).sum()
    figures["rmse_db"] **= 0.5
    return sites[["id", "geometry"]].join(figures, on="id", how="inner").reset_index(drop=True)


def _assumptions(cells: pd.DataFrame, network: Network, rows: pd.DataFrame) -> Iterator[str]:
    """The offset takes up whatever is wrong with these, so plans must assume the same."""
    needed = ["frequency_ghz", "antenna_height_m"]
    if rows["loss_db"].isna().any():
        needed += ["power_dbm", "antenna_gain_dbi"]
    assumed = [
        f"{name} {name_some(dict.fromkeys(number(each, 3) for each in values), 3)}"
        for name in needed
        if len(values := network.cells[name][cells[list(STATED_BY[name])].isna().all(axis=1)])
    ]
    if assumed:
        yield f"Sites that do not state theirs are taken to have: {'; '.join(assumed)}."
    if rows["rsrp_dbm"].notna().any():
        yield "An RSRP is of one subcarrier, so it is compared with the cell's power in one."


def _doubts_about_device(network: Network, device_db: Floats) -> Iterator[str]:
    """The scenario adds the device's gain and the walls back, so the fit must not hold them."""
    names = ("device_gain_dbi", "indoor", "indoor_loss_db")
    stated = [f"{name} = {value}" for name in names if (value := getattr(network.settings, name))]
    if device_db.any():
        yield (
            f"The measurements are taken to have been made with {' and '.join(stated)}, so the "
            "fitted loss does not hold that. If they were not, calibrate with the figures of the "
            "drive test, and give the others when you plan."
        )


def _doubts_about_data(result: FitResult, rows: pd.DataFrame, pattern_db: Floats) -> Iterator[str]:
    """`pattern_db` is the antenna's attenuation where the measurement is said not to hold it."""
    table, sites = result.measurements, result.sites
    error_db = table["held_out_error_db"]
    middle = partial(np.quantile, q=0.5, weights=table["share"], method="inverted_cdf")
    off_db = (error_db - middle(error_db)).abs()
    deviation_db = max(1.4826 * middle(off_db), 2.0)  # the standard one, were they normal
    if len(wild := table["row"][off_db > _WILD_DEVIATIONS * deviation_db]):
        yield (
            f"More than {_WILD_DEVIATIONS * deviation_db:.0f} dB from the fit, and kept in it: "
            f"{count(len(wild), 'measurement')} (row {name_some(wild)}). Check them."
        )
    biased = (sites["measurements"] >= _FEWEST_TO_JUDGE) & (
        sites["bias_db"].abs() > _BIASED_SITE_DB
    )
    if biased.any():
        named = (f"{row.id} ({row.bias_db:+.0f} dB)" for row in sites[biased].itertuples())
        yield (
            f"The loss is far from the fit, on average, at {name_some(named)}. "
            "Check their power, azimuth and position."
        )
    for name in LEVELS:
        values = rows[name].dropna()
        weakest = values.max() if name == "loss_db" else values.min()
        if (times := int((values == weakest).sum())) >= max(10, _FLOOR_SHARE * len(values)):
            yield (
                f"{times:,} measurements have the weakest {name}, {number(weakest)}. If that is "
                "the receiver's floor, the true loss is higher there, and the fit is optimistic."
            )
    if pattern_db.std() > 1 and np.polyfit(pattern_db, error_db, 1)[0] > 0.4:
        yield Message(
            "loss_db rises away from the antennas' beams.",
            Fix(
                "If it was worked out from their full gain",
                settings={"loss_includes_antenna": True},
            ),
        )


def _doubts_about_fit(result: FitResult, free_db: Floats) -> Iterator[str]:
    slope = result.weights["fit_slope_db"]
    if slope.state == "does not vary":
        yield (
            f"The measurements lie at about one distance, so the slope is assumed: {slope.value:g} "
            "dB a decade. Measure nearer and further."
        )
    elif slope.half_width > slope.value / 2:
        yield f"The slope is uncertain by {slope.half_width:.0f} dB a decade. Measure more widely."
    if slope.value < 19.5:
        yield (
            f"The loss rises by {slope.value:.1f} dB a decade, less than the 20 of free space, so "
            "it is optimistic beyond the distances measured. Keep max_radius_m within them."
        )
    for name, (value, state, _) in result.weights.items():
        if state == "at its limit" and (value or name == "fit_antenna"):
            check = _TO_CHECK.get(name, "positions, heights and powers")
            yield f"{name} is held at its physical limit, {value:g}. Check the sites' {check}."
    # The ground's reflection can add 6 dB to the direct ray, and no more.
    if (share := result.mean(result.measurements["fitted_db"] < free_db - 6)) > 0.1:
        yield (
            f"The fitted loss is well under that of free space at {share:.0%} of the measurements. "
            "Check the frequency, the power and the gain of both antennas."
        )
    if result.held_out_rmse_db > result.untuned_rmse_db + 0.5:
        yield "The untuned model predicts these measurements better. Keep it, or measure more."
