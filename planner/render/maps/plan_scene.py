"""The scene of a plan: what all models share, and the model's own layers."""

import numpy as np
import shapely
from scipy.spatial import KDTree

from planner.core.arrays import Flags, Floats
from planner.core.wording import count, number
from planner.geo.space import Space, coordinates
from planner.plan.plan import Plan
from planner.plan.presentation import Presentation
from planner.render.facts import (
    NEAR_LIMIT,
    numbers,
    site_rows,
    user_demand,
    user_facts,
    utilisation,
)
from planner.render.maps.model_layers import model_overlay
from planner.render.maps.scene import (
    MOST_COLOURED_SITES,
    Drawing,
    Integers,
    Key,
    Mark,
    Overlay,
    Projection,
    Scene,
)
from planner.render.markup import sentence_case
from planner.render.scales import ALERT, CATEGORIES, GREY, INK, MUTED

_MOST_SPOKES = 5_000
_MOST_SPOKES_SHOWN = 1_200
_IDLE_SITES_SHOWN = (40, 2_000)
_LEAST_EXTENT_M = 100.0


def plan_scene(plan: Plan, presentation: Presentation) -> Scene:
    return _Builder(plan, presentation).scene()


class _Builder:
    def __init__(self, plan: Plan, presentation: Presentation) -> None:
        self.plan, self.presentation = plan, presentation
        self.site_places, user_places = coordinates(plan.sites), coordinates(plan.users)
        places = np.vstack([self.site_places, user_places])
        self.projection = Projection.around(Space.of(plan.users), places[_placed(places)])
        self.site_xy = self.projection.points(self.site_places)
        self.user_xy = self.projection.points(user_places)
        self.on = plan.sites["on"].to_numpy(dtype=bool) & _placed(self.site_xy)
        self.site_of_user = site_rows(plan)
        # One spare entry, which row -1 (unserved) lands on.
        self.site_classes = np.zeros(len(plan.sites) + 1, dtype=int)
        self.site_classes[np.flatnonzero(self.on)] = tell_neighbours_apart(self.site_xy[self.on])

    def scene(self) -> Scene:
        own = [
            model_overlay(f"model-{index}", layer, self.projection, self.user_xy)
            for index, layer in enumerate(self.presentation.layers)
        ]
        # Colour can say one thing at a time: the model's meaning wins over "which site".
        shown = [drawing for overlay in own if overlay.shown for drawing in overlay.drawings]
        served = int((self.site_of_user >= 0).sum())
        recoloured = sum(len(each) for each in shown if each.mark == "dot") >= max(1, served)
        markers = [each for each in shown if each.mark == "marker"]
        plain = recoloured or bool(markers) or any(len(each.colours) > 1 for each in shown)
        coverage = self._coverage(plain)
        if markers:
            self._tint(coverage.drawings[0], markers[0])
        overlays = [
            *self._sites(),
            self._load(shown=not markers),
            coverage,
            *own,
            *self._demand(shown=not recoloured, plain=plain and not recoloured),
            self._spokes(plain),
            self._baseline(),
        ]
        return Scene(
            self.projection,
            self._bounds(coverage.drawings[0]),
            [overlay for overlay in overlays if any(map(len, overlay.drawings))],
            self.plan.sites["id"].tolist(),
            self.site_xy,
            _usual_reach(coverage.drawings[0]),
        )

    def _site_marks(self, mark: Mark, colour: str, chosen: Flags) -> Drawing:
        return Drawing(mark, [colour], xy=self.site_xy[chosen], site=np.flatnonzero(chosen))

    def _sites(self) -> list[Overlay]:
        noun, off = self.presentation.site_noun, ~self.on & _placed(self.site_xy)
        on_marks, off_marks = (
            self._site_marks("site", INK, self.on),
            self._site_marks("ring", GREY, off),
        )
        # Unused candidates can far outnumber the plan's own sites, and bury them.
        most_off = np.clip(3 * len(on_marks), *_IDLE_SITES_SHOWN)
        few_off = bool(len(off_marks) <= most_off or not self.on.any())
        return [
            Overlay("on", f"{count(len(on_marks), noun)} on", [on_marks]),
            Overlay("off", f"{count(len(off_marks), noun)} off", [off_marks], shown=few_off),
        ]

    def _load(self, *, shown: bool) -> Overlay:
        shares, keys = utilisation(self.plan, self.presentation), []
        if np.isfinite(shares[self.on]).any():
            note = "Share of the tightest limit in use."
            classes = (shares >= NEAR_LIMIT).astype(int)
            if classes[self.on].any():
                keys = [Key("gauge", ALERT, f"{NEAR_LIMIT:.0%} or more")]
        else:
            load = numbers(self.plan.sites, "load")
            most = np.nanmax(load[self.on], initial=0)
            note = f"A full ring is the highest load, {number(most, 4)}."
            shares, classes = load / (most or np.nan), np.zeros(len(load), dtype=int)
        chosen = self.on & np.isfinite(shares)
        gauges = self._site_marks("gauge", INK, chosen)
        gauges.colours.append(ALERT)
        gauges.classes, gauges.amounts = classes[chosen], shares[chosen].clip(0, 1)
        return Overlay("load", "Load", [gauges], keys, note, shown)

    def _disks(self, mark: Mark, colour: str, radius_m: Floats, on: Flags) -> Drawing:
        rows = np.flatnonzero(on & np.isfinite(radius_m) & (radius_m > 0))
        centres, half_axes = self.projection.disks(self.site_places[rows], radius_m[rows])
        return Drawing(mark, [colour], xy=centres, half_axes=half_axes, site=rows)

    def _by_site(self, drawing: Drawing, plain: bool) -> Drawing:
        if not plain:
            drawing.plain = drawing.colours[0]
            drawing.colours, drawing.classes = list(CATEGORIES), self.site_classes[drawing.site]
        return drawing

    def _coverage(self, plain: bool) -> Overlay:
        note = ""
        if (areas := self.presentation.coverage) is None:
            drawing = self._disks("cover", GREY, numbers(self.plan.sites, "radius_m"), self.on)
            if "distance_m" in self.plan.tables.get("links", ()):
                note = "Radii are measured along the given links, so disks overstate the reach."
        else:
            rows = np.flatnonzero(~(areas.isna() | areas.is_empty))
            shapes = self.projection.shapes(areas.to_numpy()[rows])
            drawing = Drawing("cover", [GREY], shapes=shapes, site=rows)
        return Overlay("coverage", "Coverage", [self._by_site(drawing, plain)], note=note)

    def _tint(self, coverage: Drawing, markers: Drawing) -> None:
        """A site that stands under a marker covers in that marker's colour."""
        assert markers.xy is not None and markers.classes is not None
        classes = dict(zip(map(tuple, markers.xy), markers.classes + 1, strict=True))
        coverage.colours = [GREY, *markers.colours]
        coverage.classes = np.array(
            [classes.get(tuple(xy), 0) for xy in self.site_xy[coverage.site]], int
        )

    def _demand(self, *, shown: bool, plain: bool) -> list[Overlay]:
        facts, demand = user_facts(self.plan, self.presentation), user_demand(self.plan)

        def users(mark: Mark, colour: str, chosen: Flags) -> Drawing:
            rows = np.flatnonzero(chosen & _placed(self.user_xy))
            drawing = Drawing(mark, [colour], xy=self.user_xy[rows], amounts=demand[rows])
            drawing.site, drawing.facts = self.site_of_user[rows], facts.iloc[rows]
            drawing.ids = self.plan.users["id"].iloc[rows].tolist()
            return drawing

        served = self._by_site(
            users("dot", GREY if plain else CATEGORIES[0], self.site_of_user >= 0), plain
        )
        unserved = users("cross", ALERT, self.site_of_user < 0)
        noun = self.presentation.user_noun
        when = ", once you zoom in" if self.on.sum() > MOST_COLOURED_SITES else ""
        note = "" if plain else f"Coloured by {self.presentation.site_noun}{when}."
        return [
            Overlay("demand", f"{count(len(served), noun)} served", [served], [], note, shown),
            Overlay("unserved", f"{count(len(unserved), noun)} unserved", [unserved]),
        ]

    def _spokes(self, plain: bool) -> Overlay:
        users = np.flatnonzero(self.site_of_user >= 0)
        users = users[: 0 if len(users) > _MOST_SPOKES else None]
        ends = np.stack([self.user_xy[users], self.site_xy[self.site_of_user[users]]], axis=1)
        placed = np.isfinite(ends).all(axis=(1, 2))
        lines = Drawing("spoke", [GREY], shapes=shapely.linestrings(ends[placed]))
        lines.site = self.site_of_user[users[placed]]
        title = sentence_case(f"{self.presentation.user_noun} to {self.presentation.site_noun}")
        shown = len(lines) <= _MOST_SPOKES_SHOWN
        return Overlay("spokes", title, [self._by_site(lines, plain)], shown=shown)

    def _baseline(self) -> Overlay:
        sites = self.plan.sites
        on = (numbers(sites, "baseline_on") > 0) & _placed(self.site_xy)
        drawings = [
            self._disks("before", MUTED, numbers(sites, "baseline_radius_m"), on),
            self._site_marks("site", MUTED, on),
        ]
        method = self.plan.details.get("baseline", {}).get("method", "baseline")
        note = f"{count(int(on.sum()), self.presentation.site_noun)} on."
        return Overlay("baseline", f"Before: {method}", drawings, note=note, shown=False)

    def _bounds(self, coverage: Drawing) -> Floats:
        """Around the users and the sites that are on, and as much coverage as fits a margin."""
        points = np.vstack([self.user_xy, self.site_xy[self.on]])
        points = points[_placed(points)]
        if not len(points) or not self.on.any():
            points = np.vstack([points, self.site_xy[_placed(self.site_xy)]])
        low, high = points.min(axis=0), points.max(axis=0)
        extent = (high - low).max() or _LEAST_EXTENT_M
        if len(coverage):
            reach = _reach(coverage)
            low = np.clip(reach[0], low - 0.2 * extent, low)
            high = np.clip(reach[1], high, high + 0.2 * extent)
        margin = np.maximum(0.02 * extent, (0.2 * extent - (high - low)) / 2)
        return np.array([low - margin, high + margin])


