"""The workbench's page in Chromium, at 1280 x 720. All the tests share one server."""

import re
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect

import planner
from benchmarks.browser import NoBrowserError, chromium, new_page
from benchmarks.workbench import edit, wait_until, workbench
from planner.project.questions import QUESTIONS
from planner.project.shapes import KINDS
from tests.app.test_journey import MARKUP, PATIENCE_MS, enter, find

ROOT = Path(__file__).parents[2]
HILLS = ROOT / "data" / "hills"
_SITES = """() => {
  const { plan, convert } = planMap.canvas;
  const box = planMap.host.getBoundingClientRect();
  return Object.fromEntries(plan.sites.ids.map((id, row) => {
    const at = convert.toLatLng(plan.sites.x[row], plan.sites.y[row]);
    const { x, y } = planMap.map.latLngToContainerPoint(at);
    return [id, { position: [at.lng, at.lat], pixel: [x + box.x, y + box.y] }];
  }));
}"""
_RASTER = """() => {
  const { plan, shown } = planMap.canvas;
  const image = plan.images.find(({ kind, overlay }) => kind !== "terrain" && shown.has(overlay));
  return image && [image.layer, image.quantity];
}"""
_SERVERS = """() => {
  const { plan, shown } = planMap.canvas;
  const { grid } = plan.images.find(({ kind, overlay }) => kind === "site" && shown.has(overlay));
  return [...new Set(grid.values)].filter((row) => row >= 0).map((row) => plan.sites.ids[row]);
}"""
_MARKS = """() => {
  let marks = 0;
  planMap.map.eachLayer((layer) => { marks += layer.options.color === "#d4007a"; });
  return marks;
}"""
_IS_FRAMED = """() => {
  const { map, canvas: { plan, convert } } = planMap;
  const corners = plan.bounds.map(([x, y]) => convert.toLatLng(x, y));
  const [low, high] = corners.map((corner) => map.latLngToContainerPoint(corner));
  return map.getBounds().contains(corners) && Math.max(high.x - low.x, low.y - high.y) > 450;
}"""


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    folder = tmp_path_factory.mktemp("page")
    try:
        with chromium() as browser, workbench(cwd=folder) as app:
            yield browser, app.address, folder
    except NoBrowserError as error:
        pytest.skip(str(error))


@pytest.fixture
def page(served):
    """A new page of the shared workbench. Any error or dialog fails the test."""
    browser, address, _ = served
    page, complaints = new_page(browser, 1280, 720, offline=False), []
    page.set_default_timeout(PATIENCE_MS)
    page.on("pageerror", lambda error: complaints.append(error))
    page.on("dialog", lambda dialog: (complaints.append(dialog), dialog.dismiss()))
    page.goto(address)
    page.wait_for_selector("#export")
    yield page
    page.close()
    assert complaints == []


def view(page):
    return page.evaluate("async () => (await import('./app/static/store.js')).getView()")


def ask(page, example, **settings):
    edit(page, "example", name=example)
    if settings:
        edit(page, "set", values=settings)
    wait_until(page)
    page.click("#tab-plan")


def hills(page):
    ask(page, "hills", pixel_m=200)


def drop(page, *files):
    with page.expect_response("**/add-files"):
        page.set_input_files("#chooser", files)


def column(page, title):
    """Return the cells of one column of the table, as far as they are drawn."""
    at = page.locator("#head button").all_inner_texts().index(title)
    return page.locator(f"#lines [role=gridcell]:nth-child({at + 1})")


def test_the_page_names_no_question_and_no_kind_of_shape():
    names = re.compile(rf"\b({'|'.join([*QUESTIONS, *KINDS])})\b")
    sources = [*(static := ROOT / "planner/app/static").glob("*.js"), *static.glob("*.css")]
    assert len(sources) > 10 and names.search('view.question === "uav"')
    assert {file.name: names.findall(file.read_text("utf-8")) for file in sources} == {
        file.name: [] for file in sources
    }


