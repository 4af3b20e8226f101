from itertools import product
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from oracles import turning_path
from scipy.stats import multivariate_normal

import trackkit as tk

SAVED = """
version = 1
kind = "cv"
dt = 1.0
sigma = [10.0, 10.0]
q = [0.1, 0.1]
q_overall = [20.0, 20.0]
jitter = 0.0
gate = 30.0
stale = true

[maneuvers]
turn_rate = 0.004
turn = 5.0
end_rate = 0.03
outliers = 0.001
"""


@pytest.fixture
def flight():
    t, truth = turning_path()
    return t, truth + np.random.default_rng(0).normal(0, 10, truth.shape)


def test_with_no_change_possible_blending_is_the_plain_filter():
    model = tk.FittedModel("cv", 2, sigma=1, q=0.5, dt=1, maneuvers=tk.Maneuvers())
    z = np.random.default_rng(0).normal(size=(60, 2))
    z[[9, 30], [0, 1]] = np.nan
    blended, plain = (
        tk.track(z, model=model, monitor=None, blend=blend) for blend in (True, False)
    )
    assert_allclose(blended.x, plain.x, atol=1e-9)
    assert_allclose(blended.P, plain.P, atol=1e-9)


def test_the_blend_is_close_to_the_mean_over_all_histories():
    y, rate = np.array([0.1, -0.3, 0.2, 0.4, 2.6, 1.8, 2.2, 2.4]), 0.05
    model = tk.FittedModel(
        "level", 1, sigma=0.7, q=0, dt=1, maneuvers=tk.Maneuvers(kick_rate=rate, kick=2)
    )
    chances, steps, means, weights = (
        1 - np.exp(-rate * np.r_[16, np.ones(6)]),
        np.tri(8)[:, 1:],
        [],
        [],
    )
    for pattern in map(np.array, product([0, 1], repeat=7)):
        C = 10 + 4 * steps * pattern @ steps.T
        means.append(C[-1] @ np.linalg.solve(C + 0.49 * np.eye(8), y))
        weights.append(
            np.where(pattern, chances, 1 - chances).prod()
            * multivariate_normal(cov=C + 0.49 * np.eye(8)).pdf(y)
        )
    result = tk.track(y, model=model, monitor=None, blend=True, x0=[0], P0=10)
    assert result.x[-1, 0] == pytest.approx(np.average(means, weights=weights), abs=0.01)


def test_the_probability_of_a_maneuver_follows_the_turn_and_monitors_still_detect(flight):
    t, z = flight
    result = tk.track(z, t, blend=True)
    chance = result.maneuver_probability
    assert chance[20:100].mean() < 0.1 < 0.8 < chance[107:130].mean()
    assert 100 < result.detections[0].index < 110


@pytest.mark.parametrize("fitted", [True, False])
def test_a_blended_stream_equals_the_record(flight, fitted):
    t, z = flight
    t[1], t[50], z[70], z[90, 0], z[1] = t[0], t[49], np.nan, np.nan, z[0] + 3
    model = tk.fit(z, t) if fitted else tk.constant_velocity(2, 0.1, 10)
    record, tracker = tk.track(z, t, model=model, blend=True), tk.Tracker(model, blend=True)
    steps = [tracker.step(*sample) for sample in zip(z, t, strict=True)]
    assert_allclose([step.x for step in steps], record.x, rtol=1e-9)
    assert_allclose(
        [step.maneuver_probability for step in steps], record.maneuver_probability, atol=1e-9
    )


@pytest.mark.parametrize("size", [1e3, 1e9])
def test_after_a_vast_jump_the_jump_hypothesis_wins(size):
    z = np.random.default_rng(0).normal(size=100) + size * (np.arange(100) >= 50)
    assert abs(tk.track(z, model=tk.local_level(), blend=True).x[50:] - size).max() < 4


def test_a_saved_model_runs_online_as_it_did(cli, flight):
    t, z = flight
    pl.DataFrame({"t": t, "x": z[:, 0], "y": z[:, 1]}).write_csv("f.csv")
    assert cli("track", "f.csv", "--blend", "--save-model", "m.toml", "--out", "a.csv").status == 0
    tracker = tk.Tracker(tk.FittedModel.load("m.toml"), blend=True)
    assert_allclose([tracker.step(sample).x[0] for sample in z], pl.read_csv("a.csv")["x"])
    assert cli("track", "f.csv", "--blend", "--model", "m.toml", "--out", "b.csv").status == 0
    assert Path("a.csv").read_text() == Path("b.csv").read_text()


def test_a_model_saved_in_the_first_format_opens_whole(tmp_path):
    (path := tmp_path / "m.toml").write_text(SAVED)
    model = tk.FittedModel.load(path)
    assert (model.kind, model.gate, model.stale, model.q_overall[1]) == ("cv", 30, True, 20)
    assert model.maneuvers == tk.Maneuvers(turn_rate=0.004, turn=5, end_rate=0.03, outliers=0.001)
    for old, new, message in [
        ("turn =", "tern =", "maneuvers.tern"),
        ("= 1\n", "= 99\n", "newer"),
        ("[0.1,", "[-1,", "q must"),
    ]:
        path.write_text(SAVED.replace(old, new))
        with pytest.raises(tk.TrackkitError, match=message):
            tk.FittedModel.load(path)
