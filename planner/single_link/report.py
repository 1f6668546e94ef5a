"""This module says what the terminal, the report and the workbench show of a link."""

import numpy as np
import pandas as pd
from markupsafe import Markup

from planner.core.arrays import Floats
from planner.plan.presentation import Chart, Figure, Presentation, led_by
from planner.project.labels import label_and_unit
from planner.render import charts
from planner.render.document import Section, Table, bullets, report_page, table_html
from planner.render.markup import dots, tag
from planner.render.scales import ALERT, INK, length_label, tick_labels, ticks
from planner.single_link.compute import LinkResult

_SERIES = ("Fresnel zone", "Ground", "Clutter", "Earth's bulge")
_KEY = "The zone's darker part must be free, and the red line marks the worst point."


def present(link: LinkResult) -> Presentation:
    """Return a link's verdict and its figures."""
    margin_db, needs = link.budget.loc["margin_db"].min(), link.settings
    state = "clear" if link.is_clear else "not clear" if link.clearance >= 0 else "blocked"
    verdict = f"The path is {state}, and its budget {'closes' if link.closes else 'falls short'}."
    # Rounding up keeps the heights enough.
    a, b, both = np.ceil(10 * np.array([*link.clearing_heights_m.values()]) - 1e-9) / 10 + 0.0
    figures = {
        "Clearance": led_by(f"{link.clearance:z.2f}", f" (needs {needs.fresnel:g} of the zone)"),
        "Margin": led_by(f"{margin_db:z.1f} dB", f" (needs {needs.margin_db:g} dB)"),
        "Length": length_label(round(link.distance_m)),
        "Worst point": led_by(length_label(round(link.worst_m)), " from A"),
        "Heights of A and B": "{:,g} and {:,g} m".format(*link.ends["height_m"].round(1)),
        "To clear, A alone needs": f"{a[0]:,g} m",
        "To clear, B alone needs": f"{b[1]:,g} m",
        "With the same rise at both": f"{both[0]:,g} and {both[1]:,g} m",
    }
    return Presentation(verdict, [Figure(*each) for each in figures.items()])


def budget_rows(link: LinkResult) -> list[list[str]]:
    """Return the budget as text under a header, without the lines that add nothing."""
    rows = link.budget[link.budget.any(axis=1) | link.budget.index.str.match("power|margin")]
    cells = rows.map(lambda db: "-" if np.isnan(db) else f"{db:z.1f}")
    cells = cells.rename(lambda name: "{} ({})".format(*label_and_unit(name))).reset_index()
    return [["Budget", "A to B", "B to A"], *cells.to_numpy().tolist()]


def profile_svg(link: LinkResult, width: int) -> Markup:
    """Draw the ground and its clutter on the earth's bulge, under a straight ray and its zone."""
    km, ground, clutter, bulge, ray, zone, clearance = link.profile.to_numpy().T
    km, ground, needed = km / 1000, ground + bulge, link.settings.fresnel * zone
    chart = Chart("", "line", link.profile, "Distance from A (km)", "Height above the sea (m)")
    marks = ticks(0, km[-1])[:-1]
    across = charts.Axis(0, km[-1], marks, tick_labels(marks))
    up = charts.Axis.around([ground - bulge, ground + clutter, ray + zone, ray - zone])
    plot = charts.Plot(chart, _SERIES, across, up, width)
    x, floor = plot.x(km), np.full(len(km), up.low)

    def band(low: Floats, high: Floats, series: int, opacity: float) -> Markup:
        corners = zip([*x, *x[::-1]], plot.y([*low, *high[::-1]]), strict=True)
        points = " ".join(f"{across:.1f},{down:.1f}" for across, down in corners)
        return tag("polygon", points=points, fill=charts.series_colour(series), opacity=opacity)

    plot.parts += [band(floor + bulge, ground, 1, 0.5), band(ground, ground + clutter, 2, 0.8)]
    plot.parts += [band(floor, floor + bulge, 3, 0.7)]
    plot.parts += [band(ray - each, ray + each, 0, 0.2) for each in (zone, needed)]
    plot.line(antennas := np.column_stack([x, plot.y(ray)])[[0, -1]], 0)
    for at, colour in ((0, INK), (-1, INK), (np.nanargmin(clearance), ALERT)):
        stem = f"M{x[at]:.1f} {plot.y(ground + clutter)[at]:.1f}V{plot.y(ray[at]):.1f}"
        plot.parts.append(tag("path", d=stem, stroke=colour, stroke_width=2))
    plot.parts.append(dots(antennas, 3, INK))
    chart.title = "Profile of the path"  # This names the picture, and takes no room in it.
    return plot.picture()


def report_html(link: LinkResult, profile_file: str) -> str:
    """Return the link's page."""
    header, *rows = budget_rows(link)
    budget, links = pd.DataFrame(rows, columns=header), {"Profile": profile_file}
    sections = [
        Section("Profile", [tag("figure", [profile_svg(link, 916)]), tag("small", _KEY)]),
        Section("What needs attention", [bullets(link.warnings, alert=True)]),
        Section("Budget", [table_html(Table("Budget", budget))]),
        Section("Inputs and assumptions", [bullets(link.notes)]),
    ]
    return report_page(("Link", " to ".join(link.ends["id"])), present(link), sections, links)
