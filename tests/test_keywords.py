from dataclasses import fields
from importlib.metadata import version
from inspect import signature

import planner
from planner.api.keywords import ReadKeywords, SolveKeywords
from planner.api.request import Request
from planner.reading.options import ReadOptions


def test_every_option_is_a_typed_keyword_with_a_description():
    reading = {field.name for field in fields(ReadOptions)}
    solving = {field.name for field in fields(Request)} - {*signature(planner.solve).parameters}
    assert ReadKeywords.__annotations__.keys() == reading
    assert SolveKeywords.__annotations__.keys() == reading | solving
    described = ReadKeywords.__doc__ + SolveKeywords.__doc__
    assert [name for name in reading | solving if f" {name}: " not in described] == []


def test_the_package_states_its_version():
    assert planner.__version__ == version("planner")
