"""KML as Google Earth and its like write it."""

import pytest

from tests.reading.town import FRAME, assert_at, assert_is_the_town, read, read_users, refusal, said


def point(lon):
    return f"<Point><coordinates>\n {lon}, 47.3,410 </coordinates></Point>"


def placemark(lon, more=""):
    return f"<Placemark>{more}{point(lon)}</Placemark>"


def folder(name, body):
    return f"<Folder><name>{name}</name>{body}</Folder>"


def ring(side, low, high):
    corners = [(low, low), (high, low), (high, high), (low, high), (low, low)]
    text = " ".join(f"{8 + x},{47 + y}" for x, y in corners)
    return f"<{side}><LinearRing><coordinates>{text}</coordinates></LinearRing></{side}>"


@pytest.fixture
def kml(write):
    start = '<kml xmlns="http://www.opengis.net/kml/2.2"><Document xsi:undeclared="yes">'
    return lambda body: write(f"{start}{body}</Document></kml>", "masts.kml")


def test_no_placemark_is_lost_in_nested_or_like_named_folders(kml):
    lte = folder("LTE", placemark(8.1) + folder("new", placemark(8.2)))
    path = kml(lte + folder("GSM", placemark(8.3)) + folder("LTE", placemark(8.4)) + placemark(8.5))
    assert_at(read(path).sites, [[lon, 47.3] for lon in (8.1, 8.2, 8.3, 8.4, 8.5)])
    assert list(read(path, layer="LTE").sites["folder"]) == ["LTE", "new", "LTE"]


def test_folders_named_sites_and_users_are_those(kml):
    sources = read(kml(folder("Sites", placemark(8.1)) + folder("Users", placemark(8.2))))
    assert_at(sources.sites, [[8.1, 47.3]])
    assert_at(sources.users, [[8.2, 47.3]])


@pytest.mark.parametrize(
    "data",
    [
        '<Data name="capacity"><displayName>Room</displayName><value>12</value></Data>',
        '<SchemaData schemaUrl="#gone"><SimpleData name="capacity">12</SimpleData></SchemaData>',
        "<our:capacity>12</our:capacity>",
    ],
)
def test_every_kind_of_attribute_is_read(kml, data):
    path = kml(placemark(8.1, f"<ExtendedData>{data}</ExtendedData>"))
    assert list(read(path).sites["capacity"]) == [12]


def test_a_kmz_may_hold_its_layers_in_files_of_their_own(tmp_path):
    FRAME.to_file(tmp_path / "masts.kmz", driver="LIBKML")
    sources = read(tmp_path / "masts.kmz")
    assert_is_the_town(sources.sites)
    assert not sources.warnings


def test_the_ids_that_an_export_makes_up_are_not_used(tmp_path):
    FRAME.drop(columns="id").to_file(tmp_path / "our masts.kml", driver="LIBKML")
    assert list(read(tmp_path / "our masts.kml").sites["id"]) == list(FRAME["name"])


def test_a_link_to_another_file_is_pointed_out(kml):
    link = "<NetworkLink><Link><href>more.kml</href></Link></NetworkLink>"
    assert "'more.kml' is not followed" in said(read(kml(placemark(8.1) + link)))


def test_polygons_keep_their_holes_and_yield_to_a_point(kml):
    area = f"<Polygon>{ring('outerBoundaryIs', 0, 1)}{ring('innerBoundaryIs', 0.1, 0.9)}</Polygon>"
    marks = (area, f"<MultiGeometry>{area}{point(8.1)}</MultiGeometry>")
    users = read_users(kml("".join(f"<Placemark>{mark}</Placemark>" for mark in marks)))
    assert not (8.1 < users.geometry.x[0] < 8.9 and 47.1 < users.geometry.y[0] < 47.9)
    assert_at(users[1:], [[8.1, 47.3]])


def test_decimal_commas_are_not_taken_for_coordinates(kml):
    assert "placemark 2: it has no position" in refusal(kml(placemark(8.1) + placemark("8,2")))
