"""What a result exports opens in the programs that people use, and what it says can be followed."""

import csv
import json
import os
import re
import shutil
import signal
import subprocess
import sys
import threading
from contextlib import suppress
from http.client import HTTPException
from pathlib import Path
from urllib.request import urlopen

import numpy as np
import pandas as pd
import pytest

import planner
from planner.app.advice import PAGE
from planner.cli.flags import TERMINAL
from planner.core.messages import worded
from tests.network.landscapes import write_tif

HILLS = Path(__file__).parents[2] / "data" / "hills"
IDS = ["007", "=1+1", "Zürich"]


def needs(program, package):
    reason = f"needs {program}, from the package {package}"
    return pytest.mark.skipif(not shutil.which(program), reason=reason)


def output_of(*words):
    """Run a program, which must succeed without a warning."""
    done = subprocess.run(words, capture_output=True, encoding="utf-8", check=True, timeout=300)
    assert not re.search("warning|error", done.stderr, re.I) or words[0] == "soffice", done.stderr
    return done.stdout


@pytest.fixture(scope="module", params=["degrees", "local"])
def results(request, tmp_path_factory):
    """A folder with a plan and a prediction for three sites, and one user out of their reach."""
    folder, crs = tmp_path_factory.mktemp("exports"), None
    sites = pd.DataFrame({"id": IDS, "x": [0, 1000, 2000], "y": 0, "power_dbm": [40, 41.5, 43]})
    users = pd.DataFrame({"x": [0, 1000, 2000, 2000], "y": [30, 40, 50, 9000]})
    if request.param == "local":
        crs = "local"
    else:
        sites, users = (
            each.assign(lon=9 + each.pop("x") / 1e5, lat=47 + each.pop("y") / 1e5)
            for each in (sites, users)
        )
    settings = {"sites.max_radius_m": 2000}
    plan = planner.solve(sites, users[:3], method="nearest", crs=crs)
    prediction = planner.predict(sites, users, settings=settings | {"pixel_m": 200}, crs=crs)
    plan.save(folder / "plan")
    prediction.save(folder / "prediction")
    return folder, plan, prediction


def sheets_of(workbook, folder):
    """Return LibreOffice's rows of each sheet. Only what it holds as a number is a float."""
    options = "44,34,76,1,,0,true,true,false,false,false,-1"  # UTF-8, text in quotes, every sheet
    profile = f"-env:UserInstallation={(folder.parent / 'profile').as_uri()}"
    convert = "--convert-to", f"csv:Text - txt - csv (StarCalc):{options}"
    output_of("soffice", profile, "--headless", *convert, "--outdir", folder, workbook)
    return {
        path.stem.removeprefix("report-"): list(
            csv.reader(path.read_text("utf-8").splitlines(), quoting=csv.QUOTE_NONNUMERIC)
        )
        for path in folder.glob("*.csv")
    }


def column(sheet, label):
    return [row[sheet[0].index(label)] for row in sheet[1:]]


@needs("soffice", "libreoffice-calc")
def test_libreoffice_opens_the_workbooks(results):
    folder, plan, prediction = results
    sheets = sheets_of(folder / "plan" / "report.xlsx", folder / "plan-sheets")
    assert column(sheets["Sites"], "Site") == IDS
    assert column(sheets["Sites"], "Radius (m)") == pytest.approx(plan.sites["radius_m"].tolist())

    sheets = sheets_of(folder / "prediction" / "report.xlsx", folder / "prediction-sheets")
    assert set(sheets) == {"Summary", "Cells", "Largest holes", "Settings"}
    assert column(sheets["Cells"], "Cell") == IDS
    assert column(sheets["Cells"], "Power (dBm)") == [40, 41.5, 43]
    assert dict(sheets["Summary"])["Users covered"] == "75% of 4 users"
    assert column(sheets["Largest holes"], "Nearest cell") == ["Zürich"]
    assert column(sheets["Largest holes"], "Area (km²)") == pytest.approx(
        prediction.holes["area_km2"].tolist()
    )


