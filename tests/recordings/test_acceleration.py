"""A known acceleration: as `u` in Python, and as columns of a file."""

import numpy as np
import polars as pl
import pymap3d
import pytest
from numpy.testing import assert_allclose
from scenes import errors

import trackkit as tk

T = np.arange(600) / 10
# Loops on a circle, with a fix each second. Each row has its step's mean acceleration.
RADII, RATES = np.array([40, 6]), np.array([0.3j, -1.3j])
PATH = np.exp(T[:, None] * RATES) @ RADII
VELOCITY = np.exp(T[:, None] * RATES) @ (RADII * RATES)
PUSH = 10 * np.diff(VELOCITY, prepend=VELOCITY[0])
TRUTH = np.c_[PATH.real, PATH.imag]
Z = np.random.default_rng(0).normal(TRUTH, 3)
Z[np.arange(600) % 10 > 0] = np.nan
ROWS = pl.DataFrame({"time": T, "x": Z[:, 0], "y": Z[:, 1], "ax": PUSH.real, "ay": PUSH.imag})
AXAY = ["ax", "ay"]


def test_a_known_input_is_held_in_a_forecast_and_between_samples():
    t = np.arange(20.0)
    model = tk.LinearModel.from_continuous([[0, 1], [0, 0]], [0, 1e-9], [1, 0], 1e-6, B=[[0], [1]])
    z, u, at = 200 * t - 4.9 * t**2, np.full((20, 1), -9.8), np.array([3.5, 10.25, 30.0])
    expected = 200 * at - 4.9 * at**2
    assert_allclose(tk.smooth(z, t, model=model, u=u, at=at).x[:, 0], expected, atol=0.05)
    assert_allclose(tk.track(z, t, model=model, u=u).forecast([30.0]).x[0, 0], 1590, atol=0.05)


@pytest.mark.parametrize("command", [["smooth"], ["track"], ["track", "--follow"]])
def test_an_accelerometer_carries_the_track_between_its_fixes(cli, command):
    ROWS.write_csv("in.csv")
    unaided = cli(*command, "in.csv", "--out", "unaided.csv")
    assert "--acceleration ax,ay" in " ".join(unaided.err.split())
    assert cli(*command, "in.csv", "--acceleration", "ax,ay", "--out", "aided.csv").status == 0
    aided, unaided = (errors(pl.read_csv(f"{n}.csv"), TRUTH)[200:] for n in ("aided", "unaided"))
    assert aided.mean() < 0.5 * unaided.mean()


def test_the_columns_act_as_the_input_of_a_stated_model():
    plain = tk.constant_velocity(2, q=0.01, sigma=3.0)
    A, B = np.kron(np.eye(2), [[0, 1], [0, 0]]), np.kron(np.eye(2), [[0], [1]])
    driven = tk.LinearModel.from_continuous(A, [0, 0.01, 0, 0.01], np.eye(4)[::2], 9, B=B)
    expected = tk.track(Z, T, model=driven, u=ROWS[AXAY].to_numpy(), monitor=None)
    found = tk.read(ROWS, acceleration=AXAY).track(model=plain, monitor=None)
    assert_allclose(found.results[0].x[20:], expected.x[20:], atol=1e-6)


def test_a_blank_holds_the_last_value_and_so_do_predictions():
    t = np.arange(30.0)
    rows = pl.DataFrame({"time": t, "height": 200 * t - 4.9 * t**2, "g": [-9.8] + [None] * 29})
    recording, noise = tk.read(rows, acceleration="g"), {"sigma": 0.01, "q": 1e-9}
    ahead = recording.track(ahead=5, **noise).to_frame()["ahead_height"]
    assert_allclose(ahead[5:], 200 * (t[5:] + 5) - 4.9 * (t[5:] + 5) ** 2, atol=0.01)
    last = recording.smooth(forecast=11, **noise).to_frame()["height"][-1]
    assert last == pytest.approx(200 * 40 - 4.9 * 40**2, abs=0.01)


def test_on_the_globe_the_columns_are_east_and_north():
    latitude, longitude, _ = pymap3d.enu2geodetic(*np.nan_to_num(Z).T, 0, 60, 10, 0)
    seen = np.where(np.isnan(Z[:, 0]), np.nan, 1.0)
    rows = ROWS.drop("x", "y").with_columns(latitude=latitude * seen, longitude=longitude * seen)
    found = tk.read(rows, acceleration=AXAY).smooth().to_frame()
    assert_allclose(found["speed"], abs(VELOCITY), atol=0.3)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["ax"], "needs 2 columns"),
        (["ax,az"], "unknown column 'az'"),
        (["ax,ay", "--model", "level"], "has a velocity"),
        (["ax,ay", "--sensor", "50,10"], "not for ranges or angles"),
    ],
)
def test_a_wrong_acceleration_is_refused(cli, flags, message):
    ROWS.write_csv("in.csv")
    outcome = cli("track", "in.csv", "--acceleration", *flags)
    assert outcome.status == 2
    assert message in " ".join(outcome.err.split())
