"""These audit steps serve all covering models. Nothing here comes from a solver."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
import pandas as pd
import shapely
from scipy.spatial import KDTree

from planner.core.arrays import Flags, Floats, Rows
from planner.core.wording import count, name_some
from planner.geo.neighbours import nearest_site
from planner.geo.space import Positions, Space, coordinates
from planner.models.covering.settings import CoverSettings
from planner.network.cells import mast_numbers
from planner.plan.audit import Audit, exceeds
from planner.plan.plan import Plan
from planner.reading.inputs import PixelArea

_FLAGS = {"true": 1.0, "1": 1.0, "1.0": 1.0, "false": 0.0, "0": 0.0, "0.0": 0.0}


def numbers(table: pd.DataFrame, column: str) -> Floats:
    """Return a column as numbers, with NaN where it is missing, blank or not a number."""
    if column not in table:
        return np.full(len(table), np.nan)
    return pd.to_numeric(table[column], errors="coerce").to_numpy(float, na_value=np.nan, copy=True)


def texts(table: pd.DataFrame, column: str) -> pd.Series:
    """Return a column as text, which is empty where the column is missing or blank."""
    if column not in table:
        return pd.Series("", index=table.index, dtype=str)
    return table[column].astype(object).fillna("").astype(str)


def flags(table: pd.DataFrame, column: str) -> Floats:
    """Return a column of flags as 1 and 0, with NaN where it has neither."""
    return texts(table, column).str.strip().str.lower().map(_FLAGS).to_numpy(float)


class Assignment:
    """An `Assignment` is who serves whom, as a plan's tables state it.

    Each `check_` method adds what it finds to `audit`. `user`, `site` and `share` have an
    entry for each link in use, and a user may have several links. The first two are rows, and
    `share` is the share of its user's demand that a link puts on its site. A backup puts none.
    """

    def __init__(self, plan: Plan, audit: Audit) -> None:
        """Read a plan, and check its ids, each `on` against its `status`, and `max_sites`."""
        site_ids, user_ids = texts(plan.sites, "id"), texts(plan.users, "id")
        audit.flag(site_ids.duplicated(), site_ids, "Sites listed twice")
        audit.flag(user_ids.duplicated(), user_ids, "Users listed twice")
        chosen = texts(plan.users, "site")
        site_row = rows_of(pd.Index(chosen), pd.Index(site_ids))
        audit.flag((site_row < 0) & (chosen != ""), user_ids, "Users whose site is not in the plan")
        user = np.flatnonzero(site_row >= 0)

        on = flags(plan.sites, "on")
        audit.flag(np.isnan(on), site_ids, "Sites whose `on` is neither true nor false")
        links: tuple[Rows, Rows, Floats] = user, site_row[user], np.ones(len(user))
        if "assignments" in plan.tables:
            links = _read_links(plan, audit, site_row)
        self.plan, self.audit, self.on = plan, audit, on == 1
        self.user, self.site, self.share = links
        self._settings = CoverSettings.of(plan.settings)
        self._check_switches()

    def flag_sites(self, broken: Flags, fault: str) -> None:
        """Report the sites where `broken` is true."""
        self.audit.flag(broken, texts(self.plan.sites, "id"), fault)

    def flag_served(self, broken: Flags, fault: str) -> None:
        """Report the users of the links in use where `broken` is true."""
        if broken.any():
            self.audit.flag(broken, texts(self.plan.users, "id").iloc[self.user], fault)

    def site_values(self, column: str, *, blank: float | None = None) -> Floats:
        """Return a column of the sites, with `blank` in its blanks.

        Any other value that is not a number is reported, and read as 0.
        """
        return self._values(self.plan.sites, "Sites", column, blank)

    def user_values(self, column: str, *, blank: float | None = None) -> Floats:
        """Return a column of the users, served or not, as `site_values` does for the sites."""
        return self._values(self.plan.users, "Users", column, blank)

    def link_values(self, column: str) -> Floats:
        """Return a column of the links table for each link in use, with NaN where it has none."""
        if "links" not in self.plan.tables:
            return np.full(len(self.user), np.nan)
        return np.append(numbers(self.plan.tables["links"], column), np.nan)[self._link_row]

    @property
    def link_cost(self) -> float:
        """This is the total cost of the links in use, each by its share."""
        return float(np.nansum(self.link_values("cost") * self.share))

    @cached_property
    def distance_m(self) -> Floats:
        """Each link in use has the length in the links table, or else the geodesic's, or NaN."""
        distance_m = self.link_values("distance_m")
        blank = np.flatnonzero(np.isnan(distance_m))
        if len(blank):
            site_xy = coordinates(self.plan.sites)[self.site[blank]]
            user_xy = coordinates(self.plan.users)[self.user[blank]]
            distance_m[blank] = Space.of(self.plan.users).distance_m(site_xy, user_xy)
        return distance_m

    def check_links(self) -> None:
        """Check that each link in use is in the links table or, without one, has positions."""
        if "links" in self.plan.tables:
            self.flag_served(self._link_row < 0, "Users with no link to their site")
        else:
            self.flag_served(np.isnan(self.distance_m), "Users or their sites with no position")

    def check_radii(self, beyond_m: float = 0.0) -> Floats:
        """Check that each disk keeps to `max_radius_m`, and reaches `beyond_m` past its users.

        Returns the radii, which are 0 where a site is off.
        """
        radius_m = numbers(self.plan.sites, "radius_m")
        invalid = self.on & ~(np.isfinite(radius_m) & (radius_m >= 0))
        self.flag_sites(invalid, "Sites that are on, with no valid radius_m")
        radius_m = np.where(self.on & ~invalid, radius_m, 0.0)
        if "max_radius_m" in self.plan.sites:
            limit_m = self.site_values("max_radius_m", blank=np.inf)
            self.flag_sites(exceeds(radius_m, limit_m), "Sites whose radius_m is over max_radius_m")
        # Degrees are rounded to nanometres, however short the link.
        rounding_m = 1e-6 if Space.of(self.plan.users).geographic else 0.0
        outside = exceeds(
            np.nan_to_num(self.distance_m) + beyond_m, radius_m[self.site] + rounding_m
        )
        self.flag_served(outside & self.on[self.site], "Users outside their site's radius_m")
        return radius_m

    def check_pixels(self, area: PixelArea, could_reach: Callable[[Floats], Flags]) -> None:
        """Check that the pixels leave no gap inside the area's outline and the sites' reach.

        Any gap borders on a pixel or holds a site, so points at those places are enough to try.
        `could_reach` says whether each site has the power for a radius.
        """
        space, half_m = Space.of(self.plan.users), area.half_diagonal_m
        site_xy, pixel_xy = coordinates(self.plan.sites), coordinates(self.plan.users)
        if not (np.isfinite(site_xy).all() and np.isfinite(pixel_xy).all() and len(pixel_xy)):
            self.audit.violations.append("An area's sites and pixels must all have positions.")
            return
        around = space.offset(pixel_xy[:, None], np.arange(0, 360, 45), 1.05 * half_m)
        xy = np.vstack([site_xy, around.reshape(-1, 2)])
        away_m = KDTree(space.cartesian_m(pixel_xy)).query(space.cartesian_m(xy))[0]
        xy = xy[exceeds(away_m, half_m)]
        plane = space.plane_around(np.array(area.outline))
        outline = shapely.Polygon(plane.to_metres(np.array(area.outline))).buffer(-half_m / 10)
        xy = xy[shapely.contains_xy(outline, *plane.to_metres(xy).T)]
        site, distance_m = nearest_site(Positions(space, site_xy, xy))
        gap_m = np.full(len(site_xy), np.inf)
        np.minimum.at(gap_m, site, distance_m + 2.1 * half_m)
        near = gap_m < self.site_values("max_radius_m", blank=np.inf)
        near &= could_reach(np.where(near, gap_m, 0.0))
        self.flag_sites(near, "Sites near which a part of the area has no pixel")

    def check_keep_out(self, placed: Flags, sites: str, inside: Callable[..., Flags]) -> None:
        """Check that no `placed` site is `inside` the keep-out areas that the plan keeps."""
        area = shapely.from_wkt(self.plan.details.get("keep_out_wkt"), on_invalid="ignore")
        if area is None:
            self.audit.violations.append("keep_out_wkt in plan.json is not a valid outline.")
        is_barred = inside(area, *coordinates(self.plan.sites).T)
        self.flag_sites(placed & is_barred, f"{sites} in a keep-out area")

    def check_capacity(self, column: str, use: Floats) -> None:
        """Check that no site's load is over its `column`.

        `use` is what each user takes, in the unit of that column.
        """
        load = np.bincount(self.site, use[self.user] * self.share, len(self.on)).astype(float)
        capacity = self.site_values(column, blank=np.inf)
        if (over := exceeds(load, capacity)).any():
            ids = texts(self.plan.sites, "id")[over]
            cases = zip(ids, load[over], capacity[over], strict=True)
            named = (f"{site} ({used:.6g} of {limit:.6g})" for site, used, limit in cases)
            self.audit.violations.append(f"Sites over their {column}: {name_some(named)}.")

    def check_coverage(self, weight: Floats | None = None) -> None:
        """Set the served share, by `weight` or by head, and hold it against `coverage`."""
        served = np.minimum(np.bincount(self.user, self.share, len(self.plan.users)), 1.0)
        unserved = exceeds(1.0, served)
        if weight is None or not weight.any():
            weight = np.ones(len(unserved))
        share = float((weight * served).sum() / weight.sum()) if len(weight) else 1.0
        self.audit.served_share = share
        coverage = self._settings.coverage
        if coverage >= 1 and unserved.any():
            ids = name_some(texts(self.plan.users, "id")[unserved])
            self.audit.unmet.append(f"Users with no site: {ids}.")
        elif exceeds(coverage, share):
            self.audit.unmet.append(
                f"The plan serves {share:.4%} of the demand, and coverage asks for {coverage:.4%}."
            )

    def check_backups(self) -> None:
        """Check that each served user has the masts that its `backup`, or the setting, asks for."""
        wanted = self.user_values("backup", blank=self._settings.backup)
        if (wanted <= 1).all():
            return
        masts = pd.Series(mast_numbers(self.plan.sites)[self.site]).groupby(self.user).nunique()
        short = masts.index[masts < wanted[masts.index]]
        if len(short):
            ids = name_some(texts(self.plan.users, "id").iloc[short])
            self.audit.unmet.append(f"Users with fewer masts than backup asks for: {ids}.")

    def _check_switches(self) -> None:
        status = texts(self.plan.sites, "status").str.strip().str.lower().to_numpy()
        self.flag_sites(self.on & (status == "off"), "Sites that are out of service, but on")
        self.flag_sites(~self.on & (status == "on"), "Sites that must stay on, but are off")
        self.flag_served(~self.on[self.site], "Users whose site is off")
        max_sites = self._settings.max_sites
        if max_sites is not None and self.on.sum() > max_sites:
            self.audit.violations.append(
                f"The plan has {count(self.on.sum(), 'site')} on, and max_sites is {max_sites}."
            )

    def _values(self, table: pd.DataFrame, rows: str, column: str, blank: float | None) -> Floats:
        values = numbers(table, column)
        invalid = np.isnan(values)
        if invalid.any() and blank is not None:
            is_blank = (texts(table, column).str.strip() == "").to_numpy()
            values[is_blank] = blank
            invalid &= ~is_blank
        if invalid.any():
            self.audit.flag(invalid, texts(table, "id"), f"{rows} whose {column} is not a number")
        return np.where(invalid, 0.0, values)

    @cached_property
    def _link_row(self) -> Rows:
        links = self.plan.tables["links"]
        listed = pd.MultiIndex.from_arrays([texts(links, "site"), texts(links, "user")])
        site_ids = texts(self.plan.sites, "id").iloc[self.site]
        user_ids = texts(self.plan.users, "id").iloc[self.user]
        return rows_of(pd.MultiIndex.from_arrays([site_ids, user_ids]), listed)


