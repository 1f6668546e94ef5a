"""A budget counts the effort that a solve has left, in rounds and in units of work."""

from planner.core.run import Run

LEAST_JOBS = 2
"""A round has at least this many jobs. One thread takes them in turn, and finds what two would."""

# Short rounds close small problems at once. Long ones spend less on merging their results.
_FIRST_ROUND_WORK = 2e6
_LONGEST_ROUND_WORK = 1e8
_ROUND_GROWTH = 1.25
# On the low side, so that a slow machine still ends its last cooling in time.
_NOMINAL_WORK_PER_S = 4e8


class WorkBudget:
    """A `WorkBudget` counts rounds, and says how much work is left in them.

    Plans are made in units of work, not seconds, so that a seed repeats. Only once a third of the
    time has gone does the speed of the machine come into them.
    """

    def __init__(self, run: Run) -> None:
        self.run = run
        self.jobs = max(LEAST_JOBS, run.threads)
        self.round = 0
        self.spent_work = 0.0
        self._started_s = run.elapsed_s

    @property
    def round_work(self) -> float:
        """This is the work that each job of this round should do."""
        return min(_LONGEST_ROUND_WORK, _FIRST_ROUND_WORK * _ROUND_GROWTH ** min(self.round, 50))

    @property
    def is_over(self) -> bool:
        """Whether the time or the rounds have run out."""
        limit = self.run.iteration_limit
        return self.run.expired or (limit is not None and self.round >= limit)

    @property
    def remaining_work(self) -> float:
        """This is an estimate of the work that each job can still do."""
        run = self.run
        if run.iteration_limit is not None:
            return (run.iteration_limit - self.round) * self.round_work
        if run.elapsed_s < run.time_limit_s / 3 or not self.round:
            return max(0.0, run.time_limit_s * _NOMINAL_WORK_PER_S - self.spent_work)
        return run.remaining_s * self.spent_work / (run.elapsed_s - self._started_s)

    @property
    def share_spent(self) -> float:
        """This is the share of all the work that has been done."""
        return self.spent_work / (self.spent_work + self.remaining_work + 1)

    def affordable(self, work: float) -> float:
        """Return `work`, or less near the end, so that no round runs far past the time limit."""
        if self.run.iteration_limit is not None:
            return work
        return min(work, max(self.remaining_work, work / 5))

    def end_round(self, work: float) -> None:
        """Count a round in which each job did this much work."""
        self.round += 1
        self.spent_work += work
