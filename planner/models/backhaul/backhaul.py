"""A `Backhaul` finds the clear hops among antennas and hubs, and writes the tree of a plan."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd
from scipy.sparse import csr_array
from scipy.spatial import KDTree

from planner.core.arrays import NONE, Flags, Floats, Rows
from planner.core.errors import InputError
from planner.core.messages import Blank, Fix, Message
from planner.core.wording import count, name_some, number
from planner.geo.space import Positions, Space, coordinates
from planner.models.backhaul import BackhaulSettings
from planner.models.covering.high_points import high_points
from planner.network.ground import Ground
from planner.network.hops import clearance
from planner.network.paths import PathEnds
from planner.plan.tables import with_position_columns
from planner.reading.inputs import Inputs
from planner.solver.hop_graph import HopGraph

MOST_PAIRS = 20_000_000
"""More pairs of antennas within range of each other are refused."""
_RELAY_BLOCKS = 100
_WAYS, _POINTS_PER_WAY = 200, 20
"""Places for relays are sought near so many straight lines from a hub to a user."""


class Antennas(NamedTuple):
    """`Antennas` holds the ends of hops, with their heights above the ground."""

    xy: Floats
    height_m: Floats

    @classmethod
    def of(cls, sites: gpd.GeoDataFrame, height: str = "antenna_height_m") -> "Antennas":
        """Return the antennas of a table's rows."""
        return cls(coordinates(sites), sites[height].to_numpy(float))

    @classmethod
    def alike(cls, xy: Floats, height_m: float) -> "Antennas":
        """Return antennas of one height."""
        return cls(xy, np.full(len(xy), height_m))

    def take(self, rows: Rows | Flags) -> "Antennas":
        """Return some of the antennas."""
        return Antennas(self.xy[rows], self.height_m[rows])


