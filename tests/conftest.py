import os
import re
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import click
import pytest
from hypothesis import settings

import planner
from tests.clusters import local_cluster

# Before NumPy loads: idle BLAS threads spin, and slow the tests that run beside them.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def _own_cache_of_losses(tmp_path_factory):
    os.environ["PLANNER_CACHE_DIR"] = str(tmp_path_factory.mktemp("losses"))
    os.environ["XDG_CONFIG_HOME"] = str(tmp_path_factory.mktemp("config"))


_KEYWORDS = (
    "settings|columns|crs|clip|where|layer|encoding|decimal|swap_xy|merge|cell_m|skip_bad_rows|"
    "time_limit|iterations|threads|warm_start|from_plan|scheduler|workers|tables_only|vary|out"
)
_NOT_FOR_A_TERMINAL = re.compile(
    rf"""\b[Pp]ass \w+=|\b({_KEYWORDS}|method|model|links)=(\\?"|[{{\[]|True)|`({_KEYWORDS})`"""
    r"|\b[Uu]se the (setting|option) [\w. ]+ = "
)


@pytest.fixture(autouse=True)
def _terminal_words_options_as_flags(monkeypatch):
    """Fails a test whose command prints Python's wording, as a flattened `Message` does."""
    echo, flattened = click.echo, []

    def watched(message=None, *arguments, **options):
        flattened.extend(filter(_NOT_FOR_A_TERMINAL.search, str(message).splitlines()))
        echo(message, *arguments, **options)

    monkeypatch.setattr(click, "echo", watched)
    yield
    assert not flattened, "A Message was formatted into a string on its way to the terminal."


@pytest.fixture(scope="session")
def cases():
    """Small generated instances whose optima are known."""
    return Path(__file__).parent / "cases"


@pytest.fixture(scope="session")
def public_data():
    folder = os.environ.get("PLANNER_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("needs the public data sets: set PLANNER_DATA to their folder")
    return Path(folder)


@pytest.fixture
def street(tmp_path):
    """The sites and users of a street on a plane, small enough to solve by hand.

    The best plan gives 007 a radius of 40 and east one of 50, and costs 4,100.
    """
    sites, users = tmp_path / "sites.csv", tmp_path / "users.csv"
    sites.write_text("id,x,y\n007,1000,0\neast,2000,0\nspare,1100,0\n")
    users.write_text("id,x,y\nann,1000,30\nbob,1040,0\ncy,2000,50\n")
    return sites, users


@pytest.fixture
def street_plan(street):
    return planner.solve(*street, method="nearest")


@pytest.fixture
def thread_workers(monkeypatch):
    """Has studies run on a thread, which starts at once. Counts the runs in `submitted`."""

    class ThreadWorkers(ThreadPoolExecutor):
        slots = threads = 1
        submitted = 0
        close = ThreadPoolExecutor.shutdown

        def submit(self, work):
            ThreadWorkers.submitted += 1
            return super().submit(work)

    monkeypatch.setattr("planner.studies.runner.ProcessPool", lambda *_: ThreadWorkers(1))
    return ThreadWorkers


@pytest.fixture
def cluster(tmp_path):
    with local_cluster(tmp_path) as (address, _):
        yield address


@pytest.fixture
def lock(monkeypatch):
    """Has the given calls refuse a path, as Windows does while another program holds it open."""

    def hold(path, calls=("rename", "replace", "unlink")):
        def refusing(call):
            def guarded(*paths, **options):
                if not options and path.resolve() in [Path(each).resolve() for each in paths]:
                    raise PermissionError(13, "Access is denied", str(path))
                return call(*paths, **options)

            return guarded

        for name in calls:
            monkeypatch.setattr(os, name, refusing(getattr(os, name)))

    return hold


@pytest.fixture
def walks(tmp_path, monkeypatch):
    """An empty cache of paths, and a list that gains how many are walked from each mast."""
    from planner.network.paths import Paths

    counts, walk = [], Paths.shapes

    def counted(paths):
        if isinstance(paths.cell, int):
            counts.append(len(paths.user))
        return walk(paths)

    monkeypatch.setenv("PLANNER_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr("planner.network.path_cache._LEAST_PATHS", 1)
    monkeypatch.setattr(Paths, "shapes", counted)
    return counts
