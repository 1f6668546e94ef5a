"""A project's steps and variants are kept in project.json, which is written whole at each step."""

import os
import re
import shutil
import threading
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import msgspec
from msgspec.structs import replace

from planner.core.errors import InputError
from planner.plan.atomic import BusyError, holding, is_vacant
from planner.project.migration import migrated
from planner.project.questions import question_of
from planner.project.state import MANIFEST, RESULTS, VARIANTS, Edit, Manifest, State, Step

FORMAT_VERSION = 3
_MOST_UNDONE = 100


class History:
    """A `History` keeps others out of its folder, which goes again if nothing is saved."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder.absolute()
        self.manifest = Manifest(FORMAT_VERSION, [Step("", State())])
        self._saving = threading.RLock()
        with ExitStack() as stack:
            try:
                is_busy = stack.enter_context(holding(self.folder))
            except BusyError:
                is_busy = True
            if is_busy:
                raise BusyError(
                    f"{folder} is open in another `planner app`. Use that one, or stop it first."
                )
            if (self.folder / MANIFEST).exists():
                self.manifest = self._read()
            elif not is_vacant(self.folder):
                raise InputError(f"{folder} is not a project and is not empty. Choose another.")
            self.close = stack.pop_all().close

    @property
    def step(self) -> Step:
        """This is the present step."""
        return self.manifest.steps[self.manifest.at]

    @property
    def state(self) -> State:
        """This is the present state."""
        return self.step.state

    def commit(self, step: Step) -> None:
        """Save a step after the present one, and delete the results that no step has any more."""
        steps = [*self.manifest.steps[: self.manifest.at + 1], step][-_MOST_UNDONE - 1 :]
        self.save(steps=steps, at=len(steps) - 1)
        wanted = {each.result.id for each in self.all_steps() if each.result}
        for folder in (self.folder / RESULTS).glob("*"):
            if re.fullmatch(r"\d+-[0-9a-f]{6}", folder.name) and folder.name not in wanted:
                shutil.rmtree(folder, ignore_errors=True)

    def all_steps(self) -> list[Step]:
        """Return the variants, and then the steps from the first to the last."""
        return [*self.manifest.variants.values(), *self.manifest.steps]

    def variant(self, number: Any) -> Step:
        """Return the variant of a number, or refuse the number."""
        if not isinstance(number, int) or number not in self.manifest.variants:
            raise InputError("That variant is gone.")
        return self.manifest.variants[number]

    def variant_folder(self, number: int) -> Path:
        """Return the folder of a variant's plan."""
        return self.folder / VARIANTS / str(number)

    def save(self, **changes: Any) -> None:
        """Write the manifest with these changes, which take effect once they are on the disk."""
        pool: dict[int, tuple[int, Edit]] = {}

        def packed(step: Step) -> Step:
            places = [pool.setdefault(id(each), (len(pool), each))[0] for each in step.state.edits]
            return replace(step, state=replace(step.state, edits=[]), edits=places)

        with self._saving:
            manifest = replace(self.manifest, **changes)
            stored = _with_steps(manifest, packed)
            stored.edits = [edit for _, edit in pool.values()]
            draft = self.folder / f".{MANIFEST}.draft"
            with draft.open("wb") as file:
                file.write(msgspec.json.encode(stored) + b"\n")
                file.flush()
                os.fsync(file.fileno())
            draft.replace(self.folder / MANIFEST)
            self.manifest = manifest

    def _read(self) -> Manifest:
        path = self.folder / MANIFEST

        def unpacked(step: Step) -> Step:
            question_of(step.state.within(self.folder))
            edits = [manifest.edits[place] for place in step.edits]
            return Step(step.label, replace(step.state, edits=edits), step.result)

        try:
            stored = msgspec.json.decode(path.read_bytes())
            if (version := stored["format_version"]) > FORMAT_VERSION:
                raise InputError(
                    f"{path} has format version {version}, and this planner reads versions up to "
                    f"{FORMAT_VERSION}. Upgrade planner to open it."
                )
            if version < FORMAT_VERSION:
                return replace(migrated(stored, self.folder), format_version=FORMAT_VERSION)
            manifest = msgspec.convert(stored, Manifest, str_keys=True)
            return replace(
                _with_steps(manifest, unpacked), at=range(len(manifest.steps))[manifest.at]
            )
        except InputError:
            raise
        except (ValueError, LookupError, TypeError, AttributeError, RecursionError) as error:
            raise InputError(
                f"{path} is damaged ({error!r}). To start again from its tables, give "
                "`planner app` the folder's sites.csv, users.csv and scenario.toml."
            ) from None


def _with_steps(manifest: Manifest, change: Callable[[Step], Step]) -> Manifest:
    variants = {number: change(step) for number, step in manifest.variants.items()}
    return replace(manifest, steps=[*map(change, manifest.steps)], variants=variants)