def test_the_map_is_framed_whenever_its_scene_arrives_and_projects_are_offered(page):
    if view(page)["files"]:
        edit(page, "start_over")
    # The reply to the drop draws the first screen again while the scene's rasters are being read.
    page.evaluate("""async () => {
      const [{ change }, show] = [await import("./app/static/store.js"), planMap.show];
      planMap.show = async (scene) => { change(); await 0; return show.call(planMap, scene); };
    }""")
    drop(page, HILLS / "sites.csv", HILLS / "terrain.tif")
    expect(page.locator("#map-name")).to_have_text("Your files, as read")
    assert page.evaluate(_IS_FRAMED)
    first = view(page)["folder"]
    page.evaluate("planMap.map.setZoom(17, {animate: false}) && 0")
    page.click("#start-over")
    page.locator("#recent button").first.press("Enter")
    expect(page.locator(".saved code")).to_have_text(first)
    expect(page.locator("#files li")).to_have_count(2)
    assert page.evaluate(_IS_FRAMED)
    expect(page.locator(".sheet")).to_be_focused()


def test_a_link_is_picked_on_the_map_and_its_heights_are_edited(page):
    hills(page)
    sites, scenario = page.evaluate(_SITES), {"scenario": HILLS / "scenario.toml"}
    page.click("#tool-link")
    firsts = sorted(filter(re.compile(".*a-L800").match, sites), key=lambda c: sites[c]["pixel"][1])
    for cell in firsts[-2:]:  # The hint lies over the top of the map.
        page.mouse.click(*sites[cell]["pixel"])
    hop = planner.link(*firsts[-2:], HILLS / "sites.csv", **scenario)
    figures = page.locator("#link .figures dd")
    expect(figures.first).to_contain_text(f"{hop.clearance:.2f}")
    expect(page.locator("#link-profile polygon")).to_have_count(5)
    page.fill("#link-height_b_m", "high")
    page.keyboard.press("Enter")
    expect(page.locator("#link .fault")).to_contain_text("must be a number")
    page.fill("#link-height_b_m", "3")
    page.keyboard.press("Enter")
    low = planner.link(*firsts[-2:], HILLS / "sites.csv", **scenario, settings={"height_b_m": 3})
    assert low.clearance < hop.clearance - 0.1
    expect(figures.first).to_contain_text(f"{low.clearance:.2f}")
    page.check("#link-to-user")
    expect(page.locator("#link table")).to_contain_text("RSRP")
    page.keyboard.press("Escape")
    expect(page.locator("#link")).to_be_hidden()
    expect(page.locator(".link-end")).to_have_count(0)


def test_the_chosen_layer_and_quantity_outlast_a_result(page):
    hills(page)
    layer, quantity = page.locator("[name=layer]"), page.locator("[name=quantity]")
    expect(layer.locator("option")).to_have_text(["Best of all", "L800", "L1800"])
    assert page.evaluate(_RASTER) == ["", "RSRP"]
    quantity.select_option("SINR")
    layer.select_option("L1800")
    legend = page.locator("#legend li:visible")
    expect(legend).to_contain_text(["L1800: SINR (dB)"])
    expect(legend).to_contain_text(["0 to 10"])
    before = page.inner_text("#result-name")
    edit(page, "change_sites", ids=["m1a-L1800"], values={"status": "off"})
    wait_until(page)
    assert page.inner_text("#map-name") == page.inner_text("#result-name") != before
    assert page.evaluate(_RASTER) == ["L1800", "SINR"]
    quantity.select_option("Best server")
    servers = page.evaluate(_SERVERS)
    assert len(servers) > 20 and {each.split("-")[1] for each in servers} == {"L1800"}
    quantity.select_option("None")
    assert page.evaluate(_RASTER) is None

    page.click("#changes .link")
    expect(page.locator("#card [aria-pressed=true]")).to_have_text("Leave out")
    assert "m1a-L1800" not in page.evaluate(_SITES)
    page.check("#whole-mast")
    find(page, "m1b-L800")
    expect(page.locator("#site-m1b-L800 #whole-mast")).to_be_checked()
    find(page, "m2a-L800")
    expect(page.locator("#site-m2a-L800 #whole-mast")).not_to_be_checked()


