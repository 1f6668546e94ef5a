"""Three public drive tests: the held-out error of `calibrate`, beside a plain log-distance line."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

import planner
from benchmarks.harness import print_table, public_data

DRIVE_TESTS = {"Bekaa": 4, "Beirut": 25, "Ota": 9}
"""The `clutterheight` that picks each one's rows."""
EVEN_BLOCKS_M = (100, 200, 500, 1_000)


def drive_test(name: str) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The measurements and the one site. At 868 MHz it is the transmitter that moves."""
    rows = pd.read_csv(public_data("drive-tests/measurements.csv"))
    rows = rows[rows["clutterheight"] == DRIVE_TESTS[name]]
    ends = [["longitude", "latitude", "hr"], ["tlongitude", "tlatitude", "ht"]]
    moving, fixed = ends[::-1] if rows["frequency"].iloc[0] == 868 else ends
    names = ["lon", "lat", "height_m"]
    measurements = rows[moving].set_axis(names, axis=1).assign(loss_db=rows["pathloss"])
    site = rows[fixed].set_axis(names, axis=1).assign(frequency_mhz=rows["frequency"])
    return measurements, site.drop_duplicates()


def line_rmse_db(table: pd.DataFrame) -> float:
    """NumPy's least-squares line through the loss and the log of distance, on the same blocks."""
    decades, loss_db = np.log10(table["distance_m"]), table["measured_db"]
    errors_db = pd.Series(0.0, table.index)
    for block in table["block"].unique():
        out = table["block"] == block
        line = np.polyfit(decades[~out], loss_db[~out], 1, w=np.sqrt(table["share"][~out]))
        errors_db[out] = loss_db[out] - np.polyval(line, decades[out])
    return float(np.sqrt(np.average(errors_db**2, weights=table["share"])))


def held_out_rows() -> Iterator[list[object]]:
    for name in DRIVE_TESTS:
        result = planner.calibrate(*drive_test(name))
        errors_db = (
            result.untuned_rmse_db,
            line_rmse_db(result.measurements),
            result.held_out_rmse_db,
        )
        sizes = f"{len(result.measurements):,}", result.blocks
        slope = f"{result.settings['fit_slope_db']:.1f}"
        yield [name, *sizes, *(f"{e:.2f}" for e in errors_db), slope, result.suggested_margin_db]


def on_even_blocks(name: str, side_m: float) -> str:
    try:
        result = planner.calibrate(*drive_test(name), settings={"block_m": side_m})
    except planner.InputError:
        return "too few"
    return f"{result.held_out_rmse_db:.2f} ({result.blocks})"


def main() -> None:
    header = ["place", "measurements", "blocks", "untuned", "plain line", "`calibrate`"]
    print_table("RMS error in dB, held out", [*header, "slope", "`margin_db`"], held_out_rows())
    header = ["place", *(f"{side_m} m" for side_m in EVEN_BLOCKS_M)]
    rows = ([name, *(on_even_blocks(name, m) for m in EVEN_BLOCKS_M)] for name in DRIVE_TESTS)
    print_table("The same on an even grid (and its blocks)", header, rows)


if __name__ == "__main__":
    main()
