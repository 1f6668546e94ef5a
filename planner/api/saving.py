"""The plan that callers get, which can write its own folder."""

import importlib
import importlib.util
from os import PathLike
from pathlib import Path

from planner.core.errors import InputError
from planner.models.dispatch import check
from planner.plan import plan as result
from planner.plan.atomic import replacing
from planner.plan.folder import check_destination, write_tables
from planner.plan.manifest import write_manifest


class Plan(result.Plan):
    """An audited plan. Saving it takes its model and the renderers, which lie above `plan/`."""

    def save(
        self, folder: str | PathLike[str], *, tables_only: bool = False, tiles: str | None = None
    ) -> Path:
        """Audit the plan and write its folder. `tables_only` leaves out the pages and GIS files."""
        if violations := check(self).violations:
            raise InputError(f"The plan does not hold, so it was not saved. {' '.join(violations)}")
        write_folder(self, Path(folder), tables_only=tables_only, tiles=tiles)
        return Path(folder)


def write_folder(
    plan: result.Plan, folder: Path, *, tables_only: bool = False, tiles: str | None = None
) -> None:
    """Write an audited plan. An earlier plan there stays whole until this one is."""
    replaced = check_destination(folder)
    try:
        with replacing(folder, replaced) as draft:
            tables = write_tables(plan, draft)
            if not tables_only:
                _write_for_people(plan, draft, tiles)
            write_manifest(plan, draft, tables)
    except OSError as error:
        cause = error.strerror or error
        raise InputError(f"Cannot write {folder}: {cause}. It is as it was.") from error


def _write_for_people(plan: result.Plan, folder: Path, tiles: str | None) -> None:
    from planner.render.gis_files import write_gis_files
    from planner.render.pages import write_pages

    write_gis_files(plan, folder)
    write_pages(plan, folder, tiles=tiles)
    own_files = f"planner.models.{plan.model}.export"
    if importlib.util.find_spec(own_files):
        importlib.import_module(own_files).export(plan, folder)
