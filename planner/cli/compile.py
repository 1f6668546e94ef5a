"""The `compile` command."""

import time

import click


@click.command()
def compile_command() -> None:
    """Compile every kernel now, so that no later run has to.

    For container images and the workers of a cluster. It uses all cores. The kernels are kept in
    NUMBA_CACHE_DIR, or else in your cache folder, and suit this kind of processor.
    """
    import loky

    from planner.api.compiling import STAGES

    started_s = time.perf_counter()
    with loky.ProcessPoolExecutor(min(loky.cpu_count(), max(map(len, STAGES)))) as pool:
        for stage in STAGES:
            names = {pool.submit(trial): name for name, trial in stage.items()}
            for future in loky.as_completed(names):
                future.result()
                click.echo(f"Compiled: {names[future]}")
    click.echo(f"Done in {time.perf_counter() - started_s:.0f} s.")
