"""With `split`, users are cut into pieces that each take one UAV, as whole users do.

Without `split`, each user is one piece.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from planner.core.arrays import Floats, Rows
from planner.core.errors import InputError
from planner.core.messages import Message, named
from planner.core.run import Run
from planner.links.masts import rank_within
from planner.links.source import LinkTable
from planner.solver.build import build_arrays
from planner.solver.evaluate import better, evaluate, with_relays
from planner.solver.milp.shares import MOST_LINKS, split_demand
from planner.solver.parts import Parts
from planner.solver.problem import UNSERVED, Assignments, CoverProblem, CoverSolution

_PIECES_PER_UAV = 12  # Smaller pieces fill a UAV better, and take longer to pack.
_MOST_LOADS = 20  # A piece that would fill more UAVs than this is cut into no more parts.
_MOST_UAVS = 200_000  # For presetting. Beyond this, the demand is surely in the wrong unit.


class Pieces(NamedTuple):
    """`Pieces` cuts the users' demand into shares, each of which one UAV serves whole."""

    user: Rows
    """This is each piece's user."""
    share: Floats

    @classmethod
    def whole(cls, user_count: int) -> "Pieces":
        """Return one piece for each user."""
        return cls(np.arange(user_count), np.ones(user_count))

    @classmethod
    def for_search(cls, problem: CoverProblem) -> "Pieces":
        """Return the pieces that the engine would cut."""
        parts = Parts(problem)
        return cls(parts.user, parts.share)

    @classmethod
    def for_presetting(cls, demand_mhz: Floats, bandwidth_mhz: float) -> "Pieces":
        """Cut off pieces that each fill a UAV, and cut the rest of each user into small ones."""
        full, rest = np.divmod(demand_mhz / bandwidth_mhz, 1.0)
        if full.sum() > _MOST_UAVS:
            raise InputError(
                f"The users' bandwidth_mhz would fill {full.sum():,.0f} UAVs, too many to preset. ",
                Message("Check its unit, give sites, or raise ", named("sites.bandwidth_mhz"), "."),
            )
        small = np.maximum(np.ceil(rest * _PIECES_PER_UAV - 1e-9), full == 0)
        user = np.repeat(np.arange(len(full)), (full + small).astype(int))
        size = np.where(rank_within(user) < full[user], 1.0, (rest / small.clip(1))[user])
        size[demand_mhz[user] == 0] = 1.0
        return cls(user, size / np.bincount(user, size)[user])

    @classmethod
    def of_plan(cls, plan: CoverSolution, priorities: list[Floats]) -> "tuple[Pieces, Rows]":
        """Return a piece for each link in use and for each user's remainder, and their sites.

        They are in order of priority, which is the order in which `retuning` hands out room.
        """
        table = plan.assignments
        left = 1 - table.served_shares(len(plan.user_site))
        short = np.flatnonzero(left > 1e-9)
        user, share = np.append(table.user, short), np.append(table.share, left[short])
        site = np.append(table.site, np.full(len(short), UNSERVED))
        order = np.lexsort((user, *(-first[user] for first in priorities[::-1])))
        return cls(user[order], share[order]), site[order].astype(np.int64)

    def cut_small(self, problem: CoverProblem, site: Rows) -> "tuple[Pieces, Rows]":
        """Return these pieces and their sites, cut so that any UAV with room can take a part."""
        loads = self.share * problem.demand[self.user] / (problem.capacity.max() or 1.0)
        parts = np.ceil(loads.clip(1e-9, _MOST_LOADS) * _PIECES_PER_UAV).astype(np.int64)
        row = np.repeat(np.arange(len(parts)), parts)
        return Pieces(self.user[row], (self.share / parts)[row]), site[row]

    def posed(self, problem: CoverProblem) -> CoverProblem:
        """Return the problem with the pieces as its users."""
        whole = problem.of_users(self.user)
        demand, weight = self.share * whole.demand, self.share * whole.weight
        return replace(whole, demand=demand, weight=weight, split=False)

    def links(self, of_users: LinkTable) -> LinkTable:
        """Return the links of the pieces, from those of their users."""
        is_whole = bool((self.share == 1).all())
        return of_users if is_whole else of_users.of_users(self.user).sorted()

    def assignments(self, piece_site: Rows) -> Assignments:
        """Return the users' assignments, in which one user's pieces on one site are joined."""
        served, base = piece_site != UNSERVED, int(piece_site.max(initial=0)) + 1
        pairs, pair = np.unique((self.user * base + piece_site)[served], return_inverse=True)
        share = np.bincount(pair, self.share[served], len(pairs)).astype(float)
        share[share > 1 - 1e-9] = 1.0
        return Assignments(*np.divmod(pairs, base), share, np.ones(len(pairs), np.int64))


def with_best_shares(problem: CoverProblem, plan: CoverSolution, run: Run) -> CoverSolution:
    """Return a plan in which the same UAVs serve the most that they can, over the shortest links.

    That is a transport problem, whose solution splits no more users than there are full UAVs.
    """
    flying = replace(
        problem.only(plan.site_on),
        link_cost=lambda _, user, ground_m: problem.weight[user] * ground_m**2,
    )
    links = flying.usable_links(MOST_LINKS)
    if links is None or not len(links):
        return plan
    network = build_arrays(flying, links, np.arange(problem.user_count))
    found = split_demand(network, np.ones(len(links), bool), plan.user_site.astype(np.int32), run)
    if found is None or found.split is None:
        return plan
    best = better(problem, with_relays(problem, evaluate(problem, found.split), plan.site_on), plan)
    return replace(best, lower_bound=plan.lower_bound, servable_weight=plan.servable_weight)
