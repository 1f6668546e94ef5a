"""Sites and users on a line, small enough to work out by hand."""

import pandas as pd

import planner


def on_a_line(prefix, x, **columns):
    ids = [f"{prefix}{row}" for row in range(1, len(x) + 1)]
    return pd.DataFrame({"id": ids, "x": x, "y": 0.0, **columns})


def sites_at(*x, **columns):
    return on_a_line("s", x, **columns)


def users_at(*x, **columns):
    return on_a_line("u", x, **columns)


def solve(sites, users, method="exact", *, links=None, warm_start=None, **settings):
    options = {"links": links, "warm_start": warm_start, "crs": "local", "time_limit": 600}
    return planner.solve(sites, users, method=method, settings=settings, **options)
