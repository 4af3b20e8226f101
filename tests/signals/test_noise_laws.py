"""Counts, rounded values, and rows that state their own error."""

import json

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import trackkit as tk
from trackkit._sensors.scores import count_score, rounded_score, uniform

T = np.arange(600.0)


def rms(errors):
    return np.sqrt(np.mean(np.square(np.asarray(errors))))


@given(st.floats(0.01, 35), st.floats(1.01, 5), st.floats(0.001, 0.999), st.floats(0.01, 0.99))
def test_a_counts_score_is_its_quantile(mean, dispersion, share, u):
    law = stats.nbinom(mean / (dispersion - 1), 1 / dispersion)
    count = law.ppf(share)
    expected = stats.norm.ppf(law.cdf(count - 1) + u * law.pmf(count))
    assert count_score(count, mean, mean * dispersion, u) == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize(("centre", "noise"), [(0.0, 0.2), (0.3, 0.25), (-0.45, 0.5), (0.2, 0.8)])
def test_the_scores_of_rounded_noise_are_standard_normal(centre, noise):
    values = np.random.default_rng(0).normal(centre, noise, 20_000).round()
    scores = [rounded_score(v, noise, uniform(k)) for k, v in enumerate(values - values.mean())]
    assert stats.kstest(scores, "norm").pvalue > 0.01


STEADY = {
    "rare counts": lambda rng, n: rng.poisson(0.1, n),
    "counts": lambda rng, n: rng.poisson(4, n),
    "dispersed counts": lambda rng, n: rng.negative_binomial(2, 0.3, n),
    "rounded": lambda rng, n: 0.5 * rng.normal(20.1, 0.25, n).round(),
}


@pytest.mark.parametrize("name", STEADY)
@pytest.mark.parametrize("monitor", ["willsky-jones", "cusum"])
def test_false_alarms_come_at_about_the_rate_asked(name, monitor):
    y = STEADY[name](np.random.default_rng(1), 40_000)
    alarms = len(tk.track(y, monitor=tk.make_monitor(monitor, mtfa=400)).detections)
    assert 45 < alarms < 160


@pytest.mark.parametrize("name", STEADY)
def test_hindsight_finds_no_change_in_steady_values(name):
    y = STEADY[name](np.random.default_rng(2), 2000)
    found = tk.smooth(y)
    assert not found.detections
    assert found.outlier.sum() <= 4
    assert rms(found.position - y.mean()) < 0.2 * y.std()


@pytest.mark.parametrize("estimate", [tk.track, tk.smooth])
def test_counts_of_very_different_rates(estimate):
    rates = np.repeat([0.1, 1.5, 300, 3], 200)
    found = estimate(np.random.default_rng(3).poisson(rates))
    assert [d.onset for d in found.detections] == pytest.approx([200, 400, 600], abs=8)
    assert found.outlier.sum() <= 3
    assert found.position[[190, 390, 590, 790], 0] == pytest.approx(rates[::200], rel=0.3, abs=0.1)
    assert np.mean(abs(found.position[:, 0] - rates) < 3 * found.position_std[:, 0]) > 0.9


@pytest.mark.parametrize("estimate", [tk.track, tk.smooth])
def test_a_drift_through_coarse_steps_is_no_change_but_a_jump_is(estimate):
    truth = 20 + 2.5 * np.sin(T / 90) + 6 * (T >= 400)
    found = estimate(truth.round())
    assert [d.onset for d in found.detections] == [400]
    errors = np.delete(found.position[:, 0] - truth, [400, 401])
    assert rms(errors) < (0.45 if estimate is tk.track else 0.6 * rms(truth.round() - truth))
    assert np.mean(abs(errors) < 3 * found.position_std[2:, 0]) > 0.97


@pytest.mark.parametrize(
    "y",
    [
        np.random.default_rng(0).normal(50, 3, 600).round(),
        5.0 * (T // 100 % 2),
        np.random.default_rng(0).normal(size=600),
    ],
)
def test_other_values_are_neither_counts_nor_rounded(y):
    assert not tk.fit(y).law.is_discrete


def test_the_summary_names_the_noise_and_a_flag_turns_it_off(cli):
    rng = np.random.default_rng(0)
    columns = {"time": T, "calls": rng.poisson(2, 600), "heat": rng.normal(9, 0.3, 600).round() / 2}
    pl.DataFrame(columns).write_csv("log.csv")
    said = cli(*["smooth", "log.csv"]).out
    assert "calls: counts with Poisson noise" in said
    assert "heat: rounded to steps of 0.5" in said
    assert "noise" in json.loads(cli(*["track", "log.csv", "--json"]).out)["models"][0]
    for flag in ("--plain-noise", "--sigma 1"):
        assert "Poisson" not in cli(*f"track log.csv {flag}".split()).out


@pytest.mark.parametrize("way", ["track", "smooth"])
def test_a_column_of_errors_weighs_its_channel(way):
    rng, truth = np.random.default_rng(4), 3 * np.sin(T / 40)
    std = rng.choice([0.05, 2.0], 600, p=[0.3, 0.7])
    table = pl.DataFrame({"time": T, "depth_m": rng.normal(truth, std), "depth_std_m": std})
    found = getattr(recording := tk.read(table), way)()
    assert recording.columns == ("depth_m",)
    assert "used depth_std_m" in str(found)
    known = getattr(tk, way)(
        table["depth_m"], model=found.results[0].model, R=std[:, None, None] ** 2
    )
    assert rms(found.to_frame()["depth_m"][20:] - truth[20:]) < 1.2 * rms(
        known.position[20:, 0] - truth[20:]
    )
    assert rms(found.to_frame()["depth_m"][20:] - truth[20:]) < 0.15
    assert not found.results[0].outlier.any()


def test_its_own_output_is_read_as_a_channel_with_errors(cli):
    pl.DataFrame({"time": T, "v": np.random.default_rng(5).normal(T / 50)}).write_csv("in.csv")
    cli(*["track", "in.csv", "--out", "once.csv"])
    said = cli(*["smooth", "once.csv", "--out", "twice.csv"]).out
    assert "used v_std" in said
    assert "v_std_std" not in pl.read_csv("twice.csv").columns
