import numpy as np
import pytest
from numpy.testing import assert_allclose
from oracles import cv_matrices
from scipy.linalg import block_diag

import trackkit as tk

F, Q = cv_matrices(1, 0.01)
TWO_SENSORS = tk.LinearModel(F, Q, H=[[1, 0], [1, 0]], R=[1, 4])


def readings(bias):
    rng = np.random.default_rng(0)
    z = 2.0 * np.arange(300)[:, None] + rng.normal(0, [1, 2], (300, 2)) + np.outer(bias, [0, 1])
    z[rng.random(z.shape) < 0.1] = np.nan
    return z


def test_the_separate_estimate_equals_the_filter_on_the_augmented_state():
    z = readings(np.full(300, 3.0))
    by_hand = tk.LinearModel(block_diag(F, 1), block_diag(Q, 0), [[1, 0, 0], [1, 0, 1]], [1, 4])
    expected = tk.track(z, model=by_hand, monitor=None, x0=[0, 0, 0], P0=[10, 10, 25])
    separate = tk.separate_bias(z, model=TWO_SENSORS, sensor=[0, 1], sigma=5, x0=[0, 0], P0=10)
    biased = TWO_SENSORS.with_bias([0, 1], sigma=5)
    for result in (separate, tk.track(z, model=biased, monitor=None, x0=[0, 0], P0=10)):
        assert_allclose(result.x, expected.x, atol=1e-9)
        assert_allclose(result.P, expected.P, atol=1e-9)


def test_a_step_in_one_sensors_bias_is_found_and_kept_out_of_the_position():
    result = tk.track(readings(10.0 * (np.arange(300) >= 150)), model=TWO_SENSORS.with_bias([0, 1]))
    assert [abs(d.onset - 150) <= 1 for d in result.detections] == [True]
    assert result.x[-1, 2] == pytest.approx(10, abs=0.6)
    assert abs(result.position[160:, 0] - 2 * np.arange(160, 300)).mean() < 0.6
