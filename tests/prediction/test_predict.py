"""`planner predict` against the audit's own formulas, pair by pair, on the generated hills."""

import json
import re
import shutil
import threading
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import pytest
import rasterio
from click.testing import CliRunner

import planner
from planner.cli.main import main
from planner.core.messages import subject_of
from planner.geo.space import Space, coordinates
from planner.network.recheck import Recheck
from planner.plan.plan import FORMAT_VERSION
from tests.network.landscapes import snapshot_of

HILLS = Path(__file__).parents[2] / "tests" / "hills"
SETTINGS = {"terrain": HILLS / "terrain.tif", "frequency_ghz": 0.8, "pixel_m": 400}


@pytest.fixture(scope="module")
def sites():
    """Bands that overlap, touch and lie apart; biases; radii; and a twin that loses every tie."""
    table, random = pd.read_csv(HILLS / "sites.csv"), np.random.default_rng(0)
    table["frequency_ghz"] = random.choice([0.8, 0.81, 0.82, 1.8], len(table))
    table["bias_db"] = random.choice([0, 0, 6], len(table))
    table["max_radius_m"] = random.choice([600, 1_500, 2_200], len(table))
    return pd.concat([table, table[1:2].assign(id="twin", mast="own")], ignore_index=True)


@pytest.fixture(scope="module")
def users():
    return pd.read_csv(HILLS / "users.csv")[::4]


@pytest.fixture(scope="module")
def found(sites, users):
    return planner.predict(sites, users, settings=SETTINGS)


@pytest.fixture(scope="module")
def folder(found, tmp_path_factory):
    return found.save(tmp_path_factory.mktemp("prediction"), tiles="none")


def by_the_formulas(found, xy, load):
    """The server, its signal and the SINR at each place, from a whole matrix of signals."""
    cells = found.sites
    site, place = (each.ravel() for each in np.indices((len(cells), len(xy))))
    links = Recheck(
        cells, found.network.settings, snapshot_of(found.network), FORMAT_VERSION
    ).links(site, xy[place])
    signal = links.signal_dbm.reshape(len(cells), -1)
    distance_m = Space.of(cells).distance_m(coordinates(cells)[site], xy[place])
    heard = distance_m.reshape(signal.shape) <= cells[["max_radius_m"]].to_numpy()
    signal = np.where(heard & np.isfinite(signal), signal, -np.inf)
    server = (signal + cells[["bias_db"]].to_numpy() + 1_000 * (signal >= -80)).argmax(axis=0)
    own = signal[server, np.arange(len(xy))]
    mhz = 1000 * cells["frequency_ghz"].to_numpy()
    shares = np.maximum(1 - np.abs(mhz[:, None] - mhz[server]) / 18, 0)
    rivals = shares * (np.arange(len(cells))[:, None] != server)
    unwanted = (rivals * np.minimum(load, 1)[:, None] * 10 ** (signal / 10)).sum(axis=0)
    sinr = own - 10 * np.log10(unwanted + 10 ** (-16.7) * 20e6)
    return np.where(np.isfinite(own), [server, own, sinr], np.nan)


def test_users_csv_follows_the_formulas(found, folder):
    table = pd.read_csv(folder / "users.csv")
    server, signal, sinr = by_the_formulas(found, table[["lon", "lat"]].to_numpy(), np.ones(37))
    assert table["site"].fillna("").tolist() == [
        "" if np.isnan(row) else found.sites["id"][int(row)] for row in server
    ]
    assert table["signal_dbm"].to_numpy() == pytest.approx(signal, abs=1e-3, nan_ok=True)
    assert table["sinr_db"].to_numpy() == pytest.approx(sinr, abs=1e-3, nan_ok=True)
    assert table["covered"].tolist() == (signal >= -80).tolist()
    assert "m1b" in {*table["site"]} and "twin" not in {*table["site"]}
    assert table["site"].isna().any() and (table["site"].notna() & ~table["covered"]).any()
    heard = table.dropna(subset="site")
    links = Recheck(
        found.sites, found.network.settings, snapshot_of(found.network), FORMAT_VERSION
    ).links(server[heard.index].astype(int), heard[["lon", "lat"]].to_numpy())
    assert heard["loss_db"].to_numpy() == pytest.approx(links.loss_db, abs=1e-3)
    summary = json.loads((folder / "prediction.json").read_text())
    share = np.average(table["covered"], weights=table["demand"])
    assert summary["covered_share"] == pytest.approx(share)