def _read_links(plan: Plan, audit: Audit, main_site: Rows) -> tuple[Rows, Rows, Floats]:
    """Check the table of assignments, and return the user, site and share of its sound rows.

    `main_site` is the row of each user's own `site`, which must be one that serves it.
    """
    table, user_ids = plan.assignments, texts(plan.users, "id")
    named = texts(table, "user")
    user = rows_of(pd.Index(named), pd.Index(user_ids))
    site = rows_of(pd.Index(texts(table, "site")), pd.Index(texts(plan.sites, "id")))
    share, rank = numbers(table, "share"), numbers(table, "rank")
    faults = {
        "whose user or site is not in the plan": (user < 0) | (site < 0),
        "listed twice": pd.MultiIndex.from_arrays([named, site]).duplicated(),
        "whose rank is not 1, 2 or the like": ~(rank >= 1) | (rank % 1 != 0),
        "whose share is not between 0 and 1": ~(share >= 0) | exceeds(share, 1.0),
        "that split a user, without the setting split": (
            (rank == 1) & (share < 1) & (not CoverSettings.of(plan.settings).split)
        ),
    }
    for fault, broken in faults.items():
        audit.flag(broken, named, f"Assignments {fault}, of the users")
    sound = ~np.logical_or.reduce(list(faults.values()))
    user, site, share = user[sound], site[sound], (share * (rank == 1))[sound]
    total = np.bincount(user, share, len(user_ids))
    audit.flag(exceeds(total, 1.0), user_ids, "Users whose shares add up to more than 1")
    on_main = np.bincount(user, share * (site == main_site[user]), len(user_ids))
    differs = np.where(main_site < 0, total > 0, on_main == 0)
    audit.flag(differs, user_ids, "Users whose site is not one that serves them in the assignments")
    return user, site, share


def rows_of(keys: pd.Index, listed: pd.Index) -> Rows:
    """Return the first row of `listed` that holds each key, or -1."""
    first = np.flatnonzero(~listed.duplicated())
    return np.append(first, -1)[listed[first].get_indexer(keys)]
