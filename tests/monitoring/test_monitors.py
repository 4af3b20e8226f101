import numpy as np
import pytest
from numpy.testing import assert_allclose
from oracles import batch, cv_batch, cv_matrices, wander
from scipy.integrate import solve_ivp
from scipy.special import erfc

import trackkit as tk
from trackkit._plugins.registry import Registry
from trackkit.testing import MonitorConformance

FORMS = [{"form": "a-priori"}, {"form": "a-posteriori"}]
OTHER_GLRS = [("chang-dunn", {})] + [(f"stalford-{i}", form) for i in (1, 2) for form in FORMS]
BUILT_IN = [(entry.name, {}) for entry in Registry(autoload=False).entries("monitor")]
VARIANTS = [
    ("chang-dunn", {"form": "step"}),
    ("stalford-1", {"form": "a-posteriori", "gate": 4}),
    ("willsky-jones", {"window": None, "prior": 3}),
]


@pytest.mark.parametrize(("name", "options"), BUILT_IN + VARIANTS, ids=str)
class TestEveryBuiltIn(MonitorConformance):
    @pytest.fixture(autouse=True)
    def _choose(self, name, options):
        self.name, self.options = name, options


def alarms(result):
    return [(d.index, d.onset) for d in result.detections]


def assert_same_as_willsky_jones(z, t, model, names, **options):
    expected = tk.track(z, t, model=model, monitor=tk.make_monitor(**options))
    assert expected.detections
    for name, form in names:
        result = tk.track(z, t, model=model, monitor=tk.make_monitor(name, **options, **form))
        assert alarms(result) == alarms(expected), name
        assert_allclose(result.statistic, expected.statistic, rtol=1e-6, atol=1e-6, err_msg=name)
        assert_allclose(result.P[5:], expected.P[5:], rtol=1e-5, atol=1e-9, err_msg=name)
        jumps = [[d.jump for d in r.detections] for r in (result, expected)]
        assert_allclose(*jumps, rtol=1e-5, atol=1e-6, err_msg=name)


@pytest.mark.parametrize("q", [0, 1e-4, 1e-2, 1, 100])
@pytest.mark.parametrize("make", [tk.constant_velocity, tk.constant_acceleration])
def test_the_glr_monitors_agree_over_a_long_record(make, q):
    # The target is steered back and forth: one that ran off to 1e13 would round its own
    # measurements by more than the tolerance.
    rng, size = np.random.default_rng(0), 5 * (1 + np.sqrt(q))
    kicks = np.zeros(100_000)
    for first in range(500, 99_000, 1000):
        kicks[first + np.array([0, 40, 80, 120])] = size * np.array([1, -3, 3, -1])
    for _ in range(make().n):
        kicks = np.cumsum(kicks)
    z = kicks + rng.normal(size=len(kicks))
    assert_same_as_willsky_jones(z, None, make(q=q), OTHER_GLRS, prior=10.0, threshold=18)


@pytest.mark.parametrize("window", [20, None])
def test_the_glr_monitors_agree_with_uneven_times_gaps_and_correlated_noise(window):
    rng, ready = np.random.default_rng(0), tk.constant_velocity(2, q=0.05)
    t = np.cumsum(rng.choice([0, 0.3, 1, 4], 3000))
    z = wander(ready, 3000, 0, t, jumps=dict.fromkeys(range(100, 3000, 150), (3, -2)))
    z[rng.random(z.shape) < 0.15] = np.nan
    model = tk.LinearModel(ready.F, ready.Q, ready.H, [[1, 0.5], [0.5, 2]], ready.D)
    options = {"prior": [[9, 1], [1, 4]], "threshold": 20, "window": window}
    assert_same_as_willsky_jones(z, t, model, OTHER_GLRS, **options)


