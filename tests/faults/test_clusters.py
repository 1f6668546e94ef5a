"""Work that a Dask cluster cannot do goes on here, and its workers need none of the files."""

import os
import shutil
import signal
from pathlib import Path

import pytest

import planner
from planner.studies.api import outage, sweep

RELEASED = Path(__file__).parents[1] / "released" / "0.1.0" / "inputs"
RADIO = {"terrain": "terrain.tif", "patterns": "."}


def test_workers_elsewhere_are_sent_the_files(cluster, fault):
    distributed = pytest.importorskip("distributed")
    fault()
    shutil.copytree(RELEASED, ".", dirs_exist_ok=True)
    with distributed.Client(cluster, set_as_default=False) as client:
        workers = set(client.run(os.getpid).values())
    options = {"method": "nearest", "settings": RADIO, "vary": {"threshold_dbm": [-90, -100]}}
    files = "panels.csv", "users.csv"
    there = sweep(*files, scheduler=cluster, measure=lambda _: {"pid": os.getpid()}, **options)
    assert set(there["pid"]) <= workers
    plan = planner.solve(*files, method="nearest", settings=RADIO)
    assert there["objective"][0] == pytest.approx(plan.objective)

    outage(*files, method="nearest", settings=RADIO, scheduler=cluster, out="outage")
    assert "did not finish" not in Path("outage/report.html").read_text(encoding="utf-8")


def test_a_sweep_goes_on_here_when_the_last_worker_dies(cluster, street, tmp_path, monkeypatch):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr("planner.api.workers._CONNECT_S", 1)
    with distributed.Client(cluster, set_as_default=False) as client:
        workers = set(client.run(os.getpid).values())

    def kill_a_worker(_):
        if os.getpid() in workers:
            os.kill(os.getpid(), signal.SIGKILL)
        return {}

    options = {"method": "nearest", "measure": kill_a_worker, "out": tmp_path / "study"}
    results = sweep(*street, vary={"c": [1, 2]}, scheduler=cluster, **options)
    assert results["objective"].tolist() == pytest.approx([4_100, 8_200])
    assert "did not finish 2 runs" in (tmp_path / "study/report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("lacking", ["run", "run_on_scheduler"])
def test_a_cluster_without_this_version_is_not_used(cluster, street, lacking):
    distributed = pytest.importorskip("distributed")

    def hide_planner():
        import importlib.metadata

        def distribution(name):
            raise importlib.metadata.PackageNotFoundError(name)

        importlib.metadata.distribution = distribution

    with distributed.Client(cluster, set_as_default=False) as client:
        getattr(client, lacking)(hide_planner)
        found = planner.predict(*street, scheduler=cluster, tables_only=True)
        assert not any(client.run(lambda dask_worker: dask_worker.state.executed_count).values())
    assert found.users.equals(planner.predict(*street, tables_only=True).users)
    assert "the scheduler have planner" in found.warnings[-1]
