"""Receivers whose clocks disagree."""

import numpy as np
import polars as pl
import pytest
from scenes import SOUND, errors, readings, table_of

import trackkit as tk

PLACES = np.array([[0.0, 0], [120, 0], [130, 110], [-5, 100], [60, 50], [60, -40]])
BEACONS = PLACES + 1e-3  # Each is tied to a receiver.
T = 5.0 * np.arange(150)
PATH = [60, 40] + 45 * np.c_[np.cos(T / 110), np.sin(T / 80)]


def unset(table, offsets, drifts, wander=0.0):
    j, t = table["sensor"].str.slice(1).cast(int).to_numpy(), table["arrival_time"].to_numpy()
    error = offsets[j] + drifts[j] * (t - T.mean()) + wander * np.sin(t / 200 + j)
    return table.with_columns(arrival_time=t + error)


def clocks(size, seed=0):
    both = np.random.default_rng(seed).normal(0, [[size], [1e-4]], (2, 6))
    return both - both.mean(axis=1, keepdims=True)


def heard(path, seed=0):
    return readings(T, path, 0 * path, PLACES, {"arrival_time": 3e-4}, seed)


def read(table, sensors=None):
    return tk.read(
        table, sensors=table_of(PLACES) if sensors is None else sensors, wave_speed=SOUND
    )


@pytest.mark.parametrize("size", [0.02, 30.0])
@pytest.mark.parametrize("way", ["smooth", "locate"])
def test_a_source_that_moves_widely_sets_the_clocks(way, size):
    offsets, drifts = clocks(size)
    with pytest.warns(UserWarning, match="set from the source's own motion"):
        found = getattr(read(unset(heard(PATH), offsets, drifts)), way)()
    assert np.median(errors(found.to_frame(), PATH)) < 0.4
    told = pl.DataFrame(found.summary().get("clocks") or found.summary()["models"][0]["clocks"])
    assert told["offset"].to_numpy() == pytest.approx(offsets, abs=2e-3)
    assert told["drift"].to_numpy() == pytest.approx(drifts, abs=5e-6)
    assert "ppm" in str(found)


def is_covered(found, path):
    return (errors(found, path) < 3 * np.hypot(*found["x_std", "y_std"].to_numpy().T)).mean() > 0.9


def test_a_source_that_hardly_moves_gets_a_wide_error_and_a_warning():
    path, covered = [40, 60] + PATH / 200, []
    for seed in range(10):
        with pytest.warns(UserWarning, match="moves too little"):
            found = read(unset(heard(path, seed), *clocks(0.02, seed))).smooth().to_frame()
        covered.append(is_covered(found, path))
    # In a few draws of a hundred the errors mostly mimic another place, and no fit can see those.
    assert sum(covered) >= 9


@pytest.mark.filterwarnings("ignore:the sensors' clocks disagree")
def test_offsets_on_a_short_straight_record_are_not_taken_for_drifts():
    t = T[:32]
    path, worst = [40, 30] + np.outer(t, [0.1, 0.05]), 0
    for seed in range(6):
        table = readings(t, path, 0 * path, PLACES, {"arrival_time": 3e-4}, seed)
        table = unset(table, clocks(0.003, seed)[0], np.zeros(6))
        found = read(table).smooth().to_frame()
        off = found["x", "y"].to_numpy() - path
        worst = max(worst, np.linalg.norm(off[-1] - off[0]))
        assert is_covered(found, path)
    assert worst < 0.5  # Metres by which the path of 17 m is stretched.


@pytest.mark.parametrize("seed", range(3))
def test_slight_drifts_are_not_left_to_pass_for_biases(seed):
    path = [40, 60] + PATH / 200
    with pytest.warns(UserWarning, match="clocks disagree"):
        found = read(unset(heard(path, seed), np.zeros(6), clocks(0, seed)[1] / 5)).smooth()
    assert is_covered(found.to_frame(), path)


@pytest.mark.filterwarnings("ignore:the sensors' clocks disagree")
def test_errors_that_last_widen_the_doubt_in_the_clocks():
    covered = []
    for seed in range(6):
        table = unset(heard(PATH, seed), *clocks(0.02, seed))
        walk = np.random.default_rng(seed).normal(0, 1e-4, (len(T), 6)).cumsum(axis=0)
        found = read(table.with_columns(pl.col("arrival_time") + walk.ravel())).smooth()
        covered.append(is_covered(found.to_frame(), PATH))
    assert all(covered)


def test_clocks_that_agree_are_left_alone():
    assert "Clocks" not in str(read(heard(PATH)).smooth())


@pytest.mark.parametrize("timed", [False, True])
def test_beacons_set_clocks_that_wander_and_are_left_out(timed):
    (offsets, drifts), path = clocks(50.0), [40, 60] + PATH / 200
    tags = {"fish": path, "b1": BEACONS[[1]] + 0 * path, "b4": BEACONS[[4]] + 0 * path}
    table = pl.concat(
        heard(own, k).with_columns(id=pl.lit(n)) for k, (n, own) in enumerate(tags.items())
    )
    of_beacon = (table["id"] != "fish").to_numpy()
    echoes = 0.05 * (np.random.default_rng(0).random(len(table)) < 0.03) * of_beacon
    table = unset(table.with_columns(pl.col("arrival_time") + echoes), offsets, drifts, 0.003)
    sensors = table_of(PLACES).with_columns(beacon=pl.Series([None, "b1", None, None, "b4", None]))
    recording = read(table if timed else table.drop("time"), sensors)
    found = recording.smooth()
    assert found.ids == ("fish",)
    assert errors(found.to_frame(), path).max() < 0.3
    assert np.diff(found.to_frame()["time"]) == pytest.approx(5, abs=0.1)
    assert [each["offset"] for each in found.summary()["clocks"]] == pytest.approx(
        offsets, abs=0.02
    )
    assert "set from 2 beacons" in str(recording)


def test_a_receiver_that_no_beacon_reaches_is_left_out():
    beacon = heard(BEACONS[[1]] + 0 * PATH).filter(pl.col("sensor") != "s3")
    table = pl.concat([heard(PATH).with_columns(id=1), beacon.with_columns(id=2)])
    sensors = table_of(PLACES).with_columns(beacon=pl.Series([None, 2.0, None, None, None, None]))
    recording = read(unset(table, *clocks(5.0)), sensors)
    assert "that no beacon reaches: s3" in recording.notes[0]
    assert np.median(errors(recording.smooth().to_frame(), PATH)) < 0.3
