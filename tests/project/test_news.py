"""A project says what came of the files that it was given."""

import numpy as np
import pytest

import planner
from planner.core.errors import InputError
from planner.project.labels import key_label, value_words


def test_a_tile_that_joins_another_replaces_nothing(tmp_path):
    for name in ("N47E008.hgt", "N47E009.hgt"):
        (400 + np.indices((1201, 1201)).sum(axis=0)).astype(">i2").tofile(tmp_path / name)
    with planner.Project(tmp_path / "project") as project:
        project.add_files(tmp_path / "N47E008.hgt")
        said = project.add_files(tmp_path / "N47E009.hgt")
    assert said == ["In use as the terrain: N47E008.hgt, N47E009.hgt."]


def test_an_exported_prediction_is_refused_as_a_whole(tmp_path, street):
    (export := tmp_path / "export").mkdir()
    (export / "prediction.json").write_text("{}")
    (export / "holes.csv").write_text("id,lon,lat\n1,8.5,47.5\n")
    with planner.Project(tmp_path / "project") as project:
        project.add_files(*street)
        before = project.state.copy()
        with pytest.raises(InputError, match="exported prediction"):
            project.add_files(export)
        assert project.state == before


def test_a_label_does_not_lose_its_meaning_with_its_unit():
    assert len({key_label(key) for key in ("sleep_hours", "sleep_w")}) == 2
    assert value_words("scs_khz", 30.0) == "30 kHz"
    assert value_words("capacity", "inf") == value_words("max_radius_m", np.inf) == "unlimited"
