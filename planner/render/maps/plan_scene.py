"""A plan's scene holds what all models share, and the model's own layers."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import shapely
from scipy.spatial import KDTree

from planner.core.arrays import Flags, Floats
from planner.core.clock import NEVER, Deadline
from planner.core.wording import count, number, sentence_case
from planner.geo.raster import Raster
from planner.geo.space import Space, coordinates
from planner.models.covering.audit import numbers
from planner.plan.plan import Outcome
from planner.plan.presentation import Presentation, SignalMap
from planner.reading.inputs import Inputs
from planner.reading.settings import TerrainSettings
from planner.render.facts import (
    NEAR_LIMIT,
    assignment_rows,
    site_facts,
    site_rows,
    user_demand,
    user_facts,
    users_per_site,
    utilisation,
)
from planner.render.maps.model_layers import model_overlay
from planner.render.maps.rasters import surface_overlay, terrain_overlay
from planner.render.maps.scene import (
    MOST_COLOURED_SITES,
    Drawing,
    Integers,
    Key,
    Mark,
    Overlay,
    Projection,
    Scene,
    Sites,
)
from planner.render.scales import (
    ALERT,
    CATEGORIES,
    GREY,
    INK,
    LOAD_COLOURS,
    LOAD_LABELS,
    MUTED,
    load_classes,
)

_MOST_SPOKES = 5_000
_MOST_SPOKES_SHOWN = 1_200
_IDLE_SITES_SHOWN = (40, 2_000)
_MOST_USERS_OVER_RASTER = 3_000
_LEAST_EXTENT_M = 5_000.0
_HOLLOW = "#ffffff"


def plan_scene(
    plan: Outcome, presentation: Presentation, *, quick: bool = False, deadline: Deadline = NEVER
) -> Scene:
    """Return a plan's scene. A `quick` one leaves out signal rasters, footprints and paths."""
    if not (quick and presentation.signal_map):
        return _Builder(plan, presentation, deadline).scene()
    builder = _Builder(plan, replace(presentation, signal_map=None, paths=None))
    builder.antennas = plan.sites
    scene = builder.scene()
    # Disks would misstate what a radio covers.
    scene.overlays = [each for each in scene.overlays if each.name not in ("coverage", "spokes")]
    return scene


def inputs_scene(inputs: Inputs) -> Scene:
    """Return the scene of sites and users as they were read, over any terrain."""
    is_on = ~inputs.sites.reindex(columns=["status"])["status"].isin(["off"])
    sites, users = inputs.sites.assign(on=is_on), inputs.users.assign(site=None)
    site_columns, user_columns = (
        {name: name for name in frame if name != frame.geometry.name} for frame in (sites, users)
    )
    shown = Presentation("", [], site_columns=site_columns, user_columns=user_columns)
    builder = _Builder(Outcome(sites=sites, users=users, objective=0.0), shown)
    builder.antennas = sites
    if (settings := TerrainSettings.of(inputs.settings)).terrain:
        from planner.network.ground import Ground

        places = np.vstack([coordinates(sites), coordinates(users)])
        space = builder.projection.space
        builder.terrain = Ground.read(settings, places[_placed(places)], space, []).terrain
    scene = builder.scene()
    scene.sites.facts = scene.sites.facts.drop(columns="Users")
    for overlay in scene.overlays:
        if overlay.name == "on":
            overlay.title = count(int(is_on.sum()), "site")
        elif overlay.name == "unserved":
            [drawing] = overlay.drawings
            overlay.name, overlay.title = "demand", count(len(users), "user")
            overlay.drawings = [replace(drawing, mark="dot", colours=[CATEGORIES[0]], site=None)]
    scene.overlays = [o for o in scene.overlays if o.name in ("on", "off", "demand", "terrain")]
    return scene


