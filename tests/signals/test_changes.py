"""Changes of spread, jumps on a curve, and slight changes."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import trackkit as tk
from trackkit._sensors.partition import partition
from trackkit._smoothing.regimes import Regimes

T = np.arange(900.0)
ROUGH = np.where((T >= 300) & (T < 600), 4.0, 1.0)


def noise(seed):
    return np.random.default_rng(seed).normal(size=len(T))


@pytest.mark.parametrize("baseline", [0 * T, 0.3 * T, 10 * np.sin(T / 50)])
def test_hindsight_reports_a_change_of_spread_and_weighs_each_stretch(baseline):
    y = baseline + ROUGH * noise(0)
    found, plain = tk.smooth(y), tk.smooth(y, model=tk.fit(y, plain_noise=True))
    assert [(d.kind, d.description[:11]) for d in found.detections] == [
        ("spread", "spread up a"),
        ("spread", "spread down"),
    ]
    assert [d.onset for d in found.detections] == pytest.approx([300, 600], abs=6)
    assert [d.jump[0] for d in found.detections] == pytest.approx([3, -3], abs=0.6)
    assert found.outlier.sum() <= 2
    errors = [np.mean((each.position[:, 0] - baseline) ** 2) for each in (found, plain)]
    assert errors[0] < errors[1]
    assert np.mean(abs(found.position[:, 0] - baseline) < 3 * found.position_std[:, 0]) > 0.95


@pytest.mark.parametrize(
    "options", [{}, {"monitor": "spread"}, {"monitor": "spread", "model": tk.local_level()}]
)
@pytest.mark.parametrize("seed", range(3))
def test_a_tracker_follows_the_spread(options, seed):
    found = tk.track(ROUGH * noise(seed), **options)
    spread = [d for d in found.detections if d.kind == "spread"]
    assert [d.onset for d in spread] == pytest.approx([300, 600], abs=12)
    # The first rough samples can pass for a jump in level.
    assert all(300 <= d.index < 320 for d in found.detections if d.kind != "spread")
    for rows in (slice(350, 600), slice(680, 900)):
        assert np.nanmean(found.nis[rows]) == pytest.approx(1, abs=0.35)


def test_the_monitors_statistic_is_the_likelihood_ratio():
    from scipy.stats import norm

    y = np.random.default_rng(0).uniform(-2.5, 2.5, 10)
    exact = tk.track(
        y,
        model=tk.local_level(),
        x0=0,
        P0=0,
        monitor=tk.make_monitor("spread", threshold=np.inf, window=10),
    )
    ratios = [
        2 * np.sum(norm.logpdf(y[-n:], scale=np.sqrt(np.mean(y[-n:] ** 2))) - norm.logpdf(y[-n:]))
        for n in range(3, 10)
    ]
    assert exact.statistic[-1] == pytest.approx(max(ratios))


@pytest.mark.parametrize("estimate", [tk.track, tk.smooth])
def test_outliers_and_jumps_are_no_change_of_spread(estimate):
    y = noise(1) + 8 * (T // 150 % 2) + 25 * (T % 70 == 33)
    assert [(d.onset, d.description[:5]) for d in estimate(y).detections] == [
        (k, "level") for k in range(150, 900, 150)
    ]


@pytest.mark.parametrize("estimate", [tk.track, tk.smooth])
@pytest.mark.parametrize("period", [90, 400])
def test_a_pulse_on_a_wave(estimate, period):
    y = noise(2) + 12 * np.sin(2 * np.pi * T / period) + 15 * ((T >= 430) & (T < 443))
    found = estimate(y).detections
    assert [d.onset for d in found] == [430, 443]
    assert [d.jump[0] for d in found] == pytest.approx([15, -15], abs=3)


def test_every_large_step_of_a_well_log_is_accounted_for(data):
    found = tk.smooth(tk.read(data / "changepoint" / "well_log.csv").z)
    steps = 1 + np.flatnonzero(abs(np.diff(found.position[:, 0])) > 5 * found.model.sigma[0])
    told = np.r_[[d.onset for d in found.detections], np.flatnonzero(found.outlier)]
    assert len(steps) > 3
    assert abs(steps[:, None] - told).min(axis=1).max() <= 1


@pytest.mark.parametrize(
    ("change", "words"), [(0.6 * (T >= 500), "level up"), (0.02 * (T - 500).clip(0), "slope up")]
)
def test_a_slight_change_is_found_though_its_onset_is_unsure(change, words):
    (found,) = tk.smooth(noise(3) + change).detections
    assert found.description.startswith(words)
    assert abs(found.onset - 500) < max(3 * found.onset_std, 10)


@settings(max_examples=25)
@given(st.integers(0, 1000), st.integers(0, 1))
def test_regimes_agree_with_least_squares(seed, degree):
    rng = np.random.default_rng(seed)
    t, variance = np.cumsum(rng.uniform(0.1, 2, 40)), rng.uniform(0.5, 3, 40)
    regimes = Regimes(t, y := rng.normal(t), variance, degree)
    powers, root = np.vander(t, 2)[5:33], variance[5:33] ** -0.5
    fit = np.linalg.lstsq(powers[:, 1 - degree :] * root[:, None], y[5:33] * root)
    assert regimes.cost(5, 33) == pytest.approx(fit[1][0])
    hinge = np.c_[powers, (t[5:33] - t[20]).clip(0)]
    bend = np.linalg.lstsq(hinge * root[:, None], y[5:33] * root)[0][2]
    assert regimes.bends(5, np.array([20]), 33)[0][0] == pytest.approx(bend, abs=1e-6)


@settings(max_examples=15)
@given(st.integers(0, 1000))
def test_the_partition_of_plain_steps_is_the_best_of_all(seed):
    rng = np.random.default_rng(seed)
    y = np.repeat(np.cumsum(rng.choice([-9, 9], 3)), rng.integers(5, 15, 3)) * 1.0
    cost = Regimes(np.arange(len(y)) * 1.0, rng.normal(y), np.ones(len(y)), 0).cost
    best = min(
        itertools.combinations(range(2, len(y) - 1), 2),
        key=lambda cuts: sum(cost(a, b) for a, b in itertools.pairwise([0, *cuts, len(y)])),
    )
    assert partition(cost, len(y), 25, 2) == list(best)
