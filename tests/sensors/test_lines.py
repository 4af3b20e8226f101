"""A reading's gradient and residual, against differences and against a twin written in NumPy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

import trackkit as tk
from trackkit._sensors import kinds
from trackkit._sensors.geometry import RESIDUAL, Space
from trackkit._sensors.readings import Channel, Readings

N = 9


class Elevation(tk.SensorKind):
    def measure(self, offset, velocity):
        return np.degrees(np.arcsin(offset[:, 2] / np.linalg.norm(offset, axis=1)))


class RangeRate(tk.SensorKind):
    def measure(self, offset, velocity):
        return (offset * velocity).sum(axis=1) / np.linalg.norm(offset, axis=1)


@pytest.mark.parametrize("twin", [Elevation, RangeRate])
@given(st.integers(0, 999), st.sampled_from([1, N]), st.sampled_from([2, 3]))
def test_lines_about_a_target_that_has_gone_on_since(twin, seed, frames, axes):
    rng = np.random.default_rng(seed)
    value, lag, at = rng.normal(size=N), rng.normal(0, 5, N), rng.integers(2, size=N)
    place, pace = rng.normal(0, 300, (N, 3)), rng.normal(0, 5, (frames, 3))
    turned = Rotation.from_rotvec(rng.normal(size=(frames, 3))).as_matrix()
    motions = rng.normal(0, [10, 10, 10, 300, 300, 300], (2, 6))

    def lines(kind, motions):
        each = np.zeros(N), np.zeros(N, int), value, np.ones(N), np.full(N, -1), place, pace, turned
        return Readings((Channel("", "own", kind),), Space(axes), *each).jacobians(motions, at, lag)

    built_in = getattr(kinds, twin.__name__)()
    found = lines(built_in, motions)
    assert_allclose(lines(twin(), motions), found, rtol=1e-5, atol=1e-7)
    for i, step in enumerate(1e-4 * np.eye(6)):
        change = lines(built_in, motions - step) - lines(built_in, motions + step)
        assert_allclose(found[:, i], change[:, RESIDUAL] / 2e-4, rtol=1e-5, atol=1e-7)