@needs("ogrinfo", "gdal-bin")
@pytest.mark.parametrize(
    ("name", "layers"),
    [
        ("plan/plan.gpkg", {"coverage": 3, "users": 3, "sites": 3}),
        ("plan/coverage.geojson", {"coverage": 3}),
        ("prediction/prediction.gpkg", {"holes": 1, "users": 4, "cells": 3}),
    ],
)
def test_ogrinfo_opens_the_layers(results, name, layers):
    folder, plan, _ = results
    blocks = output_of("ogrinfo", "-ro", "-al", folder / name).split("\nLayer name: ")[1:]
    found = {block.split()[0]: block for block in blocks}
    assert {k: int(re.search(r"Feature Count: (\d+)", v)[1]) for k, v in found.items()} == layers
    for layer, block in found.items():
        assert ('ID["EPSG",4326]' if plan.sites.crs else "ENGCRS[") in block
        assert ("POLYGON ((" if layer in ("coverage", "holes") else "POINT (") in block
        if layer not in ("users", "holes"):
            assert re.findall(r"^  id \(String\) = (.*)", block, re.M) == IDS


@needs("gdalinfo", "gdal-bin")
@pytest.mark.parametrize("quantity", ["signal", "rsrp", "sinr", "rate", "server"])
def test_gdalinfo_opens_the_rasters(results, quantity):
    folder, plan, prediction = results
    path, no_notes = folder / "prediction" / f"{quantity}.tif", ("GDAL_PAM_ENABLED", "NO")
    info = json.loads(output_of("gdalinfo", "--config", *no_notes, "-json", "-mm", path))
    values = pd.DataFrame(prediction.raster(quantity).values)
    assert info["size"] == list(values.shape[::-1]) and info["geoTransform"][1] == 200
    assert info["bands"][0]["computedMax"] == pytest.approx(values.max(axis=None), abs=1e-3)
    assert info["bands"][0]["computedMin"] == pytest.approx(values.min(axis=None), abs=1e-3)
    if plan.sites.crs:
        lon, lat = zip(*info["wgs84Extent"]["coordinates"][0], strict=True)
        assert min(lon) < 9 < 9.02 < max(lon) < 10 and 46 < min(lat) < 47 < max(lat)


def test_a_predictions_report_links_to_its_exports_and_they_are_replaced(results, recwarn):
    folder, _, prediction = results
    out = prediction.save(folder / "again")
    for name in ("report.xlsx", "prediction.gpkg"):
        assert f'href="{name}"' in (out / "report.html").read_text("utf-8")
        assert name in json.loads((out / "prediction.json").read_text("utf-8"))["files"]
    prediction.save(out, tables_only=True)
    assert not [*out.glob("*.xlsx"), *out.glob("*.gpkg"), *recwarn]


