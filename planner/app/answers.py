"""A result is put in the form that the page shows: its panel, its map and its proposals."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

import numpy as np

from planner.api.what_if import difference
from planner.app import advice
from planner.app.view import Answer, Marks, Proposal
from planner.core.clock import NEVER, Deadline
from planner.core.errors import InputError
from planner.geo.space import coordinates
from planner.plan.folder import as_json
from planner.plan.presentation import lead_and_rest
from planner.project.questions import Question
from planner.project.results import Result
from planner.radio.earth import STATIONS
from planner.reading.inputs import Inputs
from planner.reading.settings import TerrainSettings
from planner.reading.sources import Sources
from planner.render.maps.payload import scene_data
from planner.render.maps.plan_scene import inputs_scene

_MOST_MARKS = 2_000
"""The map marks at most this many changes of each kind, although all are counted."""


def drawn(
    result: Result[Any], name: str, *, quick: bool = False, deadline: Deadline = NEVER
) -> tuple[Answer, bytes, bool]:
    """Return the panel and the map of the result of an id, and whether that map is a sketch."""
    presentation, assumed = result.present(), result.assumed()
    scene, (lead, rest) = (
        result.scene(presentation, quick, deadline),
        lead_and_rest(presentation.verdict),
    )
    for caveat in result.caveats():
        rest = rest.replace(caveat.text, "").strip()
    answer = result.standing() | {
        "id": name,
        "name": result.named(name),
        "verdict": (lead, rest),
        "figures": [
            {"label": label, "value": value, "parts": lead_and_rest(value)}
            for label, value in presentation.figures
        ],
        "assumed": [advice.parts(each) for each in assumed],
        "attention": [advice.parts(each) for each in presentation.attention if each not in assumed],
        "offers": [
            [{"label": label, "edit": edit}, f" {said}"] for label, edit, said in result.offers()
        ],
    }
    is_sketch = quick and presentation.signal_map is not None
    return cast(Answer, as_json(answer)), encoded(scene and scene_data(scene)), is_sketch


def inputs_drawn(sources: Sources | None, terrain: Path | None) -> tuple[bytes, str | None]:
    """Return the map of unsolved tables, and why their terrain is missing from it, if it is."""
    if sources is None or not any(f.geometry.notna().any() for f in (sources.sites, sources.users)):
        return encoded(None), None
    inputs = Inputs(
        sources.sites, sources.users, TerrainSettings(terrain=str(terrain or "") or None)
    )
    try:
        return encoded(scene_data(inputs_scene(inputs))), None
    except InputError as error:
        flat = inputs_scene(replace(inputs, settings=TerrainSettings()))
        return encoded(scene_data(flat)), error.message


def encoded(data: Any) -> bytes:
    """Return a value as compact JSON."""
    return json.dumps(data, separators=(",", ":"), allow_nan=False).encode()


def changes(before: Result[Any], after: Result[Any]) -> dict[str, Marks] | None:
    """Return how many sites and users differ between two results in each way, and where."""
    old, new = before.tables(), after.tables()
    if old is None or new is None or (old[0].crs is None) != (new[0].crs is None):
        return None
    marks: dict[str, Marks] = {}
    for kind, xy in vars(difference((old[0], new[0]), (old[1], new[1]))).items():
        placed = xy[np.isfinite(xy).all(axis=1)]
        marks[kind] = {"count": len(xy), "at": placed[:: 1 + len(placed) // _MOST_MARKS].tolist()}
    return marks


def proposal(result: Result[Any], site: str, question: Question) -> Proposal:
    """Return a site that a result placed, with every figure that keeps it as it was proposed."""
    if (found := result.proposal(site)) is None:
        raise InputError(f"The project has no site {site}.")
    cells, cost = found
    # It may be dragged off its mast, and no other question knows the types that can be built.
    names = [f.name for f in question.model.site_columns if f.name not in ("mast", "status")]
    kept, cells = [], cells.assign(height_m=cells.get("antenna_height_m"))  # A UAV's, as a cell.
    for (_, cell), xy in zip(cells.filter(names).iterrows(), coordinates(cells), strict=True):
        values = {k: v for k, v in cell.dropna().items() if k != "type" or v in STATIONS}
        values |= {"status": "on"} if question.own_sites else {}
        kept.append({"position": xy.tolist(), "values": as_json(values, spell_infinity=True)})
    return {"id": site, "sites": kept, "cost": cost}
