"""Following a maneuvering target live, on simulated tracks whose truth is known."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scenes import errors, flight

import trackkit as tk


@settings(max_examples=8)
@given(st.floats(3, 7), st.sampled_from([1.0, 4.0]), st.integers(0, 1000))
def test_a_first_hard_turn_is_never_lost(g, step, seed):
    rows, truth = flight(9.8 * g / 250, step=step, sigma=100.0, seed=seed)
    off = errors(tk.Feed().push(rows), truth)
    assert off.max() < 500 + 3 * 250 * step  # A fix or two may be doubted, but no more.
    assert np.median(off[100:125]) < 300
    assert off[130:].max() < 400


def test_a_prediction_goes_on_turning():
    rows, truth = flight(0.1, sigma=5.0)
    found = tk.read(rows).track(ahead=5).to_frame()[110:120]
    straight = found["x", "y"].to_numpy() + 5 * found["x_rate", "y_rate"].to_numpy()
    missed = np.linalg.norm(straight - truth[115:125], axis=1)
    assert errors(found, truth[115:125], "ahead_").mean() < 0.4 * missed.mean()
    assert (found["ahead_x_std"] > found["x_std"]).all()


@pytest.mark.parametrize("way", ["track", "smooth"])
def test_a_turn_to_the_left_has_a_negative_rate(way):
    rates = getattr(tk.read(flight(0.1, sigma=5.0)[0]), way)().to_frame()["turn_rate"]
    assert rates[108:122].mean() == pytest.approx(-np.degrees(0.1), rel=0.1)
    assert rates[20:95].abs().median() < 0.2


def test_the_covariance_columns_are_the_results_own():
    found = tk.read(flight(0.1)[0]).track(covariance=True)
    table, P = found.to_frame(), found.results[0].P
    assert_allclose(table["y_rate_std"], np.sqrt(P[:, 3, 3]))
    assert_allclose(table["x_x_rate_corr"], P[:, 0, 1] / np.sqrt(P[:, 0, 0] * P[:, 1, 1]))


@pytest.mark.parametrize("blend", [False, True])
def test_a_pickled_tracker_goes_on_as_the_original(blend):
    rows = flight(0.1)[0]
    z, t = rows["x", "y"].to_numpy(), rows["time"].to_numpy()
    for model in (tk.fit(z, t), tk.constant_velocity(2, q=0.01, sigma=30.0)):
        tracker = tk.Tracker(model, blend=blend)
        for k in range(90):
            tracker.step(z[k], t[k])
        twin = pickle.loads(pickle.dumps(tracker))
        for k in range(90, 140):
            assert np.array_equal(twin.step(z[k], t[k]).x, tracker.step(z[k], t[k]).x)
