"""An edit follows its site, and a file has an identity."""

import shutil

import numpy as np
import pandas as pd
import pytest

import planner
from planner.api.generation import EXAMPLE_FOLDER
from planner.geo.space import coordinates
from tests.network.landscapes import write_tif

HILLS = EXAMPLE_FOLDER / "hills"
MASTS = "name,lon,lat\nnorth,8.41,47.33\nmiddle,8.42,47.32\nsouth,8.43,47.31\n"
SECTORS = pd.DataFrame(
    {
        "Operator": "one",
        "lon": [8.41, 8.41, 8.41, 8.43, 8.43, 8.45],
        "lat": [47.33, 47.33, 47.33, 47.31, 47.31, 47.3],
        "Azimuth": [0, 120, 240, 90, 270, 45],
        "Checked": "2024-01-01",
    }
)


def cells(project):
    """Each cell as its longitude and azimuth, whatever the question reads."""
    sites = project.sites
    azimuths = sites.filter(regex="(?i)azimuth").iloc[:, 0].astype(float)
    return sorted(zip(sites.geometry.x.round(4), azimuths, strict=True))


@pytest.fixture
def poland(public_data, project):
    [book] = (public_data / "poland").iterdir()
    project.add_files(book)
    return book


@pytest.mark.parametrize("questions", [("predict", "power"), ("power", "predict")])
@pytest.mark.parametrize(
    "newer",
    [
        lambda rows: rows[::-1],
        lambda rows: rows[::-1].assign(Checked="2025-06-01", lon=rows["lon"] + 2e-5),
        lambda rows: rows[::-1].assign(id=range(1, 7)),
        lambda rows: rows.assign(Operator=["one", "two", *["one"] * 4]),
        lambda rows: rows[::-1].astype({"Azimuth": float}).rename(columns=str.upper),
    ],
    ids=["reversed", "surveyed again", "given ids", "that row changed", "saved otherwise"],
)
def test_without_ids_an_edit_follows_position_and_antenna(project, write, newer, questions):
    project.add_files(write("cells.csv", SECTORS.to_csv(index=False)))
    project.edit("ask", question=questions[0])
    project.edit("delete_sites", ids=["2"])
    expected = cells(project)
    assert (8.41, 120) not in expected and len(expected) == 5
    project.edit("ask", question=questions[1])
    [said] = project.add_files(write("cells.csv", newer(SECTORS).to_csv(index=False)))
    assert said == "Replaced cells.csv: 6 sites, 1 edit kept."
    assert cells(project) == expected


def test_an_antenna_is_known_under_another_header(project, write):
    project.add_files(write("cells.csv", SECTORS.to_csv(index=False)))
    project.edit("delete_sites", ids=["2"])
    newer = SECTORS[::-1].rename(columns={"Azimuth": "Bearing (deg)"})
    project.add_files(write("cells.csv", newer.to_csv(index=False)))
    assert cells(project)[:2] == [(8.41, 0), (8.41, 240)]


def test_ids_that_only_count_the_rows_are_not_trusted(project, write):
    project.add_files(write("cells.csv", SECTORS.assign(id=range(1, 7)).to_csv(index=False)))
    project.edit("change_sites", ids=["6"], values={"tilt_deg": 7})
    lost = project.edit("delete_sites", ids=["5"])
    shorter = SECTORS.drop(4).assign(id=range(1, 6))
    [said] = project.add_files(write("cells.csv", shorter.to_csv(index=False)))
    assert said == "Replaced cells.csv: 5 sites, 1 gone, 1 edit kept, 1 not applied."
    assert project.sites.set_index("azimuth_deg")["tilt_deg"].dropna().to_dict() == {45: 7}
    assert len(project.sites) == 5
    assert "no effect on 5" in project.tables.doubts[lost]


def test_a_named_site_is_followed_wherever_it_now_stands(project, write):
    project.add_files(write("masts.csv", MASTS))
    project.edit("change_sites", ids=["north"], values={"antenna_height_m": 44})
    newer = "name,lon,lat\nsouth,8.43,47.31\nwest,8.41,47.33\nnorth,8.5,47.4\nmiddle,8.42,47.32\n"
    assert project.add_files(write("masts.csv", newer)) == [
        "Replaced masts.csv: 4 sites, 1 new, 1 edit kept."
    ]
    assert project.state.roles.keys() == {"sites"}, "the newer copy is not the users"
    assert list(project.state.files) == [project.state.roles["sites"]]
    assert project.sites.set_index("id")["antenna_height_m"].dropna().to_dict() == {"north": 44}


def test_a_lost_edit_returns_with_its_site(project, write):
    project.add_files(write("masts.csv", MASTS))
    number = project.edit("delete_sites", ids=["north"])
    project.add_files(write("masts.csv", MASTS.replace("north,8.41,47.33\n", "")))
    assert "north" in project.tables.doubts[number]
    project.add_files(write("masts.csv", MASTS.replace("north", "Nord")))
    assert list(project.sites["id"]) == ["middle", "south"] and not project.tables.doubts


def test_a_list_of_sectors_is_moved_and_deleted_under_every_question(project, write):
    project.add_files(
        write("masts.csv", "id,lon,lat,azimuth\na,8.41,47.3,0/120\nb,8.5,47.3,5/95\n")
    )
    project.edit("move_sites", ids=["a#2"], position=[8.42, 47.3])
    project.edit("ask", question="power")
    assert list(project.sites.geometry.x) == [8.42, 8.5]
    project.edit("delete_sites", ids=["b"])
    project.edit("ask", question="predict")
    assert cells(project) == [(8.42, 0), (8.42, 120)]


