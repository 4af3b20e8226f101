"""The parts of the association, each against brute force or a peer."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linear_sum_assignment

from trackkit._association import filter as imm
from trackkit._association.assignment import Graph, add_edge, solve
from trackkit._association.detections import Detections
from trackkit._association.timing import first_timing
from trackkit.kernels import kernel


@kernel
def matched(graph, gains):
    for r in range(len(gains)):
        for c in range(gains.shape[1]):
            add_edge(graph, r, c, gains[r, c])
    solve(graph, len(gains))


@given(st.integers(1, 12), st.integers(1, 12), st.integers(0, 10_000))
def test_the_matching_gains_as_much_as_scipys(rows, columns, seed):
    gains, graph = np.random.default_rng(seed).normal(size=(rows, columns)), Graph.blank(12, 12)
    matched(graph, gains)
    chosen = graph.chosen[:rows]
    taken = chosen[chosen >= 0]
    best = gains.clip(0)[linear_sum_assignment(gains.clip(0), maximize=True)].sum()
    assert len(set(taken)) == len(taken)
    assert gains[np.flatnonzero(chosen >= 0), taken].sum() == pytest.approx(best)


@kernel
def scores(modes, states, t, z, R, cut):
    """Of the whole chain after its first detection; and of its head and tail when they meet."""
    spare, whole, parts = len(t), 0.0, 0.0
    imm.begin(modes, states, z, R, 0)
    for j in range(1, len(t)):
        imm.predict(modes, states, j - 1, t[j] - t[j - 1], spare)
        whole += imm.update(modes, states, spare, z, R, j, j)
        parts = whole if j < cut else parts
    imm.begin(modes, states, z, R, len(t) - 1)
    for j in range(len(t) - 2, cut - 1, -1):
        imm.predict(modes, states, j + 1, t[j] - t[j + 1], spare)
        parts += imm.update(modes, states, spare, z, R, j, j)
    imm.predict(modes, states, cut - 1, t[cut] - t[cut - 1], spare)
    return whole, parts + imm.meet(modes, states, spare, cut)


@given(st.integers(1, 7), st.integers(0, 10_000))
def test_two_filters_that_meet_give_the_gaussian_likelihood_of_the_whole(cut, seed):
    from scipy.stats import multivariate_normal

    rng, alike = np.random.default_rng(seed), np.ones((imm.MODES, 1))
    t, rate, spread = rng.uniform(0.5, 2, 8).cumsum(), 0.2, 9.0
    z = rng.normal(2 * t)[:, None]
    step = np.full((imm.MODES + 1, 5), np.nan)
    each = alike[:, 0] / imm.MODES, alike[:, 0].copy(), rate * alike[:, 0]
    modes = imm.Modes(*each, 0 * alike, spread * alike, 0 * alike, 10.0, step)
    # The integral of a stationary Ornstein-Uhlenbeck velocity has this variogram.
    lag = rate * abs(t[:, None] - t)
    variogram = spread / rate**2 * (lag + np.expm1(-lag)) + 1 - np.eye(8)
    covariance = variogram[:1] + variogram[:, :1] - variogram
    expected = multivariate_normal(cov=covariance[1:, 1:]).logpdf(z[1:, 0] - z[0, 0])
    found = scores(modes, imm.States.blank(8, 1), t, z, 0 * z + 1, cut)
    assert found == pytest.approx((expected, expected), abs=1e-3)


@pytest.mark.parametrize("centre", [0, 3e5])
def test_an_antennas_period_shows_in_its_clutter(centre):
    rng = np.random.default_rng(0)
    t = np.sort(rng.uniform(0, 300, 2000))
    z = rng.uniform(1e3, 9e4, 2000) * np.exp(-2j * np.pi * t / 4.8) + centre
    timing = first_timing(Detections.of(t, np.c_[z.real, z.imag]))[0]
    assert timing.rotating
    assert timing.seconds == pytest.approx(4.8, rel=0.01)


def test_a_circling_target_is_no_antenna():
    t = np.sort(np.random.default_rng(0).uniform(0, 300, 2000))
    assert not first_timing(Detections.of(t, 900 * np.c_[np.cos(t), np.sin(t)]))[0].rotating