def test_the_table_sorts_filters_and_edits_and_is_linked_to_the_map(page):
    hills(page)
    sheet, height = pd.read_csv(HILLS / "sites.csv"), "Antenna height (m)"
    page.click("#cells-toggle")
    expect(page.locator("#cells-count")).to_have_text("72 rows")
    for expected in (sheet["Height (m)"].min(), sheet["Height (m)"].max()):
        page.click("#column-antenna_height_m button")
        expect(column(page, height).first).to_have_text(str(expected))
    page.fill("#cells-search", "l800")
    page.get_by_label(f"Filter by {height}").fill(">30")
    tall = sheet[(sheet["Height (m)"] > 30) & (sheet["Band"] == "L800")]
    expect(page.locator("#cells-count")).to_have_text(f"{len(tall)} of 72 rows")
    page.click(".map-fit")
    page.check("#select-all")
    assert page.evaluate(_MARKS) == tall["Site"].nunique()
    page.select_option("#cells-column", "antenna_height_m")
    enter(page, "#selection input", 33)
    expect(column(page, height)).to_have_text(["33"] * len(tall))
    expect(page.locator("#changes li")).to_have_count(1)

    # A row that a filter hides is no longer selected.
    page.get_by_label("Filter by Azimuth").fill(">=100 <200")
    facing = tall[tall["Azimuth"].between(100, 199)]
    page.locator("#selection .danger").click()
    expect(page.locator("#cells-count")).to_have_text(f"0 of {72 - len(facing)} rows")
    for box in page.locator("#cells [type=search], #head [type=text]").all():
        box.fill("")

    page.click("#column-antenna_height_m button")
    column(page, height).first.dblclick()
    expect(page.locator("#card h2")).to_have_text("m1a-L800")
    enter(page, "#cell-editor", "tall")
    expect(page.locator("#notice")).to_contain_text("tall")
    for key in ("ArrowDown", "Enter", "7", "Enter"):
        page.keyboard.press(key)
    expect(column(page, height).nth(1)).to_have_text("7")
    for key in ("Shift+ArrowDown", "Shift+ArrowDown", "Delete"):
        page.keyboard.press(key)
    expect(page.locator("#cells-count")).to_have_text(f"{69 - len(facing)} rows")

    wait_until(page)
    page.keyboard.press("Escape")
    page.click(".map-fit")
    page.mouse.click(*page.evaluate(_SITES)["m12a-L800"]["pixel"])
    expect(page.locator("#card h2")).to_contain_text("m12")
    row = page.locator("#lines [aria-selected=true]")
    expect(row).to_contain_text(page.inner_text("#card h2"))
    expect(row).to_be_in_viewport()


def test_a_long_table_draws_only_the_rows_in_view_and_shows_text_as_text(page, tmp_path):
    xy = np.random.default_rng(0).uniform((8, 47), (9, 48), (50_000, 2)).round(5)
    sites = pd.DataFrame(xy, columns=["lon", "lat"]).assign(capacity=range(50_000))
    sites.insert(0, "id", [*(f"s{row}" for row in range(49_999)), MARKUP])
    sites.to_csv(tmp_path / "sites.csv", index=False)
    pd.DataFrame({"lon": [8.5], "lat": [47.5]}).to_csv(tmp_path / "users.csv", index=False)
    edit(page, "start_over")
    drop(page, tmp_path / "sites.csv", tmp_path / "users.csv")
    page.click("#cells-toggle")
    expect(page.locator("#cells-count")).to_have_text("50,000 rows")
    for key in ("End", "Enter", "Control+a"):
        page.press("#grid", key)
    expect(page.locator("#card h2")).to_have_text(MARKUP)
    expect(page.locator("#selection strong")).to_have_text("50,000 selected")
    expect(column(page, "Id").last).to_have_text(MARKUP)
    expect(column(page, "Id").last).to_be_in_viewport()
    assert page.locator("#lines > *").count() < 30 and 100 < page.evaluate(_MARKS) < 5_000


