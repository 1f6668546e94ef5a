"""Ids beyond ASCII survive a spreadsheet, and a real edit is still seen."""

import codecs

import pandas as pd
import pytest

import planner
from planner.api.folder import check_folder

CITIES = ["Новосибирск", "Екатеринбург", "Владивосток"]


def saved(folder, ids):
    """Each site serves the user beside it."""
    sites = pd.DataFrame({"id": ids, "x": [1000, 2000, 3000], "y": 0})
    users = sites.assign(id=["u", "v", "w"], y=4)
    plan = planner.solve(sites, users, method="nearest", crs="local")
    return plan.save(folder / "plan", tables_only=True)


def resave(path, encoding, old="", new=""):
    path.write_text(path.read_text("utf-8-sig").replace(old, new), encoding, "replace")


@pytest.mark.parametrize(("ids", "is_marked"), [(CITIES, True), (["a", "b", "c"], False)])
def test_only_a_table_with_letters_beyond_ascii_has_a_byte_order_mark(tmp_path, ids, is_marked):
    path = saved(tmp_path, ids) / "sites.csv"
    assert path.read_bytes().startswith(codecs.BOM_UTF8) == is_marked
    assert list(pd.read_csv(path)["id"]) == ids


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1251"])
def test_a_table_that_was_saved_in_another_encoding_holds(tmp_path, encoding):
    folder = saved(tmp_path, CITIES)
    resave(folder / "users.csv", encoding)
    plan, audit = check_folder(folder)
    assert (audit.violations, list(plan.users["site"])) == ([], CITIES)


def test_letters_that_a_code_page_lost_are_explained(tmp_path):
    folder = saved(tmp_path, CITIES)
    resave(folder / "sites.csv", "cp1252")
    assert "save as CSV UTF-8" in check_folder(folder)[1].violations[0]


@pytest.mark.parametrize("edit", ["Gdańsk", "Lodz", "?ód?", "Łódż"])
def test_a_real_edit_still_fails(tmp_path, edit):
    folder = saved(tmp_path, ["Łódź", "Gdańsk", "Żory"])
    resave(folder / "users.csv", "utf-8-sig", "Łódź", edit)
    assert check_folder(folder)[1].violations
