import ast
import json
import pickle
import re
from pathlib import Path

import click
import pandas as pd

import planner
from planner.cli.flags import TERMINAL
from planner.cli.main import main
from planner.core.errors import InputError
from planner.core.messages import (
    PLAIN,
    Blank,
    Fix,
    Message,
    Option,
    stored_messages,
    with_messages,
    worded,
)
from planner.core.private_paths import without_paths

SEA = Message(
    "/maps/alps.tif ends at 47°.",
    Fix("If it is sea", settings={"missing_terrain": "sea", "margin_db": None}),
    "Or set ",
    Option("clip", Blank("FILE")),
    ".",
    subject="terrain",
)


def assert_is_sea(message):
    assert (message, message.parts, message.subject) == (SEA, SEA.parts, "terrain")
    assert isinstance(message.parts[3].value, Blank)


def test_each_interface_words_the_options_in_its_own_way():
    assert worded(SEA, TERMINAL) == (
        "/maps/alps.tif ends at 47°. If it is sea, leave out --set margin_db and add "
        "--set missing_terrain=sea. Or set --clip FILE."
    )
    assert 'pass settings={"missing_terrain": "sea"}. Or set clip=FILE.' in SEA
    assert "use the setting missing_terrain = sea." in worded(SEA, PLAIN)


def test_the_text_leaves_out_the_fixes_and_keeps_the_spaces():
    assert SEA.text == "/maps/alps.tif ends at 47°. Or set the option clip = FILE."


def test_the_data_survives_json_and_pickle():
    value = {"notes": ["plain", SEA]}
    strings, stored = json.loads(json.dumps([value, stored_messages(value)]))
    assert_is_sea(with_messages(strings, stored)["notes"][1])
    assert_is_sea(pickle.loads(pickle.dumps(InputError(SEA))).message)


def test_paths_are_shortened_in_the_text_and_in_the_fixes():
    message = Message("/maps/a.tif is odd.", Fix(settings={"terrain": "/maps/a.tif"}), subject="t")
    [short] = without_paths([message], {"/maps/a.tif": "a.tif"})
    assert worded(short, TERMINAL) == "a.tif is odd. Add --set terrain=a.tif."
    assert short.subject == "t"


def test_a_loaded_plan_has_its_messages_again(street_plan, tmp_path):
    street_plan.warnings.append(SEA)
    folder = street_plan.save(tmp_path / "plan", tables_only=True)
    assert json.loads((folder / "plan.json").read_bytes())["warnings"][-1] == str(SEA)
    assert_is_sea(planner.load(folder).warnings[-1])


def _flags():
    context = click.Context(main)
    commands = (main.get_command(context, name) for name in main.list_commands(context))
    return {flag for each in commands for option in each.params for flag in option.opts}


def test_no_code_below_the_commands_spells_a_flag():
    flags, package, found = _flags(), Path(planner.__file__).parent, set()
    for path in set(package.rglob("*.py")) - set(package.glob("cli/*.py")):
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Constant) and isinstance(node.value, str):
                text = re.sub(r"rio edit-info .*", "", node.value)  # another program's command
                spelled = flags.intersection(re.findall(r"--[a-z-]+", text))
                found |= {f"{path.relative_to(package)}:{node.lineno} {flag}" for flag in spelled}
    assert sorted(found) == []


def test_a_report_and_a_workbook_word_a_fix_plainly(street_plan, tmp_path):
    street_plan.warnings.append(SEA)
    folder = street_plan.save(tmp_path / "plan")
    assert worded(SEA, PLAIN) in set(pd.read_excel(folder / "report.xlsx")["Value"])
    for page in ("report.html", "map.html"):
        assert worded(SEA, PLAIN) in (folder / page).read_text(encoding="utf-8")
