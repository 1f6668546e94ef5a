"""The weights of the `fitted` path loss, from measurements, and its error where it has seen none.

The loss is linear in its weights, so the fit is least squares within physical bounds. Offset and
slope are always fitted. Another weight leaves its usual value only if its term varies on its own,
and the change is more than its 95% confidence interval; the weakest is dropped first.

The n measurements of one cell in one small square, a *place*, each count for 1 / n, so that a long
stop counts no more than a place that was driven through. Neighbouring places share their shadowing,
so they are not independent either. Intervals come from the jackknife over G square blocks, where
w_g is the estimate without block g:

    half-width = t(0.975, G - 1) sqrt((G - 1) / G sum (w_g - mean w)^2)

The error is that of block cross-validation. Each fold chooses its terms afresh, so nothing about a
block that is held out reaches the model that predicts it.
"""

from typing import Literal, NamedTuple

import numpy as np
from scipy.optimize import lsq_linear
from scipy.special import stdtrit

from planner.core.arrays import Floats, Rows

PLACE_M = 20.0
"""The side of a place: more than a parked GPS drifts, and less than shadowing takes to change."""
LEAST_BLOCK_M = 100.0
"""Twice the distance over which TR 38.901 has urban shadowing decorrelate."""
FEWEST_BLOCKS = 5
_CROWDED_SHARE = 1 / 20
"""Fewer, larger blocks are more independent, but give wider intervals."""
_MOST_FOLDS = 40
"""With more blocks, a fold holds out several: less time, for a little less data in each fit."""
FEWEST_CLUSTERS = 3


class Term(NamedTuple):
    name: str
    """With `fit_` before it, the setting."""
    usual: float
    low: float
    high: float
    least_spread: float
    """The standard deviation that the term needs beyond what the earlier terms explain."""
    shared_by: Literal["mast", "cell"] | None = None
    """A mast's height, or a cell's frequency, could stand in for whatever else is peculiar to it.
    So such a term must also hold up when masts, or cells, are left out in turn."""


def model_terms(*, has_terrain: bool) -> tuple[Term, ...]:
    """In the order of their claim on what they have in common.

    A slope of 10 is that of a wave guided between two surfaces. A higher antenna never loses more.
    """
    return (
        Term("offset_db", 0.0, -np.inf, np.inf, 0.0),
        Term("slope_db", 20.0 if has_terrain else 35.0, 10.0, 70.0, 0.05),
        Term("diffraction", float(has_terrain), 0.0, 1.5, 1.0),
        Term("antenna", 1.0, 0.0, 1.5, 1.0),
        Term("user_height_db", 0.0, -30.0, 0.0, 0.05),
        Term("site_height_db", 0.0, -40.0, 0.0, 0.05, "mast"),
        Term("frequency_db", 20.0, 0.0, 45.0, 0.05, "cell"),
    )


_ALWAYS_FITTED = 2


class Weight(NamedTuple):
    value: float
    state: Literal["fitted", "at its limit", "not supported", "does not vary"]
    half_width: float = np.nan
    """Of the 95% confidence interval, if it is fitted."""


