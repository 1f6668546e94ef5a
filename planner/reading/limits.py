"""This module limits how much input is accepted. Each limit is tested before the memory is asked
for.
"""

from planner.core.errors import InputError
from planner.core.messages import Blank, Fix, Part
from planner.core.wording import number

MAX_FILE_BYTES = 2 * 2**30
MAX_UNPACKED_BYTES = 2 * 2**30
MAX_DOCUMENT_BYTES = 2**29
"""This is for GeoJSON and KML, which take about ten times their size in memory."""
MAX_ROWS = 10_000_000
MAX_LINK_ROWS = 30_000_000
MAX_COLUMNS = 2_000
MAX_RASTER_CELLS = 2_000_000_000


_CUT_IT_DOWN = "Export the study area alone."
_CLIP = Fix("To choose a smaller area", clip=Blank("WEST,SOUTH,EAST,NORTH"))


def check_file_size(name: str, size_bytes: int) -> None:
    """Refuse a file that is too large."""
    _check(name, size_bytes / 2**30, MAX_FILE_BYTES / 2**30, "GiB", _CUT_IT_DOWN)


def check_unpacked_size(name: str, size_bytes: int) -> None:
    """Refuse an archive that unpacks to too much."""
    most = MAX_UNPACKED_BYTES / 2**30
    _check(name, size_bytes / 2**30, most, "GiB when unpacked", _CUT_IT_DOWN, is_all=False)


def check_document_size(name: str, size_bytes: int) -> None:
    """Refuse a file of JSON, KML or GPX that is too large."""
    advice = "Save it as a GeoPackage or as CSV, which may be larger."
    _check(name, size_bytes / 2**20, MAX_DOCUMENT_BYTES / 2**20, "MiB", advice)


def check_rows(name: str, rows: int, role: str) -> None:
    """Refuse a table of too many rows."""
    most = MAX_LINK_ROWS if role == "links" else MAX_ROWS
    _check(name, rows, most, "rows", _CUT_IT_DOWN, is_all=False)


def check_raster_cells(name: str, cells: int) -> None:
    """Refuse a window of a raster that has too many pixels."""
    _check(name, cells, MAX_RASTER_CELLS, "pixels in the area", _CLIP)


def check_raster_points(name: str, points: int) -> None:
    """Refuse a raster that would give too many users."""
    blocks = Fix("To add pixels together", cell_m=Blank("METRES"))
    _check(name, points, MAX_ROWS, "pixels with demand", _CLIP, blocks, is_all=False)


def check_columns(name: str, columns: int) -> None:
    """Refuse a table of too many columns."""
    _check(name, columns, MAX_COLUMNS, "columns", "It needs one row for each site, user or link.")


def _check(name: str, size: float, most: float, unit: str, *fix: Part, is_all: bool = True) -> None:
    """Refuse a `size` above the `most`. It is only told if it `is_all`, and not a running count."""
    if size > most:
        has = f"{number(size, 3)} {unit}, which is more" if is_all else "more"
        limit = number(most) if is_all else f"{number(most)} {unit}"
        raise InputError(f"{name} has {has} than the limit of {limit}. ", *fix)