def test_a_drop_says_what_it_changed_and_a_fit_is_applied(page, tmp_path):
    hills(page)
    page.click("#tab-data")
    (tmp_path / "photo.png").write_bytes(b"\x89PNG\0\0")
    pd.read_csv(HILLS / "drive-test.csv")[::4].to_csv(tmp_path / "drive.csv", index=False)
    drop(page, tmp_path / "drive.csv", tmp_path / "photo.png")
    expect(page.locator("#sheet-plan .news")).to_contain_text("drive.csv")
    expect(page.locator("#sheet-plan .warning")).to_contain_text("photo.png")
    page.get_by_role("button", name="Apply the fit").click()
    expect(page.locator("#result-name")).to_contain_text("Prediction")

    page.click("#tab-data")
    line = page.locator("#files li", has_text="drive.csv")
    expect(line).to_contain_text(re.compile(r"Drive test · \d{4}-\d\d-\d\d"))
    line.get_by_role("button").click()
    expect(line).to_have_count(0)
    (tmp_path / "points.csv").write_text("lon,lat\n-28.2,45.1\n-28.21,45.11\n")
    drop(page, tmp_path / "points.csv")
    asked = page.locator(".warning", has_text="points.csv")
    expect(asked.get_by_role("button").first).to_be_in_viewport()


def test_a_proposals_card_stays_the_one_that_was_clicked(page):
    ask(page, "gaps", method="greedy", coverage=0.6, time_limit=1)
    first = page.evaluate(_SITES)
    masts = [site for name, site in first.items() if not name.startswith("new-")]
    upgrade = min(name for name in first if name.startswith("new-") and first[name] in masts)
    x, y = first[upgrade]["pixel"]
    page.mouse.click(x + 1, y + 1)
    expect(page.locator("#card h2")).to_have_text(upgrade)
    expect(page.locator("#assumed li").first).to_be_visible()

    # Another plan, as a search finds one, gives the same id to another place.
    edit(page, "set", values={"types.tower.cost": 1e7, "types.tower.upgrade_cost": 1e7})
    wait_until(page)
    assert page.evaluate(_SITES)[upgrade]["position"] != first[upgrade]["position"]
    expect(page.locator("#proposal")).to_contain_text("An earlier plan")
    expect(page.locator("#details")).to_contain_text("Upgrade of")
    page.locator("#proposal button").evaluate("keep => { keep.click(); keep.click(); }")
    wait_until(page)
    [kept] = view(page)["edits"]
    at = page.evaluate(_SITES)[kept["site"]]["position"]
    assert at == pytest.approx(first[upgrade]["position"], abs=2e-5)


def test_a_comparison_follows_its_sides_and_the_export_is_of_the_one_shown(page, served):
    ask(page, "town", method="nearest")
    page.click("#tab-variants")
    enter(page, "#variant-name", "All")
    expect(page.locator("#variants li")).to_have_count(1)
    kept = page.inner_text("#map-name")
    edit(page, "delete_sites", ids=[gone := min(page.evaluate(_SITES))])
    wait_until(page)
    page.click("#compare-now")
    expect(page.locator(".versus thead")).to_be_in_viewport()
    expect(page.locator("#comparison")).to_contain_text(gone)
    assert gone not in page.evaluate(_SITES)
    page.locator(".toolbar button", has_text="All").click()
    expect(page.locator("#map-name")).to_have_text(kept)
    with page.expect_download() as download:
        page.get_by_role("button", name="Export “All”").click()
    assert "All" in download.value.suggested_filename
    assert gone in set(planner.load(served[2] / view(page)["folder"] / "export").sites["id"])
    listed = page.locator("#exported a").all_inner_texts()
    assert sorted(listed) == sorted(zipfile.ZipFile(download.value.path()).namelist())
    page.keyboard.press("Escape")

    page.locator(".toolbar button", has_text="Current plan").click()
    page.get_by_label("Open All").press("Enter")
    expect(page.locator("#comparison")).to_contain_text("no change")
    expect(page.locator("#map-name")).to_have_text(kept)
    expect(page.get_by_label("Open All")).to_be_focused()
    page.click("#undo")
    expect(page.locator("#comparison")).to_contain_text(gone)
    page.keyboard.press("Escape")
    expect(page.locator("#comparison")).to_have_count(0)
    page.click("#compare-now")
    expect(page.locator("#comparison")).to_be_visible()
    page.get_by_label("Delete All").click()
    page.locator("#variants .danger").click()
    expect(page.locator("#comparison")).to_have_count(0)
    expect(page.locator("#tool-site")).to_be_visible()


