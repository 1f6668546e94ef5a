"""A partial cover with very many links is bounded by the volume algorithm, on key users first.

A plan may leave out a weight W. To ask only that it leave out no more than W of some *key users* is
a relaxation. They are those that are hard to reach, and so have few links, and a sample of the
rest. Their prices settle many times sooner than all users' would, and are the start for those.
"""

import numpy as np

from planner.core.arrays import Flags, Floats
from planner.solver.bound.root import VolumeBound
from planner.solver.link_arrays import ArrayPlan, LinkArrays, among_users
from planner.solver.params import SolverParams

LEAST_LINKS = 1_000_000  # With fewer, the prices of all users settle in seconds.
# The weight of the hard users over W, and the share of all that is sampled. More of either give a
# higher first bound, later.
_HARD_PER_SPARE = 10.0
_SAMPLED_SHARE = 0.05
_MOST_HARD_LINKS = 0.15  # Of all links, for when much may be left out.
_FIRST_STEP = 0.05  # Once everyone is priced. Longer steps would throw the key users' prices away.


class KeyUserBound(VolumeBound):
    """A `KeyUserBound` prices the users that are hard to reach, and then everyone."""

    @staticmethod
    def supports(arrays: LinkArrays, params: SolverParams) -> bool:
        is_cover = arrays._replace(spare_weight=0.0).is_pure_cover
        return is_cover and arrays.spare_weight > 0 and arrays.link_count >= LEAST_LINKS

    def finish(self) -> None:
        if not self.key_users.all():
            self._price_everyone()
        super().finish()

    def _begin(self, plan: ArrayPlan, prices: Floats | None) -> None:
        # Prices on few users are high, which would make the links that are not listed look good.
        if prices is None and not self._pricer:
            self.key_users = _key_users(self.arrays)
        super()._begin(plan, prices)

    def _priced(self, prices: Floats) -> tuple[LinkArrays, Floats]:
        if self.key_users.all():
            return self.arrays, prices
        is_priced = np.append(self.key_users, np.ones(self.arrays.site_count, np.bool_))
        return among_users(self.arrays, self.key_users), prices[is_priced]

    def _review(self, cost: float) -> float:
        super()._review(cost)
        if (self.is_done or self._stalls) and not self.key_users.all():
            self._price_everyone()
        return 0.0

    def _price_everyone(self) -> None:
        prices, self.key_users = self.prices, np.ones_like(self.key_users)
        self.is_done = False
        self._pose(prices, _FIRST_STEP)


def _key_users(arrays: LinkArrays) -> Flags:
    weight, choices = arrays.weight, np.diff(arrays.user_start)
    draws = np.random.default_rng(0).random(len(weight))
    is_key = draws * weight.mean() < _SAMPLED_SHARE * weight
    order = np.argsort(choices, kind="stable")
    is_hard = np.cumsum(weight[order]) <= _HARD_PER_SPARE * arrays.spare_weight
    is_hard &= np.cumsum(choices[order]) <= _MOST_HARD_LINKS * arrays.link_count
    is_key[order[is_hard]] = is_key[order[0]] = True
    return is_key
