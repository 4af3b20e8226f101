"""The loop in which an alarm starts an acceleration."""

from dataclasses import dataclass

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from oracles import turning_path

import trackkit as tk
from trackkit import evaluation
from trackkit._monitoring import thresholds

T, TRUTH = turning_path()
STATED = tk.constant_velocity(2, q=0.01, sigma=20.0)
AGILE = STATED.with_agility(4.0)


def noisy(seed):
    return TRUTH + np.random.default_rng(seed).normal(0, 20, TRUTH.shape)


def rmse(results):
    return np.sqrt(np.mean([(result.position - TRUTH)[5:] ** 2 for result in results]))


@dataclass(kw_only=True)
class OnsetOnly(tk.SampleMonitor):
    def reset(self):
        self.mean = 0.0

    def update(self, sample):
        self.mean = 0.8 * self.mean + 0.6 * sample.white
        return float(self.mean @ self.mean), max(sample.index - 3, 0)


@pytest.mark.parametrize("monitor", ["willsky-jones", "cusum", OnsetOnly(threshold=18)], ids=str)
def test_any_monitor_gains_by_it(monitor):
    plain, agile = (
        rmse([tk.track(noisy(seed), model=model, monitor=monitor) for seed in range(10)])
        for model in (STATED, AGILE)
    )
    assert agile < 0.9 * plain


def test_a_steady_turn_is_two_alarms_in_words_and_the_regions_are_honest():
    results = [tk.track(noisy(seed)) for seed in range(30)]
    assert np.mean([len(result.detections) for result in results]) == pytest.approx(2, abs=0.6)
    assert all("left turn of about" in result.detections[0].description for result in results)
    assert sum(result.detections[-1].description == "straight again" for result in results) >= 21
    error = np.array([result.position - TRUTH for result in results])[:, 5:, :, None]
    P = np.array([result.P[5:, ::2, ::2] for result in results])
    assert 0.92 < np.mean((error * np.linalg.solve(P, error)).sum(axis=(2, 3)) < 5.991) < 0.98


@dataclass(kw_only=True)
class AlarmsAt50(tk.SampleMonitor):
    def reset(self):
        pass

    def update(self, sample):
        return 100.0 * (sample.index == 50), sample.index - 3


def test_an_alarm_with_nothing_behind_it_names_no_maneuver():
    monitor = AlarmsAt50(threshold=50)
    found = [tk.track(noisy(seed), monitor=monitor) for seed in range(30)]
    told = [(d.index, d.description) for result in found for d in result.detections]
    assert told.count((50, "an unclear change")) >= 27


def test_a_false_alarm_on_a_slow_target_mostly_names_no_maneuver():
    """At a low speed, even the acceleration that noise suggests is large beside the velocity."""
    truth, monitor = np.c_[np.arange(100.0), np.zeros(100)], AlarmsAt50(threshold=50)
    fixes = [truth + np.random.default_rng(seed).normal(0, 5, truth.shape) for seed in range(30)]
    found = [tk.track(z, monitor=monitor) for z in fixes]
    told = [(d.index, d.description) for result in found for d in result.detections]
    assert told.count((50, "an unclear change")) > 15


def test_braking_to_a_stop_is_slowing_even_if_the_estimate_overshoots():
    speed = np.clip(np.arange(-70.0, 30) * -4, 0, 12)
    truth, model = np.c_[speed.cumsum(), 0 * speed], tk.constant_velocity(2, 0.01, 8.0)
    for seed in range(20):
        z = np.random.default_rng(seed).normal(truth, 8)
        found = tk.track(z, model=model.with_agility(1.0)).detections
        assert "speeding up" not in next(d.description for d in found if d.index > 67)


def test_before_any_suspicion_it_is_the_plain_filter():
    result, plain = (tk.track(noisy(0)[:90], model=model) for model in (AGILE, STATED))
    calm = result.statistic < 0.4 * result.threshold
    assert calm.mean() > 0.8
    assert_allclose(result.x[calm], plain.x[calm], atol=1e-7)


def test_the_rate_of_false_alarms_is_the_one_asked():
    found = evaluation.calibrate(tk.make_monitor(mtfa=300), AGILE, jumps=[4.0], seed=5)
    assert found.mtfa.value == pytest.approx(300, rel=0.2)
    quiet, after = found.run_lengths
    assert quiet.mean() == pytest.approx(found.mtfa.value, rel=0.02)
    assert after.mean() == pytest.approx(found.arl[0].value)


def test_it_is_also_with_unequal_axes_and_another_step():
    model = tk.constant_velocity(2, q=[0.3, 40.0]).with_agility(9.0)
    model.R = np.array([[400.0, 150.0], [150.0, 64.0]])
    rng, count, dt = np.random.default_rng(0), 150_000, 0.25
    x = np.cumsum(rng.multivariate_normal(np.zeros(4), model.Q(dt), count), axis=0)
    x[1:, ::2] += dt * np.cumsum(x[:-1, 1::2], axis=0)
    z = x[:, ::2] + rng.multivariate_normal(np.zeros(2), model.R, count)
    found = tk.track(z, dt * np.arange(count), model=model, monitor=tk.make_monitor(mtfa=300))
    assert count / len(found.detections) == pytest.approx(300, rel=0.15)


def test_like_models_in_any_units_need_one_calibration(monkeypatch):
    def start(model, dt):
        tk.track(
            np.zeros((3, 2)), dt * np.arange(3), model=model, monitor=tk.make_monitor(mtfa=300)
        )

    start(AGILE, 1.0)
    monkeypatch.setattr(thresholds, "find_threshold", lambda *_: pytest.fail("it searched again"))
    start(tk.constant_velocity(2, q=1e-8, sigma=[0.1, 0.3]).with_agility(1e-4), 4.0)


@settings(max_examples=8)
@given(st.integers(0, 1000))
def test_a_stream_gives_the_records_numbers(seed):
    z, tracker = noisy(seed), tk.Tracker(AGILE)
    steps, whole = [tracker.step(row) for row in z], tk.track(z, model=AGILE)
    assert_allclose([step.x for step in steps], whole.x, atol=1e-7)
    assert_allclose([step.P for step in steps], whole.P, rtol=1e-7, atol=1e-7)


def test_it_needs_constant_velocity():
    with pytest.raises(tk.TrackkitError, match="constant velocity"):
        tk.local_level().with_agility(1.0)


@pytest.mark.parametrize("monitor", ["rls1", "glr-polyline"])
def test_a_sensors_drift_is_no_maneuver_to_a_monitor_that_reads_the_fixes(monitor):
    rng, t = np.random.default_rng(0), np.arange(6000.0)
    drift = np.cumsum(rng.normal(0, 1.0, (len(t), 2)), axis=0)
    z = rng.normal(np.c_[15 * t, 5 * t] + drift, 1.0)
    found = tk.track(z, t, monitor=tk.make_monitor(monitor, mtfa=1000))
    assert len(found.detections) <= 18  # Six are asked for.
