"""Each limit refuses what is beyond it. They are lowered here, so that the files stay small."""

import gzip
import zipfile

import pytest

from planner.core.errors import InputError
from planner.reading import limits
from tests.reading.test_formats import saved
from tests.reading.town import TABLE, prepared, read, refusal


@pytest.mark.parametrize(
    ("limit", "suffix"),
    [
        *(("MAX_ROWS", suffix) for suffix in ("csv", "xlsx", "geojson", "gpkg", "parquet", "kml")),
        *(("MAX_FILE_BYTES", suffix) for suffix in ("csv", "xlsx", "gpkg")),
        *(("MAX_UNPACKED_BYTES", suffix) for suffix in ("xlsx", "parquet")),
        *(("MAX_DOCUMENT_BYTES", suffix) for suffix in ("geojson", "kml")),
        *(("MAX_COLUMNS", suffix) for suffix in ("csv", "geojson")),
    ],
)
def test_a_file_beyond_a_limit_is_refused(tmp_path, monkeypatch, limit, suffix):
    monkeypatch.setattr(limits, limit, 2)
    assert "the limit" in refusal(saved(tmp_path, suffix))


def test_an_archive_that_unpacks_to_too_much_is_refused(tmp_path, write, monkeypatch):
    monkeypatch.setattr(limits, "MAX_UNPACKED_BYTES", 10_000)
    table = b"lon,lat\n" + b"8.5,47.3\n" * 2_000
    with zipfile.ZipFile(tmp_path / "a.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("a.csv", table)
    for path in (tmp_path / "a.zip", write(gzip.compress(table), "a.csv.gz")):
        assert "GiB when unpacked" in refusal(path)


def test_too_many_links_are_refused(write, monkeypatch):
    monkeypatch.setattr(limits, "MAX_LINK_ROWS", 1)
    assert "limit of 1 rows" in refusal(TABLE, TABLE, links=write("site,user\n7,7\n7,007\n"))


def test_too_fine_a_grid_is_refused():
    with pytest.raises(InputError, match="Use larger pixels"):
        prepared(read(TABLE, cell_m=0.01))
