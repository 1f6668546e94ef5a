"""The reference page follows the models' declarations."""

from pathlib import Path

from planner.cli.reference import reference_page


def test_the_reference_page_is_current():
    page = Path(__file__).parent.parent / "docs" / "reference.md"
    assert page.read_text(encoding="utf-8") == reference_page(), "run `make reference`"
