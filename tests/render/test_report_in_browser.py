"""The report in a real Chromium."""

import re

SITES = "table[aria-label=Sites]"


def site_column(page, number):
    return page.locator(f"{SITES} tbody tr:visible td:nth-child({number})").all_inner_texts()


def test_the_verdict_leads_and_ids_show_as_typed(visit, town, town_folder):
    page = visit(town_folder / "report.html")
    assert page.inner_text("h1").startswith("Run 5 of 6 sites")
    assert page.locator("h2").all_inner_texts()[:3] == ["Map", "What needs attention", "Charts"]
    assert site_column(page, 1) == town.sites["id"].tolist()
    assert f"{town.sites['id'][0]} (100%)" in page.inner_text(".alerts")
    assert town.sites["id"][2] in page.locator(".still-map text").all_text_contents()
    assert page.evaluate("performance.getEntriesByType('resource').length") == 0


def test_each_id_links_to_its_card_on_the_map(visit, town, town_folder):
    page = visit(town_folder / "report.html")
    links = page.locator("td a").evaluate_all("links => links.map(a => [a.textContent, a.href])")
    assert [name for name, _ in links] == ["far", *town.sites["id"]]
    for name, address in links:
        page.goto(address)
        page.wait_for_function(
            "id => document.querySelector('.map-card h3')?.textContent === id", arg=name
        )


def test_the_table_sorts_by_value_and_filters(visit, solve_points, tmp_path):
    """As text, 1,200 would come before 900."""
    radii_m = [100 * step for step in (*range(12, 25), *range(1, 12))]
    sites = [(10_000 * place, 0) for place in range(24)]
    users = [(x, radius_m) for (x, _), radius_m in zip(sites, radii_m, strict=True)]
    page = visit(solve_points(sites, users).save(tmp_path / "plan") / "report.html")
    radius = page.locator(f"{SITES} th").all_inner_texts().index("Radius (m)") + 1
    for descending in (False, True):
        page.click(f"{SITES} th:nth-child({radius})")
        expected = sorted(radii_m, reverse=descending)
        assert site_column(page, radius) == [f"{radius_m:,}" for radius_m in expected]
    page.get_by_label("Filter: Sites").fill("2,300")
    assert site_column(page, radius) == ["2,300"]


def test_it_prints_on_a_few_pages_with_nothing_cut_off(visit, town_folder):
    page = visit(town_folder / "report.html", 680, 1000)
    page.emulate_media(media="print")
    assert page.is_hidden("nav")
    assert page.evaluate("document.documentElement.scrollWidth") == 680
    assert 2 <= len(re.findall(rb"/Type /Page\b", page.pdf(format="A4"))) <= 4
