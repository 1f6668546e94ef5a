"""The command `planner link` examines one path."""

from typing import Any

import click

from planner.cli import solve_options as shared
from planner.cli.read_options import read_options, to_read_options
from planner.cli.terminal import print_files, print_findings, print_index, say
from planner.models.settings import parse_assignments
from planner.single_link import EndSettings


@click.command(
    cls=shared.listing_fields({"Settings, besides those of predict": EndSettings.fields}),
    context_settings={"ignore_unknown_options": True},  # A western longitude begins like a flag.
)
@click.argument("a")
@click.argument("b")
@click.option("--sites", type=shared.PATH, metavar="FILE|PLAN", help="What the ids of sites name.")
@click.option("--users", type=shared.PATH, metavar="FILE", help="The users that ids name.")
@shared.radio_options("terrain=FILE, height_a_m=35 or frequency_ghz=2.4")
@read_options
@shared.out_option("link", "The folder for the page and the profile.")
@click.option("--json", "as_json", is_flag=True, help="Print only link.json on stdout.")
@shared.open_option
def link_command(a: str, b: str, as_json: bool, **options: Any) -> None:
    """Show one path's profile, Fresnel clearance and budget.

    A and B are ids, or positions as LON,LAT or with hemispheres, such as 47.33N,9.41E. Two masts or
    positions make a hop. For a cell's link to a phone, name a user, or write user:LON,LAT.
    """
    from planner.single_link.api import PROFILE, REPORT, SUMMARY, link
    from planner.single_link.report import budget_rows, present

    out, chosen = options["out"], {name: options[name] for name in ("sites", "users", "scenario")}
    chosen["settings"] = parse_assignments(options["assignments"])
    (found := link(a, b, **chosen, **vars(to_read_options(options)))).save(out)
    shown = present(found)
    findings = found.notes, found.warnings, shown.verdict, shown.figures
    print_findings(*findings, colour="green" if found.closes else "yellow", err=as_json)
    for row in budget_rows(found):
        say("  {:<36}{:>8}{:>8}".format(*row), err=as_json)
    print_files(out, "link", (REPORT, PROFILE, SUMMARY), err=as_json)
    if as_json:
        print_index(out / SUMMARY)
    shared.open_if_asked(options)
