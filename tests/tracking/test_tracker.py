import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from oracles import cv_batch, cv_matrices, wander

import trackkit as tk
from trackkit._tracking import record, run

Z = [0.2, 0.9, 2.1, 3.0, 3.8, 5.1, 8.2, 10.9, 14.1, 17.0]
START = {"model": tk.LinearModel(*cv_matrices(1, 0.01), [1, 0], 1, [0, 1]), "x0": [0, 0], "P0": 10}


def test_reference_values_of_the_filter_and_the_statistic():
    result = tk.track(Z, monitor=tk.make_monitor(threshold=100), **START)
    assert_allclose(result.x[9], [15.1782945, 2.05852514])
    assert_allclose(result.statistic[6:], [2.746075, 6.675309, 12.679037, 18.105615], atol=1e-6)


@pytest.mark.parametrize(("window", "expected"), [(2, 5.430532), (3, 10.841835), (4, 15.119087)])
def test_the_window_holds_the_latest_onsets(window, expected):
    result = tk.track(Z, monitor=tk.make_monitor(threshold=100, window=window), **START)
    assert result.statistic[9] == pytest.approx(expected, abs=1e-6)


def test_reference_values_of_the_reinitialisation():
    result = tk.track(Z, monitor=tk.make_monitor(threshold=15), **START)
    (found,) = result.detections
    assert (found.index, found.onset) == (9, 5)
    assert_allclose([found.jump[0], found.covariance[0, 0]], [2.02372728, 0.226199], atol=1e-6)
    assert_allclose(result.x[9], [17.04072244, 3.01050678])
    assert_allclose(result.P[9], [[0.58047562, 0.18299176], [0.18299176, 0.09142547]], atol=1e-8)


@given(st.integers(0, 1000), st.sampled_from(["joseph", "sequential"]), st.sampled_from([20, None]))
def test_the_state_after_a_detection_is_least_squares_with_that_jump(seed, update, window):
    rng, model = np.random.default_rng(seed), tk.constant_velocity(2, q=0.01)
    t = np.cumsum(rng.uniform(0.2, 2, 60))
    z = wander(model, 60, seed, t, jumps={40: [3, -2]})
    z[5:][rng.random((55, 2)) < 0.1] = np.nan
    monitor = tk.make_monitor(threshold=25, window=window)
    result = tk.track(z, t, model=model, monitor=monitor, update=update)
    found = result.detections[0]
    known = z[: found.index + 1], t[: found.index + 1], 0.01, np.eye(2), 2
    x, P, unknown, misfit = cv_batch(*known, onset=found.onset, D=model.D)
    assert_allclose(result.x[found.index], x[-1], atol=1e-6)
    assert_allclose(result.P[found.index], P[-1], atol=1e-6)
    assert_allclose(found.jump, unknown[-2:], atol=1e-6)
    assert found.statistic == pytest.approx(cv_batch(*known)[3] - misfit)


@pytest.mark.parametrize("chunk", [1, 7, 100])
def test_results_do_not_depend_on_the_block_size(chunk, monkeypatch):
    model = tk.constant_velocity(2, q=0.01)
    z = wander(model, 900, 0, jumps=dict.fromkeys(range(50, 900, 90), 3))
    expected = tk.track(z, model=model)
    for module in (record, run):
        monkeypatch.setattr(module, "CHUNK", chunk)
    result = tk.track(z, model=model)
    assert len(expected.detections) >= 9
    assert_array_equal(result.x, expected.x)
    assert_array_equal(result.statistic, expected.statistic)


@given(st.integers(0, 1000))
def test_a_stream_equals_the_record(seed):
    rng, model = np.random.default_rng(seed), tk.constant_velocity(2, q=0.01)
    t = np.cumsum(rng.choice([0, 1, 1, 2.5], 400))
    z = wander(model, 400, seed, t, jumps={100: 5, 300: -5})
    z[rng.random(z.shape) < 0.1] = np.nan
    R = rng.choice([1.0, 4.0], 400)[:, None, None] * np.eye(2)
    record, tracker = tk.track(z, t, model=model, R=R), tk.Tracker(model)
    steps = [tracker.step(z[k], t[k], R=R[k]) for k in range(400)]
    assert_array_equal([step.x for step in steps], record.x)
    assert_array_equal([step.P for step in steps], record.P)
    assert [s.detection.onset for s in steps if s.detection] == [d.onset for d in record.detections]


def test_a_refused_step_leaves_the_tracker_as_it_was():
    model = tk.constant_velocity(q=1)
    tracker = tk.Tracker(model)
    for t in (0, 1, 3):
        tracker.step(t, t)
    for z, t, message in [(9, 2, "goes back"), ([1, 2], 4, "shape"), (np.inf, 4, "infinite")]:
        with pytest.raises(tk.TrackkitError, match=message):
            tracker.step(z, t)
    assert_array_equal(
        tracker.step(5, 4).x, tk.track([0, 1, 3, 5], [0, 1, 3, 4], model=model).x[-1]
    )


def test_a_stream_keeps_its_memory_bounded():
    tracker, sizes = tk.Tracker(tk.constant_velocity(q=1)), []
    tracemalloc.start()
    for _ in range(3):
        for z in np.random.default_rng(0).normal(size=2000):
            tracker.step(z)
        sizes.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert sizes[2] - sizes[1] < 10_000


def test_a_jump_of_a_thousand_sigma_is_followed_at_once():
    z = np.random.default_rng(0).normal(size=100) + 1000 * (np.arange(100) >= 50)
    result = tk.track(z, model=tk.local_level())
    assert [(d.index, d.onset) for d in result.detections] == [(50, 50)]
    assert abs(result.x[50:] - 1000).max() < 4
    assert np.isfinite(result.log_likelihood)


def test_a_jump_is_found_on_one_axis_while_the_other_is_missing():
    model = tk.constant_velocity(2, q=0.001)
    z = wander(model, 200, 0, jumps={120: [3, 0]})
    z[60:, 1] = np.nan
    assert [abs(d.onset - 120) <= 2 for d in tk.track(z, model=model).detections] == [True]


def test_one_monitor_object_serves_two_trackers():
    model, monitor = tk.constant_velocity(q=0.01), tk.make_monitor()
    z = wander(model, 100, 0, jumps={50: 4})
    one, other = tk.Tracker(model, monitor), tk.Tracker(model, monitor)
    states = [(one.step(value).x, other.step(0).x)[0] for value in z]
    assert_array_equal(states, tk.track(z, model=model, monitor=monitor).x)


def test_a_result_becomes_a_table_and_a_figure():
    result = tk.track(Z, monitor=tk.make_monitor(threshold=15), **START)
    assert_array_equal(result.to_frame()["x1"], result.x[:, 1])
    assert result.to_frame()["onset"].arg_true().to_list() == [5]
    assert_array_equal(result.plot().axes[-1].lines[0].get_ydata(), [15, 15])
