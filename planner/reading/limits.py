"""How much input is accepted. Each limit is tested before the memory is asked for."""

from planner.core.errors import InputError

MAX_FILE_BYTES = 2 * 2**30
MAX_UNPACKED_BYTES = 2 * 2**30
MAX_DOCUMENT_BYTES = 2**29
"""For GeoJSON and KML, which take about ten times their size in memory."""
MAX_ROWS = 10_000_000
MAX_LINK_ROWS = 30_000_000
MAX_COLUMNS = 2_000
MAX_RASTER_CELLS = 2_000_000_000


def check_file_size(name: str, size_bytes: int) -> None:
    if size_bytes > MAX_FILE_BYTES:
        raise InputError(
            f"{name} is {size_bytes / 2**30:,.1f} GiB, and the limit is "
            f"{MAX_FILE_BYTES / 2**30:g} GiB. Export the study area alone."
        )


def check_unpacked_size(name: str, size_bytes: int) -> None:
    if size_bytes > MAX_UNPACKED_BYTES:
        raise InputError(
            f"{name} unpacks to more than the limit of {MAX_UNPACKED_BYTES / 2**30:g} GiB. "
            "Export the study area alone."
        )


def check_document_size(name: str, size_bytes: int) -> None:
    if size_bytes > MAX_DOCUMENT_BYTES:
        raise InputError(
            f"{name} is {size_bytes / 2**20:,.0f} MiB, and the limit for GeoJSON and KML is "
            f"{MAX_DOCUMENT_BYTES / 2**20:g} MiB. Save it as a GeoPackage or as CSV."
        )


def check_rows(name: str, rows: int, role: str) -> None:
    most = MAX_LINK_ROWS if role == "links" else MAX_ROWS
    if rows > most:
        raise InputError(
            f"{name} has more than the limit of {most:,} rows. Export the study area alone."
        )


def check_raster_cells(name: str, cells: int) -> None:
    if cells > MAX_RASTER_CELLS:
        raise InputError(
            f"{name} has {cells:,} cells in the area, and the limit is {MAX_RASTER_CELLS:,}. "
            "Choose a smaller area with --clip."
        )


def check_raster_points(name: str, points: int) -> None:
    if points > MAX_ROWS:
        raise InputError(
            f"{name} has more than the limit of {MAX_ROWS:,} cells with demand. Choose a smaller "
            "area with --clip, or add cells together with --cell-m."
        )


def check_columns(name: str, columns: int) -> None:
    if columns > MAX_COLUMNS:
        raise InputError(
            f"{name} has {columns:,} columns, and the limit is {MAX_COLUMNS:,}. "
            "It needs one row for each site, user or link."
        )
