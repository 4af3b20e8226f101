import json

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from oracles import cv_batch, turning_path, wander

import trackkit as tk
from trackkit import evaluation
from trackkit._plugins.registry import Registry
from trackkit._smoothing import jumps
from trackkit.testing import SmootherConformance


@pytest.mark.parametrize(
    "name", [entry.name for entry in Registry(autoload=False).entries("smoother")]
)
class TestEveryBuiltIn(SmootherConformance):
    @pytest.fixture(autouse=True)
    def _choose(self, name):
        self.name = name


def noisy_turn(seed=0, **shape):
    t, truth = turning_path(**shape)
    return t, truth, truth + np.random.default_rng(seed).normal(0, 10, truth.shape)


def rmse(result, truth):
    return np.sqrt(np.mean((result.position - truth)[5:] ** 2))


@given(st.integers(0, 1000), st.sampled_from([0, 0.5]), st.booleans())
def test_rts_equals_batch_least_squares(seed, q, diffuse):
    rng, t = np.random.default_rng(seed), np.cumsum([0, 0.1, 5, 0.1, 5, 0, 0.1, 5, 0.1, 5])
    z, start = rng.normal(size=(10, 2)), {} if diffuse else {"x0": np.ones(4), "P0": 4 * np.eye(4)}
    z[rng.integers(10), 0] = z[0, 1] = np.nan
    x, P, *_ = cv_batch(z, t, q, np.eye(2), 2, **start)
    result = tk.smooth(z, t, method="rts", model=tk.constant_velocity(2, q), **start)
    assert_allclose(result.x, x, atol=1e-7)
    assert_allclose(result.P, P, atol=1e-7)


def test_the_smoothed_covariance_survives_a_vast_prior_and_a_tiny_noise():
    model = tk.constant_velocity(q=1e-10, sigma=1e-4)
    values = np.linalg.eigvalsh(
        tk.smooth(np.zeros(5000), method="rts", model=model, x0=[0, 0], P0=1e12).P
    )
    assert (values[:, 0] >= -1e-12 * values[:, 1]).all()


def test_times_asked_for_and_forecasts_equal_least_squares_with_missing_samples():
    z, t, at = np.random.default_rng(0).normal(size=8), np.arange(8.0), [0, 2.5, 2.75, 7, 9, 20]
    order = np.argsort(np.r_[t, at], kind="stable")
    x, P, *_ = cv_batch(np.r_[z, np.full(6, np.nan)][order], np.r_[t, at][order], 0.3, 1)
    model = tk.constant_velocity(q=0.3)
    result, tracker = tk.smooth(z, t, method="rts", model=model, at=at), tk.Tracker(model, None)
    assert_allclose(result.x, x[order >= 8], atol=1e-8)
    assert_allclose(result.P, P[order >= 8], atol=1e-8)
    for value in z:
        tracker.step(value)
    assert_allclose(tracker.forecast(20).P, P[-1])
    assert_allclose(tk.track(z, t, model=model, monitor=None).forecast([9, 20]).x, x[-2:])


@pytest.mark.parametrize(("rate", "side"), [(3, "left"), (-3, "right")])
def test_a_turn_is_told_in_plain_words(rate, side):
    t, _, z = noisy_turn(rate=rate)
    start, end = tk.smooth(z, t).detections
    assert start.description.startswith(f"a {side} turn of about ")
    assert float(start.description.split()[-1][:-3]) == pytest.approx(3, abs=0.3)
    assert end.description == "straight again"
    assert abs(start.onset - 100) + abs(end.onset - 130) <= 2
    assert 0 < start.onset_std < 2
    assert start.jump[1] == pytest.approx(100 * np.radians(rate), rel=0.25)


def test_slowing_is_told_in_plain_words():
    t = np.arange(200.0)
    x = np.cumsum(100 - 3 * (np.clip(t, 80, 100) - 80))
    z = np.c_[x, x / 2] + np.random.default_rng(0).normal(0, 5, (200, 2))
    assert [d.description for d in tk.smooth(z).detections] == ["slowing", "steady again"]


