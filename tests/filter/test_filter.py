import datetime
from functools import partial

import numpy as np
import pandas as pd
import polars as pl
import pytest
from filterpy.kalman import KalmanFilter
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from oracles import batch, cv_batch, wander
from statsmodels.tsa.statespace import kalman_filter

import trackkit as tk

plain = partial(tk.track, monitor=None)
both_updates = pytest.mark.parametrize("update", ["joseph", "sequential"])


def random_system(seed, n=4, m=2, count=60):
    rng = np.random.default_rng(seed)
    F, q, r = rng.normal(size=(n, n)), rng.normal(size=(n, n)), rng.normal(size=(m, m))
    F /= abs(np.linalg.eigvals(F)).max()
    model = tk.LinearModel(F, q @ q.T, rng.normal(size=(m, n)), r @ r.T + 0.1 * np.eye(m))
    return model, rng.normal(size=(count, m)), rng.normal(size=n), 3 * np.eye(n)


@both_updates
@pytest.mark.parametrize("n", [4, 14], ids=["compiled", "too large to compile"])
def test_equals_filterpy(update, n):
    model, z, x0, P0 = random_system(0, n)
    peer = KalmanFilter(n, 2)
    peer.F, peer.Q, peer.H, peer.R, peer.x, peer.P = model.F, model.Q, model.H, model.R, x0, P0
    result = plain(z, model=model, x0=x0, P0=P0, update=update)
    for k, measurement in enumerate(z):
        if k:
            peer.predict()
        peer.update(measurement)
        assert_allclose(result.x[k], peer.x, atol=1e-9)
        assert_allclose(result.P[k], peer.P, atol=1e-9)
        assert result.nis[k] == pytest.approx(peer.mahalanobis**2)


@both_updates
@given(seed=st.integers(0, 1000))
def test_equals_statsmodels_with_correlated_noise_and_missing_components(update, seed):
    model, z, x0, P0 = random_system(seed)
    z[np.random.default_rng(seed).random(z.shape) < 0.3] = np.nan
    matrices = {"transition": model.F, "state_cov": model.Q, "design": model.H, "obs_cov": model.R}
    peer = kalman_filter.KalmanFilter(2, 4, selection=np.eye(4), tolerance=0, **matrices)
    peer.bind(z)
    peer.initialize_known(x0, P0)
    expected, result = peer.filter(), plain(z, model=model, x0=x0, P0=P0, update=update)
    assert_allclose(result.x, expected.filtered_state.T, atol=1e-9)
    assert_allclose(result.P, expected.filtered_state_cov.T, atol=1e-9)
    assert result.log_likelihood == pytest.approx(expected.llf, abs=1e-8)


@both_updates
@given(seed=st.integers(0, 1000))
def test_a_diffuse_start_equals_least_squares(update, seed):
    model, z, *_ = random_system(seed, count=8)
    z[0, 1] = np.nan
    x, P, *_ = batch(z, [model.F] * 8, [model.Q] * 8, model.H, model.R)
    result = plain(z, model=model, update=update)
    assert_allclose(result.x[-1], x[-1], atol=1e-6)
    assert_allclose(result.P[-1], P[-1], atol=1e-6)


@pytest.mark.parametrize(("length", "time"), [(1e-9, 1), (1e9, 1e-6), (1, 1e6)])
def test_a_diffuse_start_does_not_depend_on_units(length, time):
    z, t = np.random.default_rng(0).normal(size=30), np.arange(30.0)
    expected = plain(z, t, model=tk.constant_acceleration(q=0.1))
    model = tk.constant_acceleration(q=0.1 * length**2 / time**5, sigma=length)
    result = plain(z * length, t * time, model=model)
    assert_allclose(result.x / length * [1, time, time**2], expected.x, atol=1e-9)


@both_updates
def test_uneven_and_equal_times_with_noise_per_sample_equal_least_squares(update):
    t = np.cumsum([0, 0.1, 5, 0.1, 0, 5, 0.1, 0, 0, 5])
    z, R = np.random.default_rng(0).normal(size=10), np.tile([1.0, 25.0], 5)[:, None, None]
    x, P, *_ = cv_batch(z, t, 0.5, R)
    result = plain(z, t, model=tk.constant_velocity(q=0.5), R=R, update=update)
    assert_allclose(result.x[-1], x[-1], atol=1e-9)
    assert_allclose(result.P[-1], P[-1], atol=1e-9)


@both_updates
def test_the_present_component_of_a_partly_missing_sample_is_used(update):
    model = tk.LinearModel(np.eye(2), 1, np.eye(2), 1)
    result = plain([[1, 1], [50, np.nan]], model=model, x0=[0, 0], P0=1, update=update)
    assert_allclose(result.x[1], [30.2, 0.5])