@dataclass(frozen=True, eq=False)
class Backhaul:
    """A `Backhaul` holds the hubs, the rules for a hop, and the ground that hops cross."""

    settings: BackhaulSettings
    hubs: gpd.GeoDataFrame
    """Each has an `id` and an `antenna_height_m`, and `is_site` if it is a site of the plan."""
    ground: Ground | None
    threads: int | None = None

    @classmethod
    def of(
        cls,
        inputs: Inputs,
        hubs: gpd.GeoDataFrame,
        ground: Ground | None,
        sites: gpd.GeoDataFrame | None = None,
        threads: int | None = None,
    ) -> "Backhaul":
        """Return the backhaul to the `hubs` of a file, and to `sites` that are hubs too."""
        parts = [
            each[hubs.columns].assign(is_site=each is sites)
            for each in (hubs, sites)
            if each is not None and len(each)
        ]
        if not parts:
            raise InputError(
                "max_hops asks for backhaul, but there is no hub, and no existing site with any.",
                Fix("To name the points with fibre", settings={"hubs": Blank("FILE")}),
                subject="hubs",
            )
        hubs = pd.concat(parts, ignore_index=True)
        if ground and (bare := np.isnan(ground.height_m(coordinates(hubs)))).any():
            names = f"{count(bare.sum(), 'hub')} ({name_some(hubs['id'][bare])})"
            if bare.all():
                raise InputError(
                    f"The terrain has no heights under {names}, so no hop can be checked. Check "
                    "the hubs' positions, or add the terrain between them and the users.",
                    subject="hubs",
                )
            text = f"The terrain has no heights under {names}, so no hop leads there."
            inputs.warnings.append(Message(text, subject="hubs"))
            hubs = hubs[~bare].reset_index(drop=True)
        return cls(BackhaulSettings.of(inputs.settings), hubs, ground, threads)

    @property
    def max_hops(self) -> int:
        """No site is more hops than this from a hub."""
        return self.settings.hop_limit or 0

    def clearance(
        self, start: Antennas, end: Antennas, pairs: tuple[Rows, Rows]
    ) -> tuple[Floats, Floats]:
        """Return the length in m and the clearance of the hop between each pair of rows."""
        positions = Positions(Space.of(self.hubs), start.xy, end.xy)
        ends = PathEnds(positions, start.height_m, end.height_m, self.ground)
        length_m, found = positions.distance_m(*pairs), np.empty(len(pairs[0]))
        for first in range(0, len(found), 1_000_000):  # Each end of a hop takes 56 bytes.
            rows = slice(first, first + 1_000_000)
            one, other = ends.of_sites[pairs[0][rows]], ends.of_users[pairs[1][rows]]
            found[rows] = clearance(
                self.ground, one, other, length_m[rows], self.settings.backhaul_ghz, self.threads
            )
        return length_m, found

    def hops(
        self, start: Antennas, end: Antennas, wanted: Callable[[Rows, Rows], Flags] | None = None
    ) -> pd.DataFrame:
        """Return the rows, `distance_m`, `clearance` and `is_clear` of each hop within range.

        `wanted` chooses among the pairs of rows before their profiles are walked.
        """
        space, range_m = Space.of(self.hubs), self.settings.backhaul_range_m
        starts, ends = (KDTree(space.cartesian_m(each.xy)) for each in (start, end))
        if starts.count_neighbors(ends, range_m) > 2 * MOST_PAIRS:
            raise InputError(
                f"More than {MOST_PAIRS:,} pairs of candidates lie within a hop of each other. "
                "Give fewer candidates or heights, or a lower backhaul_range_m.",
                subject="backhaul_range_m",
            )
        near = starts.sparse_distance_matrix(ends, range_m, output_type="ndarray")
        near = near[wanted(near["i"], near["j"])] if wanted else near
        length_m, found = self.clearance(start, end, (near["i"], near["j"]))
        hops = pd.DataFrame({"start": near["i"], "end": near["j"], "distance_m": length_m})
        hops = hops.assign(clearance=found, is_clear=found >= self.settings.fresnel)
        return hops[length_m <= range_m]

    def graph(self, antennas: Antennas, mast: Rows | None = None) -> HopGraph:
        """Return the graph of some sites. Those on one `mast` are alternatives to each other."""
        mast = np.arange(len(antennas.xy)) if mast is None else mast
        keys = np.column_stack([mast, *antennas])
        _, first, node = np.unique(keys, return_index=True, return_inverse=True, axis=0)
        nodes, mast = antennas.take(first), mast[first]
        direct = self.hops(nodes, Antennas.of(self.hubs))
        at_hub = np.isin(np.arange(len(first)), direct["start"][direct["is_clear"]])
        far = np.flatnonzero(~at_hub & (self.max_hops > 1))

        def wanted(row: Rows, other: Rows) -> Flags:
            return np.asarray(
                (at_hub[other] | (other < far[row])) & (mast[other] != mast[far[row]])
            )

        clear = self.hops(nodes.take(far), nodes, wanted).query("is_clear")
        pairs = far[clear["start"]], clear["end"].to_numpy()
        sees = csr_array((np.ones(len(clear), bool), pairs), shape=(len(first), len(first)))
        return HopGraph(node, (sees + sees.T).tocsr(), at_hub, self.max_hops)

    def relay_places(self, user_xy: Floats, is_allowed: Callable[[Floats], Flags]) -> Floats:
        """Return high points on the ways from the hubs to the users, at most a few hundred."""
        space, range_m = Space.of(self.hubs), self.settings.backhaul_range_m
        if self.max_hops < 2 or not len(user_xy):
            return np.empty((0, 2))
        plane = space.plane_around(user_xy)
        hubs_m = plane.to_metres(coordinates(self.hubs))
        users_m = plane.to_metres(user_xy[:: 1 + len(user_xy) // _WAYS])
        away_m, hub = KDTree(hubs_m).query(users_m)
        within = np.minimum(1, (self.max_hops - 1) * range_m / np.maximum(away_m, 1))
        shares = np.linspace(0, within, _POINTS_PER_WAY)[..., None]
        ways_xy = plane.from_metres((hubs_m[hub] + shares * (users_m - hubs_m[hub])).reshape(-1, 2))
        near_m = min(range_m, max(away_m.max(), 100.0)) / 3
        found = high_points(plane, ways_xy, near_m, _RELAY_BLOCKS, self.ground, is_allowed)
        return np.unique(found, axis=0)

    def carrying(self, relays: Antennas) -> Antennas:
        """Return those of some relays that reach a hub with a hop to spare, if all are there."""
        return relays.take(self.tree(relays)["hops"].between(1, self.max_hops - 1).to_numpy())

    def could_join(self, antennas: Antennas, relays: Antennas) -> Flags:
        """Return which antennas have a clear hop to a hub or to one of the relays."""
        found = self.hops(antennas, self._with_hubs(relays))
        return np.isin(np.arange(len(antennas.xy)), found["start"][found["is_clear"]])

    def _with_hubs(self, antennas: Antennas) -> Antennas:
        """Return the hubs' antennas, followed by these."""
        return Antennas(*map(np.concatenate, zip(Antennas.of(self.hubs), antennas, strict=True)))

    def why_unreached(self, antennas: Antennas, ids: pd.Series, hops: Floats) -> pd.DataFrame:
        """Return the `place` and the `reason` of each antenna whose `hops` are infinite."""
        settings, lost, space = self.settings, np.flatnonzero(np.isinf(hops)), Space.of(self.hubs)
        parents = self._with_hubs(antennas.take(able := hops < self.max_hops))
        names = np.append("the hub " + self.hubs["id"].to_numpy(object), ids.to_numpy(object)[able])
        away_m, nearest = KDTree(space.cartesian_m(parents.xy)).query(
            space.cartesian_m(antennas.xy[lost])
        )
        what = (
            "hub"
            if self.max_hops == 1
            else f"place within {count(self.max_hops - 1, 'hop')} of a hub"
        )
        reasons = [
            f"The nearest {what}, {name}, is {number(metres / 1000, 3)} km away, "
            "beyond backhaul_range_m."
            for name, metres in zip(names[nearest], away_m, strict=True)
        ]
        tried = self.hops(antennas.take(lost), parents).sort_values("clearance", ascending=False)
        for hop in tried[~tried["is_clear"]].drop_duplicates("start").itertuples():
            fault = f"has a clearance of {hop.clearance:z.2f}, and needs {settings.fresnel:g}"
            reasons[hop.start] = (
                f"It has no clear hop to a {what}. The best, to {names[hop.end]} at "
                f"{number(hop.distance_m / 1000, 3)} km, "
                f"{'crosses missing terrain' if np.isnan(hop.clearance) else fault}."
            )
        table = pd.DataFrame({"place": ids.array[lost], "reason": pd.array(reasons, "str")})
        return table.assign(**dict(zip(space.axes, antennas.xy[lost].T, strict=True)))

    def tree(self, antennas: Antennas) -> pd.DataFrame:
        """Return each antenna's shortest hop to one that is nearer a hub, or to a hub.

        `parent` is a row of the antennas, or of the hubs where `hops` is 1. It is NONE for an
        antenna that has no way to a hub.
        """
        tree = pd.DataFrame(
            {"parent": NONE, "hops": 0, "distance_m": np.nan, "clearance": np.nan},
            index=range(len(antennas.xy)),
        )
        parents, rows = Antennas.of(self.hubs), np.arange(len(self.hubs))
        for level in range(1, self.max_hops + 1):
            waiting = np.flatnonzero(tree["parent"] == NONE)
            hops = self.hops(antennas.take(waiting), parents).query("is_clear")
            hops = hops.sort_values(["distance_m", "end"]).drop_duplicates("start")
            joined = waiting[hops["start"]]
            tree.loc[joined] = hops.assign(parent=rows[hops["end"]], hops=level).set_axis(joined)[
                tree.columns
            ]
            parents, rows = antennas.take(joined), joined
        return tree

    def tables(
        self,
        sites: pd.DataFrame,
        rows: Rows,
        antennas: Antennas,
        links: tuple[Rows, Rows],
        people: Floats,
    ) -> dict[str, pd.DataFrame]:
        """Return a plan's tables `hops` and `hubs`.

        Args:
            sites: All of the plan's sites, with their `id` and `load`.
            rows: The rows of those that need a hop.
            antennas: The antennas of those rows.
            links: A site's row and a user's row for each site that is on and covers that user.
            people: What each user counts for, if it is served.
        """
        tree, ids = self.tree(antennas), sites["id"].to_numpy(object)
        hubs = self.hubs.copy()
        while (hubs["id"].isin(ids) & ~hubs["is_site"]).any():
            hubs["id"] = hubs["id"].mask(~hubs["is_site"], "hub-" + hubs["id"])
        hops, parent = tree["hops"].to_numpy(), tree["parent"].to_numpy()
        names = np.append(hubs["id"].to_numpy(object), [*ids[rows], None])
        load, cut_off = sites["load"].to_numpy(float)[rows], np.zeros(len(rows))
        # Going up the tree, `via` is each site's hop at this level, or NONE if it has none.
        via = np.full(len(sites), NONE)
        for level in range(hops.max(initial=0), 0, -1):
            via[via != NONE] = parent[via[via != NONE]]
            here = np.flatnonzero(hops == level)
            via[rows[here]] = here
            by_user = pd.Series(via[links[0]]).groupby(links[1]).agg(["min", "max"])
            alone = by_user["min"][(by_user["min"] == by_user["max"]) & (by_user["min"] != NONE)]
            np.add.at(cut_off, alone, people[alone.index])
            if level > 1:
                np.add.at(load, parent[here], load[here])
        parent_id = names[np.where(hops == 1, parent, np.where(hops, parent + len(hubs), NONE))]
        table = tree.assign(parent=pd.array(parent_id, "str"), load=load, cut_off=cut_off)
        table.insert(0, "site", pd.array(ids[rows], "str"))
        own = hubs[~hubs["is_site"]].drop(columns="is_site").reset_index(drop=True)
        return {"hops": table, "hubs": with_position_columns(own)}
