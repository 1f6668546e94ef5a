"""Settings from scenarios, `--set` and Python are checked against the model's declaration."""

import math
import tomllib

import pytest

from planner.core.errors import InputError
from planner.core.fields import Field
from planner.models import get_model
from planner.models.settings import (
    checked_value,
    gather_settings,
    parse_assignments,
    resolve_settings,
    scenario_text,
)

POWER, EXPAND = get_model("power"), get_model("expand")


def test_dotted_nested_and_text_forms_agree():
    nested = resolve_settings(POWER, {"alpha": 3, "sites": {"capacity": 10}})
    assert nested == resolve_settings(POWER, parse_assignments(["alpha=3", "sites.capacity = 10"]))
    assert (nested["alpha"], nested["c"], nested["max_sites"]) == (3, 1, None)
    assert (nested["sites"]["capacity"], nested["sites"]["max_radius_m"]) == (10, math.inf)


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("alhpa", 2, "Did you mean 'alpha'"),
        ("capacity", 2, "Did you mean 'sites.capacity'"),
        ("time_limit", 2, "Give it as `time_limit`"),
        ("alpha", "two", "must be a number"),
        ("alpha", "nan", "must be a number"),
        ("alpha", True, "must be a number"),
        ("alpha", [1, 2], "must be a number"),
        ("alpha", "inf", "must be finite"),
        ("alpha", 0, "must be above 0"),
        ("coverage", 90, "must be at most 1"),
        ("sites.capacity", -1, "must be at least 0"),
        ("max_sites", 2.5, "whole number"),
        ("line_of_sight", "maybe", "true or false"),
        ("sites.status", "of", "Did you mean 'off'"),
        ("types.macro.idle", 1, "Did you mean 'types.macro.idle_w'"),
    ],
)
def test_a_bad_setting_is_explained(key, value, message):
    with pytest.raises(InputError, match=message):
        resolve_settings(POWER, {key: value})


def test_arguments_win_over_the_scenario_entry_by_entry(cases):
    scenario = cases / "mathorcup-expand" / "scenario.toml"
    model, given = gather_settings(None, scenario, {"types.micro.cost": "2"})
    types = resolve_settings(model, given)["types"]
    assert model.name == "expand"
    assert [(each["radius_m"], each["cost"]) for each in types.values()] == [(30, 10), (10, 2)]


def test_an_incomplete_table_entry_names_what_it_lacks():
    with pytest.raises(InputError, match=r'settings={"types\.small\.cost": VALUE}'):
        resolve_settings(EXPAND, {"types.small.radius_m": 1})


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_path_in_a_scenario_is_relative_to_it_but_a_choice_is_not_a_path(tmp_path, encoding):
    scenario = tmp_path / "fog.toml"
    for written, expected in (("ring", "ring"), ("links.csv", str(tmp_path / "links.csv"))):
        scenario.write_text(f'model = "fog"\nbackhaul = "{written}"', encoding=encoding)
        assert gather_settings(None, scenario, {})[1] == {"backhaul": expected}


@pytest.mark.parametrize(("text", "message"), [("alpha = ", "not valid TOML"), ("alfa=1", "alpha")])
def test_a_bad_scenario_is_named(tmp_path, text, message):
    (tmp_path / "bad.toml").write_text(text)
    with pytest.raises(InputError, match=rf"bad\.toml.*{message}"):
        gather_settings(None, tmp_path / "bad.toml", {})


def test_a_written_scenario_reads_back():
    given = {"line_of_sight": True, "currency": '"€"', "sites.capacity": math.inf, "c": 1e-27}
    given["types.小站 b.idle_w"] = 4
    read = tomllib.loads(scenario_text(POWER, given))
    assert read.pop("model") == "power"
    assert resolve_settings(POWER, read) == resolve_settings(POWER, given)


@pytest.mark.parametrize(
    ("text", "value"), [("300,000", 3e5), (" 1,250,000.5", 1_250_000.5), ("-1,000", -1000)]
)
def test_a_number_may_have_commas_between_its_thousands(text, value):
    assert checked_value(Field("budget", "the most to spend"), text, "budget") == value


@pytest.mark.parametrize("text", ["0,8", "0,800", "1,5", "12,34,567", "1000,000", "1.000,5"])
def test_a_decimal_comma_is_refused(text):
    with pytest.raises(InputError, match="Write decimals with a point"):
        checked_value(Field("budget", "the most to spend"), text, "budget")
