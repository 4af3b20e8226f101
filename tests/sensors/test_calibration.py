"""Biases that are there, biases that are not, and a calibration that is saved."""

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scenes import MASTS, SQUARE, errors, readings, rms, table_of, turning
from scipy.signal import lfilter
from scipy.stats import multivariate_normal

import trackkit as tk
from trackkit._fitting.readings.components import posterior

T, X, V = turning(300, speed=3.0)
SENSORS = table_of(SQUARE)
OFFSETS = np.array([3.0, -2.0, 0.0, 4.0])


def biased(seed=0):
    table = readings(T, X, V, SQUARE, {"range": 1.0}, seed)
    return table.with_columns(pl.col("range") * 1.02 + np.tile(OFFSETS, len(T)))


def test_the_evidence_is_that_of_the_gaussian_which_the_coefficients_imply():
    rng = np.random.default_rng(0)
    G, z, variances = rng.normal(size=(9, 4)), rng.normal(size=9), np.array([2, 0, 0.1, 5])
    mean, _, evidence = posterior(G.T @ G, G.T @ z, variances)
    S = np.eye(9) + G * variances @ G.T
    gain = multivariate_normal(cov=S).logpdf(z) - multivariate_normal(cov=np.eye(9)).logpdf(z)
    assert evidence == pytest.approx(2 * gain)
    np.testing.assert_allclose(mean, variances * (G.T @ np.linalg.solve(S, z)), atol=1e-9)


@settings(max_examples=8)
@given(st.integers(0, 1000))
def test_errors_that_wander_are_not_taken_for_biases_and_reach_the_covariance(seed):
    t, x, v = turning(200, axes=3, speed=2.0)
    table, rng = readings(t, x, v, MASTS, {"range": 1.0}, seed), np.random.default_rng(seed)
    wander = lfilter([np.sqrt(1 - 0.97**2)], [1, -0.97], rng.normal(size=(300, 5)), axis=0)[100:]
    table = table.with_columns(pl.col("range") + wander.ravel())
    found = tk.read(table, sensors=table_of(MASTS)).smooth().results[0]
    # What least squares makes of the wandering errors alone.
    H = (x[:, None] - MASTS) / np.linalg.norm(x[:, None] - MASTS, axis=2, keepdims=True)
    assert rms(found.position - x) < 1.5 * rms((np.linalg.pinv(H) @ wander[..., None])[..., 0])
    assert np.mean((((found.position - x) / found.position_std) ** 2).sum(axis=1) < 7.81) > 0.5


def test_ranges_that_are_all_short_alike_have_an_offset_and_no_scale():
    table = readings(T, X, V, SQUARE / 2, {"range": 0.3}).with_columns(pl.col("range") - 3)
    for each in tk.read(table, sensors=table_of(SQUARE / 2)).fit().calibration:
        assert (each.bias, each.scale) == (pytest.approx(-3, abs=0.3), 1)


def test_a_lone_radars_burst_is_no_jump_of_its_bias():
    table = readings(T, X, V, SQUARE[:1], {"range": 1.0, "bearing": 0.1})
    table = table.with_columns(pl.col("range") + 15 * (pl.col("time") >= 150))
    found = tk.read(table, sensors=table_of(SQUARE[:1])).smooth().summary()
    assert not any(each["bias_jumps"] for each in found["models"][0]["sensors"])


def test_a_saved_calibration_serves_a_feed_from_its_first_readings(cli):
    SENSORS.write_csv("sensors.csv")
    biased().write_csv("first.csv")
    biased(seed=1)[:80].write_csv("next.csv")
    flags = "--sensors", "sensors.csv"
    assert cli("smooth", "first.csv", *flags, "--save-model", "m.toml").status == 0
    for name, more in (("cold", []), ("warm", ["--model", "m.toml"])):
        assert cli("track", "next.csv", *flags, "--follow", *more, "-o", f"{name}.csv").status == 0
    cold, warm = (errors(pl.read_csv(f"{name}.csv"), X[:20]).mean() for name in ("cold", "warm"))
    assert warm < min(1.5, cold / 2)


@pytest.mark.parametrize("way", ["track", "smooth"])
def test_a_saved_model_gives_what_its_fit_gave(way, tmp_path):
    recording = tk.read(biased(), sensors=SENSORS)
    recording.fit().save(path := tmp_path / "m.toml")
    fitted, loaded = (getattr(recording, way)(model=m).results[0] for m in (None, path))
    assert (np.abs(loaded.position - fitted.position) < fitted.position_std).mean() > 0.98
    assert np.median(loaded.position_std / fitted.position_std) == pytest.approx(1, abs=0.3)


def test_a_sensor_that_the_model_does_not_know_is_fitted():
    model = tk.read(biased(), sensors=SENSORS).fit()
    table = biased(seed=1).with_columns(pl.col("sensor").replace("s3", "new"))
    sensors = SENSORS.with_columns(pl.col("sensor").replace("s3", "new"))
    found = tk.read(table, sensors=sensors).smooth(model=model).summary()["models"][0]["sensors"]
    assert found[0]["noise"] == pytest.approx(model.calibration[0].noise)
    assert found[3]["noise"] == pytest.approx(1, rel=0.2)


def test_a_radars_saved_model_keeps_the_noise_of_its_range_and_bearing(cli):
    table = readings(T, X, V, np.array([[-3000, 0]]), {"range": 1.0, "bearing": 0.2}).drop("sensor")
    table.write_csv("radar.csv")
    assert cli("track", "radar.csv", "--save-model", "m.toml", "-o", "whole.csv").status == 0
    noise = {each.reading: each.noise for each in tk.FittedModel.load("m.toml").calibration}
    assert noise == pytest.approx({"range": 1, "bearing": 0.2}, rel=0.2)
    assert cli("track", "radar.csv", "--follow", "--model", "m.toml", "-o", "live.csv").status == 0
    whole, live = (pl.read_csv(f"{name}.csv")["east", "north"] for name in ("whole", "live"))
    np.testing.assert_allclose(live, whole, atol=1e-6)
    assert (
        "holds each sensor's noise"
        in cli("track", "radar.csv", "--model", "m.toml", "--sigma", "3").err
    )


@pytest.mark.parametrize("seed", range(4))
def test_a_stop_and_a_sharp_turn_leave_the_path_among_its_readings(seed):
    t = np.arange(0, 200, 0.25)
    pace = np.interp(t, [0, 50, 52, 60, 62, 120, 122], [80, 80, 0, 0, 80, 80, 50])
    v = pace * np.exp(1j * np.interp(t, [30, 34, 90, 97, 150, 160], [0, 1, 1, -2, -2, 0]))
    x, v = (np.c_[a.real, a.imag] for a in (np.cumsum(v / 4) - v / 8, v))
    places = 30 * SQUARE
    table = readings(t[::4], x[::4], v[::4], places, {"range": 0.5}, seed)
    found = tk.read(table, sensors=table_of(places)).smooth().to_frame()
    assert np.linalg.norm(found["x", "y"].to_numpy() - x[::4], axis=1).max() < 2.5


def test_the_error_allows_for_a_moving_radars_compass():
    place = np.c_[T - 900, 0 * T][:, None]
    table = readings(T, X, V, place, {"range": 1.0, "bearing": 0.4}, paces=0 * place + [1, 0])
    found = tk.read(table.with_columns(pl.col("bearing") + 1.2)).smooth().results[0]
    off = found.position - X
    assert rms(off) > 15
    assert np.mean(abs(off) < 2 * found.position_std) > 0.9
