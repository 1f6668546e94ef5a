"""This module chooses which sites open in the Lagrangian relaxation, when limits tie them together.

With G_s what site s would gain by being on, the choice is a multiple-choice knapsack:

    maximise  sum_s G_s y_s   with   sum_s b_s y_s <= B,   and at most one y_s on each mast

The row is the budget, or `max_sites`, or (with b_s = -1) the least number of sites that can hold
the demand. At a multiplier t >= 0 on the row, each mast takes its best G_s - t b_s, and that is an
upper bound, convex in t. Its minimum is where the tangents from either side meet (Sinha and
Zoltners, "The multiple-choice knapsack problem"), and a mix of those two choices fills the row.
"""

from typing import NamedTuple

import numpy as np

from planner.core.arrays import NONE, Flags, Floats, Indices
from planner.core.jit import inner
from planner.solver.link_arrays import LinkArrays

_MOST_TANGENTS = 50  # A handful is usual, and any multiplier gives a valid bound.


class SiteChoice(NamedTuple):
    """A `SiteChoice` holds the limit on the sites, and room in which to choose among them."""

    is_needed: bool
    size: Floats
    limit: float
    mast: Indices
    gain: Floats
    must_open: Flags
    """The caller fills this and `gain`."""
    share: Floats
    """Each site is open by this share."""
    price: Floats
    """The multipliers of the row and of its mast charge each site this much for being on."""
    mast_site: Indices
    mast_best: Floats
    mast_price: Floats
    """This is the second best gain on each mast, which is its multiplier."""


def new_site_choice(arrays: LinkArrays) -> SiteChoice:
    """Return room for the choice.

    Given `budget`, it ignores `max_sites`, which can but lower the bound.
    """
    count, counted = arrays.site_count, (~arrays.always_on).astype(float)
    size, limit = 0 * counted, 0.0
    if arrays.budget < np.inf:
        size, limit = arrays.build_cost, arrays.budget
    elif arrays.max_sites < count:
        size, limit = counted, arrays.max_sites
    elif not arrays.is_exclusive and (least := _least_sites(arrays)) > 1:
        size, limit = -counted, -least
    is_shared = arrays.is_exclusive & ~arrays.always_on
    mast = np.where(is_shared, arrays.mast, count + np.arange(count))
    mast = np.unique(mast, return_inverse=True)[1].astype(np.int32)
    gain, share, price, mast_best, mast_price = np.zeros((5, count))
    return SiteChoice(
        is_needed=bool(size.any() or arrays.is_exclusive),
        size=size,
        limit=float(limit),
        mast=mast,
        gain=gain,
        must_open=np.zeros(count, np.bool_),
        share=share,
        price=price,
        mast_site=np.zeros(count, np.int32),
        mast_best=mast_best,
        mast_price=mast_price,
    )


def _least_sites(arrays: LinkArrays) -> int:
    """Return how many sites must open. Where they pay for reach, far more do, so the row idles."""
    if arrays.may_leave_out or np.isinf(arrays.capacity).any() or not arrays.is_flat:
        return 0
    demand = arrays.demand.sum() * (1 - 1e-9) - arrays.capacity[arrays.always_on].sum()
    largest_first = np.sort(arrays.capacity[~arrays.always_on])[::-1]
    return int(np.searchsorted(np.append(0.0, np.cumsum(largest_first)), demand))


@inner
def choose_sites(choice: SiteChoice) -> float:
    """Fill `share` and `price`, and return the most gain, or -inf if no choice is allowed."""
    steepest = 0.0
    for site in range(len(choice.gain)):
        choice.share[site] = 0.0
        if choice.size[site] != 0 and choice.gain[site] > -np.inf:
            steepest = max(steepest, abs(choice.gain[site] / choice.size[site]))
    low = high = price = mix = 0.0
    gain, excess = low_gain, low_excess = _choose_at(choice, low, 0.0)
    if excess > 0 and gain > -np.inf:
        high = price = 2 * steepest + 1e-100
        gain, excess = high_gain, high_excess = _choose_at(choice, high, 0.0)
        if excess > 0:
            return -np.inf
        for _ in range(_MOST_TANGENTS):
            price = max(0.0, (low_gain - high_gain) / (low_excess - high_excess))
            gain, excess = _choose_at(choice, price, 0.0)
            if excess >= low_excess or excess <= high_excess:
                break
            if excess > 0:
                low, low_gain, low_excess = price, gain, excess
            else:
                high, high_gain, high_excess = price, gain, excess
        mix = high_excess / (high_excess - low_excess)
    for site in range(len(choice.gain)):
        choice.price[site] = price * choice.size[site] + choice.mast_price[choice.mast[site]]
    _choose_at(choice, low, mix)
    _choose_at(choice, high, 1 - mix)
    return gain - price * excess


@inner
def _choose_at(choice: SiteChoice, price: float, share: float) -> tuple[float, float]:
    """Return the gain of the best choice at a multiplier, and its excess over the limit."""
    for mast in range(len(choice.gain)):
        choice.mast_site[mast], choice.mast_best[mast], choice.mast_price[mast] = NONE, 0.0, 0.0
    for site, mast in enumerate(choice.mast):
        net = np.inf if choice.must_open[site] else choice.gain[site] - price * choice.size[site]
        choice.mast_price[mast] = max(choice.mast_price[mast], min(net, choice.mast_best[mast]))
        if net > choice.mast_best[mast]:
            choice.mast_site[mast], choice.mast_best[mast] = site, net
    gain, excess = 0.0, -choice.limit
    for mast, site in enumerate(choice.mast_site):
        if site != NONE:
            gain += choice.gain[site] if choice.mast_price[mast] < np.inf else -np.inf
            excess += choice.size[site]
            choice.share[site] += share
    return gain, excess
