"""Plans that were partial, worse or dependent on the machine, and limits that were not stated."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest

import planner
from planner.api.generation import generate
from planner.models import get_model

FILES = "sites.csv users.csv --crs local --tables-only"


@pytest.mark.parametrize("method", get_model("power").methods)
def test_coverage_is_met_by_the_users_that_can_have_a_backup(fault, method):
    options = f"--set backup=2 --set coverage=0.5 --method {method}"
    ran = fault("false-partial")(f"solve {FILES} {options}")
    assert (ran.status, ran.json()["objective"]) == (0, pytest.approx(1_250))
    assert ran.table().dropna(subset="site")["id"].tolist() == ["near"]


@pytest.mark.parametrize("setting", ["keep_out=park.csv", "spacing_m=10000"])
def test_a_plan_says_why_nothing_may_be_built(fault, setting):
    ran = fault("all-kept-out")(
        f"solve {FILES} --model expand --set types.macro.cost=1 --set {setting}"
    )
    assert ran.status == 3 and "No new site may be built" in ran.said


@pytest.mark.parametrize(
    ("model", "quick"),
    [
        ("power", ["nearest"]),
        ("offload", ["greedy"]),
        ("uav", ["greedy"]),
        ("expand", ["greedy"]),
        ("sleep", ["greedy"]),
        ("device", ["local"]),
        ("fog", ["isolated"]),
    ],
)
@pytest.mark.parametrize("limit", [{"iterations": 0}, {"iterations": 1}])
def test_auto_is_never_worse_than_a_quick_method(model, quick, limit):
    case = generate(get_model(model), {}, seed=3)
    tables = [each for each in (case.sites, case.users) if len(each)]
    crs = None if case.users.crs else "local"

    def rank(method, **options):
        options |= {"model": model, "method": method, "settings": case.settings, "crs": crs}
        plan = planner.solve(*tables, **options)
        return plan.status == "partial", plan.objective

    is_partial, objective = rank("auto", **limit)
    assert (is_partial, objective * (1 - 1e-6)) <= min(map(rank, quick))


def test_fog_that_is_cut_short_keeps_the_isolated_plan(fault, monkeypatch):
    run, command = fault("fog-auto-worse"), f"solve {FILES} --scenario scenario.toml"
    isolated_j = run(f"{command} --method isolated").json()["objective"]
    monkeypatch.setattr("planner.models.fog.branch_and_bound._DUAL_STEPS", 1)
    assert run(f"{command} --time-limit 4").json()["objective"] <= 1.001 * isolated_j


def test_fog_leaves_off_the_sites_that_its_plan_left_off(fault):
    run = fault("fog-uses-off-sites")
    first = run(f"solve {FILES} --set max_sites=1").out
    ran = run(f"solve {FILES} --model fog --from-plan {first}")
    assert "Left off, as in the earlier plan: b" in ran.said
    assert ran.table("sites").set_index("id")["status"]["b"] == "off"
    assert "b" not in ran.table("flows").astype(str).to_numpy()


def test_one_tasks_speed_is_not_a_sites_whole_cpu(fault):
    run = fault("offload-cpu-into-device")
    first = run(f"solve {FILES} --model offload").out
    tasks = "--set users.deadline_s=3 --set users.cpu_ghz=0.5 --set users.edge_ghz=4"
    ran = run(f"solve {first}/sites.csv {first}/users.csv --crs local --model device {tasks}")
    assert "the speed of one task" in ran.said and ran.json()["served_share"] == 1


def test_a_seed_gives_one_plan_on_any_number_of_cores(monkeypatch):
    case = generate(get_model("power"), {"layout": "town"}, seed=1)
    plans = []
    for cores in (1, 16):
        monkeypatch.setattr("loky.cpu_count", lambda cores=cores: cores)
        monkeypatch.setattr("os.cpu_count", lambda cores=cores: cores)
        plans.append(planner.solve(case.sites, case.users, iterations=3, time_limit=600))
    assert plans[0].users["site"].equals(plans[1].users["site"])
    assert plans[0].fingerprint == plans[1].fingerprint


def test_the_proposed_sites_do_not_follow_the_time_limit(fault):
    run = fault("all-kept-out")
    command = f"solve {FILES} --model expand --method greedy --set types.macro.cost=1"
    short, long = (run(f"{command} --time-limit {s}").table("candidates") for s in (2, 600))
    assert len(short) > 1 and short.equals(long)


@pytest.mark.skipif(os.name != "posix", reason="Windows has no SIGTERM")
def test_the_milp_solver_and_its_folder_end_with_planner(fault):
    fault()("generate --set sites=30 --set users=600 --out .")
    Path("scratch").mkdir()
    command = [sys.executable, "-m", "planner", *f"solve {FILES} --method exact".split()]
    environment = os.environ | {"TMPDIR": os.path.abspath("scratch")}
    with psutil.Popen([*command, "--time-limit", "300"], env=environment) as solving:
        while not (solvers := [p for p in solving.children() if "planner" in str(p.cmdline())]):
            assert solving.poll() is None
            time.sleep(0.05)
        assert list(Path("scratch").glob("tmp*"))
        solving.send_signal(signal.SIGTERM)
    deadline_s = time.monotonic() + 60
    while solvers[0].is_running() and solvers[0].status() != psutil.STATUS_ZOMBIE:
        assert time.monotonic() < deadline_s
        time.sleep(0.05)
    assert not list(Path("scratch").glob("tmp*"))


@pytest.mark.parametrize("path", [r"C:\Users\me\terrain.tif", r"C:\temp\new.tif"])
def test_a_scenario_says_how_to_write_backslashes(fault, path):
    run, command = fault("scenario-windows-path"), f"predict {FILES} --scenario s.toml"
    Path("s.toml").write_text(f'terrain = "{path}"\n')
    assert "between single quotes" in run(command).said
    Path("s.toml").write_text(f"terrain = '{path}'\n")
    assert path in run(command).said


@pytest.mark.parametrize(
    ("folder", "command", "limit"),
    [
        ("sleep-short-periods", "--set period_hours=0.01", "a minute or more"),
        ("sleep-short-periods", "--set period_hours=0.0001", "a minute or more"),
        ("two-sweeps", f"sweep {FILES} --vary seed=1..1000000", "at most 20,000"),
        ("two-sweeps", f"sweep {FILES} --vary seed=1..200 --vary c=1..200", "at most 20,000"),
        ("two-sweeps", f"solve {FILES} --set c=1e300", "smaller than 1e+30"),
        ("deep-toml", "solve s.csv --scenario deep.toml", "nested too deeply"),
    ],
)
def test_input_past_a_limit_is_refused(fault, folder, command, limit):
    if command.startswith("--set"):
        command = f"solve {FILES} --model sleep --method greedy --set profile=earth {command}"
    ran = fault(folder)(command)
    assert ran.status == 2 and limit in ran.said


def test_a_damaged_cache_of_kernels_is_filled_again(fault, tmp_path):
    fault("damaged-kernels")
    command = [sys.executable, "-m", "planner", *f"predict {FILES} --set terrain=flat.tif".split()]
    environment = os.environ | dict.fromkeys(("NUMBA_CACHE_DIR", "XDG_CACHE_HOME"), str(tmp_path))
    for _ in ("compiled", "damaged"):
        subprocess.run(command, env=environment, check=True, capture_output=True)
        kernels = list(tmp_path.rglob("*.nbc"))
        assert kernels and all(each.stat().st_size > 100 for each in kernels)
        for each in kernels:
            each.write_bytes(each.read_bytes()[:100])


def test_a_site_that_a_plans_table_leaves_off_stays_off(fault):
    run = fault("fog-uses-off-sites")
    run("solve sites.csv users.csv --crs local --set max_sites=1 --tables-only --out plan")
    ran = run("solve plan/sites.csv plan/users.csv --model fog --crs local --tables-only")
    assert ran.table("sites").set_index("id")["status"].to_dict() == {"a": "candidate", "b": "off"}


def test_the_area_of_sites_alone_follows_their_link_budget(fault):
    run = fault("grid-leaves-holes")
    ran = run("solve sites.csv --crs local --set energy=earth --method nearest --tables-only")
    assert ran.status == 0 and "within reach of a site" in ran.said
    assert ran.table("sites")["on"].all()