@pytest.mark.parametrize(
    ("signal", "kind", "change", "size"),
    [
        (lambda k: 5.0 * (k >= 120), "level", "position", 5),
        (lambda k: 0.3 * np.maximum(k - 120, 0) - 0.1 * k, "cv", "rate", 0.3),
        (lambda k: 0.5 * k - 9.0 * (k >= 120), "cv", "position", -9),
    ],
    ids=["level", "slope", "level on a trend"],
)
def test_one_channel_chooses_its_model_and_its_kind_of_jump(signal, kind, change, size):
    result = tk.smooth(signal(np.arange(300)) + np.random.default_rng(1).normal(size=300))
    (found,) = result.detections
    assert (result.model.kind, found.kind) == (kind, change)
    assert abs(found.onset - 120) <= 3
    assert found.jump[0] == pytest.approx(size, rel=0.2)


def test_a_square_wave_keeps_all_its_edges():
    y = 8.0 * (np.arange(400) // 10 % 2) + np.random.default_rng(0).normal(size=400)
    assert [d.onset for d in tk.smooth(y).detections] == list(range(10, 400, 10))


@pytest.mark.parametrize(
    "y",
    [np.random.default_rng(3).normal(size=400), np.full(100, 3.0), 2.0 * np.arange(100)],
    ids=["noise", "constant", "line"],
)
def test_nothing_happens_where_nothing_changes(y):
    result = tk.smooth(y)
    assert not result.detections
    assert np.isfinite(result.P).all()


@pytest.mark.parametrize("count", range(8))
def test_short_records_keep_their_rows(count):
    z = np.random.default_rng(0).normal(size=(count, 2))
    for result in (tk.smooth(z), tk.smooth(z, method="rts"), tk.track(z, blend=True)):
        assert result.position.shape == z.shape
        assert np.isfinite(result.x).all()


@pytest.mark.parametrize(
    "estimate", [tk.smooth, lambda z, t: tk.track(z, t, blend=True)], ids=["smooth", "blend"]
)
class TestRobustness:
    def test_units_and_offsets_change_nothing(self, estimate):
        t, _, z = noisy_turn()
        assert_allclose(
            (estimate(z * 1e3 + 5e6, t * 60 + 1.7e9).position - 5e6) / 1e3,
            estimate(z, t).position,
            atol=1e-3,
        )

    @pytest.mark.parametrize("wild", [[0], [1, 200], [50, 51, 115]])
    def test_outliers_are_flagged_and_cost_little(self, estimate, wild):
        t, truth, z = noisy_turn()
        clean = rmse(estimate(z, t), truth)
        z[wild] += np.random.default_rng(0).normal(0, 1e5, (len(wild), 2))
        result = estimate(z, t)
        assert np.flatnonzero(result.outlier).tolist() == wild
        assert rmse(result, truth) < 1.15 * clean

    def test_stale_fixes_are_not_a_stop(self, estimate):
        t, _, z = noisy_turn()
        z[60:75] = z[59]
        assert_allclose(estimate(z, t).velocity[55:80, 0], 100, atol=3)

    def test_a_gap_with_a_turn_in_it_does_not_throw_the_estimate(self, estimate):
        t, truth, z = noisy_turn(count=1500, turn=(500, 540))
        kept = np.r_[:200, 1300:1500]
        result = estimate(z[kept], t[kept])
        assert abs(result.position - truth[kept]).max() < 45
        assert not result.outlier.any()

    def test_a_lasting_displacement_is_followed(self, estimate):
        t, truth, z = noisy_turn()
        truth[200:] += 3e4
        z[200:] += 3e4
        assert abs(estimate(z, t).position - truth)[204:].max() < 45


def test_a_long_record_has_no_seams(monkeypatch):
    t, truth, z = noisy_turn(count=900, turn=(290, 320))
    whole = tk.smooth(z, t)
    monkeypatch.setattr(jumps, "_PIECE", 300)
    pieces = tk.smooth(z, t)
    assert rmse(pieces, truth) < 1.15 * rmse(whole, truth)
    assert_allclose([d.onset for d in pieces.detections], [290, 320], atol=1)


def test_smoothing_at_other_times_stays_on_the_path():
    t, truth, z = noisy_turn(count=1200, dt=0.25, turn=(400, 520), rate=0.75)
    assert rmse(tk.smooth(z[::4], t[::4], at=t[:-3]), truth[:-3]) < 3.5


@pytest.mark.parametrize(
    ("name", "imm", "rts"), [("atc", 97.5, 65.3), ("steps", 23.0, 16.2), ("turns", 21.9, 14.5)]
)
def test_with_no_tuning_it_beats_the_published_tuned_errors_and_is_honest(name, imm, rts):
    runs = [evaluation.simulate(evaluation.load_scenario(name), run) for run in range(6)]
    models = [tk.fit(run.z, run.t) for run in runs]
    for estimate, most in [
        (lambda *a, **k: tk.track(*a, blend=True, monitor=None, **k), 0.97 * imm),
        (tk.smooth, 0.85 * rts),
    ]:
        results = [
            estimate(run.z, run.t, model=model) for run, model in zip(runs, models, strict=True)
        ]
        error = np.array(
            [(r.position - run.truth)[5:, :, None] for r, run in zip(results, runs, strict=True)]
        )
        P = np.array([r.P[5:, ::2, ::2] for r in results])
        assert np.sqrt(2 * np.mean(error**2)) < most
        assert 0.9 < np.mean((error * np.linalg.solve(P, error)).sum(axis=(2, 3)) < 5.991) < 0.99


def test_a_given_model_needs_only_its_maneuvers_fitted():
    model = tk.constant_velocity(q=1e-4)
    assert_allclose(
        [d.onset for d in tk.smooth(wander(model, 300, 0, jumps={150: 2}), model=model).detections],
        [150],
        atol=1,
    )


def test_the_nile_has_one_change(cli, data):
    (found,) = cli("smooth", data / "changepoint" / "nile.csv", "--json").json["detections"]
    assert (found["onset"], found["description"][:10]) == (1899, "level down")


def test_the_command_resamples_and_forecasts(cli):
    t, truth, z = noisy_turn()
    pl.DataFrame({"time (ms)": 1000 * t, "x": z[:, 0], "y": z[:, 1]}).write_csv("f.csv")
    assert (
        "a left turn"
        in cli(
            "smooth", "f.csv", "--every", 0.5, "--forecast", 10, "--out", "o.csv", "--plot", "p.png"
        ).out
    )
    table = pl.read_csv("o.csv")
    assert_allclose(table["time"], 500 * np.arange(619))
    assert_allclose(table.select("x", "y")[:600:2], truth, atol=15)
    assert table["x_std"][-1] > 3 * table["x_std"][598]
    assert (
        json.loads(cli("track", "f.csv", "--forecast", 3, "--out", "t.csv", "--json").out)[
            "samples"
        ]
        == 300
    )
    assert pl.read_csv("t.csv")["time"].tail(2).to_list() == [301_000, 302_000]


def test_two_outliers_at_the_start_of_a_maneuver_do_not_bend_the_leg_before():
    run, rng = evaluation.simulate(evaluation.load_scenario("steps")), np.random.default_rng(7)
    z = run.truth + rng.normal(0, 30, (40, *run.truth.shape))
    z += (rng.random((40, len(run.t), 1)) < 0.02) * rng.normal(0, 900, z.shape)
    assert_allclose(tk.smooth(z[28], run.t).position[70:90], run.truth[70:90], atol=45)


def test_a_plugins_wrong_shape_is_explained():
    class Flat(tk.Smoother):
        def smooth(self, record):
            return tk.Smoothed(record.z, record.z, tk.constant_velocity(2))

    with pytest.raises(tk.PluginError, match=r"\(30, 4\), but of shape \(30, 2\).*4 states"):
        tk.smooth(np.zeros((30, 2)), method=Flat())
