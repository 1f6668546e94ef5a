"""Random edits, file replacements, undos and restarts leave a project like a plain model of it.

The model knows each cell by a key that no file holds, so it never has to find one again.
"""

import random
from typing import NamedTuple

import pandas as pd
import pytest

import planner

CELLS = {
    f"{mast}{sector}": (1000.0 * mast, 500.0 * (mast % 3), 10 * mast + 120 * sector)
    for mast in range(1, 7)
    for sector in range(1 + mast % 3)
}
"""Each cell has its position and its azimuth, which tells it from all the others."""
IDS = {
    "none": lambda keys: {},
    "names": lambda keys: {"id": [f"cell-{key}" for key in keys]},
    "other names": lambda keys: {"Cell ID": [f"LTE{key[::-1]}" for key in keys]},
    "row numbers": lambda keys: {"id": range(1, len(keys) + 1)},
}


class Model(NamedTuple):
    file: tuple
    """These are the keys of the file's cells."""
    edits: tuple = ()
    """Each edit is its number, its kind, its keys and its value."""

    def cells(self):
        """Returns each cell's x, y and radius, by its key."""
        cells = {key: [*CELLS[key][:2], None] for key in self.file}
        for _, kind, keys, value in self.edits:
            there = [key for key in keys if key in cells]
            masts = [cells[key][:2] for key in there]
            for key in list(cells):
                if kind == "move" and cells[key][:2] in masts:
                    cells[key][:2] = value
                elif kind == "change" and key in there:
                    cells[key][2] = value
                elif kind == "delete" and key in there:
                    del cells[key]
            cells |= {keys[0]: [*value, None]} if kind == "add" else {}
        return cells

    def without(self, added):
        edits = (
            (n, kind, [k for k in keys if k not in added], v) for n, kind, keys, v in self.edits
        )
        return self._replace(edits=tuple(each for each in edits if each[2]))


def shown(project):
    """Returns the project's cells as the model has them, and each one's id."""
    sites = project.sites.rename(columns={"Azimuth": "azimuth_deg"})
    by_azimuth = {cell[2]: key for key, cell in CELLS.items()}
    cells, ids = {}, {}
    for row in sites.reindex(
        columns=["id", "geometry", "azimuth_deg", "max_radius_m"]
    ).itertuples():
        key = row.id if pd.isna(row.azimuth_deg) else by_azimuth[float(row.azimuth_deg)]
        radius_m = None if pd.isna(row.max_radius_m) else row.max_radius_m
        cells[key], ids[key] = [row.geometry.x, row.geometry.y, radius_m], row.id
    return cells, ids


def replace_file(project, rng, folder):
    keys = rng.sample(sorted(CELLS), rng.randint(len(CELLS) - 2, len(CELLS)))
    table = pd.DataFrame([CELLS[key] for key in keys], columns=["x", "y", "Azimuth"])
    table.assign(**rng.choice(list(IDS.values()))(keys)).to_csv(folder / "cells.csv", index=False)
    project.add_files(folder / "cells.csv")
    return tuple(keys)


def step(project, model, rng, folder):
    """Makes one random step in both, and returns the model after it."""
    kind = rng.choice(["change", "change", "move", "delete", "add", "take back", "replace", "ask"])
    cells, ids = shown(project)
    keys, place = rng.sample(sorted(cells), 2), [rng.randrange(9000), rng.randrange(2000, 9000)]
    chosen = [ids[key] for key in keys]
    if kind == "replace":
        return model._replace(file=replace_file(project, rng, folder))
    if kind == "ask":
        other = "power" if project.state.question == "predict" else "predict"
        project.edit("ask", question=other)
        return model
    if kind == "take back" and model.edits:
        number, was, keys, _ = gone = rng.choice(model.edits)
        project.edit("take_back", number=number)
        model = model._replace(edits=tuple(each for each in model.edits if each is not gone))
        return model.without(keys if was == "add" else ())
    if kind == "move":
        keys, value = [key for key in cells if cells[key][:2] == cells[keys[0]][:2]], place
        number = project.edit("move_sites", ids=chosen[:1], position=place)
    elif kind == "delete" and len(cells) > 8:
        number, value = project.edit("delete_sites", ids=chosen[:1]), None
        if (keys := keys[:1])[0] not in CELLS:
            return model.without(keys)
    elif kind == "change":
        value = rng.randrange(100, 900)
        number = project.edit("change_sites", ids=chosen, values={"max_radius_m": value})
    else:
        kind, value = "add", place
        number = project.edit("add_sites", sites=[{"position": place}])
        keys = project.tables.ids[number]
    earlier = (each for each in model.edits if each[0] != number)
    return model._replace(edits=(*earlier, (number, kind, keys, value)))


@pytest.mark.parametrize("seed", range(6))
def test_a_project_is_like_its_model_after_every_step(seed, tmp_path):
    rng, project = random.Random(seed), planner.Project(tmp_path / "project")
    models, at = [Model(replace_file(project, rng, tmp_path))], 0
    for _ in range(40):
        roll = rng.random()
        if roll < 0.15 and at > 0:
            project.edit("undo")
            at -= 1
        elif roll < 0.25:
            project.edit("redo")
            at = min(at + 1, len(models) - 1)
        elif roll < 0.35:
            project.close()
            project = planner.Project(tmp_path / "project")
        else:
            models[at + 1 :] = [step(project, models[at], rng, tmp_path)]
            at += 1
        assert shown(project)[0] == models[at].cells()
        assert [each.number for each in project.state.edits] == [e[0] for e in models[at].edits]
        written = pd.read_csv(project.folder / "sites.csv")
        assert sorted(written["x"]) == sorted(x for x, _, _ in models[at].cells().values())
    project.close()
