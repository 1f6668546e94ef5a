"""A user's card gives one reason, from the plan's own network and for the hour that is shown."""

import re
from dataclasses import replace
from pathlib import Path

import geopandas as gpd
import pandas as pd
import pytest

import planner
from planner.api.explain import explain_signal, explain_user
from planner.core.errors import InputError
from planner.core.wording import number
from planner.models.dispatch import present
from planner.render.document import Table, cell_text, table_html
from planner.render.facts import quality
from planner.render.gis_files import write_gis_files
from planner.render.maps.plan_scene import plan_scene
from planner.render.pages import write_pages
from planner.studies.api import StudyRequest
from planner.studies.report import present_study
from tests.render.conftest import browser, visit  # noqa: F401

HILLS = Path(__file__).parents[2] / "data" / "hills"
FILES = HILLS / "sites.csv", HILLS / "users.csv"
FIGURES = r"from (\S+), at (\S+) dBm(?:.*: (\S+) dB short)?"
KEY = r"[a-z]_[a-z]"


def reason(plan, user, period=None):
    said = " ".join(explain_user(plan, user, period))
    assert not re.search(KEY, said), said
    return said


def hills(model, scenario="scenario.toml", every=1, **settings):
    users, options = pd.read_csv(FILES[1])[::every], {"scenario": HILLS / scenario}
    method = "nearest" if model == "power" else "greedy"
    return planner.solve(FILES[0], users, model, method=method, settings=settings, **options)


def over_the_hills(**settings):
    users = pd.read_csv(FILES[1])[::8].drop(columns="demand").assign(bandwidth_mhz=5)
    places = users[::3].drop(columns=["id", "bandwidth_mhz"])
    settings |= {"terrain": HILLS / "terrain.tif", "channels": 2, "min_sinr_db": 8}
    return planner.solve(places, users, "uav", iterations=2, settings=settings)


@pytest.mark.parametrize(
    "solve",
    [
        lambda: hills("expand", "expand.toml"),
        lambda: hills("power", every=6, coverage=0.6),
        lambda: hills("power", every=6, max_sites=3, **{"sites.capacity": 3}),
        lambda: hills("sleep", every=6, threshold_rsrp_dbm=-105, coverage=0.9, keep_weak=False),
        lambda: over_the_hills(max_sites=4),
    ],
    ids=["gaps", "power", "power-full", "sleep", "uav"],
)
def test_every_unserved_user_gets_one_reason_that_agrees_with_its_link_budget(solve):
    plan = solve()
    paths, short = present(plan).paths(), 0
    spare_db = paths.budget.filter(regex="[Oo]ver ").set_axis(plan.users.index)
    for row in plan.users.index[plan.users["site"].isna()]:
        said, lines = reason(plan, plan.users["id"][row]), paths.budget.iloc[row]
        figures = re.findall(FIGURES, said)
        lacking_db = [-each for each in spare_db.loc[row] if each < 0]
        if not figures:
            assert not lacking_db and "none has more than" in said, said
            continue
        [(cell, signal_dbm, short_db)] = figures
        assert cell == plan.sites["id"].iloc[paths.site[row]]
        assert float(signal_dbm) == lines["Signal (dBm)"]
        assert float(short_db or 0) == (lacking_db or [0])[0]
        assert short_db or "its SINR is" in said
        short += 1
    assert short >= 5


def test_a_device_that_is_not_heard_is_short_by_what_the_uplink_lacks():
    sites = pd.DataFrame({"id": ["mast"], "x": [0], "y": [0], "power_dbm": 46})
    users = pd.DataFrame({"id": ["quiet"], "x": [200], "y": [0], "device_power_dbm": -20})
    found = planner.predict(
        sites, users, crs="local", tables_only=True, settings={"uplink_threshold_dbm": -100}
    )
    short_db = found.network.budget.least_uplink_dbm - (found.users["signal_dbm"][0] - 46 - 20)
    said = explain_signal(found.users, found.network, "quiet")[0]
    assert said.endswith(f"does not hear its device: {short_db:.1f} dB short.")


def test_a_budget_that_buys_nothing_is_not_said_to_be_spent():
    plan = hills("expand", "expand.toml", every=6, budget=10_000)
    said = reason(plan, plan.users["id"][plan.users["site"].isna()].iloc[0])
    assert said.endswith("affordable with a budget of 10,000: the cheapest site costs 30,000.")
    assert quality(replace(plan, status="feasible", lower_bound=None)).label == "Within the budget"


@pytest.mark.parametrize(
    ("budget", "said"),
    [
        (3, "Nothing is affordable with a budget of 3: the cheapest site costs 4."),
        (5, "The budget of 5 is spent: 1 is left, and the cheapest site costs 4."),
        (9, "For the 5 left of the budget of 9, nothing was found that would serve it."),
    ],
)
def test_the_reason_follows_what_is_left_at_the_candidates_own_costs(tmp_path, budget, said):
    (places := tmp_path / "places.csv").write_text("id,x,y,cost\na,0,0,4\nb,9000,0,20\n")
    users = pd.DataFrame({"id": ["near", "far"], "x": [100, 9_100], "y": [0, 0]})
    settings = {"types": {"macro": {"cost": 10}}, "candidates": places, "budget": budget}
    plan = planner.solve(users, None, "expand", crs="local", settings=settings)
    assert reason(plan, "far").endswith(said)


