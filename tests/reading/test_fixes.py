"""Each fix is followed from Python, as `planner.solve(..., **fix.options)`."""

import pytest

import planner
from planner.core.errors import InputError
from planner.core.messages import Fix, subject_of
from planner.geo.space import Space
from planner.reading.layer import Log
from planner.reading.selection import read_polygons
from tests.reading.town import FRAME, assert_at, prepared, read

SITES = "id,lon,lat\nA,8.5,47.3\n"
USERS = "lon,lat,demand\n8.501,47.301,2\n"


def solve(*files, **options):
    return planner.solve(*files, method="nearest", **options)


def refusal(*files, **options):
    with pytest.raises(InputError) as raised:
        solve(*files, **options)
    return raised.value.message


@pytest.mark.parametrize(
    ("users", "which", "subject", "demand"),
    [
        ("lon,lat,households\n8.501,47.301,7", 0, "users.demand", [7]),
        ("lon,lat,households\n8.501,47.301,7", 1, "users.demand", [1]),
        ("lon;lat;demand\n8;47;1,250", 0, "users", [1250]),
        ("lon;lat;demand\n8;47;1,250", 1, "users", [1.25]),
        ("lon,lat,demand\n8.501,47.301,2\n8.502,47.302,many", -1, "users", [2]),
        ("id,lon,lat,demand\nu,8.501,47.301,2\nu,8.501,47.301,3", 0, "users.id", [2, 3]),
        ("id,lon,lat,demand\nu,8.501,47.301,2\nu,8.501,47.301,3", 1, "users.id", [5]),
        ("lon,lat,level,demand\n8.5,47.3,1,5\n8.5,47.31,2,2\n8.51,47.3,2,3", 0, "users", [2, 3]),
        ("lon,lat,demand\n47.301,8.501,2", 0, "swap_xy", [2]),
    ],
)
def test_a_fix_gives_the_right_demand(write, users, which, subject, demand):
    files = write(SITES), write(users, "users.csv")
    message = refusal(*files)
    assert message.subject == subject
    assert "--" not in message
    assert list(solve(*files, **message.fixes[which].options).users["demand"]) == demand


def test_a_fix_names_the_crs_of_one_file(write):
    files = write("lon,lat\n2683000,1248000"), write("lon,lat\n2683300,1248400", "users.csv")
    options = {}
    for _ in files:
        [plane] = (
            f for f in refusal(*files, crs=options).fixes if "local" in f.options["crs"].values()
        )
        options |= plane.options["crs"]
    assert solve(*files, crs=options).users["distance_m"][0] == pytest.approx(500)


@pytest.mark.parametrize("given", [None, "sites", "users", "both"])
def test_a_swap_keeps_what_is_right_of_the_one_that_was_given(write, given):
    files = write("lon,lat\n30.6,114.3"), write("lon,lat\n114.301,30.601", "users.csv")
    options = {"swap_xy": given}
    for _ in range({"sites": 0, "users": 2}.get(given, 1)):
        options = refusal(*files, **options).fixes[0].options
    assert options == {"swap_xy": "sites"}
    assert_at(solve(*files, **options).sites, [[114.3, 30.6]])


def test_the_fix_of_a_warning_reads_the_files_value_no_more(write):
    files = write("lon,lat,capacity\n8.5,47.3,9"), write(USERS, "users.csv")
    settings = {"sites.capacity": 4}
    [warning] = (
        each
        for each in solve(*files, settings=settings).warnings
        if subject_of(each) == "sites.capacity"
    )
    assert solve(*files, settings=settings, **warning.fixes[0].options).sites["capacity"][0] == 4


def test_only_the_summary_of_a_file_has_its_role_for_a_subject(write):
    notes = prepared(read(FRAME, write("x,y\n8.5412,47.3713\n8.5523,47.3824", "users.csv"))).notes
    assert [subject_of(note) for note in notes] == [
        *("sites", "users", "users.crs", "sites.defaults", "users.defaults")
    ]


def test_a_side_file_is_offered_no_fix(write):
    path = write('wkt\n"POLYGON((8 47,9 47,9 48,8 47))"\nPOLYGON(8)', "zone.csv")
    with pytest.raises(InputError, match=r"row 3.*side file") as raised:
        read_polygons(path, Space(geographic=True), None, Log())
    assert not raised.value.message.fixes
    bad_row = refusal(write(SITES + "B,8.5,north"), write(USERS, "users.csv"))
    assert bad_row.fixes == [Fix("To leave such rows out", skip_bad_rows=True)]
