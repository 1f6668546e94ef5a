"""Each model's own layers, charts and tables, in a real Chromium."""

import re

import pytest

import planner
from benchmarks.browser import show, wait_for_paint
from planner.api.generation import generate
from planner.models import get_model
from planner.models.dispatch import present
from planner.render.pages import write_pages


@pytest.mark.parametrize(
    ("model", "method"),
    [
        ("offload", "greedy"),
        ("uav", "greedy"),
        ("device", "auto"),
        ("fog", "auto"),
        ("expand", "greedy"),
    ],
)
def test_all_that_a_model_presents_is_drawn(visit, tmp_path, model, method):
    instance = generate(get_model(model), {}, seed=0)
    options = {"model": model, "method": method, "settings": instance.settings}
    plan = planner.solve(instance.sites, instance.users, **options)
    write_pages(plan, tmp_path, tiles="none")
    presentation = present(plan)

    page = visit(tmp_path / "map.html")
    assert page.locator(".legend [name^=model]").count() == len(presentation.layers) > 0
    page.locator(".legend [name]:not(:checked)").evaluate_all(
        "all => all.forEach(each => each.click())"
    )
    wait_for_paint(page)
    site = plan.sites["id"][plan.sites["on"]].iloc[0]
    page.fill(".map-search input", site)
    page.press(".map-search input", "Enter")
    wait_for_paint(page)
    assert page.inner_text(".map-card h3") == site

    show(page, tmp_path / "report.html")
    charts = page.locator(".charts svg").evaluate_all("all => all.map(each => each.ariaLabel)")
    assert {chart.title for chart in presentation.charts} <= set(charts)
    assert not re.search(r"\b(nan|inf|None)\b|<NA>", page.inner_text("body"))
