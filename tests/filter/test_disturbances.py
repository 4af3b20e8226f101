import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracles import batch, cv_matrices

from trackkit._filter.disturbances import (
    ACCELERATION,
    COMPONENTS,
    DRIFT,
    SCATTER,
    Disturbances,
    Fixes,
)
from trackkit._motion.between import between

N = 12


def record(seed):
    rng = np.random.default_rng(seed)
    steps, z = np.r_[0, rng.uniform(0.5, 2, N - 1)], rng.normal(0, 2, (N, 2)).cumsum(axis=0)
    z[5], z[8, 1] = np.nan, np.nan
    variances = np.zeros((N, COMPONENTS))
    variances[:, [SCATTER, DRIFT, ACCELERATION]] = rng.uniform(0.3, 3, (N, 3))
    return steps, z, variances


def passed(steps, z, variances):
    round_, none = np.tile(np.eye(2), (N, 1, 1)), np.zeros(N)
    fixes = Fixes(steps, z, round_, np.full((N, 2), np.nan), np.sign(steps), none)
    # So long a usual step leaves the acceleration no room, and the model is of velocity alone.
    smoother = Disturbances(fixes, usual_step=1e3, spread=1.0)
    return smoother.run(variances, np.zeros((N, 2)), np.ones(N), none)


@given(st.integers(0, 1000))
def test_the_path_is_that_of_least_squares(seed):
    steps, z, variances = record(seed)
    Fs, Qs = zip(*map(cv_matrices, steps, variances[:, ACCELERATION], [2] * N), strict=True)
    Qs = Qs + variances[:, DRIFT, None, None] * np.diag([1, 0, 1, 0])
    R, P0 = variances[:, SCATTER, None, None] * np.eye(2), np.diag([1e6, 9e-4] * 2)
    x, P, *_ = batch(z, Fs, Qs, np.eye(4)[::2], R, np.array([z[0, 0], 0, z[0, 1], 0]), P0)
    found, order = passed(steps, z, variances), [0, 2, 1, 3]
    np.testing.assert_allclose(found.x[:, order], x, atol=1e-5)
    np.testing.assert_allclose(found.P[:, order][:, :, order], P, atol=1e-3)


@pytest.mark.parametrize("source", [SCATTER, DRIFT, ACCELERATION])
def test_size_less_freedom_is_the_slope_of_the_likelihood(source):
    steps, z, variances = record(0)

    def log_likelihood(factor):
        changed = variances.copy()
        changed[3, source] *= factor
        nis, root = passed(steps, z, changed).score[[0, 1, 2, 3, 4, 6, 7, 8, 9, 10, 11]].T
        return np.sum(np.log(root) - nis / 2)

    z[8] = z[7]
    found = passed(steps, z, variances)
    slope = (log_likelihood(1.001) - log_likelihood(0.999)) / 0.002
    assert (found.size - found.freedom)[3, source] / 2 == pytest.approx(slope, abs=1e-4)


def test_between_fixes_a_gentle_cubic_is_exact_and_a_long_pause_is_a_line():
    path = np.polynomial.Polynomial([0, 10, 0.1, -0.004])
    t, at = np.array([0.0, 4, 10]), np.linspace(0, 10, 21)
    x, P = np.c_[path(t), path.deriv()(t)], np.zeros((3, 2, 2))
    states, _ = between(t, x, P, at, np.zeros(1), np.inf)
    np.testing.assert_allclose(states, np.c_[path(at), path.deriv()(at)], atol=1e-9)
    states, _ = between(t, x, P, at, np.zeros(1), 0.5)
    np.testing.assert_allclose(states[:, 0], np.interp(at, t, path(t)), atol=1e-9)
