"""HiGHS on some of a network's links: a leaf of the tree, or what reduced costs have left."""

import math
from dataclasses import dataclass

import numpy as np

from planner.core.arrays import Rows
from planner.core.run import Run
from planner.solver.milp.cover import CoverMilp
from planner.solver.milp.program import MilpAnswer, MilpJob, run_highs
from planner.solver.milp.shares import split_demand
from planner.solver.network import Network, NetworkPlan, with_links
from planner.solver.search.annealing import Annealer


@dataclass(frozen=True)
class Restricted:
    network: Network
    links: Rows | None = None
    """If given, the only ones, and their levels count as paid for."""

    def solve_below(
        self, cutoff: float, run: Run, tolerance: float = 0.0, most_nodes: int = 2**31 - 1
    ) -> tuple[NetworkPlan | None, float]:
        """The best plan that HiGHS finds under a cutoff, and a bound that is at most the cutoff."""
        network = posed = self.network
        if self.links is not None:
            posed = with_links(network, self.links)._replace(level_cost=np.zeros(len(self.links)))
        milp = CoverMilp(posed)
        job = MilpJob(milp.program, None, "HiGHS", 0, cutoff, tolerance, most_nodes)
        chosen, bound = None, -math.inf

        def keep(news: MilpAnswer) -> None:
            nonlocal chosen, bound
            if news.chosen is not None and milp.program.allows(news.chosen):
                chosen = news.chosen
            if news.bound is not None:
                bound = news.bound

        run_highs(job, keep, run.deadline)
        if chosen is None:
            return None, min(bound, cutoff)
        if not network.is_divisible:
            return Annealer(network, 0).resume(milp.user_sites(chosen)), min(bound, cutoff)
        in_reach = np.zeros(network.link_count, bool)
        in_reach[slice(None) if self.links is None else self.links] = milp.in_reach(chosen)
        return split_demand(network, in_reach, milp.user_sites(chosen), run), min(bound, cutoff)