class _Builder:
    def __init__(
        self, plan: Outcome, presentation: Presentation, deadline: Deadline = NEVER
    ) -> None:
        self.plan, self.presentation = plan, presentation
        self.site_places, user_places = coordinates(plan.sites), coordinates(plan.users)
        places = np.vstack([self.site_places, user_places])
        self.projection = Projection.around(Space.of(plan.users), places[_placed(places)])
        self.site_xy = self.projection.points(self.site_places)
        self.user_xy = self.projection.points(user_places)
        self.on = plan.sites["on"].to_numpy(dtype=bool) & _placed(self.site_xy)
        self.site_of_user: Integers = site_rows(plan)
        self.assignments = assignment_rows(plan)
        self.periods = periods = presentation.periods
        if periods:
            self.on = periods.on.any(axis=1) & _placed(self.site_xy)
            if periods.user_site is not None:
                self.site_of_user = periods.user_site[:, periods.first]
        compute_map = presentation.signal_map
        self.signal_map = compute_map(deadline) if compute_map else SignalMap([])
        self.paths = presentation.paths() if presentation.paths else None
        self.antennas = self.paths.antennas if self.paths else pd.DataFrame(index=plan.sites.index)
        self.terrain = self.paths.terrain if self.paths else _kept_terrain(plan)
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
        markers = [each for each in shown if each.mark == "marker" and self._marks_sites(each)]
        plain = recoloured or bool(markers) or any(len(each.colours) > 1 for each in shown)
        surfaces = [
            surface_overlay(f"surface-{index}", surface)
            for index, surface in enumerate(self.signal_map.surfaces)
        ]
        if self.periods and len(self.periods.labels) > 1:
            for overlay in surfaces:
                overlay.title += f" at {self.periods.labels[self.periods.first]}"
        under = {surface.kind for surface in self.signal_map.surfaces if surface.shown}
        # The rings of a mast's cells would hide each other.
        sectored = np.isfinite(numbers(self.antennas, "azimuth_deg")).any()
        plain = plain or bool(self.periods) or bool(under - {"site"})
        coverage = self._coverage(plain)
        coverage.shown = not under and not (self.periods and self.signal_map.surfaces)
        # Footprints lie many deep in a city, and would bury a model's arrows.
        has_arrows = any(drawing.arrows for overlay in own for drawing in overlay.drawings)
        coverage.shown &= self.signal_map.footprints is None or not has_arrows
        if markers:
            self._tint(coverage.drawings[0], markers[0])
        overlays = [
            *surfaces,
            *self._sites(plain),
            *([] if self.periods else [self._load(shown=not markers and not sectored)]),
            coverage,
            *own,
            *self._demand(shown=not recoloured, plain=plain and not recoloured),
            *([] if self.periods else self._spokes(plain, shown=not under)),
            self._baseline(),
            *([terrain_overlay(self.terrain)] if self.terrain else []),
        ]
        sites = Sites(
            self.plan.sites["id"].tolist(),
            self.site_xy,
            self.periods.on[:, self.periods.first]
            if self.periods
            else self.plan.sites["on"].to_numpy(dtype=bool),
            self.site_classes[:-1],
            users_per_site(self.plan),
            site_facts(self.plan, self.presentation),
        )
        return Scene(
            self.projection,
            self._bounds(coverage.drawings[0], [each for each in shown if each.arrows]),
            [overlay for overlay in overlays if overlay.image or any(map(len, overlay.drawings))],
            sites,
            _usual_reach(coverage.drawings[0]),
            self.presentation.site_noun,
            self.presentation.user_noun,
            self.paths,
            self.periods,
            self.assignments,
        )

    def _site_marks(self, mark: Mark, colour: str, chosen: Flags) -> Drawing:
        return Drawing(mark, [colour], xy=self.site_xy[chosen], site=np.flatnonzero(chosen))

    def _sectors(self, colour: str, chosen: Flags) -> list[Drawing]:
        """Return the sectors. Those that face one way from one mast lie one behind another."""
        azimuth_deg = numbers(self.antennas, "azimuth_deg") % 360
        chosen = chosen & np.isfinite(azimuth_deg)
        if not chosen.any():
            return []
        beamwidth_deg = np.nan_to_num(numbers(self.antennas, "beamwidth_deg"), nan=65)
        facing = pd.DataFrame(np.column_stack([self.site_xy, azimuth_deg // 20]))
        behind = facing.groupby([0, 1, 2], dropna=False).cumcount(ascending=False).to_numpy()
        sectors = self._site_marks("sector", colour, chosen)
        sectors.angles_deg = np.column_stack([azimuth_deg, beamwidth_deg.clip(20, 120)])[chosen]
        sectors.amounts = 1 + 0.35 * behind[chosen].clip(max=4)
        return [sectors]

    def _sites_by_period(self) -> list[Overlay]:
        assert self.periods
        noun, placed = sentence_case(self.presentation.site_noun), _placed(self.site_xy)
        all_round = np.isnan(numbers(self.antennas, "azimuth_deg"))
        awake = [self._site_marks("site", INK, self.on & all_round), *self._sectors(INK, self.on)]
        classes = load_classes(self.periods.load[:, self.periods.first])
        for drawing in awake:
            drawing.colours, drawing.classes = list(LOAD_COLOURS), classes[drawing.site]
            drawing.by_load = True
        awake.append(self._site_marks("site", INK, self.on & ~all_round))
        sleeps = placed & ~self.periods.on.all(axis=1)
        asleep = [self._site_marks("ring", GREY, sleeps), *self._sectors(_HOLLOW, sleeps)]
        used = np.unique(load_classes(self.periods.load[self.periods.on]))
        keys = [Key("site", LOAD_COLOURS[each], LOAD_LABELS[each]) for each in used]
        awake = [replace(each, when="on") for each in awake]
        return [
            Overlay("on", f"{noun}s on", awake, keys, "Coloured by load."),
            Overlay("off", f"{noun}s off", [replace(each, when="off") for each in asleep]),
        ]

    def _sites(self, plain: bool) -> list[Overlay]:
        if self.periods:
            return self._sites_by_period()
        noun, off = self.presentation.site_noun, ~self.on & _placed(self.site_xy)
        on_marks, off_marks = (
            self._site_marks("site", INK, self.on),
            self._site_marks("ring", GREY, off),
        )
        # Unused candidates can far outnumber the plan's own sites, and bury them.
        most_off = np.clip(3 * len(on_marks), *_IDLE_SITES_SHOWN)
        few_off = bool(len(off_marks) <= most_off or not self.on.any())
        working = [
            on_marks,
            *(self._by_site(each, plain) for each in self._sectors(MUTED, self.on)),
        ]
        idle = [off_marks, *self._sectors(_HOLLOW, off)]
        return [
            Overlay("on", f"{count(len(on_marks), noun)} on", working),
            Overlay("off", f"{count(len(off_marks), noun)} off", idle, shown=few_off),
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
            label = self.presentation.site_columns.get("load", "Demand")
            note = f"{label}: a full ring is the most, {number(most, 4)}."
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
        areas = self.presentation.coverage
        if (areas := self.signal_map.footprints if areas is None else areas) is None:
            drawing = self._disks("cover", GREY, numbers(self.plan.sites, "radius_m"), self.on)
            if "distance_m" in self.plan.tables.get("links", ()):
                note = "Radii are measured along the given links, so disks overstate the reach."
        else:
            rows = np.flatnonzero(~(areas.isna() | areas.is_empty))
            shapes = self.projection.shapes(areas.to_numpy()[rows])
            drawing = Drawing("cover", [GREY], shapes=shapes, site=rows)
        drawing.when = "on" if self.periods else None
        title = self.presentation.coverage_title
        return Overlay("coverage", title, [self._by_site(drawing, plain)], note=note)

    def _tint(self, coverage: Drawing, markers: Drawing) -> None:
        """Colour the coverage of each site that stands under a marker like that marker."""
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
            drawing.ids, drawing.user = self.plan.users["id"].iloc[rows].tolist(), rows
            return drawing

        by_period = self.periods.user_site if self.periods else None
        has_site: Any = (self.site_of_user[:, None] if by_period is None else by_period) >= 0
        neutral = MUTED if any(each.shown for each in self.signal_map.surfaces) else GREY
        served = users("dot", neutral if plain else CATEGORIES[0], has_site.any(axis=1))
        served, unserved = (
            self._by_site(served, plain),
            users("cross", ALERT, ~has_site.all(axis=1)),
        )
        if by_period is not None:
            served.when, unserved.when = "served", "unserved"
        if any(each.shown for each in self.signal_map.surfaces):
            shown = shown and len(served) <= _MOST_USERS_OVER_RASTER
        noun = self.presentation.user_noun
        when = ", once you zoom in" if self.on.sum() > MOST_COLOURED_SITES else ""
        note = "" if plain else f"Coloured by {self.presentation.site_noun}{when}."
        who = [count(len(each), noun) for each in (served, unserved)]
        if len(served) + len(unserved) > len(has_site):  # The counts change with the period.
            who = [sentence_case(f"{noun}s")] * 2
        return [
            Overlay("demand", f"{who[0]} served", [served], [], note, shown),
            Overlay("unserved", f"{who[1]} unserved", [unserved]),
        ]

    def _spokes(self, plain: bool, *, shown: bool) -> list[Overlay]:
        links = self.assignments
        if links is None:
            user = np.flatnonzero(self.site_of_user >= 0)
            links = pd.DataFrame({"user": user, "site": self.site_of_user[user]})
            links = links.assign(share=1.0, rank=1)

        def lines(mark: Mark, chosen: pd.DataFrame) -> Drawing:
            chosen = chosen[: 0 if len(chosen) > _MOST_SPOKES else None]
            user, site = chosen["user"].to_numpy(), chosen["site"].to_numpy()
            ends = np.stack([self.user_xy[user], self.site_xy[site]], axis=1)
            placed = np.isfinite(ends).all(axis=(1, 2))
            drawing = Drawing(mark, [GREY], shapes=shapely.linestrings(ends[placed]))
            drawing.site = site[placed]
            if mark == "line":
                drawing.amounts = 1 + 3 * chosen["share"].to_numpy()[placed]
                ids = self.plan.users["id"].to_numpy()[user], self.plan.sites["id"].to_numpy()[site]
                facts = {user_noun: ids[0], sentence_case(site_noun): ids[1]}
                shares = 100 * chosen["share"].to_numpy()
                drawing.facts = pd.DataFrame(facts | {"Share (%)": shares})[placed]
            return self._by_site(drawing, plain)

        user_noun, site_noun = (
            sentence_case(self.presentation.user_noun),
            self.presentation.site_noun,
        )
        serves, whole = links["rank"] == 1, links["share"] > 1 - 1e-9
        spokes, shares = (
            lines("spoke", links[serves & whole]),
            lines("line", links[serves & ~whole]),
        )
        backups = lines("backup", links[~serves])
        few = len(spokes) + len(backups) <= _MOST_SPOKES_SHOWN
        return [
            Overlay("spokes", f"{user_noun} to {site_noun}", [spokes], shown=shown and few),
            Overlay("shares", "Shares of split demand", [shares], note="Wider for a larger share."),
            Overlay("backups", f"{user_noun} to backup", [backups], shown=shown and few),
        ]

    def _baseline(self) -> Overlay:
        sites = self.plan.sites
        on = (numbers(sites, "baseline_on") > 0) & _placed(self.site_xy)
        # Over a signal map, a disk would be read as a footprint.
        has_disk = on & (not self.signal_map.surfaces)
        drawings = [
            self._disks("before", MUTED, numbers(sites, "baseline_radius_m"), has_disk),
            self._site_marks("site", MUTED, on),
        ]
        method = self.plan.details.get("baseline", {}).get("method", "baseline")
        note = f"{count(int(on.sum()), self.presentation.site_noun)} on."
        return Overlay(
            "baseline", f"Before: {method}", drawings, note=note, shown=False, before=True
        )

    def _marks_sites(self, markers: Drawing) -> bool:
        assert markers.xy is not None
        return bool(np.isin(markers.xy @ (1, 1j), self.site_xy @ (1, 1j)).any())

    def _bounds(self, coverage: Drawing, flows: list[Drawing]) -> Floats:
        """Return a box round the users, the sites that are on and the flows, with a margin."""
        ends = (shapely.get_coordinates(each.shapes) for each in flows)
        points = np.vstack([self.user_xy, self.site_xy[self.on], *ends])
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


def _kept_terrain(plan: Outcome) -> Raster | None:
    if not plan.archives:
        return None
    from planner.network.snapshot import Snapshot

    ground = Snapshot.from_archives(plan.archives).ground
    return ground.terrain if ground else None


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
    """Return a colour for each point: the one whose nearest use so far is furthest away."""
    classes = np.full(len(xy), -1)
    if not len(xy):
        return classes
    _, nearest = KDTree(xy).query(xy, k=list(range(1, min(len(xy), 13) + 1)))
    for point, neighbours in enumerate(nearest):
        taken = list(dict.fromkeys(used for used in classes[neighbours].tolist() if used >= 0))
        free = (candidate for candidate in range(len(CATEGORIES)) if candidate not in taken)
        classes[point] = next(free, taken[-1] if taken else 0)
    return classes