@pytest.fixture(scope="module")
def street():
    """At night `east` sleeps: `between` moves to `west`, and `beyond` is given up."""
    sites = pd.DataFrame({"id": ["west", "east"], "x": [0, 500], "y": 0, "status": ["on", None]})
    users = pd.DataFrame({"id": ["home", "between", "beyond"], "x": [-50, 300, 1_000], "y": 0})
    users = users.assign(demand_00=[1, 0.1, 0.01], demand_12=[1, 0.1, 2])
    settings = {"period_hours": 12, "coverage": 0.9, "threshold_dbm": -85, "keep_weak": False}
    plan = planner.solve(sites, users, "sleep", crs="local", settings=settings)
    assert plan.tables["schedule"]["on"].tolist() == [True, True, False, True]
    return plan


def test_a_card_is_of_the_hour_shown_and_names_no_sleeping_cell(street):
    assert reason(street, "between", "00:00") == "At 00:00, it is served by west, 300 m away."
    assert reason(street, "between", "12:00") == "At 12:00, it is served by east, 200 m away."
    at_night = reason(street, "beyond", "00:00")
    assert at_night.startswith("At 00:00, it is not served.") and at_night.endswith("are asleep.")
    assert "from west" in at_night and "east" not in at_night
    assert reason(street, "beyond") == at_night
    with pytest.raises(InputError, match="period"):
        explain_user(street, "home", "noon")


def test_the_map_follows_the_slider_and_tells_its_page(street, visit, tmp_path):  # noqa: F811
    write_pages(street, tmp_path)
    page = visit(tmp_path / "map.html")
    page.evaluate(
        "heard = []; planMap.addEventListener('period', () => heard.push(planMap.period))"
    )
    footprints = """() => {
        const { site, hidden } = planCanvas.plan.drawings.find(({ mark }) => mark === "cover");
        return site.filter((_, row) => !hidden[row]);
    }"""

    def card(user):
        page.evaluate("id => planMap.choose({ kind: 'user', id })", user)
        return page.inner_text(".map-card")

    page.get_by_label("Quantity").select_option("SINR")
    assert page.evaluate("planMap.period") == "00:00" and page.evaluate(footprints) == [0]
    assert "Path from west" in card("between") and "east" not in card("between") + card("beyond")
    assert "200" not in card("between") and not page.locator(".budget dd").count()
    assert page.is_hidden(".map-notice") and "Users unserved" in page.inner_text("#layers")
    page.press(".map-periods input", "ArrowRight")
    assert page.evaluate("heard") == ["12:00"] and page.evaluate(footprints) == [0, 1]
    assert "Path from east" in card("between") and "west" not in card("between")
    assert page.locator(".budget dd").count()
    page.wait_for_selector(".map-notice:has-text('SINR is mapped only at 00:00')")


@pytest.mark.parametrize(("file", "layer"), [("coverage.geojson", None), ("plan.gpkg", "coverage")])
def test_the_gis_files_say_when_each_footprint_holds(street, tmp_path, file, layer):
    write_gis_files(street, tmp_path)
    coverage = gpd.read_file(tmp_path / file, layer=layer)
    assert coverage[["id", "periods"]].to_numpy().tolist() == [["west", "all"], ["east", "12"]]


def test_an_outages_map_has_the_plans_own_footprints():
    sites = pd.DataFrame({"id": ["a", "b"], "x": [0, 500], "y": 0, "azimuth_deg": [90, 270]})
    users = pd.DataFrame({"x": [100, 400], "y": 0, "demand": 1})
    study = StudyRequest.of(sites, users, {"model": "sleep", "crs": "local"}).outage(None)
    scenes = (plan_scene(study.base, each) for each in (present_study(study), present(study.base)))
    outage, own = ({each.name: each for each in s.overlays}["coverage"] for s in scenes)
    assert outage.shown and outage.drawings[0].half_axes is None
    assert list(outage.drawings[0].shapes) == list(own.drawings[0].shapes) != []


def test_a_schedule_of_one_period_names_no_hour():
    sites = pd.DataFrame({"id": ["a"], "x": [0], "y": 0})
    plan = planner.solve(sites, sites.assign(id="u", x=100, demand=1), "sleep", crs="local")
    assert reason(plan, "u") == "It is served by a, 100 m away."


def test_a_cells_tiny_saving_needs_no_exponent():
    sites = pd.DataFrame({"x": [0, 200, 4_000], "y": 0, "status": ["on", None, "on"]})
    users = pd.DataFrame({"x": [-50, 150, 4_500], "y": 0, "demand": [0.01, 0.01, 0.01]})
    saved_kwh = planner.solve(sites, users, "sleep", crs="local").sites["saved_kwh"]
    assert saved_kwh[0] < 0 < saved_kwh[1] and "e-" not in " ".join(map(number, saved_kwh))


def test_no_table_shows_a_negative_zero():
    html = table_html(Table("Savings", pd.DataFrame({"kWh": [1.25, 2.5, -0.001, -0.0, 3.0]})))
    assert "1.25" in html and "-0" not in html
    assert number(-0.0) == cell_text(-0.0) == "0"


@pytest.mark.parametrize("noise_kwh", [8.913e-11, -8.913e-11])
def test_the_last_digits_of_settled_loads_are_no_saving(street, noise_kwh):
    table = street.tables["periods"]
    table = table.assign(
        greedy_kwh=table["kwh"] + noise_kwh, all_awake_kwh=table["kwh"] + noise_kwh
    )
    shown = present(replace(street, tables=street.tables | {"periods": table}))
    assert dict(shown.figures)["Saving against greedy"] == "0 kWh; greedy saves 0.0%"
    assert dict(shown.figures)["Saving a year"].startswith("0 kWh, 0 EUR")
    assert not shown.tables["Energy"]["kWh over this schedule"].any()