def test_a_singular_transition_ends_the_epoch():
    model = tk.LinearModel([[1, 1], [0, 0]], 0.01, [1, 0], 1, D=[1, 0])
    z = np.random.default_rng(0).normal(size=400) + 8 * (np.arange(400) // 100)
    assert_same_as_willsky_jones(z, None, model, OTHER_GLRS, prior=10.0, threshold=18)


def test_stalford_1_skips_the_same_singular_candidates_without_a_prior():
    ready = tk.constant_acceleration(q=0.01)
    z = wander(ready, 1500, 0, jumps={500: 2, 1000: -2})
    model = tk.LinearModel(ready.F, ready.Q, ready.H, 1)
    results = [
        tk.track(z, model=model, monitor=tk.make_monitor(name, threshold=1e9))
        for name in ("willsky-jones", "stalford-1")
    ]
    assert_allclose(results[0].statistic, results[1].statistic, rtol=1e-4, atol=1e-4)


def test_stalford_1_without_a_prior_survives_alarm_after_alarm():
    model = tk.constant_velocity(2, q=0.01, sigma=10)
    z = wander(model, 20_000, 0)
    assert_same_as_willsky_jones(z, None, model, [("stalford-1", {})], threshold=9)


def test_the_gate_only_skips_searches():
    model, z = tk.constant_velocity(q=0.01), np.random.default_rng(0).normal(size=500)
    free, gated = (
        tk.track(z, model=model, monitor=tk.make_monitor("stalford-1", threshold=99, gate=gate))
        for gate in (None, 3)
    )
    assert_allclose(gated.statistic, np.where(free.nis > 3, free.statistic, 0))


def test_the_statistic_tends_to_its_continuous_time_integral():
    q, r, jump, after = 0.5, 0.2, 2.0, 1.5
    A, K = np.eye(2, k=1), np.array([np.sqrt(2) * (q / r) ** 0.25, np.sqrt(q / r)])

    def rates(_, y):  # Ψ̇ = (A − KH)Ψ on the jump's direction, and Ċ = (HΨ)²/r.
        return [*(A @ y[:2] - K * y[0]), y[0] ** 2 / r]

    limit = jump**2 * solve_ivp(rates, (0, after), [0, 1, 0], rtol=1e-10, atol=1e-12).y[2, -1]
    errors = []
    for dt in (0.1, 0.01, 0.001):
        t = np.arange(round((20 + after) / dt) + 1) * dt
        model = tk.constant_velocity(q=q, sigma=np.sqrt(r / dt))
        monitor = tk.make_monitor("stalford-1", window=round(2 / dt), threshold=1e9)
        result = tk.track(jump * np.maximum(t - 20, 0), t, model=model, monitor=monitor)
        errors.append(abs(result.statistic[-1] / limit - 1))
    assert errors[2] < errors[1] / 5 < errors[0] / 25
    assert errors[2] < 1e-3


def test_the_step_form_is_the_published_recursion():
    (F, Q), B = cv_matrices(1, 0.01), np.array([0.5, 1.0])
    z = np.random.default_rng(0).normal(size=40)
    x, P, candidates, expected = np.zeros(2), 10 * np.eye(2), [], []
    for k, measurement in enumerate(z):
        if k:
            x, P = F @ x, F @ P @ F.T + Q
            candidates = [(F @ X + B, C, d) for X, C, d in candidates][-19:] + [(np.zeros(2), 1, 0)]
        V, gamma = P[0, 0] + 1, measurement - x[0]
        K = P[:, 0] / V
        candidates = [
            (X - K * X[0], C + X[0] ** 2 / V, d + X[0] * gamma / V) for X, C, d in candidates
        ]
        x, P = x + K * gamma, P - np.outer(K, K) * V
        expected.append(max((d**2 / C for _, C, d in candidates), default=0))
    monitor = tk.make_monitor("chang-dunn", form="step", prior=1.0, threshold=99)
    result = tk.track(z, model=tk.constant_velocity(q=0.01), monitor=monitor, x0=[0, 0], P0=10)
    assert_allclose(result.statistic, expected, atol=1e-9)


def test_the_tracker_carries_a_detected_input():
    t = np.arange(200.0)
    z = np.maximum(t - 100, 0) ** 2 + np.random.default_rng(0).normal(size=200)
    result = tk.track(
        z, model=tk.constant_velocity(q=1e-3), monitor=tk.make_monitor("chang-dunn", form="step")
    )
    assert all(100 <= d.index < 130 for d in result.detections)
    assert result.x[-1, 2] == pytest.approx(2, abs=0.02)


def test_mcaulay_denlinger_is_a_regression_on_the_parabola():
    model, t = tk.constant_velocity(q=0.01), np.cumsum(np.random.default_rng(1).uniform(0.5, 2, 50))
    z = wander(model, 50, 0, t)
    plain = tk.track(z, t, model=model, monitor=None)
    ahead = np.array([model.F(dt) @ x for dt, x in zip(np.diff(t), plain.x, strict=False)])
    gamma = np.r_[0, z[1:, 0] - ahead[:, 0]]
    weight = plain.nis[30:] / gamma[30:] ** 2
    G = np.maximum(t[30:] - t[30:49, None], 0) ** 2
    result = tk.track(z, t, model=model, monitor=tk.make_monitor("mcaulay-denlinger", threshold=99))
    assert result.statistic[-1] == pytest.approx(
        max((G @ (weight * gamma[30:])) ** 2 / (G**2 @ weight))
    )


def test_cusum_dates_the_change_after_its_last_zero():
    known = {"model": tk.local_level(), "x0": [0], "P0": 0}
    z = [0, 0.7, -0.3, -1.5, -1.0, -2.0, -1.5]
    result = tk.track(z, monitor=tk.make_monitor("cusum", threshold=3.5), **known)
    assert_allclose(result.statistic, [0, 0.2, 0, 1, 1.5, 3, 4])
    assert alarms(result) == [(6, 3)]
    assert result.x[-1, 0] == pytest.approx(np.mean(z[3:]))


class Announcer(tk.SampleMonitor):
    onset = None

    def reset(self):
        pass

    def update(self, sample):
        return 9.0 * (sample.index == 45), self.onset


@pytest.mark.parametrize(("onset", "used"), [(38, 38), (45, 44), (None, 40)])
def test_an_onset_alone_gets_the_least_squares_correction(onset, used):
    model, monitor = tk.constant_velocity(q=0.01), Announcer(threshold=1)
    z, monitor.onset = wander(model, 46, 0, jumps={40: 10}), onset
    result = tk.track(z, model=model, monitor=monitor)
    x, P, *_ = cv_batch(z, np.arange(46), 0.01, 1, onset=used, D=model.D)
    assert_allclose(result.x[-1], x[-1], atol=1e-7)
    assert_allclose(result.P[-1], P[-1], atol=1e-7)
    assert alarms(result) == [(45, onset or used)]


def test_a_prior_mean_gives_the_ratio_of_two_least_squares_fits():
    model, (mean, std), t = tk.constant_velocity(q=0.01), (1.5, 0.4), np.arange(30.0)
    z, (F, Q) = wander(model, 30, 0, jumps={24: 1.0}), cv_matrices(1, 0.01)

    def misfit(onset):
        Qs = [Q + np.diag([0, std**2]) * (k == onset) for k in range(30)]
        expected = mean * np.maximum(t - onset, 0)[:, None]
        return batch(z - expected, [F] * 30, Qs, model.H, model.R)[3]

    options = {"prior": std, "prior_mean": mean}
    result = tk.track(z, model=model, monitor=tk.make_monitor(threshold=99, **options))
    assert result.statistic[-1] == pytest.approx(misfit(99) - min(map(misfit, range(10, 30))))
    z = wander(model, 1000, 0, jumps=dict.fromkeys(range(100, 1000, 100), 1.0))
    assert_same_as_willsky_jones(z, None, model, OTHER_GLRS, threshold=12, **options)
    with pytest.raises(tk.TrackkitError, match="prior_mean needs a prior"):
        tk.track(z, model=model, monitor=tk.make_monitor(prior_mean=1.0))


def test_a_step_input_fades_over_tau():
    t, tau = np.arange(160.0), 12.0
    since = np.maximum(t - 100, 0)
    z = 3 * tau * (since + tau * np.expm1(-since / tau))
    monitor = tk.make_monitor("chang-dunn", form="step", tau=tau, threshold=30)
    result = tk.track(z, model=tk.constant_velocity(q=1e-4, sigma=0.1), monitor=monitor)
    assert_allclose(result.x[130:, 2], 3 * np.exp(-since[130:] / tau), rtol=0.01)


@pytest.mark.parametrize("name", ["rls1", "rls2", "glr-polyline"])
def test_a_polyline_monitor_makes_its_own_test_of_a_line(name):
    t = np.arange(14.0)
    z = 0.02 * t**2 * (t > 0)

    def squares(design, count):
        A, y = np.transpose(design)[:count], z[:count]
        return np.sum((y - A @ np.linalg.lstsq(A, y)[0]) ** 2)

    latest = squares([t], 14) - squares([t], 13)
    expected = {
        "rls1": latest,
        "rls2": 2 * np.log(2) * (12 - erfc(np.sqrt(latest / 2))),
        "glr-polyline": max(
            squares([t], 14) - squares([t, np.maximum(t - r, 0)], 14) for r in range(1, 13)
        ),
    }
    # The monitor starts at the second sample, from the filter's estimate there.
    known = {"model": tk.constant_velocity(q=0.0), "x0": [0, 0], "P0": 0}
    result = tk.track(np.r_[0, z], monitor=tk.make_monitor(name, threshold=99), **known)
    assert result.statistic[-1] == pytest.approx(expected[name])