def test_integers_masks_and_frames_are_like_floats_with_nan():
    model, rows = tk.local_level(2), [[1, 2], [3, None], [5, 6]]
    expected = plain(np.array(rows, float), model=model).x
    masked = np.ma.masked_equal([[1, 2], [3, 999], [5, 6]], 999)
    for z in (rows, masked, pd.DataFrame(rows, dtype="Int64"), pl.DataFrame(rows, orient="row")):
        assert_array_equal(plain(z, model=model).x, expected)


@pytest.mark.parametrize("count", [0, 1, 2, 3, 4, 5])
@pytest.mark.parametrize("model", [None, tk.constant_velocity(2)])
def test_as_many_rows_come_out_as_go_in(count, model):
    z = np.arange(2.0 * count).reshape(count, 2)
    result = tk.track(z, model=model)
    assert len(result.x) == len(result.P) == len(result.to_frame()) == count
    assert_allclose(result.position[:1], z[:1])


@pytest.mark.parametrize("shape", [(2,), (2, 1), (5, 3), (5, 2, 1)])
def test_a_wrong_shape_is_named_and_never_broadcast(shape):
    with pytest.raises(tk.TrackkitError, match=r"shape \(N, 2\)"):
        plain(np.zeros(shape), model=tk.constant_velocity(2))


@both_updates
def test_the_covariance_survives_a_vast_prior_and_a_tiny_noise(update):
    model = tk.constant_velocity(q=1e-10, sigma=1e-4)
    P = plain(np.zeros(50_000), model=model, x0=[0, 0], P0=1e12, update=update).P
    assert_array_equal(P, P.mT)
    values = np.linalg.eigvalsh(P)
    assert (values[:, 0] >= -1e-12 * values[:, 1]).all()


@both_updates
def test_no_measurement_noise_is_fine_until_nothing_is_left_uncertain(update):
    z = np.array([1.0, 3.0, 2.0, 7.0])
    assert_allclose(plain(z, model=tk.constant_velocity(q=1, sigma=0), update=update).x[:, 0], z)
    with pytest.raises(tk.TrackkitError, match="sample 2: R"):
        plain(z, model=tk.constant_velocity(q=0, sigma=0), update=update)


def test_large_times_and_coordinates_give_the_centred_result():
    model, t = tk.constant_velocity(2, q=0.1), np.arange(300.0)
    z = wander(model, 300, 0, jumps={150: 8})
    near, far = tk.track(z, t, model=model), tk.track(z + 5e6, t + 1.7e9, model=model)
    assert_allclose(far.position - 5e6, near.position, atol=1e-6)
    assert [d.onset for d in far.detections] == [d.onset for d in near.detections] == [150]


def test_datetimes_in_any_zone_are_seconds_in_utc():
    seconds, z, model = [0, 1.5, 4, 9], [0, 1, 5, 8], tk.constant_velocity(q=1)
    start = datetime.datetime(2024, 3, 31, 0, 59, 58, tzinfo=datetime.UTC)
    zones = [datetime.timezone(datetime.timedelta(hours=hours)) for hours in range(4)]
    moments = [start + datetime.timedelta(seconds=s) for s in seconds]
    mixed = [moment.astimezone(zone) for moment, zone in zip(moments, zones, strict=True)]
    for t in (mixed, pd.Series(moments).dt.tz_convert("Europe/Paris"), pl.Series(moments)):
        assert_allclose(plain(z, t, model=model).x, plain(z, seconds, model=model).x)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"t": [0, 1, 3, 2]}, "t goes back at sample 3"),
        ({"t": [0, 1]}, "t must hold 4 times"),
        ({"t": [0, np.nan, 2, 3]}, "t is missing at sample 1"),
        ({"z": [0, np.inf, 0, 0]}, "infinite at sample 1"),
        ({"z": list("abcd")}, "z must be an array of real numbers"),
        ({"update": "fast"}, "unknown update 'fast'"),
        ({"monitor": "willsky"}, "unknown monitor 'willsky'; choose from willsky-jones"),
        ({"x0": [1, 2, 3]}, "x0 must hold 2 values"),
        ({"R": np.ones((3, 1, 1))}, "R holds 3 matrices for 4 samples"),
        ({"u": [1, 1, 1, 1]}, "no input matrix B"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(tk.TrackkitError, match=message):
        tk.track(**{"z": [0, 1, 2, 3], "model": tk.constant_velocity()} | arguments)
