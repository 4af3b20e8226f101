from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose
from oracles import turning_path, wander

import trackkit as tk


def noisy_turn(seed=0, sigma=10):
    t, truth = turning_path()
    return t, truth, truth + np.random.default_rng(seed).normal(0, sigma, truth.shape)


@pytest.mark.parametrize(
    ("kind", "make"), [("cv", tk.constant_velocity), ("level", tk.local_level)]
)
def test_the_kind_and_noise_of_a_model_are_recovered(kind, make):
    model = tk.fit(wander(make(q=0.5, sigma=3), 5000, 0))
    assert model.kind == kind
    assert model.sigma[0] == pytest.approx(3, rel=0.1)
    assert 0.5 / 4 < model.q[0] < 0.5 * 4


def test_unlike_channels_each_get_their_own_noise():
    z = np.random.default_rng(0).normal(0, [0.1, 50], (1000, 2))
    assert_allclose(tk.fit(z).sigma, [0.1, 50], rtol=0.1)


def test_what_is_given_is_held():
    model = tk.fit(noisy_turn()[2], kind="ca", sigma=7, q=0.5)
    assert (model.kind, model.sigma[0], model.q[0]) == ("ca", 7, 0.5)


@pytest.mark.parametrize("seed", range(4))
def test_pure_noise_has_no_change(seed):
    assert not tk.track(np.random.default_rng(seed).normal(size=500)).detections


@pytest.mark.parametrize(("length", "time"), [(1000, 1), (1e-3, 60)])
def test_the_same_changes_are_found_in_any_units(length, time):
    t, _, z = noisy_turn()
    expected = [d.onset for d in tk.track(z, t).detections]
    assert expected
    assert all(95 <= onset <= 135 for onset in expected)
    assert [d.onset for d in tk.track(z * length, t * time).detections] == expected


@pytest.mark.parametrize("z", [np.zeros(200), np.full(200, 7.5), 5.0 + (np.arange(200) % 37 == 9)])
def test_a_constant_or_mostly_constant_signal_has_no_change_and_no_nan(z):
    result = tk.track(z)
    assert not result.detections
    assert np.isfinite(result.P).all()
    assert_allclose(result.position[20:, 0], np.median(z), atol=0.5)


@pytest.mark.parametrize("at", [0, 1, 2, 50])
def test_one_wild_fix_is_an_outlier_and_not_a_maneuver(at):
    t, truth, z = noisy_turn()
    z[at] += 50_000
    result = tk.track(z, t)
    assert np.flatnonzero(result.outlier).tolist() == [at]
    assert all(95 <= d.onset <= 135 for d in result.detections)
    assert abs(result.position - truth)[6:90].max() < 40


def test_stale_fixes_are_not_a_stop():
    t, _, z = noisy_turn()
    z[60:66] = z[59]
    result = tk.track(z, t)
    assert np.flatnonzero(result.stale).tolist() == list(range(60, 66))
    assert_allclose(result.velocity[55:75, 0], 100, atol=3)


def test_timing_jitter_is_error_along_the_track():
    rng, (t, truth, z) = np.random.default_rng(1), noisy_turn(sigma=2)
    z += np.gradient(truth, axis=0) * rng.normal(0, 0.3, (len(t), 1))
    model = tk.fit(z, t)
    assert model.jitter == pytest.approx(0.3, rel=0.3)
    assert model.sigma[0] < 4
    assert tk.fit(noisy_turn()[2]).jitter == 0


ESTIMATORS = [
    tk.track,
    partial(tk.track, blend=True),
    tk.smooth,
    partial(tk.smooth, method="rts"),
]
T = np.arange(300.0)
NOISE = np.random.default_rng(1).normal(size=(300, 2))


def drive(times, speeds):
    return np.cumsum(np.outer(np.interp(T, times, speeds), [0.8, 0.6]), axis=0)


@pytest.mark.parametrize("estimate", ESTIMATORS)
def test_a_vehicle_that_parks_and_repeats_its_fix_stays_there(estimate):
    truth = drive([0, 200, 210], [15, 15, 0])
    z = truth + 3 * NOISE
    z[210:] = z[210]
    assert_allclose(estimate(z, T).position[230:], truth[230:], atol=10)


@pytest.mark.parametrize("every", [2, 5, 10])
def test_a_slow_channel_is_followed_through_its_change(every):
    truth = np.c_[10 * T, 8 * np.maximum(T - 120, 0)]
    z = truth + 3 * NOISE
    z[T % every > 0, 1] = np.nan
    assert_allclose(tk.track(z, T).position[-1], truth[-1], atol=20)


@pytest.mark.parametrize("estimate", ESTIMATORS)
@pytest.mark.parametrize("wild", [-999_999, 2**31 - 1])
def test_a_sentinel_value_is_an_outlier_however_large(estimate, wild):
    for truth, sigma in ((np.c_[10 * T, 5 * T], 3), (np.full((300, 1), 20.0), 0.05)):
        z = truth + sigma * NOISE[:, : truth.shape[1]]
        z[150] = wild
        result = estimate(z, T)
        assert result.outlier[150]
        assert_allclose(result.position[140:160], truth[140:160], atol=3 * sigma)


@pytest.mark.parametrize("estimate", ESTIMATORS[:3])
def test_a_vast_step_is_followed(estimate):
    truth = 1e9 * (T >= 150)
    result = estimate(truth + NOISE[:, 0], T)
    assert_allclose(result.position[160:, 0], truth[160:], rtol=0, atol=4)
    assert (result.position_std > 0).all()


def test_stops_do_not_pass_for_timing_jitter():
    z = drive([80, 90, 180, 190], [15, 0, 0, 15]) + 0.5 * NOISE
    t = T + np.random.default_rng(0).normal(0, 0.1, 300)
    assert tk.fit(z, t).jitter == pytest.approx(0.1, rel=0.5)


@pytest.mark.parametrize("estimate", ESTIMATORS)
def test_errors_stay_near_their_claims_on_a_fast_or_a_rounded_signal(estimate):
    fast, ramp = 1000 * np.sin(T / 10), T / 40
    for truth, z in ((fast, fast + NOISE[:, 0]), (ramp, np.round(ramp + 0.1 * NOISE[:, 0]))):
        result = estimate(z, T)
        assert np.median(abs(result.position[:, 0] - truth) / result.position_std[:, 0]) < 5


def test_a_ship_with_exact_fixes_and_poor_time_stamps_keeps_its_speed():
    heading = np.cumsum(0.05 * np.sin(T / 15))
    z = np.cumsum(30 * np.c_[np.sin(heading), np.cos(heading)], axis=0) + 0.05 * NOISE
    t = 5 * T + np.random.default_rng(0).uniform(-1, 1, 300)
    assert_allclose(np.linalg.norm(tk.track(z, t).velocity[5:], axis=1), 6, atol=3)
