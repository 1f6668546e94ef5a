"""These progress bars go to standard error, and show only on a terminal."""

import sys
import time
from typing import TYPE_CHECKING, Self

from rich.console import Console, RenderableType
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.spinner import Spinner
from rich.table import Table
from rich.text import Text

from planner.core.run import Run, TracePoint
from planner.core.wording import count, number

if TYPE_CHECKING:
    from planner.studies.runner import RunCounts


class StatusLine:
    """A `StatusLine` redraws itself from another thread, and leaves no trace."""

    def __init__(self) -> None:
        self._message = "Reading"
        self._spinner = Spinner("dots")
        console = Console(stderr=True)
        self._live = Live(self, console=console, transient=True, refresh_per_second=5)

    def __enter__(self) -> Self:
        if sys.stderr.isatty():
            self._live.start(refresh=True)
        return self

    def __exit__(self, *_: object) -> None:
        self._live.stop()

    def __rich__(self) -> RenderableType:
        return self._line(self._message)

    def say(self, message: str) -> None:
        """Show a message in place of whatever the line showed."""
        self._message = message

    def _line(self, *parts: str | ProgressBar) -> Table:
        line = Table.grid(padding=(0, 1))
        cells = (Text(p, no_wrap=True) if isinstance(p, str) else p for p in parts)
        line.add_row(self._spinner, *cells)
        return line


class StepProgress(StatusLine):
    """This line shows the steps done. Off a terminal, it logs a line every ten seconds."""

    _steps: tuple[int, int] | None = None

    def __init__(self, doing: str) -> None:
        super().__init__()
        self._doing, self._logged_s = doing, time.monotonic()

    def update(self, done: int, total: int) -> None:
        """Show that so many of all the steps are done."""
        self._steps = done, total
        if not sys.stderr.isatty() and time.monotonic() > self._logged_s + 10:
            self._logged_s = time.monotonic()
            print(f"{self._doing}: {done / total:.0%}", file=sys.stderr, flush=True)

    def say(self, message: str) -> None:
        self._steps = None
        super().say(message)

    def __rich__(self) -> RenderableType:
        if self._steps is None:
            return super().__rich__()
        done, total = self._steps
        return self._line(self._doing, ProgressBar(total, done, width=30), f"{done / total:.0%}")


class SolveProgress(StatusLine):
    """This line shows the time used, the best cost and the gap of a run."""

    _run: Run | None = None

    def watch(self, run: Run) -> None:
        """Follow a run, until the next message."""
        self._run = run

    def say(self, message: str) -> None:
        self._run = None
        super().say(message)

    def __rich__(self) -> RenderableType:
        run = self._run
        if run is None:
            return super().__rich__()
        if run.interrupt.is_set():
            return self._line("Stopping with the best plan so far (Ctrl-C again drops it)")
        if run.clock.compilations:
            return self._line("Compiling, first run only")
        return self._line(
            "Solving",
            ProgressBar(run.time_limit_s, run.elapsed_s, width=20),
            f"{run.elapsed_s:.0f}/{run.time_limit_s:g} s",
            _best_so_far(run.trace[-1]) if run.trace else "",
        )


def _best_so_far(point: TracePoint) -> str:
    _, best, bound = point
    if best is None:
        return "" if bound is None else f" bound {number(bound)}"
    gap = f"  gap {max(0, best - bound) / abs(best):.2%}" if best and bound is not None else ""
    return f" best {number(best)}{gap}"


class StudyProgress(SolveProgress):
    """This line shows how many runs are done. Off a terminal, it logs each tenth of the way."""

    _tally: "RunCounts | None" = None

    def update(self, news: "RunCounts | Run") -> None:
        """Show the latest counts, or follow a run that starts in this process."""
        if isinstance(news, Run):
            self.watch(news)
            return
        earlier, self._tally = self._tally, news
        tenths = [10 * tally.done // tally.total for tally in (earlier or news, news)]
        if tenths[0] < tenths[1] and not sys.stderr.isatty():
            print(_counted(news), file=sys.stderr, flush=True)

    def so_far(self) -> str:
        """Return the words that say how far an interrupted study had come."""
        return "" if self._tally is None else f" with {_counted(self._tally)}"

    def __rich__(self) -> RenderableType:
        tally = self._tally
        if tally is None:
            return super().__rich__()
        return self._line(ProgressBar(tally.total, tally.done, width=20), _counted(tally))


def _counted(tally: "RunCounts") -> str:
    failed = f", {tally.failed:,} failed" if tally.failed else ""
    return f"{tally.done:,} of {count(tally.total, 'run')} done{failed}"