class Regression:
    """Measurements, summed by block and cell so that a fit takes no pass over them."""

    def __init__(
        self,
        terms: tuple[Term, ...],
        values: Floats,
        loss_db: Floats,
        *,
        block: Rows,
        cell: Rows,
        mast: Rows,
        share: Floats | float = 1.0,
    ) -> None:
        """`values` has a row for each measurement, which counts for its `share`, and a column for
        each term.
        """
        self.terms, self._values = terms, values
        self._usual = np.array([term.usual for term in terms])
        keys = block * (cell.max() + 1) + cell
        _, first, self._group = np.unique(keys, return_index=True, return_inverse=True)
        self._labels = {"block": block[first], "cell": cell[first], "mast": mast[first]}
        columns = [*values.T, loss_db - values @ self._usual]
        sums = [[np.bincount(self._group, share * a * b) for a in columns] for b in columns]
        self._moments = np.array(sums).T
        """For each group, Z'Z, where Z is its terms and then its loss beyond the usual."""

    def fit(self, groups: Rows | slice = slice(None)) -> list[Weight]:
        moments = self._moments[groups]
        labels = {name: each[groups] for name, each in self._labels.items()}
        total = moments.sum(axis=0)
        free = self._varying(total)
        weights = [Weight(term.usual, "does not vary") for term in self.terms]
        while True:
            change, at_limit = self._solve(total, free)
            half_width = self._half_widths(moments, labels, free)
            support = np.where(np.less(free, _ALWAYS_FITTED), np.inf, abs(change) / half_width)
            if support.min() >= 1:
                break
            dropped = free.pop(support.argmin())
            weights[dropped] = Weight(self.terms[dropped].usual, "not supported")
        for at, index in enumerate(free):
            value = float(self._usual[index] + change[at])
            weights[index] = Weight(
                value, "at its limit" if at_limit[at] else "fitted", float(half_width[at])
            )
        return weights

    def held_out_db(self, by: Literal["block", "mast"]) -> Floats:
        """Each measurement as predicted by a fit that saw nothing of its block, or of its mast."""
        fold = np.unique(self._labels[by], return_inverse=True)[1] % _MOST_FOLDS
        fits = [self.fit(np.flatnonzero(fold != each)) for each in range(fold.max() + 1)]
        weights = np.array([[weight.value for weight in fit] for fit in fits])
        return np.asarray(np.einsum("ij,ij->i", self._values, weights[fold[self._group]]))

    def _varying(self, total: Floats) -> list[int]:
        free = [0]
        for index, term in enumerate(self.terms[1:], start=1):
            shared = total[free, index]
            explained = shared @ np.linalg.solve(total[np.ix_(free, free)], shared)
            if total[index, index] - explained >= total[0, 0] * term.least_spread**2:
                free.append(index)
        return free

    def _solve(self, total: Floats, free: list[int]) -> tuple[Floats, Rows]:
        """The changes from the usual weights, and which of them a bound holds back."""
        root = np.linalg.cholesky(total[np.ix_(free, free)])
        bounds = np.array([(term.low, term.high) for term in self.terms]).T - self._usual
        low, high = bounds[:, free]
        found = lsq_linear(root.T, np.linalg.solve(root, total[free, -1]), (low, high), "bvls")
        return np.clip(found.x, low, high), found.active_mask

    def _half_widths(self, moments: Floats, labels: dict[str, Rows], free: list[int]) -> Floats:
        half_width = _jackknife(moments, labels["block"], free)
        for at, index in enumerate(free):
            if shared_by := self.terms[index].shared_by:
                wider = _jackknife(moments, labels[shared_by], free)[at]
                half_width[at] = max(half_width[at], wider)
        return np.maximum(half_width, 1e-6)  # or exact data would support rounding errors


def _jackknife(moments: Floats, label: Rows, free: list[int]) -> Floats:
    """The half-widths of the free weights' intervals, from leaving out each cluster in turn."""
    names, cluster = np.unique(label, return_inverse=True)
    if (clusters := len(names)) < FEWEST_CLUSTERS:
        return np.full(len(free), np.inf)
    sums = np.zeros((clusters, *moments.shape[1:]))
    np.add.at(sums, cluster, moments)
    rest = (sums.sum(axis=0) - sums)[:, free]
    # A weight that only the missing cluster could tell falls back to its usual value.
    ridge = np.diag(np.greater(free, 0) * 1e-10 * sums[:, 0, 0].sum())
    estimates = np.linalg.solve(rest[:, :, free] + ridge, rest[:, :, -1:])[:, :, 0]
    return np.asarray(stdtrit(clusters - 1, 0.975) * estimates.std(axis=0) * np.sqrt(clusters - 1))


def place_shares(xy_m: Floats, cell: Rows) -> Floats:
    """Return 1 / n for each measurement, where n of its cell's lie in the place around it.

    A place is three by three squares around the measurement's own, so no edge cuts a stop in two.
    """
    x, y = ((xy_m - xy_m.min(axis=0)) // (PLACE_M / 3)).T
    keys = x + (x.max() + 2) * cell + 1j * y
    squares, own, sizes = np.unique(keys, return_inverse=True, return_counts=True)
    around = squares[:, None] + np.add.outer([-1, 0, 1], [-1j, 0, 1j]).ravel()
    at = np.searchsorted(squares, around).clip(max=len(squares) - 1)
    return np.asarray(1 / (sizes[at] * (squares[at] == around)).sum(axis=1)[own])


def blocks_of(
    xy_m: Floats, side_m: float | None = None, share: Floats | None = None
) -> tuple[Rows, Floats]:
    """The square that each point lies in, as a number from 0, and that square's side.

    With no side given, they are the leaves of a quadtree: crowded squares are quartered. Drive
    tests crowd round the mast, where one square of an even grid would hold every short path.
    """
    xy_m = xy_m - xy_m.min(axis=0)
    whole_m = LEAST_BLOCK_M * 2 ** np.ceil(np.log2(1 + xy_m.max() / LEAST_BLOCK_M))
    sides_m = np.full(len(xy_m), side_m or whole_m)
    while True:
        middles_m = (xy_m // sides_m[:, None] + 0.5) * sides_m[:, None]
        block = np.unique(middles_m @ [1, 1j], return_inverse=True)[1]
        sizes = np.bincount(block, share).round(6)
        crowded = (sizes[block] > max(1, _CROWDED_SHARE * sizes.sum())) & (sides_m > LEAST_BLOCK_M)
        if side_m or not crowded.any():
            return block, sides_m
        sides_m[crowded] /= 2