def _placed(xy: Floats) -> Flags:
    return np.asarray(np.isfinite(xy).all(axis=1))


def _usual_reach(coverage: Drawing) -> float | None:
    if not len(coverage):
        return None
    if coverage.half_axes is not None:
        return float(np.median(coverage.half_axes))
    return float(np.sqrt(np.median(shapely.area(coverage.shapes)) / np.pi))


def _reach(coverage: Drawing) -> Floats:
    if coverage.xy is None or coverage.half_axes is None:
        return np.reshape(shapely.total_bounds(coverage.shapes), (2, 2))
    low, high = coverage.xy - coverage.half_axes, coverage.xy + coverage.half_axes
    return np.array([low.min(axis=0), high.max(axis=0)])


def tell_neighbours_apart(xy: Floats) -> Integers:
    """Greedy colouring: each point takes the colour whose nearest use so far is furthest away."""
    classes = np.full(len(xy), -1)
    if not len(xy):
        return classes
    _, nearest = KDTree(xy).query(xy, k=list(range(1, min(len(xy), 13) + 1)))
    for point, neighbours in enumerate(nearest):
        taken = list(dict.fromkeys(used for used in classes[neighbours].tolist() if used >= 0))
        free = (candidate for candidate in range(len(CATEGORIES)) if candidate not in taken)
        classes[point] = next(free, taken[-1] if taken else 0)
    return classes
