import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.signal import savgol_filter

import trackkit as tk
from trackkit.polynomial import best_window, covariance, systematic_error, weights


def smooth(y, t=None, **options):
    return tk.smooth(y, t, method="polynomial", **options)


def test_reference_weights():
    assert_allclose(weights(5, 1) * [[5], [10]], [[-1, 0, 1, 2, 3], [-2, -1, 0, 1, 2]], atol=1e-12)
    expected = [[3, -5, -3, 9, 31], [26, -27, -40, -13, 54], [2, -1, -2, -1, 2]]
    assert_allclose(weights(5, 2) * [[35], [70], [7]], expected)


def test_reference_covariances():
    assert_allclose(covariance(10, 1), [[19 / 55, 3 / 55], [3 / 55, 2 / 165]])
    expected = [
        [34 / 55, 57 / 220, 1 / 22],
        [57 / 220, 437 / 2640, 3 / 88],
        [1 / 22, 3 / 88, 1 / 132],
    ]
    assert_allclose(covariance(10, 2), expected)
    assert covariance(10, 2, point=0)[0, 1] == pytest.approx(-21 / 40)
    variances = [covariance(10, 2, point=K)[0, 0] for K in (5.5, 5.5 + 5.05**0.5, 12)]
    assert_allclose(variances, [0.228906, 0.180606, 2.801515], atol=1e-6)


def test_reference_systematic_errors():
    assert_allclose(systematic_error(10, 1, 1), [-6, -9 / 2])
    assert_allclose(systematic_error(10, 2, 1), [-21 / 5, -461 / 60, -9 / 2])


@pytest.mark.parametrize(
    ("degree", "expected"), [(1, [58 / 5, 29 / 5]), (2, [451 / 35, 383 / 35, 36 / 7])]
)
def test_reference_estimates(degree, expected):
    y = [1, 3, 4, 8, 13]
    assert_allclose(weights(5, degree, dt=0.5) @ y, expected)
    assert_allclose(smooth(y, np.arange(5) / 2, degree=degree, window=5, point=5).x[-1], expected)


@pytest.mark.parametrize("point", [1, 4, 10, 13])
def test_variances_match_simulation(point):
    y = np.random.default_rng(0).normal(0, 2, 400_000)
    result = smooth(
        y, 0.5 * np.arange(len(y)), window=10, point=point, model=tk.local_level(sigma=2)
    )
    expected = covariance(10, 2, point=point, dt=0.5, sigma=2)
    assert_allclose(result.P[100], expected, rtol=1e-8)
    assert_allclose(np.cov(result.x[20:-20].T), expected, rtol=0.04, atol=0.01)


@pytest.mark.parametrize("window", [6, 40_001, 40_000])
def test_long_and_even_windows_reproduce_polynomials(window):
    assert weights(window, 2)[0].sum() == pytest.approx(1, abs=1e-12)
    t = np.linspace(-1, 1, 90_000)
    assert_allclose(
        smooth(3 + t - 2 * t**2, t, window=window).position[:, 0], 3 + t - 2 * t**2, atol=1e-9
    )


def test_equals_savitzky_golay():
    y = np.random.default_rng(0).normal(size=200)
    result = smooth(y, window=11)
    for order in range(3):
        assert_allclose(result.x[:, order], savgol_filter(y, 11, 2, deriv=order), atol=1e-10)


@given(st.integers(0, 1000), st.integers(0, 2))
def test_uneven_times_and_gaps_are_a_fit_on_the_real_times(seed, degree):
    rng = np.random.default_rng(seed)
    t, y = (
        1.7e9 + np.cumsum(rng.choice([0.25, 1, 3, 200], 80, p=[0.4, 0.3, 0.27, 0.03])),
        rng.normal(5e6, 1, 80),
    )
    y[rng.random(80) < 0.2] = np.nan
    result, seen = smooth(y, t, degree=degree, window=9), np.flatnonzero(~np.isnan(y))
    for i, k in list(enumerate(seen))[4:-4]:
        rows = seen[i - 4 : i + 5]
        expected = np.polyfit(t[rows] - t[k], y[rows] - 5e6, degree)[-1]
        assert result.x[k, 0] - 5e6 == pytest.approx(expected, abs=1e-4)


def test_ten_million_samples_do_not_drift():
    y = np.random.default_rng(0).normal(1000, 1, 10_000_000)
    x = smooth(y, window=10, point=10).x[-1000:, 0]
    assert_allclose(x, np.correlate(y[-1009:], weights(10, 2)[0]), rtol=0, atol=1e-9)


def test_short_term_averaging_adds_only_turners_constant():
    t = np.arange(400.0)
    result = smooth(1.5 * t**2, window=7, average=4)
    assert_allclose(
        result.x - np.c_[1.5 * t**2, 3 * t, 3 + 0 * t], [[3 * 15 / 24, 0, 0]] * 400, atol=1e-7
    )


@pytest.mark.parametrize("degree", [0, 1, 2])
def test_the_best_window_is_the_brute_force_one(degree):
    def error(N):
        w, k = weights(N, degree)[0], np.arange(1.0 - N, 1)
        return 4 * w @ w + (w @ (0.01 * k ** (degree + 1) / (1, 2, 6)[degree])) ** 2

    assert best_window(degree, 2, 0.01) == min(range(degree + 1, 200), key=error)


def test_the_turner_monitor_tests_the_top_coefficient():
    rng = np.random.default_rng(0)
    t, z = np.cumsum(rng.uniform(0.5, 2, 60)), rng.normal(0, 2, 60)
    monitor = tk.make_monitor("turner", window=10, threshold=99)
    fit, spread = np.polyfit(t[-10:] - t[-1], z[-10:], 2, cov="unscaled")
    result = tk.track(z, t, model=tk.constant_velocity(sigma=2), monitor=monitor)
    assert result.statistic[-1] == pytest.approx(fit[0] ** 2 / (4 * spread[0, 0]))
