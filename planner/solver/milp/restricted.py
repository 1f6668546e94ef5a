"""HiGHS solves a part of the problem here: a leaf of the tree, or what reduced costs have left."""

import math
from dataclasses import dataclass

import numpy as np

from planner.core.arrays import Rows
from planner.core.run import Run
from planner.solver.link_arrays import ArrayPlan, LinkArrays, with_links
from planner.solver.milp.cover import CoverMilp
from planner.solver.milp.program import MilpAnswer, MilpJob, run_highs
from planner.solver.milp.shares import split_demand
from planner.solver.search.annealing import PlanAnnealer


@dataclass(frozen=True)
class Restricted:
    """A `Restricted` problem is one that HiGHS solves over some of the links."""

    arrays: LinkArrays
    links: Rows | None = None
    """If these are given, they are the only links, and their levels count as paid for."""

    def solve_below(
        self, cutoff: float, run: Run, tolerance: float = 0.0, most_nodes: int = 2**31 - 1
    ) -> tuple[ArrayPlan | None, float]:
        """Return HiGHS's best plan under a cutoff, and a bound that is at most the cutoff."""
        arrays = posed = self.arrays
        if self.links is not None:
            posed = with_links(arrays, self.links)._replace(level_cost=np.zeros(len(self.links)))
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
        if not arrays.is_divisible:
            return PlanAnnealer(arrays, 0).resume(milp.user_sites(chosen)), min(bound, cutoff)
        in_reach = np.zeros(arrays.link_count, bool)
        in_reach[slice(None) if self.links is None else self.links] = milp.in_reach(chosen)
        return split_demand(arrays, in_reach, milp.user_sites(chosen), run), min(bound, cutoff)
