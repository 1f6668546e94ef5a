"""Whatever is written is read back, or is refused with a message."""

import contextlib
import csv
import io
import json
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from planner.core.errors import InputError
from planner.geo.space import coordinates
from planner.reading.angles import parse_angle
from planner.reading.formats import open_layer
from planner.reading.layer import Log
from planner.reading.options import FileOptions
from tests.reading.town import FRAME, TABLE, read

HEADER = ["id", "lon", "lat", "capacity"]
IDS = st.text("0179.,;\t\"' -eNAé站", min_size=1, max_size=6).filter(lambda id_: id_ == id_.strip())
SITES = st.lists(
    st.tuples(IDS, st.floats(8.01, 8.99), st.floats(47.01, 47.99), st.floats(0, 1e9)),
    min_size=1,
    max_size=6,
    unique_by=lambda row: row[0],
)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("properties")


def rows_of(path, **options):
    sites = read(path, FRAME, **options).sites
    return list(zip(sites["id"], *coordinates(sites).T, sites["capacity"], strict=True))


@given(
    rows=SITES,
    separator=st.sampled_from(",;\t|"),
    mark=st.sampled_from(".,"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le"]),
    newline=st.sampled_from(["\n", "\r\n"]),
    title=st.sampled_from([[], [["Our sites"], []]]),
    order=st.permutations(range(4)),
)
def test_text_is_read_back_exactly(folder, rows, separator, mark, encoding, newline, title, order):
    cells = [[id_, *(repr(value).replace(".", mark) for value in rest)] for id_, *rest in rows]
    text = io.StringIO()
    csv.writer(text, delimiter=separator, lineterminator=newline).writerows(
        title + [[row[at] for at in order] for row in [HEADER, *cells]]
    )
    path = folder / "sites.csv"
    path.write_bytes(text.getvalue().encode(encoding))
    try:
        assert rows_of(path) == rows
    except InputError as error:
        assert "--decimal" in str(error)
        assert rows_of(path, decimal=mark) == rows


@given(rows=SITES, suffix=st.sampled_from(["geojson", "parquet", "xlsx"]))
def test_typed_formats_are_read_back(folder, rows, suffix):
    path, table = folder / f"sites.{suffix}", pd.DataFrame(rows, columns=HEADER)
    if suffix == "geojson":
        features = [
            {"properties": {"id": id_, "capacity": capacity}}
            | {"geometry": {"type": "Point", "coordinates": [lon, lat]}}
            for id_, lon, lat, capacity in rows
        ]
        path.write_text(json.dumps({"features": features}))
    else:
        (table.to_excel if suffix == "xlsx" else table.to_parquet)(path, index=False)
    pd.testing.assert_frame_equal(pd.DataFrame(rows_of(path), columns=HEADER), table, rtol=1e-14)


@settings(max_examples=80)
@given(
    title=st.sampled_from(["", "\ufeff", "Sites\n\n", "\ufeff\r\nSites\r", "a,b,c\r\n\r\n"]),
    lines=st.lists(
        st.lists(st.text("1.a é\\#", max_size=3), min_size=3, max_size=3).map(",".join)
        | st.sampled_from(["", " ", "NA,null,", "1,2"]),
        max_size=5,
    ),
    newline=st.sampled_from(["\n", "\r\n", "\r"]),
)
def test_the_quick_text_reader_agrees_with_the_careful_one(folder, title, lines, newline):
    path = folder / "sites.csv"
    path.write_bytes((title + newline.join(["id,lon,lat", *lines])).encode())

    def outcome():
        try:
            layer = open_layer(path, FileOptions(), Log())
        except InputError as error:
            return str(error)
        return layer.table.fillna("").values.tolist(), list(layer.places["row"])

    with mock.patch("planner.reading.formats.text._plain_cells", return_value=None):
        careful = outcome()
    assert outcome() == careful


@settings(max_examples=60)
@given(
    source=st.sampled_from([TABLE.to_csv(index=False), FRAME.to_json()]),
    edits=st.lists(
        st.tuples(st.floats(0, 1), st.integers(0, 9), st.binary(max_size=3)), max_size=3
    ),
)
def test_damage_gives_a_message_or_sound_sites_but_never_a_traceback(folder, source, edits):
    data = bytearray(source.encode())
    for share, length, replacement in edits:
        start = int(share * len(data))
        data[start : start + length] = replacement
    (folder / "sites.txt").write_bytes(data)
    with contextlib.suppress(InputError):
        sites = read(folder / "sites.txt", FRAME).sites
        assert sites["id"].is_unique
        assert np.isfinite(coordinates(sites)).all()


@given(
    parts=st.tuples(st.integers(0, 179), st.integers(0, 59), st.integers(0, 5999)),
    letter=st.sampled_from("EW"),
    form=st.sampled_from(
        ["{0}°{1}'{2}\"{3}", "{3} {0} {1} {2}", "{0}{3}{1:02}'{2}\"", "{0}:{1}:{2} {3}"]
    ),
)
def test_an_angle_is_read_back(parts, letter, form):
    degrees, minutes, seconds = parts[0], parts[1], parts[2] / 100
    expected = (degrees + minutes / 60 + seconds / 3600) * (1 if letter == "E" else -1)
    text = form.format(degrees, minutes, seconds, letter)
    assert parse_angle(text) == (pytest.approx(expected), letter)