def test_each_pixel_of_the_geotiffs_is_exact_at_its_centre(found, folder):
    bands = []
    for name in ("server", "signal", "sinr"):
        with rasterio.open(folder / f"{name}.tif") as file:
            bands.append(file.read(1, masked=True).astype(float).filled(np.nan).ravel())
            x, y = file.xy(*(each.ravel() for each in np.indices(file.shape)))
            to_degrees = pyproj.Transformer.from_crs(file.crs, 4326, always_xy=True)
            assert file.res == (400, 400)
    expected = by_the_formulas(found, np.column_stack(to_degrees.transform(x, y)), np.ones(37))
    assert np.array(bands) == pytest.approx(
        np.add(expected, [[1], [0], [0]]), abs=1e-3, nan_ok=True
    )
    assert 0.3 < np.isfinite(bands[0]).mean() < 1
    assert pd.read_csv(folder / "sites.csv")["server"].tolist() == list(range(1, 38))
    assert found.area_share == pytest.approx((expected[1] >= -80)[found.in_area].mean())


def test_holes_hold_every_uncovered_user_once_and_come_by_demand(found):
    missed, holes = found.users[~found.users["covered"]], found.holes
    assert holes["demand"].is_monotonic_decreasing and len(holes) > 1
    assert holes["demand"].sum() == pytest.approx(missed["demand"].sum())
    assert holes["user_count"].sum() == len(missed)


@pytest.mark.parametrize("how", [{"mbps_per_person": 3}, {"load": 0.3}], ids=str)
def test_loads_are_the_fixed_point_of_the_demand_or_as_set(sites, users, how):
    found = planner.predict(
        sites, users, settings=SETTINGS | how | {"layers": "strongest"}, tables_only=True
    )
    load = found.sites["load"].to_numpy()
    server, signal, sinr = by_the_formulas(found, coordinates(found.users), load)
    assert found.users["sinr_db"].to_numpy() == pytest.approx(sinr, abs=1e-3, nan_ok=True)
    covered = signal >= -80
    rate = 20 * np.minimum(0.6 * np.log2(1 + 10 ** (sinr[covered] / 10)), 4.4)
    implied = np.bincount(server[covered].astype(int), 3 * users["demand"][covered] / rate, 37)
    assert load == pytest.approx(implied if "mbps_per_person" in how else 0.3, abs=1e-4)
    assert found.signal is None


def test_a_plain_demand_is_no_traffic_and_the_notes_say_so(sites, users):
    found = planner.predict(sites, users, settings=SETTINGS, tables_only=True)
    assert (found.sites["load"] == 1).all()
    [note] = (each for each in found.notes if subject_of(each) == "load")
    assert "full load" in note and "mbps_per_person" in note.fixes[0].options["settings"]


def test_a_column_of_mbps_sets_the_loads(sites, users):
    options = {"settings": SETTINGS, "tables_only": True}
    by_column = planner.predict(sites, users.assign(demand_mbps=3 * users["demand"]), **options)
    options["settings"] = SETTINGS | {"mbps_per_person": 3}
    assert by_column.sites["load"].equals(planner.predict(sites, users, **options).sites["load"])


def test_dask_gives_the_same_result(sites, users, found, monkeypatch):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr("planner.network.signals._PATHS_PER_JOB", 300)
    with distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, processes=False, dashboard_address=None,
        protocol="tcp://", host="127.0.0.1",
    ) as cluster:  # fmt: skip
        spread = planner.predict(
            sites, users, settings=SETTINGS, scheduler=cluster.scheduler_address
        )
        assert cluster.scheduler.n_tasks > 2
    assert spread.users.equals(found.users)
    for name in ("signal", "sinr", "server"):
        assert np.array_equal(*(getattr(each, name).values for each in (spread, found)), True)


def test_progress_counts_to_the_end_and_stop_ends_it_early(sites, monkeypatch):
    monkeypatch.setattr("planner.network.signals._PATHS_PER_JOB", 1)
    steps, stop = [], threading.Event()
    planner.predict(sites, settings=SETTINGS, progress=lambda *step: steps.append(step))
    assert steps == [(done, 12) for done in range(1, 13)]
    with pytest.raises(InterruptedError):
        planner.predict(sites, settings=SETTINGS, progress=lambda *_: stop.set(), stop=stop)


def test_a_plan_is_predicted_at_its_own_powers_from_its_folder_alone(users, tmp_path):
    terrain = shutil.copy(HILLS / "terrain.tif", tmp_path)
    settings = {"terrain": terrain, "frequency_ghz": 0.8, "coverage": 0.9}
    plan = planner.solve(HILLS / "sites.csv", users, method="nearest", settings=settings)
    plan.save(tmp_path / "plan", tables_only=True)
    Path(terrain).unlink()
    found = planner.predict(tmp_path / "plan", settings={"pixel_m": 500})
    on = plan.sites[plan.sites["on"]]
    assert found.sites["power_dbm"].tolist() == on["power_dbm"].tolist()
    assert found.users["covered"][plan.users["site"].notna()].all()
    same = found.users["site"] == plan.users["site"]
    assert found.users["signal_dbm"][same].tolist() == pytest.approx(plan.users["signal_dbm"][same])