def test_the_polish_register_reversed_and_with_another_id(project, poland, tmp_path):
    project.edit("ask", question="power")
    project.edit("delete_sites", ids=[project.sites["id"][5]])
    kept = sorted(map(tuple, coordinates(project.sites)))
    pd.read_excel(poland)[::-1].to_excel(tmp_path / "reversed.xlsx", index=False)
    project.add_files(tmp_path / "reversed.xlsx")
    assert project.state.roles == {"sites": "files/reversed.xlsx"}
    assert sorted(map(tuple, coordinates(project.sites))) == kept
    for header in ("Nr Decyzji", ""):
        project.edit("read", values={"column.sites.id": header})
        assert sorted(map(tuple, coordinates(project.sites))) == kept
    assert not project.tables.doubts


def test_a_choice_of_column_stays_while_the_column_does(project, write):
    people = "lon,lat,code,day,night\n8.41,47.3,x,5,{}\n8.42,47.3,y,6,2\n"
    project.add_files(write("sites.csv", MASTS), write("users.csv", people.format(1)))
    project.edit("read", values={"column.users.demand": "night", "column.users.id": "code"})
    project.add_files(write("users.csv", people.format(9)))
    assert project.users.set_index("id")["demand"].to_dict() == {"x": 9, "y": 2}
    project.add_files(write("users.csv", people.format(9).replace("night", "demand")))
    assert project.state.reading == {"column.users.id": "code"}
    assert list(project.users["demand"]) == [9, 2]


@pytest.mark.parametrize("adds_first", [False, True])
def test_the_crs_stays_and_an_added_site_keeps_its_place(project, write, adds_first):
    utm = "id,x,y\na,455000,5240000\nb,456000,5241000\n"
    project.add_files(write("sites.csv", utm))
    if adds_first:
        project.edit("add_sites", sites=[{"position": [456000, 5240000]}])
        ring = [[454900, 5239900], [455100, 5239900], [455000, 5240100]]
        project.edit("draw", kind="keep_out", ring=ring)
    project.edit("read", values={"crs.sites": "EPSG:32632"})
    if not adds_first:
        project.edit("add_sites", sites=[{"position": [8.41785, 47.31199]}])
    project.add_files(write("sites.csv", utm + "c,457000,5242000\n"))
    added = project.sites.to_crs(32632).set_index("id").geometry["added-1"]
    assert (added.x, added.y) == pytest.approx((456000, 5240000), abs=30)
    assert {*project.tables.in_closed_area} == ({"a"} if adds_first else set())

    project.add_files(write("sites.csv", "id,lon,lat\na,8.4046,47.3116\nb,8.4177,47.3207\n"))
    assert project.sites.geometry.x[0] == 8.4046, "a file in degrees is not read as UTM"


def test_an_operators_folder_is_read_as_its_cells(project, public_data):
    project.add_files(public_data / "appenzell-lte")
    names = {"sites": "sheet.xlsx", "users": "people.csv", "counters": "counters.csv"}
    assert project.state.roles == {role: f"files/{name}" for role, name in names.items()}
    assert list(project.state.doubts) == ["files/farms.csv"]
    counted = set(pd.read_csv(public_data / "appenzell-lte/counters.csv").stack().astype(str))
    assert project.sites["id"].isin(counted).mean() > 0.9
    project.edit("ask", question="sleep")
    assert "profile" not in project.tables.settings, "the counters give the day"


def test_an_export_is_asked_about_and_replaces_nothing(project, street, tmp_path):
    planner.solve(*street, method="nearest").save(tmp_path / "export", tables_only=True)
    project.add_files(*street)
    project.edit("delete_sites", ids=["east"])
    before = project.state
    project.add_files(*(tmp_path / "export").glob("[!.]*"), may_follow=False)
    assert (project.state.roles, project.state.edits) == (before.roles, before.edits)
    assert list(project.state.doubts.values()) == [["plan"]]


def test_what_cannot_be_used_is_refused_and_any_file_can_be_removed(project, write, tmp_path):
    project.add_files(write("area-north.csv", MASTS))
    assert project.state.roles == {"sites": "files/area-north.csv"}
    (tmp_path / "site photo.png").write_bytes(b"\x89PNG\r\n\x1a\n" + bytes(64))
    (tmp_path / "sites.pdf").write_bytes(b"%PDF-1.7\n" + bytes(64))
    signal = write_tif("signal.tif", np.full((40, 60), -93.5), 8.4, 47.34, 0.001)
    said = project.add_files(tmp_path / "site photo.png", tmp_path / "sites.pdf", signal)
    assert [each.split(" ")[0] for each in said] == ["site", "sites.pdf", "signal.tif"]
    assert list(project.state.files) == ["files/area-north.csv"]
    project.edit("remove_file", file="files/area-north.csv")
    assert not project.state.files and not project.state.roles
    project.edit("undo")
    assert len(project.sites) == 3


def test_tiles_join_but_a_raster_of_the_same_ground_replaces(project, write, tmp_path):
    def tile(name, west, height_m):
        slope = height_m + np.add.outer(np.arange(40.0), np.arange(30.0))
        return write_tif(name, slope, west, 47.34, 0.001)

    def terrain():
        folder = project.folder / project.state.roles["terrain"]
        return sorted(each.name for each in (folder.iterdir() if folder.is_dir() else [folder]))

    project.add_files(write("sites.csv", MASTS), tile("west.tif", 8.4, 400))
    project.add_files(tile("east.tif", 8.43, 430))
    assert terrain() == ["east.tif", "west.tif"]
    project.add_files(shutil.copyfile(HILLS / "land-cover.tif", tmp_path / "quito.tif"))
    assert terrain() == ["east.tif", "west.tif"] and "land_cover" in project.state.roles
    project.add_files(tile("west-surveyed.tif", 8.4, 401))
    assert terrain() == ["east.tif", "west-surveyed.tif"]
