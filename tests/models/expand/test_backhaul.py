"""Backhaul in `expand`, on cases that can be worked out by hand."""

import pandas as pd
import pytest

import planner
from planner.api.explain import explain_user
from planner.api.folder import check_folder
from planner.core.errors import InputError
from planner.models.dispatch import check, present
from tests.models.expand.instances import TYPES, new_sites, points, solve
from tests.models.expand.test_link_budget import FLAT, MAST, existing, listed, ridge  # noqa: F401

RELAY = {"cost": 1, "relay": True, "antenna_height_m": 30}


def hubs(tmp_path, text):
    (tmp_path / "hubs.csv").write_text(text)
    return {"hubs": tmp_path / "hubs.csv"}


@pytest.fixture
def road(tmp_path):
    """Places lie every 3 km along a road, with villages at the second and the fourth."""
    users = points([(6000, 500), (12_000, 500), (12_100, 400)], demand=[8, 3, 4])
    places = listed(tmp_path, "id,x,y\na,3000,0\nb,6000,0\nc,9000,0\nd,12000,0\n")
    more = {"types": {"mast": MAST, "relay": RELAY}, "backhaul_range_m": 4000, "max_hops": 4}
    return users, FLAT | places | more | hubs(tmp_path, "id,x,y\ntown,0,100\n")


@pytest.mark.parametrize("method", ["auto", "exact", "greedy"])
def test_relays_carry_the_villages_and_are_built_first(road, method):
    plan = solve(None, road[0], method, **road[1])
    sites, hops = new_sites(plan), plan.tables["hops"]
    assert plan.objective == 22
    assert plan.status == ("feasible" if method == "greedy" else "optimal")
    assert sites["candidate"].tolist() == ["a", "b", "c", "d"]
    assert sites["type"].tolist() == ["relay", "mast", "relay", "mast"]
    assert hops["parent"].tolist() == ["town", "new-1", "new-2", "new-3"]
    assert hops["hops"].tolist() == [1, 2, 3, 4]
    assert hops["load"].tolist() == hops["cut_off"].tolist() == [15, 15, 7, 7]
    assert plan.tables["cells"]["site"].tolist() == ["new-2", "new-4"]
    assert plan.tables["cells"]["needs_backhaul"].all()


def test_a_hop_cuts_off_only_those_whom_no_other_site_covers(tmp_path):
    users = points([(900, 0), (1500, 0)], demand=[5, 3])
    settings = FLAT | listed(tmp_path, "x,y\n1000,0\n") | {"max_hops": 1}
    plan = solve(existing([(0, 0)], id=["old"]), users, **settings)
    hop = plan.tables["hops"].iloc[0]
    assert (hop["parent"], hop["distance_m"], hop["load"], hop["cut_off"]) == ("old", 1000, 8, 3)


def test_a_village_beyond_the_last_hop_is_explained(road):
    plan = solve(None, road[0], **road[1] | {"max_hops": 3})
    why = "The nearest place within 2 hops of a hub, b, is 6 km away, beyond backhaul_range_m."
    assert (plan.status, plan.objective) == ("partial", 11)
    assert plan.tables["unreached"][["place", "reason"]].to_numpy().tolist() == [["d", why]]
    assert "Another 46.666% could be, but only from places that no hub" in plan.shortfalls[0]
    assert explain_user(plan, "2") == ["d would cover it, but no hub can reach that place.", why]


def test_a_ridge_takes_a_relay_which_proposals_find(ridge, tmp_path):  # noqa: F811
    users, settings = ridge
    settings["types"]["relay"] = RELAY
    settings["types"]["mast"]["max_radius_m"] = 600
    settings |= hubs(tmp_path, "x,y\n500,2000\n")
    blocked = solve(None, users, **settings, max_hops=1, **listed(tmp_path, "x,y\n5000,2000\n"))
    assert (
        "to the hub 1 at 4.5 km, has a clearance of -" in blocked.tables["unreached"]["reason"][0]
    )

    plan = solve(None, users, proposals=20, **settings)
    (relay,) = plan.sites[plan.sites["type"] == "relay"].geometry
    assert (plan.status, plan.objective) == ("optimal", 21)
    assert abs(relay.x - 3000) < 300
    plan.save(tmp_path / "plan")
    (tmp_path / "t.tif").unlink()
    assert check_folder(tmp_path / "plan")[1].violations == []
    assert "Backhaul hops" in [layer.title for layer in present(plan).layers]
    assert planner.predict(plan, tables_only=True).users["covered"].all()


@pytest.mark.parametrize(
    ("table", "row", "column", "value", "fault"),
    [
        ("hops", 3, "parent", "new-2", "hop is longer than backhaul_range_m: new-4"),
        ("hops", 1, "parent", "new-3", "reach no hub within 4 hops: new-2, new-3, new-4"),
        ("hops", 0, "parent", "nowhere", "no hop to a site or a hub of the plan: new-1"),
        ("hops", 3, "hops", 2, "miscounted: new-4"),
        ("hubs", 0, "antenna_height_m", 0.2, "clearance under 0.6: new-1"),
        ("sites", 2, "on", False, "reach no hub within 4 hops: new-4"),
        ("users", 0, "site", "new-1", "site is a relay: 1"),
    ],
)
def test_the_audit_follows_every_hop(road, table, row, column, value, fault):
    plan = solve(None, road[0], "greedy", **road[1])
    (plan.tables | {"sites": plan.sites, "users": plan.users})[table].loc[row, column] = value
    assert fault in " ".join(check(plan).violations)


def test_an_existing_site_is_a_hub_unless_it_has_no_backhaul(road):
    users, settings = road
    sites = existing([(8000, 3000)], id=["town"])
    plan = solve(sites, users, **settings)
    assert (plan.objective, plan.tables["hubs"]["id"].tolist()) == (21, ["hub-town"])
    plan.sites["has_backhaul"] = False
    assert "reach no hub" in " ".join(check(plan).violations)
    assert solve(sites.assign(has_backhaul="no"), users, **settings).objective == 22


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"hubs": None}, "there is no hub"),
        ({"types": {"relay": RELAY}}, "Every type is a relay"),
        ({"types": TYPES}, "cannot take .*hubs"),
    ],
)
def test_backhaul_that_cannot_be_planned_is_refused(road, changes, message):
    with pytest.raises(InputError, match=message):
        solve(None, road[0], **road[1] | changes)


def test_settings_of_backhaul_without_hubs_are_said_to_have_no_effect(road):
    plan = solve(None, road[0], **road[1] | {"hubs": None, "max_hops": None})
    assert (plan.objective, "hops" in plan.tables) == (20, False)
    assert pd.Series(plan.warnings).str.contains("backhaul_range_m, types.relay.relay").any()


@pytest.mark.parametrize("method", ["auto", "exact", "greedy"])
def test_an_existing_site_that_needs_backhaul_gets_a_way_and_carries_others(road, method):
    users, settings = road
    sites = existing([(6000, 100)], id=["kept"], needs_backhaul=[True])
    plan = solve(sites, users, method, **settings)
    hops = plan.tables["hops"].set_index("site")["hops"]
    assert (plan.objective, hops["kept"], hops.max()) == (12, 2, 4)
    assert new_sites(plan)["candidate"].tolist() == ["a", "c", "d"]
    plan.tables["hops"] = plan.tables["hops"][1:]
    assert "no hop to a site or a hub of the plan: kept" in " ".join(check(plan).violations)
    with pytest.raises(InputError, match="existing site that needs backhaul"):
        solve(sites, users, method, **settings | {"max_hops": 1})
