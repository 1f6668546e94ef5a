"""Small sleep problems, and their optima by trying every schedule."""

import itertools
from typing import NamedTuple

import geopandas as gpd
import numpy as np

import planner
from planner.api.solve import read, split_options
from planner.core.run import Run
from planner.geo.space import coordinates
from planner.models.sleep.solve import pose
from planner.network.network import Network
from planner.network.reception import Carriers


class Case(NamedTuple):
    sites: gpd.GeoDataFrame
    users: gpd.GeoDataFrame
    settings: dict

    def solve(self, method="auto", *, settings=None, **options):
        options = (
            {"iterations": 12, "threads": 1, "time_limit": 900} | options
            if method == "auto"
            else options
        )
        settings = self.settings | (settings or {})
        return planner.solve(*self[:2], "sleep", method, settings=settings, crs="local", **options)

    def inputs(self):
        request, reading = split_options(model="sleep", settings=self.settings, crs="local")
        return request.prepare(read(*self[:2], request, reading))

    def problem(self):
        return pose(self.inputs(), Run(threads=1))[0]


def points(xy, **columns):
    return gpd.GeoDataFrame(columns, geometry=gpd.points_from_xy(*np.transpose(xy)))


def street(**demand):
    """Two masts 500 m apart. `west` alone covers ann; either covers bob and cy."""
    sites = points([(0, 0), (500, 0)], id=["west", "east"])
    users = points([(-600, 0), (450, 0), (520, 30)], id=["ann", "bob", "cy"], **demand)
    return Case(sites, users, {})


def random_case(seed, cells, periods):
    """Sectors, two bands, biases and statuses, with traffic from idle to overloaded."""
    rng = np.random.default_rng(seed)
    masts, user_count = rng.uniform(0, 900, (max(2, cells // 2), 2)), 2 * cells + 4
    sites = points(
        masts[rng.integers(len(masts), size=cells)],
        id=[f"c{row}" for row in range(cells)],
        mast=[f"m{row}" for row in range(cells)],  # Or cells that are alike would count once.
        azimuth_deg=np.where(rng.random(cells) < 0.5, rng.uniform(0, 360, cells), np.nan),
        frequency_ghz=rng.choice([[2.0], [2.0, 2.6], [2.0, 2.01, 2.02]][seed % 3], cells),
        bandwidth_mhz=rng.choice([10.0, 20.0], cells),
        bias_db=rng.choice([0.0, 0.0, 9.0], cells) * (seed % 2),
        transceivers=rng.integers(1, 4, cells),
        status=rng.choice(["candidate", "on", "off"], cells, p=[0.86, 0.07, 0.07]),
    )
    level = rng.choice([0.5, 3.0, 7.0]) * rng.uniform(0.1, 1, (periods, 1))
    demand = rng.exponential(level, (periods, user_count)) * (rng.random(user_count) < 0.9)
    columns = {f"demand_p{period}": each for period, each in enumerate(demand)}
    settings = {
        "margin_db": rng.choice([0.0, 10.0, 16.0]),
        "coverage": rng.choice([1.0, 1.0, 0.85]),
        "max_load": rng.choice([0.5, 0.8, 1.2]),
        "max_windows": int(rng.integers(1, 3)),
        "switch_wh": rng.choice([0.0, 60.0]),
        "headroom": rng.choice([0.0, 0.25]),
        "period_hours": rng.choice([1.0, 24 / periods]),
    }
    return Case(sites, points(rng.uniform(-100, 1000, (user_count, 2)), **columns), settings)


def optimum_kwh(case):
    """From the formulas of docs/radio.md, for every state of every period at once."""
    sites, users, settings = case
    network, count = Network.of(sites, settings, coordinates(users)), len(sites)
    cell, user = np.divmod(np.arange(count * len(users)), len(users))
    dbm = network.links(cell, user).signal_dbm.reshape(count, -1)
    states = np.array(list(itertools.product([True, False], repeat=count)))
    status = sites["status"].to_numpy()
    states = states[states[:, status == "on"].all(1) & ~states[:, status == "off"].any(1)]
    offers = states[:, :, None] & (dbm >= settings["margin_db"] - 90)
    offered = np.where(offers, dbm + sites["bias_db"].to_numpy()[:, None], -np.inf)
    server = offered.argmax(axis=1)
    own_dbm = dbm[server, np.arange(len(users))]
    covered = offers.any(axis=1)
    serves = server[:, :, None] == np.arange(count)
    carriers = Carriers.of(network.cells, network.settings)
    overlap = np.array([carriers.overlap(carriers.band(cell)) for cell in range(count)])
    rival_mw = overlap[server] * 10 ** (dbm.T / 10)
    rival_mw *= ~serves
    mhz, watts = sites["bandwidth_mhz"].to_numpy()[server], []
    for demand in users.filter(like="demand_").to_numpy().T * (1 + settings["headroom"]):
        load, earlier = np.zeros(states.shape), 1
        while np.abs(load - earlier).max() > 1e-11:
            heard_mw = np.einsum("suc,sc->su", rival_mw, np.minimum(load, 1))
            sinr = 10 ** (own_dbm / 10) / (10 ** (-16.7) * mhz * 1e6 + heard_mw)
            share = covered * demand / (mhz * np.minimum(0.6 * np.log2(1 + sinr), 4.4))
            earlier, load = load, np.einsum("suc,su->sc", serves, share)
        holds = (load <= np.maximum(load[0], settings["max_load"]) + 1e-9).all(axis=1)
        weight = covered[0] * (demand if settings["coverage"] < 1 else 1)
        holds &= ~covered @ weight <= (1 - settings["coverage"]) * weight.sum()
        draw_w = np.where(states, 130 + 94 * np.minimum(load, 1), 75)
        watts.append(np.where(holds, draw_w @ sites["transceivers"].to_numpy(), np.inf))

    choice = np.indices((len(states),) * len(watts)).reshape(len(watts), -1)
    awake, hours = states[choice][:, :, status != "off"], settings["period_hours"]
    before, wraps = np.roll(awake, 1, axis=0), hours * len(watts) == 24
    before[0] |= not wraps
    watt_hours = hours * sum(each[rows] for each, rows in zip(watts, choice, strict=True))
    watt_hours += settings["switch_wh"] * (before != awake)[0 if wraps else 1 :].sum(axis=(0, 2))
    within = ((before & ~awake).sum(axis=0) <= settings["max_windows"]).all(axis=1)
    return watt_hours[within].min() / 1000
