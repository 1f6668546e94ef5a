"""Merging points into squares, where there are too many to draw or to ship."""

import numpy as np
import pandas as pd

from planner.render.maps.scene import Drawing
from planner.render.scales import round_step


def merge_points(drawing: Drawing, side: float, metres_per_unit: float) -> Drawing:
    """One point for each square in use: the sum of its amounts, in its heaviest point's colour."""
    assert drawing.xy is not None
    amounts = np.ones(len(drawing)) if drawing.amounts is None else drawing.amounts
    squares = np.floor(drawing.xy / side)
    square, _ = pd.factorize(squares[:, 0] + 1j * squares[:, 1])
    heaviest = pd.Series(amounts).groupby(square).idxmax().to_numpy()
    return Drawing(
        drawing.mark,
        drawing.colours,
        xy=(squares[heaviest] + 0.5) * side,
        classes=None if drawing.classes is None else drawing.classes[heaviest],
        plain=drawing.plain,
        amounts=np.bincount(square, amounts).astype(float),
        site=None if drawing.site is None else drawing.site[heaviest],
        facts=pd.DataFrame({"Points in this square": np.bincount(square)}),
        cell_m=side * metres_per_unit,
    )


def together(served: Drawing, unserved: Drawing) -> Drawing:
    """All users as one drawing, so that merging shades both kinds on one scale."""
    both = served, unserved
    classes = np.zeros(len(served), int) if served.classes is None else served.classes
    return Drawing(
        "dot",
        served.colours + unserved.colours,
        xy=np.vstack([np.asarray(each.xy) for each in both]),
        classes=np.append(classes, np.full(len(unserved), len(served.colours))),
        amounts=np.concatenate([np.asarray(each.amounts) for each in both]),
    )


def at_most(drawing: Drawing, most: int, metres_per_unit: float) -> Drawing:
    """The drawing itself if it is small enough, or else merged on a round grid that makes it so."""
    if drawing.mark not in ("dot", "cross") or len(drawing) <= most:
        return drawing
    assert drawing.xy is not None
    # The middle of the data sets the first grid, so that far outliers do not coarsen it.
    low, high = np.quantile(drawing.xy[:: 1 + len(drawing) // 50_000], [0.05, 0.95], axis=0)
    side_m = round_step(max((high - low).max() * metres_per_unit / np.sqrt(most) / 2, 0.01))
    while len(merged := merge_points(drawing, side_m / metres_per_unit, metres_per_unit)) > most:
        side_m = round_step(side_m * 1.5)
    return merged