@pytest.mark.skipif(os.name != "posix", reason="Windows has no SIGTERM")
@pytest.mark.parametrize("name", ["SIGTERM", "SIGINT"])
def test_the_workbench_ends_quietly_while_a_page_waits(name, tmp_path):
    words = [sys.executable, "-m", "planner", "app", "--no-browser", "--no-compile"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    has_asked = threading.Event()

    def page(address):
        version = ""
        with suppress(OSError, HTTPException):
            while True:
                with urlopen(f"{address}api/view?after={version}") as reply:
                    version = json.load(reply)["version"]
                has_asked.set()

    with subprocess.Popen(words, cwd=tmp_path, **pipes) as app:
        try:
            address = next(line for line in app.stdout if "http://" in line).split()[-1]
            (asking := threading.Thread(target=page, args=(address,))).start()
            assert has_asked.wait(60)
            app.send_signal(getattr(signal, name))
            assert (app.communicate(timeout=60)[1], app.returncode) == ("", 0)
        finally:
            app.kill()
    asking.join()


def refusal(*inputs, **options):
    with pytest.raises(planner.InputError) as caught:
        planner.solve(*inputs, **options)
    return caught.value.message


@pytest.mark.parametrize(("model", "missing"), [("device", 5), ("fog", 5)])
def test_every_missing_column_is_named_at_once(street, model, missing):
    message = refusal(*street, model=model)
    keys = message.fixes[0].options["settings"]
    assert len(keys) == missing and all(key.split(".")[1] in message.text for key in keys)
    assert planner.solve(*street, model=model, settings=dict.fromkeys(keys, 1), time_limit=1)


def test_the_page_names_a_setting_by_its_label_and_the_terminal_by_its_key(street, tmp_path):
    sites, users = (pd.read_csv(each, dtype={"id": str}) for each in street)
    how = {"crs": "local", "time_limit": 1}
    futile = planner.solve(sites.assign(capacity=9), users, settings={"sites.capacity": 5}, **how)
    fleet = planner.solve(users, None, "uav", **how)
    spare = {"types.tower.cost": 1, "sites.radius_m": 5, "proposals": 3}
    messages = {
        "users.data_mb": refusal(*street, model="offload", settings={"users.data_mb": -1}),
        "types.a.cost": refusal(*street, model="expand", settings={"types.a.radius_m": 1}),
        "sites.capacity": planner.load(futile.save(tmp_path / "plan")).warnings[0],
        "sites.radius_m": planner.solve(sites, users, "expand", settings=spare, **how).warnings[-1],
        "sites.height_m": next(each for each in fleet.notes if "preset" in each),
    }
    for key, message in messages.items():
        assert key in message and key in worded(message, TERMINAL)
        assert key not in worded(message, PAGE) and "“" in worded(message, PAGE)
    assert messages["users.data_mb"].startswith("users.data_mb must be ")


def test_uavs_fly_from_sites_that_have_a_masts_reach(street):
    sites = pd.read_csv(street[0]).assign(max_radius_m=10)
    plan = planner.solve(sites, street[1], "uav", crs="local", iterations=5)
    assert plan.served_share == 1 and "max_radius_m" in " ".join(plan.notes)


@pytest.mark.parametrize("lacks_a_corner", [False, True])
@pytest.mark.parametrize(
    "options",
    [
        "predict",
        "predict --set sites.antenna_altitude_m=130",
        "solve --set energy=earth --method nearest",
        "solve --model expand --set types.tower.cost=1 --method greedy",
        "solve --model uav --method greedy",
    ],
)
def test_the_first_fix_for_missing_terrain_works(fault, options, lacks_a_corner):
    """The terrain is a square of 20 km, far enough from its meridian to lie askew in degrees."""
    run, heights = fault(), np.full((100, 100), 100, np.float32)
    heights[:40, 60:] = np.nan if lacks_a_corner else 100
    write_tif(Path("t.tif"), heights, 700_000, 5_220_000, 200, "EPSG:32632")
    for name, more in (("sites", "far,721000,5205000"), ("users", "lost,699000,5203000")):
        near = f"a,702000,{5_202_000 + len(more)}\nb,709000,{5_209_000 + len(more)}"
        Path(f"{name}.csv").write_text(f"id,x,y\n{near}\n{more}\n")
    ran = run(f"{options} sites.csv users.csv --crs EPSG:32632 --set terrain=t.tif --tables-only")
    assert ran.status == 2 and re.search(r"it lies at longitude 11\.6\d+ to 11\.\d+, lat", ran.said)
    assert re.search(r"no heights at longitude .*, under (far|1 site \(far\)|1 user)", ran.said)
    assert ran.fixes[0].startswith("--clip 11.6") and ran.fixes[-1] == "--set missing_terrain=sea"
    assert ran.follow().table().dropna(subset="site")["id"].tolist() == ["a", "b"]


def test_the_swiss_sites_keep_to_the_terrain_of_appenzell(public_data):
    files = ("antennenstandorte-5g_de.json", "che_pd_2020_1km_ASCII_XYZ.csv")
    inputs = [public_data / "switzerland" / name for name in files]
    settings = {"terrain": public_data / "terrain" / "appenzell.tif", "energy": "earth"}
    how = {"settings": settings, "columns": {"users.demand": "Z"}, "method": "nearest"}
    message = refusal(*inputs, **how)
    assert "under 8,952 sites" in message and "lies at longitude 9.228 to 9.512" in message
    plan = planner.solve(*inputs, **how, **message.fixes[0].options)
    assert len(plan.sites) > 100 and plan.served_share > 0.9


@pytest.mark.skipif(sys.platform != "linux", reason="Other systems refuse such a name")
def test_a_file_whose_name_is_not_utf8_is_exported(street, tmp_path):
    sites = street[0].rename(tmp_path / os.fsdecode(b"m\xe2ts.csv"))
    for result in (planner.predict(sites, street[1]), planner.solve(sites, street[1])):
        folder = result.save(tmp_path / type(result).__name__)
        summary = pd.read_excel(folder / "report.xlsx")["Value"]
        assert summary.str.contains("m?ts.csv", regex=False).any()