def test_one_mast_on_a_plane_covers_the_disk_that_its_fitted_loss_gives(tmp_path):
    (tmp_path / "fit.toml").write_text(
        'propagation = "fitted"\nfit_offset_db = 130.0\nfit_slope_db = 35.0\nfrequency_ghz = 1.0\n'
        "margin_db = 0.0\nsites.antenna_height_m = 1.5\n"
    )
    (tmp_path / "mast.csv").write_text("id,x,y,power_dbm,antenna_gain_dbi\na,500,700,40,0\n")
    words = [tmp_path / "mast.csv", "--crs", "local", "--scenario", tmp_path / "fit.toml"]
    words += ["--cell-m", 20, "--out", tmp_path / "out", "--json"]
    result = CliRunner().invoke(main, ["predict", *map(str, words)])
    assert json.loads(result.stdout)["pixel_m"] == 20
    assert pd.read_csv(tmp_path / "out" / "sites.csv")["area_km2"][0] == pytest.approx(np.pi, 0.01)
    assert not (tmp_path / "out" / "users.csv").exists()
    with rasterio.open(tmp_path / "out" / "signal.tif") as file:
        assert file.crs is None
        assert next(file.sample([(510, 1_205)]))[0] == pytest.approx(
            -90 - 35 * np.log10(0.51), 1e-3
        )


@pytest.mark.parametrize(
    ("crs", "xy", "expected"),
    [
        ("EPSG:2056", [(2_750_000, 1_240_000), (2_751_000, 1_240_500)], "EPSG:2056"),
        ("EPSG:3857", [(1e6, 6e6), (1.001e6, 6e6)], "EPSG:32632"),
        ("EPSG:4326", [(179.995, -17), (-179.994, -17)], "EPSG:32701"),
    ],
)
def test_rasters_keep_the_sites_crs_where_it_is_true_to_scale(crs, xy, expected, tmp_path):
    cells = gpd.GeoDataFrame(geometry=gpd.points_from_xy(*zip(*xy, strict=True)), crs=crs)
    found = planner.predict(cells, settings={"pixel_m": 100})
    assert found.signal.crs == expected and max(found.signal.values.shape) < 100
    assert found.server.at(found.server.pixels(coordinates(found.sites))).tolist() == [1, 2]
    assert (found.save(tmp_path) / "map.html").exists()


def test_a_folder_is_replaced_whole_and_only_if_it_is_a_predictions(found, folder, tmp_path):
    out = shutil.copytree(folder, tmp_path / "out")
    (out / "mine.qgz").write_text("a project")
    (out / "signal.tif.aux.xml").write_text("the statistics of the old raster")
    found.save(out, tables_only=True)
    tables = {"sites.csv", "users.csv", "layers.csv", "holes.csv", "prediction.json"}
    assert {path.name for path in out.glob("[!.]*")} == {*tables, "mine.qgz", "signal.tif.aux.xml"}
    with pytest.raises(planner.InputError, match="not a prediction's folder"):
        found.save(tmp_path)
    result = CliRunner().invoke(main, ["predict", str(out / "sites.csv"), "--out", str(out)])
    assert result.exit_code == 2 and "would overwrite the input" in result.output


def test_what_cannot_be_predicted_is_explained(sites):
    beyond = pd.concat([sites, sites[:1].assign(id="far", mast="far", lon=-28.0)])
    with pytest.raises(planner.InputError, match=r"tile N45W028\), under 1 site \(far\)"):
        planner.predict(beyond, settings=SETTINGS)
    off_the_edge = pd.DataFrame({"lon": [-28.2, -28.2], "lat": [45.1, 45.15]})
    with pytest.raises(planner.InputError, match=r"no heights .* under some users"):
        planner.predict(HILLS / "sites.csv", off_the_edge, settings=SETTINGS, tables_only=True)
    with pytest.raises(planner.InputError, match=r'"pixel_m": 2\.5'):
        planner.predict(sites, settings=SETTINGS | {"pixel_m": 0.5})


@pytest.mark.parametrize(
    ("settings", "demand", "verdict"),
    [
        ({"threshold_dbm": 50}, 5, "0% of the people and 0% of an area of"),
        ({"sites.max_radius_m": 0}, 0, "0% of the demand and 0% of an area of"),
        ({"threshold_dbm": -150, "pixel_m": 20_000}, 1, "100% of the users and"),
        ({"threshold_dbm": 50}, None, "0% of an area of"),
    ],
)
def test_all_and_nothing_are_drawn_too(settings, demand, verdict, tmp_path):
    cells = pd.DataFrame({"x": [0, 900], "y": [0, 0]})
    users = None if demand is None else pd.DataFrame({"x": [400], "y": [300], "demand": demand})
    planner.predict(cells, users, crs="local", settings={"pixel_m": 50} | settings).save(tmp_path)
    report = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert f"The signal reaches {verdict}" in report
    assert not re.search(r"\b(nan|inf|None)\b", re.sub(r"base64,[^\"]*", "", report))
