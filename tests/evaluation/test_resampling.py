from itertools import combinations, product

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from oracles import wander
from scipy.signal import lfilter
from scipy.stats import multivariate_normal

import trackkit as tk
from trackkit import evaluation

Y = np.array([0.1, -0.3, 0.2, 2.1, 1.8, 2.2])


def test_reference_bootstrap_variances():
    found = evaluation.bootstrap([4, 2, 3, 5, 1], lambda v: [v.mean(), np.median(v)], runs=20_000)
    assert_allclose(found.std**2, [0.4, 0.9824], rtol=0.03)


def test_the_autoregressive_bootstrap_gives_the_textbook_error():
    y = lfilter([1], [1, -0.6], np.random.default_rng(0).normal(size=2000))
    found = evaluation.bootstrap_autoregression(y + 1e6)
    assert found.low[1] < 0.6 < found.high[1]
    assert found.std[1] == pytest.approx(np.sqrt((1 - 0.6**2) / 2000), rel=0.1)


def test_the_state_space_bootstrap_matches_monte_carlo():
    model = tk.constant_velocity(q=0.5, sigma=2)
    z = wander(model, 600, 0)
    noise_only = tk.track(np.random.default_rng(1).normal(0, 2, 50_000), model=model, monitor=None)
    varying, whole = (
        evaluation.bootstrap_track(z, model=model, monitor=None, process_noise=p, runs=60)
        for p in (False, True)
    )
    assert np.median(varying.std) == pytest.approx(noise_only.position.std(), rel=0.08)
    assert np.median(whole.std) == pytest.approx(noise_only.position_std[-1, 0], rel=0.08)


def test_reference_change_probabilities():
    given = {
        "model": tk.local_level(q=0.05, sigma=0.5),
        "rate": 0.1,
        "jump": 2,
        "x0": [0],
        "P0": 10,
    }
    found = evaluation.change_probability(Y, sweeps=20_000, **given)
    assert_allclose(found, [0, 0.03463, 0.06077, 0.94610, 0.03924, 0.03929], atol=0.003)


def test_the_sampler_moves_without_process_noise():
    t, z = np.array([0, 1, 2.5, 3, 4, 6, 7]), np.array([0.2, -0.1, 0.1, np.nan, 1.5, 5.2, 7.1])
    seen, ramps = ~np.isnan(z), np.maximum(t[:, None] - t[1:], 0)
    patterns, line = np.array(list(product([0, 1], repeat=6))), np.c_[np.ones(7), t]
    covariances = (
        10 * line @ line.T + 4 * ramps * d @ ramps.T + 0.25 * np.eye(7) for d in patterns
    )
    weights = np.array(
        [multivariate_normal(cov=C[seen][:, seen]).pdf(z[seen]) for C in covariances]
    )
    weights *= (0.1 / 0.9) ** patterns.sum(axis=1)
    given = {
        "model": tk.constant_velocity(sigma=0.5),
        "rate": 0.1,
        "jump": 2,
        "x0": [0, 0],
        "P0": 10,
    }
    found = evaluation.change_probability(z, t, sweeps=20_000, **given)
    assert_allclose(found[1:], weights @ patterns / weights.sum(), atol=0.015)


def test_reference_description_lengths():
    def best(changes):
        splits = (np.split(Y, cuts) for cuts in combinations(range(1, 6), changes))
        rss = min(sum(len(part) * part.var() for part in parts) for parts in splits)
        return evaluation.description_length(rss, 6, 2 * changes + 1, variance=0.25)

    assert_allclose([best(n) for n in range(3)], [13.752546, 3.140973, 4.812732], atol=1e-6)


def test_the_commands(cli):
    y = np.random.default_rng(0).normal(size=200) + 6 * (np.arange(200) >= 120)
    np.savetxt("y.csv", y)
    (top, *_) = cli("changes", "y.csv", "--plot", "c.png", "--json").json["likeliest"]
    assert (top["time"], round(top["probability"], 1)) == (120, 1)
    (mean,) = cli("bootstrap", "y.csv", "--form", "independent", "--json").json["estimates"]
    assert mean["std"] == pytest.approx(y.std() / 200**0.5, rel=0.15)
    assert "lag 2" in cli("bootstrap", "y.csv", "--form", "autoregressive", "--order", 2).out
    assert cli("bootstrap", "y.csv", "--runs", 30, "--out", "b.csv", "--plot", "b.png").status == 0
    assert 0.05 < pl.read_csv("b.csv")["column1_std"].median() < 0.5


def test_an_autoregression_without_an_intercept_is_the_plain_ratio(cli):
    y = 3 + np.random.default_rng(0).normal(size=60)
    np.savetxt("y.csv", y)
    found = cli("bootstrap", "y.csv", "--form", "autoregressive", "--no-intercept", "--json").json
    (lag,) = found["estimates"]
    assert (lag["name"], lag["estimate"]) == (
        "lag 1",
        pytest.approx(y[1:] @ y[:-1] / (y[:-1] @ y[:-1])),
    )
    assert 0 < lag["std"] < 0.2
