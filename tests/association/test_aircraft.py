"""The front page's scene, whose tracks are too short for fits of their own."""

import re

import numpy as np
import polars as pl
import pytest

import trackkit as tk
from trackkit import evaluation
from trackkit.evaluation._association import simulate_scene

AIRLINER, JET, HOLDING, HELICOPTER = 1, 2, 3, 5  # In the scenario's order.


@pytest.fixture(scope="module")
def scene():
    scenario = evaluation.load_scenario("crossing-aircraft")
    run = simulate_scene(scenario.model_copy(update={"seed": 1}))
    recording = tk.read(run.detections).associate()
    return {"truth": run.truth, "smooth": recording.smooth(), "track": recording.track()}


def track_of(scene, target, how="smooth"):
    """Its errors, and the words of its changes."""
    truth, rows, events = scene["truth"], scene[how].to_frame(), scene[how].events()
    true = truth[(rows["time"] / 4).round().cast(int), target]
    rows = rows.with_columns(error=np.hypot(*(rows["east", "north"].to_numpy() - true).T))
    own = rows.filter(pl.col("error").fill_nan(None) < 200)["id"].mode()[0]
    return rows.filter(id=own)["error"], events.filter(id=own)["description"].to_list()


def test_a_turn_before_a_radar_is_told_as_one(scene):
    words = track_of(scene, AIRLINER)[1]
    assert words[0].startswith("a left turn")
    assert words[-1] == "straight again"


def test_a_jet_among_calmer_targets_is_not_left_behind(scene):
    errors, words = track_of(scene, JET)
    assert errors.max() < 200
    assert ["left" in each for each in words if "turn" in each] == [True, False]


def test_slowing_to_a_hover_is_no_turn(scene):
    assert track_of(scene, HELICOPTER)[1][:1] == ["slowing"]


@pytest.mark.parametrize("target", [JET, HOLDING])
def test_settling_after_a_turn_is_no_change_of_speed(scene, target):
    assert "slowing" not in track_of(scene, target, "track")[1]


def test_a_turn_that_is_seen_early_is_told_once_and_with_its_rate(scene):
    first, last = track_of(scene, AIRLINER, "track")[1]
    rate = float(re.fullmatch(r"a left turn of about (.+)°/s", first)[1])
    assert 1.5 < rate < 6  # It is 3.
    assert last == "straight again"