def test_a_shape_with_fields_opens_its_card_and_the_focused_field_stays_in_view(page):
    ask(page, "town", method="nearest")
    field = page.locator("#set-coverage")
    # The field stands at the foot of the panel, and the next answer is longer.
    page.add_style_tag(content=".sheet { overflow-anchor: none } #changed { height: 600px }")
    field.evaluate("field => field.scrollIntoView({block: 'end'})")
    enter(page, "#set-coverage", 0.9)
    wait_until(page)
    expect(page.locator("#changed")).to_be_attached()
    expect(field).to_be_focused()
    expect(field).to_be_in_viewport(ratio=0.9)

    for kind, size in (("study_area", 200), ("crowd", 30)):
        page.click(f"#tool-{kind}")
        for x, y in ((-1, -1), (1, -1), (1, 1), (-1, 1), (-1, -1)):
            page.mouse.click(800 + size * x, 400 + size * y)
        wait_until(page)
        expect(page.locator("#card")).to_be_visible(visible=kind == "crowd")
    expect(page.locator("#card")).to_contain_text(KINDS["crowd"].meaning)
    page.get_by_label("People").fill("7")
    page.keyboard.press("Enter")
    expect(page.locator("#changes li")).to_contain_text(["Study area", "Crowd of 7"])
    page.locator("#changes li").first.get_by_label("Take back").click()
    expect(page.locator("#changes li")).to_contain_text(["Crowd of 7"])
    expect(page.locator(".tag")).to_have_count(1)


def test_the_panel_keeps_its_result_until_the_next_ones_map_is_there(page):
    ask(page, "town", method="nearest")
    before = page.inner_text("#result-name")
    page.route("**/api/scene?*", lambda route: route.fulfill(status=400, json={"error": "Gone."}))
    edit(page, "delete_sites", ids=[gone := min(page.evaluate(_SITES))])
    wait_until(page)
    expect(page.locator("#changes")).to_contain_text(gone)
    assert page.inner_text("#result-name") == page.inner_text("#map-name") == before
    page.unroute_all()
    edit(page, "set", values={"coverage": 0.9})
    wait_until(page)
    assert page.inner_text("#result-name") == page.inner_text("#map-name") != before
    assert gone not in page.evaluate(_SITES)


def test_a_users_card_follows_the_hour(page):
    hills(page)
    edit(page, "ask", question="sleep")
    edit(page, "set", values={"method": "greedy"})
    wait_until(page)
    find(page, "u1")
    for hour in (3, 19):
        page.locator(".map-periods input").fill(str(hour))
        expect(page.locator("#why")).to_contain_text(f"At {hour:02}:00")
    assert page.locator("#why").inner_text().count(":00") == 1


def test_a_cell_that_is_left_out_is_found_and_has_the_cards_words_in_the_table(page):
    hills(page)
    mast = [name for name in page.evaluate(_SITES) if re.match("m7[abc]", name)]
    edit(page, "change_sites", ids=mast, values={"status": "off"})
    wait_until(page)
    assert not set(mast) & set(page.evaluate(_SITES))
    page.get_by_label("Search by id").fill("m7b")
    expect(page.locator(".map-matches button")).to_have_count(2)
    page.locator(".map-matches button").last.click(trial=True, timeout=5_000)  # Nothing hides it.
    find(page, "m7b-L800")
    expect(page.locator("#site-m7b-L800 [aria-pressed=true]")).to_have_text("Leave out")
    page.click("#card [aria-label=Close]")
    page.click(".forced.off")
    expect(page.locator("#card h2")).to_have_text(mast[0])

    page.click("#cells-toggle")
    expect(page.locator("#cells-count")).to_have_text("72 rows")
    assert set(column(page, "Status").all_inner_texts()) == {"On", "Leave out"}
    page.get_by_label("Filter by Status").fill("leave")
    expect(page.locator("#cells-count")).to_have_text("6 of 72 rows")
    column(page, "Status").first.dblclick()
    page.select_option("#cell-editor", label="On")
    expect(page.locator("#cells-count")).to_have_text("5 of 72 rows")
    edit(page, "start_over")
    expect(page.get_by_label("Search by id")).to_have_value("")


