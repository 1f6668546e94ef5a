"""Ids beyond ASCII survive a spreadsheet's code page, and a real edit is still seen."""

import pandas as pd
import pytest

import planner
from planner.api.folder import check_folder

IDS = {
    "cp1250": ["Łódź", "Gdańsk", "=Żory"],
    "cp1251": ["Омск", "Тула", "Уфа"],
    "cp1253": ["Αθήνα", "Πάτρα", "Χίος"],
    "cp1256": ["دبي", "جدة", "عمان"],
    "cp874": ["น่าน", "ตาก", "เลย"],
    "cp932": ["表参道", "ソウル", "東京"],
    "cp936": ["北京", "上海", "联通"],
    "cp949": ["서울", "부산", "대구"],
    "cp950": ["臺北", "許功", "高雄"],
    "cp852": ["Łódź", "Plzeň", "Győr"],
    "mac-roman": ["Zürich", "Genève", "a, é"],
}


def saved(folder, ids, links=False):
    """Each site serves the two users beside it, and the first three users are named as sites."""
    sites = pd.DataFrame({"id": ids, "x": [1000, 2000, 3000], "y": 0, ids[0][:2]: 1, ids[1][:2]: 2})
    users = pd.DataFrame(
        {"id": [*ids, "u", "v", "w"], "x": [1000, 2000, 3000] * 2, "y": range(1, 7)}
    )
    pairs = sites.merge(users, how="cross")
    table = pd.DataFrame({"site": pairs["id_x"], "user": pairs["id_y"]})
    table["distance_m"] = (pairs["x_x"] - pairs["x_y"]).abs() + pairs["y_y"]
    plan = planner.solve(
        sites, users, method="nearest", crs="local", links=table if links else None
    )
    return plan.save(folder / "plan", tables_only=True)


def resave(folder, names, page, read_as="utf-8"):
    for name in names:
        path = folder / f"{name}.csv"
        header, *rows = path.read_bytes().decode(read_as, "replace").splitlines()
        path.write_bytes("\r\n".join([header, *reversed(rows)]).encode(page, "replace"))


def assert_restored(folder, ids):
    plan, audit = check_folder(folder)
    assert audit.violations == []
    assert list(plan.sites.sort_values("id", key=lambda _: plan.sites.geometry.x)["id"]) == ids
    assert plan.users.set_index("id")["site"].to_dict() == dict(
        zip([*ids, *"uvw"], ids * 2, strict=True)
    )


@pytest.mark.parametrize("names", [["users"], ["sites", "users", "links"]])
@pytest.mark.parametrize("page", IDS)
def test_any_code_page_passes_even_one_that_lacks_the_letters(tmp_path, page, names):
    for saved_as in (page, "cp1252"):
        folder = saved(tmp_path, IDS[page], links="links" in names)
        resave(folder, names, saved_as)
        assert_restored(folder, IDS[page])


@pytest.mark.parametrize("name", ["sites", "users"])
@pytest.mark.parametrize("page", IDS)
def test_a_plan_with_no_copy_of_its_ids_is_restored_from_its_other_table(tmp_path, page, name):
    folder = saved(tmp_path, IDS[page])
    (folder / "spellings.json").unlink()
    resave(folder, [name], page)
    assert_restored(folder, IDS[page])
    resave(folder, {"sites", "users"} - {name}, page)
    assert_restored(folder, IDS[page])


@pytest.mark.parametrize("page", ["cp1250", "cp1251", "cp936"])
@pytest.mark.parametrize("saved_as", ["utf-8-sig", "cp1252"])
def test_utf8_that_was_opened_as_a_code_page_is_restored(tmp_path, page, saved_as):
    folder = saved(tmp_path, IDS[page])
    resave(folder, ["users"], saved_as, read_as="cp1252")
    assert_restored(folder, IDS[page])


def test_the_best_fit_of_windows_is_undone(tmp_path):
    ids = ["Łódź", "Gdańsk", "Gdansk"]
    folder = saved(tmp_path, ids)
    text = (folder / "users.csv").read_text("utf-8").translate(str.maketrans("Łźń", "Lzn"))
    (folder / "users.csv").write_text(text, "cp1252")
    assert_restored(folder, ids)


@pytest.mark.parametrize(
    ("page", "edit"),
    [
        *((page, edit) for page in ("utf-8", "cp1250", "cp1252") for edit in ("Gdańsk", "Łódx")),
        *((page, edit) for page in ("utf-8", "cp1250") for edit in ("Lodz", "?ód?", "Łódż")),
    ],
)
def test_a_real_edit_still_fails(tmp_path, page, edit):
    folder = saved(tmp_path, IDS["cp1250"])
    text = (folder / "users.csv").read_text("utf-8").replace("4,Łódź", f"4,{edit}")
    (folder / "users.csv").write_text(text, page, "replace")
    assert check_folder(folder)[1].violations
