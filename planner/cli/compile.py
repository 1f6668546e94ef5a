"""`planner compile` fills the cache of kernels ahead of their use."""

import time
from concurrent.futures import as_completed
from contextlib import closing

import click


@click.command()
def compile_command() -> None:
    """Compile every kernel now, so that no later run has to.

    For container images and the workers of a cluster. It uses all cores. The kernels are kept in
    NUMBA_CACHE_DIR, or else in your cache folder, and suit this kind of processor. Other users
    can run them if they set NUMBA_CACHE_DIR to that folder and may read it.
    """
    from planner.api.compiling import STAGES
    from planner.core.kernel_cache import cache_roots
    from planner.core.workers import ProcessPool, core_count

    started_s = time.perf_counter()
    with closing(ProcessPool(min(core_count(), max(map(len, STAGES))))) as pool:
        for stage in STAGES:
            names = {pool.submit(trial): name for name, trial in stage.items()}
            for future in as_completed(names):
                future.result()
                click.echo(f"Compiled: {names[future]}")
    click.echo(f"Done in {time.perf_counter() - started_s:.0f} s.")
    click.echo(f"For another user to run these kernels, set NUMBA_CACHE_DIR to {cache_roots()[0]}.")