def test_files_of_one_name_are_told_apart_and_an_edit_without_its_site_says_so(page, tmp_path):
    sites = pd.read_csv(HILLS / "sites.csv")
    edit(page, "start_over")
    drop(page, HILLS / "sites.csv")
    find(page, "m1a-L800")
    page.get_by_role("button", name="Delete this site").click()
    expect(page.locator("#file-sites header")).to_contain_text("71 sites")
    sites[sites["Site"] != sites["Site"][0]].to_csv(tmp_path / "sites.csv", index=False)
    drop(page, tmp_path / "sites.csv")
    page.click("#tab-plan")
    expect(page.locator("#changes .doubt")).to_contain_text("no effect on m1a-L800")

    page.click("#tab-data")
    options = page.locator("#role-sites option")
    expect(options).to_have_text(["none", "sites.csv"])
    page.select_option("#role-sites", "")
    drop(page, HILLS / "sites.csv")
    dated = re.compile(r"^sites\.csv, \d{4}-\d\d-\d\d \d\d:\d\d:\d\d$")
    expect(options).to_have_text(["none", dated, dated])


def test_a_hint_says_what_holds_under_one_question_and_leads_back(page):
    ask(page, "town", method="nearest")
    edit(page, "read", values={"merge": "position"})
    hint = page.locator("#hint-0")
    expect(hint).to_contain_text("For this question, the sites at one position are one.")
    hint.get_by_role("button").click()
    expect(hint).to_have_count(0)


def test_a_fault_of_an_edit_on_the_map_comes_into_view(page):
    hills(page)
    page.locator("#changes").scroll_into_view_if_needed()
    page.add_style_tag(content="#changes { padding-top: 900px }")
    page.locator("#changes p").scroll_into_view_if_needed()
    edit(page, "add_sites", sites=[{"position": [-28.05, 45.05]}])
    fault = page.locator("#fault")
    expect(fault).to_contain_text("no heights")
    expect(fault).to_be_in_viewport(ratio=0.9, timeout=5_000)
    assert page.locator(".sheet").evaluate("sheet => sheet.scrollWidth <= sheet.clientWidth")


def test_the_view_of_a_lone_site_widens_to_its_signal(page, tmp_path):
    (tmp_path / "sites.csv").write_text("id,lon,lat,height,frequency_mhz\na,8.5,47.5,60,450\n")
    edit(page, "start_over")
    drop(page, tmp_path / "sites.csv")
    expect(page.locator("#map-name")).to_have_text("Your files, as read")
    expect(page.locator(".leaflet-control-scale-line")).to_have_text(re.compile(r"^\d00 m$"))
    edit(page, "ask", question="predict")
    wait_until(page)
    assert page.evaluate(_IS_FRAMED)

    # A drive test is framed too, although its cells are all that the files' map had.
    east = np.linspace(0.005, 0.1, 200)
    loss_db = 150 + 30 * np.log10(east) + np.random.default_rng(0).normal(0, 4, len(east))
    drive = pd.DataFrame({"lon": 8.5 + east, "lat": 47.5 + east / 2, "path_loss_db": loss_db})
    drive.to_csv(tmp_path / "drive-test.csv", index=False)
    edit(page, "start_over")
    drop(page, tmp_path / "sites.csv")
    expect(page.locator("#map-name")).to_have_text("Your files, as read")
    drop(page, tmp_path / "drive-test.csv")
    expect(page.locator("#map-name")).to_contain_text("Fit")
    assert page.evaluate("planMap.map.getBounds().contains([47.549, 8.599])")


def test_dragging_a_mast_that_the_plan_upgrades_moves_the_mast(page):
    ask(page, "gaps", method="greedy", coverage=0.6, time_limit=1)
    sites = page.evaluate(_SITES)
    masts = [site for name, site in sites.items() if not name.startswith("new-")]
    x, y = next(s["pixel"] for name, s in sites.items() if name.startswith("new-") and s in masts)
    page.mouse.move(x, y)
    page.mouse.down()
    page.mouse.move(x + 20, y + 20, steps=3)
    page.mouse.up()
    expect(page.locator("#changes li")).to_have_count(1)
    assert view(page)["edits"][0]["about"] == "moved"
